//! Ties retired objects to the container that they came from, so that they drop on time.
//!
//! 1. The call that removes a member scans for its cohort at once, if the [budgets](crate::retire::budget)
//!    allow it. A guard that the call returns does so when it drops.
//! 2. Otherwise, or if the member is protected, the call **leaves** it to the reclaimer.
//! 3. Without a reclaimer, the container's later writes try again what was left.

use core::sync::atomic::Ordering::Relaxed;
use core::{fmt, mem};

use hazptr_sync::unordered::AtomicU64;
use hazptr_sync::{LOOM, is_housekeeping_on};

use super::home::Home;
use crate::handles::hazard::HazardPointer;
use crate::platform::chain::Trim;
use crate::platform::{Finally, clock};
use crate::protect::barrier::Disturbance;
use crate::reclaim::batch::{self, Tempo};
use crate::reclaim::reclaimer;
use crate::reclaim::scan::{self, Cost, Insist, Outcome, Scan};
use crate::retire::budget::{ContainerBudget, PRICE_OF_A_BARRIER};
use crate::retire::list::{List, NO_COHORT, Role};
use crate::retire::lists::{Lists, Members, Target};
use crate::retire::object::{Kind, Retired};
use crate::state::nesting::Wait;
use crate::state::record::Record;
use crate::state::{State, thread};

/// Without a clock to pay by, a scan is affordable if it reads no more slots than this.
const FEW_SLOTS: u64 = 256;

/// The objects that one container has retired to the global domain.
///
/// Keep one in a container, and its entries drop as those of the hazptr containers do: in the call that
/// removes them if a scan is affordable, soon after their last guard otherwise, and never in a call of
/// another container.
///
/// Dropping the cohort reclaims the members that are left, protected or not, so every destructor of the
/// container's entries has run when its drop returns. The drop waits only for such destructors that
/// another thread is running at that moment, so they must not wait for the dropping thread, by a lock, a
/// join or anything else. Called from a destructor that a scan is running it does not wait, and four such
/// calls deep it leaves the work to the outermost scan of the global domain.
///
/// Any call that retires a member may run the destructors of other members, and passes on their panics. One that
/// has to leave a member behind may start the reclaimer thread, which takes locks in the C library.
///
/// Bare memory, which is an object that needs no drop, joins a cohort only by
/// [`retire_member`](Self::retire_member). Otherwise it waits for the thread's next full batch.
#[derive(Default)]
pub struct Cohort {
    home: Home,
    tag: Tag,
    /// A small Bloom filter of the threads that have retired a member: the union of their records' marks.
    marks: AtomicU64,
    budget: ContainerBudget,
}

/// A cohort's id, above a bit that says whether a call has left a member since the last scan for all of
/// them. Sharing a word keeps an empty container small.
#[derive(Default)]
struct Tag(AtomicU64);

impl Tag {
    /// It is `NO_COHORT` until the first retirement, and then never changes.
    #[inline]
    fn id(&self) -> u64 {
        self.0.load(Relaxed) >> 1
    }

    /// Sets the id, unless another thread has.
    fn offer_id(&self, id: u64) {
        let _ = self
            .0
            .compare_exchange(NO_COHORT, id << 1, Relaxed, Relaxed);
    }

    #[inline]
    fn has_leftovers(&self) -> bool {
        self.0.load(Relaxed) & 1 == 1
    }

    /// The container's readers share this cache line, so it is written only if the bit changes.
    #[inline]
    fn set_leftovers(&self, has_leftovers: bool) {
        let id = self.id();
        if id != NO_COHORT && self.has_leftovers() != has_leftovers {
            self.0.store(id << 1 | u64::from(has_leftovers), Relaxed);
        }
    }
}

/// Where this thread has put a member.
struct Place {
    state: &'static State,
    lists: &'static Lists,
    lane: &'static List,
    is_due: bool,
}

impl Cohort {
    /// An empty cohort. It allocates nothing.
    #[must_use]
    pub const fn new() -> Self {
        Self {
            home: Home::new(),
            tag: Tag(AtomicU64::new(NO_COHORT)),
            marks: AtomicU64::new(0),
            budget: ContainerBudget::new(),
        }
    }

    /// Where the container takes its hazard pointers.
    #[inline]
    #[must_use]
    pub fn home(&self) -> &Home {
        &self.home
    }

