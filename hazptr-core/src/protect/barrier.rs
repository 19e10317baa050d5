//! The barrier between readers and scans: why a read needs no fence.
//!
//! A reader writes its slot and then reads the link. A writer changes the link and then reads the slot.
//! Without a fence on both sides, each could miss the other's write. So a reader that skips its fence has
//! to leave a way for the scan to find out, and to make up for it:
//!
//! - The **epoch** is a global number, which scans move on.
//! - A slot's **witness** (`seen` below) is the epoch in which its reader last fenced, if that reader may be
//!   skipping its fences. It skips them only while that is still the current epoch. The witness of any other
//!   reader is a **count** of its fences, which never equals an epoch.
//! - A **ticket** is the epoch just after some objects have been unlinked. A reader whose witness is above the
//!   ticket has fenced since, and so sees that they are unlinked.
//! - A scan's **horizon** is the oldest witness that it has found. It **serves** each ticket below that.
//! - A reader that has fallen **silent** never notices the new epoch. For it the scan calls the **kernel's
//!   barrier**, which runs a fence on every thread. `LAST` is the epoch of the newest one.
//!
//! ```text
//! reader                             writer
//!   slot = p                           unlink p
//!   if slot.seen != EPOCH:             fence; ticket = EPOCH
//!       slot.seen = EPOCH, or a count  ... somebody moves EPOCH past the ticket ...
//!       fence                          fence; last = LAST
//!   is p still linked?                 if any slot has last <= seen <= ticket:
//!                                          e = ++EPOCH; the kernel's barrier; LAST = e
//!                                      read what the slots name
//! ```
//!
//! A busy reader **adopts** the epoch, and skips its fence until the epoch moves. Any other reader
//! fences each time. What has to hold is that the scan sees the slot, or the reader sees the unlink.
//!
//! **The kernel's barrier** runs a full fence on every thread, at some **point** in that thread's program
//! order. A slot store before that point is visible once the call has returned. After that point the
//! thread sees all that preceded the call: the new epoch, and the unlinks behind each lower ticket,
//! as a ticket's fence comes before the fence that follows a later move of the epoch.
//!
//! **A slot that the scan reads** has some value in `seen`. Whoever changes it fences next, so if a
//! newer value exists, that fence comes after the scan's, and every later validation fails. Take a
//! protection made under the value that the scan has read, or under an earlier one:
//!
//! | `seen` | Why the scan may trust the slot |
//! |---|---|
//! | above the ticket | Earlier slot stores were released with `seen`. Later validations follow a fence that follows the load of a later epoch, and so follows the ticket's fence |
//! | a count | No load of `EPOCH` equals it, so the reader has fenced after each slot store, as in the textbook |
//! | below `last` | The kernel's barrier has run since that epoch ended. A slot store before its point is visible. After its point the reader loads a newer epoch, and so fences |
//! | between | It may not, and calls the kernel. After the point of that barrier, the reader sees the unlink |
//!
//! **A slot that the scan misses**, in a new chunk or a new thread's record, starts with a count of
//! zero. So its reader fences after the store that would have revealed it, and after the scan's fence.
//!
//! **A free slot of the scan's own thread** needs no look: nobody else can take it. A taken one may
//! have moved to another thread with its guard, which is why `seen` is in the slot.
//!
//! **A scan that cannot trust a slot** first moves the epoch and looks again a few times, which
//! is enough for a reader that is running. It waits no longer than that.
//!
//! **The mode** lies in the epoch's low bits, and only an `ASYMMETRIC` epoch is adopted. So all
//! others make every reader fence, and the barrier that ends `LEAVING` is the last that is needed.
//! Scans call the kernel from `ARMED` on, one step early: a hazard pointer that has come from another copy of
//! this crate has a witness of that copy's, which may by chance equal our first asymmetric epoch.
//!
//! ```text
//! UNTRIED -> REGISTERING -> ARMED -> ASYMMETRIC -> LEAVING -> FENCES
//!    `------------`-----------`---------------------------------^   refused, or `use_fences`
//! ```

use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};

use hazptr_sync::{Backoff, LOOM, TINY, compiler_fence, fence, handshake, padded_static};
use hazptr_sync::{unhooked, unordered};

use crate::platform::{Finally, clock, fork, kernel};

