//! `LockMap`, whose guards are locks.

use hazptr_lock_map::{Entry, LockMap};

use super::{Driver, Maker, pair, silent, value_at};
use crate::calls::model::{flag, listing, maybe};
use crate::calls::{Call, Element, Op, Reply};
use crate::hashers::Identity;

impl Driver for LockMap<Element, Element, Identity> {
    fn empty(_: &Maker) -> Self {
        Self::default()
    }

    fn perform(&self, call: Call, maker: &Maker) -> Option<Reply> {
        let key = maker.key(call.key);
        let make = || maker.value(call.key, call.value);
        let add = |value: &mut Element| *value = value.plus(call.value);
        let read = |value: &Element| value_at(call.key, value);
        Some(match call.op {
            Op::Insert => maybe(self.insert(key, make()).map(|old| read(&old))),
            Op::Remove => maybe(self.remove(&key).map(|(_, old)| read(&old))),
            Op::RemoveIf => {
                let removed = self.remove_if(&key, |_, old| call.selects(read(old)));
                maybe(removed.map(|(_, old)| read(&old)))
            }
            Op::Get => maybe(self.get(&key).map(|entry| read(&entry))),
            Op::Contains => flag(self.contains_key(&key)),
            Op::TryInsert => match self.entry(key) {
                Entry::Occupied(entry) => vec![0, read(entry.get())],
                Entry::Vacant(entry) => vec![1, read(&entry.insert(make()))],
            },
            Op::GetOrInsert => vec![read(&self.entry(key).or_insert(make()).downgrade())],
            Op::GetOrInsertWith => vec![read(&self.entry(key).or_insert_with(make))],
            Op::Update => maybe(self.get_mut(&key).map(|mut entry| {
                add(&mut entry);
                read(&entry)
            })),
            Op::UpdateOrInsert => vec![read(&self.entry(key).and_modify(add).or_insert_with(make))],
            Op::Compute => {
                let entry = self.entry(key);
                let current = match &entry {
                    Entry::Occupied(entry) => Some(read(entry.get())),
                    Entry::Vacant(_) => None,
                };
                let new = call.outcome(current);
                match (entry, new) {
                    (entry, Some(new)) => drop(entry.insert(maker.value(call.key, new))),
                    (Entry::Occupied(entry), None) => drop(entry.remove()),
                    (Entry::Vacant(_), None) => {}
                }
                [maybe(current), maybe(new)].concat()
            }
            Op::Shrink => silent(|| self.shrink_to_fit()),
            Op::Len => vec![self.len() as u64],
            Op::IsEmpty => flag(self.is_empty()),
            Op::Entries => listing(self.iter().map(|entry| pair(entry.key(), &entry))),
            Op::Retain => silent(|| self.retain(|key, value| call.selects(pair(key, value).1))),
            Op::Clear => silent(|| self.clear()),
            _ => return None,
        })
    }
}
