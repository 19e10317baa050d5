//! Every container behind one object-safe trait, so that a test is compiled once for all of them.

use std::any::Any;

use hazptr_core::Guard;
use hazptr_harris_list::{ListMap, Ref};
use hazptr_hash_map::{Computed, HashMap, HashSet, Operation, Taken};
use hazptr_testkit::adapters::{Map, MapKind, Sequence, SequenceKind, Set, SetKind};
use hazptr_testkit::hashers::Identity;
use hazptr_treiber_stack::Stack;
use hazptr_wrrm_map::{WrrmCell, WrrmMap};

use super::events::{self, Event};
use super::{Element, Op, in_a_scan, reclaim};

pub(super) type Elements<'a> = &'a mut dyn Iterator<Item = Element>;
type Guards<'a> = Box<dyn Iterator<Item = Guard<'a, Element>> + 'a>;
type Answer = Vec<u64>;

/// A container of [`Element`]s. A map holds each as a value, under a key of the same number.
pub(crate) trait Container: Send + Sync + 'static {
    fn collect(elements: Elements<'_>) -> Self
    where
        Self: Sized;

    fn with_capacity(_: usize) -> Self
    where
        Self: Sized,
    {
        Self::collect(&mut std::iter::empty())
    }

    /// Pushes `element`, or inserts it unless its key is present.
    fn add(&self, element: Element) -> bool;

    /// Pops an element, or removes `key`. Returns the key that is gone.
    fn delete(&self, key: u64) -> Option<u64>;

    fn get(&self, _: u64) -> Option<Guard<'_, Element>> {
        unreachable!("a sequence has no guards")
    }

    fn iter(&self) -> Guards<'_> {
        unreachable!("only maps and sets yield guards")
    }

    fn add_all(&mut self, elements: Elements<'_>);

    fn into_elements(self: Box<Self>) -> Box<dyn Iterator<Item = Element>>;

    /// The entries in the order of a [`Model`]. It checks that the container's views of them agree,
    /// so no other thread may be writing.
    fn contents(&self) -> Vec<(u64, u64)>;

    /// Runs an operation that not all containers have, if this one does.
    fn run_own(&self, op: Op) -> Option<Answer>;
}

impl dyn Container {
    pub(crate) fn run(&self, op: Op) -> Answer {
        self.try_run(op).expect("the container has this operation")
    }

    pub(crate) fn try_run(&self, op: Op) -> Option<Answer> {
        match op {
            Op::Add(key, value) => answer(self.add(Element::pair(key, value)).then_some(key)),
            Op::Delete(key) => answer(self.delete(key)),
            Op::Reclaim => {
                in_a_scan(reclaim);
                answer([])
            }
            _ => self.run_own(op),
        }
    }
}

/// No element may be dropped after this in its caller: a panic there would leak the answer.
fn answer(numbers: impl IntoIterator<Item = u64>) -> Option<Answer> {
    Some(Vec::from_iter(numbers))
}

fn sorted<T: Ord>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut items = Vec::from_iter(items);
    items.sort_unstable();
    items
}

/// The value of an element that was found under `key`, and not in memory that has been reused.
fn value_at(key: u64, element: &Element) -> u64 {
    assert!(
        element.key() == key || Element::is_lying(),
        "the guard shows another entry"
    );
    element.value()
}

fn key_of(entry: Ref<'_, Element, Element>) -> u64 {
    value_at(entry.key().key(), entry.value());
    entry.key().key()
}

/// Begins a closure.
fn in_closure(element: &Element) -> &Element {
    events::report(Event::Closure);
    element
}

fn increment(element: &Element) -> Element {
    let (key, value) = in_closure(element).entry();
    Element::pair(key, value + 1)
}

fn is_even(element: &Element) -> bool {
    in_closure(element).value().is_multiple_of(2)
}

fn make(key: u64, value: u64) -> Element {
    events::report(Event::Closure);
    Element::pair(key, value)
}

fn keyed(element: Element) -> (Element, Element) {
    (Element::new(element.key()), element)
}

