//! What all the maps' tables promise: where their memory comes from and goes, and one order.

#![cfg(not(any(miri, hazptr_loom)))]

use std::alloc::{GlobalAlloc, Layout, System};
use std::hash::{BuildHasherDefault, Hasher};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError};

use hazptr_hash_map::{HashMap, HashSet, InlineMap, SplitOrderedMap};

const MIB: usize = 1 << 20;

/// The bytes in blocks of a MiB or more.
static LARGE: AtomicUsize = AtomicUsize::new(0);

struct Counting;

fn large(layout: Layout) -> usize {
    if layout.size() < MIB {
        0
    } else {
        layout.size()
    }
}

// SAFETY: it forwards to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        LARGE.fetch_add(large(layout), Relaxed);
        // SAFETY: the caller's contract is the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        LARGE.fetch_add(large(layout), Relaxed);
        // SAFETY: the caller's contract is the same.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        LARGE.fetch_sub(large(layout), Relaxed);
        // SAFETY: the caller's contract is the same.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static COUNTING: Counting = Counting;

/// The tests share the count, so they take turns.
fn turn() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs the block with `$Map` as each of the types.
macro_rules! for_each {
    ($Map:ident in [$($ty:ty),*] $body:block) => {$({
        type $Map = $ty;
        println!(stringify!($ty));
        $body
    })*};
}

#[test]
fn the_allocator_sees_a_large_table() {
    let _turn = turn();
    for_each!(Map in [HashMap<u64, u64>, HashSet<u64>, InlineMap<u64, u64>, SplitOrderedMap<u64, u64>] {
        let map = Map::with_capacity(1_000_000);
        // The smallest of them has about a pointer for each key.
        assert!(LARGE.load(Relaxed) >= 3 * MIB / 4 * size_of::<usize>());
        drop(map);
        assert_eq!(LARGE.load(Relaxed), 0);
    });
}

/// This thread's page faults. A page's first read is one, and so is its first write.
#[cfg(all(target_os = "linux", target_env = "gnu", target_arch = "x86_64"))]
fn faults() -> usize {
    let stat = std::fs::read_to_string("/proc/thread-self/stat").unwrap();
    let mut fields = stat.rsplit_once(") ").unwrap().1.split(' ');
    fields.nth(7).unwrap().parse().unwrap()
}

#[cfg(all(target_os = "linux", target_env = "gnu", target_arch = "x86_64"))]
#[test]
fn inserts_fault_once_on_each_page_of_a_reserved_table() {
    let _turn = turn();
    for_each!(Map in [HashMap<u64, u64>, InlineMap<u64, u64>] {
        let map = Map::with_capacity(2_000_000);
        let (before, pages) = (faults(), LARGE.load(Relaxed) / 4096);
        (0..100_000).for_each(|key| _ = map.insert(key, key));
        let faults = faults() - before;
        assert!(faults < pages * 5 / 4, "{faults} faults for {pages} pages");
    });
}

#[cfg(all(target_os = "linux", target_env = "gnu", target_arch = "x86_64"))]
#[test]
fn a_compute_that_adds_nothing_takes_no_memory_in_a_reserved_table() {
    fn resident_pages() -> usize {
        let statm = std::fs::read_to_string("/proc/self/statm").unwrap();
        statm.split(' ').nth(1).unwrap().parse().unwrap()
    }

    let _turn = turn();
    for_each!(Map in [HashMap<u64, u64>, InlineMap<u64, u64>] {
        let map = Map::with_capacity(2_000_000);
        let (before, pages) = (resident_pages(), LARGE.load(Relaxed) / 4096);
        (0..20_000).for_each(|key| _ = map.compute(key, |_| hazptr_hash_map::Operation::Abort));
        let taken = resident_pages().saturating_sub(before);
        assert!(taken < pages / 4, "{taken} of {pages} pages");
    });
}

/// The faults bound both the resident memory and the buckets that are visited.
#[cfg(all(target_os = "linux", target_env = "gnu", target_arch = "x86_64"))]
#[test]
fn few_entries_touch_few_pages_of_a_reserved_table() {
    let _turn = turn();
    for_each!(Map in [SplitOrderedMap<u64, u64>, HashMap<u64, u64>, InlineMap<u64, u64>] {
        let before = faults();
        let map = Map::with_capacity(5_000_000);
        (0..10).for_each(|key| _ = map.insert(key, key));
        assert_eq!(map.iter().count(), 10);
        map.clear();
        assert_eq!(map.iter().count(), 0);
        drop(map);
        // The smallest of the tables has 16,384 pages.
        let pages = faults() - before;
        assert!(pages < 3_000, "{pages} pages");
    });
}

#[test]
fn a_reserved_table_yields_each_entry_at_any_load() {
    let _turn = turn();
    for_each!(Map in [HashMap<u64, u64>, InlineMap<u64, u64>, SplitOrderedMap<u64, u64>] {
        for len in [1, 30, 300, 3_000] {
            let mut map = Map::with_capacity(10_000);
            (0..len).for_each(|key| _ = map.insert(key, key));
            Extend::extend(&mut map, (len..2 * len).map(|key| (key, key)));
            assert_eq!(map.iter().count() as u64, 2 * len);
            assert_eq!(map.into_iter().count() as u64, 2 * len);
        }
    });
}

/// Gives three keys each hash.
#[derive(Default)]
struct Coarse(u64);

impl Hasher for Coarse {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = u64::from_ne_bytes(bytes.try_into().unwrap()) / 3;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

type Colliding = BuildHasherDefault<Coarse>;

/// Some of these leave a migration under way.
fn sizes() -> impl Iterator<Item = u64> {
    (0..80).chain((570..640).step_by(5)).chain([2_400])
}

#[test]
fn every_walk_of_a_map_has_one_order() {
    let _turn = turn();
    for_each!(Map in [
        HashMap<u64, u64, Colliding>, InlineMap<u64, u64, Colliding>, SplitOrderedMap<u64, u64, Colliding>
    ] {
        for len in sizes() {
            let (map, mut kept) = (Map::default(), Vec::new());
            (0..len).for_each(|key| _ = map.insert(key, key));
            let printed = format!("{map:?}");
            map.retain(|&key, _| {
                kept.push(key);
                true
            });
            let pairs = Vec::from_iter(kept.iter().map(|key| format!("{key}: {key}")));
            assert_eq!(printed, format!("{{{}}}", pairs.join(", ")));
            #[cfg(feature = "serde")]
            assert_eq!(
                serde_json::to_string(&map).unwrap().replace('"', ""),
                printed.replace(' ', "")
            );
            assert_eq!(Vec::from_iter(map.into_iter().map(|(key, _)| key)), kept);
        }
    });
}

#[test]
fn exclusive_and_removing_walks_have_that_order_too() {
    let _turn = turn();
    for len in sizes() {
        let (mut map, mut set) = (HashMap::new(), HashSet::new());
        (0..len).for_each(|key| _ = (map.insert(key, key), set.insert(key)));
        let keys = Vec::from_iter(map.iter_mut().map(|(key, _)| *key));
        assert_eq!(Vec::from_iter(map.keys().map(|key| *key)), keys);
        assert_eq!(Vec::from_iter(map.drain().map(|(key, _)| key)), keys);

        let mut keys = Vec::from_iter(set.iter().map(|key| *key)).into_iter();
        set.retain(|&key| keys.next() != Some(key));
        assert!(set.is_empty());
        Extend::extend(&mut set, 0..len);
        let keys = Vec::from_iter(set.iter().map(|key| *key));
        assert_eq!(Vec::from_iter(set), keys);
    }
}
