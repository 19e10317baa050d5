//! An operation is overtaken: what it stands on is removed, reclaimed and allocated again.

use std::sync::Barrier;
use std::thread;

use hazptr_testkit::calls::Op::*;
use hazptr_testkit::calls::subjects;
use hazptr_testkit::depth;

use crate::support::race::{Intruder, busiest, race};
use crate::support::{
    Call, Element, Family, Shape, Subject, alone, assert_live, reclaim, scan_every, select_hashes,
};

const THREE_KEYS: &[Call] = &[Add.with(10, 1), Add.with(20, 2), Add.with(30, 3)];

/// Every way to read or write one key: 20, which is present, or 25, which is not.
const ON_ONE_KEY: &[Call] = &[
    Get.at(20),
    Get.at(25),
    Read.at(20),
    Add.with(20, 7),
    Add.with(25, 7),
    Discard.at(20),
    Insert.with(20, 7),
    Update.with(20, 1),
    RemoveIf.with(20, 2),
    Toggle.with(20, 7),
    Take.at(20),
    First.call(),
    PopFirst.call(),
];

/// Races in a container of three keys, which all share a bucket and then do not.
fn race_on_three_keys(subject: &Subject, victims: &[Call], script: &[Call]) {
    select_hashes(Shape::Constant);
    race(subject, Intruder::Thread, THREE_KEYS, victims, script);
    if subject.hashes && !subject.copies {
        select_hashes(Shape::Fixed);
        race(subject, Intruder::Thread, THREE_KEYS, victims, script);
    }
}

/// The link of a removed node never changes, so reading it again proves nothing about its target.
fn a_walk_survives_the_loss_of_every_node(subject: &Subject) {
    // Both orders, so that one of them leaves each node pointing to a successor that is freed.
    for [a, b, c] in [[10, 20, 30], [30, 20, 10]] {
        let script = [
            Discard.at(a),
            Discard.at(b),
            Discard.at(c),
            Reclaim.call(),
            Get.at(30),
        ];
        race_on_three_keys(subject, ON_ONE_KEY, &script);
    }
}

fn an_address_that_comes_back_is_another_entry(subject: &Subject) {
    let script = [
        Discard.at(20),
        Reclaim.call(),
        Add.with(21, 4),
        Discard.at(10),
        Reclaim.call(),
        Add.with(20, 5),
        Add.with(9, 6),
    ];
    race_on_three_keys(subject, ON_ONE_KEY, &script);
}

fn a_new_entry_is_protected_before_it_is_published(subject: &Subject) {
    let victims = [
        Add.with(25, 7),
        GetOrInsertWith.with(25, 7),
        UpdateOrInsert.with(25, 7),
        UpdateOrInsert.with(20, 7),
        Toggle.with(25, 7),
    ];
    race_on_three_keys(
        subject,
        &victims,
        &[
            Discard.at(25),
            Discard.at(20),
            Reclaim.call(),
            Add.with(26, 8),
        ],
    );
}

/// The loser also has to get its own key and value back, which `Container::add` checks.
fn racing_inserts_of_one_key_have_one_winner(subject: &Subject) {
    let victims = [
        Add.with(25, 7),
        GetOrInsertWith.with(25, 7),
        Insert.with(25, 7),
        UpdateOrInsert.with(25, 7),
    ];
    // The removals free places that the victim has already passed, for the other insert to take.
    race_on_three_keys(
        subject,
        &victims,
        &[Discard.at(10), Discard.at(30), Add.with(25, 8), Get.at(25)],
    );
    race(
        subject,
        Intruder::Thread,
        &[],
        &victims,
        &[Add.with(25, 8), Get.at(25)],
    );
}

fn an_overwritten_key_is_never_absent(subject: &Subject) {
    let victims = [
        Get.at(20),
        Read.at(20),
        Add.with(20, 7),
        Insert.with(20, 7),
        Update.with(20, 1),
        Entries.call(),
    ];
    let script = [
        Get.at(20),
        Insert.with(20, 4),
        Insert.with(10, 5),
        Insert.with(30, 6),
        Reclaim.call(),
        Get.at(20),
    ];
    race_on_three_keys(subject, &victims, &script);
}

