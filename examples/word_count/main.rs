//! Counts the words under some paths, on every core, with no lock around the shared data.
//!
//! ```text
//! cargo run --release --example word_count -- [--top N] [--stop-words FILE] PATH...
//! ```

mod job;
mod options;
#[cfg(test)]
mod tests;
mod text;

use std::cmp::Reverse;
use std::ffi::OsString;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::process::ExitCode;
use std::time::Instant;
use std::{env, thread};

use hazptr::Domain;

use job::{Job, Problem};
use options::{HELP, Options, USAGE};

const BAD_USAGE: u8 = 2;

fn main() -> ExitCode {
    let mut log = Vec::new();
    let status = run(env::args_os().skip(1), io::stdout().lock(), &mut log);
    // If standard error is closed, there is nobody left to tell.
    let _ = print(log, io::stderr());
    status
}

/// Writes the counts to `out`, and adds the lines for standard error to `log`.
fn run(args: impl Iterator<Item = OsString>, out: impl Write, log: &mut Vec<String>) -> ExitCode {
    let options = match Options::parse(args) {
        Ok(options) => options,
        Err(error) => {
            log.push(format!("error: {error}\n{USAGE}"));
            return ExitCode::from(BAD_USAGE);
        }
    };
    let outcome = if options.help {
        print([USAGE, HELP], out)
    } else {
        count(&options, out, log)
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            log.push(format!("error: {error}"));
            ExitCode::FAILURE
        }
    }
}

fn count(options: &Options, out: impl Write, log: &mut Vec<String>) -> Result<(), String> {
    let started = Instant::now();
    let job = Job::new(&options.paths);
    for path in &options.stop_words {
        let (text, _) = text::read(path).map_err(|error| format!("{}: {error}", path.display()))?;
        job.ignore(&text);
    }

    let threads = thread::available_parallelism().map_or(1, usize::from);
    thread::scope(|scope| {
        for _ in 0..threads {
            scope.spawn(|| job.work());
        }
    });

    let mut ranking: Vec<(Reverse<u64>, String)> = (job.counts.into_iter())
        .map(|(word, count)| (Reverse(count.into_inner()), word))
        .collect();
    ranking.sort_unstable();

    let mut problems = Vec::from_iter(job.problems);
    problems.sort();
    let mut errors = Vec::new();
    for problem in problems {
        match problem {
            Problem::Skipped(message) => log.push(format!("skipped: {message}")),
            Problem::Error(message) => errors.push(message),
        }
    }

    let words: u64 = ranking.iter().map(|(count, _)| count.0).sum();
    let (distinct, time) = (ranking.len(), started.elapsed());
    log.push(format!(
        "{words} words, {distinct} distinct, in {time:.2?} on {threads} threads"
    ));
    log.push(format!("files by encoding: {:?}", job.encodings));
    log.push(domain_figures());

    let top = ranking.iter().take(options.top);
    print(top.map(|(count, word)| format!("{}\t{word}", count.0)), out)?;
    // Errors come last, where they are seen.
    if errors.is_empty() {
        Ok(())
    } else {
        Err(errors.join("\nerror: "))
    }
}

fn domain_figures() -> String {
    let stats = Domain::global().stats();
    format!(
        "domain: {:?} barrier, {} retired, {} reclaimed in {} scans, {} pending (peak {}, bound {})",
        stats.barrier_mode,
        stats.retired,
        stats.reclaimed,
        stats.scans,
        stats.pending,
        stats.peak_pending,
        stats.bound,
    )
}

fn print(lines: impl IntoIterator<Item: AsRef<str>>, out: impl Write) -> Result<(), String> {
    let mut out = BufWriter::new(out);
    let written = (lines.into_iter()).try_for_each(|line| writeln!(out, "{}", line.as_ref()));
    match written.and_then(|()| out.flush()) {
        // A closed pipe means that its reader, such as `head`, has all that it wants.
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(format!("cannot write to standard output: {error}"))
        }
        _ => Ok(()),
    }
}
