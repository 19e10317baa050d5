//! The domain: a set of slots, and the garbage that they guard.
//!
//! Its methods pass the work on to the layers below.

use core::alloc::GlobalAlloc;
use core::sync::atomic::Ordering::Relaxed;
use core::{fmt, ptr};

use hazptr_sync::{AtomicPtr, const_fn, housekeeping};

use crate::platform::Finally;
use crate::platform::chain::Trim;
use crate::platform::memory::Memory;
use crate::protect::barrier::{self, BarrierMode};
use crate::reclaim::named::Named;
use crate::reclaim::scan::{self, Insist, Scan};
use crate::reclaim::{batch, reclaimer};
use crate::retire::list::NO_COHORT;
use crate::retire::lists::Target;
use crate::retire::object::Retired;
use crate::retire::policy::{Policy, PolicyError};
use crate::state::State;
use crate::state::nesting::Wait;
use crate::stats::Stats;
use crate::trap;

/// Absurd reservations fail here, before they have filled the machine's memory chunk by chunk.
const MOST_RESERVED: usize = 1 << 27;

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
#[repr(transparent)]
pub struct Domain(pub(crate) State);

// A panicking destructor leaves a domain in working order.
impl core::panic::UnwindSafe for Domain {}
impl core::panic::RefUnwindSafe for Domain {}

impl Domain {
    /// The process-wide domain.
    #[inline]
    #[must_use]
    pub fn global() -> &'static Self {
        Self::of(State::global())
    }

    #[inline]
    pub(crate) fn of(state: &State) -> &Self {
        // SAFETY: the type is transparent.
        unsafe { &*ptr::from_ref(state).cast() }
    }

    const_fn! {
        /// A private domain. It allocates nothing until it is used.
        #[must_use]
        pub const fn new() -> Self {
            Self(State::new(Memory(None)))
        }
    }

    const_fn! {
        /// A private domain that takes all of its own memory from `allocator`.
        ///
        /// See [`reserve`](Self::reserve) to take that memory up front.
        #[must_use]
        pub const fn with_allocator(allocator: &'static (dyn GlobalAlloc + Sync)) -> Self {
            Self(State::new(Memory(Some(allocator))))
        }
    }

    /// Hands over a box, to be dropped once no hazard pointer protects it.
    ///
    /// Boxes of a zero-sized type share an address, so one hazard pointer can keep any number of
    /// them. Take such objects from the [`pool`](crate::pool) instead.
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
    /// runs a scan, and with it the destructors of other objects that belong to no container. In the
    /// global domain, the reclaimer thread drops the object soon if no such scan does.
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
        // SAFETY: the caller's contract is the same, and the record is this thread's.
        unsafe {
            match self.0.record() {
                Some(record) => batch::to_record(record, &object),
                None => batch::anywhere(&self.0, object),
            }
        }
    }

    /// As [`retire_object`](Self::retire_object), but never allocates and never scans.
    ///
    /// # Errors
    ///
    /// Gives the object back if the [reserved](Self::reserve) room is full.
    ///
    /// # Safety
    ///
    /// As for [`retire_object`](Self::retire_object).
    pub unsafe fn try_retire(&self, object: Retired) -> Result<(), Retired> {
        let list = self.0.lists.for_kind(object.kind);
        match list.push_shared(&object, NO_COHORT, None) {
            Some(_) => Ok(()),
            None => Err(object),
        }
    }

    /// Reclaims every object that was retired before this call and is not protected, whichever
    /// thread retired it. It gives back the slots and lists that are out of use, and on the global
    /// domain the nodes that the [`pool`](crate::pool) holds for this thread and in its depot.
    ///
    /// It waits for such objects if another thread is reclaiming them at that moment, so their
    /// destructors must not wait for the caller, by a lock, a join or anything else. Called from a
    /// destructor that a scan is running it does not wait, and four such calls deep it leaves the work
    /// to an outer scan of this domain, if there is one. That holds for the scans of each
    /// [copy of this crate](crate#plugins) that has used this domain, and not for those of others.
    ///
    /// # Panics
    ///
    /// If a destructor panics, after the others have run.
    pub fn reclaim(&self) {
        Scan::of(&self.0, Target::Everything, Insist::OnAll).run(Wait::Yes, Trim::All);
        if self.0.is_global() {
            hazptr_pool::trim();
        }
    }

    /// Tells whether a hazard pointer of this domain may protect the unlinked object at `ptr`.
    ///
    /// If not, none ever will, and the thread that unlinked the object may use or free it without
    /// retiring it. This waits for nobody, but costs what a scan does: a read of every slot, and
    /// for a busy reader that does not answer, the kernel's barrier. If that fails the answer is
    /// `true`.
    ///
    /// # Panics
    ///
    /// If `ptr` carries a tag.
    #[must_use]
    pub fn is_protected<T>(&self, ptr: *mut T) -> bool {
        assert!(
            ptr.is_aligned(),
            "the pointer must be aligned: remove its tag"
        );
        let named = Named::look(&self.0, Some(barrier::ticket()), None);
        housekeeping(|| self.0.trim_slots(Trim::Unused, None));
        named.is_none_or(|named| named.test()(ptr.cast()))
    }

    /// Answers the readers that are in
    /// [`HazardPointer::protect_wait_free`](crate::HazardPointer::protect_wait_free) on `link`.
    ///
    /// Call it after replacing the object in `link`, and before retiring that object. It is
    /// wait-free, and reads the domain's slots only while some reader is asking for help.
    pub fn help_readers<T>(&self, link: &AtomicPtr<T>) {
        trap::help_readers(&self.0, link);
    }

    /// Allocates room for at least this many hazard pointers and pending objects.
    ///
    /// After that, [`HazardPointer::try_new_in`](crate::HazardPointer::try_new_in), every method of a hazard pointer, its drop and
    /// [`try_retire`](Self::try_retire) use no thread-local storage, and neither allocate, block,
    /// panic nor run a deleter. A signal handler may call them, even if it interrupts them. Call
    /// [`reclaim`](Self::reclaim) from ordinary code to make room again.
    ///
    /// In a private domain the same holds for [`HazardPointer::new_in`](crate::HazardPointer::new_in) and the `retire` methods
    /// while the reservation lasts. Beyond it they allocate and scan. Scans pass over reserved room
    /// until it has been used.
    ///
    /// ```
    /// use hazptr_core::{Domain, HazardPointer, Retired};
    ///
    /// let domain = Domain::new();
    /// domain.reserve(4, 100)?;
    /// let object = Retired::boxed(Box::into_raw(Box::new(1)));
    ///
    /// // Either of these may run in a signal handler.
    /// let hazard = HazardPointer::try_new_in(&domain)?;
    /// // SAFETY: the box was never shared.
    /// assert!(unsafe { domain.try_retire(object) }.is_ok());
    /// # Ok::<(), hazptr_core::Exhausted>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the allocator refuses. Earlier reservations still hold.
    pub fn reserve(&self, hazard_pointers: usize, pending: usize) -> Result<(), Exhausted> {
        if hazard_pointers.max(pending) > MOST_RESERVED {
            return Err(Exhausted);
        }
        let State {
            slots,
            lists,
            memory,
            ..
        } = &self.0;
        self.0.enter();
        if hazard_pointers > 0 {
            barrier::init();
        }
        // Slots and lists grow when half is in use, so twice the request keeps them from growing.
        slots
            .chain
            .visit()
            .reserve(2 * hazard_pointers, *memory)
            .or(Err(Exhausted))?;
        for list in [&lists.memory, &lists.loose] {
            list.chain
                .visit()
                .reserve(2 * pending, *memory)
                .or(Err(Exhausted))?;
        }
        self.0.reserved.fetch_max(pending, Relaxed);
        Ok(())
    }

    /// The current policy.
    #[must_use]
    pub fn policy(&self) -> Policy {
        Policy::load(&self.0.settings)
    }

    /// Changes the policy. Each thread follows it from its next look at the clock.
    ///
    /// # Errors
    ///
    /// If a limit is zero or the jitter is out of range. The policy then stays as it was.
    pub fn set_policy(&self, policy: Policy) -> Result<(), PolicyError> {
        policy.store(&self.0.settings)?;
        reclaimer::reconsider(&self.0);
        Ok(())
    }

    /// Gathers the domain's figures. It blocks nobody, and reads every slot and list.
    ///
    /// ```
    /// let stats = hazptr_core::Domain::global().stats();
    /// assert!(stats.pending <= stats.bound);
    /// ```
    #[must_use]
    pub fn stats(&self) -> Stats {
        Stats::of(&self.0)
    }
}

