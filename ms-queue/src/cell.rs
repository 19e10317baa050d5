//! Room for one value, inside a node or a segment.

use core::mem::{ManuallyDrop, MaybeUninit};
use core::ptr;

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

    /// Copies the bytes of `value`, which moves only once the caller publishes the cell. Passing it
    /// by reference also keeps a debug build from copying it in every frame.
    ///
    /// # Safety
    ///
    /// No other thread uses the cell.
    #[inline]
    pub(crate) unsafe fn write(&self, value: &ManuallyDrop<T>) {
        // SAFETY: the caller's contract.
        self.0
            .with_mut(|cell| unsafe { ptr::copy_nonoverlapping(value, cell.cast(), 1) });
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
