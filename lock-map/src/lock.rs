//! An entry's reader-writer lock.
//!
//! It has what ready-made locks do not offer together, and dashmap's users rely on: any thread may
//! unlock it, and a reader passes a waiting writer, so that read guards nest.
//!
//! Readers sleep on the lock's state, and are woken together, as all of them can enter. Writers sleep
//! on a word of their own, and are woken one at a time. The one that wakes answers for the rest: it
//! sets their flag again, whether it enters or goes back to sleep. It does so in a node that has been
//! removed too, so its unlock wakes the next. On macOS, `atomic-wait` wakes all the writers, which costs only time.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use hazptr_core::sync::AtomicU32;

use super::futex::{spin, wait, wake_all, wake_one};

const READERS_ASLEEP: u32 = 1;
const WRITERS_ASLEEP: u32 = 2;
const ASLEEP: u32 = READERS_ASLEEP | WRITERS_ASLEEP;
const WRITER: u32 = 4;
const READER: u32 = 8;

pub(crate) struct Lock {
    state: AtomicU32,
    /// Goes up each time that a writer is woken.
    turn: AtomicU32,
}

#[inline]
fn admits(state: u32, exclusive: bool) -> bool {
    state & if exclusive { !ASLEEP } else { WRITER } == 0
}

impl Lock {
    /// A lock that is open, or that the caller holds exclusively.
    #[inline]
    pub(crate) fn new(is_held: bool) -> Self {
        Self {
            state: AtomicU32::new(if is_held { WRITER } else { 0 }),
            turn: AtomicU32::new(0),
        }
    }

    #[inline]
    pub(crate) fn lock(&self, exclusive: bool) {
        if !self.try_lock_open(exclusive) {
            self.wait(exclusive);
        }
    }

    /// Takes it if nobody holds or awaits it. Guessing so fetches the cache line once, not once to read
    /// and once to write.
    #[inline]
    pub(crate) fn try_lock_open(&self, exclusive: bool) -> bool {
        let held = if exclusive { WRITER } else { READER };
        // Acquire: pairs with `unlock` and `downgrade`.
        self.state
            .compare_exchange(0, held, Acquire, Relaxed)
            .is_ok()
    }

    #[inline]
    pub(crate) fn try_lock(&self, exclusive: bool) -> bool {
        let held = if exclusive { WRITER } else { READER };
        let enter = |state: u32| {
            admits(state, exclusive).then(|| {
                state
                    .checked_add(held)
                    .expect("too many guards on one entry")
            })
        };
        // Acquire: pairs with `unlock` and `downgrade`.
        self.state.fetch_update(Acquire, Relaxed, enter).is_ok()
    }

    #[cold]
    fn wait(&self, exclusive: bool) {
        let asleep = if exclusive {
            WRITERS_ASLEEP
        } else {
            READERS_ASLEEP
        };
        let mark = |state| (!admits(state, exclusive)).then_some(state | asleep);
        let mut has_slept = false;
        while !spin(|| self.try_lock(exclusive)) {
            // Acquire: pairs with `wake`, so a mark that it clears comes with an older turn.
            let turn = self.turn.load(Acquire);
            // The kernel compares the word again, so a holder that has seen the mark is noticed.
            if let Ok(state) = self.state.fetch_update(Relaxed, Relaxed, mark) {
                match exclusive {
                    true => wait(&self.turn, turn),
                    false => wait(&self.state, state | asleep),
                }
                has_slept = true;
            }
        }
        if exclusive && has_slept {
            self.state.fetch_or(WRITERS_ASLEEP, Relaxed);
        }
    }

    /// # Safety
    ///
    /// The caller holds the lock in that way.
    #[inline]
    pub(crate) unsafe fn unlock(&self, exclusive: bool) {
        let held = if exclusive { WRITER } else { READER };
        // Release: pairs with `lock` and `try_lock`.
        if let asleep @ 1..=ASLEEP = self.state.fetch_sub(held, Release) - held {
            self.wake(asleep);
        }
    }

    /// # Safety
    ///
    /// The caller holds the lock exclusively, and goes on as a reader.
    pub(crate) unsafe fn downgrade(&self) {
        // Release: pairs with `lock` and `try_lock`.
        if self.state.fetch_add(READER - WRITER, Release) & READERS_ASLEEP != 0 {
            self.wake(READERS_ASLEEP);
        }
    }

    #[cold]
    fn wake(&self, whom: u32) {
        let asleep = self.state.fetch_and(!whom, Relaxed) & whom;
        if asleep & READERS_ASLEEP != 0 {
            wake_all(&self.state);
        }
        if asleep & WRITERS_ASLEEP != 0 {
            // Release: pairs with the load in `wait`.
            self.turn.fetch_add(1, Release);
            wake_one(&self.turn);
        }
    }
}
