//! Backoff for a word that every thread writes, such as the top of a stack.

use super::TINY;

/// The first pause, in spin-loop hints. A pause shorter than a few cache misses buys nothing: the
/// winner needs the time to run several operations while the line stays in its cache.
const FIRST: u32 = 32;
/// The longest pause. Longer ones raise throughput under contention, and the loser's latency.
const LONGEST: u32 = 256;

/// The pauses of one operation, which double each time that it loses a race.
///
/// It never yields or sleeps, so it waits for no other thread.
#[derive(Debug, Default)]
pub struct Contention {
    pauses: u32,
}

impl Contention {
    /// Starts afresh.
    #[inline]
    pub const fn new() -> Self {
        Self { pauses: 0 }
    }

    /// Keeps off the contended word for a while.
    #[inline]
    pub fn pause(&mut self) {
        // A checker wants the races that a pause avoids.
        if !TINY {
            spin(FIRST << self.pauses.min((LONGEST / FIRST).ilog2()));
        }
        self.pauses = self.pauses.saturating_add(1);
    }

    /// How often the operation has paused.
    #[inline]
    pub fn pauses(&self) -> u32 {
        self.pauses
    }
}

#[cold]
fn spin(hints: u32) {
    for _ in 0..hints {
        core::hint::spin_loop();
    }
}
