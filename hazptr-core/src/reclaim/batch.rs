//! Putting an object in a list, and finding out when that list is to be scanned.
//!
//! At half of any limit a writer seals what it has retired. At each further half it scans, which
//! sweeps the sealed objects and seals the newer ones. So busy readers have the time of half a batch
//! in which to notice the new epoch, and a list holds no more than a whole batch.
//!
//! A lane has small batches, of which a write sweeps only its own container's members. What that
//! leaves behind has to fit in one whole batch, for all of a thread's lanes together:
//!
//! | The lanes hold | The writer |
//! |---|---|
//! | half a batch | hurries the reclaimer |
//! | three quarters | scans in every removal while there is a reclaimer, so that the lanes stop growing |
//! | nearly a whole batch, even after that | sweeps every container's members |

use core::ptr;
use core::sync::atomic::Ordering::Relaxed;

use hazptr_sync::TINY;

use super::reclaimer;
use super::scan::{Insist, Outcome, Scan};
use crate::platform::chain::Trim;
use crate::platform::clock;
use crate::protect::barrier;
use crate::retire::list::{List, NO_COHORT, Role, Seal};
use crate::retire::lists::{Members, Target};
use crate::retire::object::{Kind, Retired};
use crate::retire::pace::{Amount, raise};
use crate::retire::policy::Limits;
use crate::state::State;
use crate::state::nesting::Wait;
use crate::state::record::Record;

/// The retirements until the next look at the clock, in a batch that has `objects` so far. A look costs
/// as much as ten retirements, and objects that own buffers pile up meanwhile.
fn stride(list: &List, kind: Kind, objects: u64) -> u64 {
    match (kind, list.role) {
        // The strides double, so a slow writer's clock is read early.
        (Kind::Memory, _) => objects.clamp(1, 512),
        (Kind::Destructor, Role::Memory | Role::Loose) => objects.clamp(1, 32),
        // A slow writer scans at once, or has the reclaimer do it.
        (Kind::Destructor, Role::Lane) => 64,
    }
}

/// The batches of a lane that make up the policy's count. With more, more containers can be written in
/// turn without the reclaimer's help, and each scans more often.
const fn lane_batches(kind: Kind) -> u64 {
    match kind {
        Kind::Memory => 4,
        Kind::Destructor => 32,
    }
}

/// Retires an object that has no cohort.
///
/// # Safety
///
/// As for `Domain::retire_object` on the global domain, and `record` is this thread's.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) unsafe fn to_record(record: &Record, object: &Retired) {
    let state = State::global();
    let list = record.lists.for_kind(object.kind);
    // SAFETY: the caller's contract.
    let total = unsafe { list.push_own(object, NO_COHORT, &state.memory) };
    if object.kind == Kind::Destructor {
        reclaimer::summon(state, clock::coarse());
    }
    if total.reaches(list.pace.due.get()) {
        check_batch(state, list, object.kind);
    }
}

/// As `to_record`, in any domain and on any thread.
///
/// # Safety
///
/// As for `Domain::retire_object`.
#[inline(never)]
pub(crate) unsafe fn anywhere(state: &State, object: Retired) {
    state.record_or_new();
    let list = state.lists_here().for_kind(object.kind);
    // SAFETY: the list is shared or this thread's.
    let total = unsafe { list.push(&object, NO_COHORT, &state.memory) };
    let reserved = state.reserved.load(Relaxed) as u64;
    if object.kind == Kind::Destructor && state.is_global() {
        reclaimer::summon(State::global(), clock::coarse());
    }
    let is_within_reservation = list.is_shared && list.pending().objects <= reserved;
    if total.reaches(list.pace.due.get()) && !is_within_reservation {
        check_batch(state, list, object.kind);
    }
}

/// Scans `list`, which this thread has just retired to and which is no lane, if its batch is full.
#[cold]
#[inline(never)]
fn check_batch(state: &State, list: &List, kind: Kind) {
    let Some(Due { insist, .. }) = checkpoint(state, list, kind) else {
        return;
    };
    let target = match kind {
        Kind::Memory => Target::Memory,
        Kind::Destructor => Target::Loose,
    };
    let mut scan = Scan::for_write(state, target);
    scan.add(list, insist);
    scan.add_orphans(Role::Memory);
    if target == Target::Loose {
        scan.add_orphans(Role::Loose);
    }
    scan.look();
    finish_batch(state, list, &scan);
}

/// Whether a container's writes fill their batches by count, as in a tight loop, or merely by age.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tempo {
    Fast,
    Slow,
}

