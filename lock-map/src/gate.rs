//! The gate that keeps apart walks which could deadlock.
//!
//! Each walk takes the table's order of the moment, and its caller may keep the guards that it yields.
//! Two such walks would wait for each other if one of them writes. So each of those guards comes with
//! a [`Pass`], and passes are out either to the walks of one thread, or to any walks that only read.
//!
//! **Invariants**
//!
//! 1. A walk that has a live guard is among those whom the gate is for, so no other walk shuts it out.
//! 2. A walk waits for an entry with no passes but those of its live guards, and for the gate with no
//!    locks but theirs. So a walk that keeps no guard is in no circle of waiting threads.
//!
//! **Turns.** Walks that overlap might never all be out at once. So a walk that is shut out sets `CLOSING`, which
//! holds up the walks that have yet to start. It enters once no pass is out and the others have stopped taking
//! steps, so a turn usually lasts for a whole walk. Those inside may be unable to end, as when one runs a new walk
//! for each of its entries. So if they stand still for long, the waiter clears the flag for as long again, and
//! then asks with twice the patience. Only one waiter at a time does all this, or the gate would never be open.
//!
//! The gate protects no data, as the entries' locks do that. So all of its operations are relaxed.

use std::cell::Cell;
use std::ops::RangeInclusive;
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use hazptr_core::sync::{AtomicU64, Backoff, fork, unordered};

use crate::futex::nap;
use crate::lock::Lock;

/// One of the walks inside writes.
const WRITING: u64 = 1;
/// A walk outside has asked for its turn.
const CLOSING: u64 = 2;
const PASS: u64 = 4;
const PASSES: u64 = (1 << 34) - PASS;
/// The number of the thread whose walks are inside, or zero for the readers of several threads.
const THREAD: u64 = !0 << 34;

/// The pauses, of some microseconds in all, in which a walk has to take a step to keep its turn. More delay a
/// walk that follows another thread's.
const GLANCES: u32 = 9;
/// The sleep between two looks of a waiter. A shorter one notices a free gate sooner, and costs more CPU.
const SLEEP: Duration = Duration::from_micros(200);
/// The looks for which a waiter keeps the gate closed although those inside take no step. More give it a turn
/// beside slower walks, and hold up for longer the new walks that those may need.
const PATIENCE: RangeInclusive<u32> = 4..=2_048;

/// A walk, as the gate knows it.
#[derive(Clone, Copy)]
pub(crate) struct Walker {
    /// The thread on which it began, and whether it writes, as the gate's state has them.
    side: u64,
    /// Whether it has had a pass or asked for a turn, so that `CLOSING` does not hold it up.
    has_started: bool,
}

impl Walker {
    pub(crate) fn on_this_thread(writes: bool) -> Self {
        static THREADS: unordered::AtomicU64 = unordered::AtomicU64::new(0);
        hazptr_core::sync::per_thread! {
            static NUMBER: Cell<u64> = Cell::new(0);
        }
        let thread = NUMBER.with(|number| {
            while number.get() == 0 {
                // A plugin's copy of this crate counts from another number.
                let first = ptr::from_ref(&THREADS).addr() as u64;
                let next = first.wrapping_add(THREADS.fetch_add(1, Relaxed));
                number.set(next << THREAD.trailing_zeros());
            }
            number.get()
        });
        Self {
            side: if writes { thread | WRITING } else { thread },
            has_started: false,
        }
    }

    /// The gate's state once this walk has joined those inside, if it may.
    #[inline]
    fn joined(self, state: u64) -> Option<u64> {
        let joined = if state & THREAD == self.side & THREAD {
            state | self.side
        } else if (state | self.side) & WRITING == 0 {
            state & !THREAD
        } else {
            return None;
        };
        let is_alone = state & PASSES == 0;
        Some(if is_alone {
            self.side | state & CLOSING
        } else {
            joined
        })
    }
}

#[derive(Default)]
pub(crate) struct Gate {
    /// `| THREAD | PASSES | CLOSING | WRITING |`
    state: AtomicU64,
    /// It changes with each pass. Walks that race may count two as one.
    steps: unordered::AtomicU64,
    /// While a waiter has the say over `CLOSING`, the number of its process. Otherwise zero.
    asker: unordered::AtomicU64,
}

