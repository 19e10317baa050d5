//! How each container carries out a [`Call`].
//!
//! A driver drops no element after it has made its reply. If that destructor panicked, the reply
//! would be leaked. So a lookup by a temporary key is a statement of its own.

use std::{iter, thread};

use hazptr_core::{Domain, Guard};
use hazptr_harris_list::Ref;

use super::element::Maker;
use super::events::{self, Event};
use super::{Call, Element, Family, Instance, OnDrop, Op, Reply};
use crate::Ledger;
use crate::hashers::Shape;

/// The calls that a list answers, as a map or as a set.
macro_rules! list_calls {
    ($list:ident, $call:ident) => {{
        let found = match $call.op {
            Op::First => $list.first(),
            Op::PopFirst => $list.pop_first(),
            _ => return None,
        };
        Some(listing(found.map(Item::into_pair)))
    }};
}

/// The calls that a map or a set answers if it can be searched from either end.
macro_rules! ordered_calls {
    ($ordered:ident, $call:ident, $maker:ident) => {{
        use std::ops::Bound::{Excluded, Included};

        let found = match $call.op {
            Op::First => $ordered.front(),
            Op::Last => $ordered.back(),
            Op::PopFirst => $ordered.pop_front(),
            Op::PopLast => $ordered.pop_back(),
            Op::Above => $ordered.lower_bound(Excluded(&$maker.key($call.key))),
            Op::Below => $ordered.upper_bound(Included(&$maker.key($call.key))),
            Op::Entries if $call.value % 2 == 1 => {
                return Some(listing($ordered.iter().rev().map(Item::into_pair)));
            }
            _ => return None,
        };
        Some(listing(found.map(Item::into_pair)))
    }};
}

mod inline_map;
mod lock_map;
mod maps;
pub(super) mod sequences;
mod sets;
mod wrrm;

pub(super) type Elements<'a> = &'a mut dyn Iterator<Item = Element>;
type Pairs<'a> = Box<dyn Iterator<Item = (u64, u64)> + 'a>;

/// A container that answers calls.
pub(super) trait Driver: Run + Sized {
    const FAMILY: Family = Family::Keyed;
    /// See [`Subject::separates`](super::Subject::separates).
    const SEPARATES: bool = false;

    fn empty(maker: &Maker) -> Self;

    /// Carries out `call`, if the container has it.
    fn perform(&self, call: Call, maker: &Maker) -> Option<Reply>;
}

/// The part of [`Driver`] that a trait object can have.
pub(super) trait Run: Send + Sync + 'static {
    fn run(&self, call: Call, maker: &Maker) -> Option<Reply>;
}

impl<D: Driver> Run for D {
    fn run(&self, call: Call, maker: &Maker) -> Option<Reply> {
        match call.op {
            Op::Reclaim => Some(silent(|| in_a_scan(|| Domain::global().reclaim()))),
            _ => self.perform(call, maker),
        }
    }
}

/// A container that also takes a test's own elements. [`Container`](super::Container) says what
/// each method does.
pub(super) trait Holder: Run {
    fn collect(elements: Elements<'_>, maker: &Maker) -> Self
    where
        Self: Sized;

    fn with_capacity(_: usize, maker: &Maker) -> Self
    where
        Self: Sized,
    {
        Self::collect(&mut iter::empty(), maker)
    }

    fn add(&self, element: Element, maker: &Maker) -> bool;

    fn delete(&self, key: u64, maker: &Maker) -> Option<u64>;

    fn guard(&self, _: u64, _: &Maker) -> Option<Guard<'_, Element>> {
        unreachable!("a sequence has no guards")
    }

    fn walk(&self) -> Pairs<'_> {
        unreachable!("only maps and sets have iterators")
    }

    fn add_all(&mut self, elements: Elements<'_>, maker: &Maker);

    fn into_elements(self: Box<Self>) -> Box<dyn Iterator<Item = Element>>;

    fn contents(&self, maker: &Maker) -> Vec<(u64, u64)>;
}

