//! The ground moves under an iterator.

use hazptr_testkit::calls::Op::*;

use crate::support::race::{Context, Intruder, race};
use crate::support::{Call, Model, Shape, Subject, reclaim, select_hashes};

const LEN: u64 = 12;

/// Stops an iterator after each item in turn, and runs what `disturb` makes of the keys of that
/// item and the next. Keys that stay have to come exactly once, and the others at most once.
fn disturb_after_each_item(subject: &Subject, disturb: impl Fn(u64, u64) -> Vec<Call>) {
    let history: Vec<_> = (0..LEN).map(|key| Add.with(key, 0)).collect();
    for hashes in [Shape::Fixed, Shape::Constant, Shape::Colliding] {
        select_hashes(hashes);
        for taken in 1..LEN as usize {
            let _context = Context(|| format!("{hashes:?} hashes, after {taken} items"));
            let (container, mut model): (_, Model) = subject.after(&history);
            let order: Vec<_> = container.keys().collect();
            let mut iter = container.keys();
            let mut seen: Vec<_> = iter.by_ref().take(taken).collect();
            for call in subject.supported(&disturb(order[taken - 1], order[taken])) {
                assert_eq!(container.run(call), model.apply(call));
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

fn the_current_and_next_entries_are_removed(subject: &Subject) {
    disturb_after_each_item(subject, |current, next| {
        vec![Discard.at(current), Discard.at(next)]
    });
    disturb_after_each_item(subject, |current, next| {
        vec![Discard.at(next), Discard.at(current)]
    });
}

fn every_entry_is_overwritten(subject: &Subject) {
    disturb_after_each_item(subject, |_, _| {
        (0..LEN).map(|key| Insert.with(key, 1)).collect()
    });
}

fn the_table_grows_or_shrinks(subject: &Subject) {
    let (adds, deletes) = (
        (100..150).map(|key| Add.with(key, 0)),
        (100..150).map(|key| Discard.at(key)),
    );
    disturb_after_each_item(subject, |current, _| {
        adds.clone().chain([Discard.at(current)]).collect()
    });
    disturb_after_each_item(subject, |_, _| {
        adds.clone()
            .chain(deletes.clone())
            .chain([Shrink.call()])
            .collect()
    });
    disturb_after_each_item(subject, |_, _| {
        (2..LEN)
            .map(|key| Discard.at(key))
            .chain([Shrink.call()])
            .collect()
    });
}

fn writers_come_in_at_any_point_of_a_pass(subject: &Subject) {
    let history = [
        Add.with(1, 1),
        Add.with(2, 2),
        Add.with(3, 3),
        Add.with(4, 4),
    ];
    let mut script = vec![
        Discard.at(2),
        Discard.at(3),
        Insert.with(1, 6),
        Insert.with(4, 7),
    ];
    script.extend(
        (10..18)
            .map(|key| Add.with(key, key))
            .chain([Reclaim.call()]),
    );
    for hashes in [Shape::Fixed, Shape::Constant] {
        select_hashes(hashes);
        race(
            subject,
            Intruder::Thread,
            &history,
            &[Entries.call(), Retain.of(0), Duplicate.call()],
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
