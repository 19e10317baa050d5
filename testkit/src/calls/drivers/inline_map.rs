//! `InlineMap`, which holds plain numbers and no elements.

use hazptr_hash_map::InlineMap;

use super::{Driver, Maker, silent};
use crate::calls::model::{NONE, flag, listing, maybe};
use crate::calls::{Call, Op, Reply};
use crate::hashers::Shape;

/// A number, and two more words that show whether it is whole and under its own key.
fn wide(key: u64, number: u64) -> [u64; 3] {
    [number, !number, number ^ key]
}

fn narrow(key: u64, value: [u64; 3]) -> u64 {
    assert_eq!(value, wide(key, value[0]), "the value of {key} is torn");
    value[0]
}

impl Driver for InlineMap<u64, [u64; 3], Shape> {
    fn empty(maker: &Maker) -> Self {
        Self::with_hasher(maker.hashes)
    }

    fn perform(&self, call: Call, _: &Maker) -> Option<Reply> {
        let key = call.key;
        let new = wide(key, call.value);
        let add = |old| wide(key, narrow(key, old) + call.value);
        let selects = |&key: &u64, &value: &[u64; 3]| call.selects(narrow(key, value));
        let reply = |found: Option<[u64; 3]>| maybe(found.map(|value| narrow(key, value)));
        Some(match call.op {
            Op::Get => reply(self.get(&key)),
            Op::Insert => reply(self.insert(key, new)),
            Op::GetOrInsert | Op::GetOrInsertWith => reply(Some(self.get_or_insert(key, new))),
            Op::Update => reply(self.update(&key, add)),
            Op::UpdateOrInsert => reply(Some(self.update_or_insert(key, add, new))),
            Op::Remove => reply(self.remove(&key)),
            Op::RemoveIf => reply(self.remove_if(&key, selects)),
            Op::TryInsert => match self.try_insert(key, new) {
                Ok(()) => vec![1, call.value],
                Err(old) => vec![0, narrow(key, old)],
            },
            Op::GetMany => {
                let keys = Vec::from_iter(call.many_keys());
                let found = self.get_many(&keys).zip(&keys);
                found
                    .map(|(value, &key)| value.map_or(NONE, |value| narrow(key, value)))
                    .collect()
            }
            Op::Contains => flag(self.contains_key(&key)),
            Op::Len => vec![self.len() as u64],
            Op::IsEmpty => flag(self.is_empty()),
            Op::Entries => listing(self.iter().map(|(key, value)| (key, narrow(key, value)))),
            Op::Retain => silent(|| self.retain(selects)),
            Op::Clear => silent(|| self.clear()),
            Op::Reserve => silent(|| self.reserve(call.room())),
            Op::Shrink => silent(|| self.shrink_to_fit()),
            _ => return None,
        })
    }
}