/// Scans `lane`, to which this thread has just retired one of `members`, if its batch is full. With
/// `takes_leftovers` the scan also takes the members that other threads have left.
#[cold]
#[inline(never)]
pub(crate) fn check_lane(
    state: &State,
    lane: &List,
    kind: Kind,
    members: Members,
    takes_leftovers: bool,
) -> Tempo {
    let Some(Due { insist, tempo }) = checkpoint(state, lane, kind) else {
        return Tempo::Slow;
    };
    let mut scan = Scan::for_write(state, target_of(kind, members));
    if takes_leftovers {
        scan.add_lanes(members, insist);
    } else {
        scan.add(lane, insist);
    }
    scan.look();
    if tempo == Tempo::Slow {
        let budget = &state.lists_here().age_budget;
        budget.charge(state.coarse_time(), scan.cost().nanos);
    }
    finish_batch(state, lane, &scan);
    tempo
}

/// What a scan may be for that follows the retirement of one of `members`.
pub(crate) fn target_of(kind: Kind, members: Members) -> Target {
    match kind {
        Kind::Memory => Target::Memory,
        Kind::Destructor => Target::Cohort(members),
    }
}

fn finish_batch(state: &State, list: &List, scan: &Scan<'_>) {
    if scan.finish(Wait::No, Trim::Unused) == Outcome::PutOff {
        note_put_off(state, list.role, list.pending().objects);
    }
    list.rewind();
    if list.sealed().is_some() {
        list.pace.start_ageing(clock::now());
    }
}

/// Raises the garbage bound for the objects of a scan that is left to an outer one.
fn note_put_off(state: &State, role: Role, pending: u64) {
    let batches = state.lists_here().batches(role);
    raise(&batches.peak, pending / whole_batch(state) + 2);
}

/// A batch that needs a scan.
struct Due {
    insist: Insist,
    tempo: Tempo,
}

/// Holds the batch of `list` against the limits, and begins the next one if it has reached half of any. Asks
/// for a scan then, unless the deputy will run it, or all of the list is so new that a seal does better.
fn checkpoint(state: &State, list: &List, kind: Kind) -> Option<Due> {
    let pace = &list.pace;
    let batches = state.lists_here().batches(list.role);
    batches.note_filling(list.is_shared);

    let now = clock::now();
    pace.start_ageing(now);
    let age = if may_scan_by_age(state, list) {
        pace.age(now)
    } else {
        0
    };
    let total = list.retired();
    let start = pace.start.get();
    let batch = total.since(start);
    let whole = limits(state, list, kind);
    let half = whole.halved();
    let quarter = half.halved();

    // If no other writer has moved the epoch past the last seal by now, this one does.
    let mut max_age = half.age;
    if (batch.reaches(quarter.amount) || age >= quarter.age)
        && let Some(seal) = list.sealed()
        && barrier::move_past(seal.ticket)
    {
        // Readers that have only just been asked get time to answer, unless the writer has paused.
        max_age = whole.age;
    }
    if !batch.reaches(half.amount) && age < max_age {
        let gap = stride(list, kind, batch.objects);
        let mut due = start.plus(half.amount);
        due.objects = due.objects.min(total.objects + gap);
        pace.due.set(due);
        return None;
    }
    pace.restart(total);

    if is_left_to_the_deputy(state, list, whole, now) {
        return None;
    }
    let tempo = if batch.reaches(half.amount) {
        Tempo::Fast
    } else {
        Tempo::Slow
    };
    let has_outgrown_reservation = list.is_shared && state.reserved.load(Relaxed) > 0;
    let has_older_objects = list.pending().objects > batch.objects;
    let insist = if batch.reaches(whole.amount) || has_outgrown_reservation {
        Insist::OnAll
    } else if !has_older_objects && age < whole.age {
        seal(state, list, total.objects, now);
        return None;
    } else if tempo == Tempo::Fast && can_wait_for_readers(state, list, whole) {
        Insist::Never
    } else {
        Insist::OnSealed
    };
    Some(Due { insist, tempo })
}

/// Without a budget, one lane's scan of many slots would age the other lanes past their limit, and each write
/// would scan.
fn may_scan_by_age(state: &State, list: &List) -> bool {
    list.role != Role::Lane
        || state
            .lists_here()
            .age_budget
            .has_credit(state.coarse_time())
}

/// Whether the user's `Reclaimer` will scan `list` in time.
fn is_left_to_the_deputy(state: &State, list: &List, mut limits: Limits, now: u64) -> bool {
    limits.amount.objects = whole_batch(state);
    core::cfg_select! {
        feature = "background" => { state.deputy.keeps_up(list.pending(), limits, now) }
        _ => { let _ = (list, limits, now); false }
    }
}

/// A lane's batches are small so that nodes are reused while they are in the cache. That is not worth the
/// kernel's barrier, until the lane nears the garbage bound.
fn can_wait_for_readers(state: &State, list: &List, limits: Limits) -> bool {
    let mut most = limits.amount;
    most.objects = whole_batch(state) / 8 * 5;
    list.role == Role::Lane && !list.pending().reaches(most)
}

