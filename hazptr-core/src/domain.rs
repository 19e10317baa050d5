//! The domain: a set of slots, and the garbage that they guard.

use core::alloc::GlobalAlloc;
use core::{fmt, ptr};

use crate::arena::{Arena, Memory};
use crate::list::{Amount, Doomed, List, Lists, NO_COHORT, Wait};
use crate::nesting::{self, Job};
use crate::pace::Access;
use crate::policy::Settings;
use crate::record::{self, Record};
use crate::scan::Barriers;
use crate::slot::{Slot, Slots};
use crate::stats::Counters;
use crate::sync::{const_fn, unordered};
use crate::{Retired, pool};

/// A set of hazard pointers, and the retired objects that they may protect.
///
/// Every container uses [`Domain::global`], where each thread has slots and lists of its own. A
/// private domain keeps one structure's garbage and [policy](Self::set_policy) apart, and reclaims
/// all that it holds when it is dropped. Its threads share slots and lists by CAS, so there it
/// pays to keep a hazard pointer for many operations.
///
/// ```
/// use hazptr_core::Domain;
/// use std::sync::Arc;
///
/// let value = Arc::new(());
/// let domain = Domain::new();
/// // SAFETY: the box was never shared.
/// unsafe { domain.retire(Box::into_raw(Box::new(value.clone()))) };
/// assert_eq!(domain.stats().pending, 1);
///
/// drop(domain);
/// assert_eq!(Arc::strong_count(&value), 1);
/// ```
pub struct Domain {
    pub(crate) memory: Memory,
    /// One per thread. Only the global domain has any.
    pub(crate) records: Arena<Record>,
    /// The slots and lists of threads without a record.
    pub(crate) slots: Slots,
    pub(crate) lists: Lists,
    /// The objects that each of `lists` has promised room for.
    pub(crate) reserved: unordered::AtomicUsize,
    /// What reading the slots cost the last scan: the H of the garbage formula.
    pub(crate) slots_per_scan: unordered::AtomicUsize,
    pub(crate) barriers: Barriers,
    pub(crate) settings: Settings,
    pub(crate) counters: Counters,
    #[cfg(feature = "background")]
    pub(crate) background: crate::background::Presence,
}

// A panicking destructor leaves a domain in working order.
impl core::panic::UnwindSafe for Domain {}
impl core::panic::RefUnwindSafe for Domain {}

