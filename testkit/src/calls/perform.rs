//! The calls that containers of one shape have in common.

use super::model::{flag, listing, maybe};
use super::{Call, Op, Reply};
use crate::adapters::{Map, Ref, Sequence, Set};
use crate::{Ledger, Tracked};

/// Large enough that a queue's segment holds only a few.
pub(super) type Element = (Tracked, [u64; 60]);

pub(super) fn numbers(elements: impl IntoIterator<Item = Element>) -> Reply {
    let elements = elements.into_iter();
    elements.map(|(value, _)| value.get()).collect()
}

pub(super) fn on_sequence(sequence: &impl Sequence<Element>, call: Call, ledger: &Ledger) -> Reply {
    match call.op {
        Op::PushFront | Op::PushBack => {
            sequence.push((ledger.track(call.value), [0; _]));
            Reply::new()
        }
        Op::Pop => maybe(sequence.pop().map(|(value, _)| value.get())),
        Op::IsEmpty => flag(sequence.is_empty()),
        Op::Drain => numbers(sequence.drain()),
        op => unreachable!("not every sequence has {op:?}"),
    }
}

pub(super) const MAP_ATOMIC: &[Op] = &[
    Op::Insert,
    Op::Remove,
    Op::Get,
    Op::Contains,
    Op::TryInsert,
    Op::GetOrInsert,
    Op::GetOrInsertWith,
    Op::Update,
    Op::UpdateOrInsert,
    Op::RemoveIf,
];
pub(super) const SET_ATOMIC: &[Op] = &[Op::Add, Op::Discard, Op::Get, Op::Contains];
pub(super) const BULK: &[Op] = &[Op::Len, Op::IsEmpty, Op::Entries, Op::Retain, Op::Clear];

pub(super) type Entry<'a> = Ref<'a, Tracked, Tracked>;

pub(super) fn pair(entry: Entry<'_>) -> (u64, u64) {
    (entry.key().get(), entry.get())
}

/// The value of an entry that has to have the call's key.
pub(super) fn value_at(call: Call, entry: Entry<'_>) -> u64 {
    assert_eq!(entry.key().get(), call.key, "the key from {call:?}");
    entry.get()
}

pub(super) fn on_map(map: &impl Map<Tracked, Tracked>, call: Call, ledger: &Ledger) -> Reply {
    let (key, make) = (ledger.track(call.key), || ledger.track(call.value));
    let change = |old: &Tracked| old.plus(call.value);
    let entry = match call.op {
        Op::Get => map.get(&key),
        Op::Insert => map.insert(key, make()),
        Op::GetOrInsert => Some(map.get_or_insert(key, make())),
        Op::GetOrInsertWith => Some(map.get_or_insert_with(key, make)),
        Op::Update => map.update(&key, change),
        Op::UpdateOrInsert => Some(map.update_or_insert_with(key, change, make)),
        Op::Remove => map.remove(&key),
        Op::RemoveIf => map.remove_if(&key, |_, value| call.selects(value.get())),
        Op::TryInsert => return try_insert(map, call, key, make()),
        Op::Contains => return flag(map.contains_key(&key)),
        Op::Len => return vec![map.len() as u64],
        Op::IsEmpty => return flag(map.is_empty()),
        Op::Entries => return listing(map.iter().map(pair)),
        Op::Retain => {
            return silent(|| map.retain(|key, value| call.selects(key.get() + value.get())));
        }
        Op::Clear => return silent(|| map.clear()),
        op => unreachable!("not every map has {op:?}"),
    };
    maybe(entry.map(|entry| value_at(call, entry)))
}

fn try_insert(map: &impl Map<Tracked, Tracked>, call: Call, key: Tracked, value: Tracked) -> Reply {
    let given = (key.serial(), value.serial());
    match map.try_insert(key, value) {
        Ok(entry) => vec![1, value_at(call, entry)],
        Err(error) => {
            assert_eq!((error.key.serial(), error.value.serial()), given);
            vec![0, value_at(call, error.current)]
        }
    }
}

pub(super) fn on_set(set: &impl Set<Tracked>, call: Call, ledger: &Ledger) -> Reply {
    let element = ledger.track(call.key);
    match call.op {
        Op::Add => flag(set.insert(element)),
        Op::Discard => flag(set.remove(&element)),
        Op::Get => flag(set.get(&element).is_some_and(|found| *found == element)),
        Op::Contains => flag(set.contains(&element)),
        Op::Len => vec![set.len() as u64],
        Op::IsEmpty => flag(set.is_empty()),
        Op::Entries => listing(set.iter().map(|element| (element.get(), 1))),
        Op::Retain => silent(|| set.retain(|element| call.selects(element.get() + 1))),
        Op::Clear => silent(|| set.clear()),
        op => unreachable!("not every set has {op:?}"),
    }
}

/// The reply of an operation that returns nothing.
pub(super) fn silent(operation: impl FnOnce()) -> Reply {
    operation();
    Reply::new()
}
