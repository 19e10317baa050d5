//! The whole program, on files that each test makes.

use std::collections::BTreeMap;
use std::fmt::Write as _;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::{self, ExitCode};
use std::{env, fs};

use unicode_normalization::UnicodeNormalization;

use crate::job::leads_to_source;
use crate::{BAD_USAGE, run, text};

/// A directory that is removed afterwards.
struct Fixture(PathBuf);

impl Fixture {
    fn new(test: &str) -> Self {
        let root = env::temp_dir().join(format!("word_count-{}-{test}", process::id()));
        fs::create_dir_all(&root).unwrap();
        Self(root)
    }

    fn path(&self, name: &str) -> String {
        self.0.join(name).to_str().unwrap().to_owned()
    }

    fn file(&self, name: &str, contents: impl AsRef<[u8]>) -> String {
        let path = self.path(name);
        fs::create_dir_all(Path::new(&path).parent().unwrap()).unwrap();
        fs::write(&path, contents).unwrap();
        path
    }
}

impl Drop for Fixture {
    fn drop(&mut self) {
        fs::remove_dir_all(&self.0).unwrap();
    }
}

fn run_into(out: impl Write, args: &[&str]) -> (ExitCode, String) {
    let mut log = Vec::new();
    (
        run(args.iter().map(Into::into), out, &mut log),
        log.join("\n"),
    )
}

/// The exit status, standard output and standard error.
fn word_count(args: &[&str]) -> (ExitCode, String, String) {
    let mut out = Vec::new();
    let (status, log) = run_into(&mut out, args);
    (status, String::from_utf8(out).unwrap(), log)
}

#[track_caller]
fn counts(args: &[&str]) -> String {
    let (status, out, log) = word_count(args);
    assert_eq!(status, ExitCode::SUCCESS, "{log}");
    out
}

fn plain_count(text: &str) -> String {
    let (mut counts, mut word) = (BTreeMap::<String, u64>::new(), String::new());
    for c in text.chars().chain([' ']) {
        if c.is_alphanumeric() {
            word.push(c);
        } else if !word.is_empty() {
            *counts.entry(word.to_lowercase()).or_default() += 1;
            word.clear();
        }
    }
    let mut ranking = Vec::from_iter(counts);
    ranking.sort_by_key(|&(_, count)| u64::MAX - count);
    let lines = ranking
        .iter()
        .map(|(word, count)| format!("{count}\t{word}\n"));
    lines.collect()
}

fn utf_16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

#[test]
fn a_tree_counts_as_it_does_on_one_thread() {
    let (tree, mut all) = (Fixture::new("tree"), String::new());
    for file in 0..120_u64 {
        let mut text = String::new();
        for n in file * 300..(file + 1) * 300 {
            let stem = ["word", "Word", "ÉTÉ", "語"][(n % 7 % 4) as usize];
            let gap = [" ", "\r\n", "_", "—", "'"][(n % 5) as usize];
            write!(text, "{stem}{}{gap}", n * n % 4001 % (n % 997 + 1)).unwrap();
        }
        tree.file(&format!("{}/{}/{file}", file % 5, file % 3), &text);
        all += &text;
    }
    let (root, expected) = (tree.path(""), plain_count(&all));
    assert_eq!(counts(&["--top", "1000000", &root]), expected);
    assert!(counts(&[&root]).lines().eq(expected.lines().take(20)));
    assert_eq!(counts(&[&root, "--top=0"]), "");
}

#[test]
fn every_encoding_and_line_end_gives_the_same_counts() {
    let dir = Fixture::new("encodings");
    for mark in ["", "\u{feff}"] {
        for end in ["\n", "\r\n", "\r", "\u{2028}"] {
            let text = format!("{mark}Zebra, café{end}CAFÉ it's{end}𐐀 42 ΟΔΟΣ");
            let mut files = vec![text.clone().into_bytes()];
            if !mark.is_empty() {
                files.push(utf_16(&text, u16::to_le_bytes));
                files.push(utf_16(&text, u16::to_be_bytes));
            }
            for bytes in files {
                assert_eq!(
                    counts(&[&dir.file("text", bytes)]),
                    "2\tcafé\n1\t42\n1\tit\n1\ts\n1\tzebra\n1\tοδος\n1\t𐐨\n"
                );
            }
        }
    }
    assert_eq!(counts(&[&dir.file("empty", "")]), "");
}

#[test]
fn stop_words_are_read_like_any_text() {
    let dir = Fixture::new("stop");
    let stop = dir.file("stop", utf_16("\u{feff}THE\r\nand", u16::to_le_bytes));
    let text = dir.file("text", "The cat and the hat");
    assert_eq!(counts(&["--stop-words", &stop, &text]), "1\tcat\n1\that\n");
}

#[test]
fn marks_stay_in_their_word_and_both_spellings_count_as_one() {
    let dir = Fixture::new("marks");
    for (text, expected) in [
        (
            "re\u{301}sume\u{301} R\u{c9}SUME\u{301}",
            "2\tr\u{e9}sum\u{e9}\n",
        ),
        ("हिन्दी, हिन्दी", "2\tहिन्दी\n"),
        (
            "vie\u{323}\u{302}t vie\u{302}\u{323}t vi\u{1ec7}t",
            "3\tvi\u{1ec7}t\n",
        ),
        ("\u{1112}\u{1161}\u{11ab} \u{d55c}", "2\t\u{d55c}\n"),
        ("J\u{30c} \u{1f0}", "2\t\u{1f0}\n"),
        (
            "\u{301} a=\u{338}a \u{2764}\u{fe0f}a \u{2764}\u{fe0f}",
            "3\ta\n",
        ),
    ] {
        assert_eq!(counts(&[&dir.file("text", text)]), expected, "{text}");
    }
}

