//! The arguments and results of `compute` and `take`.

use crate::Ref;

/// What [`HashMap::compute`](crate::HashMap::compute) is to do with a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation<V> {
    /// Store this value, in place of the current one if there is one.
    Insert(V),
    /// Remove the entry if there is one.
    Remove,
    /// Change nothing.
    Abort,
}

/// What [`HashMap::compute`](crate::HashMap::compute) did.
#[derive(Debug)]
pub enum Computed<'a, K, V> {
    /// It added this entry.
    Inserted(Ref<'a, K, V>),
    /// It overwrote an entry.
    Updated {
        /// The entry that was displaced.
        old: Ref<'a, K, V>,
        /// The entry that took its place.
        new: Ref<'a, K, V>,
    },
    /// It removed this entry.
    Removed(Ref<'a, K, V>),
    /// It changed nothing. This is the entry that the closure last saw.
    Unchanged(Option<Ref<'a, K, V>>),
}

/// What [`HashMap::take`](crate::HashMap::take) or [`HashSet::take`](crate::HashSet::take) removed.
#[derive(Debug)]
pub enum Taken<T, G> {
    /// Nobody else was using it, so here it is.
    Owned(T),
    /// Somebody was using it, so here is a guard. It is dropped later, like any removed entry.
    Shared(G),
}

impl<T, G> Taken<T, G> {
    /// What was removed, if it is owned.
    #[must_use]
    pub fn owned(self) -> Option<T> {
        match self {
            Self::Owned(owned) => Some(owned),
            Self::Shared(_) => None,
        }
    }
}
