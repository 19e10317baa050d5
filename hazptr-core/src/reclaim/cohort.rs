//! Ties retired objects to the container that they came from.

use core::cell::Cell;
use core::fmt;
use core::sync::atomic::Ordering::{Acquire, Relaxed};

use hazptr_sync::unordered::AtomicU64;

use super::list::{List, NO_COHORT};
use super::nesting::{self, Job};
use super::retired::{Kind, Retired};
use super::scan::{self, Named, Scan};
use super::sweep::{Sweep, Wait};
use crate::platform::chain::Trim;
use crate::platform::clock;
use crate::protect::home::Home;
use crate::{Domain, record};

/// The fewest writes of a thread between two looks at a cohort's survivors. A look reads every
/// slot, so with more slots the gap grows to their number.
const RETRY_GAP: u64 = 16;

/// The objects that one container has retired to the global domain. Dropping the cohort reclaims
/// those that are left, protected or not.
///
/// Keep one in a container, and every destructor of its entries has run when its drop returns. The
/// drop waits only for such destructors that another thread is running at that moment, so they must
/// not wait for the dropping thread, by a lock, a join or anything else. Called from a destructor
/// that a scan is running it does not wait, and four such calls deep it leaves the work to the
/// outermost scan.
///
/// Bare memory from [`retire`](Self::retire) does not join a cohort: later scans free it.
pub struct Cohort {
    home: Home,
    /// Given out by the home at the first retirement, in rising order.
    id: AtomicU64,
    /// The union of the marks of the records that may hold a member.
    marks: AtomicU64,
    /// Zero unless an object may have survived `retire_and_scan`. Each that does leaves a number of
    /// its own here.
    survivors: AtomicU64,
}

impl Cohort {
    /// An empty cohort. It allocates nothing.
    #[must_use]
    pub const fn new() -> Self {
        Self {
            home: Home::new(),
            id: AtomicU64::new(NO_COHORT),
            marks: AtomicU64::new(0),
            survivors: AtomicU64::new(0),
        }
    }

    /// Retires `object` to the global domain as a member of this cohort. It may run a scan.
    ///
    /// # Safety
    ///
    /// As for [`Domain::retire_object`], and no thread uses the object once the cohort is dropped.
    #[inline(always)]
    pub unsafe fn retire(&self, object: Retired) {
        if self.home.is_here()
            && let Some(record) = record::current()
        {
            let (id, marks) = (self.id.load(Relaxed), self.marks.load(Relaxed));
            let is_memory = object.kind == Kind::Memory;
            if is_memory || (id != NO_COHORT && marks & record.mark == record.mark) {
                // SAFETY: the caller's contract is the same, and the record is this thread's.
                return unsafe {
                    Domain::retire_to(record, &object, if is_memory { NO_COHORT } else { id })
                };
            }
        }
        // SAFETY: the caller's contract is the same.
        unsafe { self.retire_slowly(object) };
    }

    /// # Safety
    ///
    /// As for `retire`.
    #[cold]
    unsafe fn retire_slowly(&self, object: Retired) {
        let (domain, id) = match object.kind {
            Kind::Memory => (self.home.domain(), NO_COHORT),
            Kind::Destructor => self.admit(),
        };
        // SAFETY: the caller's contract is the same.
        unsafe { domain.retire_slowly(object, id) };
    }

    /// As [`retire`](Self::retire), and scans at once: the object is reclaimed before this returns
    /// unless it is protected. That costs a heavy barrier, so it suits large objects and rare writes.
    /// If it is protected, the next scan of any thread tries it again.
    ///
    /// # Safety
    ///
    /// As for [`retire`](Self::retire).
    pub unsafe fn retire_and_scan(&self, object: Retired) {
        let (domain, id) = self.admit();
        // SAFETY: the caller's contract is the same.
        unsafe { scan::retire_and_scan(domain, &object, id, &self.survivors) };
    }

    /// Prepares for a retirement by this thread, and returns the domain and the tag for it.
    #[cold]
    fn admit(&self) -> (&'static Domain, u64) {
        let domain = self.home.domain();
        if let Some(record) = domain.own_record()
            && self.marks.load(Relaxed) & record.mark != record.mark
        {
            self.marks.fetch_or(record.mark, Relaxed);
        }
        if self.id.load(Relaxed) == NO_COHORT {
            let fresh = domain.last_cohort.fetch_add(1, Relaxed) + 1;
            let _ = self.id.compare_exchange(NO_COHORT, fresh, Relaxed, Relaxed);
        }
        (domain, self.id.load(Relaxed))
    }