/// A driver, and the maker of its elements.
struct Driven<D> {
    driver: D,
    maker: Maker,
    /// It comes after `driver`, and so drops after it.
    _keys: Option<MustEndEmpty>,
}

struct MustEndEmpty(Ledger);

impl Drop for MustEndEmpty {
    fn drop(&mut self) {
        if !thread::panicking() {
            self.0.assert_live(0);
        }
    }
}

impl<D: Driver> Driven<D> {
    fn answer(&self, call: Call) -> Reply {
        let reply = self.driver.run(call, &self.maker);
        reply.unwrap_or_else(|| panic!("the container has no {:?}", call.op))
    }
}

pub(super) fn instance<D: Driver>(hashes: Shape, values: Ledger, new: fn(&Maker) -> D) -> Instance {
    let own_keys = D::SEPARATES.then(Ledger::new);
    let maker = Maker {
        keys: own_keys.clone().unwrap_or_else(|| values.clone()),
        values,
        hashes,
    };
    let driven = Driven {
        driver: new(&maker),
        maker,
        _keys: own_keys.map(MustEndEmpty),
    };
    Box::new(move |call| driven.answer(call))
}

/// Runs `work` as the destructor of an object that a scan reclaims.
pub fn in_a_scan(work: impl FnOnce() + Send + Sync + 'static) {
    let domain = Domain::new();
    // SAFETY: the box was never shared.
    unsafe { domain.retire(Box::into_raw(Box::new(OnDrop::new(work)))) };
    domain.reclaim();
}

/// What a lookup or an iterator gives: a guard, or a clone.
trait Item {
    /// The key and the value.
    fn into_pair(self) -> (u64, u64);
}

impl Item for Element {
    fn into_pair(self) -> (u64, u64) {
        self.entry()
    }
}

impl Item for Guard<'_, Element> {
    fn into_pair(self) -> (u64, u64) {
        self.entry()
    }
}

impl Item for (Element, Element) {
    fn into_pair(self) -> (u64, u64) {
        pair(&self.0, &self.1)
    }
}

impl Item for Ref<'_, Element, Element> {
    fn into_pair(self) -> (u64, u64) {
        pair(self.key(), self.value())
    }
}

fn pair(key: &Element, value: &Element) -> (u64, u64) {
    (key.key(), value_at(key.key(), value))
}

/// The value of an element that was found under `key`, and not in memory that has been reused.
fn value_at(key: u64, element: &Element) -> u64 {
    assert!(
        element.key() == key || Element::is_lying(),
        "the guard shows another entry"
    );
    element.value()
}

/// As `value_at`, for an entry of a map.
fn value_of(key: u64, entry: Ref<'_, Element, Element>) -> u64 {
    value_at(key, entry.key());
    value_at(key, entry.value())
}

/// Begins a closure.
fn in_closure<T>(argument: T) -> T {
    events::report(Event::Closure);
    argument
}

fn keyed(element: Element, maker: &Maker) -> (Element, Element) {
    (maker.key(element.key()), element)
}

fn unkeyed((key, value): (Element, Element)) -> Element {
    // If the key were dropped on return and panicked, the value would be leaked.
    drop(key);
    value
}

/// The reply of an operation that returns nothing.
fn silent(operation: impl FnOnce()) -> Reply {
    operation();
    Reply::new()
}

fn sorted(entries: impl Iterator<Item = (u64, u64)>) -> Vec<(u64, u64)> {
    let mut entries = Vec::from_iter(entries);
    entries.sort_unstable();
    entries
}

/// What iteration yields, checked against the length and, in a small container, against lookups.
fn checked_contents(holder: &dyn Holder, len: usize, maker: &Maker) -> Vec<(u64, u64)> {
    let entries = sorted(holder.walk());
    assert_eq!(len, entries.len(), "`len` disagrees with {entries:?}");
    for &(key, value) in entries.iter().step_by(1 + len / 32) {
        let found = holder.guard(key, maker);
        assert_eq!(found.map(|element| element.value()), Some(value));
    }
    entries
}
