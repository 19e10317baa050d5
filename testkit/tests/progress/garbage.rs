//! Bounded garbage, and the rest of what is promised about memory.

use std::hint::black_box;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use hazptr_core::sync::TINY;
use hazptr_core::{Domain, Policy};
use hazptr_harris_list::{ListMap, ListSet};
use hazptr_hash_map::{HashMap, HashSet};
use hazptr_ms_queue::Queue;
use hazptr_testkit::adapters::{Map, MapKind, Sequence, SequenceKind, Table, TableKind};
use hazptr_testkit::hashers::Fixed;
use hazptr_testkit::{Ledger, Tracked, alone, for_each_map, for_each_sequence, for_each_table};
use hazptr_treiber_stack::Stack;
use hazptr_wrrm_map::{WrrmCell, WrrmMap};

use crate::HEAP;

const MIB: usize = 1 << 20;

/// A value of 64 bytes.
type Small = (Tracked, [u8; 64 - size_of::<Tracked>()]);

fn small(ledger: &Ledger, number: usize) -> Small {
    (ledger.track(number as u64), [0; _])
}

/// A million, or fewer where each costs a scan.
fn writes(each_scans: bool) -> usize {
    if each_scans || TINY {
        20_000
    } else {
        1_000_000
    }
}

/// Leaves the count and byte limits to do the work: the worst case, and the same on any machine.
fn ignore_age() {
    let mut policy = Policy::default();
    policy.age = Duration::MAX;
    Domain::global().set_policy(policy).unwrap();
}

/// Runs `work` while another thread sleeps on what `hold` gave it, and then has it `check` that.
fn while_stalled<G>(hold: impl FnOnce() -> G + Send, work: impl FnOnce(), check: fn(G)) {
    thread::scope(|scope| {
        let ((holding, held), (wake, woken)) = (mpsc::channel(), mpsc::channel::<()>());
        scope.spawn(move || {
            let guard = hold();
            holding.send(()).unwrap();
            woken.recv().unwrap_err();
            check(guard);
        });
        held.recv().unwrap();
        work();
        drop(wake);
    });
}

/// Asserts that `writes` calls of `write` raise the heap by under `limit`, and by no more than a
/// tenth of them do.
fn assert_flat(limit: usize, writes: usize, mut write: impl FnMut(usize)) {
    let mut tenth = 0;
    let whole = HEAP.peak_in(|| {
        let before = HEAP.live();
        (0..writes / 10).for_each(&mut write);
        tenth = HEAP.peak() - before;
        (writes / 10..writes).for_each(&mut write);
    });
    eprintln!("peak extra heap: {whole} bytes, and {tenth} at a tenth of {writes} writes");
    assert!(whole < limit, "{whole} bytes");
    // The slack is for a few nodes and a small table, which depend on the order of events.
    assert!(whole <= tenth + (32 << 10), "{tenth} bytes grew to {whole}");
}

/// Checks the documented formula for one writer, and that `Stats` reports it.
fn assert_within_formula(garbage: usize) {
    let (stats, policy) = (Domain::global().stats(), Domain::global().policy());
    let per_list = policy.count.max(2 * stats.slots_allocated) + stats.peak_slots_in_use;
    assert!(garbage <= per_list, "{garbage} values: {stats:#?}");
    assert!(
        [per_list, 2 * per_list].contains(&stats.bound),
        "{stats:#?}"
    );
    assert!(stats.peak_pending <= stats.bound, "{stats:#?}");
}

fn a_stalled_reader_pins_one_small_value<C: TableKind>() {
    alone(|| {
        ignore_age();
        let (ledger, table) = (Ledger::new(), C::Table::<u64, Small, Fixed>::default());
        table.put(0, small(&ledger, 7));
        let overwrite = || {
            let mut most = 0;
            assert_flat(2 * MIB, writes(C::COPIES), |number| {
                table.put(0, small(&ledger, number));
                most = most.max(ledger.live());
            });
            assert_within_formula(most - 1);
            Domain::global().reclaim();
            ledger.assert_live(2);
        };
        while_stalled(
            || table.read(&0).unwrap(),
            overwrite,
            |old| {
                assert_eq!(old.0.get(), 7);
            },
        );
        Domain::global().reclaim();
        ledger.assert_live(1);
    });
}

