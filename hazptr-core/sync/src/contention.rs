//! Backoff for a word that every thread writes, such as the top of a stack.
//!
//! Moving a cache line between cores costs as much as ten operations on a line that stays put. So
//! threads that do little else get most done by taking turns, and a pause has to be long enough
//! for the winner to run many operations. All lengths are in spin-loop hints, which take about
//! 20 ns on recent x86 processors.

use super::TINY;

/// The first pause, for threads that have other work and met by chance. It lets a rival in a tight loop
/// take the line back, so that we lose again and go on to the long pauses.
const BRIEF: u32 = 6;
/// The second pause.
const LONG: u32 = 128;
/// Where the doubling ends. Longer pauses raise throughput, and the loser's latency.
const LONGEST: u32 = 512;
/// The head start that a follower gives. A longer one delays the first values of a burst.
const HEAD_START: u32 = 32;

/// The pauses of one operation, which grow each time that it loses a race.
///
/// It never yields or sleeps, and every pause ends whatever other threads do.
#[derive(Debug)]
pub struct Contention {
    hints: u32,
}

impl Contention {
    /// Starts afresh.
    #[inline]
    pub const fn new() -> Self {
        Self { hints: BRIEF }
    }

    /// Keeps off the contended word for a while.
    #[inline]
    pub fn pause(&mut self) {
        spin(self.next_length());
    }

    /// As `pause`, for a word that counts operations, so that the length need not be guessed.
    ///
    /// After the first it pauses an eighth as long. If `count` climbs so fast meanwhile that the line must be
    /// staying in one cache, it then leaves the line there for the longest pause.
    pub fn pause_watching(&mut self, count: impl Fn() -> usize) {
        if TINY || self.hints == BRIEF {
            return self.pause();
        }
        let (before, glance) = (count(), self.next_length() / 8);
        spin(glance);
        if count().saturating_sub(before) >= glance as usize / 4 {
            spin(LONGEST);
        }
    }

    /// Lets a thread that writes what this one reads get a few cache lines ahead.
    #[inline]
    pub fn fall_behind() {
        spin(HEAD_START);
    }

    #[inline]
    fn next_length(&mut self) -> u32 {
        let hints = self.hints;
        self.hints = (2 * hints).clamp(LONG, LONGEST);
        hints
    }
}

impl Default for Contention {
    fn default() -> Self {
        Self::new()
    }
}

#[cold]
#[inline(never)]
fn spin(hints: u32) {
    // A checker wants the races that a pause avoids.
    if !TINY {
        (0..hints).for_each(|_| core::hint::spin_loop());
    }
}
