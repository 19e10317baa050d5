//! All the lists of one thread, or of the threads that have no record.
//!
//! ```text
//! memory     bare memory                  any scan may free it
//! loose      objects with destructors     from `Domain::retire`
//! lanes[0]   members of cohorts 16, 32..  each is dropped by its own container's calls,
//! lanes[1]   members of cohorts 1, 17..   or by the reclaimer
//! ...
//! ```
//!
//! A busy container thus has a lane to itself, and a sweep for it meets little else. For the garbage
//! bound, the lanes count as one list.

use core::ptr;
use core::sync::atomic::Ordering::{Acquire, Relaxed};

use hazptr_sync::unordered::{AtomicBool, AtomicU64};
use hazptr_sync::{AtomicPtr, LOOM, array, const_fn, housekeeping};

use super::budget::ThreadBudget;
use super::list::{List, Role};
use super::object::Kind;
use super::pace::Batches;
use crate::platform::memory::{Memory, NoMemory};

/// More lanes keep more containers apart. Each that a thread has used costs it 3 KiB.
const LANES: usize = if LOOM { 1 } else { 16 };

pub(crate) struct Lists {
    pub(crate) memory: List,
    pub(crate) loose: List,
    /// Each is made at its first use. Only a global domain has any, so they are never freed.
    lanes: [AtomicPtr<List>; LANES],
    /// For each kind of object, the retirements to any lane after which the writer adds all lanes up.
    room: [AtomicU64; 2],
    /// Whether the lanes are so near the garbage bound that each removal has to scan at once.
    pub(crate) is_crowded: AtomicBool,
    /// It pays for scans at once.
    pub(crate) budget: ThreadBudget,
    /// It pays for the scans of lanes that have grown old and not full.
    pub(crate) age_budget: ThreadBudget,
    batches: [Batches; 3],
}

impl Lists {
    const_fn! {
        pub(crate) const fn new(is_shared: bool) -> Self {
            Self {
                memory: List::new(Role::Memory, is_shared),
                loose: List::new(Role::Loose, is_shared),
                lanes: array![AtomicPtr::new(ptr::null_mut()); LANES],
                room: [const { AtomicU64::new(0) }; 2],
                is_crowded: AtomicBool::new(false),
                budget: ThreadBudget::new(),
                age_budget: ThreadBudget::new(),
                batches: [const { Batches::new() }; 3],
            }
        }
    }

    pub(crate) fn is_shared(&self) -> bool {
        self.memory.is_shared
    }

    /// The list for an object that has no cohort.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn for_kind(&self, kind: Kind) -> &List {
        match kind {
            Kind::Memory => &self.memory,
            Kind::Destructor => &self.loose,
        }
    }

    /// The lane for the members of `cohort`, if it has been used.
    #[inline]
    pub(crate) fn lane(&self, cohort: u64) -> Option<&List> {
        follow(&self.lanes[lane_of(cohort)])
    }

    #[inline]
    pub(crate) fn lane_or_new(&self, cohort: u64, memory: Memory) -> &List {
        match self.lane(cohort) {
            Some(lane) => lane,
            None => self.new_lane(cohort, memory),
        }
    }

    #[cold]
    fn new_lane(&self, cohort: u64, memory: Memory) -> &List {
        let link = &self.lanes[lane_of(cohort)];
        let make = || List::new(Role::Lane, self.is_shared());
        let lane = housekeeping(|| memory.get_or_make(link, make));
        // SAFETY: a lane is never freed.
        unsafe { &*lane.unwrap_or_else(NoMemory::abort) }
    }

    pub(crate) fn lanes(&self) -> impl Iterator<Item = &List> {
        self.lanes.iter().filter_map(follow)
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &List> {
        [&self.memory, &self.loose].into_iter().chain(self.lanes())
    }

    pub(crate) fn batches(&self, role: Role) -> &Batches {
        &self.batches[role as usize]
    }

    /// Counts a retirement to a lane, and tells whether it is time to add the lanes up.
    #[inline]
    pub(crate) fn has_run_out_of_room(&self, kind: Kind) -> bool {
        let room = self.room[kind as usize].load(Relaxed);
        // Threads that share the count would lose each other's steps.
        if room == 0 || self.is_shared() {
            return true;
        }
        self.set_room(kind, room - 1);
        false
    }

    #[inline]
    pub(crate) fn set_room(&self, kind: Kind, room: u64) {
        self.room[kind as usize].store(room, Relaxed);
    }
}

#[inline]
#[allow(clippy::modulo_one, reason = "a model has one lane")]
pub(crate) fn lane_of(cohort: u64) -> usize {
    cohort as usize % LANES
}

#[inline]
fn follow(link: &AtomicPtr<List>) -> Option<&List> {
    // Acquire: pairs with `Memory::get_or_make`.
    let lane = housekeeping(|| link.load(Acquire));
    // SAFETY: a lane is never freed.
    unsafe { lane.as_ref() }
}

/// Where a cohort's members are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Members {
    pub(crate) cohort: u64,
    /// The union of the marks of the records that may hold one.
    pub(crate) marks: u64,
}

/// The objects that a scan is for. It runs no destructor of any other.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Target {
    /// Bare memory, whoever has retired it.
    Memory,
    /// The objects that have no cohort.
    Loose,
    Cohort(Members),
    Everything,
}
