//! No operation holds more than its container's K hazard pointers, or keeps one.

use std::sync::atomic::AtomicIsize;
use std::sync::atomic::Ordering::Relaxed;

use hazptr_testkit::calls::{Call, KEYS, Subject};
use hazptr_testkit::hashers::Shape;
use hazptr_testkit::steps::hazards_in;
use hazptr_testkit::{Ledger, Schedule, Seed, Watchdog, depth, for_each_subject};

/// Threads take turns, so that operations also retry and help. The count includes the guards that
/// an operation returns. Bulk operations may hold more, but not afterwards.
fn holds_at_most_k(subject: &Subject) {
    let (seed, _watchdog) = (Seed::from_env(), Watchdog::start());
    let (ops, mut most) = (subject.ops(), 0);
    for round in 0..depth(10) {
        let instance = (subject.build)(Shape::ALL[round % Shape::ALL.len()], Ledger::new());
        let kept = AtomicIsize::new(0);
        let peaks = Schedule::Turns.run(3, &mut seed.rng(4 * round), |index| {
            let (rng, mut most) = (&mut seed.rng(4 * round + index + 1), 0);
            for key in 0..KEYS {
                for call in [subject.add(key, rng), Call::random(&ops, rng)] {
                    let used = hazards_in(|| drop(instance(call)));
                    // A cell's write leaves one to the version's readers, and the last of them drops it.
                    let most_kept = isize::from(subject.name == "WrrmCell");
                    assert!(used.held.abs() <= most_kept, "{call:?} keeps {used:?}");
                    kept.fetch_add(used.held, Relaxed);
                    if subject.atomic.contains(&call.op) {
                        assert!(used.peak <= subject.hazards as isize, "{call:?}: {used:?}");
                        most = most.max(used.peak);
                    }
                }
            }
            most
        });
        assert_eq!(kept.into_inner(), 0, "hazard pointers are kept");
        most = peaks.into_iter().fold(most, isize::max);
    }
    assert!(most > 0, "no hazard pointer was counted");
    println!("{}: at most {most}", subject.name);
}

for_each_subject!(holds_at_most_k);