/// Seals the objects below `end`, in place of a scan that would find none of them ready.
fn seal(state: &State, list: &List, end: u64, now: u64) {
    // Scans have to know that the ticket may be another copy's.
    state.enter();
    let ticket = barrier::ticket();
    list.seal(Seal { end, ticket });
    // Sealed objects go on ageing.
    list.pace.start_ageing(now);
}

/// Adds up this thread's lanes, and keeps them within one batch. It has just retired one of `members`.
#[cold]
#[inline(never)]
pub(crate) fn check_all_lanes(state: &'static State, lane: &List, kind: Kind, members: Members) {
    let lists = state.lists_here();
    let batches = lists.batches(Role::Lane);
    batches.note_filling(lists.is_shared());
    let cap = (state.reclaimer_cap() as u64).saturating_add(1);
    let batch = whole_batch(state).saturating_mul(cap);
    // Until their next checks, objects of each kind may add this many.
    let room = batch / 16;
    let crowded_from = batch - 4 * room;
    let mut full_from = batch - 2 * room;
    if state.has_reclaimer() {
        // It gets time for what a spike of slots has left here, which the bound allows for.
        let peak_slots = slots(state.counters.peak_slots_per_scan.load(Relaxed));
        full_from = batch.max(2 * peak_slots) - 2 * room;
    }

    let add_up = || {
        let pending: u64 = lists.lanes().map(|lane| lane.pending().objects).sum();
        let held_by_scans = batch.saturating_mul(batches.scans_running.load(Relaxed));
        pending.saturating_sub(held_by_scans)
    };
    let total = add_up();
    let scan_lanes = |target| {
        let mut scan = Scan::for_write(state, target);
        for lane in lists.lanes() {
            scan.add(lane, Insist::OnAll);
        }
        scan.add_orphans(Role::Lane);
        if scan.run(Wait::No, Trim::Unused) == Outcome::PutOff {
            note_put_off(state, Role::Lane, total);
        }
    };
    lists.set_room(kind, room);
    if kind == Kind::Memory {
        if total >= crowded_from {
            scan_lanes(Target::Memory);
        }
        return;
    }

    let in_other_lanes = total.saturating_sub(lane.pending().objects);
    if in_other_lanes > batch / 2 {
        reclaimer::hurry(state);
    }
    let is_crowded = (crowded_from..full_from).contains(&total) && state.has_reclaimer();
    lists.is_crowded.store(is_crowded, Relaxed);
    if is_crowded {
        lists.set_room(kind, 0);
    } else if total >= crowded_from {
        // There is no reclaimer to wait for, or the lanes are full already.
        scan_lanes(Target::Cohort(members));
        if add_up() >= full_from - room {
            scan_lanes(Target::Everything);
        }
    }
}

/// The slots by which the limits' floors go. A checker wants frequent scans more than cheap ones.
fn slots(count: u64) -> u64 {
    if TINY { 0 } else { count }
}

/// The objects in a batch, as the garbage bound counts them.
fn whole_batch(state: &State) -> u64 {
    let slots = slots(state.counters.slots_per_scan.load(Relaxed));
    state.settings.count.load(Relaxed).max(2 * slots)
}

/// The policy as it applies to the current batch of `list`, after an object of this kind.
fn limits(state: &State, list: &List, kind: Kind) -> Limits {
    let settings = &state.settings;
    let jitter = f64::from_bits(settings.jitter.load(Relaxed));
    let share = if jitter == 0.0 {
        0.0
    } else {
        jitter * random_share(list)
    };
    let lower = |limit: u64| limit.saturating_sub((limit as f64 * share) as u64);

    let mut objects = lower(settings.count.load(Relaxed));
    if list.role == Role::Lane {
        // Uneven batches, so that containers which share the lane each get to end one.
        let share = objects / lane_batches(kind);
        let uneven = share - (share as f64 * random_share(list) / 16.0) as u64;
        let slots = state.counters.slots_per_scan.load(Relaxed);
        objects = uneven.max(objects.min(2 * slots));
    }
    let bytes = lower(settings.bytes.load(Relaxed));
    let age = lower(settings.age.load(Relaxed));
    let slots = slots(state.counters.slots_per_scan.load(Relaxed));
    let age_factor = if kind == Kind::Memory { 32 } else { 1 };
    Limits {
        amount: Amount {
            objects: objects.max(2 * slots).max(1),
            bytes: bytes.max(1024 * slots),
        },
        age: age.max(64 * slots).saturating_mul(age_factor),
    }
}

/// A number from 0 to 1 that differs between lists, and between a list's batches.
fn random_share(list: &List) -> f64 {
    let batch = list.pace.start.get().objects ^ ptr::from_ref(list).addr() as u64;
    let mixed = batch.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mixed = (mixed ^ mixed >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    mixed as f64 / u64::MAX as f64
}