#[test]
fn every_character_counts_as_its_decomposition_does() {
    for c in ('\0'..=char::MAX).filter(|&c| c.nfd().ne([c])) {
        let composed = format!("{c} a{c}b {c}\u{301}");
        let decomposed = String::from_iter(composed.nfd());
        assert!(text::words(&composed).eq(text::words(&decomposed)), "{c:?}");
    }
}

#[test]
fn a_stop_word_stops_both_spellings() {
    let dir = Fixture::new("stop-marks");
    let stop = dir.file("stop", "CAFE\u{301} th\u{e9} हिन्दी");
    let text = dir.file("text", "caf\u{e9} the\u{301} हिन्दी cafe the");
    assert_eq!(counts(&["--stop-words", &stop, &text]), "1\tcafe\n1\tthe\n");
}

#[test]
fn an_undecodable_file_is_reported_and_is_an_error_if_it_was_named() {
    let dir = Fixture::new("undecodable");
    dir.file("good", "fine");
    for (bytes, reason) in [
        (&b"one\ncaf\xe9"[..], "byte 0xe9 on line 2 is not UTF-8"),
        (b"\x7fELF\x02\0\0\0", "holds NUL"),
        (b"\xff\xfe\0\0a\0\0\0", "holds NUL"),
        (
            b"h\0i\0",
            "holds NUL characters, as binary files and UTF-16 without",
        ),
        (b"\xff\xfea\0b", "starts as UTF-16LE, but"),
        (b"\xfe\xff\xd8\0\0a", "starts as UTF-16BE, but"),
    ] {
        let bad = dir.file("bad", bytes);
        let (status, out, log) = word_count(&[&dir.path("")]);
        assert_eq!((status, &*out), (ExitCode::SUCCESS, "1\tfine\n"));
        assert!(log.contains(&format!("skipped: {bad}: {reason}")), "{log}");

        let (status, out, log) = word_count(&[&bad]);
        assert_eq!((status, &*out), (ExitCode::FAILURE, ""));
        assert!(log.contains(&format!("error: {bad}: {reason}")), "{log}");
    }
}

#[test]
fn a_missing_path_is_named_and_is_an_error() {
    let dir = Fixture::new("missing");
    let (good, missing) = (dir.file("good", "fine"), dir.path("missing"));
    for (args, expected) in [
        (["--", &missing, &good], "1\tfine\n"),
        (["--stop-words", &missing, &good], ""),
    ] {
        let (status, out, log) = word_count(&args);
        assert_eq!((status, &*out), (ExitCode::FAILURE, expected));
        assert!(log.contains(&format!("error: {missing}: ")), "{log}");
    }
}

#[cfg(unix)]
#[test]
fn links_loops_and_sockets_leave_each_file_counted_once() {
    use std::os::unix::{fs::symlink, net::UnixListener};

    let dir = Fixture::new("links");
    let inside = dir.file("tree/sub/inside", "inside");
    symlink(dir.file("outside", "outside"), dir.path("tree/out")).unwrap();
    symlink(&inside, dir.path("tree/again")).unwrap();
    symlink("..", dir.path("tree/sub/up")).unwrap();
    let _socket = UnixListener::bind(dir.path("tree/socket")).unwrap();
    let expected = "1\tinside\n1\toutside\n";
    assert_eq!(counts(&[&dir.path("tree"), &inside]), expected);

    symlink("itself", dir.path("tree/itself")).unwrap();
    let (status, out, log) = word_count(&[&dir.path("tree")]);
    assert_eq!((status, &*out), (ExitCode::FAILURE, expected));
    assert!(log.contains("tree/itself: "), "{log}");
}

#[test]
fn a_closed_pipe_is_no_error_but_a_full_disk_is() {
    let dir = Fixture::new("output");
    let text = dir.file("text", "word");
    let (_, closed) = io::pipe().unwrap();
    assert_eq!(run_into(closed, &[&text]).0, ExitCode::SUCCESS);

    let (status, log) = run_into(&mut [0; 2][..], &[&text]);
    assert_eq!(status, ExitCode::FAILURE);
    assert!(log.contains("cannot write to standard output"), "{log}");
}

#[test]
fn bad_options_are_explained() {
    for (args, reason) in [
        (&["--top"][..], "--top needs a value"),
        (&["--top", "-1"], "--top needs a whole number, not \"-1\""),
        (&["--stop-words"], "--stop-words needs a value"),
        (&["--tpo", "3"], "unknown option --tpo"),
    ] {
        let (status, out, log) = word_count(args);
        assert_eq!((status, &*out), (ExitCode::from(BAD_USAGE), ""));
        assert!(log.contains(reason) && log.contains("usage:"), "{log}");
    }
    assert!(counts(&["--help"]).starts_with("usage:"));
}

#[test]
fn with_no_path_it_counts_the_projects_sources() {
    let (status, out, log) = word_count(&["--top", "1000000"]);
    assert_eq!(status, ExitCode::SUCCESS, "{log}");
    assert!(out.contains("\thazardpointer\n"));
    assert!(
        log.contains(" barrier, ") && !log.contains("skipped"),
        "{log}"
    );

    let dir = Fixture::new("sources");
    for name in [
        "src/lib.rs",
        "src/chart.png",
        "target/built.rs",
        ".git/HEAD",
    ] {
        dir.file(name, "");
    }
    let wanted = |name| leads_to_source(&dir.0.join(name));
    assert!(["src", "src/lib.rs"].into_iter().all(wanted));
    assert!(!["target", ".git", "src/chart.png"].into_iter().any(wanted));
}
