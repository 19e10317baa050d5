//! `BoundedQueue` in the shape of the other sequences.

use hazptr_ms_queue::BoundedQueue;

/// A `BoundedQueue` that no test fills. Its subject in [`calls`](crate::calls) is one that they do.
#[derive(Debug)]
pub struct Roomy<T>(pub(crate) BoundedQueue<T>);

impl<T> Roomy<T> {
    pub(super) fn push(&self, value: T) {
        assert!(self.0.push(value).is_ok(), "the queue has room");
    }

    pub(super) fn pop(&self) -> Option<T> {
        self.0.pop()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn drain(&self) -> impl Iterator<Item = T> {
        std::iter::from_fn(|| self.pop())
    }
}

impl<T> Default for Roomy<T> {
    fn default() -> Self {
        Self(BoundedQueue::new(usize::MAX))
    }
}

impl<T> Extend<T> for Roomy<T> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
        values.into_iter().for_each(|value| self.push(value));
    }
}

impl<T> FromIterator<T> for Roomy<T> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let mut queue = Self::default();
        queue.extend(values);
        queue
    }
}

impl<T> IntoIterator for Roomy<T> {
    type Item = T;
    type IntoIter = hazptr_ms_queue::queue::IntoIter<T>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}