fn unkeyed((key, value): (Element, Element)) -> Element {
    // If the key were dropped on return and panicked, the value would be leaked.
    drop(key);
    value
}

fn downcast<T: 'static>(container: &dyn Any) -> Option<&T> {
    container.downcast_ref()
}

pub(super) struct AsSequence<C: SequenceKind>(C::Of<Element>);

impl<C: SequenceKind> Container for AsSequence<C> {
    fn collect(elements: Elements<'_>) -> Self {
        Self(elements.collect())
    }

    fn add(&self, element: Element) -> bool {
        self.0.push(element);
        true
    }

    fn delete(&self, _: u64) -> Option<u64> {
        self.0.pop().map(|element| element.key())
    }

    fn add_all(&mut self, elements: Elements<'_>) {
        self.0.extend(elements);
    }

    fn into_elements(self: Box<Self>) -> Box<dyn Iterator<Item = Element>> {
        Box::new(self.0.into_iter())
    }

    fn contents(&self) -> Vec<(u64, u64)> {
        let was_empty = self.0.is_empty();
        let mut elements: Vec<_> = self.0.drain().collect();
        assert_eq!(was_empty, elements.is_empty());
        if C::LIFO {
            elements.reverse();
        }
        let entries = elements.iter().map(Element::entry).collect();
        elements
            .into_iter()
            .for_each(|element| self.0.push(element));
        entries
    }

    fn run_own(&self, op: Op) -> Option<Answer> {
        match op {
            Op::IsEmpty => answer([self.0.is_empty().into()]),
            Op::TakeAll => {
                let taken = downcast::<Stack<Element>>(&self.0)?.take_all();
                answer(taken.map(|element| element.key()))
            }
            _ => None,
        }
    }
}

pub(super) struct AsMap<C: MapKind>(C::Of<Element, Element, Identity>);

impl<C: MapKind> Container for AsMap<C> {
    fn collect(elements: Elements<'_>) -> Self {
        Self(elements.map(keyed).collect())
    }

    fn with_capacity(capacity: usize) -> Self {
        Self(Map::with_capacity(capacity))
    }

    fn add(&self, element: Element) -> bool {
        let (key, value) = keyed(element);
        let (number, serials) = (key.key(), (key.serial(), value.serial()));
        match self.0.try_insert(key, value) {
            Ok(new) => {
                assert_eq!(
                    (new.key().serial(), new.serial()),
                    serials,
                    "not the caller's entry"
                );
                assert_eq!(key_of(new), number);
                true
            }
            Err(taken) => {
                let returned = (taken.key.serial(), taken.value.serial());
                assert_eq!(returned, serials, "not the caller's key and value");
                key_of(taken.current);
                false
            }
        }
    }

    fn delete(&self, key: u64) -> Option<u64> {
        self.0.remove(&Element::new(key)).map(key_of)
    }

    fn get(&self, key: u64) -> Option<Guard<'_, Element>> {
        self.0.get(&Element::new(key)).map(Ref::into_value)
    }

    fn iter(&self) -> Guards<'_> {
        Box::new(self.0.values())
    }

    fn add_all(&mut self, elements: Elements<'_>) {
        self.0.extend(elements.map(keyed));
    }

    fn into_elements(self: Box<Self>) -> Box<dyn Iterator<Item = Element>> {
        Box::new(self.0.into_iter().map(unkeyed))
    }

    fn contents(&self) -> Vec<(u64, u64)> {
        listing(self, self.0.len())
    }

    fn run_own(&self, op: Op) -> Option<Answer> {
        let (map, new) = (&self.0, Element::new);
        let (key, entry) = match op {
            Op::Get(key) => (key, map.get(&new(key))),
            Op::Overwrite(key, value) => (key, map.insert(new(key), Element::pair(key, value))),
            Op::GetOrInsertWith(key, value) => (
                key,
                Some(map.get_or_insert_with(new(key), || make(key, value))),
            ),
            Op::Update(key) => (key, map.update(&new(key), increment)),
            Op::UpdateOrInsertWith(key, value) => (
                key,
                Some(map.update_or_insert_with(new(key), increment, || make(key, value))),
            ),
            Op::RemoveIf(key, value) => (
                key,
                map.remove_if(&new(key), |_, old| in_closure(old).value() == value),
            ),
            Op::Clear => return done(|| map.clear()),
            Op::KeepEven => return done(|| map.retain(|_, value| is_even(value))),
            Op::Iterate => return Some(sorted(map.iter().map(key_of))),
            Op::Duplicate => {
                let copy = map.duplicate();
                let keys = sorted(copy.iter().map(key_of));
                // As in `unkeyed`.
                drop(copy);
                return Some(keys);
            }
            Op::First => return answer(downcast::<ListMap<_, _>>(map)?.first().map(key_of)),
            Op::PopFirst => return answer(downcast::<ListMap<_, _>>(map)?.pop_first().map(key_of)),
            _ => return run_on_hash_map(downcast(map)?, op),
        };
        answer(entry.map(|entry| value_at(key, &entry)))
    }
}

