//! Scans: a barrier, a look at every slot, and a sweep of what no slot names.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use crate::address_set::AddressSet;
use crate::list::{Doomed, List, Wait};
use crate::sync::{AtomicU64, LOOM, const_fn, fence, unordered};
use crate::{Domain, barrier, nesting, os, slot};

/// The most lists that one barrier serves in a scan. They are noted on the stack.
const GROUP: usize = 32;

/// Numbers a domain's barriers, so that one can serve batches that other threads sealed.
pub(crate) struct Barriers {
    begun: AtomicU64,
    /// The highest number of a barrier that succeeded.
    ended: AtomicU64,
    last_time: unordered::AtomicU64,
}

impl Barriers {
    const_fn! {
        pub(crate) const fn new() -> Self {
            Self { begun: AtomicU64::new(0), ended: AtomicU64::new(0), last_time: unordered::AtomicU64::new(0) }
        }
    }

    /// Returns a ticket that any barrier which begins later serves.
    pub(crate) fn ticket(&self) -> u64 {
        // Pairs with the first fence in `barrier::heavy`: a barrier that this load misses follows
        // our unlinks, just as a barrier of our own would.
        fence(SeqCst);
        self.begun.load(Relaxed)
    }

    pub(crate) fn has_served(&self, ticket: u64) -> bool {
        // Acquire: pairs with `run`, so we see the slots that the barrier revealed.
        self.ended.load(Acquire) > ticket
    }

    pub(crate) fn last_time(&self) -> u64 {
        self.last_time.load(Relaxed)
    }

    #[must_use]
    fn run(&self, now: u64) -> bool {
        let number = self.begun.fetch_add(1, Relaxed) + 1;
        let succeeded = barrier::heavy();
        if succeeded {
            // Release: pairs with `has_served`.
            self.ended.fetch_max(number, Release);
            self.last_time.store(now, Relaxed);
        }
        succeeded
    }
}

impl Domain {
    /// Scans the list that the caller retires to, and adopts ownerless garbage of the same kind.
    pub(crate) fn scan(&self, list: &List) {
        let ownerless = self.records.iter().filter(|record| !record.is_owned());
        let adopted = ownerless
            .map(|record| &record.lists[list.kind])
            .chain([&self.lists[list.kind]])
            .filter(|other| !core::ptr::eq(*other, list) && other.pending().objects > 0);
        nesting::scan(self, list.kind, || {
            self.scan_group(&mut [list].into_iter().chain(adopted.clone()), Wait::No);
            list.rewind();
        });
    }

    /// Scans the caller's own list up to `limit`, on the strength of another thread's barrier.
    ///
    /// # Safety
    ///
    /// A ticket taken after the objects below `limit` were retired has been served.
    pub(crate) unsafe fn scan_sealed(&self, list: &List, limit: u64) {
        nesting::scan(self, list.kind, || {
            // SAFETY: the caller's contract is the same.
            unsafe { self.sweep_unnamed(&[(list, limit)], Wait::No, os::now()) };
            list.rewind();
        });
    }

    /// Scans every list that holds garbage.
    pub(crate) fn scan_all(&self, wait: Wait) {
        let mut lists = self.all_lists().filter(|list| list.pending().objects > 0);
        while self.scan_group(&mut lists, wait) {}
    }

    /// Scans the next few lists under one barrier. Tells whether more may follow.
    fn scan_group<'a>(&'a self, lists: &mut dyn Iterator<Item = &'a List>, wait: Wait) -> bool {
        let mut group = [(&self.lists.0[0], 0); GROUP];
        let mut len = 0;
        for list in lists.take(GROUP) {
            group[len] = (list, list.retired().objects);
            len += 1;
        }
        let started = os::now();
        if len == 0 || !self.barriers.run(started) {
            return false;
        }
        // SAFETY: each limit was read before the barrier.
        unsafe { self.sweep_unnamed(&group[..len], wait, started) };
        len == GROUP
    }

    /// # Safety
    ///
    /// A heavy barrier has followed the unlinking of each list's objects below its limit.
    unsafe fn sweep_unnamed(&self, lists: &[(&List, u64)], wait: Wait, started: u64) {
        let mut named = AddressSet::new(self.memory);
        let (mut taken, mut complete) = (0, true);
        let work = self.for_each_taken(|_, word| {
            taken += 1;
            complete &= named.insert(word.addr());
        });
        self.slots_per_scan.store(work, Relaxed);
        // The figures cost loom many states and decide nothing.
        if !LOOM {
            self.note_peaks(taken);
        }

        // With no memory for the set, each object is looked for in the slots themselves.
        let is_named =
            |ptr| named.contains(slot::naming(ptr).addr()) || (!complete && self.is_named(ptr));
        let mut reclaimed = 0;
        for &(list, limit) in lists {
            // SAFETY: a reader that validated one of these objects set its slot before the barrier,
            // so we saw the slot unless the reader is done. Every later validation fails.
            reclaimed += unsafe { list.sweep(&Doomed::Before(limit, is_named), wait) };
        }
        self.counters
            .note_scan(reclaimed, os::now().saturating_sub(started));
    }

    #[cold]
    fn is_named(&self, ptr: *mut ()) -> bool {
        let mut named = false;
        self.for_each_taken(|_, word| named |= word == slot::naming(ptr));
        named
    }

    /// Tells whether a hazard pointer of this domain may protect the unlinked object at `ptr`.
    ///
    /// If not, none ever will, and the thread that unlinked the object may use or free it without
    /// retiring it. This waits for nobody, but costs what a scan does: one heavy barrier, which
    /// takes microseconds, and a read of every slot. If the barrier fails the answer is `true`.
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
        !self.barriers.run(os::now()) || self.is_named(ptr.cast())
    }
}
