//! An operation is overtaken: what it stands on is removed, reclaimed and allocated again.

use std::sync::Barrier;
use std::thread;

use hazptr_testkit::depth;

use crate::support::Op::*;
use crate::support::race::{Intruder, busiest, race};
use crate::support::{
    Element, Hashes, Op, Shape, Subject, alone, assert_live, reclaim, scan_every,
};

const THREE_KEYS: &[Op] = &[Add(10, 1), Add(20, 2), Add(30, 3)];

/// Every way to read or write one key: 20, which is present, or 25, which is not.
const ON_ONE_KEY: &[Op] = &[
    Get(20),
    Get(25),
    Read(20),
    Add(20, 7),
    Add(25, 7),
    Delete(20),
    Overwrite(20, 7),
    Update(20),
    RemoveIf(20, 2),
    Toggle(20, 7),
    Take(20),
    First,
    PopFirst,
];

/// Races in a container of three keys, which all share a bucket and then do not.
fn race_on_three_keys(subject: Subject, victims: &[Op], script: &[Op]) {
    Hashes::Constant.select();
    race(subject, Intruder::Thread, THREE_KEYS, victims, script);
    if !subject.walks && !subject.copies {
        Hashes::Fair.select();
        race(subject, Intruder::Thread, THREE_KEYS, victims, script);
    }
}

/// The link of a removed node never changes, so reading it again proves nothing about its target.
fn a_walk_survives_the_loss_of_every_node(subject: Subject) {
    // Both orders, so that one of them leaves each node pointing to a successor that is freed.
    for [a, b, c] in [[10, 20, 30], [30, 20, 10]] {
        let script = [Delete(a), Delete(b), Delete(c), Reclaim, Get(30)];
        race_on_three_keys(subject, ON_ONE_KEY, &script);
    }
}

fn an_address_that_comes_back_is_another_entry(subject: Subject) {
    let script = [
        Delete(20),
        Reclaim,
        Add(21, 4),
        Delete(10),
        Reclaim,
        Add(20, 5),
        Add(9, 6),
    ];
    race_on_three_keys(subject, ON_ONE_KEY, &script);
}

fn a_new_entry_is_protected_before_it_is_published(subject: Subject) {
    let victims = [
        Add(25, 7),
        GetOrInsertWith(25, 7),
        UpdateOrInsertWith(25, 7),
        UpdateOrInsertWith(20, 7),
        Toggle(25, 7),
    ];
    race_on_three_keys(
        subject,
        &victims,
        &[Delete(25), Delete(20), Reclaim, Add(26, 8)],
    );
}

/// The loser also has to get its own key and value back, which `Container::add` checks.
fn racing_inserts_of_one_key_have_one_winner(subject: Subject) {
    let victims = [
        Add(25, 7),
        GetOrInsertWith(25, 7),
        Overwrite(25, 7),
        UpdateOrInsertWith(25, 7),
    ];
    // The removals free places that the victim has already passed, for the other insert to take.
    race_on_three_keys(
        subject,
        &victims,
        &[Delete(10), Delete(30), Add(25, 8), Get(25)],
    );
    race(
        subject,
        Intruder::Thread,
        &[],
        &victims,
        &[Add(25, 8), Get(25)],
    );
}

fn an_overwritten_key_is_never_absent(subject: Subject) {
    let victims = [
        Get(20),
        Read(20),
        Add(20, 7),
        Overwrite(20, 7),
        Update(20),
        Iterate,
    ];
    let script = [
        Get(20),
        Overwrite(20, 4),
        Overwrite(10, 5),
        Overwrite(30, 6),
        Reclaim,
        Get(20),
    ];
    race_on_three_keys(subject, &victims, &script);
}

/// An operation that moves a table is stopped, and the others finish the move and the next ones.
fn a_late_helper_of_a_resize_brings_nothing_back(subject: Subject) {
    const KEYS: u64 = if cfg!(hazptr_tiny) { 10 } else { 32 };
    let (adds, deletes) = ((0..KEYS).map(|key| Add(key, 0)), (0..KEYS).map(Delete));
    let history: Vec<_> = adds.chain(deletes.clone()).collect();
    let regrow = (KEYS..2 * KEYS).map(|key| Add(key, 1));
    let script: Vec<_> = deletes
        .chain(regrow)
        .chain([Shrink, Reclaim, Get(0)])
        .collect();
    for index in busiest(subject, &history, depth(3)) {
        let (before, victim) = (&history[..index], history[index]);
        race(
            subject,
            Intruder::Thread,
            before,
            &[victim, Get(KEYS - 1)],
            &script,
        );
    }
    let victims = [Reserve(2 * KEYS as usize), Shrink];
    race(
        subject,
        Intruder::Thread,
        &history[..KEYS as usize * 3 / 2],
        &victims,
        &script,
    );
}

