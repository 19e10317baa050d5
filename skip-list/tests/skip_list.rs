//! What only the skip list does. The testkit has its races.

#![cfg(not(hazptr_loom))]

use std::cell::Cell;
use std::cmp::Ordering;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread;

use hazptr_skip_list::{SkipMap, SkipSet, Taken};

thread_local! {
    static COMPARISONS: Cell<usize> = const { Cell::new(0) };
}

#[derive(PartialEq, Eq)]
struct Counted(u64);

impl Ord for Counted {
    fn cmp(&self, other: &Self) -> Ordering {
        COMPARISONS.set(COMPARISONS.get() + 1);
        self.0.cmp(&other.0)
    }
}

impl PartialOrd for Counted {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// The comparisons that `work` makes for each of `count` keys.
fn cost(count: u64, work: impl FnOnce()) -> u64 {
    COMPARISONS.set(0);
    work();
    COMPARISONS.get() as u64 / count
}

#[test]
fn every_order_takes_logarithmic_time() {
    const KEYS: u64 = if cfg!(miri) { 10 } else { 20_000 };
    let orders: [fn(u64) -> u64; 3] = [|n| n, |n| !n, |n| n.wrapping_mul(0x9e37_79b9_7f4a_7c15)];
    for order in orders {
        let (set, keys) = (SkipSet::new(), || (0..KEYS).map(order).map(Counted));
        let costs = [
            cost(KEYS, || assert!(keys().all(|key| set.insert(key)))),
            cost(KEYS, || assert!(keys().all(|key| set.contains(&key)))),
            cost(KEYS, || assert_eq!(set.iter().rev().count() as u64, KEYS)),
            // Each step resumes from an entry that has been removed.
            cost(KEYS, || {
                assert!(set.iter().step_by(2).all(|key| set.remove(&*key)))
            }),
        ];
        // About twice the binary logarithm is expected, and a list would take thousands.
        assert!(costs.iter().all(|&cost| cost < 150), "{costs:?}");
        assert_eq!(
            cost(1, || assert_eq!(set.iter().count() as u64, KEYS / 2)),
            0
        );
    }
}

#[test]
fn a_step_backwards_costs_far_less_than_a_search() {
    const KEYS: u64 = if cfg!(miri) { 10 } else { 20_000 };
    let set = SkipSet::from_iter((0..KEYS).map(Counted));
    let keys = set.iter().rev().map(|key| key.0);
    let step = cost(KEYS, || assert!(keys.eq((0..KEYS).rev())));
    // A search from the head takes about 28.
    assert!(step < 14, "{step}");
}

#[test]
fn keys_that_arrive_before_an_idle_back_do_not_slow_it_down() {
    const NEW_KEYS: u64 = if cfg!(miri) { 100 } else { 20_000 };
    const GAP: u64 = 2 * NEW_KEYS;
    let set = SkipSet::from_iter((0..=200).map(|index| Counted(index * GAP)));
    let mut keys = set.iter().rev().map(|key| key.0);
    let last = keys.next().unwrap();
    for key in last - NEW_KEYS..last {
        set.insert(Counted(key));
    }
    let next = (last - 50..last).rev();
    let step = cost(50, || assert!(keys.take(50).eq(next)));
    assert!(step < 150, "{step}");
}

#[test]
fn going_backwards_keeps_no_entry_outside_the_range() {
    let value = Arc::new(());
    let map = SkipMap::from_iter((0..200).map(|key| (key, Arc::clone(&value))));
    let mut last_two = map.range(198..);
    assert!(last_two.next_back().is_some());
    map.remove_range(..198);
    map.reclaim();
    assert_eq!(Arc::strong_count(&value), 3);
}

#[test]
fn ranges_need_no_annotation() {
    let numbers = SkipSet::from([1_u64, 2, 3]);
    let counts = [
        numbers.range(..).count(),
        numbers.range(2..).count(),
        numbers.range(&1..=&1).count(),
        numbers.range((Excluded(1), Unbounded)).count(),
        numbers.range((Included(&3), Excluded(&1))).count(),
    ];
    assert_eq!(counts, [3, 2, 1, 2, 0]);

    let (names, b) = (
        SkipSet::from(["a", "b"].map(String::from)),
        String::from("b"),
    );
    let counts = [
        names.range(..).count(),
        names.range("b"..).count(),
        names.range((Unbounded, Excluded(&b))).count(),
    ];
    assert_eq!(counts, [2, 1, 1]);
    let paths = SkipSet::from(["a", "b/c"].map(std::path::PathBuf::from));
    assert_eq!(paths.range(std::path::Path::new("b")..).count(), 1);
    assert_eq!(SkipSet::from(["a", "b"]).range("a".."b").count(), 1);
    assert_eq!(
        SkipSet::from([vec![1], vec![2]])
            .range(&[1, 0][..]..)
            .count(),
        1
    );
}

#[test]
fn owned_entries_come_from_both_ends() {
    let len = if cfg!(miri) { 10 } else { 100 };
    let map: SkipMap<_, _> = (0..len).map(|key| (key, key.to_string())).collect();
    map.retain(|key, _| key % 2 == 1);
    let mut entries = map.into_iter();
    assert_eq!(
        (entries.next(), entries.next_back()),
        (
            Some((1, "1".into())),
            Some((len - 1, (len - 1).to_string()))
        )
    );
    assert_eq!(entries.len(), len / 2 - 2);
}

#[test]
fn both_ends_have_both_names_and_a_test() {
    let set = SkipSet::from([1, 2, 3, 4]);
    assert_eq!(set.last().as_deref(), Some(&4));
    assert_eq!(set.pop_last().as_deref(), Some(&4));
    assert!(set.pop_front_if(|&n| n > 1).is_none() && set.pop_back_if(|&n| n < 3).is_none());
    assert_eq!(set.pop_front_if(|&n| n == 1).as_deref(), Some(&1));
    assert_eq!(set.pop_back_if(|&n| n == 3).as_deref(), Some(&3));
    assert_eq!(set.lower_bound::<i32>(Unbounded).as_deref(), Some(&2));

    let map = SkipMap::from([(1, 0), (2, 0)]);
    // An entry that was accepted is overwritten by one that is not.
    let overwrite = |&key: &i32, &value: &i32| map.insert(key, 1).is_some() && value == 0;
    assert!(map.pop_front_if(overwrite).is_none() && map.pop_back_if(overwrite).is_none());
    assert_eq!(*map.last().unwrap().key(), *map.pop_last().unwrap().key());
}

#[test]
fn each_timer_fires_once_and_none_early() {
    const EACH: u64 = if cfg!(miri) { 10 } else { 5_000 };
    const NOW: u64 = 100;
    type Job = Box<dyn FnOnce() -> u64 + Send>;

    let (timers, fired) = (SkipMap::new(), AtomicU64::new(0));
    let set = |deadline: u64, serial: u64| {
        let job: Job = Box::new(move || deadline);
        timers.insert((deadline, serial), Mutex::new(Some(job)));
    };
    set(NOW + 1, 0);
    thread::scope(|scope| {
        for first in [0, EACH, 2 * EACH] {
            let (timers, fired) = (&timers, &fired);
            scope.spawn(move || {
                for serial in first..first + EACH {
                    set(serial % NOW, serial);
                    while let Some(timer) = timers.pop_front_if(|&(due, _), _| due <= NOW) {
                        let job = timer.lock().unwrap().take().unwrap();
                        assert!(job() <= NOW);
                        fired.fetch_add(1, Relaxed);
                    }
                }
            });
        }
    });
    assert_eq!((fired.into_inner(), timers.len()), (3 * EACH, 1));
}

#[test]
fn take_owns_an_entry_of_any_height_unless_it_is_in_hand() {
    let (len, value) = (if cfg!(miri) { 10 } else { 300 }, Arc::new(()));
    let map: SkipMap<_, _> = (0..len).map(|key| (key, Arc::clone(&value))).collect();
    let reader = map.get(&0).unwrap();
    assert!(matches!(map.take(&0), Some(Taken::Shared(_))));
    assert!((1..len).all(|key| map.take(&key).unwrap().owned().unwrap().0 == key));
    assert!(map.take(&1).is_none() && map.is_empty());
    assert_eq!((Arc::strong_count(&reader), map.len()), (2, 0));
    drop(reader);
    map.reclaim();
    assert_eq!(Arc::strong_count(&value), 1);
}

#[test]
fn racing_takes_give_each_value_once() {
    const EACH: u64 = if cfg!(miri) { 10 } else { 3_000 };
    let (map, alive, sum) = (SkipMap::new(), Arc::new(()), AtomicU64::new(0));
    thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                for n in 0..EACH {
                    let old = map.insert(n % 7, (Box::new(n), Arc::clone(&alive)));
                    sum.fetch_add(old.map_or(0, |old| *old.0), Relaxed);
                    let taken = map.take(&((n + 3) % 7)).map_or(0, |taken| match taken {
                        Taken::Owned((_, value)) => *value.0,
                        Taken::Shared(value) => *value.0,
                    });
                    sum.fetch_add(taken, Relaxed);
                }
            });
        }
    });
    let left: u64 = map.into_iter().map(|(_, value)| *value.0).sum();
    assert_eq!(sum.into_inner() + left, 3 * (0..EACH).sum::<u64>());
    assert_eq!(Arc::strong_count(&alive), 1);
}

#[cfg(feature = "serde")]
#[test]
fn the_serde_form_is_that_of_std() {
    let map: SkipMap<String, u8> = serde_json::from_str(r#"{"b":1,"a":1,"b":2}"#).unwrap();
    assert_eq!(serde_json::to_string(&map).unwrap(), r#"{"a":1,"b":2}"#);
    let set: SkipSet<u8> = serde_json::from_str("[2,1,2]").unwrap();
    assert_eq!(serde_json::to_string(&set).unwrap(), "[1,2]");
}
