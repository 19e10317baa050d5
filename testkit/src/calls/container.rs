//! Any container behind one type, so that a test is compiled once for all of them.

use hazptr_core::Guard;

use super::drivers::{Elements, Holder};
use super::element::Maker;
use super::{Call, Element, Reply};

/// A container of [`Element`]s that a test makes itself, with [`Element::new`] and its like.
///
/// A map holds each as a value, under a key of the same number.
pub struct Container {
    holder: Box<dyn Holder>,
    maker: Maker,
}

impl Container {
    pub(super) fn with_capacity<H: Holder>(capacity: usize) -> Self {
        let maker = Maker::of_process();
        let holder = Box::new(H::with_capacity(capacity, &maker));
        Self { holder, maker }
    }

    pub(super) fn collect<H: Holder>(elements: Elements<'_>) -> Self {
        let maker = Maker::of_process();
        let holder = Box::new(H::collect(elements, &maker));
        Self { holder, maker }
    }

    /// Makes a call that the container has.
    pub fn run(&self, call: Call) -> Reply {
        self.try_run(call)
            .expect("the container has this operation")
    }

    /// Makes a call, if the container has it.
    pub fn try_run(&self, call: Call) -> Option<Reply> {
        self.holder.run(call, &self.maker)
    }

    /// Pushes `element`, or inserts it unless its key is present.
    pub fn add(&self, element: Element) -> bool {
        self.holder.add(element, &self.maker)
    }

    /// Pops an element, or removes `key`. Returns the key that is gone.
    pub fn delete(&self, key: u64) -> Option<u64> {
        self.holder.delete(key, &self.maker)
    }

    /// A guard on the element with this key. A sequence has none.
    pub fn get(&self, key: u64) -> Option<Guard<'_, Element>> {
        self.holder.guard(key, &self.maker)
    }

    /// The keys, from the container's own iterator. Only a map or a set has one.
    pub fn keys(&self) -> impl Iterator<Item = u64> {
        self.holder.walk().map(|(key, _)| key)
    }

    /// `Extend::extend`.
    pub fn add_all(&mut self, mut elements: impl Iterator<Item = Element>) {
        self.holder.add_all(&mut elements, &self.maker);
    }

    /// `IntoIterator::into_iter`.
    pub fn into_elements(self) -> Box<dyn Iterator<Item = Element>> {
        self.holder.into_elements()
    }

    /// The entries, as [`Model::entries`](super::Model::entries) lists them. It checks that the
    /// container's views of them agree, so no other thread may be writing.
    pub fn contents(&self) -> Vec<(u64, u64)> {
        self.holder.contents(&self.maker)
    }
}

impl std::fmt::Debug for Container {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Container").finish_non_exhaustive()
    }
}
