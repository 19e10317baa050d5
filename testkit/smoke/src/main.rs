//! Uses each kind of in-process container on WebAssembly and under Wine, with enough writes for scans and resizes.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use hazptr_core::{BarrierMode, Domain};
use hazptr_harris_list::{ListMap, ListSet};
use hazptr_hash_map::{HashMap, HashSet, InlineMap, SplitOrderedMap};
use hazptr_lock_map::LockMap;
use hazptr_ms_queue::{BoundedQueue, MsQueue, Queue};
use hazptr_skip_list::{SkipMap, SkipSet};
use hazptr_tree_map::TreeMap;
use hazptr_treiber_stack::Stack;
use hazptr_wrrm_map::{WrrmCell, WrrmMap};

const THREADS: usize = if cfg!(target_family = "wasm") { 1 } else { 4 };
/// What each thread writes to each container: several times the count that starts a scan.
const WRITES: usize = 10_000;
/// Keys for each thread, in the containers whose writes take linear time.
const FEW: usize = 10;

static LIVE: AtomicUsize = AtomicUsize::new(0);

/// A number on the heap, counted in `LIVE`.
#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Value(Box<usize>);

impl Value {
    fn new(number: usize) -> Self {
        LIVE.fetch_add(1, Relaxed);
        Self(Box::new(number))
    }
}

impl Clone for Value {
    fn clone(&self) -> Self {
        Self::new(*self.0)
    }
}

impl Drop for Value {
    fn drop(&mut self) {
        LIVE.fetch_sub(1, Relaxed);
    }
}

/// Calls `work` with each thread's number, at once where there are threads.
fn on_each_thread(work: impl Fn(usize) + Sync) {
    if THREADS == 1 {
        return work(0);
    }
    std::thread::scope(|scope| {
        let work = &work;
        let threads: Vec<_> = (0..THREADS).map(|n| scope.spawn(move || work(n))).collect();
        // Unlike the end of the scope, a join waits for the destructors of thread-locals.
        for thread in threads {
            thread.join().unwrap();
        }
    });
}

/// `$order` turns the numbers, as they were pushed, into the order of their pops.
macro_rules! sequence {
    ($type:ident, $order:expr) => {{
        let sequence = $type::new();
        (0..WRITES).for_each(|n| sequence.push(Value::new(n)));
        let popped = std::iter::from_fn(|| sequence.pop()).map(|value| *value.0);
        assert!(popped.eq($order(0..WRITES)));

        let sum = AtomicUsize::new(0);
        on_each_thread(|_| {
            for n in 0..WRITES {
                sequence.push(Value::new(n));
                sum.fetch_add(*sequence.pop().unwrap().0, Relaxed);
            }
        });
        assert_eq!(sum.into_inner(), THREADS * WRITES * (WRITES - 1) / 2);
        assert!(sequence.is_empty());
        sequence.push(Value::new(0));
        passed(stringify!($type));
    }};
}

/// Each thread fills `$keys` keys, overwrites them and removes them, while a guard holds one value.
macro_rules! map {
    ($type:ident, $keys:expr) => {{
        let map = $type::new();
        map.insert(usize::MAX, Value::new(7));
        let held = map.get(&usize::MAX).unwrap();
        map.insert(usize::MAX, Value::new(8));
        on_each_thread(|thread| {
            let key = |n| n % $keys * THREADS + thread;
            for n in 0..WRITES {
                let old = map.insert(key(n), Value::new(n));
                assert_eq!(old.map(|old| *old.0), n.checked_sub($keys));
            }
            for n in WRITES - $keys..WRITES {
                assert_eq!(*map.get(&key(n)).unwrap().0, n);
                assert_eq!(*map.remove(&key(n)).unwrap().0, n);
            }
        });
        assert_eq!(map.len(), 1);
        Domain::global().reclaim();
        assert_eq!(*held.0, 7);
        assert!(LIVE.load(Relaxed) >= 2, "a guarded value was dropped");
        passed(stringify!($type));
    }};
}

