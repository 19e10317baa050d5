//! How a walk over a linked map tells the entries that it owes a visit from those that came later.
//!
//! A map's [`Clock`] counts the passes that have begun. A new key's node takes the count as its
//! [`Birth`], and an overwrite hands that on. A [`Pass`] visits only what was born before it began, so
//! neither its closure, a destructor nor another thread can give it more to visit. An iterator has a
//! [`Horizon`], which begins a pass only if the walk turns out to be long.
//!
//! The clock orders nothing. If an insertion happens before a pass begins, its load precedes the pass's
//! increment of the same word, and so cannot see it. Hence a key that is present throughout is covered.

use core::sync::atomic::Ordering::Relaxed;

use hazptr_core::sync::unordered::AtomicU64;

/// Six bytes fit beside a skip list's height. Past 2^48 passes, each covers every entry.
const BYTES: usize = 6;

/// The steps that an iterator takes before it begins a pass. More let it meet more new keys. With fewer,
/// more short walks write to the clock, and so take a cache line from other threads.
const FREE_STEPS: u32 = 128;

/// The number of passes that have begun on a map.
#[derive(Debug)]
pub struct Clock(AtomicU64);

/// What the clock said when a key came into its map.
#[derive(Clone, Copy, Debug)]
pub struct Birth([u8; BYTES]);

/// What the clock said just before a walk stopped taking new keys.
#[derive(Clone, Copy, Debug)]
pub struct Pass(u64);

impl Clock {
    /// The clock of a new map.
    #[must_use]
    pub const fn zero() -> Self {
        Self(AtomicU64::new(0))
    }

    /// The birth of a key that is inserted now. Wait-free.
    #[inline]
    pub fn now(&self) -> Birth {
        let count = self.0.load(Relaxed).min((1 << (8 * BYTES)) - 1);
        let [bytes @ .., _, _] = count.to_le_bytes();
        Birth(bytes)
    }

    /// Begins a pass. Wait-free.
    #[inline]
    pub fn begin(&self) -> Pass {
        Pass(self.0.fetch_add(1, Relaxed))
    }
}

impl Pass {
    /// Covers every entry.
    const ALL: Self = Self(u64::MAX);

    /// Whether a key with this birth is one to visit.
    #[inline]
    #[must_use]
    pub fn covers(self, birth: Birth) -> bool {
        let mut bytes = [0; 8];
        bytes[..BYTES].copy_from_slice(&birth.0);
        u64::from_le_bytes(bytes) <= self.0
    }
}

/// The keys that a walk still visits.
#[derive(Clone, Copy, Debug)]
pub struct Horizon {
    pass: Pass,
    /// Zero once the pass has begun.
    free_steps: u32,
}

impl Horizon {
    /// An iterator's, which takes in every key at first.
    pub const OPEN: Self = Self {
        pass: Pass::ALL,
        free_steps: FREE_STEPS,
    };

    /// That of a walk which has begun its pass.
    #[must_use]
    pub const fn of(pass: Pass) -> Self {
        Self {
            pass,
            free_steps: 0,
        }
    }

    /// Counts a step of a walk over the map of `clock`, and tells what the step may yield. Wait-free.
    #[inline]
    pub fn step(&mut self, clock: &Clock) -> Pass {
        if self.free_steps > 0 {
            self.free_steps -= 1;
            if self.free_steps == 0 {
                self.pass = clock.begin();
            }
        }
        self.pass
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pass_covers_what_was_born_before_it_at_any_count() {
        for count in [0, 255, u64::from(u32::MAX), (1 << 48) - 2, 1 << 48] {
            let clock = Clock(AtomicU64::new(count));
            let (before, pass, after) = (clock.now(), clock.begin(), clock.now());
            assert!(pass.covers(before) && clock.begin().covers(after));
            assert_eq!(pass.covers(after), count == 1 << 48);
        }
    }
}
