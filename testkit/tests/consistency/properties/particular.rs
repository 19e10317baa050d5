//! Methods that one container has and calls cannot express: ranges, `&mut self` and ownership.

use std::collections::{self, BTreeMap, VecDeque};
use std::ops::{Bound, RangeBounds};

use hazptr_harris_list::{ListMap, ListSet};
use hazptr_hash_map::{HashMap, HashSet, Taken};
use hazptr_ms_queue::Queue;
use hazptr_skip_list::SkipMap;
use hazptr_testkit::{Tracked, alone};
use hazptr_tree_map::TreeMap;
use hazptr_wrrm_map::{WrrmCell, WrrmMap};
use proptest::collection::vec;
use proptest::prelude::*;

use super::{assert_live_after_reclaim, for_all, pairs, shapes};

#[test]
fn list_ranges() {
    let bounds = (0..100_u64, 1..50_u64, 0..3_usize, 0..3_usize);
    for_all(
        (pairs(), bounds),
        |(pairs, (low, width, start, end)), ledger| {
            let bound =
                |kind, key| [Bound::Included(key), Bound::Excluded(key), Bound::Unbounded][kind];
            let range = (bound(start, low), bound(end, low + width));
            let tracked = || pairs.iter().map(|&(key, value)| (key, ledger.track(value)));
            let (map, model) = (
                ListMap::from_iter(tracked()),
                BTreeMap::from_iter(tracked()),
            );
            let set: ListSet<u64> = model.keys().copied().collect();

            let expected = || model.range(range).map(|(key, value)| (*key, value.get()));
            let entries = map.range(range).map(|entry| (*entry.key(), entry.get()));
            assert_eq!(Vec::from_iter(entries), Vec::from_iter(expected()));
            let elements = set.range(range).map(|element| *element);
            assert!(elements.eq(expected().map(|(key, _)| key)));
        },
    );
}

#[test]
fn skip_ranges_from_both_ends_beside_writes() {
    let bounds = (0..100_u64, 1..50_u64, 0..3_usize, 0..3_usize);
    let steps = vec((0..4, 0..100_u64), 0..200);
    for_all(
        (pairs(), bounds, steps),
        |(pairs, (low, width, start, end), steps), ledger| {
            let bound =
                |kind, key| [Bound::Included(key), Bound::Excluded(key), Bound::Unbounded][kind];
            let mut rest = (bound(start, low), bound(end, low + width));
            let map: SkipMap<_, _> = pairs
                .iter()
                .map(|&(key, value)| (key, ledger.track(value)))
                .collect();
            let (mut model, mut entries) = (BTreeMap::from_iter(pairs), map.range(rest));
            for (step, key) in steps {
                let bounds = rest;
                let mut left = model.iter().filter(|(key, _)| bounds.contains(*key));
                let (found, expected, end) = match step {
                    0 => (entries.next(), left.next(), &mut rest.0),
                    1 => (entries.next_back(), left.next_back(), &mut rest.1),
                    2 => {
                        assert_eq!(map.remove(&key).map(|old| old.get()), model.remove(&key));
                        continue;
                    }
                    _ => {
                        assert_eq!(
                            map.insert(key, ledger.track(9)).map(|old| old.get()),
                            model.insert(key, 9)
                        );
                        continue;
                    }
                };
                assert_eq!(
                    found.map(|entry| (*entry.key(), entry.get())),
                    expected.map(|(&key, &value)| (key, value))
                );
                let Some((&key, _)) = expected else { break };
                *end = Bound::Excluded(key);
            }
        },
    );
}

#[test]
fn tree_ranges_from_both_ends_and_their_removal() {
    let bounds = (0..100_u64, 1..50_u64, 0..3_usize, 0..3_usize);
    for_all(
        (pairs(), bounds, any::<u64>()),
        |(pairs, (low, width, start, end), turns), ledger| {
            let bound =
                |kind, key| [Bound::Included(key), Bound::Excluded(key), Bound::Unbounded][kind];
            let range = (bound(start, low), bound(end, low + width));
            let tracked = || pairs.iter().map(|&(key, value)| (key, ledger.track(value)));
            let map = TreeMap::from_iter(tracked());
            let mut model = BTreeMap::from_iter(tracked());

            let mut entries = map.range(range);
            let mut expected = VecDeque::from_iter(
                model
                    .clone()
                    .into_iter()
                    .filter(|(key, _)| range.contains(key)),
            );
            let len = expected.len();
            for step in 0..=len {
                match turns >> (step % 64) & 1 {
                    0 => assert_eq!(entries.next(), expected.pop_front()),
                    _ => assert_eq!(entries.next_back(), expected.pop_back()),
                }
            }
            assert_eq!(map.remove_range(range), len);
            model.retain(|key, _| !range.contains(key));
            assert!(map.iter().eq(model));
        },
    );
}

