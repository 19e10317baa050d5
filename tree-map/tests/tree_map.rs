//! What only the tree does. The testkit has its races.

#![cfg(not(hazptr_loom))]

use std::borrow::Cow;
use std::cell::Cell;
use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::fmt::Debug;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::ControlFlow::{Break, Continue};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread;

use hazptr_tree_map::{Ref, TreeMap, TreeSet};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

/// A size, and a smaller one for Miri.
const fn size(native: u32, miri: u32) -> u32 {
    if cfg!(miri) { miri } else { native }
}

fn cloned<K: Clone, V: Clone>(entry: Option<Ref<'_, K, V>>) -> Option<(K, V)> {
    entry.map(|entry| (entry.key().clone(), entry.value().clone()))
}

fn owned<K: Clone, V: Clone>((key, value): (&K, &V)) -> (K, V) {
    (key.clone(), value.clone())
}

/// Grows and shrinks a map in waves, with every kind of call, beside a `BTreeMap`.
fn agrees_with_std<K, V>(keys: u32, steps: u32, key: impl Fn(u32) -> K, value: impl Fn(u32) -> V)
where
    K: Ord + Clone + Debug + Send + 'static,
    V: Clone + PartialEq + Debug + Send + 'static,
{
    let mut random = StdRng::seed_from_u64(keys.into());
    let (map, mut model) = (TreeMap::new(), BTreeMap::new());
    for step in 0..steps {
        let is_growing = (4 * step / steps).is_multiple_of(2);
        let number = random.random_range(0..keys);
        let (low, high) = (
            key(number),
            key(number + 1 + random.random_range(0..keys / 16 + 1)),
        );
        let mut bound = |key: &K| {
            [Included(key.clone()), Excluded(key.clone())][random.random_range(0..2)].clone()
        };
        let range: (Bound<K>, Bound<K>) = (
            bound(&low),
            if low < high { bound(&high) } else { Unbounded },
        );
        match random.random_range(0..200) {
            0 => {
                let removed = model.extract_if(range.clone(), |_, _| true).count();
                assert_eq!(map.remove_range(range), removed);
            }
            1 if !is_growing => {
                let keep = |key: &K| *key < low || *key > high;
                map.retain(|key, _| keep(key));
                model.retain(|key, _| keep(key));
            }
            1..10 => {
                let (mut ours, mut theirs) =
                    (map.range(range.clone()), model.range(range).map(owned));
                loop {
                    let (got, expected) = match random.random_bool(0.5) {
                        true => (ours.next(), theirs.next()),
                        false => (ours.next_back(), theirs.next_back()),
                    };
                    assert_eq!(got, expected);
                    if got.is_none() {
                        break;
                    }
                }
            }
            10..30 => {
                let above = model.range((range.0.clone(), Unbounded)).next();
                assert_eq!(cloned(map.lower_bound(range.0.as_ref())), above.map(owned));
                let below = model.range((Unbounded, range.0.clone())).next_back();
                assert_eq!(cloned(map.upper_bound(range.0.as_ref())), below.map(owned));
            }
            30..35 => assert_eq!(cloned(map.pop_first()), model.pop_first()),
            35..40 => assert_eq!(cloned(map.pop_last()), model.pop_last()),
            40..60 => assert_eq!(cloned(map.get(&low)), model.get_key_value(&low).map(owned)),
            _ if is_growing => {
                let old = map.insert(low.clone(), value(step));
                assert_eq!(old.as_deref(), model.insert(low, value(step)).as_ref());
            }
            _ => assert_eq!(cloned(map.remove(&low)), model.remove_entry(&low)),
        }
        assert_eq!(map.len(), model.len());
        if step % (steps / 4) == steps / 4 - 1 {
            assert!(map.iter().eq(model.iter().map(owned)));
            let mut middle = map.keys();
            let ends = [middle.next(), middle.next_back()];
            let mut keys = Vec::from_iter(ends[1].clone());
            middle.rev().for_each(|key| keys.push(key));
            keys.extend(ends[0].clone());
            assert!(keys.iter().eq(model.keys().rev()));
            assert!(
                map.clone()
                    .into_iter()
                    .rev()
                    .eq(model.iter().rev().map(owned))
            );
        }
    }
    assert!(map.into_iter().eq(model));
}

#[test]
fn plain_entries_agree_with_std() {
    agrees_with_std(size(20_000, 60), size(40_000, 300), |key| key, u64::from);
}

#[test]
fn entries_that_own_memory_agree_with_std() {
    agrees_with_std(
        size(3_000, 40),
        size(12_000, 120),
        |key| format!("{key:06}"),
        Box::new,
    );
}

