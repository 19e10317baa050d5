//! `WrrmMap` and `WrrmCell`, in which each write copies everything.

use std::collections::HashMap;

use hazptr_core::Guard;
use hazptr_wrrm_map::{WrrmCell, WrrmMap};

use super::{
    Driver, Elements, Holder, Item, Maker, in_closure, keyed, pair, silent, sorted, unkeyed,
    value_at,
};
use crate::calls::model::{flag, listing, maybe};
use crate::calls::{Call, Element, Op, Reply};
use crate::hashers::Identity;

type Contents = HashMap<Element, Element, Identity>;

fn entries(map: &Contents) -> Reply {
    listing(map.iter().map(|(key, value)| pair(key, value)))
}

/// Sets or removes the entry for `key`, and returns the value that it had.
fn put(map: &mut Contents, key: u64, value: Option<u64>, maker: &Maker) -> Option<u64> {
    let old = match value {
        Some(value) => map.insert(maker.key(key), maker.value(key, value)),
        None => map.remove(&maker.key(key)),
    };
    old.map(|old| value_at(key, &old))
}

/// Moves the call's entry to its other key, and returns its value. `Exchange` moves that key's
/// entry the other way.
fn displace(map: &mut Contents, call: Call, maker: &Maker) -> Option<u64> {
    let moved = map.get(&maker.key(call.key)).map(Element::value);
    let displaced = put(map, call.other_key(), moved, maker);
    let back = displaced.filter(|_| call.op == Op::Exchange);
    put(map, call.key, back, maker);
    moved
}

impl Driver for WrrmMap<Element, Element, Identity> {
    fn empty(_: &Maker) -> Self {
        Self::default()
    }

    fn perform(&self, call: Call, maker: &Maker) -> Option<Reply> {
        let key = || maker.key(call.key);
        let value = || maker.value(call.key, call.value);
        let read = |value: &Element| value_at(call.key, value);
        Some(match call.op {
            Op::Insert => maybe(self.insert(key(), value()).map(|old| read(&old))),
            Op::Remove => maybe(self.remove(&key()).map(|old| read(&old))),
            Op::Add => flag(self.add(value(), maker)),
            Op::Discard => flag(self.delete(call.key, maker).is_some()),
            Op::Get => maybe(self.get(&key()).map(|value| read(&value))),
            Op::Read => maybe(self.reader().load().get(&key()).map(read)),
            Op::Contains => flag(self.contains_key(&key())),
            Op::Len => vec![self.len() as u64],
            Op::IsEmpty => flag(self.is_empty()),
            Op::Entries => entries(&self.snapshot()),
            Op::Duplicate => listing(self.clone().into_iter().map(Item::into_pair)),
            Op::Retain => silent(|| {
                self.update(|map| map.retain(|key, value| call.selects(pair(key, value).1)));
            }),
            Op::Clear => silent(|| self.clear()),
            Op::Exchange => maybe(self.update(|map| displace(map, call, maker))),
            Op::TryMove => {
                let moved = self.try_update(|map| displace(map, call, maker).ok_or(()));
                maybe(moved.ok())
            }
            Op::Replace => entries(&self.replace([(key(), value())].into_iter().collect())),
            _ => return None,
        })
    }
}

impl Holder for WrrmMap<Element, Element, Identity> {
    fn collect(elements: Elements<'_>, maker: &Maker) -> Self {
        elements.map(|element| keyed(element, maker)).collect()
    }

    fn add(&self, element: Element, maker: &Maker) -> bool {
        let added = self.try_update(|map| {
            let (key, value) = keyed(in_closure(&element).clone(), maker);
            map.insert(key, value).map_or(Ok(()), Err)
        });
        added.is_ok()
    }

    fn delete(&self, key: u64, maker: &Maker) -> Option<u64> {
        let old = self.remove(&maker.key(key))?;
        value_at(key, &old);
        Some(key)
    }

