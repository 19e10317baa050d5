//! Measures the containers beside their peers, and checks each result against its target.
//!
//! The [`plan`] is a list of jobs. Each job runs in a child process, which is this program again,
//! so that no job inherits another's heap, garbage or registered threads. The child prints
//! [`record`]s, and the parent turns them into a [`report`].

#![cfg_attr(not(feature = "trials"), allow(dead_code))]

#[cfg(feature = "maps")]
mod bursts;
mod groups;
#[cfg(feature = "trials")]
mod heap;
mod options;
mod os;
mod plan;
mod record;
mod report;
mod state;
mod target;
mod timing;
mod work;

use std::error::Error;
use std::io::{BufRead, BufReader};
use std::process::{Command, ExitCode, Stdio};
use std::time::Instant;
use std::{env, fs};

use options::Options;
use plan::{Job, Plan};
use record::Results;
use report::console;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run() -> Result<()> {
    let options = Options::from_command_line();
    let plan = Plan::new(groups::all(&options), &options.filters)?;
    if options.list {
        plan.rows().for_each(|row| println!("{}", row.name));
        return Ok(());
    }
    if let Some(index) = options.job {
        let job = plan.jobs().nth(index).ok_or("no such job")?;
        (job.run)(&options, &job.rows);
        return Ok(());
    }
    if let Some(dir) = &options.out {
        fs::create_dir_all(dir).map_err(|e| format!("cannot create {}: {e}", dir.display()))?;
    }

    let mut failures = Vec::new();
    let results = match &options.from {
        Some(path) => Results::read(path)?,
        None => measure(&plan, &options, &mut failures)?,
    };
    console::print_summary(&plan, &results);
    if let Some(dir) = &options.out {
        report::write(dir, &plan, &results)?;
    }
    if failures.is_empty() {
        Ok(())
    } else {
        Err(failures.join("; ").into())
    }
}

/// Runs every job, and prints each row once it is complete. A job that fails is added to `failures`.
fn measure(plan: &Plan, options: &Options, failures: &mut Vec<String>) -> Result<Results> {
    if cfg!(debug_assertions) {
        eprintln!("warning: this is a debug build; pass --release for figures that mean something");
    }
    let mut results = Results::new(report::setup::describe(options));
    console::print_setup(&results);

    let (began, total, mut done) = (Instant::now(), plan.rows().count(), 0);
    for (index, job) in plan.jobs().enumerate() {
        let mut child = command(index, job)?.spawn()?;
        let output = child.stdout.take().ok_or("the child has no output")?;
        let mut rows = job.rows.iter();
        for line in BufReader::new(output).lines() {
            let line = line?;
            if line != record::END_OF_ROW {
                results.add(&line)?;
                continue;
            }
            let row = rows.next().ok_or("the child reported too many rows")?;
            if !plan.jobs().skip(index + 1).any(|later| later.has(row)) {
                done += 1;
                let progress = format!("[{done}/{total}, {} s]", began.elapsed().as_secs());
                console::print_row(&progress, row, &results);
            }
        }
        let status = child.wait()?;
        if !status.success() {
            failures.push(format!("the job of {} failed ({status})", job.rows[0].name));
        }
    }
    Ok(results)
}

/// This program with the same arguments, so that it makes the same plan, told to run one job.
fn command(index: usize, job: &Job) -> Result<Command> {
    let mut command = Command::new(env::current_exe()?);
    command
        .args(env::args().skip(1))
        .args(["--job", &index.to_string()])
        .envs(job.variable)
        .stdout(Stdio::piped());
    Ok(command)
}
