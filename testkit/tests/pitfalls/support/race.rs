//! Forces other operations into the middle of one, at each of its [events](super::events) in turn.
//!
//! The events are the calls of the user's code and of the allocator, and under `--cfg hazptr_hooks`
//! every atomic step. Freed memory is junk and elements notice a use after their drop, so most
//! faults show in any build. AddressSanitizer sees the rest.

use std::thread;

use hazptr_testkit::calls::Op;

use super::events::{self, Event};
use super::{Call, Container, Model, Subject, assert_live, elsewhere, reclaim};

/// Who runs the intruding operations.
#[derive(Clone, Copy)]
pub(crate) enum Intruder {
    Thread,
    /// The victim's own `Hash`, `Eq`, `Ord`, `Clone`, `Drop` or closure.
    Callback,
}

/// Says what was going on if a panic drops it.
pub(crate) struct Context<F: Fn() -> String>(pub(crate) F);

impl<F: Fn() -> String> Drop for Context<F> {
    fn drop(&mut self) {
        if thread::panicking() {
            eprintln!("while trying {}", self.0());
        }
    }
}

/// Runs `victim` with `intrusion` before its event `point`, or after it if it has too few. Also
/// tells whether it had enough.
pub(crate) fn intrude<T, U: Send>(
    intruder: Intruder,
    point: usize,
    intrusion: impl Fn() -> U + Sync,
    victim: impl FnOnce() -> T,
) -> (T, U, bool) {
    let (answer, intruded) = match intruder {
        Intruder::Thread => events::interrupt(point, |_| true, || elsewhere(&intrusion), victim),
        Intruder::Callback => events::interrupt(point, Event::is_callback, &intrusion, victim),
    };
    let within = intruded.is_some();
    (answer, intruded.unwrap_or_else(intrusion), within)
}

/// Stops `victim` at each event in turn, in a container that `history` made, and calls `intrusion`
/// on another thread.
pub(crate) fn at_each_event(
    subject: &Subject,
    history: &[Call],
    victim: Call,
    intrusion: impl Fn(&Container) + Sync,
) {
    for point in 0.. {
        let _context = Context(|| format!("{victim:?}, stopped at event {point}"));
        let (container, _) = subject.after(history);
        let (.., within) = intrude(
            Intruder::Thread,
            point,
            || intrusion(&container),
            || container.run(victim),
        );
        if !within {
            break;
        }
    }
}

/// Runs all of `script` inside each of `victims`, at each event in turn. The answers and the final
/// contents have to be those of some order in which the victim falls between two of the script's
/// operations. Operations that the container lacks are left out.
pub(crate) fn race(
    subject: &Subject,
    intruder: Intruder,
    history: &[Call],
    victims: &[Call],
    script: &[Call],
) {
    let script = subject.supported(script);
    for victim in subject.supported(victims) {
        let orders = orders(&subject.after(history).1, victim, &script);
        for point in 0.. {
            let _context = Context(|| {
                format!("{victim:?}, with {script:?} at event {point}, after {history:?}")
            });
            let (container, _) = subject.after(history);
            let run_script = || script.iter().map(|&call| container.run(call)).collect();
            let (answer, answers, within) =
                intrude(intruder, point, run_script, || container.run(victim));
            reclaim();
            let entries = container.contents();
            check(
                victim,
                &Outcome {
                    answer,
                    answers,
                    entries,
                },
                &orders,
            );
            drop(container);
            assert_live(0);
            if !within {
                break;
            }
        }
    }
}

#[derive(Debug, PartialEq)]
struct Outcome {
    answer: Vec<u64>,
    answers: Vec<Vec<u64>>,
    entries: Vec<(u64, u64)>,
}

fn orders(start: &Model, victim: Call, script: &[Call]) -> Vec<Outcome> {
    let outcome = |place| {
        let mut model = start.clone();
        let (before, after) = script.split_at(place);
        let mut answers: Vec<_> = before.iter().map(|&call| model.apply(call)).collect();
        let answer = model.apply(victim);
        answers.extend(after.iter().map(|&call| model.apply(call)));
        Outcome {
            answer,
            answers,
            entries: model.entries(),
        }
    };
    (0..=script.len()).map(outcome).collect()
}

fn check(victim: Call, seen: &Outcome, orders: &[Outcome]) {
    if !matches!(
        victim.op,
        Op::Clear | Op::Retain | Op::Entries | Op::Duplicate
    ) {
        return assert!(orders.contains(seen), "no order explains {seen:?}");
    }
    // These take effect key by key, so each key may have an order of its own.
    let all = || orders.iter().chain([seen]);
    let entries = all().flat_map(|outcome| outcome.entries.iter().map(|entry| entry.0));
    let mut keys: Vec<_> = all()
        .flat_map(|outcome| outcome.answer.chunks(2).map(|entry| entry[0]))
        .chain(entries)
        .collect();
    keys.sort_unstable();
    keys.dedup();
    for key in keys {
        let fate = |outcome: &Outcome| {
            let entry = outcome.entries.iter().find(|entry| entry.0 == key).copied();
            (
                entry,
                Vec::from_iter(
                    outcome
                        .answer
                        .chunks(2)
                        .filter(|listed| listed[0] == key)
                        .map(|listed| listed[1]),
                ),
            )
        };
        let seen_fate = fate(seen);
        let explained = orders.iter().any(|order| fate(order) == seen_fate);
        assert!(explained, "no order explains key {key} in {seen:?}");
    }
}

/// The indices of the `count` operations of `history` that cost the most more than the one before.
/// That is where a table moves or a segment ends, whatever the thresholds are.
pub(crate) fn busiest(subject: &Subject, history: &[Call], count: usize) -> Vec<usize> {
    // The first run warms the pool and the thread's lists.
    drop(subject.after(history));
    let container = subject.empty();
    let costs: Vec<_> = history
        .iter()
        .map(|&call| events::cost(|| drop(container.run(call))))
        .collect();
    let mut indices: Vec<_> = (1..history.len()).collect();
    indices.sort_by_key(|&index| std::cmp::Reverse(costs[index].saturating_sub(costs[index - 1])));
    indices.truncate(count);
    indices
}
