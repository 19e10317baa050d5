//! The heap that a container takes when new, full and emptied.

use std::hint::black_box;

use concurrent_queue::ConcurrentQueue;
use crossbeam_queue::SegQueue;
use hazptr_ms_queue::{MsQueue, Queue};
use hazptr_treiber_stack::Stack;

use super::keys::{Integers, scramble};
use super::maps::{Dash, List, Map, Papaya, SccIndex, SccMap, Skip, SplitOrdered, Tuned};
use super::queues::Pile;
use crate::heap::{COUNTING, Heap};
use crate::plan::{Group, Job, Row};
use crate::record::{Metric, emit};
use crate::target::Target;

const ENTRIES: u64 = 1_000_000;

pub(crate) fn group() -> Group {
    let free = |subject| Target::at_most(subject, Metric::Empty, 0.0);
    let maps = &Row::new("footprint/map")
        .target(free("HashMap"))
        .target(Target::at_most("HashMap", Metric::PerEntry, 1.1).times_best_of(&["papaya"]))
        .target(Target::at_most("HashMap", Metric::Kept, 0.01).times_own(Metric::Full));
    let others = &Row::new("footprint/others")
        .target(free("Stack"))
        .target(free("Queue"))
        .target(free("ListMap"));
    let jobs = [
        life_of::<Tuned<Integers>>(maps),
        life_of::<SplitOrdered<Integers>>(maps),
        life_of::<Papaya<Integers>>(maps),
        life_of::<Dash<Integers>>(maps),
        life_of::<SccMap<Integers>>(maps),
        life_of::<SccIndex<Integers>>(maps),
        new_pile::<Stack<u64>>(others),
        new_pile::<Queue<u64>>(others),
        new_pile::<MsQueue<u64>>(others),
        new_pile::<SegQueue<u64>>(others),
        new_pile::<ConcurrentQueue<u64>>(others),
        new_map::<List<Integers>>(others),
        new_map::<Skip<Integers>>(others),
    ];
    Group {
        name: "footprint",
        title: "Heap",
        about: "The bytes asked of the allocator, without its own overhead. A map is filled with \
                1,000,000 `(u64, u64)` entries and emptied key by key. Nobody is asked to reclaim \
                or shrink. \"When emptied\" counts pools and shared garbage too, and \"kept until \
                drop\" is the part that the map's drop then frees.",
        jobs: jobs.map(|job| Heap::Counting.serve(job)).into(),
    }
}

fn weigh_new<T>(row: &str, subject: &str, new: fn() -> T) {
    // The first one may set up state that all share, and a pool may serve the next few.
    const COPIES: usize = 1_000;
    let mut all = Vec::with_capacity(1 + COPIES);
    all.push(new());
    let bytes = COUNTING.peak_in(|| all.extend((0..COPIES).map(|_| black_box(new()))));
    emit(row, subject, Metric::Empty, [bytes as f64 / COPIES as f64]);
}

fn new_pile<P: Pile>(row: &Row) -> Job {
    Job::trial(row.clone(), P::NAME, |row| weigh_new(row, P::NAME, P::new))
}

fn new_map<M: Map<Integers>>(row: &Row) -> Job {
    Job::trial(row.clone(), M::NAME, |row| weigh_new(row, M::NAME, M::new))
}

fn life_of<M: Map<Integers>>(row: &Row) -> Job {
    Job::trial(row.clone(), M::NAME, |row| {
        weigh_new(row, M::NAME, M::new);
        let base = COUNTING.live();
        let in_use = || COUNTING.live().saturating_sub(base) as f64;

        let map = M::new();
        let all_new = (0..ENTRIES).all(|index| map.insert(&map.pin(), scramble(index), index));
        let full = in_use();
        let all_found = (0..ENTRIES).all(|index| map.remove(&map.pin(), &scramble(index)));
        let emptied = in_use();
        drop(map);
        let kept = (emptied - in_use()).max(0.0);
        assert!(all_new && all_found, "{} mixed up its keys", M::NAME);

        emit(row, M::NAME, Metric::PerEntry, [full / ENTRIES as f64]);
        emit(row, M::NAME, Metric::Full, [full]);
        emit(row, M::NAME, Metric::Emptied, [emptied]);
        emit(row, M::NAME, Metric::Kept, [kept]);
    })
}
