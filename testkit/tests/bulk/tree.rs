//! A tree's bulk calls may meet new keys. They still end, and miss no key that stays.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::thread;

use hazptr_tree_map::TreeMap;

const KEYS: u64 = if cfg!(miri) { 10 } else { 500 };
/// A key that lies beyond all refills, so that a call cannot end by stopping at the greatest key.
const FAR: u64 = u64::MAX;
/// A walk takes in new keys for 256 entries, and then for the map's length. It then notes the rest.
/// If each visit adds one key, that is well within this many visits.
const MOST: u64 = 8 * (KEYS + 256);

fn old_keys() -> impl Iterator<Item = u64> {
    (0..KEYS).chain([FAR])
}

type Refills = TreeMap<u64, Arc<Refill>>;

/// Inserts one more of its kind when its last clone is dropped.
struct Refill(Weak<Refills>, u64);

impl Drop for Refill {
    fn drop(&mut self) {
        // The limit makes a call that chases fail, not hang.
        if let Some(map) = self.0.upgrade().filter(|_| self.1 < 20 * KEYS) {
            let key = self.1 + KEYS;
            map.insert(key, Arc::new(Self(self.0.clone(), key)));
        }
    }
}

#[test]
fn refills_by_destructors_do_not_keep_a_call_going() {
    let calls: [fn(&Refills); 2] = [|map| map.clear(), |map| map.retain(|_, _| false)];
    for call in calls {
        let map = Arc::new(TreeMap::new());
        for key in old_keys() {
            map.insert(key, Arc::new(Refill(Arc::downgrade(&map), key)));
        }
        call(&map);
        map.reclaim();
        assert!(map.keys().all(|key| (KEYS..MOST).contains(&key)));
        assert!(!map.is_empty());
    }
}

#[test]
fn retain_sees_overwritten_keys_and_ends_beside_new_ones() {
    let map: TreeMap<_, _> = old_keys().map(|key| (key, 0)).collect();
    let mut visits = 0;
    map.retain(|&key, _| {
        if visits == 0 {
            for other in old_keys().filter(|&other| other != key) {
                map.insert(other, 1);
            }
        }
        map.insert(KEYS + visits, 0);
        visits += 1;
        assert!(visits <= MOST, "it goes on");
        false
    });
    assert!(old_keys().all(|key| !map.contains_key(&key)));
    map.clear();
    assert!(map.is_empty(), "the next call covers them");
}

/// A key that is removed and inserted again counts as overwritten, and a neighbour's write does not.
#[test]
fn a_rejected_key_is_judged_again_only_if_it_was_written() {
    for (written, is_reinserted, runs) in [(1, false, 2), (1, true, 2), (0, false, 1)] {
        let (map, mut count) = (TreeMap::from([(0, 1), (1, 0)]), 0);
        map.retain(|&key, &value| {
            count += u32::from(key == 1);
            if value == 0 {
                if is_reinserted {
                    map.remove(&written);
                }
                map.insert(written, 1);
            }
            key == 0
        });
        assert_eq!((count, map.len()), (runs, 1));
    }
}

#[test]
fn a_pass_beside_producers_removes_all_that_it_rejects() {
    let map: TreeMap<_, _> = old_keys().map(|key| (key, ())).collect();
    let (next, mut visits) = (AtomicU64::new(KEYS), 0);
    thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| {
                for _ in 0..KEYS {
                    map.insert(next.fetch_add(1, Relaxed), ());
                }
            });
        }
        map.retain(|_, ()| {
            visits += 1;
            false
        });
    });
    assert!(old_keys().all(|key| !map.contains_key(&key)));
    assert_eq!(visits + map.len() as u64, 3 * KEYS + 1);
}

#[test]
fn a_walk_backwards_does_not_chase_new_keys() {
    const FIRST: u64 = 1 << 32;

    let map = TreeMap::from_iter((FIRST..FIRST + KEYS).map(|key| (key, ())));
    for (visit, _) in (1..).zip(map.iter().rev()) {
        assert!(visit <= MOST, "the walk goes on");
        map.insert(FIRST - visit, ());
    }
}
