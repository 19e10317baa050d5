//! Scans: note how far each list goes, take a ticket, read every slot, and sweep what none names.
//!
//! A scan may sweep an object only if the slots serve a ticket from after its unlinking: see the
//! [barrier](crate::protect::barrier). For the newer objects it leaves a **seal** in their list, which is their
//! count and its own ticket. By the next scan busy readers have fenced in a later epoch, so that scan sweeps the
//! sealed objects without disturbing anybody. A scan that **insists** on newer ones has the readers fence now.
//!
//! It ends by trimming what it has looked at, so its cost follows today's use and not the peak.

use core::cell::Cell;
use core::ptr;
use core::sync::atomic::Ordering::Relaxed;

use hazptr_sync::{LOOM, housekeeping};

use super::named::Named;
use super::sweep::Sweep;
use crate::platform::chain::Trim;
use crate::platform::clock;
use crate::platform::memory::{Buffer, NoMemory};
use crate::protect::barrier::{self, Disturbance};
use crate::protect::slot::Slot;
use crate::retire::budget::most_per_scan;
use crate::retire::list::{List, Role, Seal};
use crate::retire::lists::{Members, Target};
use crate::retire::object::Kind;
use crate::retire::pace::{Amount, Batches};
use crate::state::State;
use crate::state::nesting::{self, Job, Task, Wait};

/// A scan allocates only for more lists than fit on the stack.
const INLINE_LISTS: usize = 8;

/// The objects of a list for whose sake a scan asks the readers, and then the kernel.
#[derive(Clone, Copy)]
pub(crate) enum Insist {
    Never,
    OnSealed,
    OnAll,
}

/// How a scan has ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outcome {
    /// Nothing of its target is left in its lists.
    Complete,
    /// Something was protected or too new, or the kernel's barrier has failed.
    Incomplete,
    /// It was nested too deeply, so an outer scan will stand in for it.
    PutOff,
}

/// What a budget is charged for a scan.
pub(crate) struct Cost {
    pub(crate) nanos: u64,
    pub(crate) disturbance: Disturbance,
}

/// A scan's share of one list.
#[derive(Clone, Copy)]
struct Part<'a> {
    list: &'a List,
    /// The first stamp to sweep.
    first: u64,
    /// The first stamp not to sweep. It rises towards `end` as far as the slots allow.
    limit: u64,
    /// The list's next stamp and its seal, from before the scan's ticket.
    end: u64,
    seal: Option<Seal>,
    insist: Insist,
    was_empty: bool,
}

pub(crate) struct Scan<'a> {
    state: &'a State,
    target: Target,
    /// The calling thread's count, in which this scan holds a batch.
    batches: &'a Batches,
    parts: Buffer<Part<'a>, INLINE_LISTS>,
    /// The marks of the records in which it has looked for a cohort's members.
    marks: u64,
    /// Whether it leaves out what the scans around it have taken up.
    is_part_of_a_write: bool,
    own_slot: Option<&'a Slot>,
    named: Option<Named<'a>>,
    started: u64,
}

