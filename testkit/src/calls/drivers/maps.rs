//! The maps whose lookups return a `Ref`.

use hazptr_core::Guard;
use hazptr_harris_list::{ListMap, OccupiedError, Ref};
use hazptr_hash_map::{Computed, HashMap, Operation, SplitOrderedMap, Taken};
use hazptr_skip_list::SkipMap;
use hazptr_tree_map::TreeMap;

use super::{
    Driver, Elements, Holder, Item, Maker, Pairs, checked_contents, in_closure, keyed, pair,
    silent, unkeyed, value_at, value_of,
};
use crate::calls::model::{NONE, flag, listing, maybe};
use crate::calls::{Call, Element, Op, Reply};
use crate::hashers::Identity;

/// Makes a map a [`Driver`] and a [`Holder`]. The function `own` answers first, for the calls that
/// not every map has.
macro_rules! map {
    ($map:ty, own: $own:expr, with_capacity: $with_capacity:expr, separates: $separates:literal) => {
        impl Driver for $map {
            const SEPARATES: bool = $separates;

            fn empty(_: &Maker) -> Self {
                Self::default()
            }

            fn perform(&self, call: Call, maker: &Maker) -> Option<Reply> {
                if let Some(reply) = $own(self, call, maker) {
                    return Some(reply);
                }
                let key = || maker.key(call.key);
                let value = || maker.value(call.key, call.value);
                let make = || in_closure(value)();
                let change = |old: &Element| in_closure(old).plus(call.value);
                let selects =
                    |key: &Element, value: &Element| call.selects(pair(in_closure(key), value).1);
                let entry = match call.op {
                    Op::Get => self.get(&key()),
                    Op::Insert => self.insert(key(), value()),
                    Op::GetOrInsert => Some(self.get_or_insert(key(), value())),
                    Op::GetOrInsertWith => Some(self.get_or_insert_with(key(), make)),
                    Op::Update => self.update(&key(), change),
                    Op::UpdateOrInsert => Some(self.update_or_insert_with(key(), change, make)),
                    Op::Remove => self.remove(&key()),
                    Op::RemoveIf => self.remove_if(&key(), selects),
                    Op::TryInsert => {
                        let on_map = |key, value| self.try_insert(key, value);
                        let (is_new, value) = try_insert(on_map, value(), maker);
                        return Some(vec![is_new.into(), value]);
                    }
                    Op::Add => return Some(flag(self.add(value(), maker))),
                    Op::Discard => return Some(flag(self.delete(call.key, maker).is_some())),
                    Op::Contains => {
                        let is_present = self.contains_key(&key());
                        return Some(flag(is_present));
                    }
                    Op::Len => return Some(vec![self.len() as u64]),
                    Op::IsEmpty => return Some(flag(self.is_empty())),
                    Op::Entries => return Some(listing(self.iter().map(Item::into_pair))),
                    Op::Duplicate => {
                        let copy = self.clone();
                        let reply = listing(copy.iter().map(Item::into_pair));
                        drop(copy);
                        return Some(reply);
                    }
                    Op::Retain => return Some(silent(|| self.retain(selects))),
                    Op::Clear => return Some(silent(|| self.clear())),
                    _ => return None,
                };
                Some(maybe(entry.map(|entry| value_of(call.key, entry))))
            }
        }

        impl Holder for $map {
            fn collect(elements: Elements<'_>, maker: &Maker) -> Self {
                elements.map(|element| keyed(element, maker)).collect()
            }

            fn with_capacity(capacity: usize, _: &Maker) -> Self {
                $with_capacity(capacity)
            }

            fn add(&self, element: Element, maker: &Maker) -> bool {
                try_insert(|key, value| self.try_insert(key, value), element, maker).0
            }

            fn delete(&self, key: u64, maker: &Maker) -> Option<u64> {
                let entry = self.remove(&maker.key(key))?;
                value_of(key, entry);
                Some(key)
            }

            fn guard(&self, key: u64, maker: &Maker) -> Option<Guard<'_, Element>> {
                self.get(&maker.key(key)).map(Ref::into_value)
            }

            fn walk(&self) -> Pairs<'_> {
                Box::new(self.values().map(Item::into_pair))
            }

            fn add_all(&mut self, elements: Elements<'_>, maker: &Maker) {
                self.extend(elements.map(|element| keyed(element, maker)));
            }

            fn into_elements(self: Box<Self>) -> Box<dyn Iterator<Item = Element>> {
                Box::new((*self).into_iter().map(unkeyed))
            }

            fn contents(&self, maker: &Maker) -> Vec<(u64, u64)> {
                checked_contents(self, self.len(), maker)
            }
        }
    };
}

