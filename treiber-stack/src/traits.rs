//! The standard traits.

use core::fmt;
use core::panic::{RefUnwindSafe, UnwindSafe};

use crate::{IntoIter, Stack};

// SAFETY: the stack owns its values.
unsafe impl<T: Send> Send for Stack<T> {}
// SAFETY: values move in and out whole, and no two threads ever see the same one.
unsafe impl<T: Send> Sync for Stack<T> {}

// No code of the user's runs while the stack is half changed.
impl<T> UnwindSafe for Stack<T> {}
impl<T> RefUnwindSafe for Stack<T> {}

impl<T> Default for Stack<T> {
    fn default() -> Self {
        Self::new()
    }
}

/// Shows no values, as another thread may pop and drop them at any time.
impl<T> fmt::Debug for Stack<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stack").finish_non_exhaustive()
    }
}

/// The last value ends up on top.
impl<T> FromIterator<T> for Stack<T> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let mut stack = Self::new();
        stack.extend(values);
        stack
    }
}

impl<T> Extend<T> for Stack<T> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
        (&*self).extend(values);
    }
}

/// Pushes one value at a time, so other threads' operations may fall in between.
impl<T> Extend<T> for &Stack<T> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
        for value in values {
            self.push(value);
        }
    }
}

impl<T> IntoIterator for Stack<T> {
    type Item = T;
    type IntoIter = IntoIter<T>;

    fn into_iter(mut self) -> IntoIter<T> {
        self.take_all_mut()
    }
}
