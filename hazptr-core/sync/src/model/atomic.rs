//! Loom's atomics, with the conflicts that loom overlooks.
//!
//! Loom preempts a thread only before a step that conflicts with another thread's, and compares a
//! write with just the last access to its atomic. So a writer that loads first, as before every
//! CAS, hides the loads of all other threads. Here each load also stores to a **marker** of its
//! own, which other threads' writes then load. Both are relaxed, so they order nothing.

use alloc::vec::Vec;
use core::cell::RefCell;
use core::ops::Deref;
use core::ptr;
use core::sync::atomic::Ordering::{self, Relaxed};

use loom::sync::atomic;
pub use loom::sync::atomic::fence;

use super::uses::{self, Handle};
use super::{EXPLORING, as_part_of_last_step, thread_index};

/// Markers are made before any thread starts, and each slows every execution. Beyond this number
/// they are shared, which makes their conflicts less exact.
const MARKERS: usize = 96;

struct Loads {
    markers: Vec<atomic::AtomicBool>,
    /// The address and the thread that each marker stands for.
    seen: Vec<(usize, Option<usize>)>,
}

std::thread_local! {
    static LOADS: RefCell<Loads> = const {
        RefCell::new(Loads { markers: Vec::new(), seen: Vec::new() })
    };
}

pub(super) fn start_execution() {
    LOADS.with_borrow_mut(|loads| {
        loads.seen.clear();
        loads.markers.clear();
        loads.markers.resize_with(MARKERS, Default::default);
    });
}

fn after_load(address: usize) {
    if !EXPLORING.get() {
        return;
    }
    let load = (address, thread_index());
    LOADS.with_borrow_mut(|Loads { markers, seen }| {
        let index = seen.iter().position(|&other| other == load);
        let index = index.unwrap_or_else(|| {
            seen.push(load);
            seen.len() - 1
        });
        as_part_of_last_step(|| markers[index % MARKERS].store(true, Relaxed));
    });
}

fn before_write(address: usize) {
    LOADS.with_borrow(|Loads { markers, seen }| {
        for (index, &(loaded, thread)) in seen.iter().enumerate() {
            if loaded == address && thread != thread_index() {
                as_part_of_last_step(|| _ = markers[index % MARKERS].load(Relaxed));
            }
        }
    });
}

/// A loom atomic. Every use but `load` counts as a write.
#[derive(Debug, Default)]
#[repr(transparent)]
pub struct Marked<A>(A);

impl<A: Handle> Deref for Marked<A> {
    type Target = A;

    fn deref(&self) -> &A {
        uses::note(&self.0);
        before_write(ptr::from_ref(self).addr());
        &self.0
    }
}

/// Loom's own. It cannot be checked when it is freed.
pub type AtomicBool = atomic::AtomicBool;

macro_rules! marked {
    ($($name:ident $(<$param:ident>)? ($value:ty)),*) => {$(
        /// The atomic of the same name, marked.
        pub type $name$(<$param>)? = Marked<atomic::$name$(<$param>)?>;

        impl$(<$param>)? $name$(<$param>)? {
            /// Wraps a value.
            #[track_caller]
            pub fn new(value: $value) -> Self {
                Self(atomic::$name::new(value))
            }

            /// Loads the value.
            #[track_caller]
            pub fn load(&self, order: Ordering) -> $value {
                uses::note(&self.0);
                let value = self.0.load(order);
                after_load(ptr::from_ref(self).addr());
                value
            }
        }

        impl$(<$param>)? Handle for atomic::$name$(<$param>)? {
            fn write(&mut self) {
                self.with_mut(|_| ());
            }
        }
    )*};
}

marked!(
    AtomicIsize(isize),
    AtomicPtr<T>(*mut T),
    AtomicU8(u8),
    AtomicU32(u32),
    AtomicU64(u64),
    AtomicUsize(usize)
);

impl<T> AtomicPtr<T> {
    /// Sets bits of the address, which loom's own pointer cannot.
    #[track_caller]
    pub fn fetch_or(&self, bits: usize, order: Ordering) -> *mut T {
        let tag = |pointer: *mut T| Some(pointer.map_addr(|address| address | bits));
        let (Ok(old) | Err(old)) = self.fetch_update(order, Relaxed, tag);
        old
    }
}