fn done(work: impl FnOnce()) -> Option<Answer> {
    work();
    answer([])
}

fn run_on_hash_map(map: &HashMap<Element, Element, Identity>, op: Op) -> Option<Answer> {
    match op {
        Op::Toggle(key, value) => {
            let toggle = |old: Option<&Element>| match old {
                Some(old) => {
                    value_at(key, in_closure(old));
                    Operation::Remove
                }
                None => Operation::Insert(make(key, value)),
            };
            match map.compute(Element::new(key), toggle) {
                Computed::Inserted(entry) | Computed::Removed(entry) => {
                    answer([value_at(key, &entry)])
                }
                _ => panic!("`compute` did neither of the things that it was asked to"),
            }
        }
        Op::Take(key) => {
            let taken = map.take(&Element::new(key));
            answer(taken.map(|taken| match taken {
                Taken::Owned((_, value)) => value_at(key, &value),
                Taken::Shared(entry) => value_at(key, &entry),
            }))
        }
        Op::Reserve(additional) => done(|| map.reserve(additional)),
        Op::Shrink => done(|| map.shrink_to_fit()),
        _ => None,
    }
}

/// What iteration yields, checked against the length and, in a small container, against lookups.
fn listing(container: &dyn Container, len: usize) -> Vec<(u64, u64)> {
    let entries = sorted(container.iter().map(|element| element.entry()));
    assert_eq!(len, entries.len(), "`len` disagrees with {entries:?}");
    for &(key, value) in entries.iter().step_by(1 + len / 32) {
        assert_eq!(
            container.get(key).map(|element| element.value()),
            Some(value)
        );
    }
    entries
}

pub(super) struct AsSet<C: SetKind>(C::Of<Element, Identity>);

impl<C: SetKind> Container for AsSet<C> {
    fn collect(elements: Elements<'_>) -> Self {
        Self(elements.collect())
    }

    fn add(&self, element: Element) -> bool {
        self.0.insert(element)
    }

    fn delete(&self, key: u64) -> Option<u64> {
        self.0.remove(&Element::new(key)).then_some(key)
    }

    fn get(&self, key: u64) -> Option<Guard<'_, Element>> {
        self.0.get(&Element::new(key))
    }

    fn iter(&self) -> Guards<'_> {
        Box::new(self.0.iter())
    }

    fn add_all(&mut self, elements: Elements<'_>) {
        self.0.extend(elements);
    }

    fn into_elements(self: Box<Self>) -> Box<dyn Iterator<Item = Element>> {
        Box::new(self.0.into_iter())
    }

    fn contents(&self) -> Vec<(u64, u64)> {
        listing(self, self.0.len())
    }

    fn run_own(&self, op: Op) -> Option<Answer> {
        match op {
            Op::Get(key) => answer(self.get(key).map(|element| value_at(key, &element))),
            Op::Clear => done(|| self.0.clear()),
            Op::KeepEven => done(|| self.0.retain(is_even)),
            Op::Iterate => Some(sorted(self.0.iter().map(|element| element.key()))),
            Op::Take(key) => {
                let set = downcast::<HashSet<Element, Identity>>(&self.0)?;
                let taken = set.take(&Element::new(key));
                answer(taken.map(|taken| match taken {
                    Taken::Owned(element) => value_at(key, &element),
                    Taken::Shared(element) => value_at(key, &element),
                }))
            }
            _ => None,
        }
    }
}