/// What a waiter has found at one look.
#[derive(PartialEq)]
enum Look {
    Entered,
    OthersMove,
    OthersStandStill,
}

impl Gate {
    /// Takes both `lock`, exclusively if `walker` writes, and a pass.
    #[inline]
    pub(crate) fn lock(&self, lock: &Lock, walker: &mut Walker) -> Pass<'_> {
        let exclusive = walker.side & WRITING != 0;
        loop {
            lock.lock(exclusive);
            if self.admit(*walker, 0) {
                walker.has_started = true;
                return Pass(self);
            }
            // Invariant 2: it never waits for one of the two while it has the other.
            // SAFETY: locked just above.
            unsafe { lock.unlock(exclusive) };
            let pass = self.enter(*walker);
            walker.has_started = true;
            if lock.try_lock(exclusive) {
                return pass;
            }
        }
    }

    /// Counts a pass for `walker`, if it may enter now. It takes the gate from other walks only if those have no
    /// pass, and have stayed at `steps`.
    #[inline]
    fn admit(&self, walker: Walker, steps: u64) -> bool {
        let enter = |state: u64| match walker.joined(state) {
            Some(_) if state & CLOSING != 0 && !walker.has_started => None,
            Some(joined) => Some(joined + PASS),
            None if state & PASSES == 0 && self.steps.load(Relaxed) == steps => {
                Some(walker.side + PASS)
            }
            None => None,
        };
        let is_admitted = self.state.fetch_update(Relaxed, Relaxed, enter).is_ok();
        if is_admitted {
            self.steps.store(self.steps.load(Relaxed) + 1, Relaxed);
        }
        is_admitted
    }

    #[cold]
    fn enter(&self, walker: Walker) -> Pass<'_> {
        let this_process = fork::count() + 1;
        loop {
            let asker = self.asker.load(Relaxed);
            if asker != this_process {
                if asker != 0 {
                    // Its thread has stayed in the parent process.
                    self.state.fetch_and(!CLOSING, Relaxed);
                }
                let is_shut_out = walker.joined(self.state.load(Relaxed)).is_none();
                if is_shut_out && self.asker.swap(this_process, Relaxed) != this_process {
                    self.ask_until_admitted(walker);
                    self.asker.store(0, Relaxed);
                    return Pass(self);
                }
            }
            if self.look(walker) == Look::Entered {
                return Pass(self);
            }
        }
    }

    fn ask_until_admitted(&self, walker: Walker) {
        let mut patience = *PATIENCE.start();
        while !self.ask_for_turn(walker, patience) {
            for _ in 0..patience {
                if self.look(walker) == Look::Entered {
                    return;
                }
            }
            patience = (2 * patience).min(*PATIENCE.end());
        }
    }

    /// Keeps the gate closed until `walker` is admitted, or the others have stood still for `patience` looks in a
    /// row. Tells whether it is admitted.
    fn ask_for_turn(&self, mut walker: Walker, patience: u32) -> bool {
        walker.has_started = true;
        let mut looks_left = patience;
        let is_admitted = loop {
            // Each time, as a walk that takes the gate over clears it.
            self.state.fetch_or(CLOSING, Relaxed);
            match self.look(walker) {
                Look::Entered => break true,
                Look::OthersMove => looks_left = patience,
                Look::OthersStandStill if looks_left == 0 => break false,
                Look::OthersStandStill => looks_left -= 1,
            }
        };
        self.state.fetch_and(!CLOSING, Relaxed);
        is_admitted
    }

    /// Tries to enter, and sleeps if it cannot.
    fn look(&self, walker: Walker) -> Look {
        let steps = self.steps.load(Relaxed);
        let has_moved = || self.steps.load(Relaxed) != steps;
        // A walk has no pass between two steps, which is not the end of its turn.
        let backoff = Backoff::new();
        for _ in 0..GLANCES {
            if has_moved() {
                break;
            }
            backoff.spin();
        }
        if self.admit(walker, steps) {
            return Look::Entered;
        }
        nap(SLEEP);
        if has_moved() {
            Look::OthersMove
        } else {
            Look::OthersStandStill
        }
    }
}

/// One guard's hold on the gate. Any thread may drop it.
pub(crate) struct Pass<'a>(&'a Gate);

impl Drop for Pass<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.state.fetch_sub(PASS, Relaxed);
    }
}
