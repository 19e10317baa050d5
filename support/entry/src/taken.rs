//! The result of `take`.

/// What the `take` of a map or a set removed.
#[derive(Debug)]
pub enum Taken<T, G> {
    /// Nobody else was using it, so here it is.
    Owned(T),
    /// Somebody was using it, so here is a guard. The entry drops as one that `remove` has returned.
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