const ASYMMETRIC: u64 = 0;
const UNTRIED: u64 = 1;
const REGISTERING: u64 = 2;
const ARMED: u64 = 3;
const LEAVING: u64 = 4;
const FENCES: u64 = 5;
/// In place of a mode, it marks a slot's count of fences.
const COUNT: u64 = 7;
/// The distance between epochs, and between counts.
const STEP: u64 = 8;

/// The fences within one epoch that make a slot busy. Fewer would have slots adopt the epoch that
/// then fall silent, at the price of a barrier.
const BUSY: u64 = if TINY { 1 } else { 64 };
/// A scan's further looks at silent slots. Together they take less time than the kernel's barrier.
const LOOKS: usize = if LOOM { 0 } else { 8 };

padded_static!(EPOCH: unhooked::AtomicU64 = STEP | UNTRIED);
// The epoch of the newest kernel barrier that has ended.
padded_static!(LAST: unhooked::AtomicU64 = 2 * STEP);
// The threads that may be calling the kernel, below the count of forks that they saw.
padded_static!(CALLERS: hazptr_sync::AtomicU64 = 0);
/// Whether the user has asked for fences, as programs do that enter a sandbox.
static IS_SANDBOXED: unordered::AtomicBool = unordered::AtomicBool::new(false);
pub(crate) static CALLS: unordered::AtomicU64 = unordered::AtomicU64::new(0);
pub(crate) static FAILURES: unordered::AtomicU64 = unordered::AtomicU64::new(0);

/// How readers and scans are kept in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum BarrierMode {
    /// Busy readers run no fence. For one that has fallen silent a scan calls the kernel:
    /// `membarrier` on Linux, `FlushProcessWriteBuffers` on Windows.
    Asymmetric,
    /// Readers and scans both run a full fence. This is also the mode under Wine.
    Fences,
    /// The kernel accepted the call at first and refuses it now. Scans reclaim nothing until one
    /// more call succeeds, after which the mode is `Fences`.
    Refused,
}

/// A slot's `seen`, which only its holder writes: the epoch that it has adopted, or else a count of
/// its fences.
///
/// ```text
/// an epoch:  | its number                        | the mode |
/// a count:   | `first_count_of(epoch)` + fences  | `COUNT`  |
/// ```
#[derive(Default)]
pub(crate) struct Witness(unhooked::AtomicU64);

impl Witness {
    /// Stands between the store to the slot and the validation. The slot `may_adopt` this copy's epoch.
    ///
    /// Even its rare path makes no call, which would push the caller's values out of their registers.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn fence_unless_current(&self, may_adopt: impl FnOnce() -> bool) {
        compiler_fence(SeqCst);
        let (epoch, seen) = handshake(|| (EPOCH.load(Relaxed), self.0.load(Relaxed)));
        if !LOOM {
            compiler_fence(SeqCst);
        }
        if epoch == seen {
            return;
        }
        core::hint::cold_path();
        let start = first_count_of(epoch);
        // A witness from an earlier epoch lies below `start`, so the count begins anew.
        let count = seen.max(start).wrapping_add(STEP) | COUNT;
        let is_busy = count.wrapping_sub(start) / STEP >= BUSY;
        let adopts = epoch % STEP == ASYMMETRIC && (is_busy || has_kept_up(seen)) && may_adopt();
        // Release: pairs with `Horizon::admit`, so the slot's stores so far are visible.
        handshake(|| self.0.store(if adopts { epoch } else { count }, Release));
        // Pairs with the fence in `ticket`.
        fence(SeqCst);
    }

    /// Has a slot that protects nothing fence again, so that it costs no barrier. The caller alone may use the slot.
    pub(crate) fn withdraw(&self) {
        // Release: as in `fence_unless_current`. The slot's next protection fences.
        self.0.store(0, Release);
    }
}

/// Where the counts of fences begin in `epoch`. Each epoch has room for more than `BUSY` of them.
#[inline]
fn first_count_of(epoch: u64) -> u64 {
    (epoch / STEP).wrapping_mul(2 * BUSY * STEP)
}

/// Whether `seen` is an adopted epoch, and too new to have been the cause of the last kernel barrier.
#[inline]
fn has_kept_up(seen: u64) -> bool {
    seen % STEP == ASYMMETRIC && seen + STEP >= LAST.load(Relaxed)
}

