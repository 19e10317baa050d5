//! What the workers share, and what each of them does.

use std::ffi::OsStr;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::Duration;
use std::{fs, thread};

use hazptr::textbook::ListMap;
use hazptr::{HashMap, HashSet, Queue, Stack, WrrmMap};

use crate::text;

/// An idle worker's pause. A shorter one finds new work sooner, and burns more of a core.
const NAP: Duration = Duration::from_micros(200);

#[derive(Default)]
pub(crate) struct Job {
    /// The paths on the command line.
    named: std::collections::HashSet<PathBuf>,
    /// Last in, first out, so the walk goes depth first and few directories wait.
    directories: Stack<PathBuf>,
    files: Queue<PathBuf>,
    /// The directories and files that are waiting or being worked on.
    unfinished: AtomicUsize,
    /// Resolved paths, so that links cause no loop and no file is counted twice.
    seen: HashSet<PathBuf>,
    /// Written once, and read for every word.
    stop_words: WrrmMap<String, ()>,

    pub(crate) counts: HashMap<String, AtomicU64>,
    /// Files by encoding: a handful of keys, wanted in order.
    pub(crate) encodings: ListMap<&'static str, u64>,
    pub(crate) problems: Queue<Problem>,
}

impl Job {
    /// A count of `paths`, or of this project's sources if there are none.
    pub(crate) fn new(paths: &[PathBuf]) -> Self {
        let job = Self {
            named: paths.iter().cloned().collect(),
            ..Self::default()
        };
        if paths.is_empty() {
            job.add(Path::new(env!("CARGO_MANIFEST_DIR")));
        }
        paths.iter().for_each(|path| job.add(path));
        job
    }

    /// Leaves the words of `text` out of the count.
    pub(crate) fn ignore(&self, text: &str) {
        (&self.stop_words).extend(text::words(text).map(|word| (word.into_owned(), ())));
    }

    /// One worker's loop. It ends when no worker has anything left that could lead to more.
    pub(crate) fn work(&self) {
        while self.unfinished.load(Relaxed) > 0 {
            let (outcome, path) = if let Some(file) = self.files.pop() {
                (self.count(&file), file)
            } else if let Some(directory) = self.directories.pop() {
                (self.walk(&directory), directory)
            } else {
                thread::sleep(NAP);
                continue;
            };
            outcome.unwrap_or_else(|error| self.report(&path, &error));
            self.unfinished.fetch_sub(1, Relaxed);
        }
    }

    fn add(&self, path: &Path) {
        let kind = match fs::metadata(path) {
            Ok(kind) => kind,
            Err(error) => return self.report(path, &error),
        };
        // Reading a pipe or a device may never end, so do it only when asked to.
        if !(kind.is_dir() || kind.is_file() || self.named.contains(path)) {
            return;
        }
        let resolved = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        if self.seen.insert(resolved) {
            self.unfinished.fetch_add(1, Relaxed);
            if kind.is_dir() {
                self.directories.push(path.to_owned());
            } else {
                self.files.push(path.to_owned());
            }
        }
    }

    fn walk(&self, directory: &Path) -> io::Result<()> {
        for entry in fs::read_dir(directory)? {
            let path = entry?.path();
            if !self.named.is_empty() || leads_to_source(&path) {
                self.add(&path);
            }
        }
        Ok(())
    }

    fn count(&self, file: &Path) -> io::Result<()> {
        let (text, encoding) = text::read(file)?;
        self.encodings
            .update_or_insert_with(encoding, |files| files + 1, || 1);

        let stop_words = self.stop_words.snapshot();
        for word in text::words(&text).filter(|word| !stop_words.contains_key(&**word)) {
            // Most words are known already, and then the map is only read.
            let count = self.counts.get(&*word).unwrap_or_else(|| {
                self.counts
                    .get_or_insert_with(word.into_owned(), AtomicU64::default)
            });
            count.fetch_add(1, Relaxed);
        }
        Ok(())
    }

    fn report(&self, path: &Path, error: &io::Error) {
        let message = format!("{}: {error}", path.display());
        self.problems.push(match error.kind() {
            // A directory of text may well hold a picture too.
            ErrorKind::InvalidData if !self.named.contains(path) => Problem::Skipped(message),
            _ => Problem::Error(message),
        });
    }
}

/// Whether `path` is a Rust file, or a directory that is neither hidden nor build output.
pub(crate) fn leads_to_source(path: &Path) -> bool {
    let name = path.file_name().and_then(OsStr::to_str).unwrap_or_default();
    !name.starts_with('.') && (name.ends_with(".rs") || (name != "target" && path.is_dir()))
}

/// A path that was not counted.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Problem {
    Skipped(String),
    Error(String),
}
