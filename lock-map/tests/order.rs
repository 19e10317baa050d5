//! The order of a map's walks, and walks that keep their guards.

#![cfg(not(hazptr_loom))]

use std::hash::{Hash, Hasher};
use std::sync::Barrier;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use hazptr_lock_map::LockMap;

const LEN: u32 = if cfg!(miri) { 40 } else { 3_000 };

/// The first few share their hashes in threes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Key(u32);

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u32(if self.0 < 12 { self.0 / 3 } else { self.0 });
    }
}

type Map = LockMap<Key, ()>;

fn map() -> Map {
    (0..LEN).map(|key| (Key(key), ())).collect()
}

fn keys(map: &Map) -> Vec<Key> {
    map.iter().map(|entry| *entry.key()).collect()
}

/// Runs `work` on two threads at once, many times over.
fn contend(work: [&(dyn Fn() -> usize + Sync); 2]) {
    thread::scope(|scope| {
        for work in work {
            scope.spawn(move || (0..LEN / 100).for_each(|_| assert!(work() >= LEN as usize)));
        }
    });
}

#[test]
fn every_walk_of_an_unchanged_map_has_one_order() {
    for has_idle in [false, true] {
        let map = map();
        let idle = has_idle.then(|| map.iter());
        (20..30).for_each(|key| _ = map.remove(&Key(key)));
        let order = keys(&map);
        let check = || {
            let mut seen = Vec::from_iter(map.iter_mut().map(|entry| *entry.key()));
            map.retain(|key, ()| {
                seen.push(*key);
                true
            });
            map.alter_all(|key, ()| seen.push(*key));
            seen.extend(keys(&map));
            assert!(seen == order.repeat(4));
        };
        check();
        drop(idle);
        check();
        let view = map.into_read_only();
        assert!(view.keys().eq(&order));
        assert!(view.into_inner().into_iter().map(|pair| pair.0).eq(order));
    }
}

#[test]
fn a_removal_changes_the_order_even_beside_an_idle_iterator() {
    let map = map();
    let _idle = map.iter();
    let mut order = keys(&map);
    let changes = (20..30).filter(|&key| {
        map.remove(&Key(key));
        order.retain(|other| other.0 != key);
        std::mem::replace(&mut order, keys(&map)) != order
    });
    assert!(changes.count() > 0);
}

#[test]
fn one_thread_walks_an_unchanged_map_twice_at_a_distance() {
    let map: LockMap<_, _> = (0..LEN).map(|key| (key, ())).collect();
    assert_eq!(
        map.iter_mut().skip(1).zip(map.iter()).count(),
        map.len() - 1
    );
    assert_eq!(
        map.iter().skip(1).zip(map.iter_mut()).count(),
        map.len() - 1
    );
}

#[test]
fn an_iterator_without_a_live_guard_holds_up_nobody() {
    let map: LockMap<_, _> = (0..LEN).map(|key| (key, ())).collect();
    let mut idle = map.iter_mut();
    drop(idle.next());
    thread::scope(|scope| drop(scope.spawn(|| Vec::from_iter(map.iter_mut()).len())));
    assert_eq!(idle.count(), map.len() - 1);
}

/// The writer comes to wait for the held entry, and then for the outer walk.
#[test]
fn reading_walks_nest_in_a_guard_and_in_each_other_beside_a_waiting_writer() {
    let map: LockMap<_, _> = (0..20).map(|key| (key, ())).collect();
    for is_keyed in [true, false] {
        thread::scope(|scope| {
            let keyed = is_keyed.then(|| map.get(&7));
            let walked = (!is_keyed).then(|| map.iter().last());
            scope.spawn(|| assert_eq!(map.iter_mut().count(), 20));
            for _ in 0..20 {
                thread::sleep(Duration::from_millis(1));
                assert_eq!(map.iter().count(), 20);
            }
            drop((keyed, walked));
        });
    }
}

