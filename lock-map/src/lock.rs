//! An entry's reader-writer lock, in one word.
//!
//! It has what ready-made locks do not offer together, and dashmap's users rely on: any thread may
//! unlock it, and a reader passes a waiting writer, so that read guards nest. Waiters sleep in the
//! kernel on the word itself, which allocates nothing and works between copies of this crate.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use hazptr_core::sync::{AtomicU32, Backoff};

/// A thread may be asleep on the lock. Whoever clears this wakes all of them.
const PARKED: u32 = 1;
const WRITER: u32 = 2;
const READER: u32 = 4;

core::cfg_select! {
    all(
        not(any(hazptr_loom, hazptr_hooks)),
        any(target_os = "linux", target_os = "android", target_os = "macos", target_os = "freebsd", windows),
    ) => {
        use atomic_wait::{wait, wake_all};
    }
    // A checker has to see each look at the word, and other systems have no call to wait on one.
    _ => {
        fn wait(_: &AtomicU32, _: u32) {
            std::thread::sleep(std::time::Duration::from_micros(50));
        }

        fn wake_all(_: &AtomicU32) {}
    }
}

pub(crate) struct Lock(AtomicU32);

#[inline(always)]
fn admits(state: u32, exclusive: bool) -> bool {
    state & if exclusive { !PARKED } else { WRITER } == 0
}

impl Lock {
    #[inline]
    pub(crate) fn open() -> Self {
        Self(AtomicU32::new(0))
    }

    /// A lock that the caller holds exclusively.
    #[inline]
    pub(crate) fn held() -> Self {
        Self(AtomicU32::new(WRITER))
    }

    #[inline(always)]
    pub(crate) fn lock(&self, exclusive: bool) {
        // Guessing that it is open fetches the cache line once, not once to read and once to write.
        let held = if exclusive { WRITER } else { READER };
        // Acquire: pairs with `unlock` and `downgrade`.
        if self.0.compare_exchange(0, held, Acquire, Relaxed).is_err() {
            self.wait(exclusive);
        }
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
        self.0.fetch_update(Acquire, Relaxed, enter).is_ok()
    }

    #[cold]
    fn wait(&self, exclusive: bool) {
        let mut backoff = Backoff::new();
        while !self.try_lock(exclusive) {
            if backoff.is_completed() {
                self.park(exclusive);
                backoff = Backoff::new();
            } else {
                backoff.snooze();
            }
        }
    }

    /// Sleeps, unless the lock would admit us. The kernel compares the word again, so a holder that
    /// has seen `PARKED` cannot have gone unnoticed.
    fn park(&self, exclusive: bool) {
        let mark = |state| (!admits(state, exclusive)).then_some(state | PARKED);
        if let Ok(state) = self.0.fetch_update(Relaxed, Relaxed, mark) {
            wait(&self.0, state | PARKED);
        }
    }

    /// # Safety
    ///
    /// The caller holds the lock in that way.
    #[inline(always)]
    pub(crate) unsafe fn unlock(&self, exclusive: bool) {
        let held = if exclusive { WRITER } else { READER };
        // Release: pairs with `lock` and `try_lock`.
        if self.0.fetch_sub(held, Release) == held | PARKED {
            self.wake();
        }
    }

    /// # Safety
    ///
    /// The caller holds the lock exclusively, and goes on as a reader.
    pub(crate) unsafe fn downgrade(&self) {
        // Release: pairs with `lock` and `try_lock`.
        if self.0.fetch_add(READER - WRITER, Release) & PARKED != 0 {
            self.wake();
        }
    }

    #[cold]
    fn wake(&self) {
        self.0.fetch_and(!PARKED, Relaxed);
        wake_all(&self.0);
    }
}
