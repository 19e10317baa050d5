//! The shim's ordinary side.

pub use alloc::alloc::dealloc;

pub use crossbeam_utils::Backoff;

/// `core`'s `UnsafeCell` behind loom's interface.
#[derive(Debug)]
#[repr(transparent)]
pub struct UnsafeCell<T>(core::cell::UnsafeCell<T>);

impl<T> UnsafeCell<T> {
    /// Wraps a value.
    #[inline]
    pub const fn new(value: T) -> Self {
        Self(core::cell::UnsafeCell::new(value))
    }

    /// Gives `read` a pointer to read from.
    #[inline]
    pub fn with<R>(&self, read: impl FnOnce(*const T) -> R) -> R {
        read(self.0.get())
    }

    /// Gives `write` a pointer to write to.
    #[inline]
    pub fn with_mut<R>(&self, write: impl FnOnce(*mut T) -> R) -> R {
        write(self.0.get())
    }
}

/// Marks a place where the `SeqCst` accesses on either side must keep their order. They do so
/// by themselves, except under loom, which needs a fence here.
#[inline]
pub fn seq_cst_edge() {}

/// Marks work that most loom models are not about, and run as one step. Here it just runs.
#[inline]
pub fn housekeeping<R>(work: impl FnOnce() -> R) -> R {
    work()
}

/// The same for the steps of the barrier's protocol, which have models of their own.
pub use housekeeping as handshake;

/// Whether to do work that may be left undone, and that most loom models are not about.
#[inline]
pub fn is_housekeeping_on() -> bool {
    true
}

/// Declares a function that is `const`, except under loom.
#[doc(hidden)]
#[macro_export]
macro_rules! __const_fn {
    ($(#[$attr:meta])* $vis:vis const fn $($rest:tt)*) => { $(#[$attr])* $vis const fn $($rest)* };
}

/// Builds an array from a constructor that is `const`, except under loom.
#[doc(hidden)]
#[macro_export]
macro_rules! __array {
    ($item:expr; $len:expr) => {
        [const { $item }; $len]
    };
}

/// Declares a thread-local with a constant initial value.
#[doc(hidden)]
#[macro_export]
macro_rules! __per_thread {
    ($(#[$attr:meta])* static $name:ident: $ty:ty = $init:expr;) => {
        ::std::thread_local!($(#[$attr])* static $name: $ty = const { $init });
    };
}

/// Declares an atomic that has a cache line to itself.
#[doc(hidden)]
#[macro_export]
macro_rules! __padded_static {
    ($name:ident: $ty:ty = $value:expr) => {
        static $name: $crate::CachePadded<$ty> = $crate::CachePadded::new(<$ty>::new($value));
    };
}

/// Gives a reference to a static, which is made from an optional allocator.
#[doc(hidden)]
#[macro_export]
macro_rules! __global {
    ($ty:ty, |$allocator:ident| $init:expr) => {{
        static GLOBAL: $ty = {
            let $allocator = None;
            $init
        };
        &GLOBAL
    }};
}