    fn members(&self) -> Option<Members> {
        let (id, marks) = (self.id.load(Relaxed), self.marks.load(Relaxed));
        (id != NO_COHORT).then(|| Members {
            domain: self.home.domain(),
            id,
            marks,
        })
    }

    /// Scans for the survivors if the slots suggest that one has lost its last guard.
    #[cold]
    fn look_at_survivors(&self) {
        // Acquire: pairs with the swap in `retire_and_scan`, so the survivors so far are in the list.
        let last = self.survivors.load(Acquire);
        let Some(members) = self.members() else {
            return;
        };
        let Members { domain, id, .. } = members;
        let retry_in = &domain.list_here(Kind::Destructor).pace.retry_in;
        if let Some(left) = retry_in.load(Relaxed).checked_sub(1) {
            return retry_in.store(left, Relaxed);
        }
        // An uneven gap, so that containers which are written in turn all get their look.
        let slots = domain.counters.slots_per_scan.load(Relaxed) as u64;
        retry_in.store(RETRY_GAP.max(slots) + clock::now() % 7, Relaxed);

        let (named, is_any_left, is_any_free) =
            (Named::read(domain), Cell::new(false), Cell::new(false));
        let spares = |ptr| {
            is_any_left.set(true);
            is_any_free.set(is_any_free.get() || !named.contains(ptr));
            true
        };
        for list in &domain.lists.0 {
            // SAFETY: it spares every object.
            unsafe { Sweep::new(domain, id, Wait::No, spares).run(list) };
        }
        if is_any_free.get() {
            members.scan(Wait::No);
        } else if !is_any_left.get() {
            let _ = self.survivors.compare_exchange(last, 0, Relaxed, Relaxed);
        }
    }
}

/// What the hazptr containers need of a cohort, beyond its API.
pub trait CohortExt {
    /// Where the container's readers get their hazard pointers.
    fn home(&self) -> &Home;

    /// Tries again, now and then, what `retire_and_scan` could not reclaim. A container calls it in
    /// every write, while it holds no hazard pointer. Lock-free.
    fn retry_survivors(&self);

    /// Reclaims the members that are not protected, and waits for those that other threads are
    /// reclaiming, as [`Domain::reclaim`] does. Without members it costs nothing.
    fn reclaim(&self);

    /// As `reclaim`, but lock-free: it waits for nothing. It ends a container's bulk removal.
    fn reclaim_without_waiting(&self);
}

impl CohortExt for Cohort {
    #[inline(always)]
    fn home(&self) -> &Home {
        &self.home
    }

    #[inline(always)]
    fn retry_survivors(&self) {
        if self.survivors.load(Relaxed) != 0 {
            self.look_at_survivors();
        }
    }

    fn reclaim(&self) {
        self.members().inspect(|members| members.scan(Wait::Yes));
    }

    fn reclaim_without_waiting(&self) {
        self.members().inspect(|members| members.scan(Wait::No));
    }
}

/// Where a cohort's members are.
#[derive(Clone, Copy)]
pub(crate) struct Members {
    domain: &'static Domain,
    id: u64,
    marks: u64,
}

impl Members {
    /// Bare memory is a member only as a survivor, and so only in the shared list.
    fn lists(self) -> impl Iterator<Item = &'static List> {
        self.domain
            .lists_in_use(self.marks)
            .filter(|list| list.kind == Kind::Destructor)
            .chain([&self.domain.lists[Kind::Memory]])
    }

    /// Reclaims those that are not protected. It waits only if both `wait` and the nesting allow.
    fn scan(self, wait: Wait) {
        nesting::run(self.domain, Job::Reclaim, &mut |allowed| {
            Scan::of_all(self.domain, self.lists(), self.id).run(wait.min(allowed), Trim::Unused);
        });
    }

    /// Reclaims them all, once the cohort is gone.
    pub(super) fn drain(self, wait: Wait) {
        for list in self.lists() {
            // SAFETY: the cohort is gone, so by the contract of `retire` nobody uses its members.
            unsafe { Sweep::new(self.domain, self.id, wait, |_| false).run(list) };
        }
    }
}

impl Drop for Cohort {
    fn drop(&mut self) {
        if let Some(members) = self.members() {
            nesting::run(members.domain, Job::Drain(members), &mut |wait| {
                members.drain(wait)
            });
        }
    }
}

impl Default for Cohort {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Cohort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cohort").finish_non_exhaustive()
    }
}