impl Drop for Domain {
    fn drop(&mut self) {
        let state = &self.0;
        // SAFETY: hazard pointers borrow the domain, so none is in use.
        let sweep = || unsafe { scan::sweep_everything(state) };
        // After a destructor's panic, this sweeps the rest. Then it frees the domain's own memory.
        // SAFETY: all grew from the domain's memory, and this is its last use.
        let _rest = Finally(|| unsafe {
            sweep();
            state.slots.chain.free(state.memory);
            for list in state.lists.all() {
                list.chain.free(state.memory);
            }
            state.copies.free(state.memory);
        });
        sweep();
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
            .field("global", &self.0.is_global())
            .finish_non_exhaustive()
    }
}

/// Switches the process to [`BarrierMode::Fences`] for good, ends the reclaimer thread, and returns the
/// resulting mode.
///
/// Call it before entering a sandbox that forbids `membarrier` or new threads. Before any container is
/// created or any domain is used it makes no system call, and none is ever made. Later it makes one last
/// call of `membarrier`, and returns [`BarrierMode::Refused`] if that fails. Starting the process with
/// `HAZPTR_FENCE_ONLY=1` has the same effect.
///
/// It waits for other threads that are in the middle of such a call, so that none follows it. Unless a
/// destructor has called it, it also waits for the reclaimer thread, and so for the destructors that
/// are due there. A plugin with [a copy of this crate](crate#plugins) has to call its own.
///
/// ```
/// use hazptr_core::{BarrierMode, use_fences};
///
/// assert_eq!(use_fences(), BarrierMode::Fences);
/// ```
pub fn use_fences() -> BarrierMode {
    let mode = barrier::use_fences();
    reclaimer::stop();
    mode
}

/// A domain has used up its reservation, or could not get the memory for one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Exhausted;

impl fmt::Display for Exhausted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the domain has no room left and cannot allocate more")
    }
}

impl core::error::Error for Exhausted {}