impl Container for WrrmMap<Element, Element, Identity> {
    fn collect(elements: Elements<'_>) -> Self {
        elements.map(keyed).collect()
    }

    fn add(&self, element: Element) -> bool {
        let added = self.try_update(|map| {
            let (key, value) = keyed(in_closure(&element).clone());
            map.insert(key, value).map_or(Ok(()), Err)
        });
        added.is_ok()
    }

    fn delete(&self, key: u64) -> Option<u64> {
        self.remove(&Element::new(key)).map(|element| element.key())
    }

    fn get(&self, key: u64) -> Option<Guard<'_, Element>> {
        WrrmMap::get(self, &Element::new(key))
    }

    fn add_all(&mut self, elements: Elements<'_>) {
        self.extend(elements.map(keyed));
    }

    fn into_elements(self: Box<Self>) -> Box<dyn Iterator<Item = Element>> {
        Box::new((*self).into_iter().map(unkeyed))
    }

    fn contents(&self) -> Vec<(u64, u64)> {
        sorted(self.snapshot().values().map(Element::entry))
    }

    fn run_own(&self, op: Op) -> Option<Answer> {
        let new = Element::new;
        match op {
            Op::Get(key) => answer(self.get(&new(key)).map(|element| value_at(key, &element))),
            Op::Read(key) => answer(self.reader().load().get(&new(key)).map(Element::value)),
            Op::Overwrite(key, value) => answer(
                self.insert(new(key), Element::pair(key, value))
                    .map(|old| old.value()),
            ),
            Op::Clear => done(|| self.clear()),
            Op::Iterate => Some(sorted(self.snapshot().keys().map(Element::key))),
            Op::Duplicate => Some(sorted(self.clone().into_iter().map(|(key, _)| key.key()))),
            _ => None,
        }
    }
}

fn find(elements: &[Element], key: u64) -> Option<&Element> {
    elements
        .iter()
        .find(|element| in_closure(element).key() == key)
}

impl Container for WrrmCell<Vec<Element>> {
    fn collect(elements: Elements<'_>) -> Self {
        let mut cell = Self::default();
        cell.add_all(elements);
        cell
    }

    fn add(&self, element: Element) -> bool {
        let added = self.try_update(|old| match find(old, element.key()) {
            Some(_) => Err(()),
            None => Ok(old.iter().chain([&element]).cloned().collect()),
        });
        added.is_ok()
    }

    fn delete(&self, key: u64) -> Option<u64> {
        let old = self.try_update(|old| {
            find(old, key).ok_or(())?;
            Ok::<_, ()>(
                old.iter()
                    .filter(|element| element.key() != key)
                    .cloned()
                    .collect(),
            )
        });
        find(&old.ok()?, key).map(Element::key)
    }

    fn get(&self, key: u64) -> Option<Guard<'_, Element>> {
        Guard::filter_map(self.load(), |elements| find(elements, key)).ok()
    }

    fn add_all(&mut self, elements: Elements<'_>) {
        // `Vec::extend` would trust the size hint.
        elements.for_each(|element| self.get_mut().push(element));
    }

    fn into_elements(self: Box<Self>) -> Box<dyn Iterator<Item = Element>> {
        Box::new(self.into_inner().into_iter())
    }

    fn contents(&self) -> Vec<(u64, u64)> {
        sorted(self.load().iter().map(Element::entry))
    }

    fn run_own(&self, op: Op) -> Option<Answer> {
        match op {
            Op::Get(key) => answer(self.get(key).map(|element| value_at(key, &element))),
            Op::Read(key) => answer(find(self.reader().load(), key).map(Element::value)),
            Op::Clear => done(|| self.store(Vec::new())),
            _ => None,
        }
    }
}
