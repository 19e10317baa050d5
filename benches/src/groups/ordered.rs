//! What only ordered maps do: scans, and inserts in some order.

use super::keys::{Integers, scramble, uniform};
use super::maps::{LockedTree, Map, Ordered, SccTree, Skip, Tree};
use crate::plan::{Figures, Job, Row};
use crate::timing::{self, Lineup};

const KEYS: u64 = 100_000;
const SCANNED: u64 = 100;

pub(super) fn enlist_scans(lineup: &mut Lineup<'_>) {
    add_scan(lineup, |map: &Tree<Integers>, keys| {
        map.range(keys).map(|(_, value)| value).sum()
    });
    add_scan(lineup, |map: &Ordered<Integers>, keys| {
        map.range(keys).map(|entry| *entry).sum()
    });
    add_scan(lineup, |map: &Skip<Integers>, keys| {
        map.range(keys).map(|entry| *entry.value()).sum()
    });
    add_scan(lineup, |map: &SccTree<Integers>, keys| {
        map.range(keys, &scc::Guard::new())
            .map(|(_, value)| value)
            .sum()
    });
}

pub(super) fn enlist_scans_back(lineup: &mut Lineup<'_>) {
    add_scan(lineup, |map: &Tree<Integers>, keys| {
        map.range(keys).rev().map(|(_, value)| value).sum()
    });
    add_scan(lineup, |map: &Ordered<Integers>, keys| {
        map.range(keys).rev().map(|entry| *entry).sum()
    });
    add_scan(lineup, |map: &Skip<Integers>, keys| {
        map.range(keys).rev().map(|entry| *entry.value()).sum()
    });
    add_scan(lineup, |map: &SccTree<Integers>, keys| {
        map.range(keys, &scc::Guard::new())
            .rev()
            .map(|(_, value)| value)
            .sum()
    });
}

pub(super) fn enlist_timers(lineup: &mut Lineup<'_>) {
    add_timers(lineup, |map: &Tree<Integers>| {
        map.pop_first().map(|timer| *timer.key())
    });
    add_timers(lineup, |map: &Ordered<Integers>| {
        map.pop_first().map(|timer| *timer.key())
    });
    add_timers(lineup, |map: &LockedTree<Integers>| {
        map.0.write().pop_first().map(|(deadline, _)| deadline)
    });
}

/// Each operation fires the first timer, and sets another for a random time after it.
fn add_timers<M: Map<Integers>>(
    lineup: &mut Lineup<'_>,
    pop: impl Fn(&M) -> Option<u64> + Send + Sync + 'static,
) {
    const TIMERS: u64 = 10_000;
    const HORIZON: u64 = 1 << 32;

    let map = M::new();
    (0..TIMERS).for_each(|index| _ = map.insert(&map.pin(), index * (HORIZON / TIMERS), 0));
    lineup.add_shared(M::NAME, map, move |map, worker| {
        worker.run(|random| {
            let mut deadline =
                pop(map).expect("each timer is set again") + uniform(random, HORIZON);
            while !map.insert(&map.pin(), deadline, 0) {
                deadline += 1;
            }
            deadline
        });
    });
}

fn add_scan<M: Map<Integers>>(
    lineup: &mut Lineup<'_>,
    sum: impl Fn(&M, std::ops::Range<u64>) -> u64 + Send + Sync + 'static,
) {
    let map = M::new();
    // The step is prime, so this inserts each key once, and neighbours far apart in time.
    (0..KEYS).for_each(|index| _ = map.insert(&map.pin(), index * 7_919 % KEYS, 1));
    lineup.add_shared(M::NAME, map, move |map, worker| {
        let wrong = worker.run(|random| {
            let first = uniform(random, KEYS - SCANNED);
            sum(map, first..first + SCANNED) ^ SCANNED
        });
        assert_eq!(wrong, 0, "{} missed a key", M::NAME);
    });
}

fn add_fill<M: Map<Integers>>(lineup: &mut Lineup<'_>, keys: u64, key_of: fn(u64) -> u64) {
    lineup.add_shared(M::NAME, (), move |(), worker| {
        let map = M::new();
        worker.run_once(keys, || {
            for index in 0..keys {
                map.insert(&map.pin(), key_of(index), index);
            }
        });
        assert_eq!(map.len() as u64, keys);
    });
}

pub(super) fn fills() -> Vec<Job> {
    type Order = (&'static str, fn(u64) -> u64);

    let orders: [Order; 3] = [
        ("sorted", |index| index),
        ("reversed", |index| !index),
        ("random", scramble),
    ];
    let job = |(size, keys): (&str, u64), (name, key_of): Order| {
        let mut row = Row::new(format!("skip/fill/{name}/{size}")).figures(Figures::Cost);
        row.most_rounds = 1 + (200_000 / keys) as usize;
        timing::job([row], move |lineup| {
            add_fill::<Tree<Integers>>(lineup, keys, key_of);
            add_fill::<Ordered<Integers>>(lineup, keys, key_of);
            add_fill::<SccTree<Integers>>(lineup, keys, key_of);
        })
    };
    let sizes = [("10k", 10_000), ("100k", 100_000), ("1m", 1_000_000)];
    orders
        .into_iter()
        .flat_map(|order| sizes.map(|size| job(size, order)))
        .collect()
}
