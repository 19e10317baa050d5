//! The soak's rounds, and the checks between them.

use std::alloc::System;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use std::{panic, process};

use hazptr_core::{Domain, Policy, Reclaimer};
use hazptr_testkit::heap::Counting;
use hazptr_testkit::workload::Mix;
use hazptr_testkit::{Seed, Watchdog};

use crate::Options;

#[global_allocator]
static HEAP: Counting = Counting::new(System);

/// Each half of the run has at least this many rounds: one of each setting.
const SETTINGS: u32 = 4;
const LONGEST_ROUND: Duration = Duration::from_secs(5);

/// The heap at rest, after everything has been reclaimed.
#[derive(Clone, Copy, Debug, Default)]
struct Level {
    bytes: usize,
    blocks: usize,
}

pub(crate) fn run(options: &Options) {
    let (seed, threads) = (options.seed, usize::from(options.threads.get()));
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        report(panic);
        eprintln!("soak: failed with --seed {seed}");
        process::exit(1);
    }));

    let total = Duration::from_secs(options.seconds.get().into());
    let length = LONGEST_ROUND.min(total / (2 * SETTINGS));
    let rounds = total.div_duration_f64(length).ceil() as u32;
    let (domain, mix, began) = (Domain::global(), Mix::everything(), Instant::now());
    let mut rng = Seed(seed).rng(0);
    let mut halves = [Level::default(); 2];
    let (bursts, mut started) = (AtomicU64::new(0), 0);

    println!("seconds    bursts  threads  reclaimer  count  garbage/bound    heap KiB  blocks");
    for round in 0..rounds {
        let _watchdog = Watchdog::with_limit(Duration::from_secs(300));
        let (background, policy) = (round % 2 == 1, policy(round % SETTINGS / 2 == 1));
        domain.set_policy(policy).expect("the policy is valid");
        let reclaimer = background.then(|| Reclaimer::builder().spawn(domain));
        let reclaimer = reclaimer.transpose().expect("cannot start the reclaimer");

        let end = began + total.min(length * (round + 1));
        started += mix.run(threads, &mut rng, || {
            let more = Instant::now() < end;
            bursts.fetch_add(more.into(), Relaxed);
            more
        });
        let stats = domain.stats();
        assert!(stats.pending <= stats.bound, "too much garbage: {stats:#?}");
        if let Some(reclaimer) = reclaimer {
            reclaimer.stop().expect("no destructor panics");
        }

        mix.audit();
        let rest = domain.stats();
        assert_eq!((rest.pending, rest.slots_in_use), (0, 0), "{rest:#?}");
        let (bytes, blocks) = (HEAP.live(), HEAP.blocks());
        let half = &mut halves[usize::from(round >= rounds / 2)];
        (half.bytes, half.blocks) = (half.bytes.max(bytes), half.blocks.max(blocks));
        println!(
            "{:7.1} {:9} {started:8} {:>10} {:6} {:8}/{:<8} {:8} {blocks:7}",
            began.elapsed().as_secs_f64(),
            bursts.load(Relaxed),
            if background { "on" } else { "off" },
            policy.count,
            stats.pending,
            stats.bound,
            bytes >> 10,
        );
    }
    mix.finish();
    assert!(bursts.into_inner() > 0, "no burst ran");
    assert_level(halves, threads);
    let stats = domain.stats();
    println!(
        "passed: {} objects reclaimed in {} scans, barrier mode {:?}",
        stats.reclaimed, stats.scans, stats.barrier_mode
    );
}

fn policy(eager: bool) -> Policy {
    let mut policy = Policy::default();
    if eager {
        policy.count = policy.count.min(64);
        policy.jitter = 0.5;
    }
    policy
}

/// A leak doubles from one half to the next. Each thread's lists keep the room that they once
/// needed, which may first be in the second half, but that is little and comes in few blocks.
fn assert_level([first, second]: [Level; 2], threads: usize) {
    assert!(
        second.blocks <= first.blocks + first.blocks / 4 + 16 * threads
            && second.bytes <= first.bytes + first.bytes / 2 + (threads << 20),
        "the heap does not level off: {first:?} in the first half, {second:?} in the second"
    );
}
