//! Lengths and walks of every map and set, while other threads or the walk's own loop write.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use hazptr_core::Domain;
use hazptr_hash_map::{HashMap, HashSet, InlineMap};
use hazptr_lock_map::{LockMap, LockSet};
use hazptr_testkit::alone;
use rayon::prelude::*;
use serde_json::Value;

use crate::subject::{Subject, for_each_map_and_set};

const KEYS: u64 = if cfg!(miri) { 20 } else { 1_000 };

/// Runs `check` at least once, and until each of `writers` has returned on a thread of its own.
fn beside(writers: &[&(dyn Fn() + Sync)], mut check: impl FnMut()) {
    thread::scope(|scope| {
        let threads = Vec::from_iter(writers.iter().map(|writer| scope.spawn(writer)));
        check();
        while !threads.iter().all(|thread| thread.is_finished()) {
            check();
        }
    });
}

#[track_caller]
fn assert_distinct(keys: impl IntoIterator<Item = u64>) -> Vec<u64> {
    let mut keys = Vec::from_iter(keys);
    keys.sort_unstable();
    let twice = keys.windows(2).find(|pair| pair[0] == pair[1]);
    assert_eq!(twice, None, "a key came twice");
    keys
}

fn a_key_that_stays_is_counted<C: Subject>() {
    const STAYING: u64 = 3;
    const PASSING: u64 = 64;

    let subject = C::of(PASSING..PASSING + STAYING);
    let is_done = AtomicBool::new(false);
    let insert = || {
        (0..20 * KEYS).for_each(|turn| subject.add(turn % PASSING));
        is_done.store(true, Relaxed);
    };
    // It also looks just after each removal, when an insertion that is counted late would show.
    let remove = || {
        for key in (0..PASSING).cycle().take_while(|_| !is_done.load(Relaxed)) {
            if subject.delete(key) {
                assert!(subject.size() as u64 >= STAYING);
            }
        }
    };
    beside(&[&insert, &remove], || {
        assert!(!subject.has_none());
        assert!(subject.size() as u64 >= STAYING);
    });
    assert_eq!(subject.size(), subject.walk().count());
}

fn racing_insertions_of_a_key_count_once<C: Subject>() {
    let subject = C::default();
    let insert = || (0..KEYS).rev().step_by(4).for_each(|key| subject.add(key));
    beside(&[&insert, &insert], thread::yield_now);
    assert_eq!(subject.size() as u64, KEYS / 4);
}

fn a_key_that_the_loop_inserts_again_comes_once<C: Subject>() {
    for len in 1..KEYS.min(40) {
        let subject = C::of(0..len);
        let mut seen = Vec::new();
        for key in subject.walk().take(2 * len as usize) {
            seen.push(key);
            // In another order, so that they change places.
            seen.iter().for_each(|&key| assert!(subject.delete(key)));
            seen.iter().rev().for_each(|&key| subject.add(key));
            assert_distinct(seen.iter().copied());
        }
        assert_eq!(seen.len() as u64, len);
    }
}

/// The keys of a serialised map or set, with any repetitions.
fn serialised_keys(subject: &impl Subject) -> Vec<u64> {
    let text = serde_json::to_string(subject).unwrap();
    // A `Value` would merge a map's equal keys, so read `{"1":0,"2":0}` as `["1",0,"2",0]`.
    let is_map = text.starts_with('{');
    let list = text.replace('{', "[").replace('}', "]").replace(':', ",");
    let items: Vec<Value> = serde_json::from_str(&list.replace('"', "")).unwrap();
    let keys = items.iter().step_by(if is_map { 2 } else { 1 });
    keys.map(|key| key.as_u64().unwrap()).collect()
}

fn a_key_that_another_thread_inserts_again_comes_once<C: Subject>() {
    const CHURNING: u64 = 18;

    let subject = C::of(0..=CHURNING);
    let churn = || {
        for turn in 0..10 * KEYS {
            let keys = [turn % CHURNING, turn * 7 / 3 % CHURNING];
            keys.iter().for_each(|&key| _ = subject.delete(key));
            keys.iter().for_each(|&key| subject.add(key));
        }
    };
    beside(&[&churn], || {
        assert!(assert_distinct(subject.walk()).contains(&CHURNING));
        assert!(assert_distinct(serialised_keys(&subject)).contains(&CHURNING));
    });
}

