//! Our containers and their peers. Each takes a guard per operation.

use std::alloc::{Layout, alloc};
use std::hint::black_box;

use foldhash::fast::FixedState;
use hazptr_harris_list::ListMap;
use hazptr_hash_map::{HashMap, InlineMap, SplitOrderedMap};
use hazptr_lock_map::LockMap;
use hazptr_ms_queue::{BoundedQueue, MsQueue, Queue};
use hazptr_skip_list::SkipMap;
use hazptr_tree_map::TreeMap;
use hazptr_treiber_stack::Stack;
use hazptr_wrrm_map::{WrrmCell, WrrmMap};

use crate::workloads::{self, MANY};

type Subject = (&'static str, fn());

const HASHER: FixedState = FixedState::with_seed(0);
const BOUND: usize = 1024;

/// A map with std's methods. `$get` reads what its `get` has found.
macro_rules! like_std {
    ($map:expr, $len:expr, $get:expr) => {
        || {
            workloads::map(
                $map,
                $len,
                |map, key: u64| map.get(&key).map($get),
                |map, key| _ = map.insert(key, key),
                |map, key| map.remove(&key).is_some(),
                |map| map.iter().map(black_box).count(),
            )
        }
    };
}

macro_rules! queue {
    ($queue:expr) => {
        || workloads::queue($queue, |it, value| _ = it.push(value), |it| it.pop())
    };
}

#[rustfmt::skip]
pub(crate) const OURS: &[Subject] = &[
    ("InlineMap", like_std!(InlineMap::<u64, u64, _>::with_hasher(HASHER), MANY, |it| it)),
    ("HashMap", like_std!(HashMap::<u64, u64, _>::with_hasher(HASHER), MANY, |it| *it)),
    ("LockMap", like_std!(LockMap::<u64, u64, _>::with_hasher(HASHER), MANY, |it| *it)),
    ("SplitOrderedMap", like_std!(SplitOrderedMap::<u64, u64, _>::with_hasher(HASHER), MANY, |it| *it)),
    ("SkipMap", like_std!(at_a_round_address(SkipMap::<u64, u64>::new()), MANY, |it| *it)),
    ("TreeMap", like_std!(TreeMap::<u64, u64>::new(), MANY, |it| *it)),
    ("ListMap", like_std!(ListMap::<u64, u64>::new(), 32, |it| *it)),
    ("Stack", queue!(Stack::new())),
    ("MsQueue", queue!(MsQueue::new())),
    ("Queue", queue!(Queue::new())),
    ("BoundedQueue", queue!(BoundedQueue::new(BOUND))),
    ("WrrmCell", || workloads::cell(WrrmCell::new(1), |it| *it.load(), WrrmCell::store_deferred)),
    ("WrrmMap", wrrm_map),
    #[cfg(target_os = "linux")]
    ("ShmCell", shm_cell),
];

/// A skip list draws its heights from its address, which moves its counts by several percent. Valgrind
/// hands out low addresses, so the first with this alignment is always the same.
fn at_a_round_address<T>(value: T) -> &'static T {
    let layout = Layout::from_size_align(size_of::<T>() + 1, 1 << 29).expect("it is valid");
    // SAFETY: the size is not zero. The block is checked, fits a `T`, and is never freed.
    unsafe {
        let block = alloc(layout).cast::<T>();
        assert!(!block.is_null() && block.is_aligned());
        block.write(value);
        &*block
    }
}

fn wrrm_map() {
    let mut entries = std::collections::HashMap::with_hasher(HASHER);
    let keys = workloads::fill(MANY, |key| _ = entries.insert(key, key));
    let map = WrrmMap::from(entries);
    workloads::hits(&map, &keys, |map, key| map.get(&key).map(|it| *it));
}

#[cfg(target_os = "linux")]
fn shm_cell() {
    use hazptr_shm_cell::{Limits, ShmCell};

    let path = std::env::temp_dir().join(format!("hazptr-counted-{}", std::process::id()));
    // SAFETY: the file is this process's own, and is removed at once.
    let cell = unsafe { ShmCell::create(&path, Limits::default()) }.expect("cannot create a cell");
    std::fs::remove_file(path).expect("cannot remove the cell's file");
    cell.store(&[1]).expect("a new cell has room for a byte");
    let mut reader = cell.reader().expect("a new cell has room for a reader");
    workloads::loads(&mut reader, |reader| reader.load()[0].into());
}

#[cfg(not(feature = "peers"))]
pub(crate) const PEERS: &[Subject] = &[];

#[cfg(feature = "peers")]
#[rustfmt::skip]
pub(crate) const PEERS: &[Subject] = &[
    // Its default follows the number of cores.
    ("dashmap", like_std!(dashmap::DashMap::<u64, u64, _>::with_hasher_and_shard_amount(HASHER, 8), MANY, |it| *it)),
    ("scc HashMap", || workloads::map(
        scc::HashMap::<u64, u64, _>::with_hasher(HASHER),
        MANY,
        |map, key| map.read_sync(&key, |_, value| *value),
        |map, key| _ = map.upsert_sync(key, key),
        |map, key| map.remove_sync(&key).is_some(),
        |map| {
            let mut count = 0;
            map.iter_sync(|key, _| {
                count += 1;
                black_box(key);
                true
            });
            count
        },
    )),
    ("papaya", || workloads::map(
        papaya::HashMap::<u64, u64, _>::with_hasher(HASHER),
        MANY,
        |map, key| map.pin().get(&key).copied(),
        |map, key| _ = map.pin().insert(key, key),
        |map, key| map.pin().remove(&key).is_some(),
        |map| map.pin().iter().map(black_box).count(),
    )),
    ("crossbeam SkipMap", like_std!(crossbeam_skiplist::SkipMap::<u64, u64>::new(), MANY, |it| *it.value())),
    ("locked Vec", || workloads::queue(
        std::sync::Mutex::new(Vec::new()),
        |it, value| it.lock().unwrap().push(value),
        |it| it.lock().unwrap().pop(),
    )),
    ("SegQueue", queue!(crossbeam_queue::SegQueue::new())),
    ("ArrayQueue", queue!(crossbeam_queue::ArrayQueue::new(BOUND))),
    ("arc-swap", || workloads::cell(
        arc_swap::ArcSwap::from_pointee(1),
        |it| **it.load(),
        |it, value| it.store(value.into()),
    )),
];
