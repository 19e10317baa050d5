//! Atomics that report each step, so that a test can yield, park or count there.
//!
//! Apart from that, every atomic of the shim reports its address to a watcher, if there is one.

use core::ops::{Deref, DerefMut};
use core::panic::Location;
use core::sync::atomic::{self, Ordering};

pub use crate::Event;

static HOOK: atomic::AtomicPtr<()> = atomic::AtomicPtr::new(core::ptr::null_mut());

/// Has every thread call `hook` before each event.
pub fn install(hook: fn(Event)) {
    HOOK.store(hook as *mut (), Ordering::Relaxed);
}

/// Calls the hook, if there is one.
pub fn report(event: Event) {
    let hook = HOOK.load(Ordering::Relaxed);
    if !hook.is_null() {
        // SAFETY: `install` stored a function of this type.
        let hook = unsafe { core::mem::transmute::<*mut (), fn(Event)>(hook) };
        hook(event);
    }
}

/// An atomic that reports a step whenever it is used.
#[derive(Debug, Default)]
#[repr(transparent)]
pub struct Hooked<A>(A);

impl<A> Deref for Hooked<A> {
    type Target = A;

    fn deref(&self) -> &A {
        report(Event::Step);
        &self.0
    }
}

/// A use of an atomic that is about to happen.
#[derive(Clone, Copy, Debug)]
pub struct Access {
    /// Where the atomic is.
    pub address: usize,
    /// Whether it needs the cache line to itself, as even a CAS that fails does.
    pub writes: bool,
    /// The code that makes it.
    pub place: &'static Location<'static>,
}

static WATCHER: atomic::AtomicPtr<()> = atomic::AtomicPtr::new(core::ptr::null_mut());

/// Has every thread call `watcher` before each access.
pub fn watch(watcher: fn(Access)) {
    WATCHER.store(watcher as *mut (), Ordering::Relaxed);
}

/// An atomic that reports its accesses, which are no steps. All but loads count as writes.
#[derive(Debug, Default)]
#[repr(transparent)]
pub struct Watched<A>(A);

impl<A> Watched<A> {
    #[track_caller]
    fn access(&self, writes: bool) -> &A {
        let watcher = WATCHER.load(Ordering::Relaxed);
        if !watcher.is_null() {
            // SAFETY: `watch` stored a function of this type.
            let watcher = unsafe { core::mem::transmute::<*mut (), fn(Access)>(watcher) };
            watcher(Access {
                address: core::ptr::from_ref(self).addr(),
                writes,
                place: Location::caller(),
            });
        }
        &self.0
    }
}

impl<A> Deref for Watched<A> {
    type Target = A;

    #[track_caller]
    fn deref(&self) -> &A {
        self.access(true)
    }
}

impl<A> DerefMut for Watched<A> {
    fn deref_mut(&mut self) -> &mut A {
        &mut self.0
    }
}

macro_rules! hooked {
    ($($name:ident $(<$param:ident>)? ($value:ty)),*) => {
        /// Atomics that report accesses, but no steps.
        pub mod watched {$(
            /// The atomic of the same name, watched.
            pub type $name$(<$param>)? = super::Watched<super::atomic::$name$(<$param>)?>;
        )*}

        $(
            /// The atomic of the same name, hooked.
            pub type $name$(<$param>)? = Hooked<watched::$name$(<$param>)?>;

            impl$(<$param>)? $name$(<$param>)? {
                /// Wraps a value.
                pub const fn new(value: $value) -> Self {
                    Self(watched::$name::new(value))
                }
            }

            impl$(<$param>)? From<$value> for watched::$name$(<$param>)? {
                fn from(value: $value) -> Self {
                    Self::new(value)
                }
            }

            impl$(<$param>)? watched::$name$(<$param>)? {
                /// Wraps a value.
                pub const fn new(value: $value) -> Self {
                    Self(atomic::$name::new(value))
                }

                /// Reports a read, then loads.
                #[track_caller]
                pub fn load(&self, order: Ordering) -> $value {
                    self.access(false).load(order)
                }

                /// Reports a read, and a write unless `change` declines.
                #[track_caller]
                pub fn fetch_update(
                    &self,
                    set: Ordering,
                    fetch: Ordering,
                    mut change: impl FnMut($value) -> Option<$value>,
                ) -> Result<$value, $value> {
                    let mut seen = self.load(fetch);
                    while let Some(new) = change(seen) {
                        match self.compare_exchange(seen, new, set, fetch) {
                            Ok(old) => return Ok(old),
                            Err(current) => seen = current,
                        }
                    }
                    Err(seen)
                }
            }
        )*
    };
}

hooked!(
    AtomicBool(bool),
    AtomicIsize(isize),
    AtomicPtr<T>(*mut T),
    AtomicU8(u8),
    AtomicU32(u32),
    AtomicU64(u64),
    AtomicUsize(usize)
);

/// Reports a step, then fences.
pub fn fence(order: Ordering) {
    report(Event::Step);
    atomic::fence(order);
}
