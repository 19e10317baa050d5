//! What only a tree has: leaves that split and merge, and clones of its keys and values.

use hazptr_testkit::calls::Op::*;

use crate::support::race::{Intruder, race};
use crate::support::{Call, Element, Subject, Witness, assert_live, live, reclaim};

/// Enough for several leaves, in a map and in a set.
const LEN: u64 = 12;

fn adds(keys: impl Iterator<Item = u64>) -> Vec<Call> {
    keys.map(|key| Add.with(key, key)).collect()
}

fn discards(keys: impl Iterator<Item = u64>) -> Vec<Call> {
    keys.map(|key| Discard.at(key)).collect()
}

/// The victims stand on the leaf of key 50, or cross into it, while it splits or merges.
fn an_operation_survives_the_rebuild_of_its_leaf(subject: &Subject) {
    let history = adds((0..LEN).map(|key| 10 * key));
    let victims = [
        Get.at(50),
        Add.with(55, 7),
        Discard.at(50),
        Update.with(50, 1),
        Above.at(50),
        Below.at(49),
    ];
    let split = adds(46..50).into_iter().chain(adds(51..55));
    let merge = discards([30, 40, 60, 70, 20, 80].into_iter());
    for mut script in [split.collect(), merge] {
        script.extend([Reclaim.call(), Get.at(50)]);
        race(subject, Intruder::Thread, &history, &victims, &script);
    }
}

/// Some of these writes split or merge. Each is stopped, and others rebuild the same nodes.
fn a_late_rebuild_brings_nothing_back(subject: &Subject) {
    const KEYS: u64 = 8;

    let history = [adds(0..KEYS), discards(0..KEYS)].concat();
    let script = [
        discards(0..KEYS),
        adds(KEYS..2 * KEYS),
        vec![Reclaim.call()],
    ]
    .concat();
    for index in 3..history.len() - 2 {
        race(
            subject,
            Intruder::Thread,
            &history[..index],
            &[history[index]],
            &script,
        );
    }
}

fn a_guard_keeps_its_leaf_and_no_other(subject: &Subject) {
    let (near, far) = (Witness::default(), Witness::default());
    let container = subject.empty();
    // From the top down, so that neither the greatest key nor the two least become separators.
    assert!(container.add(far.element(LEN)));
    for key in (2..LEN).rev() {
        assert!(container.add(Element::new(key)));
    }
    assert!(container.add(near.element(1)) && container.add(Element::new(0)));

    let guard = container.get(0).unwrap();
    assert_eq!(
        [container.delete(LEN), container.delete(1)],
        [Some(LEN), Some(1)]
    );
    reclaim();
    assert!(far.saw_the_drop() && !near.saw_the_drop());
    drop(guard);
    reclaim();
    assert!(near.saw_the_drop());
}

/// Each leaf but the first has one separator, and no leaf is empty unless the tree is.
fn separators_are_fewer_than_entries(subject: &Subject) {
    const KEYS: u64 = 101;

    let container = subject.empty();
    assert!(container.add(Element::new(0)));
    reclaim();
    let per_entry = live();
    let check = |len: u64| {
        reclaim();
        let separators = live() - per_entry * len as usize;
        assert!(separators < len as usize, "{separators} for {len} entries");
    };
    for step in 1..KEYS {
        assert!(container.add(Element::new(step * 37 % KEYS)));
        check(step + 1);
    }
    for step in 1..KEYS {
        assert!(container.delete(step * 59 % KEYS).is_some());
        check(KEYS - step);
    }
    assert_eq!(container.delete(0), Some(0));
    reclaim();
    assert_live(0);
}

on!(trees:
    an_operation_survives_the_rebuild_of_its_leaf,
    a_late_rebuild_brings_nothing_back,
    a_guard_keeps_its_leaf_and_no_other,
    separators_are_fewer_than_entries,
);
