//! Whether one thread can go on while another is parked at a random instruction.

use std::time::Duration;

use arc_swap::ArcSwap;
use concurrent_queue::ConcurrentQueue;
use crossbeam_queue::{ArrayQueue, SegQueue};
use hazptr_ms_queue::{BoundedQueue, MsQueue, Queue};
use hazptr_testkit::Seed;
use hazptr_testkit::freeze::Freeze;
use hazptr_treiber_stack::Stack;
use hazptr_wrrm_map::WrrmCell;
use rand::RngExt;

use super::keys::{Integers, scramble, uniform};
use super::maps::{
    Dash, Inline, List, Map, Ordered, Papaya, SccIndex, SccMap, Skip, SplitOrdered, Tuned,
};
use super::queues::Pile;
use crate::heap::Heap;
use crate::plan::{Group, Job, Row};
use crate::record::{Metric, emit};
use crate::target::Target;

const FREEZE: Freeze = Freeze {
    trials: 200,
    // Enough to reach every key and shard, and to start a few scans.
    operations: 10_000,
    // So that a thread that has only lost its core, in a virtual machine too, is not called stuck.
    patience: Duration::from_millis(100),
};

pub(crate) fn group() -> Group {
    let row = |name, ours: &[&'static str]| {
        let never_stuck = |&subject| Target::at_most(subject, Metric::Stuck, 0.0);
        ours.iter()
            .map(never_stuck)
            .fold(Row::new(name), Row::target)
    };
    let maps = &row("park/map", &["HashMap", "InlineMap", "SplitOrderedMap"]);
    let lists = &row("park/list", &["ListMap", "SkipMap"]);
    let queues = &row("park/queue", &["Queue", "BoundedQueue", "MsQueue"]);
    let stacks = &row("park/stack", &["Stack"]);
    let cells = &row("park/cell", &["WrrmCell"]);
    Group {
        name: "park",
        title: "A parked thread",
        about: "Two threads work under a lock-free allocator, and a signal parks one at a random \
                instruction, 200 times. The other is stuck if it stops for 100 ms before it has done \
                10,000 more operations. Maps and cells have 50% writes, on 1,000 keys (32 in `list`).",
        jobs: vec![
            map::<Tuned<Integers>>(maps, 1_000),
            map::<Inline>(maps, 1_000),
            map::<SplitOrdered<Integers>>(maps, 1_000),
            map::<Papaya<Integers>>(maps, 1_000),
            map::<Dash<Integers>>(maps, 1_000),
            map::<SccMap<Integers>>(maps, 1_000),
            map::<SccIndex<Integers>>(maps, 1_000),
            map::<List<Integers>>(lists, 32),
            map::<Ordered<Integers>>(lists, 32),
            map::<Skip<Integers>>(lists, 32),
            pile::<Queue<u64>>(queues),
            pile::<BoundedQueue<u64>>(queues),
            pile::<ArrayQueue<u64>>(queues),
            pile::<MsQueue<u64>>(queues),
            pile::<SegQueue<u64>>(queues),
            pile::<ConcurrentQueue<u64>>(queues),
            pile::<scc::Queue<u64>>(queues),
            pile::<Stack<u64>>(stacks),
            pile::<scc::Stack<u64>>(stacks),
            pile::<parking_lot::Mutex<Vec<u64>>>(stacks),
            job(
                cells,
                "WrrmCell",
                || WrrmCell::new(0),
                |cell, random| {
                    cell.store(random << 1);
                    *cell.load() & 1 == 0
                },
            ),
            job(
                cells,
                "arc-swap",
                || ArcSwap::from_pointee(0),
                |cell, random| {
                    cell.store((random << 1).into());
                    **cell.load() & 1 == 0
                },
            ),
        ],
    }
}

fn map<M: Map<Integers>>(row: &Row, present: u64) -> Job {
    job(row, M::NAME, M::new, move |map, random| {
        let (index, pin) = (uniform(random, 2 * present), &map.pin());
        let key = scramble(index);
        match random % 4 {
            0 => _ = map.insert(pin, key, index),
            1 => _ = map.remove(pin, &key),
            _ => return map.get(pin, &key).is_none_or(|value| value == index),
        }
        true
    })
}

fn pile<P: Pile>(row: &Row) -> Job {
    job(row, P::NAME, P::new, |pile, random| {
        pile.put(random);
        pile.take().is_some()
    })
}

/// `operation` takes a random number, and returns whether its result was right.
fn job<T: Sync + 'static>(
    row: &Row,
    subject: &'static str,
    new: fn() -> T,
    operation: impl Fn(&T, u64) -> bool + Sync + 'static,
) -> Job {
    Heap::LockFree.serve(Job::trial(row.clone(), subject, move |row| {
        let shared = new();
        let stuck = FREEZE.run(&Seed::from_env(), |rng| {
            assert!(
                operation(&shared, rng.random()),
                "{subject} gave a wrong result"
            );
        });
        emit(
            row,
            subject,
            Metric::Stuck,
            [stuck as f64 / FREEZE.trials as f64],
        );
    }))
}
