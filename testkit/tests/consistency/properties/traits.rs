//! The standard traits, beside those of the matching std collection.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt::Debug;

use hazptr_harris_list::{ListMap, ListSet};
use hazptr_hash_map::{HashMap, HashSet, SplitOrderedMap};
use hazptr_ms_queue::{MsQueue, Queue};
use hazptr_skip_list::{SkipMap, SkipSet};
use hazptr_testkit::{Ledger, Tracked};
use hazptr_tree_map::{TreeMap, TreeSet};
use hazptr_treiber_stack::Stack;
use hazptr_wrrm_map::WrrmMap;

use super::{for_all, pairs};

type Pair = (Tracked, Tracked);

trait Item: Ord + Debug {
    fn new(ledger: &Ledger, key: u64, value: u64) -> Self;

    fn all(ledger: &Ledger, pairs: &[(u64, u64)]) -> impl Iterator<Item = Self>
    where
        Self: Sized,
    {
        pairs
            .iter()
            .map(|&(key, value)| Self::new(ledger, key, value))
    }
}

impl Item for Tracked {
    fn new(ledger: &Ledger, key: u64, _: u64) -> Self {
        ledger.track(key)
    }
}

impl Item for Pair {
    fn new(ledger: &Ledger, key: u64, value: u64) -> Self {
        (ledger.track(key), ledger.track(value))
    }
}

/// A container's order, compared with that of its std collection.
#[derive(Clone, Copy, PartialEq)]
enum Order {
    Same,
    Reversed,
    Any,
}

fn assert_same<T: Item>(
    ours: impl IntoIterator<Item = T>,
    std: impl IntoIterator<Item = T>,
    order: Order,
) {
    let mut ours = Vec::from_iter(ours);
    match order {
        Order::Same => {}
        Order::Reversed => ours.reverse(),
        Order::Any => ours.sort(),
    }
    assert_eq!(ours, Vec::from_iter(std));
}

/// `FromIterator`, both `Extend`s, and an `IntoIterator` that is used up or dropped half way.
fn collects<C, Std, T: Item>(order: Order)
where
    C: FromIterator<T> + Extend<T> + IntoIterator<Item = T>,
    for<'a> &'a C: Extend<T>,
    Std: FromIterator<T> + IntoIterator<Item = T>,
{
    for_all(
        ([pairs(), pairs(), pairs()], 0..50_usize),
        |(parts, taken), ledger| {
            let build = || {
                let mut ours: C = T::all(ledger, &parts[0]).collect();
                ours.extend(T::all(ledger, &parts[1]));
                <&C>::extend(&mut &ours, T::all(ledger, &parts[2]));
                ours
            };
            let model = || Std::from_iter(T::all(ledger, &parts.concat()));
            assert_same(build(), model(), order);

            let (mut rest, mut left) = (build().into_iter(), model().into_iter().count());
            for _ in 0..taken {
                let (least, most) = rest.size_hint();
                assert!(least <= left && most.is_none_or(|most| left <= most));
                assert_eq!(rest.next().is_some(), left > 0);
                left = left.saturating_sub(1);
            }
        },
    );
}

/// `Clone`, `Debug` and `From` an array.
fn copies<C, Std, T: Item>(order: Order)
where
    C: FromIterator<T> + From<[T; 3]> + IntoIterator<Item = T> + Clone + Debug,
    Std: FromIterator<T> + IntoIterator<Item = T> + Debug,
{
    let three = [(0..3_u64, 0..3_u64), (0..3, 0..3), (0..3, 0..3)];
    for_all((pairs(), three), |(pairs, three), ledger| {
        let ours = C::from_iter(T::all(ledger, &pairs));
        let model = Std::from_iter(T::all(ledger, &pairs));
        let [shown, expected] = [format!("{ours:?}"), format!("{model:?}")].map(|text| {
            let mut parts: Vec<_> = text.split(['{', '}', ',']).map(str::trim).collect();
            if order == Order::Any {
                parts.sort_unstable();
            }
            parts.join(",")
        });
        assert_eq!(shown, expected);

        let copy = ours.clone();
        drop(ours);
        assert_same(copy, model, order);

        let array = three.map(|(key, value)| T::new(ledger, key, value));
        assert_same(
            C::from(array),
            Std::from_iter(T::all(ledger, &three)),
            order,
        );
    });
}

/// `PartialEq` of collections that differ in little or nothing, and `IntoIterator` by reference.
fn compares<C, Std, T: Item>(_: Order)
where
    C: FromIterator<T> + Eq,
    for<'a> &'a C: IntoIterator,
    Std: FromIterator<T> + IntoIterator + Eq,
{
    for_all(
        (pairs(), pairs(), 0..3_usize),
        |(pairs, more, added), ledger| {
            let other = [&pairs[..], &more[..added.min(more.len())]].concat();
            let [a, b] = [&pairs, &other].map(|pairs| C::from_iter(T::all(ledger, pairs)));
            let [x, y] = [&pairs, &other].map(|pairs| Std::from_iter(T::all(ledger, pairs)));
            assert_eq!([a == b, b == a], [x == y; 2]);
            assert_eq!((&a).into_iter().count(), x.into_iter().count());
        },
    );
}

macro_rules! like {
    ($($module:ident: $ours:ty, $std:ty, $item:ty, $order:ident, $tests:tt;)*) => {
        $(like!($module, $ours, $std, $item, $order, $tests);)*
    };
    ($module:ident, $ours:ty, $std:ty, $item:ty, $order:ident, [$($test:ident),*]) => {
        mod $module {
            use super::*;
            $(
                #[test]
                fn $test() {
                    super::$test::<$ours, $std, $item>(Order::$order);
                }
            )*
        }
    };
}

type StdMap = BTreeMap<Tracked, Tracked>;

like! {
    stack: Stack<Tracked>, Vec<Tracked>, Tracked, Reversed, [collects];
    ms_queue: MsQueue<Tracked>, VecDeque<Tracked>, Tracked, Same, [collects];
    queue: Queue<Tracked>, VecDeque<Tracked>, Tracked, Same, [collects];
    list_map: ListMap<Tracked, Tracked>, StdMap, Pair, Same, [collects, copies, compares];
    list_set: ListSet<Tracked>, BTreeSet<Tracked>, Tracked, Same, [collects, copies, compares];
    skip_map: SkipMap<Tracked, Tracked>, StdMap, Pair, Same, [collects, copies, compares];
    skip_set: SkipSet<Tracked>, BTreeSet<Tracked>, Tracked, Same, [collects, copies, compares];
    tree_map: TreeMap<Tracked, Tracked>, StdMap, Pair, Same, [collects, copies, compares];
    tree_set: TreeSet<Tracked>, BTreeSet<Tracked>, Tracked, Same, [collects, copies, compares];
    split_ordered_map: SplitOrderedMap<Tracked, Tracked>, StdMap, Pair, Any, [collects, copies, compares];
    hash_map: HashMap<Tracked, Tracked>, StdMap, Pair, Any, [collects, copies, compares];
    hash_set: HashSet<Tracked>, BTreeSet<Tracked>, Tracked, Any, [collects, copies, compares];
    wrrm_map: WrrmMap<Tracked, Tracked>, StdMap, Pair, Any, [collects, copies];
}
