//! A map's length, striped so that writers do not share a cache line.

use std::cell::Cell;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::{ptr, thread};

use hazptr_core::sync::unordered::{AtomicPtr, AtomicUsize};
use hazptr_core::sync::{CachePadded, LOOM, per_thread};

type Stripe = CachePadded<AtomicUsize>;

/// More stripes mean less contention, a slower `len` and a larger map.
const MAX_STRIPES: usize = 64;

/// A sum of additions. It allocates at the first one, and orders nothing.
pub(crate) struct Count {
    stripes: AtomicPtr<Box<[Stripe]>>,
}

impl Count {
    pub(crate) const fn new() -> Self {
        Self {
            stripes: AtomicPtr::new(ptr::null_mut()),
        }
    }

    #[inline]
    fn stripes(&self) -> Option<&[Stripe]> {
        // Acquire: pairs with the CAS in `allocate`.
        // SAFETY: published stripes last until the count is dropped.
        unsafe { self.stripes.load(Acquire).as_ref() }.map(|stripes| &**stripes)
    }

    /// Adds `delta`, and returns the calling thread's stripe, which is good for pacing alone.
    #[inline]
    pub(crate) fn add(&self, delta: isize) -> usize {
        let stripes = self.stripes().unwrap_or_else(|| self.allocate());
        let stripe = &stripes[thread_number() & (stripes.len() - 1)];
        stripe
            .fetch_add(delta.cast_unsigned(), Relaxed)
            .wrapping_add_signed(delta)
    }

    /// Exact at rest. A removal may be counted before its insertion, so a negative sum is zero.
    pub(crate) fn get(&self) -> usize {
        let stripes = self.stripes().unwrap_or_default().iter();
        let sum = stripes.fold(0, |sum: usize, stripe| {
            sum.wrapping_add(stripe.load(Relaxed))
        });
        sum.cast_signed().max(0).cast_unsigned()
    }

    #[cold]
    fn allocate(&self) -> &[Stripe] {
        let stripes: Box<[Stripe]> = (0..stripe_count()).map(|_| Stripe::default()).collect();
        let new = Box::into_raw(Box::new(stripes));
        // AcqRel: pairs with the load in `stripes`, and with this CAS in a faster thread.
        if self
            .stripes
            .compare_exchange(ptr::null_mut(), new, AcqRel, Acquire)
            .is_err()
        {
            // SAFETY: boxed just above, and never shared.
            drop(unsafe { Box::from_raw(new) });
        }
        self.stripes()
            .expect("one of the threads has published its stripes")
    }
}

impl Drop for Count {
    fn drop(&mut self) {
        let stripes = *self.stripes.get_mut();
        if !stripes.is_null() {
            // SAFETY: `allocate` boxed it, and `&mut self` rules out other users.
            drop(unsafe { Box::from_raw(stripes) });
        }
    }
}

/// A power of two. Threads may race to work it out, so that none waits for another.
fn stripe_count() -> usize {
    static COUNT: AtomicUsize = AtomicUsize::new(if LOOM { 1 } else { 0 });

    if COUNT.load(Relaxed) == 0 {
        let cores = thread::available_parallelism().map_or(1, usize::from);
        COUNT.store((2 * cores).next_power_of_two().min(MAX_STRIPES), Relaxed);
    }
    COUNT.load(Relaxed)
}

/// Numbers threads in the order of their first write, so that neighbours get different stripes.
#[inline]
fn thread_number() -> usize {
    static NEXT: AtomicUsize = AtomicUsize::new(1);
    per_thread! {
        static NUMBER: Cell<usize> = Cell::new(0);
    }

    NUMBER.with(|number| {
        if number.get() == 0 {
            number.set(NEXT.fetch_add(1, Relaxed));
        }
        number.get()
    })
}
