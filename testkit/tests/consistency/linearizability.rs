//! Histories from real threads have to be linearizable.

use hazptr_testkit::calls::{Call, Clock, KEYS, Op, Record, Subject, is_linearizable};
use hazptr_testkit::hashers::Shape;
use hazptr_testkit::{Ledger, Schedule, Seed, Watchdog, depth, for_each_subject};
use rand::RngExt;
use rand::rngs::SmallRng;

const THREADS: usize = 3;
const CALLS: usize = 12;

/// Only a pop shows in which order overlapping pushes took effect, so the checker's work is
/// exponential in a sequence's length. This many more pushes than pops are allowed to each thread.
const LEAD: usize = 2;

fn script(ops: &[Op], rng: &mut SmallRng) -> Vec<Call> {
    let mut lead = 0_usize;
    let calls = std::iter::repeat_with(|| Call::random(ops, rng)).filter(|call| {
        match call.op {
            Op::PushFront | Op::PushBack if lead == LEAD => return false,
            Op::PushFront | Op::PushBack => lead += 1,
            Op::Pop => lead = lead.saturating_sub(1),
            _ => {}
        }
        true
    });
    calls.take(CALLS).collect()
}

/// Fills a container and empties a part, so that a resize or a segment's end may be near.
fn prelude(subject: &Subject, rng: &mut SmallRng) -> Vec<Call> {
    let added = rng.random_range(0..KEYS) >> rng.random_range(0..4);
    let removed = rng.random_range(0..=2 * added).min(added);
    let mut calls: Vec<_> = (0..added).map(|key| subject.add(key, rng)).collect();
    calls.extend((added - removed..added).map(|key| subject.remove(key, rng)));
    calls
}

fn history(subject: &Subject, schedule: Schedule, shape: Shape, rng: &mut SmallRng) -> Vec<Record> {
    // Each history leaves some operations out, so that the others meet more often.
    let mut ops = subject.atomic[..2].to_vec();
    ops.extend(subject.atomic.iter().filter(|_| rng.random()));
    let scripts = [(); THREADS].map(|()| script(&ops, rng));

    let (ledger, clock) = (Ledger::new(), Clock::default());
    let instance = (subject.build)(shape, ledger.clone());
    let play = |calls: &[Call]| -> Vec<_> {
        let calls = calls.iter();
        calls.map(|&call| clock.record(&instance, call)).collect()
    };
    let before = play(&prelude(subject, rng));
    let during = schedule.run(THREADS, rng, |index| play(&scripts[index]));
    let mut after = vec![subject.inspect()];
    if subject.ops().contains(&Op::Len) {
        after.insert(0, Call::new(Op::Len, 0, rng));
    }
    let after = play(&after);

    drop(instance);
    ledger.assert_live(0);
    let mut records = [before, during.concat(), after].concat();
    records.sort_unstable_by_key(|record| record.start);
    records
}

/// Returns the number of calls that another overlapped, or else a history that is wrong.
pub(crate) fn search(subject: &Subject, schedule: Schedule, seed: &Seed) -> Result<usize, String> {
    let _watchdog = Watchdog::start();
    let mut overlapped = 0;
    for round in 0..if cfg!(miri) { 3 } else { depth(200) } {
        let shape = Shape::ALL[round % Shape::ALL.len()];
        let records = history(subject, schedule, shape, &mut seed.rng(round));
        if !is_linearizable(&records) {
            let lines: Vec<_> = records.iter().map(|record| format!("{record:?}")).collect();
            return Err(format!(
                "round {round}, {shape:?} hash:\n{}",
                lines.join("\n")
            ));
        }
        overlapped += records
            .iter()
            .filter(|call| call.end > call.start + 1)
            .count();
    }
    Ok(overlapped)
}

fn check(subject: &Subject, schedule: Schedule) -> usize {
    let seed = Seed::from_env();
    let overlapped = search(subject, schedule, &seed)
        .unwrap_or_else(|history| panic!("{} is not linearizable in {history}", subject.name));
    println!("{}: {overlapped} calls were overlapped", subject.name);
    overlapped
}

fn in_parallel(subject: &Subject) {
    check(subject, Schedule::Parallel);
}

for_each_subject!(in_parallel);

#[cfg(hazptr_hooks)]
mod yielding {
    use super::{Schedule, Subject, check, for_each_subject};

    fn at_random_steps(subject: &Subject) {
        assert!(check(subject, Schedule::Turns) > 0, "no calls overlapped");
    }

    for_each_subject!(at_random_steps);
}