fn no_key_comes_twice_across_a_clear_and_a_refill<C: Subject>() {
    let subject = C::of(0..KEYS);
    for steps in [KEYS / 10, KEYS / 2] {
        let mut walk = subject.walk();
        let before = Vec::from_iter(walk.by_ref().take(steps as usize));
        subject.reset();
        (0..KEYS).rev().for_each(|key| subject.add(key));
        assert_distinct(before.into_iter().chain(walk));
    }
}

fn a_walk_does_not_chase_new_keys<C: Subject>() {
    const REFILLS: u64 = 8;
    const OLD: u64 = KEYS / 20;
    // A linked map's iterator takes in new keys for 128 steps, and a hashed map's for about its length.
    const MOST: u64 = (OLD + 128) * (1 + REFILLS);

    let subject = C::of(0..OLD);
    let (mut seen, mut next) = (Vec::new(), OLD);
    for key in subject.walk() {
        seen.push(key);
        assert!(seen.len() as u64 <= MOST, "the walk goes on");
        // Enough to pass `MOST`. A list would take long over more.
        if next > MOST + OLD {
            continue;
        }
        (next..next + REFILLS).for_each(|key| subject.add(key));
        next += REFILLS;
    }
    assert!(
        assert_distinct(seen)
            .into_iter()
            .take(OLD as usize)
            .eq(0..OLD)
    );
}

fn a_retain_that_rekeys_holds_few_hazard_pointers<C: Subject>() {
    const LEN: u64 = 20_000;

    alone(|| {
        let subject = C::of(LEN..2 * LEN);
        let mut visits = 0;
        subject.keep(|key| {
            visits += 1;
            if visits % 1_000 == 0 {
                // The peak is of the moments at which somebody has looked.
                let _ = Domain::global().stats();
            }
            if key >= LEN {
                subject.add(2 * LEN - 1 - key);
            }
            key < LEN
        });
        assert_eq!(subject.size() as u64, LEN);
        let peak = Domain::global().stats().peak_slots_in_use;
        assert!(peak <= 32, "{peak} hazard pointers");
    });
}

for_each_map_and_set!(
    a_key_that_stays_is_counted,
    racing_insertions_of_a_key_count_once,
    a_key_that_the_loop_inserts_again_comes_once,
    a_key_that_another_thread_inserts_again_comes_once,
    no_key_comes_twice_across_a_clear_and_a_refill,
    a_walk_does_not_chase_new_keys,
    #[cfg_attr(miri, ignore = "it starts a process")]
    a_retain_that_rekeys_holds_few_hazard_pointers,
);

#[test]
fn a_walk_of_a_skip_map_backwards_does_not_chase_new_keys() {
    const FIRST: u64 = 1 << 32;

    let map = hazptr_skip_list::SkipMap::<u64, u64>::of(FIRST..FIRST + KEYS);
    let mut least = FIRST;
    for (visit, _) in map.iter().rev().enumerate() {
        assert!(visit as u64 <= KEYS + 128 * 8, "the walk goes on");
        (least - 8..least).for_each(|key| map.add(key));
        least -= 8;
    }
}

#[test]
#[cfg_attr(miri, ignore = "rayon's deques break Stacked Borrows")]
fn a_parallel_walk_of_few_keys_is_split() {
    #[track_caller]
    fn assert_split(pool: &rayon::ThreadPool, walk: impl ParallelIterator) {
        let tasks = walk
            .fold(|| 0, |items, _| items + 1)
            .filter(|&items| items > 0);
        let tasks: Vec<u64> = pool.install(|| tasks.collect());
        assert_eq!(tasks.iter().sum::<u64>(), 64);
        assert!(tasks.len() >= 3, "{tasks:?}");
    }

    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(4)
        .build()
        .unwrap();
    assert_split(&pool, HashMap::<u64, u64>::of(0..64).par_iter());
    assert_split(&pool, HashSet::<u64>::of(0..64).par_iter());
    assert_split(&pool, InlineMap::<u64, u64>::of(0..64).par_iter());
    assert_split(&pool, LockMap::<u64, u64>::of(0..64).par_iter());
    assert_split(&pool, LockSet::<u64>::of(0..64).par_iter());
}
