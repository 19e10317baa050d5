//! A large table that a reader was in when it was replaced is freed with no further call.

use std::cell::Cell;
use std::hash::{Hash, Hasher};

use hazptr_hash_map::{Equivalent, HashMap, HashSet, InlineMap};

use crate::support::{HEAP, in_a_process, on_a_thread, wait_until};

const CAPACITY: usize = 100_000;

/// Has another thread `shrink` a new table when `read` first calls back, and waits until the old one
/// is freed. Returns whether the reader kept that table beyond the call of `shrink`.
fn shrink_during_a_read<T: Sync>(
    make: impl Fn() -> T,
    read: impl Fn(&T, &dyn Fn()),
    shrink: fn(&T),
) -> bool {
    let start = HEAP.live();
    let map = make();
    let half_way = start.midpoint(HEAP.live());
    assert!(half_way > start + CAPACITY, "the table is small");

    let was_kept = Cell::new(None);
    read(&map, &|| {
        if was_kept.get().is_none() {
            on_a_thread(|| shrink(&map));
            was_kept.set(Some(HEAP.live() > half_way));
        }
    });
    let was_kept = was_kept.get().expect("the read did not call back");
    wait_until(|| HEAP.live() < half_way);
    was_kept
}

/// Stands for the key 0, and calls back when it is compared.
struct Probe<'a>(&'a dyn Fn());

impl Hash for Probe<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        0_u64.hash(state);
    }
}

impl Equivalent<u64> for Probe<'_> {
    fn equivalent(&self, key: &u64) -> bool {
        self.0();
        *key == 0
    }
}

macro_rules! tables {
    ($($name:ident: $table:ident, insert($($entry:expr),+);)+) => {$(
        #[test]
        fn $name() {
            let make = || {
                let table = $table::with_capacity(CAPACITY);
                table.insert($($entry),+);
                table
            };
            in_a_process(|| {
                let was_kept = shrink_during_a_read(
                    make,
                    |table, meanwhile| assert!(table.get(&Probe(meanwhile)).is_some()),
                    $table::shrink_to_fit,
                );
                assert!(was_kept, "nobody read the table");
            });
        }
    )+};
}

tables! {
    hash_map: HashMap, insert(0_u64, 0_u64);
    hash_set: HashSet, insert(0_u64);
    inline_map: InlineMap, insert(0_u64, 0_u64);
}

/// A `LockMap` runs none of its user's code while it is in a table, so this stops at each step.
#[cfg(hazptr_hooks)]
#[test]
fn lock_map() {
    use hazptr_lock_map::LockMap;
    use hazptr_testkit::steps::at_each_step;

    let make = || {
        let map = LockMap::with_capacity(CAPACITY);
        map.insert(0, 0);
        map
    };
    in_a_process(|| {
        let mut was_ever_kept = false;
        let is_past_the_end = Cell::new(false);
        for stop in 1.. {
            let read = |map: &LockMap<u64, u64>, meanwhile: &dyn Fn()| {
                let mut steps = 0;
                let at_a_step = || {
                    steps += 1;
                    if steps == stop {
                        meanwhile();
                    }
                };
                at_each_step(at_a_step, || drop(map.get(&0)));
                if steps < stop {
                    is_past_the_end.set(true);
                    meanwhile();
                }
            };
            was_ever_kept |= shrink_during_a_read(make, read, LockMap::shrink_to_fit);
            if is_past_the_end.get() {
                break;
            }
        }
        assert!(was_ever_kept, "nobody read the table");
    });
}