/// The domain cannot see the size of these values, so it is the age limit that has to act.
fn a_stalled_reader_leaves_few_large_values<C: TableKind>() {
    alone(|| {
        let table = C::Table::<u64, Vec<u8>, Fixed>::default();
        table.put(0, vec![7; MIB]);
        let overwrite = || {
            let peak = HEAP.peak_in(|| (0..1_500).for_each(|_| _ = table.put(0, vec![1; MIB])));
            eprintln!("peak extra heap: {} MiB", peak / MIB);
            assert!(peak < 128 * MIB, "{peak} bytes");
        };
        while_stalled(
            || table.read(&0).unwrap(),
            overwrite,
            |old| {
                assert_eq!(*old, [7; MIB]);
            },
        );
    });
}

#[cfg(not(hazptr_tiny))]
mod tree {
    use hazptr_tree_map::TreeMap;

    use super::*;

    const LEN: u64 = 50_000;

    /// The heap that has been added since it had `before` bytes, once no garbage is left.
    fn bytes_since(before: usize) -> u64 {
        Domain::global().reclaim();
        HEAP.live().saturating_sub(before) as u64
    }

    #[test]
    fn a_pair_takes_at_most_30_bytes_in_any_order_of_insertion() {
        type Order = fn(u64) -> u64;

        // Sorted keys leave each leaf three quarters full.
        let orders: [(Order, u64); 3] = [
            (|n| n, 25),
            (|n| !n, 25),
            (|n| n.wrapping_mul(0x9e37_79b9_7f4a_7c15), 30),
        ];
        alone(|| {
            for (key, most) in orders {
                // The last map's nodes leave the pool.
                Domain::global().reclaim();
                let (before, map) = (HEAP.live(), TreeMap::new());
                (0..LEN).for_each(|number| drop(map.insert(key(number), number)));
                let bytes = bytes_since(before);
                eprintln!("{:.1} bytes for each pair", bytes as f64 / LEN as f64);
                assert!(bytes <= most * LEN, "{bytes} bytes");
            }
        });
    }

    #[test]
    fn a_map_that_has_lost_most_keys_gives_its_memory_back() {
        let removals: [fn(&TreeMap<u64, u64>); 3] = [
            |map| map.retain(|key, _| key % 100 == 0),
            |map| _ = map.remove_range(LEN / 200..LEN - LEN / 200),
            |map| {
                (0..LEN)
                    .filter(|key| key % 100 != 0)
                    .for_each(|key| drop(map.remove(&key)))
            },
        ];
        alone(|| {
            for remove in removals {
                let before = HEAP.live();
                let map = TreeMap::from_iter((0..LEN).map(|key| (key, key)));
                let full = bytes_since(before);
                remove(&map);
                let left = bytes_since(before);
                assert!(
                    map.len() as u64 == LEN / 100 && left < full / 25,
                    "{left} of {full} bytes"
                );
            }
        });
    }

    #[test]
    fn leaves_of_large_values_leave_little_garbage() {
        alone(|| {
            let map = TreeMap::from_iter((0..20).map(|key| (key, vec![0_u8; MIB / 4])));
            let peak = HEAP
                .peak_in(|| (0..500).for_each(|key| drop(map.insert(key % 20, vec![1; MIB / 4]))));
            assert!(peak < 128 * MIB, "{peak} bytes");
        });
    }
}

for_each_table!(
    a_stalled_reader_pins_one_small_value,
    a_stalled_reader_leaves_few_large_values,
);

fn a_stalled_iterator_pins_little<C: MapKind>() {
    alone(|| {
        ignore_age();
        let (ledger, keys) = (Ledger::new(), if C::ORDERED { 16 } else { 256 });
        let map: C::Of<usize, Small, Fixed> =
            (0..keys).map(|key| (key, small(&ledger, key))).collect();
        let begin = || {
            let mut entries = map.iter();
            (entries.nth(keys / 2), entries)
        };
        // The keys move on, so the iterator's neighbours are all removed.
        let churn = || {
            assert_flat(2 * MIB, writes(false) / 4, |key| {
                map.insert(key + keys, small(&ledger, key + keys));
                map.remove(&key);
            });
            Domain::global().reclaim();
            let pinned = ledger.live() - keys;
            let slots = Domain::global().stats().slots_in_use;
            assert!((1..=slots).contains(&pinned), "{pinned} for {slots} slots");
            assert!(slots < 32, "the iterator holds {slots} slots");
        };
        while_stalled(begin, churn, |(held, rest)| {
            for entry in held.into_iter().chain(rest) {
                assert_eq!(entry.0.get(), *entry.key() as u64);
            }
        });
    });
}

