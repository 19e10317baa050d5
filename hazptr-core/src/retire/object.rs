//! The description of an object that is handed to a domain.

use alloc::boxed::Box;
use core::mem;

use hazptr_pool as pool;

/// What reclaiming an object runs. The kinds are kept apart, so that retiring bare memory, as a
/// stack's `pop` does, never runs the user's code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Kind {
    Memory,
    Destructor,
}

/// Bare memory of this size is worth a scan, or a thread, to give it back soon.
const LARGE_BYTES: usize = 16 << 10;

pub(crate) type Deleter = unsafe fn(*mut ());

/// An unlinked object and the way to reclaim it.
///
/// Making one does nothing. Pass it to [`Domain::retire_object`](crate::Domain::retire_object),
/// [`Domain::try_retire`](crate::Domain::try_retire) or [`Cohort::retire`](crate::Cohort::retire).
#[derive(Debug)]
#[must_use = "the object leaks unless it is passed to a domain"]
pub struct Retired {
    pub(crate) ptr: *mut (),
    pub(crate) deleter: Deleter,
    pub(crate) bytes: usize,
    pub(crate) kind: Kind,
}

impl Retired {
    /// An object that `deleter` releases: a box, a file, a place in a pool or anything else.
    ///
    /// # Panics
    ///
    /// If `ptr` carries a tag, as no hazard pointer would match it.
    #[inline]
    pub fn new<T>(ptr: *mut T, deleter: unsafe fn(*mut T)) -> Self {
        assert!(
            ptr.is_aligned(),
            "a retired pointer must be aligned: remove its tag"
        );
        // SAFETY: thin pointers are ABI-compatible, so the call through the erased type is sound.
        let deleter = unsafe { mem::transmute::<unsafe fn(*mut T), Deleter>(deleter) };
        Self {
            ptr: ptr.cast(),
            deleter,
            bytes: size_of::<T>(),
            kind: Kind::Destructor,
        }
    }

    /// As [`new`](Self::new), for a deleter that only frees memory: it runs no user's code, and calls nothing
    /// of this crate but the [`pool`](crate::pool). Retiring such **bare memory** never runs another object's destructor.
    ///
    /// # Panics
    ///
    /// As for [`new`](Self::new).
    #[inline]
    pub fn memory<T>(ptr: *mut T, deleter: unsafe fn(*mut T)) -> Self {
        Self::new(ptr, deleter).memory_only_if(true)
    }

    /// An object from [`Box::into_raw`].
    #[inline]
    pub fn boxed<T>(ptr: *mut T) -> Self {
        unsafe fn drop_box<T>(ptr: *mut T) {
            // SAFETY: whoever retired `ptr` promised that this deleter suits it.
            drop(unsafe { Box::from_raw(ptr) });
        }
        Self::new(ptr, drop_box).memory_only_if(!mem::needs_drop::<T>())
    }

    /// An object from [`pool::alloc`](crate::pool::alloc), to be dropped and freed.
    #[inline]
    pub fn pooled<T>(ptr: *mut T) -> Self {
        Self::new(ptr, pool::destroy).memory_only_if(!mem::needs_drop::<T>())
    }

    /// Memory from [`pool::alloc`](crate::pool::alloc), to be freed without dropping its contents.
    ///
    /// Retiring it never runs a destructor, of this object or any other.
    #[inline]
    pub fn pooled_memory<T>(ptr: *mut T) -> Self {
        Self::memory(ptr, pool::free)
    }

    /// Sets the size that counts against [`Policy::bytes`](crate::Policy::bytes). The default is
    /// the size of the object's type.
    #[inline]
    pub fn with_bytes(self, bytes: usize) -> Self {
        Self { bytes, ..self }
    }

    /// Whether it has to be reclaimed on time: it has a destructor, or is large.
    #[inline]
    pub(crate) fn is_pressing(&self) -> bool {
        self.kind == Kind::Destructor || self.bytes >= LARGE_BYTES
    }

    #[inline]
    fn memory_only_if(self, memory_only: bool) -> Self {
        let kind = if memory_only { Kind::Memory } else { self.kind };
        Self { kind, ..self }
    }
}