/// A resize that runs from start to end within an operation must not lose that operation.
fn a_write_to_a_table_that_has_moved_is_not_lost(subject: Subject) {
    let grow = (100..116).map(|key| Add(key, 0));
    let script: Vec<_> = grow
        .chain([Reserve(32), Reclaim, Get(20), Get(25)])
        .collect();
    race(subject, Intruder::Thread, THREE_KEYS, ON_ONE_KEY, &script);
}

/// This leaves a stopped `push` with a tail that is behind the head, and a `pop` on a freed node.
fn both_ends_move_on_without_a_stopped_operation(subject: Subject) {
    let pushes: Vec<_> = (0..if cfg!(hazptr_tiny) { 10 } else { 300 })
        .map(|key| Add(key, 0))
        .collect();
    let mut lens = busiest(subject, &pushes, 1);
    lens.extend([0, 1, 2, lens[0] + 1]);
    for len in lens {
        let pops = vec![Delete(0); len + 1];
        let refill: Vec<_> = (0..len as u64 + 1).map(|key| Add(1_000 + key, 0)).collect();
        let script = [
            &pops[..],
            &[Reclaim],
            &refill,
            &pops[1..],
            &[Reclaim, Add(2_000, 0)],
        ]
        .concat();
        let victims = [Add(500, 0), Delete(0), IsEmpty, TakeAll];
        race(subject, Intruder::Thread, &pushes[..len], &victims, &script);
    }
}

#[test]
fn a_stack_that_is_taken_whole_leaves_a_slow_pop_its_node() {
    alone(|| {
        let stack = Subject::sequence::<hazptr_testkit::adapters::StackKind>();
        let victims = [Delete(0), Add(25, 0), TakeAll];
        // If the nodes went straight to the pool, the second script would put the old top back on
        // another successor.
        for script in [
            [TakeAll, Reclaim, Add(40, 4), Add(50, 5), Add(60, 6)],
            [TakeAll, Add(40, 4), Add(50, 5), Delete(0), Add(60, 6)],
        ] {
            race(stack, Intruder::Thread, THREE_KEYS, &victims, &script);
        }
    });
}

fn a_popped_value_is_not_dropped_again_with_its_node(subject: Subject) {
    let container = subject.filled(300);
    for left in (0..300).rev() {
        assert!(container.delete(0).is_some());
        reclaim();
        assert_live(left);
    }
}

/// Real threads reach the windows between two steps even in a build that cannot stop there.
fn threads_that_reclaim_under_each_other_lose_nothing(subject: Subject) {
    const THREADS: u64 = 4;
    scan_every(4);
    let (container, start) = (subject.empty(), Barrier::new(THREADS as usize));
    let rounds = depth(if subject.copies { 300 } else { 3_000 }) as u64;
    // Each thread returns the sum of the keys that it added, less those that it deleted.
    let churn = |thread: u64| {
        start.wait();
        (0..rounds).fold(0u64, |sum, round| {
            let (key, other) = (1 + (round + thread) % 5, 1 + round % 5);
            let added = if container.add(Element::new(key)) {
                key
            } else {
                0
            };
            let guard = (subject.shape == Shape::Keyed)
                .then(|| container.get(other))
                .flatten();
            let deleted = container.delete(other).unwrap_or(0);
            assert!(guard.is_none_or(|element| element.key() == other));
            sum.wrapping_add(added).wrapping_sub(deleted)
        })
    };
    let sum = thread::scope(|scope| {
        let threads = Vec::from_iter((0..THREADS).map(|thread| scope.spawn(move || churn(thread))));
        threads
            .into_iter()
            .fold(0, |sum, thread| thread.join().unwrap().wrapping_add(sum))
    });
    assert_eq!(
        sum,
        container
            .contents()
            .iter()
            .map(|entry| entry.0)
            .sum::<u64>()
    );
}

on!(keyed:
    a_walk_survives_the_loss_of_every_node,
    an_address_that_comes_back_is_another_entry,
    racing_inserts_of_one_key_have_one_winner,
);
on!(maps: a_new_entry_is_protected_before_it_is_published);
on!(maps, wrrm_map: an_overwritten_key_is_never_absent);
on!(hashed:
    a_late_helper_of_a_resize_brings_nothing_back,
    a_write_to_a_table_that_has_moved_is_not_lost,
);
on!(sequences:
    both_ends_move_on_without_a_stopped_operation,
    a_popped_value_is_not_dropped_again_with_its_node,
);
on!(all: threads_that_reclaim_under_each_other_lose_nothing);
