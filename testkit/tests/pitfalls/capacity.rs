//! Capacities that are odd, absurd or made up.

use std::panic::{self, UnwindSafe};

use hazptr_harris_list::{ListMap, ListSet};
use hazptr_hash_map::{HashMap, HashSet, SplitOrderedMap};
use hazptr_testkit::hashers::Identity;
use hazptr_wrrm_map::WrrmMap;
use serde::Deserialize;
use serde::de::value::{Error, MapDeserializer, SeqDeserializer};

use crate::support::events::cost;
use crate::support::{Element, HEAP, MAX_BLOCK, Subject, alone, reclaim, scan_every};

fn endless_new_keys_leave_a_container_small_and_fast(subject: &Subject) {
    const WINDOW: u64 = 8;
    // This keeps the list of retired objects, which is on the heap too, small.
    scan_every(64);
    let lap = if subject.copies { 50 } else { 1_000 };
    // Only the hashed maps have a capacity to ask for.
    let capacities: &[_] = if subject.name.ends_with("Map") && subject.hashes {
        &[0, 1, 3, 1_000]
    } else {
        &[0]
    };
    for &capacity in capacities {
        let container = subject.with_capacity(capacity);
        (0..WINDOW).for_each(|key| assert!(container.add(Element::new(key))));
        let laps: Vec<_> = (0..8)
            .map(|number| {
                let cost = cost(|| {
                    for key in number * lap..(number + 1) * lap {
                        assert!(container.add(Element::new(key + WINDOW)));
                        assert!(container.delete(key).is_some());
                    }
                });
                reclaim();
                (cost, HEAP.live())
            })
            .collect();
        let (first, last) = (laps[0], laps[7]);
        assert!(
            last.0 <= 2 * first.0,
            "capacity {capacity}: (cost, bytes) went {laps:?}"
        );
        // Less than three bytes a key, for a segment of a queue.
        assert!(
            last.1 <= first.1 + (20 << 10),
            "capacity {capacity}: (cost, bytes) went {laps:?}"
        );
    }
}

type Map = HashMap<Element, Element, Identity>;
type Set = HashSet<Element, Identity>;

#[track_caller]
fn assert_overflows<T>(work: impl FnOnce() -> T + UnwindSafe) {
    let payload = panic::catch_unwind(work).err().expect("it did not panic");
    let text = payload.downcast_ref::<String>().map(String::as_str);
    let message = text.or(payload.downcast_ref::<&str>().copied()).unwrap();
    assert!(
        message.contains("capacity overflow"),
        "it panicked with {message:?}"
    );
}

const ABSURD: [usize; 3] = [usize::MAX, usize::MAX - 1, usize::MAX / 2];

#[test]
fn an_absurd_capacity_panics_as_in_std() {
    for capacity in ABSURD {
        assert_overflows(|| std::collections::HashMap::<u64, u64>::with_capacity(capacity));
        assert_overflows(|| SplitOrderedMap::<u64, u64>::with_capacity(capacity));
        assert_overflows(|| Map::with_capacity_and_hasher(capacity, Identity::default()));
        assert_overflows(|| Set::with_capacity_and_hasher(capacity, Identity::default()));
        assert_overflows(|| Map::default().reserve(capacity));
        assert_overflows(|| Set::default().reserve(capacity));
    }
}

#[test]
fn try_reserve_returns_an_error_and_leaves_the_entries() {
    alone(|| {
        let (map, set) = (Map::default(), Set::default());
        for len in 0..3 {
            for additional in ABSURD {
                assert!(
                    map.try_reserve(additional).is_err() && set.try_reserve(additional).is_err()
                );
            }
            // This much can be counted, but the allocator refuses it.
            let additional = MAX_BLOCK;
            assert!(map.try_reserve(additional).is_err() && set.try_reserve(additional).is_err());
            assert_eq!((map.iter().count(), set.iter().count()), (len, len));
            map.insert(Element::new(len as u64), Element::new(0));
            set.insert(Element::new(len as u64));
        }
    });
}

/// An iterator that claims a length of its choice.
struct Boasting<I>(I, usize);

impl<I: Iterator> Iterator for Boasting<I> {
    type Item = I::Item;

    fn next(&mut self) -> Option<I::Item> {
        self.0.next()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.1, Some(self.1))
    }
}

const CLAIMS: [usize; 2] = [1 << 28, usize::MAX];
/// serde itself lets a hint allocate over half of this for std's `HashMap`.
const LITTLE: usize = 4 << 20;

fn an_iterators_false_size_hint_allocates_little(subject: &Subject) {
    for claim in CLAIMS {
        let peak = HEAP.peak_in(|| {
            let mut container = subject.collect(Boasting((0..3).map(Element::new), claim));
            container.add_all(Boasting((3..6).map(Element::new), claim));
            assert_eq!(container.contents().len(), 6);
        });
        assert!(peak < LITTLE, "a hint of {claim} took {peak} bytes");
    }
}

#[test]
fn a_deserializers_false_size_hint_allocates_little() {
    fn map<M: for<'de> Deserialize<'de> + IntoIterator>(claim: usize) -> usize {
        let input = MapDeserializer::<_, Error>::new(Boasting((0..3u8).zip(0..3u8), claim));
        M::deserialize(input).unwrap().into_iter().count()
    }
    fn set<S: for<'de> Deserialize<'de> + IntoIterator>(claim: usize) -> usize {
        let input = SeqDeserializer::<_, Error>::new(Boasting(0..3u8, claim));
        S::deserialize(input).unwrap().into_iter().count()
    }
    alone(|| {
        let containers = [
            map::<ListMap<u32, u8>>,
            map::<SplitOrderedMap<u32, u8>>,
            map::<HashMap<u32, u8>>,
            map::<hazptr_hash_map::InlineMap<u32, u8>>,
            map::<hazptr_skip_list::SkipMap<u32, u8>>,
            map::<hazptr_tree_map::TreeMap<u32, u8>>,
            map::<WrrmMap<u32, u8>>,
            set::<ListSet<u32>>,
            set::<HashSet<u32>>,
            set::<hazptr_tree_map::TreeSet<u32>>,
        ];
        for (index, deserialize) in containers.into_iter().enumerate() {
            for claim in CLAIMS {
                let peak = HEAP.peak_in(|| assert_eq!(deserialize(claim), 3));
                assert!(
                    peak < LITTLE,
                    "container {index}: a hint of {claim} took {peak} bytes"
                );
            }
        }
    });
}

on!(all:
    endless_new_keys_leave_a_container_small_and_fast,
    an_iterators_false_size_hint_allocates_little,
);