impl<'a> Scan<'a> {
    /// A scan that has no list yet, and that the user or a reclaimer has asked for.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn new(state: &'a State, target: Target) -> Self {
        state.enter();
        let role = match target {
            Target::Memory => Role::Memory,
            Target::Loose => Role::Loose,
            Target::Cohort(_) | Target::Everything => Role::Lane,
        };
        let batches = state.lists_here().batches(role);
        batches.scans_running.fetch_add(1, Relaxed);
        Self {
            state,
            target,
            batches,
            parts: Buffer::new(state.memory),
            marks: 0,
            is_part_of_a_write: false,
            own_slot: None,
            named: None,
            started: clock::now(),
        }
    }

    /// As `new`, for a scan that a write starts.
    #[inline]
    pub(crate) fn for_write(state: &'a State, target: Target) -> Self {
        let mut scan = Self::new(state, target);
        scan.is_part_of_a_write = true;
        scan
    }

    /// A scan for all of `target`, wherever it is.
    pub(crate) fn of(state: &'a State, target: Target, insist: Insist) -> Self {
        let mut scan = Self::new(state, target);
        match target {
            Target::Cohort(members) => scan.add_lanes(members, insist),
            _ => {
                for list in state.all_lists() {
                    if list.role != Role::Lane || target == Target::Everything {
                        scan.add(list, insist);
                    }
                }
            }
        }
        scan
    }

    /// Has the scan disregard `slot`, which the caller holds.
    ///
    /// # Safety
    ///
    /// Nothing is read any more under that slot's protection.
    pub(crate) unsafe fn disregard(&mut self, slot: &'a Slot) {
        self.own_slot = Some(slot);
    }

    /// Notes how far `list` goes.
    pub(crate) fn add(&mut self, list: &'a List, insist: Insist) {
        self.add_below(u64::MAX, list, insist);
    }

    /// As `add`, for the objects below `stamp` alone.
    pub(crate) fn add_below(&mut self, stamp: u64, list: &'a List, insist: Insist) {
        // In this order, so that no seal lies beyond `end`, and no new object passes for a swept one.
        let reclaimed = list.reclaimed().objects;
        let seal = list.sealed();
        let cleared = list.cleared();
        let retired = list.retired().objects;

        let end = retired.min(stamp);
        let mut part = Part {
            list,
            first: 0,
            limit: cleared.min(end),
            end,
            seal,
            insist,
            was_empty: reclaimed == retired,
        };
        if part.was_empty {
            // It has nothing to sweep, but may have chunks to trim.
            if !housekeeping(|| list.chain.has_grown()) {
                return;
            }
            part.first = end;
            part.limit = end;
            part.insist = Insist::Never;
        } else if self.is_part_of_a_write {
            part.first = nesting::taken_up(list);
        }
        self.parts.push(part).unwrap_or_else(NoMemory::abort);
    }

    /// Adds every lane that may hold one of `members`.
    pub(crate) fn add_lanes(&mut self, members: Members, insist: Insist) {
        self.marks |= members.marks;
        for lane in lanes_of(self.state, members) {
            self.add(lane, insist);
        }
    }

    /// Adds the lists with this role that exited threads have left, and the shared ones. Nobody waits
    /// for them, so the scan takes only what comes for free.
    pub(crate) fn add_orphans(&mut self, role: Role) {
        let state = self.state;
        let kind = match role {
            Role::Memory => Kind::Memory,
            Role::Loose | Role::Lane => Kind::Destructor,
        };
        let ownerless = state.ownerless(kind).map(|record| &record.lists);
        for lists in ownerless.chain([&state.lists]) {
            if ptr::eq(lists, state.lists_here()) {
                continue;
            }
            match role {
                Role::Memory => self.add(&lists.memory, Insist::Never),
                Role::Loose => self.add(&lists.loose, Insist::Never),
                Role::Lane => lists.lanes().for_each(|lane| self.add(lane, Insist::Never)),
            }
        }
    }

    fn has_nothing(&self) -> bool {
        self.parts.iter().all(|part| part.first >= part.end)
    }

    /// Reads the slots, and settles how far each list can be swept. If there is no garbage, or the
    /// kernel's barrier fails, nothing is swept later.
    pub(crate) fn look(&mut self) {
        if self.has_nothing() {
            return;
        }
        let ticket = barrier::ticket();
        let needed = self
            .parts
            .iter()
            .filter_map(|part| part.needs(ticket))
            .max();
        self.named = Named::look(self.state, needed, self.own_slot);
        let Some(Named { horizon, .. }) = &self.named else {
            return;
        };
        for part in self.parts.iter_mut() {
            if part.limit == part.end {
                continue;
            }
            if horizon.serves(ticket) {
                part.limit = part.end;
            } else if let Some(seal) = part.seal {
                if !horizon.serves(seal.ticket) {
                    // The old seal stays. One with a newer ticket would be served even later.
                    continue;
                }
                part.limit = seal.end.min(part.end);
            }
            part.list.clear(part.limit);
            if part.limit < part.end {
                let end = part.end;
                part.list.seal(Seal { end, ticket });
            }
        }
    }

    /// What to charge for the scan, between its look and its sweep. Destructors are not charged.
    pub(crate) fn cost(&self) -> Cost {
        let look = clock::now().saturating_sub(self.started);
        let slots = self.state.counters.slots_per_scan.load(Relaxed);
        Cost {
            // Doubled for the sweep.
            nanos: (2 * look).min(most_per_scan(slots)),
            disturbance: match &self.named {
                Some(named) => named.horizon.disturbance,
                None => Disturbance::None,
            },
        }
    }

    /// Looks, and finishes.
    pub(crate) fn run(&mut self, wait: Wait, trim: Trim) -> Outcome {
        self.look();
        self.finish(wait, trim)
    }

    /// Sweeps and trims.
    pub(crate) fn finish(&self, wait: Wait, trim: Trim) -> Outcome {
        if self.target == Target::Memory {
            return self.sweep(Wait::No, trim);
        }
        let outcome = Cell::new(Outcome::PutOff);
        nested(
            self.state,
            Job::Scan(self.target),
            &|allowed| outcome.set(self.sweep(wait.min(allowed), trim)),
            &|list| self.limit_in(list),
        );
        outcome.get()
    }

    fn limit_in(&self, list: &List) -> u64 {
        let part = self.parts.iter().find(|part| ptr::eq(part.list, list));
        part.map_or(0, |part| part.limit)
    }

    fn sweep(&self, wait: Wait, trim: Trim) -> Outcome {
        let state = self.state;
        // Without a sweep, it is complete only if its lists of destructors were empty. Objects that it has left
        // to an outer scan do not count as gone, since that scan may be for another cohort.
        let needs_no_sweep = |part: &Part<'_>| part.list.role == Role::Memory || part.was_empty;
        let mut is_complete = self.parts.iter().all(needs_no_sweep);
        if let Some(named) = &self.named {
            self.note_peak();
            let mut sweep = Sweep::new(state, self.target, wait, named.test(), self.own_slot);
            is_complete = true;
            for part in self.parts.iter() {
                sweep.has_spared = false;
                // SAFETY: `named` serves a ticket for these stamps, so it shows each reader that has
                // validated one of the objects and is not done. Every later validation fails.
                unsafe { sweep.run(part.list, part.first..part.limit) };
                // Exited threads' bare memory was never its concern.
                if sweep.has_spared && part.list.role != Role::Memory {
                    is_complete = false;
                }
            }
            self.batches.swept.fetch_add(sweep.reclaimed, Relaxed);
            state
                .counters
                .note_scan(clock::now().saturating_sub(self.started));
        }
        housekeeping(|| self.trim(trim));
        if is_complete {
            Outcome::Complete
        } else {
            Outcome::Incomplete
        }
    }

    /// Adds up the domain's garbage if one of the scan's lists has never held as much.
    fn note_peak(&self) {
        // It would cost loom many states.
        if LOOM {
            return;
        }
        let mut is_peak = false;
        for part in self.parts.iter() {
            is_peak |= part.list.peak.raise(part.list.pending());
        }
        if is_peak {
            let each = self.state.all_lists().map(List::pending);
            let pending = each.fold(Amount::default(), Amount::plus);
            self.state.counters.peak_pending.raise(pending);
        }
    }

    fn trim(&self, trim: Trim) {
        for part in self.parts.iter() {
            // SAFETY: the list is the domain's.
            unsafe { part.list.chain.trim(self.state.memory, trim) };
        }
        // The records that it may have emptied are those whose garbage it has had in hand.
        let orphans = match self.target {
            Target::Memory | Target::Cohort(_) => Kind::Memory,
            Target::Loose | Target::Everything => Kind::Destructor,
        };
        self.state.trim_slots(trim, Some(orphans));
        if self.marks != 0 {
            self.state.settle_records(self.marks);
        }
    }
}