/// If each writer closed the gate in its own time, it would hardly ever be open for the inner walks.
#[test]
#[cfg(not(miri))]
fn reading_walks_nest_beside_many_waiting_writers() {
    let map: LockMap<_, _> = (0..20).map(|key| (key, ())).collect();
    thread::scope(|scope| {
        let _outer = map.iter().last();
        for _ in 0..16 {
            scope.spawn(|| assert_eq!(map.iter_mut().count(), 20));
        }
        for _ in 0..300 {
            thread::sleep(Duration::from_micros(100));
            assert_eq!(map.iter().count(), 20);
        }
    });
}

#[test]
fn a_walk_that_writes_gets_its_turn_among_slow_readers() {
    let map: LockMap<_, _> = (0..40).map(|key| (key, ())).collect();
    let is_done = AtomicBool::new(false);
    let read = || {
        let mut steps = map.iter().cycle().take(20_000);
        let saw_the_end = steps.any(|_guard| {
            thread::sleep(Duration::from_millis(1));
            is_done.load(Relaxed)
        });
        assert!(saw_the_end);
    };
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(read);
        }
        thread::sleep(Duration::from_millis(20));
        assert_eq!(map.iter_mut().count(), 40);
        is_done.store(true, Relaxed);
    });
}

/// Each reader keeps its best guard so far, so it has a pass from its first step to its last.
#[test]
fn a_walk_that_writes_gets_through_beside_readers_that_keep_a_guard() {
    const MOST_WALKS: u32 = 2_000;

    for readers in 1..=3 {
        let map: LockMap<_, _> = (0..LEN).map(|key| (key, key)).collect();
        let is_done = AtomicBool::new(false);
        let started = Barrier::new(readers + 1);
        let read = || {
            started.wait();
            let saw_the_end = (0..MOST_WALKS).any(|_| {
                assert!(map.iter().min_by_key(|entry| *entry.value()).is_some());
                is_done.load(Relaxed)
            });
            assert!(saw_the_end);
        };
        thread::scope(|scope| {
            for _ in 0..readers {
                scope.spawn(read);
            }
            started.wait();
            assert_eq!(map.iter_mut().count(), map.len());
            is_done.store(true, Relaxed);
        });
    }
}

/// Under an order that stood, the next batch would be just the keys that followed the last.
#[test]
#[cfg(not(miri))]
fn evicting_in_batches_of_8192_changes_the_order() {
    let map: LockMap<_, _> = (0..20_000).map(|key| (key, ())).collect();
    let first = |len| Vec::from_iter(map.iter().take(len).map(|entry| *entry.key()));
    let changes = (1..5).filter(|round| {
        let before = first(8_192 + 100);
        for key in &before[..8_192] {
            map.remove(key);
        }
        let has_changed = first(100) != before[8_192..];
        for key in 0..8_192 {
            map.insert(round * 20_000 + key, ());
        }
        has_changed
    });
    assert_eq!(changes.count(), 4);
}

#[test]
fn two_walks_keep_their_guards_while_keys_come_and_go() {
    let map = map();
    let churn = |key| {
        map.insert(Key(key), ())
            .or(map.remove(&Key(key)).map(|_| ()))
    };
    let read = || churn(LEN).map_or(0, |()| Vec::from_iter(map.iter()).len());
    let write = || churn(LEN + 1).map_or(0, |()| Vec::from_iter(map.iter_mut()).len());
    contend([&read, &write]);
}

#[cfg(feature = "rayon")]
#[test]
fn a_parallel_walk_is_collected_beside_another_walk() {
    use rayon::prelude::*;

    let map = map();
    let write = || map.par_iter_mut().collect::<Vec<_>>().len();
    let read = || map.par_iter().collect::<Vec<_>>().len();
    contend([&write, &|| Vec::from_iter(map.iter()).len()]);
    contend([&read, &|| Vec::from_iter(map.iter_mut()).len()]);
    contend([&read, &write]);
    let order: Vec<_> = map.par_iter().map(|entry| *entry.key()).collect();
    assert!(order == keys(&map));
}
