//! The recipes in the tables of docs/migrating.md, each written as the table gives it, without a
//! type annotation. The manual's code blocks run as doctests.

use std::collections::HashMap as StdMap;
use std::collections::hash_map::RandomState;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::sync::Arc;

use hazptr::textbook::ListMap;
use hazptr::{Computed, Guard, HashMap, HashSet, Operation, SkipMap, Taken, WrrmCell, WrrmMap};

#[test]
fn from_dashmap() {
    let mut map = HashMap::from([("a", 1), ("b", 2), ("c", 3)]);
    assert_eq!(*map.insert("a", 10).unwrap(), 1);
    assert_eq!(*map.remove(&"b").unwrap(), 2);
    assert!(map.remove_if(&"c", |_, value| *value > 3).is_none());
    assert!(matches!(map.take(&"c"), Some(Taken::Owned(("c", 3)))));

    map.update(&"a", |value| value + 1);
    for key in map.keys() {
        map.update(&*key, |value| value * 2);
    }
    *map.get_mut(&"a").unwrap() += 1;
    map.iter_mut().for_each(|(_, value)| *value += 1);
    map.retain(|_, value| *value == 24);

    assert_eq!(*map.get_or_insert("a", 0), 24);
    assert_eq!(*map.get_or_insert_with("d", Default::default), 0);
    assert_eq!(*map.update_or_insert_with("d", |n| n + 1, || 7), 1);
    assert!(map.try_insert("e", 5).is_ok());
    map.compute("e", |_| Operation::Remove);
    assert!(map.get(&"e").is_none());
}

#[test]
fn from_adding_up_inside_dashmaps_retain() {
    let hits = HashMap::from([("a", 1), ("b", 2), ("c", 3)]);
    let taken = hits.extract_if(|_, count| *count > 1);
    assert_eq!(taken.map(|count| *count).sum::<u64>(), 5);
    assert_eq!(hits.len(), 1);
}

#[test]
fn from_dashmaps_projections_and_set() {
    let map = HashMap::from([(1, (10, Some(20)))]);
    let entry = || map.get(&1).unwrap();
    assert_eq!(*Guard::map(entry().into_value(), |pair| &pair.0), 10);
    let second = Guard::filter_map(entry().into_value(), |pair| pair.1.as_ref());
    assert_eq!(second.ok().as_deref(), Some(&20));

    let set = HashSet::from([1, 2]);
    assert!(set.remove(&1));
    assert!(set.take(&2).is_some());
}

#[test]
fn from_papaya() {
    let map = HashMap::with_capacity_and_hasher(8, RandomState::new());
    map.insert("a", 1);
    assert_eq!(map.get(&"a").as_deref(), Some(&1));
    assert_eq!(map.get(&"a").unwrap().pair(), (&"a", &1));
    let refused = map.try_insert("a", 2).unwrap_err();
    assert_eq!((refused.key, refused.value), ("a", 2));
    assert_eq!(*map.update_or_insert_with("b", |n| n + 1, || 5), 5);

    let seen = map.compute("a", |_| Operation::Abort);
    assert!(matches!(seen, Computed::Unchanged(Some(entry)) if *entry == 1));
    assert_eq!(*map.keys().min().unwrap(), "a");
    assert_eq!(*map.values().max().unwrap(), 5);
    assert_eq!(map.remove(&"b").unwrap().pair(), (&"b", &5));
}

#[test]
fn from_skip_map() {
    let map = SkipMap::from([(1, 'a'), (2, 'b'), (3, 'c')]);
    assert_eq!(*map.insert(1, 'A').unwrap(), 'a');
    map.compute(3, |_| Operation::Insert('C'));
    assert_eq!(
        (
            map.range(..).count(),
            map.range((Included(&2), Unbounded)).count()
        ),
        (3, 2)
    );

    let entry = map.get(&2).unwrap();
    assert_eq!(*map.lower_bound(Excluded(entry.key())).unwrap(), 'C');
    assert_eq!(*map.upper_bound(Excluded(entry.key())).unwrap(), 'A');
    let remove = || {
        map.remove_if(entry.key(), |key, _| std::ptr::eq(key, entry.key()))
            .is_some()
    };
    assert!(remove() && map.insert(2, 'B').is_none() && !remove());

    let list = ListMap::from([(1, 'a'), (2, 'b')]);
    assert_eq!(*list.lower_bound(Included(&2)).unwrap(), 'b');
    assert_eq!((list.iter().count(), list.range(2..).count()), (2, 1));
}

#[test]
fn from_arc_swap() {
    let cell = WrrmCell::new((1, 'a'));
    cell.store((2, 'b'));
    assert_eq!(*cell.swap((3, 'c')), (2, 'b'));
    assert_eq!(*cell.update(|old| (old.0 + 1, old.1)), (3, 'c'));
    let compared = cell.try_update(|old| if old.0 == 3 { Ok((0, '0')) } else { Err(()) });
    assert!(compared.is_err());
    drop(compared);
    assert_eq!(*cell.reader().load(), (4, 'c'));
    assert_eq!(*Guard::map(cell.load(), |pair| &pair.1), 'c');
    assert_eq!(cell.into_inner(), (4, 'c'));

    let shared = Arc::new(WrrmCell::new(1));
    shared.store_deferred(2);
    assert_eq!(shared.swap(3).try_into_inner().ok(), Some(2));
    assert_eq!(shared.swap(4).into_inner(), 3);
    assert_eq!(*shared.owned_reader().load(), 4);

    let full = {
        let cell = WrrmCell::new(Arc::new(7));
        Arc::clone(&cell.load())
    };
    assert_eq!(*full, 7);
}

#[test]
fn from_an_arc_swap_of_a_map() {
    let map = WrrmMap::new();
    map.replace(StdMap::from([("a", 1)]));
    map.update(|map| map.insert("b", 2));
    assert_eq!(map.try_update(|_| Err::<(), _>("no")), Err("no"));
    assert_eq!((map.insert("c", 3), map.remove(&"a")), (None, Some(1)));
    assert_eq!((*map.get(&"b").unwrap(), map.snapshot().len()), (2, 2));
}
