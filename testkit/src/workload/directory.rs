//! A map with counters that all threads raise, and keys that come and go and make it resize.

use std::hash::RandomState;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use rand::RngExt;
use rand::rngs::SmallRng;

use super::{Workload, finish};
use crate::adapters::{Map, MapKind};
use crate::{Ledger, Tracked};

/// The keys below this are counters, which are only ever overwritten. The others are
/// `burst << 16 | number`, and belong to one burst.
const COUNTERS: u64 = 8;

struct Directory<C: MapKind> {
    map: C::Of<Tracked, Tracked, RandomState>,
    bursts: AtomicU64,
    raises: AtomicU64,
    ledger: Ledger,
}

pub(super) fn directory<C: MapKind>(ledger: &Ledger) -> impl Workload + use<C> {
    let counters = (0..COUNTERS).map(|key| (ledger.track(key), ledger.track(0)));
    Directory::<C> {
        map: counters.collect(),
        bursts: AtomicU64::new(1),
        raises: AtomicU64::new(0),
        ledger: ledger.clone(),
    }
}

impl<C: MapKind> Directory<C> {
    fn raise(&self, rng: &mut SmallRng) {
        let key = self.ledger.track(rng.random_range(0..COUNTERS));
        let before = self.map.get(&key).expect("a counter is never absent");
        let after = self.map.update(&key, |count| count.plus(1));
        assert!(after.is_some_and(|after| *after > *before), "{}", C::NAME);
        self.raises.fetch_add(1, Relaxed);
    }

    /// The counters and this burst's keys are present throughout, so each shows exactly once.
    fn iterate(&self, own: std::ops::Range<u64>) {
        let keys = self.map.keys().map(|key| key.get());
        let mut seen: Vec<_> = keys
            .filter(|key| *key < COUNTERS || own.contains(key))
            .collect();
        if !C::ORDERED {
            seen.sort_unstable();
        }
        let expected: Vec<_> = (0..COUNTERS).chain(own).collect();
        assert_eq!(seen, expected, "the iterator of {}", C::NAME);
    }
}

impl<C: MapKind> Workload for Directory<C> {
    fn burst(&self, rng: &mut SmallRng) {
        let track = |number| self.ledger.track(number);
        let first = self.bursts.fetch_add(1, Relaxed) << 16;
        // A list is searched from its head.
        let most = if C::ORDERED { 24 } else { 200 };
        let own = first..first + rng.random_range(1..most);

        let mut guards = Vec::new();
        for key in own.clone() {
            assert!(self.map.insert(track(key), track(key)).is_none());
            if rng.random_ratio(1, 8) {
                guards.extend(self.map.insert(track(key), track(key)));
            }
            self.raise(rng);
        }
        self.iterate(own.clone());
        for key in own {
            let removed = self.map.remove(&track(key)).map(|entry| entry.get());
            assert_eq!(removed, Some(key), "removed from {}", C::NAME);
            assert!(!self.map.contains_key(&track(key)), "{}", C::NAME);
        }

        // The guards have outlived their entries' removal, and some end on another thread.
        let check = move || guards.into_iter().all(|entry| entry.key() == entry.value());
        assert!(match rng.random_ratio(1, 4) {
            true => thread::scope(|scope| finish(scope.spawn(check))),
            false => check(),
        });
    }

    fn audit(&self) -> usize {
        let total: u64 = self.map.values().map(|count| count.get()).sum();
        assert_eq!(total, self.raises.load(Relaxed), "updates of {}", C::NAME);
        assert_eq!(self.map.len(), COUNTERS as usize, "length of {}", C::NAME);
        2 * COUNTERS as usize
    }
}
