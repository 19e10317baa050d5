//! The domain that a container belongs to, in a process with several copies of this crate.
//!
//! Each copy has a global domain of its own. A container's **home** is that of the copy which first
//! used it, and it retires only there. Any other copy enters the home's list of copies before it
//! reads, and the home's scans then respect its hazard pointers.

use core::ptr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use hazptr_sync::{AtomicPtr, unordered};

use super::hazard::{Alias, HazardPointer};
use crate::domain::Domain;
use crate::reclaim::retire;
use crate::state::retired::Retired;
use crate::state::thread;

/// A pointer from a link, and the hazard pointer that has tried to protect it.
type Loaded<T> = (HazardPointer<'static>, *mut T);

/// The domain that a container's objects are retired to.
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

    /// The domain. Its scans respect the global hazard pointers that this copy sets from now on.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn domain(&self) -> &'static Domain {
        if self.is_here() {
            Domain::global()
        } else {
            self.settle()
        }
    }

    /// Takes a hazard pointer that can protect the container's objects.
    #[inline]
    pub fn hazard(&self) -> HazardPointer<'static> {
        self.domain();
        HazardPointer::new()
    }

    /// As `hazard`, for one that may be kept for long. It is none of the thread's few fast ones.
    pub fn lasting_hazard(&self) -> HazardPointer<'static> {
        let state = &self.domain().0;
        HazardPointer::take_from(state, &state.slots)
    }

    /// Takes `N` such hazard pointers.
    #[inline]
    pub fn hazards<const N: usize>(&self) -> [HazardPointer<'static>; N] {
        self.domain();
        HazardPointer::many()
    }

    /// As `hazards`, for a fast path: it makes no call, and gives up if the slots are not at hand.
    ///
    /// # Safety
    ///
    /// The thread takes no other hazard pointer while one of these lives that has not announced.
    #[inline]
    pub(super) unsafe fn at_hand<const N: usize>(&self) -> Option<[HazardPointer<'static>; N]> {
        self.is_here().then(HazardPointer::unclaimed)?
    }

    /// Retires `object` to the domain.
    ///
    /// # Safety
    ///
    /// As for [`Domain::retire_object`].
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub unsafe fn retire(&self, object: Retired) {
        // SAFETY: the caller's contract is the same, and the record is this thread's.
        unsafe {
            match self.is_here().then(thread::record).flatten() {
                Some(record) => retire::to_record(record, &object),
                None => retire::anywhere(&self.settle().0, object),
            }
        }
    }

    /// Takes a hazard pointer, and calls [`HazardPointer::protect_wait_free`] with it. All that is
    /// rare shares one call, which keeps a reader's loop small.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn load_wait_free<T>(&self, link: &AtomicPtr<T>) -> Loaded<T> {
        let mut failed = None;
        // SAFETY: it announces at once.
        if let Some([mut hazard]) = unsafe { self.at_hand() } {
            match hazard.try_protect(link.load(Relaxed), link) {
                Ok(protected) => return (hazard, protected),
                Err(current) => failed = Some((hazard, current)),
            }
        }
        self.load_slowly(failed, link)
    }

    #[cold]
    #[inline(never)]
    fn load_slowly<T>(&self, failed: Option<Loaded<T>>, link: &AtomicPtr<T>) -> Loaded<T> {
        let current = failed.as_ref().map(|&(_, current)| current);
        let mut hazard = failed.map_or_else(|| self.hazard(), |(hazard, _)| hazard);
        let protected = match current {
            Some(current) => HazardPointer::retry_then_ask(hazard.alias(), current, link),
            None => hazard.protect_wait_free(link),
        };
        (hazard, protected)
    }

    /// As `load_wait_free`, with a global hazard pointer of any copy, and out of line.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn reload_wait_free<T>(&self, hazard: &mut HazardPointer, link: &AtomicPtr<T>) -> *mut T {
        #[cold]
        #[inline(never)]
        fn reload<T>(home: &Home, mut hazard: Alias<'_>, link: &AtomicPtr<T>) -> *mut T {
            home.domain();
            hazard.protect_wait_free(link)
        }

        reload(self, hazard.alias(), link)
    }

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