impl Part<'_> {
    /// The ticket that the slots have to serve, given the scan's own.
    fn needs(&self, ticket: u64) -> Option<u64> {
        match self.insist {
            Insist::Never => None,
            Insist::OnSealed => self.seal.map(|seal| seal.ticket),
            Insist::OnAll => (self.limit < self.end).then_some(ticket),
        }
    }
}

impl Drop for Scan<'_> {
    fn drop(&mut self) {
        self.batches.scans_running.fetch_sub(1, Relaxed);
    }
}

fn lanes_of(state: &State, members: Members) -> impl Iterator<Item = &List> {
    let marked = state.lists_marked(members.marks);
    marked.filter_map(move |lists| lists.lane(members.cohort))
}

/// Runs `work` as a sweep whose destructors may call back in, and tells it whether it may wait.
fn nested(state: &State, job: Job, work: &dyn Fn(Wait), takes_up: &dyn Fn(&List) -> u64) {
    nesting::run(&Task {
        domain: state.identity(),
        job,
        work: &|wait| {
            let is_in_another_copy = state.other_copies().any(|copy| (copy.is_sweeping)());
            work(if is_in_another_copy { Wait::No } else { wait });
        },
        catch_up: &|job| catch_up(state, job),
        takes_up,
    });
}

/// Does the job of a sweep that was nested too deeply.
fn catch_up(state: &State, job: Job) {
    match job {
        // SAFETY: only `drain` makes such a job.
        Job::Drain(members) => unsafe { sweep_members(state, members, Wait::No) },
        Job::Scan(target) => {
            let mut scan = Scan::of(state, target, Insist::OnAll);
            scan.look();
            scan.sweep(Wait::No, Trim::Unused);
        }
    }
}

/// Reclaims `members`, whatever the slots say.
///
/// # Safety
///
/// No thread can use any of them.
pub(crate) unsafe fn drain(state: &State, members: Members) {
    // SAFETY: the caller's contract is the same.
    let work = |wait| unsafe { sweep_members(state, members, wait) };
    nested(state, Job::Drain(members), &work, &|_| 0);
}

/// # Safety
///
/// As for `drain`.
unsafe fn sweep_members(state: &State, members: Members, wait: Wait) {
    let mut sweep = Sweep::new(state, Target::Cohort(members), wait, |_| false, None);
    for lane in lanes_of(state, members) {
        // SAFETY: the caller's contract is the same.
        unsafe { sweep.run(lane, 0..u64::MAX) };
    }
}

/// Reclaims all that a domain holds, whatever the slots say.
///
/// # Safety
///
/// No thread can use any of it.
pub(crate) unsafe fn sweep_everything(state: &State) {
    let mut sweep = Sweep::new(state, Target::Everything, Wait::No, |_| false, None);
    for list in state.all_lists() {
        // SAFETY: the caller's contract is the same.
        unsafe { sweep.run(list, 0..u64::MAX) };
    }
}
