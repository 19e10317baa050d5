//! The domain that a container belongs to, in a process with several copies of this crate.
//!
//! Each copy has a global domain of its own. A container's **home** is that of the copy which first
//! used it, and it retires only there. Any other copy enters the home's list of copies before it
//! reads, and the home's scans then respect its hazard pointers.

use core::ptr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use hazptr_sync::unordered;

use crate::domain::Domain;
use crate::handles::hazard::HazardPointer;
use crate::reclaim::batch;
use crate::retire::object::Retired;
use crate::state::thread;

/// Where a container takes its hazard pointers and retires its nodes.
///
/// It stands for [`Domain::global`]. Unlike that, it keeps its meaning when the container passes between a
/// program and its [plugins](crate#plugins). A container whose nodes have destructors keeps a
/// [`Cohort`](crate::Cohort) instead, which has a home.
///
/// ```
/// use hazptr_core::{Home, Retired};
/// use std::sync::atomic::{AtomicPtr, Ordering::AcqRel};
///
/// let (home, link) = (Home::new(), AtomicPtr::new(Box::into_raw(Box::new(7))));
/// let mut hazard = home.hazard();
/// let seen = hazard.protect(&link);
/// // SAFETY: the swap unlinks the box, and its reader has a hazard pointer of this home.
/// unsafe { home.retire(Retired::boxed(link.swap(std::ptr::null_mut(), AcqRel))) };
/// // SAFETY: `hazard` protects it.
/// assert_eq!(unsafe { *seen }, 7);
/// ```
#[derive(Debug, Default)]
pub struct Home(unordered::AtomicPtr<Domain>);

impl Home {
    /// A home that its first use settles.
    #[must_use]
    pub const fn new() -> Self {
        Self(unordered::AtomicPtr::new(ptr::null_mut()))
    }

    #[inline]
    pub(crate) fn is_here(&self) -> bool {
        ptr::eq(self.0.load(Relaxed), Domain::global())
    }

    /// The domain, which this call [enters](Self::enter).
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn domain(&self) -> &'static Domain {
        if self.is_here() {
            Domain::global()
        } else {
            self.settle()
        }
    }

    /// Makes the home's scans respect the global hazard pointers that this copy of the crate sets from now on.
    #[inline]
    pub fn enter(&self) {
        self.domain();
    }

    /// Takes a hazard pointer that can protect the container's objects.
    #[inline]
    #[must_use]
    pub fn hazard(&self) -> HazardPointer<'static> {
        self.enter();
        HazardPointer::new()
    }

    /// As [`hazard`](Self::hazard), for one that may be kept for long. It is none of the thread's few fast ones.
    #[must_use]
    pub fn lasting_hazard(&self) -> HazardPointer<'static> {
        let state = &self.domain().0;
        let hazard = HazardPointer::take_from(state, &state.slots);
        // Otherwise the slot would pass for a busy reader's in the end, and then for a silent one's.
        hazard.slot().witness.withdraw();
        hazard
    }

    /// As [`hazard`](Self::hazard), for `N` of them.
    #[inline]
    #[must_use]
    pub fn hazards<const N: usize>(&self) -> [HazardPointer<'static>; N] {
        self.enter();
        HazardPointer::many()
    }

    /// Retires `object` to the domain.
    ///
    /// # Safety
    ///
    /// As for [`Domain::retire_object`]. The hazard pointers that count are those from this home, and global
    /// ones that are set after [`enter`](Self::enter).
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub unsafe fn retire(&self, object: Retired) {
        // SAFETY: the caller's contract is the same, and the record is this thread's.
        unsafe {
            if self.is_here()
                && let Some(record) = thread::record()
            {
                batch::to_record(record, &object);
            } else {
                batch::anywhere(&self.settle().0, object);
            }
        }
    }

    /// Makes this copy's global domain the home, or else enters the home as a guest.
    #[cold]
    #[inline(never)]
    fn settle(&self) -> &'static Domain {
        let here = Domain::global();
        // Acquire: pairs with the CAS below, so a guest finds the home's own copy in its list.
        let mut home = self.0.load(Acquire);
        if home.is_null() {
            here.0.enter();
            let ours = ptr::from_ref(here).cast_mut();
            match self.0.compare_exchange(home, ours, Release, Acquire) {
                Ok(_) => return here,
                Err(theirs) => home = theirs,
            }
        }
        // SAFETY: it is the global domain of a copy that `State::enter` keeps loaded.
        let home = unsafe { &*home };
        home.0.enter();
        home
    }
}