#[test]
fn over_aligned_entries_agree_with_std() {
    #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
    #[repr(align(512))]
    struct Aligned(u32);

    agrees_with_std(size(300, 20), size(2_000, 60), Aligned, |value| value as u8);
    agrees_with_std(size(300, 20), size(2_000, 60), |key| key as u16, Aligned);
}

#[test]
#[cfg_attr(miri, ignore = "slow")]
fn entries_of_64_kib_work() {
    let wide = |number: u8| [number; 64 << 10];
    let work = || {
        let map = TreeMap::new();
        for number in 0..40 {
            map.insert(wide(number), wide(!number));
        }
        assert_eq!(map.remove_range(wide(5)..wide(35)), 30);
        assert!(map.values().map(|value| !value[9]).eq((0..5).chain(35..40)));
    };
    // An unoptimised build copies each argument many times over.
    thread::scope(|scope| {
        drop(
            thread::Builder::new()
                .stack_size(16 << 20)
                .spawn_scoped(scope, work)
                .unwrap(),
        )
    });
}

#[test]
fn zero_sized_entries_work() {
    let map = TreeMap::new();
    assert!(map.insert((), ()).is_none() && map.insert((), ()).is_some());
    assert_eq!((map.len(), map.iter().count()), (1, 1));
    assert!(map.pop_last().is_some() && map.is_empty());
}

#[test]
fn a_map_of_any_length_can_be_collected() {
    for len in (0..size(200, 12)).chain([size(3_000, 30), size(150_000, 50)]) {
        let map = TreeMap::from_iter((0..len).rev().chain(0..len).zip(0..));
        assert_eq!(map.len(), len as usize);
        assert!(
            map.iter().eq((0..len).zip(len..)),
            "the last of equal keys is kept"
        );
        assert_eq!(map.get(&(len / 2)).is_some(), len > 0);
    }
}

#[test]
fn bounds_take_borrowed_forms() {
    let texts = TreeSet::<Cow<'static, str>>::from(["a".into(), "b".into(), "c".into()]);
    assert!(
        texts.contains("b")
            && texts
                .range::<str, _>((Excluded("a"), Unbounded))
                .eq(["b", "c"])
    );

    let bytes = TreeSet::from([b"a".to_vec(), b"b".to_vec()]);
    assert_eq!(
        bytes.remove_range::<[u8], _>((Included(&b"b"[..]), Unbounded)),
        1
    );
    assert_eq!(
        bytes.scan::<[u8], _, _>(.., |element| Break(element[0])),
        Break(b'a')
    );
}

#[test]
fn a_closure_may_write_to_its_neighbours_and_runs_once() {
    let map = TreeMap::from([(0, 0)]);
    let mut runs = 0;
    let new = map.update(&0, |old| {
        runs += 1;
        (1..size(500, 20)).for_each(|key| drop(map.insert(key, key)));
        old + 1
    });
    assert_eq!((*new.unwrap(), runs), (1, 1));

    let mut judged = 0;
    map.retain(|&key, _| {
        judged += 1;
        map.insert(u32::MAX, key);
        key == u32::MAX
    });
    assert!(map.keys().eq([u32::MAX]) && judged <= size(501, 21));
}

/// The entry comes back in a sibling that has had fewer writes, and has taken over its range.
#[test]
fn a_closure_runs_again_if_its_entry_has_come_back_in_another_leaf() {
    let len = size(200, 12);
    for extra_writes in 0..size(40, 4) {
        let map = TreeMap::from_iter((0..len).map(|key| (key, 0)));
        (0..size(30, 3)).for_each(|_| drop(map.insert(0, 0)));
        let new = map.update(&0, |&old| {
            if old == 0 {
                map.remove_range(..len - 2);
                map.insert(0, 7);
                (0..extra_writes).for_each(|_| drop(map.insert(len - 1, 0)));
            }
            old + 1
        });
        assert_eq!(*new.unwrap(), 8);
    }
}

#[test]
fn a_walk_that_inserts_ahead_of_itself_ends() {
    let len = size(1_000, 20);
    let map = TreeMap::from_iter((0..len).map(|key| (key, ())));
    let (mut visits, mut last) = (0, None);
    let _ = map.scan::<u32, _, ()>(.., |&key, ()| {
        assert!(
            last.replace(key) < Some(key) && visits < 8 * len,
            "it has made {visits} visits"
        );
        visits += 1;
        map.insert(key + len, ());
        Continue(())
    });
    assert!(visits >= len);
}

thread_local! {
    /// The calls of `Clone` or `Ord` until one panics.
    static FUSE: Cell<u32> = const { Cell::new(u32::MAX) };
    static CLONES: Cell<u32> = const { Cell::new(0) };
}

fn burn() {
    let left = FUSE.replace(FUSE.get().wrapping_sub(1));
    if left == 0 {
        // Without the panic hook, which would print each time.
        std::panic::resume_unwind(Box::new(()));
    }
}

