//! Operations as data, and what they do to a container that nobody else is using.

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

/// The entries of a container: in key order, or else the oldest first.
#[derive(Clone)]
pub(crate) struct Model {
    shape: Shape,
    pub(crate) entries: Vec<(u64, u64)>,
}

impl Model {
    pub(crate) fn new(shape: Shape) -> Self {
        Self {
            shape,
            entries: Vec::new(),
        }
    }

    pub(crate) fn get(&self, key: u64) -> Option<u64> {
        self.find(key).ok().map(|index| self.entries[index].1)
    }

    fn find(&self, key: u64) -> Result<usize, usize> {
        self.entries.binary_search_by_key(&key, |entry| entry.0)
    }

    fn insert(&mut self, key: u64, value: u64) -> u64 {
        match self.find(key) {
            Ok(index) => self.entries[index].1 = value,
            Err(index) => self.entries.insert(index, (key, value)),
        }
        value
    }

    fn remove(&mut self, key: u64) -> Option<u64> {
        self.find(key)
            .ok()
            .map(|index| self.entries.remove(index).1)
    }

    fn pop_front(&mut self) -> Option<u64> {
        (!self.entries.is_empty()).then(|| self.entries.remove(0).0)
    }

    pub(crate) fn run(&mut self, op: Op) -> Vec<u64> {
        let answer = match op {
            Op::Add(key, value) if self.shape != Shape::Keyed => {
                self.entries.push((key, value));
                Some(key)
            }
            Op::Add(key, value) => self.get(key).is_none().then(|| {
                self.insert(key, value);
                key
            }),
            Op::Delete(key) => match self.shape {
                Shape::Lifo => self.entries.pop().map(|entry| entry.0),
                Shape::Fifo => self.pop_front(),
                Shape::Keyed => self.remove(key).map(|_| key),
            },
            Op::Get(key) | Op::Read(key) => self.get(key),
            Op::IsEmpty => Some(self.entries.is_empty().into()),
            Op::Overwrite(key, value) => {
                let old = self.get(key);
                self.insert(key, value);
                old
            }
            Op::GetOrInsertWith(key, value) => {
                Some(self.insert(key, self.get(key).unwrap_or(value)))
            }
            Op::Update(key) => self.get(key).map(|old| self.insert(key, old + 1)),
            Op::UpdateOrInsertWith(key, value) => {
                Some(self.insert(key, self.get(key).map_or(value, |old| old + 1)))
            }
            Op::RemoveIf(key, value) if self.get(key) == Some(value) => self.remove(key),
            Op::Toggle(key, value) => self.remove(key).or_else(|| Some(self.insert(key, value))),
            Op::Take(key) => self.remove(key),
            Op::First => self.entries.first().map(|entry| entry.0),
            Op::PopFirst => self.pop_front(),
            Op::TakeAll => return self.entries.drain(..).rev().map(|entry| entry.0).collect(),
            Op::Clear | Op::KeepEven => {
                self.entries
                    .retain(|entry| op == Op::KeepEven && entry.1 % 2 == 0);
                None
            }
            Op::Iterate | Op::Duplicate => {
                return self.entries.iter().map(|entry| entry.0).collect();
            }
            Op::RemoveIf(..) | Op::Reserve(_) | Op::Shrink | Op::Reclaim => None,
        };
        Vec::from_iter(answer)
    }
}
