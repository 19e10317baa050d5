//! The steps of a pitfall's script, and the [calls](hazptr_testkit::calls) that specify each.

use hazptr_testkit::calls::{self, Call};

use super::Shape;

/// An operation, with its key and perhaps a value. It answers with a list of numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Op {
    /// `push`, or an insert that keeps the old entry.
    Add(u64, u64),
    /// `pop`, or `remove`.
    Delete(u64),
    Get(u64),
    /// `get` through a `Reader`.
    Read(u64),
    IsEmpty,
    /// `insert`.
    Overwrite(u64, u64),
    GetOrInsertWith(u64, u64),
    /// Adds one to the value.
    Update(u64),
    UpdateOrInsertWith(u64, u64),
    /// Removes the key if it has this value.
    RemoveIf(u64, u64),
    /// `compute`: removes the key if it is present, and inserts it if not.
    Toggle(u64, u64),
    Take(u64),
    First,
    PopFirst,
    TakeAll,
    Reserve(usize),
    Shrink,
    Clear,
    /// `retain`s the entries with even values.
    KeepEven,
    /// Answers with the keys.
    Iterate,
    /// Clones the container, and answers with the clone's keys.
    Duplicate,
    /// Reclaims all garbage but what another thread is reclaiming, for which it does not wait.
    Reclaim,
}

/// The test kit's [`calls::Model`], with the answers that a script's steps give.
#[derive(Clone)]
pub(crate) struct Model {
    shape: Shape,
    contents: calls::Model,
}

impl Model {
    pub(crate) fn new(shape: Shape) -> Self {
        Self {
            shape,
            contents: calls::Model::default(),
        }
    }

    /// The model after each of `entries` has been added in turn.
    pub(crate) fn holding(shape: Shape, entries: impl IntoIterator<Item = (u64, u64)>) -> Self {
        let mut model = Self::new(shape);
        for (key, value) in entries {
            assert!(model.add(key, value), "key {key} comes twice");
        }
        model
    }

    /// The entries: in key order, or else the oldest first.
    pub(crate) fn entries(&self) -> Vec<(u64, u64)> {
        let mut copy = self.clone();
        if self.shape == Shape::Keyed {
            let listing = copy.reply(calls::Op::Entries, 0, 0);
            return listing
                .chunks(2)
                .map(|entry| (entry[0], entry[1] - 1))
                .collect();
        }
        let mut entries = Vec::from_iter(std::iter::from_fn(|| copy.pop()));
        if self.shape == Shape::Lifo {
            entries.reverse();
        }
        entries
    }

    pub(crate) fn get(&self, key: u64) -> Option<u64> {
        let entry = self.entries().into_iter().find(|entry| entry.0 == key);
        entry.map(|(_, value)| value)
    }

    /// A reply's zero stands for `None`, so each value is stored as one more than it is.
    fn reply(&mut self, op: calls::Op, key: u64, value: u64) -> calls::Reply {
        let value = value + 1;
        self.contents.apply(Call { op, key, value })
    }

    /// Makes a call that replies with a value or with none.
    fn value(&mut self, op: calls::Op, key: u64, value: u64) -> Option<u64> {
        self.reply(op, key, value)[0].checked_sub(1)
    }

    fn add(&mut self, key: u64, value: u64) -> bool {
        let push = match self.shape {
            Shape::Keyed => return self.reply(calls::Op::TryInsert, key, value)[0] == 1,
            Shape::Lifo => calls::Op::PushFront,
            Shape::Fifo => calls::Op::PushBack,
        };
        // A sequence holds single numbers, so the key and the value get half of one each.
        assert!((key | value) >> 32 == 0, "({key}, {value}) is too large");
        self.reply(push, 0, (key << 32) | value);
        true
    }

    fn pop(&mut self) -> Option<(u64, u64)> {
        let both = self.value(calls::Op::Pop, 0, 0)?;
        Some((both >> 32, both & u64::from(u32::MAX)))
    }

    pub(crate) fn run(&mut self, op: Op) -> Vec<u64> {
        use calls::Op::{Clear, First, Get, GetOrInsertWith, Insert, PopFirst, Remove, Update};

        let answer = match op {
            Op::Add(key, value) => self.add(key, value).then_some(key),
            Op::Delete(key) if self.shape == Shape::Keyed => {
                self.value(Remove, key, 0).and(Some(key))
            }
            Op::Delete(_) => self.pop().map(|(key, _)| key),
            Op::Get(key) | Op::Read(key) => self.value(Get, key, 0),
            Op::IsEmpty => return self.reply(calls::Op::IsEmpty, 0, 0),
            Op::Overwrite(key, value) => self.value(Insert, key, value),
            Op::GetOrInsertWith(key, value) => self.value(GetOrInsertWith, key, value),
            // The call adds its value, which is stored as one.
            Op::Update(key) => self.value(Update, key, 0),
            Op::UpdateOrInsertWith(key, value) => match self.get(key) {
                Some(_) => self.value(Update, key, 0),
                None => self.value(GetOrInsertWith, key, value),
            },
            Op::RemoveIf(key, value) if self.get(key) == Some(value) => self.value(Remove, key, 0),
            Op::Toggle(key, value) => match self.get(key) {
                Some(_) => self.value(Remove, key, 0),
                None => self.value(GetOrInsertWith, key, value),
            },
            Op::Take(key) => self.value(Remove, key, 0),
            Op::First => self.reply(First, 0, 0).first().copied(),
            Op::PopFirst => self.reply(PopFirst, 0, 0).first().copied(),
            Op::TakeAll => {
                return std::iter::from_fn(|| self.pop())
                    .map(|(key, _)| key)
                    .collect();
            }
            Op::Clear => return self.reply(Clear, 0, 0),
            Op::KeepEven => {
                let even = self.entries().into_iter().filter(|entry| entry.1 % 2 == 0);
                *self = Self::holding(self.shape, even);
                None
            }
            Op::Iterate | Op::Duplicate => {
                return self.entries().iter().map(|entry| entry.0).collect();
            }
            Op::RemoveIf(..) | Op::Reserve(_) | Op::Shrink | Op::Reclaim => None,
        };
        Vec::from_iter(answer)
    }
}
