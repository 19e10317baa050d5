//! The command line.

use std::ffi::OsString;
use std::path::PathBuf;

pub(crate) const USAGE: &str = "usage: word_count [--top N] [--stop-words FILE] PATH...";

pub(crate) const HELP: &str = "
Counts the words in the files and directories named, or else in this project's Rust sources.
A word is a run of letters and digits with their combining marks, in lower case. An accent counts
the same whether it is stored with its letter or apart, and words are printed composed (NFC).
Links are followed, and each file counts once.

  --top N            print the N most frequent words (default 20)
  --stop-words FILE  leave out the words in FILE
  -h, --help         print this help

Files are UTF-8, or UTF-16 with a byte-order mark. Any other file inside a directory is reported
and skipped.
The exit status is 1 if a path cannot be read or a named file is not text, and 2 for bad options.";

pub(crate) struct Options {
    pub(crate) top: usize,
    pub(crate) stop_words: Vec<PathBuf>,
    pub(crate) paths: Vec<PathBuf>,
    pub(crate) help: bool,
}

impl Options {
    pub(crate) fn parse(mut args: impl Iterator<Item = OsString>) -> Result<Self, String> {
        let mut options = Self {
            top: 20,
            stop_words: Vec::new(),
            paths: Vec::new(),
            help: false,
        };
        while let Some(arg) = args.next() {
            let Some(option) = arg.to_str().filter(|arg| arg.starts_with('-')) else {
                options.paths.push(arg.into());
                continue;
            };
            let (name, attached) = match option.split_once('=') {
                Some((name, value)) => (name, Some(value.into())),
                None => (option, None),
            };
            let value =
                || (attached.or_else(|| args.next())).ok_or(format!("{name} needs a value"));
            match name {
                "--top" => {
                    let value = value()?;
                    options.top = (value.to_string_lossy().parse())
                        .map_err(|_| format!("--top needs a whole number, not {value:?}"))?;
                }
                "--stop-words" => options.stop_words.push(value()?.into()),
                "-h" | "--help" => options.help = true,
                "--" => options.paths.extend(args.by_ref().map(PathBuf::from)),
                _ => return Err(format!("unknown option {option}")),
            }
        }
        Ok(options)
    }
}
