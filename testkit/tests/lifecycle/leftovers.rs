//! What was protected during one scan is reclaimed soon, although its thread never scans again.

use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::sync::atomic::Ordering::AcqRel;
use std::sync::{Barrier, Mutex};
use std::{ptr, thread};

use hazptr_core::sync::AtomicPtr;
use hazptr_core::{Domain, HazardPointer};
use hazptr_hash_map::{HashMap, HashSet};
use hazptr_test_plugin::{Item, Subject};
use hazptr_testkit::{Ledger, alone};

use crate::support::{
    HEAP, KIB, heap_above, item, on_a_thread, quieten, retire, scan_every, stop_the_clock,
    with_idle_threads,
};

/// Has `replace` replace guarded versions, and run the rest of the test.
fn assert_the_next_store_drops<C: Subject>(replace: impl Fn(&(dyn Fn() + Sync), &mut dyn FnMut())) {
    alone(|| {
        quieten(Domain::global());
        let (cell, ledger) = (C::Of::<Item>::default(), Ledger::new());
        let store = || C::put(&cell, 0, Item::from(0));
        for next_store in [&store as &dyn Fn(), &|| on_a_thread(store)] {
            C::put(&cell, 0, item(&ledger, 0));
            let mut guard = C::read::<Item>(&cell, 0);
            replace(&store, &mut || {
                // However many scans it has survived.
                (0..100).for_each(|_| next_store());
                ledger.assert_live(1);
                guard = None;
                next_store();
                ledger.assert_live(0);
            });
        }
    });
}

fn the_next_store_drops_a_version_that_an_idle_thread_replaced<C: Subject>() {
    assert_the_next_store_drops::<C>(|store, rest| with_idle_threads(1, store, rest));
}

fn the_next_store_drops_a_version_that_an_exited_thread_replaced<C: Subject>() {
    assert_the_next_store_drops::<C>(|store, rest| {
        on_a_thread(store);
        rest();
    });
}

fn the_next_store_drops_a_version_that_the_reader_replaced<C: Subject>() {
    assert_the_next_store_drops::<C>(|store, rest| {
        store();
        rest();
    });
}

for_each_cell!(
    the_next_store_drops_a_version_that_an_idle_thread_replaced,
    the_next_store_drops_a_version_that_an_exited_thread_replaced,
    the_next_store_drops_a_version_that_the_reader_replaced,
);

thread_local! {
    /// Whether this thread's next comparison of keys is to pause.
    static PAUSES: Cell<bool> = const { Cell::new(false) };
}

/// A comparison pauses by meeting another thread here twice.
static MEETING: Barrier = Barrier::new(2);

#[derive(Clone, Copy, Eq)]
struct Key(u64);

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        if PAUSES.take() {
            MEETING.wait();
            MEETING.wait();
        }
        self.0 == other.0
    }
}

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

/// The writes within which a replaced table is freed, and the keys that a table starts with.
const WRITES: u64 = 600;
/// Its tables are small enough to come from the allocator, which counts them.
const CAPACITY: usize = 25_000;

/// A hash table with room for [`CAPACITY`] keys, and how to use it.
struct Large<T> {
    make: fn(usize) -> T,
    insert: fn(&T, Key),
    get: fn(&T, Key),
}

const MAP: Large<HashMap<Key, u64>> = Large {
    make: HashMap::with_capacity,
    insert: |map, key| drop(map.insert(key, 0)),
    get: |map, key| drop(map.get(&key)),
};

const SET: Large<HashSet<Key>> = Large {
    make: HashSet::with_capacity,
    insert: |set, key| _ = set.insert(key),
    get: |set, key| drop(set.get(&key)),
};

impl<T: Sync> Large<T> {
    /// Pauses a `get` while this thread resizes. Then this thread writes, or idles while another does.
    fn assert_is_freed(&self, resize: fn(&T), write: fn(&T, u64)) {
        alone(|| {
            stop_the_clock();
            for writer in ["the resizer", "another thread"] {
                Domain::global().reclaim();
                let start = HEAP.live();
                let table = (self.make)(CAPACITY);
                (0..WRITES).for_each(|key| (self.insert)(&table, Key(key)));
                let bytes = heap_above(start);
                assert!(bytes > 512 * KIB, "the table has only {bytes} bytes");

                let held = thread::scope(|scope| {
                    scope.spawn(|| {
                        PAUSES.set(true);
                        (self.get)(&table, Key(0));
                    });
                    MEETING.wait();
                    resize(&table);
                    let held = HEAP.live();
                    MEETING.wait();
                    held
                });

                let writes = || (0..WRITES).for_each(|key| write(&table, key));
                match writer {
                    "the resizer" => writes(),
                    _ => on_a_thread(writes),
                }
                let freed = held.saturating_sub(HEAP.live());
                assert!(
                    freed > bytes / 2,
                    "writes by {writer} freed {freed} of {bytes} bytes"
                );
            }
        });
    }
}

macro_rules! tables {
    ($($name:ident: $table:ident, $write:expr;)*) => {$(
        mod $name {
            use super::*;

            #[test]
            fn free_a_table_that_was_read_during_a_shrink() {
                $table.assert_is_freed(|table| table.shrink_to_fit(), $write);
            }

            #[test]
            fn free_a_table_that_was_read_during_growth() {
                $table.assert_is_freed(|table| table.reserve(2 * CAPACITY), $write);
            }
        }
    )*};
}

tables! {
    overwrites_in_a_map: MAP, |map, key| drop(map.insert(Key(key), 1));
    updates_in_a_map: MAP, |map, key| drop(map.update(&Key(key), |value| value + 1));
    inserts_in_a_map: MAP, |map, key| drop(map.insert(Key(WRITES + key), 1));
    removals_in_a_map: MAP, |map, key| drop(map.remove(&Key(key)));
    inserts_in_a_set: SET, |set, key| _ = set.insert(Key(WRITES + key));
    removals_in_a_set: SET, |set, key| _ = set.remove(&Key(key));
}

/// Has many threads exit, each with a guarded `T` and a large, unguarded object in its list.
fn assert_one_scan_reaches_every_list<T: Send + 'static>(make: fn() -> T) {
    const THREADS: usize = 100;
    const LARGE: usize = 32 * KIB;

    alone(|| {
        let (domain, hazards) = (Domain::global(), Mutex::new(Vec::new()));
        quieten(domain);
        retire(domain, make());
        let litter = || {
            let link = AtomicPtr::new(Box::into_raw(Box::new(make())));
            let mut hazard = HazardPointer::new();
            let _ = hazard.protect(&link);
            // SAFETY: the swap unlinks the box, which only `hazard` protects.
            unsafe { domain.retire(link.swap(ptr::null_mut(), AcqRel)) };
            hazards.lock().unwrap().push(hazard);
            retire(domain, (make(), [0_u8; LARGE]));
        };
        with_idle_threads(THREADS, litter, || {});
        let before = domain.stats();
        assert_eq!(before.pending_bytes / LARGE, THREADS);

        scan_every(100, domain);
        while domain.stats().scans == before.scans {
            retire(domain, make());
        }
        let missed = domain.stats().pending_bytes / LARGE;
        assert_eq!(missed, 0, "lists that the scan did not reach");
        assert!(domain.stats().pending >= THREADS);
    });
}

#[test]
fn one_scan_reaches_the_bare_memory_of_every_exited_thread() {
    assert_one_scan_reaches_every_list(|| 0_u8);
}

#[test]
fn one_scan_reaches_the_destructors_of_every_exited_thread() {
    assert_one_scan_reaches_every_list(|| Item::from(0));
}
