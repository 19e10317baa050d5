//! Runs every container at once for a given time, and checks results, drops, garbage and memory.
//!
//! ```text
//! cargo run --release -p hazptr-testkit --bin soak -- --seconds 600 --seed 1
//! ```

#[cfg(not(hazptr_loom))]
mod rounds;

use std::num::NonZero;
use std::process::ExitCode;
use std::{env, thread};

const USAGE: &str = "usage: soak [--seconds N] [--seed N] [--threads N]

  --seconds N  how long to run (default 10)
  --seed N     seeds every random choice (default 1)
  --threads N  threads at a time (default four per core)";

#[derive(Debug)]
struct Options {
    seconds: NonZero<u32>,
    seed: u64,
    threads: NonZero<u16>,
}

fn parse(mut arguments: impl Iterator<Item = String>) -> Result<Options, String> {
    let cores = thread::available_parallelism().map_or(1, NonZero::get);
    let mut options = Options {
        seconds: NonZero::new(10).expect("it is not zero"),
        seed: 1,
        threads: NonZero::new(4 * cores.min(1024) as u16).expect("there is a core"),
    };
    while let Some(flag) = arguments.next() {
        let value = arguments.next().unwrap_or_default();
        let parsed = match flag.as_str() {
            "--seconds" => value.parse().map(|seconds| options.seconds = seconds),
            "--seed" => value.parse().map(|seed| options.seed = seed),
            "--threads" => value.parse().map(|threads| options.threads = threads),
            _ => return Err(format!("unknown argument {flag:?}")),
        };
        parsed.map_err(|error| format!("{flag} {value:?}: {error}"))?;
    }
    Ok(options)
}

fn main() -> ExitCode {
    let arguments = || {
        env::args_os()
            .skip(1)
            .map(|word| word.to_string_lossy().into_owned())
    };
    if arguments().any(|word| word == "--help" || word == "-h") {
        println!("{USAGE}");
        return ExitCode::SUCCESS;
    }
    match parse(arguments()) {
        #[cfg(not(hazptr_loom))]
        Ok(options) => {
            rounds::run(&options);
            ExitCode::SUCCESS
        }
        #[cfg(hazptr_loom)]
        Ok(options) => {
            eprintln!("soak: a loom build has no real threads to run {options:?}");
            ExitCode::FAILURE
        }
        Err(message) => {
            eprintln!("soak: {message}\n{USAGE}");
            ExitCode::from(2)
        }
    }
}
