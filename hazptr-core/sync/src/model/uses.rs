//! Makes freeing a node count as a write to the atomics and cells in it.
//!
//! Poison catches only a use that loom runs after the free, and loom sees no reason to try that
//! order. With this it also fails a use that ran earlier by luck.

use alloc::vec::Vec;
use core::cell::RefCell;
use core::mem::{self, ManuallyDrop};
use core::ops::Range;
use core::ptr;

use super::EXPLORING;

/// A loom atomic or cell, which is one word: an index into the execution's state.
pub trait Handle {
    /// Has loom check that every earlier use happens before this point.
    fn write(&mut self);
}

struct Use {
    address: usize,
    /// A copy of the handle, as its memory may be overwritten before it is freed.
    handle: usize,
    write: fn(usize),
}

std::thread_local! {
    static USES: RefCell<Vec<Use>> = const { RefCell::new(Vec::new()) };
}

pub(super) fn start_execution() {
    USES.with_borrow_mut(Vec::clear);
}

pub(super) fn note<H: Handle>(handle: &H) {
    fn write<H: Handle>(word: usize) {
        // SAFETY: `note` copied the word from an `H`, and the copy is never dropped.
        unsafe { mem::transmute_copy::<usize, ManuallyDrop<H>>(&word) }.write();
    }

    const { assert!(size_of::<H>() == size_of::<usize>()) };
    if EXPLORING.get() {
        USES.with_borrow_mut(|uses| {
            uses.push(Use {
                address: ptr::from_ref(handle).addr(),
                // SAFETY: the sizes are equal, and an index has no padding.
                handle: unsafe { mem::transmute_copy(handle) },
                write: write::<H>,
            });
        });
    }
}

/// Ends the life of the atomics and cells at `addresses`.
pub(super) fn end(addresses: Range<usize>) {
    USES.with_borrow(|uses| {
        for each in uses.iter().filter(|each| addresses.contains(&each.address)) {
            (each.write)(each.handle);
        }
    });
}

impl Handle for loom::cell::UnsafeCell<()> {
    fn write(&mut self) {
        self.with_mut(|_| ());
    }
}

/// Loom's `UnsafeCell`, whose uses are checked when it is freed.
#[derive(Debug)]
pub struct UnsafeCell<T> {
    checked: loom::cell::UnsafeCell<()>,
    value: core::cell::UnsafeCell<T>,
}

impl<T> UnsafeCell<T> {
    /// Wraps a value.
    #[track_caller]
    pub fn new(value: T) -> Self {
        Self {
            checked: loom::cell::UnsafeCell::new(()),
            value: core::cell::UnsafeCell::new(value),
        }
    }

    /// Gives `read` a pointer to read from.
    #[track_caller]
    pub fn with<R>(&self, read: impl FnOnce(*const T) -> R) -> R {
        note(&self.checked);
        self.checked.with(|_| read(self.value.get()))
    }

    /// Gives `write` a pointer to write to.
    #[track_caller]
    pub fn with_mut<R>(&self, write: impl FnOnce(*mut T) -> R) -> R {
        note(&self.checked);
        self.checked.with_mut(|_| write(self.value.get()))
    }
}