for_each_map!(a_stalled_iterator_pins_little);

/// One thread allocates every node and another frees it. The garbage, the consumer's pool and the
/// depot between the two may each hold about 1 MiB.
fn traffic_leaves_little<C: SequenceKind>() {
    alone(|| {
        ignore_age();
        let (sequence, batch) = (C::Of::<[u8; 64]>::default(), 200);
        let ((refill, wanted), (filled, ready)) = (mpsc::sync_channel(1), mpsc::sync_channel(1));
        thread::scope(|scope| {
            let sequence = &sequence;
            scope.spawn(move || {
                for () in wanted {
                    (0..batch).for_each(|_| sequence.push([0; _]));
                    filled.send(()).unwrap();
                }
            });
            assert_flat(3 * MIB, writes(false) / batch, move |_| {
                refill.send(()).unwrap();
                ready.recv().unwrap();
                assert_eq!(sequence.drain().count(), batch);
            });
        });
        let stats = Domain::global().stats();
        assert_within_formula(stats.peak_pending);
    });
}

for_each_sequence!(traffic_leaves_little);

#[test]
fn empty_containers_allocate_nothing() {
    let use_empty = || {
        assert_eq!(black_box(Stack::<u64>::new()).pop(), None);
        assert_eq!(black_box(Queue::<u64>::new()).pop(), None);
        assert!(black_box(ListMap::<u64, u64>::new()).remove(&0).is_none());
        assert!(
            black_box(hazptr_skip_list::SkipMap::<u64, u64>::new())
                .pop_back()
                .is_none()
        );
        assert!(
            black_box(hazptr_hash_map::InlineMap::<u64, u64>::new())
                .remove(&0)
                .is_none()
        );
        assert!(!black_box(ListSet::<u64>::new()).contains(&0));
        let map = black_box(HashMap::<u64, u64>::new());
        assert!(map.get(&0).is_none() && map.remove(&0).is_none() && map.iter().count() == 0);
        map.clear();
        assert!(!black_box(HashSet::<u64>::new()).contains(&0));
    };
    // A thread's first hazard pointer registers it. Reclaiming empties its pool of nodes.
    drop(hazptr_core::HazardPointer::new());
    Domain::global().reclaim();
    assert_eq!(HEAP.allocations_in(use_empty), 0);
}

#[test]
fn an_emptied_hash_map_gives_its_table_back() {
    type Way = fn(&HashMap<u64, u64>, u64);

    alone(|| {
        let entries = if TINY { 10_000 } else { 100_000 };
        let ways: [Way; 3] = [
            |map, entries| (0..entries).for_each(|key| drop(map.remove(&key))),
            |map, _| map.retain(|_, _| false),
            |map, _| map.clear(),
        ];
        for (way, empty) in ways.into_iter().enumerate() {
            let map = HashMap::new();
            (0..entries).for_each(|key| drop(map.insert(key, key)));
            Domain::global().reclaim();
            let full = HEAP.live();
            empty(&map, entries);
            Domain::global().reclaim();
            let emptied = HEAP.live();
            drop(map);
            Domain::global().reclaim();
            let (full, kept) = (full - HEAP.live(), emptied - HEAP.live());
            eprintln!("way {way}: {kept} of {full} bytes are kept");
            assert!(kept < full / 100, "way {way} keeps {kept} of {full} bytes");
        }
    });
}

#[test]
fn a_wrrm_write_frees_the_replaced_copy_at_once() {
    alone(|| {
        let ledger = Ledger::new();
        let (cell, map) = (WrrmCell::new(ledger.track(0)), WrrmMap::new());
        map.insert(0, ledger.track(0));
        let writes: [&dyn Fn(); 5] = [
            &|| cell.store(ledger.track(1)),
            &|| drop(cell.update(|old| old.plus(1))),
            &|| drop(map.insert(0, ledger.track(1))),
            &|| map.update(|map| drop(map.insert(0, ledger.track(2)))),
            &|| drop(map.replace([(0, ledger.track(3))].into())),
        ];
        let write_all = |live| {
            for write in writes {
                write();
                ledger.assert_live(live);
            }
        };
        write_all(2);

        // A guard keeps its own copy alone, and the first write after it frees that.
        let guard = cell.load();
        write_all(3);
        drop(guard);
        write_all(2);
    });
}
