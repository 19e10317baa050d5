//! What each operation means, in terms of std's collections.

use std::collections::{BTreeMap, VecDeque};
use std::mem;

use super::{Call, Family, Op, ROOM, Reply};

/// The sequential specification of every container. Each uses one of the fields.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Model {
    sequence: VecDeque<(u64, u64)>,
    map: BTreeMap<u64, u64>,
    cell: u64,
}

/// Stands for `None` in a reply.
pub(super) const NONE: u64 = u64::MAX;

pub(super) fn maybe(value: Option<u64>) -> Reply {
    vec![value.unwrap_or(NONE)]
}

pub(super) fn flag(value: bool) -> Reply {
    vec![value.into()]
}

/// Entries as they come, each as its key and then its value.
pub(super) fn in_order(entries: impl IntoIterator<Item = (u64, u64)>) -> Reply {
    // `collect` would leak the reply if the iterator's destructor panicked.
    let mut reply = Reply::new();
    for (key, value) in entries {
        reply.extend([key, value]);
    }
    reply
}

/// Entries in key order.
pub(super) fn listing(entries: impl IntoIterator<Item = (u64, u64)>) -> Reply {
    // As in `in_order`.
    let mut sorted = Vec::new();
    for (key, value) in entries {
        sorted.push([key, value]);
    }
    sorted.sort_unstable();
    sorted.into_flattened()
}

impl Model {
    /// The model that has these [`entries`](Self::entries).
    pub fn holding(family: Family, entries: Vec<(u64, u64)>) -> Self {
        let mut model = Self::default();
        let size = entries.len();
        match family {
            Family::Lifo | Family::Fifo => model.sequence.extend(entries),
            Family::Keyed => model.map.extend(entries),
        }
        assert_eq!(model.size(), size, "a key comes twice");
        model
    }

    /// The keys with their values: in key order, or else in the order in which they would be popped.
    pub fn entries(&self) -> Vec<(u64, u64)> {
        let keyed = self.map.iter().map(|(&key, &value)| (key, value));
        self.sequence.iter().copied().chain(keyed).collect()
    }

    /// The value of the first entry with this key.
    pub fn get(&self, key: u64) -> Option<u64> {
        let entry = self.entries().into_iter().find(|entry| entry.0 == key);
        entry.map(|(_, value)| value)
    }

    /// The number of elements or entries.
    pub fn size(&self) -> usize {
        self.sequence.len() + self.map.len()
    }

    /// Carries out `call`, and returns what a container has to reply.
    pub fn apply(&mut self, call: Call) -> Reply {
        let Call { op, key, value } = call;
        let size = self.size();
        let Self {
            sequence,
            map,
            cell,
        } = self;
        let current = map.get(&key).copied();
        let copied = |(&key, &value): (&u64, &u64)| (key, value);
        match op {
            Op::Len => return vec![size as u64],
            Op::IsEmpty => return flag(size == 0),

            Op::PushFront => sequence.push_front((key, value)),
            Op::PushBack => sequence.push_back((key, value)),
            Op::Offer if size == ROOM => return vec![key, value],
            Op::Offer => sequence.push_back((key, value)),
            Op::IsFull => return flag(size == ROOM),
            Op::Pop => return in_order(sequence.pop_front()),
            Op::TakeAll => return in_order(sequence.drain(..)),
            Op::Drain => return sequence.drain(..).map(|(_, value)| value).collect(),

            Op::Get | Op::Read => return maybe(current),
            Op::Contains => return flag(current.is_some()),
            Op::Insert => return maybe(map.insert(key, value)),
            Op::TryInsert => {
                return vec![current.is_none().into(), *map.entry(key).or_insert(value)];
            }
            Op::GetOrInsert | Op::GetOrInsertWith => return vec![*map.entry(key).or_insert(value)],
            Op::Update if current.is_none() => return maybe(None),
            Op::Update | Op::UpdateOrInsert => {
                let new = current.unwrap_or(0) + value;
                map.insert(key, new);
                return vec![new];
            }
            Op::Compute | Op::Toggle => {
                let new = call.outcome(current);
                put(map, key, new);
                return [maybe(current), maybe(new)].concat();
            }
            Op::Add => {
                map.entry(key).or_insert(value);
                return flag(current.is_none());
            }
            Op::RemoveIf if !current.is_some_and(|old| call.selects(old)) => return maybe(None),
            Op::Remove | Op::RemoveIf | Op::Take => return maybe(map.remove(&key)),
            Op::Discard => return flag(map.remove(&key).is_some()),
            Op::First => return listing(map.first_key_value().map(copied)),
            Op::PopFirst => return listing(map.pop_first()),
            Op::Last => return listing(map.last_key_value().map(copied)),
            Op::PopLast => return listing(map.pop_last()),
            Op::Above => return listing(map.range(key + 1..).next().map(copied)),
            Op::Below => return listing(map.range(..=key).next_back().map(copied)),
            Op::GetMany => {
                return call
                    .many_keys()
                    .map(|key| map.get(&key).copied().unwrap_or(NONE))
                    .collect();
            }
            Op::Entries | Op::Duplicate => return listing(map.clone()),
            Op::Retain => map.retain(|_, &mut value| call.selects(value)),
            Op::Clear => map.clear(),
            Op::Reserve | Op::Shrink | Op::Reclaim => {}

            Op::TryMove if current.is_none() => return maybe(None),
            Op::Exchange | Op::TryMove => {
                let other = put(map, call.other_key(), current);
                put(map, key, other.filter(|_| op == Op::Exchange));
                return maybe(current);
            }
            Op::Replace => return listing(mem::replace(map, [(key, value)].into())),

            Op::Load | Op::LoadTwice => return vec![*cell],
            Op::Store | Op::StoreDeferred => *cell = value,
            Op::Swap | Op::SwapOut => return vec![mem::replace(cell, value)],
            Op::TryIncrease if !call.selects(*cell) => return vec![*cell, 0],
            Op::Increase | Op::TryIncrease => return vec![mem::replace(cell, *cell + value)],
        }
        Reply::new()
    }
}

fn put(map: &mut BTreeMap<u64, u64>, key: u64, value: Option<u64>) -> Option<u64> {
    match value {
        Some(value) => map.insert(key, value),
        None => map.remove(&key),
    }
}
