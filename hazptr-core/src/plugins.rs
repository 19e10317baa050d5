//! The copies of this crate that use a domain: those of a program and of its plugins.
//!
//! Each has its own statics: a global domain, a barrier mode, a count of forks, and what it knows of
//! each thread. So a copy enters a domain's list before it uses the domain, and the others call it
//! for what they cannot see.
//!
//! ```text
//! guest                          scan
//!   enter the list                 unlink p
//!   fence                          fence
//!   protect p as usual             for each copy in the list: its barrier, then its slots
//! ```
//!
//! A scan that misses the entry has unlinked `p` before the guest's first validation.

use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use core::{iter, ptr};

use hazptr_sync::fence;
use hazptr_sync::unordered::AtomicPtr;

use crate::platform::fork;
use crate::platform::memory::{Memory, NoMemory};

/// The copies that use a domain, each by a static `C` of its own. The list only grows, and its first
/// entry is in place.
pub(crate) struct Copies<C> {
    pub(crate) copy: AtomicPtr<C>,
    next: AtomicPtr<Self>,
    /// A copy that has run its fence since it entered the list.
    fenced: AtomicPtr<C>,
}

impl<C: 'static> Copies<C> {
    pub(crate) const fn new() -> Self {
        Self {
            copy: AtomicPtr::new(ptr::null_mut()),
            next: AtomicPtr::new(ptr::null_mut()),
            fenced: AtomicPtr::new(ptr::null_mut()),
        }
    }

    fn entries(&self) -> impl Iterator<Item = &Self> {
        // Acquire: pairs with the CAS that links an entry in `admit`.
        // SAFETY: entries last as long as the list.
        iter::successors(Some(self), |entry| unsafe {
            entry.next.load(Acquire).as_ref()
        })
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &'static C> {
        // Acquire: pairs with the CAS that fills an entry in `admit`.
        // SAFETY: it is a static of a copy that stays loaded.
        self.entries()
            .filter_map(|entry| unsafe { entry.copy.load(Acquire).as_ref() })
    }

    /// Whether `this` is in the list. If so, its readers may begin.
    #[inline]
    pub(crate) fn has(&self, this: &'static C) -> bool {
        // Acquire: pairs with the store below, so that thread's fence serves us too.
        if ptr::eq(self.fenced.load(Acquire), this) {
            return true;
        }
        let is_listed = self.iter().any(|copy| ptr::eq(copy, this));
        if is_listed {
            // Pairs with the fence of a scan's ticket.
            fence(SeqCst);
            self.fenced.store(ptr::from_ref(this).cast_mut(), Release);
        }
        is_listed
    }

    /// Makes sure that `this` is in the list, which grows from `memory`.
    #[cold]
    pub(crate) fn admit(&self, this: &'static C, memory: Memory) {
        // AcqRel: pairs with the loads in `iter` and `entries`.
        fn fill<T>(link: &AtomicPtr<T>, with: *const T) -> bool {
            link.compare_exchange(ptr::null_mut(), with.cast_mut(), AcqRel, Acquire)
                .is_ok()
        }

        while !self.has(this) {
            #[cfg(feature = "std")]
            hazptr_sync::lifetime::keep_loaded();
            fork::watch();
            let last = self.entries().last().unwrap_or(self);
            if !fill(&last.copy, this) && !self.has(this) {
                let new = memory.boxed(Self::new()).unwrap_or_else(NoMemory::abort);
                if !fill(&last.next, new) {
                    // SAFETY: allocated just above, and never shared.
                    unsafe { memory.free(new, 1) };
                }
            }
        }
    }

    /// # Safety
    ///
    /// The list grew from `memory`, and is not used again.
    pub(crate) unsafe fn free(&self, memory: Memory) {
        let mut next = self.next.load(Relaxed);
        while !next.is_null() {
            // SAFETY: the caller's contract. The link is read before its entry is freed.
            unsafe {
                let after = (*next).next.load(Relaxed);
                memory.free(next, 1);
                next = after;
            }
        }
    }
}