/// Stands for the unlinks that the caller has made or seen. It also serves as a scan's fence.
pub(crate) fn ticket() -> u64 {
    // Pairs with the fences in `fence_unless_current` and in the kernel's barrier.
    fence(SeqCst);
    handshake(|| EPOCH.load(Relaxed))
}

/// Moves the epoch past `ticket`, so that each busy reader fences once more. Tells whether it had to.
pub(crate) fn move_past(ticket: u64) -> bool {
    handshake(|| {
        if ticket % STEP != ASYMMETRIC || EPOCH.load(Relaxed) != ticket {
            return false;
        }
        EPOCH
            .compare_exchange(ticket, ticket + STEP, Relaxed, Relaxed)
            .is_ok()
    })
}

/// The tickets for which a scan may trust the slots that it has read.
pub(crate) struct Horizon {
    /// The epoch of the newest kernel barrier. That barrier has made up for every older witness.
    last: u64,
    /// The oldest epoch in which a reader may still be skipping its fence.
    oldest: u64,
    pub(crate) disturbance: Disturbance,
}

/// An `oldest` that serves no ticket, however often the slots are read.
const TRUSTS_NO_SLOT: u64 = 0;

/// What other threads have paid for a horizon.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Disturbance {
    None,
    /// The epoch has moved, so every busy reader runs a fence.
    Fences,
    /// The kernel has interrupted every running thread.
    KernelBarrier,
}

impl Horizon {
    /// It follows the scan's `ticket`, and precedes its look at the slots. Unless `is_alone`, the slots
    /// may be read by another copy of this crate, whose epochs mean nothing here.
    pub(crate) fn new(is_alone: bool) -> Self {
        // Acquire: pairs with `heavy`, so we see the slots that its barrier revealed.
        let last = LAST.load(Acquire);
        let epoch = EPOCH.load(Relaxed);
        // Each scan tries to end `LEAVING`.
        let trusts_slots = is_alone && epoch % STEP != LEAVING;
        Self {
            last,
            oldest: if trusts_slots {
                u64::MAX
            } else {
                TRUSTS_NO_SLOT
            },
            disturbance: Disturbance::None,
        }
    }

    /// Takes in a slot, before the scan reads what it names.
    #[inline]
    pub(crate) fn admit(&mut self, slot: &Witness) {
        // Acquire: pairs with `fence_unless_current` and `withdraw`.
        let seen = slot.0.load(Acquire);
        if seen >= self.last && seen % STEP == ASYMMETRIC {
            self.oldest = self.oldest.min(seen);
        }
    }

    pub(crate) fn serves(&self, ticket: u64) -> bool {
        self.oldest > ticket
    }

    /// A horizon from `survey` that serves `ticket`, unless a barrier fails. `others` runs the barriers
    /// of the other copies of this crate.
    pub(crate) fn serving(
        ticket: Option<u64>,
        survey: impl Fn() -> Self,
        others: impl FnOnce() -> bool,
    ) -> Option<Self> {
        let mut horizon = survey();
        let Some(ticket) = ticket else {
            return Some(horizon);
        };
        let backoff = Backoff::new();
        let mut looks_left = LOOKS;
        while !horizon.serves(ticket) {
            if horizon.oldest == TRUSTS_NO_SLOT || looks_left == 0 {
                if !heavy() || !others() {
                    return None;
                }
                horizon.oldest = u64::MAX;
                horizon.disturbance = Disturbance::KernelBarrier;
                break;
            }
            looks_left -= 1;
            move_past(ticket);
            backoff.spin();
            horizon = survey();
            horizon.disturbance = Disturbance::Fences;
        }
        Some(horizon)
    }
}