/// An operation that moves a table is stopped, and the others finish the move and the next ones.
fn a_late_helper_of_a_resize_brings_nothing_back(subject: &Subject) {
    const KEYS: u64 = if cfg!(hazptr_tiny) { 10 } else { 32 };
    let (adds, deletes) = (
        (0..KEYS).map(|key| Add.with(key, 0)),
        (0..KEYS).map(|key| Discard.at(key)),
    );
    let history: Vec<_> = adds.chain(deletes.clone()).collect();
    let regrow = (KEYS..2 * KEYS).map(|key| Add.with(key, 1));
    let script: Vec<_> = deletes
        .chain(regrow)
        .chain([Shrink.call(), Reclaim.call(), Get.at(0)])
        .collect();
    for index in busiest(subject, &history, depth(3)) {
        let (before, victim) = (&history[..index], history[index]);
        race(
            subject,
            Intruder::Thread,
            before,
            &[victim, Get.at(KEYS - 1)],
            &script,
        );
    }
    let victims = [Reserve.of(2 * KEYS), Shrink.call()];
    race(
        subject,
        Intruder::Thread,
        &history[..KEYS as usize * 3 / 2],
        &victims,
        &script,
    );
}

/// A resize that runs from start to end within an operation must not lose that operation.
fn a_write_to_a_table_that_has_moved_is_not_lost(subject: &Subject) {
    let grow = (100..116).map(|key| Add.with(key, 0));
    let script: Vec<_> = grow
        .chain([Reserve.of(32), Reclaim.call(), Get.at(20), Get.at(25)])
        .collect();
    race(subject, Intruder::Thread, THREE_KEYS, ON_ONE_KEY, &script);
}

/// This leaves a stopped `push` with a tail that is behind the head, and a `pop` on a freed node.
fn both_ends_move_on_without_a_stopped_operation(subject: &Subject) {
    let pushes: Vec<_> = (0..if cfg!(hazptr_tiny) { 10 } else { 300 })
        .map(|key| subject.adding(key, 0))
        .collect();
    let mut lens = busiest(subject, &pushes, 1);
    lens.extend([0, 1, 2, lens[0] + 1]);
    for len in lens {
        let pops = vec![subject.deleting(0); len + 1];
        let refill: Vec<_> = (0..len as u64 + 1)
            .map(|key| subject.adding(1_000 + key, 0))
            .collect();
        let script = [
            &pops[..],
            &[Reclaim.call()],
            &refill,
            &pops[1..],
            &[Reclaim.call(), subject.adding(2_000, 0)],
        ]
        .concat();
        let victims = [
            subject.adding(500, 0),
            subject.deleting(0),
            IsEmpty.call(),
            TakeAll.call(),
        ];
        race(subject, Intruder::Thread, &pushes[..len], &victims, &script);
    }
}

#[test]
fn a_stack_that_is_taken_whole_leaves_a_slow_pop_its_node() {
    alone(|| {
        let stack = &subjects::stack();
        let push = |key, value| PushFront.with(key, value);
        let history = [push(10, 1), push(20, 2), push(30, 3)];
        let victims = [Pop.call(), push(25, 0), TakeAll.call()];
        // If the nodes went straight to the pool, the second script would put the old top back on
        // another successor.
        for script in [
            [
                TakeAll.call(),
                Reclaim.call(),
                push(40, 4),
                push(50, 5),
                push(60, 6),
            ],
            [
                TakeAll.call(),
                push(40, 4),
                push(50, 5),
                Pop.call(),
                push(60, 6),
            ],
        ] {
            race(stack, Intruder::Thread, &history, &victims, &script);
        }
    });
}

fn a_popped_value_is_not_dropped_again_with_its_node(subject: &Subject) {
    let container = subject.filled(300);
    for left in (0..300).rev() {
        assert!(container.delete(0).is_some());
        reclaim();
        assert_live(left);
    }
}

/// Real threads reach the windows between two steps even in a build that cannot stop there.
fn threads_that_reclaim_under_each_other_lose_nothing(subject: &Subject) {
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
            let guard = (subject.family == Family::Keyed)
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