    /// Retires `object` to the global domain as a member of this cohort. Lock-free.
    ///
    /// If a scan is affordable and nothing protects the object, it is reclaimed before this returns. So
    /// release your own hazard pointer first.
    ///
    /// # Safety
    ///
    /// As for [`Home::retire`] on the cohort's [`home`](Self::home), and no thread uses the object once the
    /// cohort is dropped.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub unsafe fn retire(&self, object: Retired) {
        // SAFETY: the caller's contract is the same.
        unsafe {
            match object.kind {
                Kind::Memory => self.home.retire(object),
                Kind::Destructor => self.retire_member(object),
            }
        }
    }

    /// As [`retire`](Self::retire), and scans at once whatever that costs: the object is reclaimed
    /// before this returns unless it is protected. A scan reads every slot and has every busy reader
    /// fence, so this suits large objects and rare writes.
    ///
    /// # Safety
    ///
    /// As for [`retire`](Self::retire).
    pub unsafe fn retire_and_scan(&self, object: Retired) {
        let keeper = match object.kind {
            Kind::Memory => None,
            Kind::Destructor => Some(self.keep_for_this_thread(&object)),
        };
        // SAFETY: the caller's contract is the same.
        let place = unsafe { self.push(&object) };
        let mut scan = self.scan_for_write(place.state, object.kind, keeper.as_ref());
        scan.look();
        if object.is_pressing() {
            self.finish(place.state, &scan, Wait::No);
        } else {
            scan.finish(Wait::No, Trim::Unused);
        }
        drop(scan);
        drop(keeper);
        self.begin_a_batch(place.lists);
        if place.lists.has_run_out_of_room(object.kind) {
            batch::check_all_lanes(place.state, place.lane, object.kind, self.members());
        }
    }

    /// As [`retire`](Self::retire), for an object that the caller still protects, so it does not scan for it.
    ///
    /// Go on to make that protection a [`Guard::removed`](crate::Guard::removed), which scans when it drops,
    /// or call this within a [`bulk_removal`](Self::bulk_removal). Otherwise the object drops late.
    ///
    /// # Safety
    ///
    /// As for [`retire`](Self::retire).
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub unsafe fn retire_held(&self, object: Retired) {
        // SAFETY: the caller's contract is the same.
        unsafe {
            match object.kind {
                Kind::Memory => self.home.retire(object),
                Kind::Destructor => self.add_to_batch(&object),
            }
        }
    }

    /// As [`retire`](Self::retire), but it runs no destructor, so a read may call it. It checks no limit, so
    /// call it only for what a write has left unlinking to a read, or the garbage has no bound.
    ///
    /// # Safety
    ///
    /// As for [`retire`](Self::retire).
    pub unsafe fn retire_while_reading(&self, object: Retired) {
        if object.kind == Kind::Memory {
            // SAFETY: the caller's contract is the same.
            return unsafe { self.home.retire(object) };
        }
        // SAFETY: as above.
        let state = unsafe { self.push(&object) }.state;
        self.leave(state, state.coarse_time());
    }

    /// As [`retire`](Self::retire), but even bare memory joins the cohort, so that its
    /// [`reclaim`](Self::reclaim) and its drop free it. Retiring it can then drop other members.
    ///
    /// # Safety
    ///
    /// As for [`retire`](Self::retire).
    #[inline]
    pub unsafe fn retire_member(&self, object: Retired) {
        if !object.is_pressing() {
            // SAFETY: the caller's contract is the same.
            return unsafe { self.add_to_batch(&object) };
        }
        let mut keeper = self.keep_for_this_thread(&object);
        // The scan follows the push, even if a destructor panics in a batch that the push has filled.
        let _end = Finally(|| self.end_removal(&mut keeper));
        // SAFETY: as above.
        unsafe { self.add_to_batch(&object) };
    }

    /// Where there is no reclaimer thread, tries again what earlier calls have left, if a scan is affordable.
    /// Begin each write with it. Lock-free.
    #[inline]
    pub fn retry_leftovers(&self) {
        if self.tag.has_leftovers() {
            self.retry();
        }
    }

    /// Reclaims the members that are not protected. It waits for those that other threads are reclaiming, as
    /// [`Domain::reclaim`](crate::Domain::reclaim) does. Without members it costs nothing.
    ///
    /// ```
    /// use hazptr_core::{Cohort, Retired};
    /// use std::sync::Arc;
    ///
    /// let (cohort, value) = (Cohort::new(), Arc::new(()));
    /// let node = Box::into_raw(Box::new(value.clone()));
    /// let mut hazard = cohort.home().hazard();
    /// hazard.announce(node);
    /// // SAFETY: the box was never shared.
    /// unsafe { cohort.retire(Retired::boxed(node)) };
    /// assert_eq!(Arc::strong_count(&value), 2);
    ///
    /// drop(hazard);
    /// cohort.reclaim();
    /// assert_eq!(Arc::strong_count(&value), 1);
    /// ```
    pub fn reclaim(&self) {
        self.scan(Wait::Yes);
    }

    /// As [`reclaim`](Self::reclaim), but lock-free: it waits for nothing.
    pub fn reclaim_without_waiting(&self) {
        self.scan(Wait::No);
    }

    /// Spans a call that removes many entries. Dropping the result reclaims them, even after a panic.
    #[must_use = "the removed entries are reclaimed when it drops"]
    pub fn bulk_removal(&self) -> impl Sized {
        Finally(|| self.reclaim_without_waiting())
    }

    /// Keeps other threads' sweeps away from `object`, so that its destructor has run when this thread's
    /// scan returns.
    fn keep_for_this_thread(&self, object: &Retired) -> HazardPointer<'static> {
        let mut hazard = self.home.hazard();
        hazard.announce(object.ptr);
        hazard
    }

    /// Puts `object` in this thread's lane.
    ///
    /// # Safety
    ///
    /// As for `retire`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn push(&self, object: &Retired) -> Place {
        let (state, lists) = match thread::record() {
            Some(record) if self.is_known_to(record) => (State::global(), &record.lists),
            _ => self.prepare_to_push(),
        };
        let id = self.tag.id();
        let lane = lists.lane_or_new(id, state.memory);
        // SAFETY: the lane is shared or this thread's.
        let total = unsafe { lane.push(object, id, &state.memory) };
        Place {
            state,
            lists,
            lane,
            is_due: total.reaches(lane.pace.due.get()),
        }
    }

    #[inline]
    fn is_known_to(&self, record: &Record) -> bool {
        let is_marked = self.marks.load(Relaxed) & record.mark == record.mark;
        self.home.is_here() && is_marked && self.tag.id() != NO_COHORT
    }

    /// Gives the cohort an id and this thread's mark. Returns its domain, and this thread's lists there.
    #[cold]
    fn prepare_to_push(&self) -> (&'static State, &'static Lists) {
        let state = &self.home.domain().0;
        let record = state.record_or_new();
        if let Some(record) = record {
            self.marks.fetch_or(record.mark, Relaxed);
        }
        if self.tag.id() == NO_COHORT {
            self.tag.offer_id(state.new_cohort(record));
        }
        (state, state.lists_here())
    }

    /// Puts `object` in this thread's lane, and scans if that has filled a batch.
    ///
    /// # Safety
    ///
    /// As for `retire`.
    #[inline(never)]
    unsafe fn add_to_batch(&self, object: &Retired) {
        // SAFETY: the caller's contract is the same.
        let place = unsafe { self.push(object) };
        if place.is_due {
            self.check_batch(&place, object.kind);
        }
        if place.lists.has_run_out_of_room(object.kind) {
            batch::check_all_lanes(place.state, place.lane, object.kind, self.members());
        }
    }

    #[cold]
    fn check_batch(&self, place: &Place, kind: Kind) {
        let state = place.state;
        let takes_leftovers = self.tag.has_leftovers() && !state.has_reclaimer();
        if batch::check_lane(state, place.lane, kind, self.members(), takes_leftovers)
            == Tempo::Fast
        {
            // A tight loop would spend each bit of new credit at once, and the thread's with it.
            let now = state.coarse_time();
            if !self.can_afford_a_scan(state, now) {
                self.budget.pause(now);
            }
        }
    }

    /// Ends a removal, whose member `hazard` still protects.
    #[inline]
    pub(crate) fn end_removal(&self, hazard: &mut HazardPointer<'_>) {
        let state = &self.home.domain().0;
        let now = state.coarse_time();
        if self.should_scan_at_once(state, now) {
            self.scan_at_once(state, now, Some(hazard));
        } else {
            self.leave(state, now);
        }
    }

    #[inline]
    fn should_scan_at_once(&self, state: &State, now: u64) -> bool {
        self.can_afford_a_scan(state, now) || state.lists_here().is_crowded.load(Relaxed)
    }

    #[inline]
    fn can_afford_a_scan(&self, state: &State, now: u64) -> bool {
        if LOOM {
            // A scan in every removal would multiply the states of each model.
            return is_housekeeping_on();
        }
        if !clock::EXISTS {
            return state.counters.slots_per_scan.load(Relaxed) <= FEW_SLOTS;
        }
        self.budget.has_credit(now)
            && state.lists_here().budget.has_credit(now)
            && state.readers_budget.has_credit(now)
    }

    /// Scans for all members, and pays for that. The caller is done with what `own` protects, so the scan ignores it.
    #[cold]
    #[inline(never)]
    fn scan_at_once(&self, state: &'static State, now: u64, own: Option<&HazardPointer<'_>>) {
        let mut scan = self.scan_for_write(state, Kind::Destructor, own);
        scan.look();
        self.pay(state, now, scan.cost());
        self.finish(state, &scan, Wait::No);
        self.begin_a_batch(state.lists_here());
    }

    fn pay(&self, state: &State, now: u64, Cost { nanos, disturbance }: Cost) {
        self.budget.charge(now, nanos);
        state.lists_here().budget.charge(now, nanos);
        match disturbance {
            Disturbance::None => {}
            Disturbance::Fences => state.readers_budget.charge(now, nanos),
            Disturbance::KernelBarrier => {
                state
                    .readers_budget
                    .charge(now, nanos.max(PRICE_OF_A_BARRIER));
            }
        }
    }

    /// A scan for the members, which follows the retirement of an object of this kind. The caller is done
    /// with what `own` protects, so the scan ignores it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn scan_for_write<'a>(
        &self,
        state: &'a State,
        kind: Kind,
        own: Option<&'a HazardPointer<'_>>,
    ) -> Scan<'a> {
        let members = self.members();
        let mut scan = Scan::for_write(state, batch::target_of(kind, members));
        if let Some(own) = own {
            // SAFETY: each caller is done with the object that it names.
            unsafe { scan.disregard(own.slot()) };
        }
        scan.add_lanes(members, Insist::OnAll);
        // Every scan would otherwise go on paying for the records of exited threads.
        scan.add_orphans(Role::Memory);
        scan
    }

    /// Finishes a scan for all members, and leaves those that it cannot reclaim.
    fn finish(&self, state: &'static State, scan: &Scan<'_>, wait: Wait) {
        // A destructor's panic hides the outcome, so then the rest is left in any case.
        let leave = Finally(|| self.leave(state, state.coarse_time()));
        if scan.finish(wait, Trim::Unused) == Outcome::Complete {
            mem::forget(leave);
        }
    }

    /// Has this thread's lane start afresh, after a scan that has swept it.
    fn begin_a_batch(&self, lists: &Lists) {
        if let Some(lane) = lists.lane(self.tag.id()) {
            lane.pace.restart(lane.retired());
            lane.rewind();
        }
    }

    /// Leaves the pending members to the reclaimer, or to later writes if there is none.
    #[inline]
    fn leave(&self, state: &'static State, now: u64) {
        self.tag.set_leftovers(true);
        reclaimer::summon(state, now);
    }

    #[cold]
    #[inline(never)]
    fn retry(&self) {
        let state = &self.home.domain().0;
        if state.has_reclaimer() {
            return;
        }
        let now = state.coarse_time();
        if self.can_afford_a_scan(state, now) {
            // Before the scan, so that what another thread leaves meanwhile sets it again.
            self.tag.set_leftovers(false);
            self.scan_at_once(state, now, None);
        }
    }

    fn members(&self) -> Members {
        Members {
            cohort: self.tag.id(),
            marks: self.marks.load(Relaxed),
        }
    }

    fn scan(&self, wait: Wait) {
        let members = self.members();
        if members.cohort != NO_COHORT {
            let state = &self.home.domain().0;
            let mut scan = Scan::of(state, Target::Cohort(members), Insist::OnAll);
            scan.look();
            self.finish(state, &scan, wait);
        }
    }
}

impl Drop for Cohort {
    fn drop(&mut self) {
        let members = self.members();
        if members.cohort != NO_COHORT {
            // SAFETY: by the contract of `retire`, nobody uses the members of a dropped cohort.
            unsafe { scan::drain(&self.home.domain().0, members) };
        }
    }
}

impl fmt::Debug for Cohort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cohort").finish_non_exhaustive()
    }
}
