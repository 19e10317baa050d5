//! The pitfalls that can touch `InlineMap`. It holds only plain values, so the other tests' elements
//! do not fit it, and here the hasher misbehaves in their place.

use std::cell::Cell;
use std::hash::{BuildHasher, Hasher};
use std::panic::{self, AssertUnwindSafe};

use hazptr_hash_map::InlineMap;
use hazptr_testkit::Seed;
use hazptr_testkit::hashers::{Fixed, Folding, Shape};
use rand::RngExt;

use crate::support::{HEAP, alone, reclaim};

/// A fair hasher that starts each hash with what its function returns.
struct Meddling<F>(F);

impl<F: Fn() -> u64> BuildHasher for Meddling<F> {
    type Hasher = Folding;

    fn build_hasher(&self) -> Folding {
        let mut hasher = Fixed::default().build_hasher();
        hasher.write_u64(self.0());
        hasher
    }
}

fn keys<S: BuildHasher>(map: &InlineMap<u64, u64, S>) -> Vec<u64> {
    let whole = |(key, value): (u64, u64)| (value == !key).then_some(key).expect("a torn entry");
    let mut keys = Vec::from_iter(map.iter().map(whole));
    keys.sort_unstable();
    keys
}

fn filled<S: BuildHasher>(len: u64, hasher: S) -> InlineMap<u64, u64, S> {
    let mut map = InlineMap::with_hasher(hasher);
    map.extend((0..len).map(|key| (key, !key)));
    map
}

/// The heap that `work` leaves in use, and its result.
fn bytes_of<T>(work: impl FnOnce() -> T) -> (usize, T) {
    reclaim();
    let (before, result) = (HEAP.live(), work());
    reclaim();
    (HEAP.live().saturating_sub(before), result)
}

#[test]
fn bad_hashes_cost_time_but_not_memory() {
    alone(|| {
        let bytes = Shape::ALL.map(|shape| {
            let (bytes, map) = bytes_of(|| filled(600, shape));
            assert!(
                (0..600)
                    .step_by(2)
                    .all(|key| map.remove(&key) == Some(!key))
            );
            assert!(keys(&map).into_iter().eq((1..600).step_by(2)), "{shape:?}");
            bytes
        });
        assert!(bytes.iter().all(|&each| each <= 2 * bytes[0]), "{bytes:?}");
    });
}

#[test]
fn a_hash_that_panics_at_any_call_loses_no_other_key() {
    alone(|| {
        let fuse = Cell::new(0_u32);
        for calls in 1..300 {
            fuse.set(calls);
            let map = InlineMap::with_hasher(Meddling(|| {
                if fuse.replace(fuse.get().wrapping_sub(1)) == 1 {
                    panic::resume_unwind(Box::new(()));
                }
                0
            }));
            let insert = |key: &u64| {
                panic::catch_unwind(AssertUnwindSafe(|| map.insert(*key, !key))).is_ok()
            };
            let inserted = Vec::from_iter((0..300).filter(insert));
            assert_eq!((inserted.len(), map.len()), (299, 299));
            assert_eq!(keys(&map), inserted);
        }
    });
}

#[test]
fn a_hash_that_lies_gets_wrong_answers_and_nothing_worse() {
    alone(|| {
        let (seed, calls) = (Seed::from_env(), Cell::new(0_u64));
        let mut rng = seed.rng(0);
        let (leaked, ()) = bytes_of(|| {
            let map = filled(0, Meddling(|| calls.replace(calls.get() + 1) % 3));
            for _ in 0..5_000 {
                let key = rng.random_range(0..200);
                let old = match rng.random_range(0..100) {
                    0..55 => map.insert(key, !key),
                    55..80 => map.remove(&key),
                    80..98 => map.get(&key),
                    _ => {
                        map.shrink_to_fit();
                        assert!(keys(&map).iter().all(|&key| key < 200));
                        None
                    }
                };
                assert!(old.is_none_or(|old| old == !key));
            }
        });
        assert!(leaked < 16 << 10, "{leaked} bytes");
    });
}

#[test]
fn removal_in_iteration_order_crowds_no_bucket() {
    alone(|| {
        const LEN: u64 = 2_000;
        let (fresh, _map) = bytes_of(|| filled(LEN, Fixed::default()));
        // Entries that crowd together spill out of the table, onto the heap.
        let (evicted, _map) = bytes_of(|| {
            let map = filled(LEN, Fixed::default());
            for first in (LEN..10 * LEN).step_by(200) {
                let oldest = Vec::from_iter(map.iter().take(200));
                assert!(oldest.iter().all(|(key, _)| map.remove(key).is_some()));
                (first..first + 200).for_each(|key| _ = map.insert(key, !key));
            }
            map
        });
        assert!(evicted <= fresh + fresh / 8, "{evicted} bytes, not {fresh}");
    });
}

#[test]
fn bulk_calls_work_at_every_size() {
    alone(|| {
        for len in 0..=300 {
            let map = filled(len, Fixed::default());
            assert!(keys(&map.clone()).into_iter().eq(0..len));
            map.retain(|key, _| key % 2 == 0);
            assert!(keys(&map).into_iter().eq((0..len).step_by(2)));
            map.clear();
            assert_eq!((map.len(), keys(&map)), (0, vec![]));
        }
    });
}
