//! The command line.

use std::iter;
use std::path::PathBuf;
use std::time::Duration;

use crate::os;

pub(crate) const USAGE: &str = "\
Measures hazptr's containers beside their peers.

Usage: cargo run --release -p hazptr-benches -- [FILTER...] [OPTIONS]

A filter is a group, then any other parts of a row's name: map, map/100k, map/50%/2t.
Without one, every row runs.

Options:
  --list             print the names of the rows and stop
  --threads N,...    thread counts [default: 1, 2, 4 ... cores, and four times the cores]
  --subjects A,...   only the subjects whose names begin with one of these, in any case
  --rounds N         rounds per subject and row [default: 9]
  --round-ms N       length of a round, doubled with more threads than cores [default: 20]
  --out DIR          write tables.md, the charts and results.tsv there
  --from FILE        report on a saved results.tsv instead of measuring
  -h, --help         print this
";

pub(crate) struct Options {
    pub(crate) filters: Vec<String>,
    pub(crate) threads: Vec<usize>,
    pub(crate) rounds: usize,
    pub(crate) round: Duration,
    pub(crate) out: Option<PathBuf>,
    pub(crate) from: Option<PathBuf>,
    pub(crate) list: bool,
    pub(crate) help: bool,
    /// In a child process, the position of its job in the plan.
    pub(crate) job: Option<usize>,
    subjects: Vec<String>,
}

impl Options {
    pub(crate) fn parse(mut args: impl Iterator<Item = String>) -> Result<Self, String> {
        let mut options = Self {
            filters: Vec::new(),
            threads: default_threads(os::cores()),
            rounds: 9,
            round: Duration::from_millis(20),
            out: None,
            from: None,
            list: false,
            help: false,
            job: None,
            subjects: Vec::new(),
        };
        while let Some(arg) = args.next() {
            let mut value = || args.next().ok_or(format!("{arg} needs a value"));
            match arg.as_str() {
                "--threads" => {
                    options.threads = value()?
                        .split(',')
                        .map(|count| positive(&arg, count))
                        .collect::<Result<_, _>>()?;
                    options.threads.sort_unstable();
                    options.threads.dedup();
                }
                "--subjects" => {
                    options.subjects = value()?.split(',').map(str::to_lowercase).collect();
                }
                "--rounds" => options.rounds = positive(&arg, &value()?)?,
                "--round-ms" => {
                    options.round = Duration::from_millis(positive(&arg, &value()?)? as u64);
                }
                "--out" => options.out = Some(value()?.into()),
                "--from" => options.from = Some(value()?.into()),
                "--job" => options.job = Some(value()?.parse().map_err(|_| "no such job")?),
                "--list" => options.list = true,
                "-h" | "--help" => options.help = true,
                _ if arg.starts_with('-') => {
                    return Err(format!("unknown option {arg}; see --help"));
                }
                _ => options.filters.push(arg),
            }
        }
        Ok(options)
    }

    /// Whether `--subjects` lets this subject run.
    pub(crate) fn wants(&self, subject: &str) -> bool {
        let subject = subject.to_lowercase();
        self.subjects.is_empty() || self.subjects.iter().any(|part| subject.starts_with(part))
    }

    /// The thread counts at which every thread has a core. Two always count, as targets name them.
    pub(crate) fn threads_with_cores(&self) -> impl Iterator<Item = usize> {
        let most = os::cores().max(2);
        self.threads.iter().copied().filter(move |&n| n <= most)
    }
}

fn positive(option: &str, text: &str) -> Result<usize, String> {
    match text.parse() {
        Ok(number @ 1..) => Ok(number),
        _ => Err(format!(
            "{option} takes whole numbers above 0, not `{text}`"
        )),
    }
}

fn default_threads(cores: usize) -> Vec<usize> {
    let most = cores.max(2);
    iter::successors(Some(1), |n| Some(n * 2))
        .take_while(|&n| n < most)
        .chain([most, 4 * most])
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thread_counts_follow_the_machine() {
        assert_eq!(default_threads(1), [1, 2, 8]);
        assert_eq!(default_threads(2), [1, 2, 8]);
        assert_eq!(default_threads(12), [1, 2, 4, 8, 12, 48]);
    }

    #[test]
    fn bad_arguments_are_named() {
        let error = |line: &str| Options::parse(line.split(' ').map(String::from)).err();
        assert!(error("--threads 1,0").unwrap().contains("`0`"));
        assert!(error("--rounds").unwrap().contains("--rounds needs"));
        assert!(error("--fast").unwrap().contains("--fast"));
    }
}
