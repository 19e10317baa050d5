//! Reads of a thread pool that works in bursts, alone and beside a slow writer.

use std::sync::Arc;

use arc_swap::ArcSwap;
use dashmap::DashMap;
use hazptr_hash_map::HashMap;
use hazptr_lock_map::LockMap;
use hazptr_skip_list::SkipMap;
use hazptr_tree_map::TreeMap;
use hazptr_wrrm_map::WrrmCell;

use super::keys::{Hasher, scramble, uniform};
use crate::bursts::{GETS_IN_BURST, LOADS_IN_BURST, POOL_THREADS, beside, pool, slowly};
use crate::plan::{Group, Job, Row};
use crate::record::{Metric, emit};
use crate::target::Target;

const KEYS: u64 = 1_000;
const ROUNDS: usize = 3;

type Value = Arc<u64>;

pub(crate) fn group() -> Group {
    macro_rules! like_std {
        ($row:expr, $name:literal, $map:ty) => {
            map_job::<$map>(
                $row,
                $name,
                |map, key| map.get(&key).map(|value| **value),
                |map, key, value| drop(map.insert(key, value)),
            )
        };
    }

    let cell = row("pool/cell", &["WrrmCell"]);
    let hashed = row("pool/hashed", &["HashMap", "LockMap"]);
    let ordered = row("pool/ordered", &["TreeMap", "SkipMap"]);
    let jobs = vec![
        Job::trial(cell.clone(), "WrrmCell", |row| {
            let cell = WrrmCell::new(0);
            trial(
                row,
                "WrrmCell",
                LOADS_IN_BURST,
                |_| *cell.load(),
                |number| cell.store(number),
            );
        }),
        Job::trial(cell, "arc-swap", |row| {
            let cell = ArcSwap::from_pointee(0);
            let store = |number| cell.store(Arc::new(number));
            trial(row, "arc-swap", LOADS_IN_BURST, |_| **cell.load(), store);
        }),
        like_std!(&hashed, "HashMap", HashMap<u64, Value, Hasher>),
        like_std!(&hashed, "LockMap", LockMap<u64, Value, Hasher>),
        like_std!(&hashed, "dashmap", DashMap<u64, Value, Hasher>),
        map_job::<papaya::HashMap<u64, Value, Hasher>>(
            &hashed,
            "papaya",
            |map, key| map.pin().get(&key).map(|value| **value),
            |map, key, value| _ = map.pin().insert(key, value),
        ),
        like_std!(&ordered, "TreeMap", TreeMap<u64, Value>),
        like_std!(&ordered, "SkipMap", SkipMap<u64, Value>),
        map_job::<crossbeam_skiplist::SkipMap<u64, Value>>(
            &ordered,
            "crossbeam SkipMap",
            |map, key| map.get(&key).map(|entry| **entry.value()),
            |map, key, value| drop(map.insert(key, value)),
        ),
    ];
    Group {
        name: "pool",
        title: "A thread pool beside a slow writer",
        about: "Each of 16 threads makes 20,000 loads of a cell, or 500 lookups among 1,000 keys with `Arc` \
                values, and then sleeps for a millisecond. Only the reads are timed. Another thread \
                overwrites a value 2,500 times a second.",
        jobs,
    }
}

fn row(name: &str, ours: &[&'static str]) -> Row {
    let target = |subject| Target::at_most(subject, Metric::Cost, 1.5).times_own(Metric::CostAlone);
    ours.iter()
        .copied()
        .map(target)
        .fold(Row::new(name), Row::target)
}

fn map_job<M: Default + Sync>(
    row: &Row,
    subject: &'static str,
    get: impl Fn(&M, u64) -> Option<u64> + Sync + 'static,
    insert: impl Fn(&M, u64, Value) + Sync + 'static,
) -> Job {
    Job::trial(row.clone(), subject, move |row| {
        let map = M::default();
        for key in 0..KEYS {
            insert(&map, key, Arc::new(key));
        }
        let key = |number| uniform(scramble(number), KEYS);
        let read = |number| get(&map, key(number));
        let write = |number| insert(&map, key(number), Arc::new(number));
        trial(row, subject, GETS_IN_BURST, read, write);
    })
}

fn trial<R>(
    row: &str,
    subject: &str,
    burst: u64,
    read: impl Fn(u64) -> R + Sync,
    write: impl Fn(u64) + Sync,
) {
    let cost = || pool(POOL_THREADS, burst, &read);
    let rounds = [(); ROUNDS].map(|()| (cost(), beside(slowly(&write), cost)));
    emit(row, subject, Metric::Cost, rounds.map(|(_, beside)| beside));
    emit(
        row,
        subject,
        Metric::CostAlone,
        rounds.map(|(alone, _)| alone),
    );
}
