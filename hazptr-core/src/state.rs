//! What a domain holds: slots, lists of retired objects, the threads' records of both, and settings.

pub(crate) mod counters;
#[cfg(feature = "background")]
pub(crate) mod deputy;
pub(crate) mod nesting;
pub(crate) mod record;
#[cfg(feature = "std")]
pub(crate) mod summons;
pub(crate) mod thread;

use core::ptr::{self, NonNull};
use core::sync::atomic::Ordering::{Acquire, Relaxed};

use hazptr_sync::{AtomicUsize, CachePadded, const_fn, unordered};

use self::counters::Counters;
use self::record::{Group, Record, Records};
use crate::platform::chain::Trim;
use crate::platform::memory::Memory;
use crate::platform::{clock, fork};
use crate::plugins::Copies;
use crate::protect::barrier;
use crate::protect::slot::{Slot, Slots};
use crate::retire::budget::ReadersBudget;
use crate::retire::list::List;
use crate::retire::lists::{Lists, lane_of};
use crate::retire::object::Kind;
use crate::retire::policy::Settings;

/// The ids of cohorts that a record takes from its domain at once.
const IDS: u64 = 1 << 12;

/// What other copies of this crate may call of this one.
pub(crate) struct CrateCopy {
    pub(crate) heavy_barrier: fn() -> bool,
    pub(crate) is_sweeping: fn() -> bool,
    forks: fn() -> u64,
    coarse_time: fn() -> u64,
    global: fn() -> &'static State,
}

static THIS: CrateCopy = CrateCopy {
    heavy_barrier: barrier::heavy,
    is_sweeping: nesting::is_sweeping,
    forks: fork::count,
    coarse_time: clock::coarse,
    global: State::global,
};

pub(crate) struct State {
    pub(crate) memory: Memory,
    /// One per thread. Only the global domain has any.
    pub(crate) records: Records,
    pub(crate) copies: Copies<CrateCopy>,
    pub(crate) settings: Settings,
    /// The objects that each of `lists` has promised room for.
    pub(crate) reserved: unordered::AtomicUsize,
    #[cfg(feature = "background")]
    pub(crate) deputy: deputy::Deputy,
    #[cfg(feature = "std")]
    pub(crate) summons: CachePadded<summons::Summons>,
    pub(crate) readers_budget: CachePadded<ReadersBudget>,
    /// The slots and lists of threads without a record.
    pub(crate) slots: CachePadded<Slots>,
    pub(crate) lists: Lists,
    /// The slots that may hold a request of a wait-free read.
    pub(crate) requests: CachePadded<AtomicUsize>,
    last_cohort: unordered::AtomicU64,
    pub(crate) counters: CachePadded<Counters>,
}

impl State {
    const_fn! {
        pub(crate) const fn new(memory: Memory) -> Self {
            Self {
                memory,
                records: Records::new(),
                copies: Copies::new(),
                settings: Settings::new(),
                reserved: unordered::AtomicUsize::new(0),
                #[cfg(feature = "background")]
                deputy: deputy::Deputy::new(),
                #[cfg(feature = "std")]
                summons: CachePadded::new(summons::Summons::new()),
                readers_budget: CachePadded::new(ReadersBudget::new()),
                slots: CachePadded::new(Slots::new()),
                lists: Lists::new(true),
                requests: CachePadded::new(AtomicUsize::new(0)),
                last_cohort: unordered::AtomicU64::new(0),
                counters: CachePadded::new(Counters::new()),
            }
        }
    }

