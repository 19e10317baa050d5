//! A thread pool that works in bursts, and a slow writer beside it. `benches/released` compiles this file too.

use std::hint::black_box;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

pub(crate) const POOL_THREADS: usize = 16;
/// The reads in a burst, which takes some tens of microseconds.
pub(crate) const LOADS_IN_BURST: u64 = 20_000;
pub(crate) const GETS_IN_BURST: u64 = 500;

/// Long enough to use up what a new thread or container may spend on scanning at once.
pub(crate) const WARM_UP: Duration = Duration::from_millis(20);
/// A thread of a pool sleeps for this long after each burst.
const PAUSE: Duration = Duration::from_millis(1);
/// A slow writer makes 2,500 writes a second.
const SLOW_PERIOD: Duration = Duration::from_micros(400);

/// Calls `operation` with `count` rising numbers from `first`.
#[inline(never)]
pub(crate) fn repeat<R>(first: u64, count: u64, operation: &mut impl FnMut(u64) -> R) {
    for number in first..first + count {
        black_box(operation(number));
    }
}

/// Runs `main` while another thread calls `step` over and over.
pub(crate) fn beside<R>(mut step: impl FnMut() + Send, main: impl FnOnce() -> R) -> R {
    let stop = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            while !stop.load(Relaxed) {
                step();
            }
        });
        let result = main();
        stop.store(true, Relaxed);
        result
    })
}

/// A step for `beside` that writes once in each `SLOW_PERIOD`.
pub(crate) fn slowly(mut write: impl FnMut(u64) + Send) -> impl FnMut() + Send {
    let began = Instant::now();
    let mut writes = 0;
    move || {
        writes += 1;
        thread::sleep((SLOW_PERIOD * writes).saturating_sub(began.elapsed()));
        write(writes.into());
    }
}

/// The mean nanoseconds of a read, on `threads` threads that make `burst` reads and sleep in turn.
pub(crate) fn pool<R>(threads: usize, burst: u64, read: impl Fn(u64) -> R + Sync) -> f64 {
    const LENGTH: Duration = Duration::from_millis(200);
    let began = Instant::now();
    let work = || {
        let mut busy = Duration::ZERO;
        let mut reads = 0;
        while began.elapsed() < LENGTH || reads == 0 {
            thread::sleep(PAUSE);
            let burst_began = Instant::now();
            repeat(reads, burst, &mut &read);
            if burst_began > began + WARM_UP {
                busy += burst_began.elapsed();
                reads += burst;
            }
        }
        busy.as_secs_f64() * 1e9 / reads as f64
    };
    thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|_| scope.spawn(work)).collect();
        let costs = workers.into_iter().map(|worker| worker.join().unwrap());
        costs.sum::<f64>() / threads as f64
    })
}