type Inserted<'a> = Result<Ref<'a, Element, Element>, OccupiedError<'a, Element, Element>>;

/// Returns whether the entry is new, and the value that the map holds. The caller's own key and
/// value have to be in the map, or else come back.
fn try_insert<'a>(
    on_map: impl FnOnce(Element, Element) -> Inserted<'a>,
    element: Element,
    maker: &Maker,
) -> (bool, u64) {
    let (key, value) = keyed(element, maker);
    let number = key.key();
    let serials = (key.serial(), value.serial());
    match on_map(key, value) {
        Ok(new) => {
            let held = (new.key().serial(), new.serial());
            assert_eq!(held, serials, "not the caller's entry");
            (true, value_of(number, new))
        }
        Err(taken) => {
            let returned = (taken.key.serial(), taken.value.serial());
            assert_eq!(returned, serials, "not the caller's key and value");
            (false, value_of(number, taken.current))
        }
    }
}

type Decide<'a> = &'a dyn Fn(Option<&Element>) -> Operation<Element>;

/// Answers the calls that go through a map's `compute`.
fn compute<'a>(
    on_map: impl FnOnce(Element, Decide<'_>) -> Computed<'a, Element, Element>,
    call: Call,
    maker: &Maker,
) -> Option<Reply> {
    if !matches!(call.op, Op::Compute | Op::Toggle) {
        return None;
    }
    let decide = |current: Option<&Element>| {
        let current = in_closure(current).map(|old| value_at(call.key, old));
        match call.outcome(current) {
            same if same == current => Operation::Abort,
            Some(new) => Operation::Insert(maker.value(call.key, new)),
            None => Operation::Remove,
        }
    };
    let value = |entry| value_of(call.key, entry);
    let old_and_new = match on_map(maker.key(call.key), &decide) {
        Computed::Inserted(new) => [NONE, value(new)],
        Computed::Updated { old, new } => [value(old), value(new)],
        Computed::Removed(old) => [value(old), NONE],
        Computed::Unchanged(current) => [current.map_or(NONE, value); 2],
    };
    Some(old_and_new.into())
}

map!(ListMap<Element, Element>, own: on_list_map, with_capacity: |_| Self::new(), separates: false);

fn on_list_map(map: &ListMap<Element, Element>, call: Call, maker: &Maker) -> Option<Reply> {
    compute(|key, decide| map.compute(key, decide), call, maker).or_else(|| list_calls!(map, call))
}

map!(SkipMap<Element, Element>, own: on_skip_map, with_capacity: |_| Self::new(), separates: false);

fn on_skip_map(map: &SkipMap<Element, Element>, call: Call, maker: &Maker) -> Option<Reply> {
    compute(|key, decide| map.compute(key, decide), call, maker)
        .or_else(|| ordered_calls!(map, call, maker))
}

map!(TreeMap<Element, Element>, own: on_tree_map, with_capacity: |_| Self::new(), separates: true);

fn on_tree_map(map: &TreeMap<Element, Element>, call: Call, maker: &Maker) -> Option<Reply> {
    compute(|key, decide| map.compute(key, decide), call, maker)
        .or_else(|| ordered_calls!(map, call, maker))
}

map!(
    SplitOrderedMap<Element, Element, Identity>,
    own: |_, _, _| None,
    with_capacity: |capacity| Self::with_capacity_and_hasher(capacity, Identity::default()),
    separates: false
);

map!(
    HashMap<Element, Element, Identity>,
    own: on_hash_map,
    with_capacity: |capacity| Self::with_capacity_and_hasher(capacity, Identity::default()),
    separates: false
);

fn on_hash_map(
    map: &HashMap<Element, Element, Identity>,
    call: Call,
    maker: &Maker,
) -> Option<Reply> {
    Some(match call.op {
        Op::Take => {
            let taken = map.take(&maker.key(call.key));
            maybe(taken.map(|taken| match taken {
                Taken::Owned((_, value)) => value_at(call.key, &value),
                Taken::Shared(entry) => value_of(call.key, entry),
            }))
        }
        Op::GetMany => {
            let keys = Vec::from_iter(call.many_keys().map(|key| maker.key(key)));
            let found = map.get_many(&keys).zip(call.many_keys());
            let reply = Vec::from_iter(
                found.map(|(entry, key)| entry.map_or(NONE, |entry| value_of(key, entry))),
            );
            drop(keys);
            reply
        }
        Op::Reserve => silent(|| map.reserve(call.room())),
        Op::Shrink => silent(|| map.shrink_to_fit()),
        _ => return compute(|key, decide| map.compute(key, decide), call, maker),
    })
}