    #[inline]
    pub(crate) fn global() -> &'static Self {
        hazptr_sync::global!(State, |allocator| State::new(Memory(allocator)))
    }

    #[inline]
    pub(crate) fn is_global(&self) -> bool {
        ptr::eq(self, Self::global())
    }

    pub(crate) fn identity(&self) -> *mut () {
        ptr::from_ref(self).cast_mut().cast()
    }

    /// # Safety
    ///
    /// The slot's holder borrows its domain for `'a`.
    #[inline]
    pub(crate) unsafe fn of<'a>(slot: &Slot) -> &'a Self {
        // SAFETY: the caller's contract. A family is given nothing but its domain's `identity`.
        unsafe { &*slot.family().domain.load(Relaxed).cast() }
    }

    /// Whether this copy of the crate is known to the domain, as it has to be to read or sweep.
    #[inline]
    pub(crate) fn has_entered(&self) -> bool {
        self.copies.has(&THIS)
    }

    #[inline]
    pub(crate) fn is_founded_here(&self) -> bool {
        ptr::eq(self.copies.copy.load(Relaxed), &THIS)
    }

    #[inline]
    pub(crate) fn enter(&self) {
        if !self.has_entered() {
            self.copies.admit(&THIS, self.memory);
        }
    }

    pub(crate) fn other_copies(&self) -> impl Iterator<Item = &'static CrateCopy> {
        self.copies.iter().filter(|&copy| !ptr::eq(copy, &THIS))
    }

    /// The count of forks that all copies agree on: the first one's.
    #[inline]
    pub(crate) fn forks(&self) -> u64 {
        if self.is_founded_here() {
            return fork::count();
        }
        self.copies.iter().next().map_or(0, |first| (first.forks)())
    }

    /// The coarse time that all copies agree on: the first one's.
    #[inline]
    pub(crate) fn coarse_time(&self) -> u64 {
        if self.is_founded_here() {
            return clock::coarse();
        }
        let first = self.copies.iter().next();
        first.map_or(0, |first| (first.coarse_time)())
    }

    /// The cap of the deputy, which is the user's `Reclaimer`, or zero if there is none.
    #[inline]
    pub(crate) fn reclaimer_cap(&self) -> usize {
        core::cfg_select! {
            feature = "background" => { self.deputy.cap() }
            _ => { 0 }
        }
    }

    /// Whether the domain's own thread or a deputy will sweep what calls leave behind.
    #[inline]
    pub(crate) fn has_reclaimer(&self) -> bool {
        #[cfg(feature = "std")]
        if self.summons.phase(self.forks()) != summons::Phase::Absent {
            return true;
        }
        self.reclaimer_cap() > 0
    }

    /// The domains whose slots protect here: this one, and if it is a home its guests' global ones.
    #[inline]
    pub(crate) fn readers(&self) -> impl Iterator<Item = &Self> {
        let globals = || self.copies.iter().map(|copy| (copy.global)());
        let is_home = globals().any(|global| ptr::eq(global, self));
        let guests = globals().filter(move |&global| is_home && !ptr::eq(global, self));
        guests.chain([self])
    }

    /// This thread's record here, if it has one. A private domain touches no thread-local storage.
    #[inline]
    pub(crate) fn record(&self) -> Option<&'static Record> {
        if self.is_global() {
            thread::record()
        } else {
            None
        }
    }

    /// As `record`, but a thread's first call takes one. If that calls back in, through the
    /// allocator, the inner call goes without.
    #[inline]
    pub(crate) fn record_or_new(&self) -> Option<&'static Record> {
        if !self.is_global() {
            return None;
        }
        match thread::record() {
            Some(record) => Some(record),
            None => self.new_record(),
        }
    }

    #[cold]
    fn new_record(&self) -> Option<&'static Record> {
        /// # Safety
        ///
        /// `record` is this thread's.
        #[cfg(feature = "std")]
        unsafe fn exit(record: *const ()) {
            thread::set(None, None);
            // SAFETY: the caller's contract, and the thread has just forgotten the record.
            unsafe {
                let record = &*record.cast::<Record>();
                let state = State::of(&record.slots[0]);
                let taken = record.give_up(state.memory);
                state.counters.slots_set_at_exit.fetch_add(taken, Relaxed);
            }
        }

        #[cfg(feature = "std")]
        if thread::take_is_new() {
            self.enter();
            barrier::init();
            hazptr_pool::register();
            let record = self.records.take(self.identity(), self.memory);
            thread::set(Some(record), None);
            // SAFETY: the record is this thread's until `exit`, which runs once, here or later.
            unsafe {
                if !hazptr_sync::lifetime::at_thread_exit(exit, ptr::from_ref(record).cast()) {
                    exit(ptr::from_ref(record).cast());
                }
            }
        }
        self.record()
    }

    /// Takes a slot of `family`, which is this domain's. It can fail only if it may not `allocate`.
    pub(crate) fn take_slot(&self, family: &Slots, allocate: bool) -> Option<NonNull<Slot>> {
        family.take(self.identity(), allocate.then_some(self.memory))
    }

    /// An id that no cohort of this domain has had. `record` is this thread's.
    pub(crate) fn new_cohort(&self, record: Option<&Record>) -> u64 {
        let mut last = record.map_or(0, |record| record.last_cohort.load(Relaxed));
        if last.is_multiple_of(IDS) {
            last = self.last_cohort.fetch_add(IDS, Relaxed);
            // So that each thread's first container has another lane.
            last += lane_of(last / IDS) as u64;
        }
        if let Some(record) = record {
            record.last_cohort.store(last + 1, Relaxed);
        }
        last + 1
    }

    /// The lists that this thread would retire to now, if it took no record first.
    #[inline]
    pub(crate) fn lists_here(&self) -> &Lists {
        self.record().map_or(&self.lists, |record| &record.lists)
    }

    /// The shared lists, and those that may hold garbage in the records whose mark is part of `marks`.
    pub(crate) fn lists_marked(&self, marks: u64) -> impl Iterator<Item = &Lists> {
        let records = self
            .records
            .select(marks, |group| group.listed.load(Acquire));
        records.map(|record| &record.lists).chain([&self.lists])
    }

    /// Every list that may hold garbage.
    pub(crate) fn all_lists(&self) -> impl Iterator<Item = &List> {
        self.lists_marked(u64::MAX).flat_map(Lists::all)
    }

    /// The records that still hold a guard or garbage up to `kind`, though their thread has exited.
    pub(crate) fn ownerless(&self, kind: Kind) -> impl Iterator<Item = &'static Record> {
        let ownerless =
            move |group: &Group| group.concerning(Some(kind)) & !group.owned.load(Acquire);
        self.records.select(u64::MAX, ownerless)
    }

    /// Visits each slot that may protect here, and says whether only this thread can take it.
    #[inline]
    pub(crate) fn for_each_slot(&self, mut visit: impl FnMut(&Slot, bool)) {
        let own = self.record().map(ptr::from_ref);
        for domain in self.readers() {
            for record in domain
                .records
                .select(u64::MAX, |group| group.guarding.load(Acquire))
            {
                let is_own = own == Some(record);
                record.for_each_slot(&mut |slot| visit(slot, is_own));
            }
            domain.slots.for_each(&mut |slot| visit(slot, false));
        }
    }

    /// Lets scans skip those of the marked records that have emptied since their thread exited.
    pub(crate) fn settle_records(&self, marks: u64) {
        let ownerless = |group: &Group| group.listed.load(Acquire) & !group.owned.load(Acquire);
        for record in self.records.select(marks, ownerless) {
            record.settle();
        }
    }

    /// Gives back the slots that are out of use, and lets scans skip the records that have emptied.
    /// It passes over those that hold only such garbage as is not among the `orphans` that the caller sweeps.
    pub(crate) fn trim_slots(&self, which: Trim, orphans: Option<Kind>) {
        // SAFETY: the slots are this domain's.
        let trim = |slots: &Slots| unsafe { slots.chain.trim(self.memory, which) };
        let mut gone = trim(&self.slots);
        for record in self
            .records
            .select(u64::MAX, |group| group.concerning(orphans))
        {
            gone += trim(&record.overflow);
            record.settle();
        }
        // The next batch need not be as large as the slots were many.
        if gone > 0 {
            let slots_per_scan = &self.counters.slots_per_scan;
            let _ = slots_per_scan.fetch_update(Relaxed, Relaxed, |slots| slots.checked_sub(gone));
        }
    }
}
