//! Single operations on one thread, each container beside its nearest peer.

use std::hint::black_box;
use std::time::Duration;

use arc_swap::ArcSwap;
use criterion::Criterion;
use crossbeam_queue::SegQueue;
use crossbeam_skiplist::SkipMap;
use foldhash::fast::RandomState;
use hazptr_harris_list::ListMap;
use hazptr_hash_map::{HashMap, SplitOrderedMap};
use hazptr_ms_queue::{MsQueue, Queue};
use hazptr_treiber_stack::Stack;
use hazptr_wrrm_map::{WrrmCell, WrrmMap};

fn main() {
    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1))
        .nresamples(10_000)
        .configure_from_args();
    stacks(&mut criterion);
    queues(&mut criterion);
    ordered_maps(&mut criterion);
    hash_maps(&mut criterion);
    cells(&mut criterion);
    criterion.final_summary();
}

/// Times `operation` on the numbers below `count`, a power of two, in turn. It has to return the
/// number that it is given.
fn bench(c: &mut Criterion, name: &str, count: u64, operation: impl Fn(u64) -> Option<u64>) {
    c.bench_function(name, |bencher| {
        let mut number = 0;
        bencher.iter(|| {
            number = (number + 1) & (count - 1);
            assert!(operation(black_box(number)) == Some(number));
        });
    });
}

/// Each key below `count`, with itself as its value.
fn filled<M: FromIterator<(u64, u64)>>(count: u64) -> M {
    (0..count).map(|key| (key, key)).collect()
}

fn stacks(c: &mut Criterion) {
    let (ours, scc) = (Stack::new(), scc::Stack::new());
    bench(c, "stack/push-pop/Stack", 1024, |item| {
        ours.push(item);
        ours.pop()
    });
    bench(c, "stack/push-pop/scc", 1024, |item| {
        scc.push(item);
        scc.pop().map(|entry| **entry)
    });
}

fn queues(c: &mut Criterion) {
    let (tuned, crossbeam) = (Queue::new(), SegQueue::new());
    bench(c, "queue/push-pop/Queue", 1024, |item| {
        tuned.push(item);
        tuned.pop()
    });
    bench(c, "queue/push-pop/SegQueue", 1024, |item| {
        crossbeam.push(item);
        crossbeam.pop()
    });

    let (textbook, scc) = (MsQueue::new(), scc::Queue::new());
    bench(c, "queue/push-pop/MsQueue", 1024, |item| {
        textbook.push(item);
        textbook.pop()
    });
    bench(c, "queue/push-pop/scc", 1024, |item| {
        scc.push(item);
        scc.pop().map(|entry| **entry)
    });
}

fn ordered_maps(c: &mut Criterion) {
    const KEYS: u64 = 32;
    let list: ListMap<_, _> = filled(KEYS);
    let skip: SkipMap<_, _> = filled(KEYS);
    bench(c, "list/get/ListMap", KEYS, |k| list.get(&k).map(|v| *v));
    bench(c, "list/get/SkipMap", KEYS, |k| {
        skip.get(&k).map(|e| *e.value())
    });
    bench(c, "list/overwrite/ListMap", KEYS, |k| {
        list.insert(k, k).map(|v| *v)
    });
    bench(c, "list/overwrite/SkipMap", KEYS, |k| {
        Some(*skip.insert(k, k).value())
    });
}

fn hash_maps(c: &mut Criterion) {
    const KEYS: u64 = 1024;
    let tuned: HashMap<_, _, RandomState> = filled(KEYS);
    let split: SplitOrderedMap<_, _, RandomState> = filled(KEYS);
    let papaya: papaya::HashMap<_, _, RandomState> = filled(KEYS);
    bench(c, "map/get/HashMap", KEYS, |k| tuned.get(&k).map(|v| *v));
    bench(c, "map/get/SplitOrderedMap", KEYS, |k| {
        split.get(&k).map(|v| *v)
    });
    bench(c, "map/get/papaya", KEYS, |k| papaya.pin().get(&k).copied());
    bench(c, "map/overwrite/HashMap", KEYS, |k| {
        tuned.insert(k, k).map(|v| *v)
    });
    bench(c, "map/overwrite/SplitOrderedMap", KEYS, |k| {
        split.insert(k, k).map(|v| *v)
    });
    bench(c, "map/overwrite/papaya", KEYS, |k| {
        papaya.pin().insert(k, k).copied()
    });
}

fn cells(c: &mut Criterion) {
    const KEYS: u64 = 1024;
    let (ours, peer) = (WrrmCell::new(0), ArcSwap::from_pointee(0));
    bench(c, "cell/load/WrrmCell", 1, |_| Some(*ours.load()));
    bench(c, "cell/load/arc-swap", 1, |_| Some(**peer.load()));
    bench(c, "cell/swap/WrrmCell", 1, |value| Some(*ours.swap(value)));
    bench(c, "cell/swap/arc-swap", 1, |value| {
        Some(*peer.swap(value.into()))
    });

    let table: std::collections::HashMap<_, _, RandomState> = filled(KEYS);
    let (ours, peer) = (WrrmMap::from(table.clone()), ArcSwap::from_pointee(table));
    bench(c, "wrrm-map/get/WrrmMap", KEYS, |k| {
        ours.get(&k).map(|v| *v)
    });
    bench(c, "wrrm-map/get/arc-swap", KEYS, |k| {
        peer.load().get(&k).copied()
    });
}
