//! The timers and the threads of the rows. Nothing here depends on a version of the crates.

use std::collections::HashMap;
use std::fs;
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use crate::Figure;
use crate::bursts::{WARM_UP, repeat};

const TURN: Duration = Duration::from_millis(30);
/// The calls between two readings of the clock.
const BATCH: u64 = 4_096;
/// Longer than the default `Policy::age`, so that each rare write finds the last one's garbage old.
const RARE_PERIOD: Duration = Duration::from_millis(5);
const RARE_WRITES: usize = 101;

/// The millions of calls a second on this thread. `operation` gets rising numbers from `first`.
fn rate<R>(first: u64, mut operation: impl FnMut(u64) -> R) -> f64 {
    let mut next = first;
    let mut run_for = |duration| {
        let began = Instant::now();
        let mut calls = 0;
        while began.elapsed() < duration {
            repeat(next, BATCH, &mut operation);
            next += BATCH;
            calls += BATCH;
        }
        calls as f64 / began.elapsed().as_secs_f64() / 1e6
    };
    run_for(WARM_UP);
    run_for(TURN)
}

pub(crate) fn speed<R>(operation: impl FnMut(u64) -> R) -> Figure {
    Figure::Plain(rate(0, operation))
}

/// The sum of the speeds of new threads. Each starts at a number of its own.
pub(crate) fn speed_on<R>(threads: u64, operation: impl Fn(u64) -> R + Sync) -> Figure {
    let start = &Barrier::new(threads as usize);
    let operation = &operation;
    thread::scope(|scope| {
        let mut workers = Vec::new();
        for index in 0..threads {
            workers.push(scope.spawn(move || {
                start.wait();
                rate(index * 1_000_005_003, operation)
            }));
        }
        let rates = workers.into_iter().map(|worker| worker.join().unwrap());
        Figure::Plain(rates.sum())
    })
}

/// The median microseconds of a write that follows a pause.
pub(crate) fn rare_cost(write: impl Fn()) -> f64 {
    let mut times = Vec::new();
    for _ in 0..RARE_WRITES {
        thread::sleep(RARE_PERIOD);
        let began = Instant::now();
        write();
        times.push(began.elapsed());
    }
    times.sort();
    times[RARE_WRITES / 2].as_secs_f64() * 1e6
}

/// A step for `beside` that writes without a pause.
pub(crate) fn steadily(mut write: impl FnMut(u64) + Send) -> impl FnMut() + Send {
    move || repeat(0, BATCH, &mut write)
}

/// How often a second the reclaimer goes to sleep, during `length`.
pub(crate) fn wake_ups(length: Duration) -> Figure {
    let mut switches = HashMap::new();
    note_switches(&mut switches);
    let before: u64 = switches.values().sum();
    let began = Instant::now();
    // A thread takes its count with it when it ends, so look often.
    while began.elapsed() < length {
        thread::sleep(Duration::from_millis(50));
        note_switches(&mut switches);
    }
    let after: u64 = switches.values().sum();
    Figure::Plain((after - before) as f64 / began.elapsed().as_secs_f64())
}

/// Notes the voluntary context switches of each reclaimer so far, under its thread's id.
fn note_switches(switches: &mut HashMap<String, u64>) {
    let tasks = fs::read_dir("/proc/self/task").expect("this row needs Linux");
    for task in tasks.flatten() {
        let Ok(status) = fs::read_to_string(task.path().join("status")) else {
            continue; // The thread has ended.
        };
        let field = |name: &str| {
            let value = status.lines().find_map(|line| line.strip_prefix(name));
            value.expect("a thread's status lacks a field").trim()
        };
        if field("Name:") == "hazptr-reclaim" {
            let count = field("voluntary_ctxt_switches:").parse().unwrap();
            switches.insert(field("Pid:").to_owned(), count);
        }
    }
}
