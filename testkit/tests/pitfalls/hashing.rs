//! `Hash`, `Eq` and `Ord` that lie, and hashers that tell the truth badly.

use std::panic::{self, AssertUnwindSafe};
use std::thread;

use hazptr_testkit::calls::Op::*;
use hazptr_testkit::{Seed, depth};
use rand::RngExt;

use crate::support::events::cost;
use crate::support::{
    Call, Container, Element, HEAP, Shape, Subject, assert_live, reclaim, scan_every, select_hashes,
};

/// A list's clone sorts, and std's sort may panic at an `Ord` that contradicts itself.
fn run_with_lies(container: &Container, call: Call) {
    if let Err(panic) = panic::catch_unwind(AssertUnwindSafe(|| container.try_run(call))) {
        let message = panic.downcast_ref::<&str>();
        assert!(call.op == Duplicate && message.is_some_and(|text| text.contains("total order")));
    }
}

fn keys_that_lie_get_wrong_answers_and_nothing_worse(subject: &Subject) {
    scan_every(4);
    let seed = Seed::from_env();
    for (round, share) in [1.0, 0.5, 0.1, 0.02]
        .into_iter()
        .cycle()
        .take(depth(4))
        .enumerate()
    {
        select_hashes([Shape::Fixed, Shape::Colliding][round % 2]);
        let container = subject.empty();
        let lie = |stream| {
            let mut rng = seed.rng(stream);
            Element::lie(seed.rng(!stream), share);
            for _ in 0..if subject.copies { 100 } else { 500 } {
                let key = rng.random_range(0..24);
                // What comes back may be any entry, but it has to be alive.
                match rng.random_range(0..100) {
                    0..50 => drop(container.add(Element::new(key))),
                    50..70 => drop(container.delete(key)),
                    70..80 => assert!(container.get(key).is_none_or(|found| found.key() < 24)),
                    _ => {
                        let calls = [
                            Insert.with(key, 0),
                            Update.with(key, 1),
                            Toggle.with(key, 0),
                            Take.at(key),
                        ];
                        let bulk = [
                            Entries.call(),
                            Retain.of(0),
                            Duplicate.call(),
                            Reserve.of(50),
                            Shrink.call(),
                            PopFirst.call(),
                            Clear.call(),
                        ];
                        let calls = [&calls[..], &calls, &bulk].concat();
                        run_with_lies(&container, calls[rng.random_range(0..calls.len())]);
                    }
                }
            }
        };
        thread::scope(|scope| {
            scope.spawn(|| lie(2 * round));
            scope.spawn(|| lie(2 * round + 1));
        });
        drop(container);
        assert_live(0);
    }
}

fn bad_hashes_cost_time_but_not_memory(subject: &Subject) {
    const LEN: u64 = 600;
    let bytes = |hashes: Shape| {
        select_hashes(hashes);
        reclaim();
        let before = HEAP.live();
        let container = subject.filled(LEN);
        reclaim();
        let bytes = HEAP.live().saturating_sub(before);
        for key in (0..LEN).step_by(20) {
            assert!(!container.add(Element::new(key)), "{hashes:?}");
            assert_eq!(container.delete(key), Some(key), "{hashes:?}");
            assert!(container.get(key).is_none() && container.get(LEN + key).is_none());
        }
        let left = (0..LEN).filter(|key| key % 20 != 0).map(|key| (key, key));
        assert_eq!(container.contents(), Vec::from_iter(left), "{hashes:?}");
        bytes
    };
    let fair = bytes(Shape::Fixed);
    for hashes in [
        Shape::Constant,
        Shape::Identity,
        Shape::HighBits,
        Shape::Colliding,
    ] {
        let bytes = bytes(hashes);
        assert!(
            bytes <= 2 * fair,
            "{hashes:?} takes {bytes} bytes, and a fair hash {fair}"
        );
    }
}

/// Iteration gives keys in an order that depends on their hashes. In a second table, while it is
/// still small, they can all crowd into one corner.
fn copying_in_iteration_order_is_linear(subject: &Subject) {
    for hashes in [Shape::Fixed, Shape::Identity] {
        select_hashes(hashes);
        let cost_of_copying = |len| {
            let keys = Vec::from_iter(subject.filled(len).into_elements());
            // The filter hides the length, which would let the copy reserve its room.
            cost(|| drop(subject.collect(keys.into_iter().filter(|_| true))))
        };
        let (small, large) = (cost_of_copying(512), cost_of_copying(16 * 512));
        assert!(
            large <= 2 * 16 * small,
            "{hashes:?}: 16 times the keys cost {large}, not {small}"
        );
    }
}

on!(maps, sets, wrrm_map: keys_that_lie_get_wrong_answers_and_nothing_worse);
on!(hashed, wrrm_map: bad_hashes_cost_time_but_not_memory, copying_in_iteration_order_is_linear);
