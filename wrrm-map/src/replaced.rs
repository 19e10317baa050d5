//! A version between its unlinking and its retirement.

use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::thread;
use std::time::Duration;

use hazptr_core::Retired;
use hazptr_core::sync::Backoff;

use crate::cell::{Node, WrrmCell};

/// The first and the longest sleep of `into_inner`. Each look costs a scan.
const FIRST_NAP: Duration = Duration::from_micros(50);
const LONGEST_NAP: Duration = Duration::from_millis(10);

/// The value that a write replaced. It is shared, as other threads may still be reading it.
///
/// Dropping this ends the write: it runs the scan, which drops the value unless it is being read.
/// So ignore the result of a write if you have no use for it, or keep it to choose when and on
/// which thread that work is done. It holds no hazard pointer and blocks nobody.
pub struct Replaced<'a, T> {
    cell: &'a WrrmCell<T>,
    node: *mut Node<T>,
}

// SAFETY: it gives `&T` and may drop the `T`, as a shared cell does.
unsafe impl<T: Send + Sync> Send for Replaced<'_, T> {}
// SAFETY: shared, it gives only `&T`.
unsafe impl<T: Sync> Sync for Replaced<'_, T> {}

impl<'a, T> Replaced<'a, T> {
    /// # Safety
    ///
    /// This thread has unlinked `node` from `cell` and helped its readers, and `T: Send + 'static`.
    pub(crate) unsafe fn new(cell: &'a WrrmCell<T>, node: *mut Node<T>) -> Self {
        Self { cell, node }
    }

    /// Takes the value, unless it is being read. Lock-free, at the cost of a scan.
    ///
    /// ```
    /// # use hazptr_wrrm_map::WrrmCell;
    /// let cell = WrrmCell::new("old");
    /// let guard = cell.load();
    /// let replaced = cell.swap("new").try_into_inner().unwrap_err();
    /// drop(guard);
    /// assert_eq!(replaced.try_into_inner().unwrap(), "old");
    /// ```
    ///
    /// # Errors
    ///
    /// Gives the handle back while a guard, a reader or a racing write holds the value.
    pub fn try_into_inner(self) -> Result<T, Self> {
        self.cell.retired.retry_leftovers();
        if self.cell.retired.home().domain().is_protected(self.node) {
            return Err(self);
        }
        // SAFETY: it is unlinked, its readers have been helped, and no slot names it, so none will.
        Ok(unsafe { Node::into_value(ManuallyDrop::new(self).node) })
    }

    /// Takes the value. It **waits** until nobody reads that version, asleep for up to 10 ms at a time.
    ///
    /// A guard on that version blocks it, **the caller's own too**. So does a [`Reader`](crate::Reader)
    /// or an [`OwnedReader`](crate::OwnedReader), until it loads again or is dropped, and so does a
    /// [barrier that has been refused](hazptr_core::BarrierMode::Refused). Readers of other versions do not.
    ///
    /// ```
    /// # use hazptr_wrrm_map::WrrmCell;
    /// let log = WrrmCell::new(String::from("monday.log"));
    /// let finished: String = log.swap(String::from("tuesday.log")).into_inner();
    /// assert_eq!(finished, "monday.log");
    /// ```
    pub fn into_inner(mut self) -> T {
        let (backoff, mut nap) = (Backoff::new(), FIRST_NAP);
        loop {
            match self.try_into_inner() {
                Ok(value) => return value,
                Err(again) => self = again,
            }
            if backoff.is_completed() {
                thread::sleep(nap);
                nap = LONGEST_NAP.min(2 * nap);
            } else {
                backoff.snooze();
            }
        }
    }

    /// Ends the write with a scan only if that is affordable.
    #[inline]
    pub(crate) fn defer(self) {
        let Self { cell, node } = *ManuallyDrop::new(self);
        // SAFETY: as in `drop`.
        unsafe { cell.retired.retire_member(Retired::pooled(node)) };
    }
}

impl<T> Deref for Replaced<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: only the end of this handle retires or frees the node.
        unsafe { Node::value(self.node) }
    }
}

impl<T> Drop for Replaced<'_, T> {
    fn drop(&mut self) {
        let version = Retired::pooled(self.node);
        // SAFETY: 1: our write unlinked the node. 2: readers protect it in the home, have been
        // helped, and borrow the cell. 3: it is pooled, and writes need `T: Send + 'static`.
        unsafe { self.cell.retired.retire_and_scan(version) };
    }
}
