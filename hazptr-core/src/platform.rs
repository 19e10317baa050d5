//! The lowest layer: what the core needs from the machine. It knows nothing of hazard pointers.

pub(crate) mod chain;
pub(crate) mod clock;
pub(crate) mod kernel;
pub(crate) mod memory;
#[cfg(feature = "std")]
pub(crate) mod spawn;

pub(crate) use hazptr_sync::fork;

/// Calls a closure when it is dropped, so also after a panic.
pub(crate) struct Finally<F: FnMut()>(pub(crate) F);

impl<F: FnMut()> Drop for Finally<F> {
    #[inline]
    fn drop(&mut self) {
        self.0();
    }
}