#[derive(Debug)]
struct Fragile(u32, Arc<()>);

impl Clone for Fragile {
    fn clone(&self) -> Self {
        burn();
        CLONES.set(CLONES.get() + 1);
        Self(self.0, self.1.clone())
    }
}

impl Ord for Fragile {
    fn cmp(&self, other: &Self) -> Ordering {
        burn();
        self.0.cmp(&other.0)
    }
}

impl PartialOrd for Fragile {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Fragile {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl Eq for Fragile {}

#[test]
fn a_panic_in_any_clone_or_comparison_leaks_nothing_and_leaves_the_map_usable() {
    let (token, len) = (Arc::new(()), size(120, 10));
    let fragile = |number| Fragile(number, token.clone());
    for fuse in (0..).step_by(size(3, 97) as usize) {
        let mut map = TreeMap::new();
        FUSE.set(fuse);
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            map = (0..len / 2)
                .map(|key| (fragile(key), fragile(key)))
                .collect();
            (len / 2..len).for_each(|key| drop(map.insert(fragile(key), fragile(key))));
            (0..len / 2).for_each(|key| drop(map.remove(&fragile(2 * key))));
            map.remove_range(fragile(5)..fragile(len - 5));
        }));
        FUSE.set(u32::MAX);
        let keys = Vec::from_iter(map.keys().map(|key| key.0));
        assert!(keys.is_sorted_by(u32::lt) && keys.len() == map.len());
        for key in keys {
            assert_eq!(map.pop_first().unwrap().0, key);
        }
        drop(map);
        assert_eq!(Arc::strong_count(&token), 1, "after a panic at call {fuse}");
        if outcome.is_ok() {
            assert!(fuse > 0);
            break;
        }
    }
}

#[test]
fn removing_a_range_clones_no_value_inside_it() {
    let (token, len) = (Arc::new(()), size(2_000, 200));
    for start in 0..size(40, 3) {
        let map = TreeMap::from_iter((0..len).map(|key| (key, Fragile(key, token.clone()))));
        CLONES.set(0);
        assert_eq!(map.remove_range(start..len - 3) as u32, len - 3 - start);
        assert!(
            CLONES.get() < 100,
            "{} clones from {start} on",
            CLONES.get()
        );
        drop(map);
        assert_eq!(Arc::strong_count(&token), 1);
    }
}

#[test]
fn an_ord_that_lies_breaks_no_memory_and_ends_every_call() {
    #[derive(Clone)]
    struct Liar {
        answer: fn() -> Ordering,
        _token: Arc<()>,
    }

    impl PartialEq for Liar {
        fn eq(&self, other: &Self) -> bool {
            self.cmp(other).is_eq()
        }
    }

    impl Eq for Liar {}

    impl Ord for Liar {
        fn cmp(&self, _: &Self) -> Ordering {
            (self.answer)()
        }
    }

    impl PartialOrd for Liar {
        fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
            Some(self.cmp(other))
        }
    }

    fn in_turn() -> Ordering {
        CLONES.set(
            CLONES
                .get()
                .wrapping_mul(1_664_525)
                .wrapping_add(1_013_904_223),
        );
        (CLONES.get() >> 28).cmp(&8)
    }

    let token = Arc::new(());
    for answer in [
        || Ordering::Less,
        || Ordering::Equal,
        || Ordering::Greater,
        in_turn,
    ] {
        let (map, liar) = (TreeMap::new(), || Liar {
            answer,
            _token: token.clone(),
        });
        for round in 0..size(600, 30) {
            map.insert(liar(), round);
            match round % 60 {
                7 => drop(map.update(&liar(), |value| value + 1)),
                13 => drop(map.remove(&liar())),
                19 => drop(map.lower_bound(Excluded(&liar()))),
                23 => drop(map.iter().rev().chain(map.range(liar()..)).count()),
                29 => map.retain(|_, value| value % 16 != 0),
                59 => drop(map.remove_range(liar()..liar())),
                _ => {}
            }
        }
        assert_eq!(map.len(), map.into_iter().count());
        assert_eq!(Arc::strong_count(&token), 1);
    }
}

#[cfg(feature = "serde")]
#[test]
fn the_serde_form_is_that_of_std() {
    let model = BTreeMap::from([(2, 'b'), (1, 'a')]);
    let text = serde_json::to_string(&model).unwrap();
    let map: TreeMap<u8, char> = serde_json::from_str(&text).unwrap();
    assert_eq!(serde_json::to_string(&map).unwrap(), text);
    assert_eq!(format!("{map:?}"), format!("{model:?}"));

    let set: TreeSet<u8> = serde_json::from_str("[3,1,3]").unwrap();
    assert_eq!(serde_json::to_string(&set).unwrap(), "[1,3]");
}
