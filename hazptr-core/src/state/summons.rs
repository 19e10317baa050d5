//! What writers know of the global domain's own reclaimer thread, and how they call it.
//!
//! ```text
//!          a writer            it has              a pass begins
//! ABSENT ----------> STARTING --------> SUMMONED <-------------> RUNNING ---> ABSENT
//!                              spawned            a writer calls         idle
//! ```
//!
//! The thread ends only by a CAS from `RUNNING`. So a writer's call either keeps it alive for one more
//! pass, or finds it gone and starts another.

use core::ptr;
use core::sync::atomic::Ordering::SeqCst;
use std::boxed::Box;
use std::thread::{JoinHandle, Thread};

use hazptr_sync::unordered::{AtomicBool, AtomicPtr, AtomicU64};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Phase {
    Absent,
    Starting,
    Summoned,
    Running,
}

pub(crate) struct Summons {
    /// The phase, below the count of forks in the process that set it. In a child it means `Absent`.
    status: AtomicU64,
    /// Until this time of `clock::coarse`, a writer that leaves garbage need not call again.
    pub(crate) alert_until: AtomicU64,
    /// Whether some writer is near the garbage bound, so that the next pass takes all that it can.
    pub(crate) is_urgent: AtomicBool,
    /// Set for good by `use_fences`, for the other copies of this crate to see.
    pub(crate) is_forbidden: AtomicBool,
    /// The thread, while it sleeps.
    pub(crate) sleeper: Handover<Thread>,
    /// The last thread that was started, until somebody joins it.
    pub(crate) last: Handover<JoinHandle<()>>,
}

impl Summons {
    pub(super) const fn new() -> Self {
        Self {
            status: AtomicU64::new(0),
            alert_until: AtomicU64::new(0),
            is_urgent: AtomicBool::new(false),
            is_forbidden: AtomicBool::new(false),
            sleeper: Handover::new(),
            last: Handover::new(),
        }
    }

    #[inline]
    pub(crate) fn phase(&self, forks: u64) -> Phase {
        // SeqCst: pairs with `change`.
        decode(self.status.load(SeqCst), forks)
    }

    /// Tells whether the phase was `from`, and so is now `to`.
    pub(crate) fn change(&self, forks: u64, from: Phase, to: Phase) -> bool {
        let next = |status| (decode(status, forks) == from).then_some(forks << 2 | to as u64);
        // SeqCst: pairs with `phase` and with itself, in one order with the uses of `sleeper`.
        self.status.fetch_update(SeqCst, SeqCst, next).is_ok()
    }
}

#[inline]
fn decode(status: u64, forks: u64) -> Phase {
    if status >> 2 != forks {
        return Phase::Absent;
    }
    [
        Phase::Absent,
        Phase::Starting,
        Phase::Summoned,
        Phase::Running,
    ][status as usize & 3]
}

/// A thread's handle, which one thread leaves and any other may take, without a lock.
pub(crate) struct Handover<T>(AtomicPtr<Stamped<T>>);

struct Stamped<T> {
    forks: u64,
    handle: T,
}

impl<T: Send> Handover<T> {
    const fn new() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()))
    }

    pub(crate) fn leave(&self, forks: u64, handle: T) {
        let new = Box::into_raw(Box::new(Stamped { forks, handle }));
        // SeqCst: pairs with the swap in `take`.
        let old = self.0.swap(new, SeqCst);
        // SAFETY: the swap made it ours.
        drop(unsafe { Self::open(old, forks) });
    }

    pub(crate) fn take(&self, forks: u64) -> Option<T> {
        // SeqCst: pairs with the swap in `leave`.
        let old = self.0.swap(ptr::null_mut(), SeqCst);
        // SAFETY: the swap made it ours.
        unsafe { Self::open(old, forks) }
    }

    /// # Safety
    ///
    /// `boxed` is null, or a box from `leave` that the caller gives up.
    unsafe fn open(boxed: *mut Stamped<T>, forks: u64) -> Option<T> {
        if boxed.is_null() {
            return None;
        }
        // SAFETY: the caller's contract.
        let stamped = *unsafe { Box::from_raw(boxed) };
        if stamped.forks != forks {
            // Its thread is in the parent process, so the C library must not hear of it here.
            core::mem::forget(stamped.handle);
            return None;
        }
        Some(stamped.handle)
    }
}