impl Domain {
    /// The process-wide domain.
    #[inline]
    #[must_use]
    pub fn global() -> &'static Self {
        core::cfg_select! {
            hazptr_loom => { crate::sync::model::global() }
            _ => {
                static GLOBAL: Domain = Domain::new();
                &GLOBAL
            }
        }
    }

    const_fn! {
        /// A private domain. It allocates nothing until it is used.
        #[must_use]
        pub const fn new() -> Self {
            Self::with_memory(Memory(None))
        }
    }

    const_fn! {
        /// A private domain that takes all of its own memory from `allocator`.
        ///
        /// See [`reserve`](Self::reserve) to take that memory up front.
        #[must_use]
        pub const fn with_allocator(allocator: &'static (dyn GlobalAlloc + Sync)) -> Self {
            Self::with_memory(Memory(Some(allocator)))
        }
    }

    const_fn! {
        const fn with_memory(memory: Memory) -> Self {
            Self {
                memory,
                records: Arena::new(),
                slots: Slots::new(),
                lists: Lists::new(),
                reserved: unordered::AtomicUsize::new(0),
                slots_per_scan: unordered::AtomicUsize::new(0),
                barriers: Barriers::new(),
                settings: Settings::new(),
                counters: Counters::new(),
                #[cfg(feature = "background")]
                background: crate::background::Presence::new(),
            }
        }
    }

    #[inline]
    pub(crate) fn is_global(&self) -> bool {
        ptr::eq(self, Self::global())
    }

    /// Hands over a box, to be dropped once no hazard pointer protects it.
    ///
    /// Boxes of a zero-sized type share an address, so one hazard pointer can keep any number of
    /// them. Take such objects from the [`pool`] instead.
    ///
    /// # Safety
    ///
    /// `ptr` comes from [`Box::into_raw`](alloc::boxed::Box::into_raw), and points 1 and 2 of
    /// [`retire_object`](Self::retire_object) hold.
    #[inline]
    pub unsafe fn retire<T: Send + 'static>(&self, ptr: *mut T) {
        // SAFETY: 1 and 2 are the caller's. 3: it is a box, and its type is `Send + 'static`.
        unsafe { self.retire_object(Retired::boxed(ptr)) }
    }

    /// Hands over an object, to be passed to `deleter` once no hazard pointer protects it.
    ///
    /// # Safety
    ///
    /// As for [`retire_object`](Self::retire_object).
    #[inline]
    pub unsafe fn retire_with<T>(&self, ptr: *mut T, deleter: unsafe fn(*mut T)) {
        // SAFETY: the caller's contract is the same.
        unsafe { self.retire_object(Retired::new(ptr, deleter)) }
    }

    /// Hands over an object, to be reclaimed once no hazard pointer protects it.
    ///
    /// Lock-free. When the thread's garbage passes a limit of the [`Policy`](crate::Policy) this
    /// runs a scan, and with it the destructors of other retired objects.
    ///
    /// # Safety
    ///
    /// 1. The object is unlinked, so no new validation of it can succeed, and is retired only once.
    /// 2. Every thread that still uses it protects it with a hazard pointer of this domain.
    /// 3. Its deleter may be called on it on any thread, at any time until the domain is dropped.
    ///
    /// # Panics
    ///
    /// If a destructor panics in the scan. The object is retired all the same, and the scan
    /// finishes first. So retire only when your own structure is consistent.
    #[inline]
    pub unsafe fn retire_object(&self, object: Retired) {
        // SAFETY: the caller's contract is the same.
        unsafe {
            if self.is_global() {
                Self::retire_globally(object, NO_COHORT);
            } else {
                self.retire_slowly(object, NO_COHORT);
            }
        }
    }

    /// # Safety
    ///
    /// As for `retire_object`.
    #[inline]
    pub(crate) unsafe fn retire_globally(object: Retired, cohort: u64) {
        let Some(record) = record::current() else {
            core::hint::cold_path();
            // SAFETY: the caller's contract is the same.
            return unsafe { Self::global().retire_slowly(object, cohort) };
        };
        let list = &record.lists[object.kind];
        // SAFETY: the record is this thread's.
        if list.pace.is_due(unsafe { list.push_own(&object, cohort) }) {
            Self::global().checkpoint(list, Access::Own);
        }
    }

    /// # Safety
    ///
    /// As for `retire_object`.
    #[inline(never)]
    unsafe fn retire_slowly(&self, object: Retired, cohort: u64) {
        // SAFETY: the caller's contract is the same.
        let (list, access, total) = unsafe { self.push(&object, cohort) };
        if list.pace.is_due(total) {
            self.checkpoint(list, access);
        }
    }

    /// Adds `object` to the right list for this thread, and returns that list and its totals.
    ///
    /// # Safety
    ///
    /// As for `retire_object`.
    pub(crate) unsafe fn push(&self, object: &Retired, cohort: u64) -> (&List, Access, Amount) {
        if self.is_global()
            && let Some(record) = record::current_or_new()
        {
            let list = &record.lists[object.kind];
            // SAFETY: the record is this thread's.
            return (list, Access::Own, unsafe { list.push_own(object, cohort) });
        }
        let list = &self.lists[object.kind];
        let total = list.push_shared(object, cohort, Some(self.memory));
        (
            list,
            Access::Shared,
            total.expect("a list that may grow has room"),
        )
    }

    /// Reclaims every object that was retired before this call and is not protected, whichever
    /// thread retired it. On the global domain it also frees the nodes that the [`pool`] holds for
    /// this thread and in its shared depot.
    ///
    /// It waits for such objects if another thread is reclaiming them at that moment, so do not
    /// call it with a lock that their destructors take. Called from a destructor that a scan is
    /// running it does not wait, and four such calls deep it leaves the work to an outer scan of
    /// this domain, if there is one.
    ///
    /// # Panics
    ///
    /// If a destructor panics, after the others have run.
    pub fn reclaim(&self) {
        nesting::sweep(self, Job::Reclaim, &mut |wait| self.scan_all(wait));
        if self.is_global() {
            pool::trim();
        }
    }

    pub(crate) fn all_lists(&self) -> impl Iterator<Item = &List> {
        self.records
            .iter()
            .flat_map(|record| &record.lists.0)
            .chain(&self.lists.0)
    }

    /// Visits each taken slot with its word. Returns the work done, in slots read.
    pub(crate) fn for_each_taken(&self, mut visit: impl FnMut(&Slot, *mut ())) -> usize {
        let in_records: usize = self
            .records
            .iter()
            .map(|record| record.for_each_taken(&mut visit))
            .sum();
        in_records + self.slots.for_each_taken(&mut visit)
    }
}

impl Drop for Domain {
    fn drop(&mut self) {
        /// Finishes the drop if a destructor panics.
        struct Rest<'a>(&'a mut Domain);

        impl Rest<'_> {
            fn sweep(&self) {
                for list in &self.0.lists.0 {
                    // SAFETY: hazard pointers borrow the domain, so none is in use.
                    unsafe { list.sweep(&Doomed::Before(u64::MAX, |_| false), Wait::No) };
                }
            }
        }

        impl Drop for Rest<'_> {
            fn drop(&mut self) {
                self.sweep();
                // SAFETY: both grew from the domain's memory, and this is its last use.
                unsafe {
                    self.0.slots.free(self.0.memory);
                    self.0.lists.free(self.0.memory);
                }
            }
        }

        Rest(self).sweep();
    }
}

impl Default for Domain {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Domain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Domain")
            .field("global", &self.is_global())
            .finish_non_exhaustive()
    }
}