#[test]
fn queue_with_exclusive_and_shared_access() {
    for_all(vec((0..4, 1..200_u64), 0..20), |runs, ledger| {
        let (mut queue, mut model) = (Queue::new(), VecDeque::new());
        for (choice, number) in runs
            .into_iter()
            .flat_map(|(choice, run)| (0..run).map(move |number| (choice, number)))
        {
            match choice {
                0 => queue.push(ledger.track(number)),
                1 => queue.push_mut(ledger.track(number)),
                2 => assert_eq!(queue.pop().map(|item| item.get()), model.pop_front()),
                _ => assert_eq!(queue.pop_mut().map(|item| item.get()), model.pop_front()),
            }
            model.extend((choice < 2).then_some(number));
            assert_eq!((queue.len(), ledger.live()), (model.len(), model.len()));
        }
        assert!(
            queue
                .drain()
                .take(3)
                .map(|item| item.get())
                .eq(model.iter().copied().take(3))
        );
        assert_eq!(queue.len(), model.len().saturating_sub(3));
    });
}

/// The shared calls leave resizes half done for the exclusive ones to meet.
#[test]
fn hash_map_with_exclusive_and_shared_access() {
    let steps = vec((0..32, 0..200_u64), 0..400);
    for_all((shapes(), steps), |(shape, steps), ledger| {
        let (mut map, mut model) = (HashMap::with_hasher(shape), BTreeMap::new());
        let raise = |value: &mut Tracked| *value = value.plus(1);
        for (choice, key) in steps {
            match choice {
                0 if key < 40 => {
                    // The rest of the entries go with the iterator.
                    for (key, value) in map.drain().take(key as usize) {
                        assert_eq!(model.remove(&key), Some(value));
                    }
                    model.clear();
                }
                1 => {
                    assert_eq!(map.iter_mut().len(), model.len());
                    map.iter_mut().for_each(|(_, value)| raise(value));
                    model.values_mut().for_each(raise);
                }
                2 => {
                    map.try_reserve(key as usize).unwrap();
                    assert!(map.capacity() >= model.len() + key as usize);
                }
                3 => {
                    map.shrink_to_fit();
                    assert!(map.capacity() >= model.len());
                }
                4..8 => assert_eq!(map.get_mut(&key).map(raise), model.get_mut(&key).map(raise)),
                8..14 => assert_eq!(map.remove(&key).as_deref(), model.remove(&key).as_ref()),
                _ => {
                    let old = model.insert(key, ledger.track(key));
                    assert_eq!(map.insert(key, ledger.track(key)).as_deref(), old.as_ref());
                }
            }
            assert_eq!(map.len(), model.len());
        }
        assert_eq!(BTreeMap::from_iter(map), model);
    });
}

#[test]
fn take_gives_ownership_unless_a_guard_lives() {
    alone(|| {
        for_all(pairs(), |pairs, ledger| {
            let tracked = pairs.iter().map(|&(key, value)| (key, ledger.track(value)));
            let model = collections::HashMap::<_, _>::from_iter(tracked);
            let map = HashMap::from(model.clone());
            for (key, value) in &model {
                let guard = map.get(key).filter(|value| value.get() % 2 == 0);
                match map.take(key).unwrap() {
                    Taken::Owned(entry) => {
                        assert!(guard.is_none() && entry == (*key, value.clone()))
                    }
                    Taken::Shared(entry) => assert!(guard.is_some() && *entry == *value),
                }
                assert!(map.take(key).is_none());
            }
            assert_live_after_reclaim(ledger, model.len());
        });
    });
}

#[test]
fn hash_set_capacity_and_drain() {
    for_all((pairs(), 0..300_usize), |(pairs, room), ledger| {
        let model: collections::HashSet<_> =
            pairs.iter().map(|pair| ledger.track(pair.0)).collect();
        let mut set = HashSet::from(model.clone());
        set.try_reserve(room).unwrap();
        assert!(set.capacity() >= model.len() + room);
        assert_eq!(set.drain().collect::<collections::HashSet<_>>(), model);
        assert!(set.is_empty() && set.insert(ledger.track(0)));
        assert!(HashSet::<u64>::with_capacity(room).capacity() >= room);
    });
}

#[test]
fn wrrm_snapshots_stay_and_readers_follow() {
    alone(|| {
        for_all((pairs(), any::<u64>()), |(pairs, held), ledger| {
            let (map, mut model) = (WrrmMap::new(), collections::HashMap::new());
            let mut cell = WrrmCell::from(ledger.track(0));
            let (mut map_reader, mut cell_reader) = (map.reader(), cell.reader());
            let mut snapshots = Vec::new();
            for (index, (key, value)) in pairs.into_iter().take(24).enumerate() {
                assert_eq!(
                    map.insert(key, ledger.track(value)),
                    model.insert(key, ledger.track(value))
                );
                cell.store(ledger.track(key));
                assert_eq!((map_reader.load(), cell_reader.load().get()), (&model, key));
                if held >> index & 1 == 1 {
                    snapshots.push((map.snapshot(), model.clone()));
                }
            }
            assert!(
                snapshots
                    .into_iter()
                    .all(|(snapshot, then)| *snapshot == then)
            );
            drop((map_reader, cell_reader));
            assert_live_after_reclaim(ledger, 2 * model.len() + 1);

            *cell.get_mut() = ledger.track(held);
            assert_eq!(cell.load().get(), held);
            assert_eq!((cell.into_inner().get(), map.into_inner()), (held, model));
        });
    });
}