    fn guard(&self, key: u64, maker: &Maker) -> Option<Guard<'_, Element>> {
        self.get(&maker.key(key))
    }

    fn add_all(&mut self, elements: Elements<'_>, maker: &Maker) {
        self.extend(elements.map(|element| keyed(element, maker)));
    }

    fn into_elements(self: Box<Self>) -> Box<dyn Iterator<Item = Element>> {
        Box::new((*self).into_iter().map(unkeyed))
    }

    fn contents(&self, _: &Maker) -> Vec<(u64, u64)> {
        sorted(self.snapshot().values().map(Element::entry))
    }
}

fn find(elements: &[Element], key: u64) -> Option<&Element> {
    elements
        .iter()
        .find(|element| in_closure(element).key() == key)
}

/// For a cell's own calls it holds one element. For those of a set, as a [`Holder`], it holds any
/// number.
impl Driver for WrrmCell<Vec<Element>> {
    fn empty(maker: &Maker) -> Self {
        Self::new(vec![maker.value(0, 0)])
    }

    fn perform(&self, call: Call, maker: &Maker) -> Option<Reply> {
        let new = || vec![maker.value(0, call.value)];
        let increased = |old: &[Element]| vec![old[0].plus(call.value)];
        let number = |elements: &[Element]| elements[0].value();
        let read = |element: &Element| value_at(call.key, element);
        Some(match call.op {
            Op::Load => vec![number(&self.load())],
            // Making the reader is the first load, so the second may find that version stale.
            Op::LoadTwice => vec![number(self.reader().load())],
            Op::Store => silent(|| self.store(new())),
            Op::Swap => vec![number(&self.swap(new()))],
            Op::StoreDeferred => silent(|| self.store_deferred(new())),
            Op::SwapOut => match self.swap(new()).try_into_inner() {
                Ok(owned) => vec![number(&owned)],
                Err(shared) => vec![number(&shared)],
            },
            Op::Increase => vec![number(&self.update(|old| increased(old)))],
            Op::TryIncrease => {
                let result = self.try_update(|old| match call.selects(number(old)) {
                    true => Ok(increased(old)),
                    false => Err(number(old)),
                });
                result.map_or_else(|refused| vec![refused, 0], |old| vec![number(&old)])
            }

            Op::Add => flag(self.add(maker.value(call.key, call.value), maker)),
            Op::Discard => flag(self.delete(call.key, maker).is_some()),
            Op::Get => maybe(self.guard(call.key, maker).map(|element| read(&element))),
            Op::Read => {
                let found = find(self.reader().load(), call.key).map(read);
                maybe(found)
            }
            Op::Clear => silent(|| self.store(Vec::new())),
            _ => return None,
        })
    }
}

impl Holder for WrrmCell<Vec<Element>> {
    fn collect(elements: Elements<'_>, maker: &Maker) -> Self {
        let mut cell = Self::default();
        cell.add_all(elements, maker);
        cell
    }

    fn add(&self, element: Element, _: &Maker) -> bool {
        let added = self.try_update(|old| match find(old, element.key()) {
            Some(_) => Err(()),
            None => Ok(old.iter().chain([&element]).cloned().collect()),
        });
        added.is_ok()
    }

    fn delete(&self, key: u64, _: &Maker) -> Option<u64> {
        let old = self.try_update(|old| {
            find(old, key).ok_or(())?;
            let others = old.iter().filter(|element| element.key() != key);
            Ok::<_, ()>(others.cloned().collect())
        });
        find(&old.ok()?, key).map(Element::key)
    }

    fn guard(&self, key: u64, _: &Maker) -> Option<Guard<'_, Element>> {
        Guard::filter_map(self.load(), |elements| find(elements, key)).ok()
    }

    fn add_all(&mut self, elements: Elements<'_>, _: &Maker) {
        // `Vec::extend` would trust the size hint.
        elements.for_each(|element| self.get_mut().push(element));
    }

    fn into_elements(self: Box<Self>) -> Box<dyn Iterator<Item = Element>> {
        Box::new(self.into_inner().into_iter())
    }

    fn contents(&self, _: &Maker) -> Vec<(u64, u64)> {
        sorted(self.load().iter().map(Element::entry))
    }
}
