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
//! **Turns.** Walks that overlap might never all be out at once. So a walk that has waited long sets
//! `CLOSING`, which holds up those inside at their next step. They may be unable to leave, as when they
//! keep their guards, so it clears the flag again, and waits twice as long before it tries once more.
//!
//! The gate protects no data, as the entries' locks do that. So all of its operations are relaxed.

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use hazptr_core::sync::AtomicU64;

use crate::futex::spin;
use crate::lock::Lock;

/// One of the walks inside writes.
const WRITING: u64 = 1;
/// A walk outside has asked for its turn.
const CLOSING: u64 = 2;
const PASS: u64 = 4;
const PASSES: u64 = (1 << 34) - PASS;
/// The number of the thread whose walks are inside, or zero for the readers of several threads.
const THREAD: u64 = !0 << 34;

/// A waiter looks this often before it sets `CLOSING`, and as often before it clears it. More looks
/// give longer turns.
const LOOKS: u32 = 8;
/// The first sleep between two looks. A shorter one notices a free gate sooner, and costs more CPU.
const SHORTEST_SLEEP: Duration = Duration::from_micros(50);
/// A longer one gives a turn beside slower walks, and holds up those that cannot leave for longer.
const LONGEST_SLEEP: Duration = Duration::from_millis(100);

/// A walk, as the gate knows it: the thread on which it began, and whether it writes.
#[derive(Clone, Copy)]
pub(crate) struct Walker(u64);

impl Walker {
    pub(crate) fn on_this_thread(writes: bool) -> Self {
        static THREADS: std::sync::atomic::AtomicU32 = std::sync::atomic::AtomicU32::new(0);
        hazptr_core::sync::per_thread! {
            static NUMBER: Cell<u64> = Cell::new(0);
        }
        let thread = NUMBER.with(|number| {
            while number.get() == 0 {
                number.set(u64::from(THREADS.fetch_add(1, Relaxed)) << THREAD.trailing_zeros());
            }
            number.get()
        });
        Self(if writes { thread | WRITING } else { thread })
    }

    /// The gate's state once this walk has joined those inside, if it may.
    #[inline]
    fn joined(self, state: u64) -> Option<u64> {
        if state & THREAD == self.0 & THREAD {
            Some(state | self.0)
        } else if (state | self.0) & WRITING == 0 {
            Some(state & !THREAD)
        } else {
            None
        }
    }
}

/// `| THREAD | PASSES | CLOSING | WRITING |`
#[derive(Default)]
pub(crate) struct Gate(AtomicU64);

impl Gate {
    /// Takes both `lock`, exclusively if `walker` writes, and a pass.
    #[inline]
    pub(crate) fn lock(&self, lock: &Lock, walker: Walker) -> Pass<'_> {
        let exclusive = walker.0 & WRITING != 0;
        loop {
            lock.lock(exclusive);
            if self.admit(walker) {
                return Pass(self);
            }
            // Invariant 2: it never waits for one of the two while it has the other.
            // SAFETY: locked just above.
            unsafe { lock.unlock(exclusive) };
            let pass = self.enter(walker);
            if lock.try_lock(exclusive) {
                return pass;
            }
        }
    }

    /// Counts a pass for `walker`, if it may enter now.
    #[inline]
    fn admit(&self, walker: Walker) -> bool {
        let enter = |state: u64| {
            let joined = walker.joined(state);
            if state & CLOSING != 0 && joined.is_some() {
                None
            } else if state & PASSES == 0 {
                Some(walker.0 + PASS)
            } else {
                Some(joined? + PASS)
            }
        };
        self.0.fetch_update(Relaxed, Relaxed, enter).is_ok()
    }

    #[cold]
    fn enter(&self, walker: Walker) -> Pass<'_> {
        let close = |state| walker.joined(state).is_none().then_some(state | CLOSING);
        let mut sleep = SHORTEST_SLEEP;
        loop {
            if self.watch(walker, sleep) {
                return Pass(self);
            }
            if self.0.fetch_update(Relaxed, Relaxed, close).is_ok() {
                // Whoever enters next clears the flag.
                if self.watch(walker, sleep) {
                    return Pass(self);
                }
                self.0.fetch_and(!CLOSING, Relaxed);
            }
            sleep = LONGEST_SLEEP.min(2 * sleep);
        }
    }

    /// As `admit`, but it tries for a while.
    fn watch(&self, walker: Walker, sleep: Duration) -> bool {
        for _ in 0..LOOKS {
            if spin(|| self.admit(walker)) {
                return true;
            }
            thread::sleep(sleep);
        }
        false
    }
}

/// One guard's hold on the gate. Any thread may drop it.
pub(crate) struct Pass<'a>(&'a Gate);

impl Drop for Pass<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.0.fetch_sub(PASS, Relaxed);
    }
}
