//! A table that was read during a resize is freed later, however the writers' looks at it overlap.

use std::cell::Cell;
use std::hash::{Hash, Hasher};

use hazptr_core::Domain;
use hazptr_hash_map::{Equivalent, HashMap, InlineMap};
use hazptr_testkit::alone;
use hazptr_testkit::steps::at_each_step;

use crate::support::{HEAP, KIB, heap_above, on_a_thread, quieten};

/// Its tables are small enough to come from the allocator, which counts them.
const CAPACITY: usize = 8_000;
const WRITES: u64 = 2;

/// Has `pause` call back while it reads the table, and replaces the table there. Then another thread
/// takes a whole look at the old table before each step of this thread's look.
///
/// `write` must change nothing, or this thread's CAS would never succeed.
fn assert_is_freed<T: Sync>(
    make: fn() -> T,
    pause: fn(&T, &dyn Fn()),
    shrink: fn(&T),
    write: fn(&T),
) {
    alone(|| {
        quieten(Domain::global());
        let start = HEAP.live();
        let map = make();
        let bytes = heap_above(start);
        assert!(bytes > 128 * KIB, "the table has only {bytes} bytes");

        let writes = || (0..WRITES).for_each(|_| write(&map));
        let is_first = Cell::new(true);
        pause(&map, &|| {
            if !is_first.take() {
                return;
            }
            shrink(&map);
            at_each_step(|| on_a_thread(writes), writes);
            assert!(heap_above(start) > bytes / 2, "nobody reads the table");
        });
        // There is no reclaimer, so a write frees it as soon as a scan is affordable again.
        while heap_above(start) >= bytes / 2 {
            write(&map);
        }
    });
}

#[test]
fn an_inline_map_frees_the_table_that_a_closure_was_paused_in() {
    assert_is_freed(
        || {
            let map = InlineMap::<u64, u64>::with_capacity(CAPACITY);
            map.insert(0, 0);
            map
        },
        |map, meanwhile| {
            map.update(&0, |value| {
                meanwhile();
                value
            });
        },
        InlineMap::shrink_to_fit,
        |map| _ = map.remove(&1),
    );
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

#[test]
fn a_hash_map_frees_the_table_that_a_comparison_was_paused_in() {
    assert_is_freed(
        || {
            let map = HashMap::<u64, u64>::with_capacity(CAPACITY);
            map.insert(0, 0);
            map
        },
        |map, meanwhile| {
            drop(map.get(&Probe(meanwhile)));
        },
        HashMap::shrink_to_fit,
        |map| drop(map.remove(&1)),
    );
}
