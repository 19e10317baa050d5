//! Room for one value, inside a node or a segment.

use core::mem::MaybeUninit;

use hazptr_core::sync::{LOOM, UnsafeCell};

/// A place that may hold a `T`, and never drops it.
#[repr(transparent)]
pub(crate) struct Cell<T>(UnsafeCell<MaybeUninit<T>>);

impl<T> Cell<T> {
    /// Turns fresh memory into a vacant cell. Only loom's cells have anything to set up.
    ///
    /// # Safety
    ///
    /// `cell` is valid for writes.
    #[inline]
    pub(crate) unsafe fn init(cell: *mut Self) {
        // A closure, so that other debug builds keep no room for a `T` in this frame.
        // SAFETY: the caller's contract.
        let set_up = || unsafe { cell.write(Self(UnsafeCell::new(MaybeUninit::uninit()))) };
        if LOOM {
            set_up();
        }
    }

    /// # Safety
    ///
    /// No other thread uses the cell.
    #[inline]
    pub(crate) unsafe fn write(&self, value: T) {
        // SAFETY: the caller's contract.
        self.0
            .with_mut(|cell| unsafe { cell.cast::<T>().write(value) });
    }

    /// Moves the value out.
    ///
    /// # Safety
    ///
    /// The cell holds a value, which is the caller's to take.
    #[inline]
    pub(crate) unsafe fn read(&self) -> T {
        // SAFETY: the caller's contract.
        self.0.with(|cell| unsafe { cell.cast::<T>().read() })
    }
}
