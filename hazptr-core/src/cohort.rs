//! Ties retired objects to the container that they came from.

use core::fmt;
use core::sync::atomic::Ordering::Relaxed;

use crate::list::{Doomed, Kind, NO_COHORT, Wait};
use crate::nesting::{self, Job};
use crate::sync::unordered::AtomicU64;
use crate::{Domain, Retired, record};

/// The objects that one container has retired to the global domain. Dropping the cohort reclaims
/// those that are left, protected or not.
///
/// Keep one in a container, and every destructor of its entries has run when its drop returns. The
/// drop waits only for such destructors that another thread is running at that moment. Called from
/// a destructor that a scan is running it does not wait, and four such calls deep it leaves the
/// work to the outermost scan.
///
/// Bare memory does not join a cohort: later scans free it.
pub struct Cohort {
    /// Given out at the first retirement, and never reused.
    id: AtomicU64,
    /// Bit `i % 64` is set if record `i` may hold a member. Drop reads it through `&mut self`.
    records: AtomicU64,
}

impl Cohort {
    /// An empty cohort. It allocates nothing.
    #[must_use]
    pub const fn new() -> Self {
        Self {
            id: AtomicU64::new(NO_COHORT),
            records: AtomicU64::new(0),
        }
    }

    /// Retires `object` to the global domain as a member of this cohort. It may run a scan.
    ///
    /// # Safety
    ///
    /// As for [`Domain::retire_object`], and no thread uses the object once the cohort is dropped.
    #[inline]
    pub unsafe fn retire(&self, object: Retired) {
        let id = self.admit(object.kind);
        // SAFETY: the caller's contract is the same.
        unsafe { Domain::retire_globally(object, id) };
    }

    /// As [`retire`](Self::retire), and scans at once: the object is reclaimed before this returns
    /// unless it is protected. That costs a heavy barrier, so it suits large objects and rare writes.
    ///
    /// # Safety
    ///
    /// As for [`retire`](Self::retire).
    pub unsafe fn retire_and_scan(&self, object: Retired) {
        let (domain, id) = (Domain::global(), self.admit(object.kind));
        // SAFETY: the caller's contract is the same.
        let (list, _, total) = unsafe { domain.push(&object, id) };
        list.pace.restart(total);
        domain.scan(list);
    }

    /// Prepares for a retirement by this thread, and returns the tag for it.
    #[inline]
    fn admit(&self, kind: Kind) -> u64 {
        if kind == Kind::Memory {
            return NO_COHORT;
        }
        let (id, records) = (self.id.load(Relaxed), self.records.load(Relaxed));
        match record::current() {
            Some(record) if id != NO_COHORT && records & bit(record.index.load(Relaxed)) != 0 => id,
            _ => self.admit_thread(),
        }
    }

    #[cold]
    fn admit_thread(&self) -> u64 {
        static NEXT_ID: AtomicU64 = AtomicU64::new(NO_COHORT + 1);

        if let Some(record) = record::current_or_new() {
            self.records
                .fetch_or(bit(record.index.load(Relaxed)), Relaxed);
        }
        let fresh = NEXT_ID.fetch_add(1, Relaxed);
        match self.id.compare_exchange(NO_COHORT, fresh, Relaxed, Relaxed) {
            Ok(_) => fresh,
            Err(id) => id,
        }
    }
}

#[inline]
fn bit(record: usize) -> u64 {
    1 << (record % 64)
}

/// Where the members of a dropped cohort are.
#[derive(Clone, Copy)]
pub(crate) struct Members {
    id: u64,
    records: u64,
}

impl Members {
    pub(crate) fn drain(self, wait: Wait) {
        let domain = Domain::global();
        let records = domain
            .records
            .iter()
            .enumerate()
            .filter(|&(index, _)| self.records & bit(index) != 0);
        for lists in records
            .map(|(_, record)| &record.lists)
            .chain([&domain.lists])
        {
            // SAFETY: the cohort is gone, so by the contract of `retire` nobody uses its members.
            unsafe { lists[Kind::Destructor].sweep(&Doomed::<fn(_) -> _>::Cohort(self.id), wait) };
        }
    }
}

impl Drop for Cohort {
    fn drop(&mut self) {
        let members = Members {
            id: *self.id.get_mut(),
            records: *self.records.get_mut(),
        };
        if members.id != NO_COHORT {
            nesting::sweep(Domain::global(), Job::Drain(members), &mut |wait| {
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
