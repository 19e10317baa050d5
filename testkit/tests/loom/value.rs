//! A value whose every use after, or in a race with, its destructor fails the model.

use std::cell::RefCell;
use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};

use loom::cell::UnsafeCell;

std::thread_local! {
    /// Whether each value of this execution is alive. Loom runs all its threads on one real thread.
    static ALIVE: RefCell<Vec<bool>> = const { RefCell::new(Vec::new()) };
}

/// A number that serves as an element, a key or a value.
///
/// Its constructor and destructor write a loom cell and every use reads it, so loom checks that
/// each use happens after the one and before the other.
pub(crate) struct Value {
    number: UnsafeCell<u64>,
    serial: usize,
}

// SAFETY: only the destructor writes the cell.
unsafe impl Sync for Value {}

impl Value {
    pub(crate) fn new(number: u64) -> Self {
        let serial = ALIVE.with_borrow_mut(|alive| {
            alive.push(true);
            alive.len() - 1
        });
        Self {
            number: UnsafeCell::new(number),
            serial,
        }
    }

    pub(crate) fn get(&self) -> u64 {
        let alive = ALIVE.with_borrow(|alive| alive.get(self.serial) == Some(&true));
        assert!(alive, "read of a reclaimed value");
        // SAFETY: loom checks the access.
        self.number.with(|number| unsafe { *number })
    }
}

impl Drop for Value {
    fn drop(&mut self) {
        // The model has failed already, and a second panic would hide why.
        if std::thread::panicking() {
            return;
        }
        let was_alive =
            ALIVE.with_borrow_mut(|alive| alive.get_mut(self.serial).map(std::mem::take));
        assert_eq!(was_alive, Some(true), "a value was dropped twice");
        self.number.with_mut(|_| ());
    }
}

/// The number of values that have not been dropped.
pub(crate) fn live() -> usize {
    ALIVE.with_borrow(|alive| alive.iter().filter(|&&alive| alive).count())
}

/// Starts a new execution.
pub(crate) fn forget_all() {
    ALIVE.with_borrow_mut(Vec::clear);
}

impl From<u64> for Value {
    fn from(number: u64) -> Self {
        Self::new(number)
    }
}

impl Clone for Value {
    fn clone(&self) -> Self {
        Self::new(self.get())
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        self.get() == other.get()
    }
}

impl Eq for Value {}

impl PartialOrd for Value {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Value {
    fn cmp(&self, other: &Self) -> Ordering {
        self.get().cmp(&other.get())
    }
}

impl Hash for Value {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.get().hash(state);
    }
}

impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.get().fmt(f)
    }
}