/// Each thread slides a window of `$len` values through the set.
macro_rules! set {
    ($type:ident, $len:expr) => {{
        let set = $type::new();
        on_each_thread(|thread| {
            let value = |n| Value::new(n * THREADS + thread);
            for n in 0..WRITES {
                assert!(set.insert(value(n)));
                assert!(n < $len || set.remove(&value(n - $len)));
            }
        });
        let mut left: Vec<_> = set.iter().map(|value| *value.0).collect();
        left.sort_unstable();
        let last = (WRITES - $len) * THREADS..WRITES * THREADS;
        assert!(left.into_iter().eq(last));
        passed(stringify!($type));
    }};
}

fn cell() {
    let cell = WrrmCell::new(Value::new(0));
    let first = cell.load();
    on_each_thread(|_| {
        for _ in 0..WRITES {
            cell.update(|old| Value::new(*old.0 + 1));
        }
    });
    assert_eq!((*first.0, *cell.load().0), (0, THREADS * WRITES));
    passed("WrrmCell");
}

fn resize() {
    let map: HashMap<_, _> = HashMap::new();
    (0..WRITES).for_each(|n| drop(map.insert(n, Value::new(n))));
    let grown = map.capacity();
    map.retain(|&key, _| key < FEW);
    map.shrink_to_fit();
    assert!(grown >= WRITES && map.capacity() < grown);
    assert!((0..FEW).all(|n| *map.get(&n).unwrap().0 == n));
    passed("resizing");
}

fn passed(name: &str) {
    print(&format!("{name}: ok"));
}

#[cfg(not(target_family = "wasm"))]
fn print(line: &str) {
    println!("{line}");
}

#[cfg(target_family = "wasm")]
fn print(line: &str) {
    #[link(wasm_import_module = "host")]
    unsafe extern "C" {
        fn print(start: *const u8, len: usize);
    }
    // SAFETY: `run.mjs` only reads these bytes, during the call.
    unsafe { print(line.as_ptr(), line.len()) }
}

fn lock_map() {
    let map = LockMap::<usize, Vec<Value>>::new();
    on_each_thread(|_| {
        (0..WRITES).for_each(|n| map.entry(n % FEW).or_default().push(Value::new(n)))
    });
    assert_eq!(
        map.iter().map(|values| values.len()).sum::<usize>(),
        THREADS * WRITES
    );
    passed("LockMap");
}

fn inline_map() {
    let map = InlineMap::new();
    on_each_thread(|_| (0..WRITES).for_each(|n| _ = map.update_or_insert(n, |count| count + 1, 1)));
    assert!((0..WRITES).all(|n| map.remove(&n) == Some(THREADS)));
    passed("InlineMap");
}

fn bounded_queue() {
    let queue = BoundedQueue::new(WRITES / 2);
    on_each_thread(|_| (0..WRITES).for_each(|n| drop(queue.push(Value::new(n)))));
    assert_eq!(queue.into_iter().count(), WRITES / 2);
    passed("BoundedQueue");
}

fn main() {
    // WebAssembly has no standard error.
    std::panic::set_hook(Box::new(|panic| print(&panic.to_string())));
    let domain = Domain::global();

    sequence!(Stack, Iterator::rev);
    // Nothing has called `reclaim` or dropped a map yet, so retirements alone started these scans.
    assert!(domain.stats().scans > 0 && domain.stats().reclaimed > 0);
    sequence!(Queue, std::convert::identity);
    sequence!(MsQueue, std::convert::identity);
    map!(HashMap, WRITES / 4);
    map!(SplitOrderedMap, WRITES / 4);
    map!(SkipMap, WRITES / 4);
    map!(TreeMap, WRITES / 4);
    map!(ListMap, FEW);
    map!(WrrmMap, FEW);
    set!(HashSet, WRITES / 4);
    set!(SkipSet, WRITES / 4);
    set!(ListSet, FEW);
    lock_map();
    inline_map();
    bounded_queue();
    cell();
    resize();

    domain.reclaim();
    let stats = domain.stats();
    print(&format!("{stats:?}"));
    assert_eq!(LIVE.load(Relaxed), 0, "values that were never dropped");
    assert_eq!((stats.pending, stats.slots_in_use), (0, 0));
    assert_eq!(stats.retired, stats.reclaimed);
    assert!(stats.peak_pending <= stats.bound);
    // WebAssembly has no heavy barrier, and Wine's may do nothing. Real Windows would differ.
    assert_eq!(stats.barrier_mode, BarrierMode::Fences);
}
