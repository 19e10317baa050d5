//! The ground moves under an iterator.

use crate::support::Op::*;
use crate::support::race::{Context, Intruder, race};
use crate::support::{Hashes, Model, Op, Subject, reclaim};

const LEN: u64 = 12;

/// Stops an iterator after each item in turn, and runs what `disturb` makes of the keys of that
/// item and the next. Keys that stay have to come exactly once, and the others at most once.
fn disturb_after_each_item(subject: Subject, disturb: impl Fn(u64, u64) -> Vec<Op>) {
    let history: Vec<_> = (0..LEN).map(|key| Add(key, 0)).collect();
    for hashes in [Hashes::Fair, Hashes::Constant, Hashes::Colliding] {
        hashes.select();
        for taken in 1..LEN as usize {
            let _context = Context(|| format!("{hashes:?} hashes, after {taken} items"));
            let (container, mut model): (_, Model) = subject.after(&history);
            let order: Vec<_> = container.iter().map(|element| element.key()).collect();
            let mut iter = container.iter().map(|element| element.key());
            let mut seen: Vec<_> = iter.by_ref().take(taken).collect();
            for op in subject.supported(&disturb(order[taken - 1], order[taken])) {
                assert_eq!(container.run(op), model.run(op));
            }
            reclaim();
            seen.extend(iter);
            seen.sort_unstable();
            assert!(
                seen.windows(2).all(|pair| pair[0] != pair[1]),
                "a repeat in {seen:?}"
            );
            for key in (0..LEN).filter(|&key| model.get(key).is_some()) {
                assert!(seen.contains(&key), "{key} is missing from {seen:?}");
            }
        }
    }
}

fn the_current_and_next_entries_are_removed(subject: Subject) {
    disturb_after_each_item(subject, |current, next| vec![Delete(current), Delete(next)]);
    disturb_after_each_item(subject, |current, next| vec![Delete(next), Delete(current)]);
}

fn every_entry_is_overwritten(subject: Subject) {
    disturb_after_each_item(subject, |_, _| {
        (0..LEN).map(|key| Overwrite(key, 1)).collect()
    });
}

fn the_table_grows_or_shrinks(subject: Subject) {
    let (adds, deletes) = ((100..150).map(|key| Add(key, 0)), (100..150).map(Delete));
    disturb_after_each_item(subject, |current, _| {
        adds.clone().chain([Delete(current)]).collect()
    });
    disturb_after_each_item(subject, |_, _| {
        adds.clone()
            .chain(deletes.clone())
            .chain([Shrink])
            .collect()
    });
    disturb_after_each_item(subject, |_, _| {
        (2..LEN).map(Delete).chain([Shrink]).collect()
    });
}

fn writers_come_in_at_any_point_of_a_pass(subject: Subject) {
    let history = [Add(1, 1), Add(2, 2), Add(3, 3), Add(4, 4)];
    let mut script = vec![Delete(2), Delete(3), Overwrite(1, 6), Overwrite(4, 7)];
    script.extend((10..18).map(|key| Add(key, key)).chain([Reclaim]));
    for hashes in [Hashes::Fair, Hashes::Constant] {
        hashes.select();
        race(
            subject,
            Intruder::Thread,
            &history,
            &[Iterate, KeepEven, Duplicate],
            &script,
        );
    }
}

on!(maps, sets:
    the_current_and_next_entries_are_removed,
    the_table_grows_or_shrinks,
    writers_come_in_at_any_point_of_a_pass,
);
on!(maps: every_entry_is_overwritten);