/// Runs the kernel's barrier, which serves every ticket that the caller has seen. Tells whether it has worked.
#[must_use]
pub(crate) fn heavy() -> bool {
    let _caller = count_as_caller();
    // Pairs with this fence in a thread that is in `use_fences`, and with that thread's leaving.
    fence(SeqCst);
    // Acquire: pairs with the `advance` to `FENCES`, which follows the last kernel barrier.
    if !matches!(EPOCH.load(Acquire) % STEP, ARMED | ASYMMETRIC | LEAVING) {
        return true;
    }
    let epoch = EPOCH.fetch_add(STEP, SeqCst) + STEP;
    // The call is also a fence on this thread, before and after: see membarrier(2).
    CALLS.fetch_add(1, Relaxed);
    if !kernel::barrier() {
        FAILURES.fetch_add(1, Relaxed);
        advance(ASYMMETRIC, LEAVING);
        return false;
    }
    // Release: pairs with `Horizon::new`.
    LAST.fetch_max(epoch, Release);
    if epoch % STEP == LEAVING {
        advance(LEAVING, FENCES);
    }
    true
}

/// Prepares for a new reader, and moves to asymmetric mode if the kernel allows it. The first caller
/// does that work, which can take milliseconds, while all others go on with fences.
pub(crate) fn init() {
    fork::watch();
    if EPOCH.load(Relaxed) % STEP != UNTRIED {
        return;
    }
    if kernel::is_forbidden() {
        IS_SANDBOXED.store(true, SeqCst);
        advance(UNTRIED, FENCES);
    }
    // The first `advance` passes this on to `use_fences`.
    let _caller = count_as_caller();
    if advance(UNTRIED, REGISTERING) {
        let works = kernel::register() && advance(REGISTERING, ARMED) && kernel::barrier();
        advance(REGISTERING, FENCES);
        advance(ARMED, if works { ASYMMETRIC } else { FENCES });
    }
}

/// Counts a thread from before it looks at the mode until its last call of the kernel is over.
fn count_as_caller() -> Option<impl Sized> {
    if EPOCH.load(Relaxed) % STEP == FENCES {
        return None;
    }
    fork::watch();
    let join = |word| Some((fork::count() << 32) + callers(word) + 1);
    // Either `use_fences` sees this count, or our next fence shows us the mode `FENCES`. That holds
    // because `use_fences` runs the fence in `heavy` between its change of mode and its look at the count.
    let _ = handshake(|| CALLERS.fetch_update(Relaxed, Relaxed, join));
    // Release: pairs with the load in `use_fences`, and with the fence of a later caller.
    Some(Finally(|| {
        handshake(|| CALLERS.fetch_sub(1, Release));
    }))
}

/// The callers in `word`, without those that a `fork` has lost.
fn callers(word: u64) -> u64 {
    let is_of_this_process = word >> 32 == fork::count();
    if is_of_this_process {
        word & u64::from(u32::MAX)
    } else {
        0
    }
}

/// Changes the mode, in a new epoch.
fn advance(from: u64, to: u64) -> bool {
    let next = |epoch| (epoch % STEP == from).then(|| epoch - from + STEP + to);
    // AcqRel: pairs with other changes of mode, and with the load in `heavy`.
    EPOCH.fetch_update(AcqRel, Acquire, next).is_ok()
}

/// Whether `use_fences` has been called, or `HAZPTR_FENCE_ONLY` is set.
#[cfg(feature = "std")]
pub(crate) fn is_sandboxed() -> bool {
    init();
    // Pairs with the `advance` in `init`, which follows the store to the flag there.
    fence(Acquire);
    // SeqCst: pairs with the store in `use_fences`. See `reclaim::reclaimer::stop`.
    IS_SANDBOXED.load(SeqCst)
}

/// Switches to fences for good, and waits until no thread is calling the kernel.
pub(crate) fn use_fences() -> BarrierMode {
    // SeqCst: pairs with the load in `is_sandboxed`.
    IS_SANDBOXED.store(true, SeqCst);
    // In this order, because the mode only moves forward.
    for mode in [UNTRIED, REGISTERING, ARMED] {
        advance(mode, FENCES);
    }
    advance(ASYMMETRIC, LEAVING);
    if !heavy() {
        return BarrierMode::Refused;
    }
    // Acquire: pairs with the end of each `count_as_caller`.
    clock::wait_while(|| callers(CALLERS.load(Acquire)) > 0);
    BarrierMode::Fences
}

pub(crate) fn mode() -> BarrierMode {
    match EPOCH.load(Relaxed) % STEP {
        ASYMMETRIC => BarrierMode::Asymmetric,
        LEAVING if FAILURES.load(Relaxed) > 0 => BarrierMode::Refused,
        _ => BarrierMode::Fences,
    }
}
