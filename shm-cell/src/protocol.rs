//! Hazard pointers between processes. It is not API, and may change in any release.
//!
//! ```text
//! current: | version 7 | buffer 2 |        slots, one for each place       buffers
//!                                           reader  | version 5 | 0 |       0  version 5
//!                                           reader  | version 7 | 2 |       1  owned by a writer
//!                                           writer  | none          |       2  version 7
//! ```
//!
//! A **place** is a slot and the right to use it, which the kernel takes back from a process that dies.
//! A reader names a version in its slot, and then checks that it is still current. A writer **takes** a
//! buffer, fills it, makes it current and gives it up.
//!
//! **Invariants**
//!
//! 1. Only a buffer's owner changes its bytes or makes it current.
//! 2. After setting itself as the owner, a writer checks that the buffer is not current, and then that no
//!    live slot names it. By 1 it then stays that way.
//! 3. A word of `current` never returns, as its version rises. Nor does an owner's word, which has a
//!    ticket. So a CAS that clears what a dead process left cannot hit its successor's.
//! 4. There is a buffer for `current`, for each slot, and for each writer to own. So one is always free.
//!
//! Every state between two steps is a valid one, so a process may die in any of them.
//!
//! **Linearization points.** A write: its CAS of `current`. A read: the load that validates its slot.
//!
//! **Ordering.** The kernel's barrier reaches only one process, so both sides use full fences.

use hazptr_sync::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use hazptr_sync::{AtomicU64, LOOM, fence};

/// The words in a cache line.
const LINE: usize = if LOOM { 1 } else { 8 };
const INDEX_BITS: u32 = 16;
/// The index of version 0, which has no buffer.
const NO_BUFFER: u64 = (1 << INDEX_BITS) - 1;

/// A version's number above its buffer's index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Version(pub u64);

impl Version {
    /// What `current` holds before the first store.
    pub const FIRST: Self = Self(NO_BUFFER);
    /// What an idle slot holds. It is never current.
    pub const NONE: Self = Self(0);

    /// How many stores led to it.
    pub fn number(self) -> u64 {
        self.0 >> INDEX_BITS
    }

    /// The version that follows it, in `buffer`.
    pub fn next(self, buffer: usize) -> Self {
        Self((self.number() + 1) << INDEX_BITS | buffer as u64)
    }

    /// Its buffer, which the caller has to check against their number.
    pub fn buffer(self) -> Option<usize> {
        (self != Self::FIRST && self != Self::NONE).then_some((self.0 & NO_BUFFER) as usize)
    }
}

/// The words that the processes share: `current`, a ticket counter and each slot in a cache line of its
/// own, and then an owner and a length for each buffer.
#[derive(Clone, Copy, Debug)]
pub struct Board<'a> {
    /// All zero at first, but for [`Version::FIRST`] in the first.
    pub words: &'a [AtomicU64],
    /// The places for readers, which come first.
    pub readers: usize,
    /// The places for writers.
    pub writers: usize,
}

impl<'a> Board<'a> {
    /// How many buffers and words a board has, unless the buffers are too many to number.
    pub fn size(readers: usize, writers: usize) -> Option<(usize, usize)> {
        let buffers = writers
            .checked_mul(2)?
            .checked_add(readers)?
            .checked_add(1)?;
        (buffers as u64 <= NO_BUFFER)
            .then(|| (buffers, (2 + readers + writers) * LINE + 2 * buffers))
    }

    /// How many buffers there are.
    pub fn buffers(self) -> usize {
        self.readers + 2 * self.writers + 1
    }

    fn slot(self, place: usize) -> &'a AtomicU64 {
        &self.words[(2 + place) * LINE]
    }

    /// Zero, or a ticket above the owner's place.
    fn owner(self, buffer: usize) -> &'a AtomicU64 {
        &self.words[(2 + self.readers + self.writers) * LINE + 2 * buffer]
    }

    /// The length of a buffer's value. A sweep zeroes it once it has dropped the buffer's pages.
    pub fn len(self, buffer: usize) -> &'a AtomicU64 {
        &self.words[(2 + self.readers + self.writers) * LINE + 2 * buffer + 1]
    }

    /// The latest version, which is not protected.
    #[inline]
    pub fn current(self) -> Version {
        // Acquire: pairs with the CAS in `publish`, so the version's bytes and length are visible.
        Version(self.words[0].load(Acquire))
    }

    /// For each buffer, whether a slot names it. It is only a hint, which spares a search for each.
    pub fn named(self) -> Vec<bool> {
        let mut named = vec![false; self.buffers()];
        for place in 0..self.readers + self.writers {
            let buffer = Version(self.slot(place).load(Relaxed)).buffer();
            if let Some(is_named) = buffer.and_then(|buffer| named.get_mut(buffer)) {
                *is_named = true;
            }
        }
        named
    }

    /// Protects the latest version with the slot of `place`, which is the caller's.
    pub fn protect(self, place: usize) -> Version {
        let mut version = self.current();
        loop {
            // Release: pairs with `is_in_use`, so we are done with the version that it named before.
            self.slot(place).store(version.0, Release);
            // Pairs with the fence in `is_in_use`.
            fence(SeqCst);
            match self.current() {
                same if same == version => return version,
                newer => version = newer,
            }
        }
    }

    /// Ends the protection by the slot of `place`, which is the caller's.
    pub fn release(self, place: usize) {
        // Release: as in `protect`.
        self.slot(place).store(Version::NONE.0, Release);
    }
}

/// A write in progress. `is_held` tells whether some process holds a place.
#[derive(Debug)]
pub struct Writer<'a, F> {
    board: Board<'a>,
    place: usize,
    ticket: u64,
    is_held: F,
}

impl<'a, F: Fn(usize) -> bool> Writer<'a, F> {
    /// Starts a write in `place`, which the caller has just taken.
    pub fn new(board: Board<'a>, place: usize, is_held: F) -> Self {
        board.release(place);
        let ticket =
            (board.words[LINE].fetch_add(1, Relaxed).wrapping_add(1)) << INDEX_BITS | place as u64;
        let writer = Self {
            board,
            place,
            ticket,
            is_held,
        };
        // Others cannot tell what our predecessor left from what is ours.
        for buffer in 0..board.buffers() {
            writer.is_unowned(buffer);
        }
        writer
    }

    /// How many writes have begun, up to this one.
    pub fn number(&self) -> u64 {
        self.ticket >> INDEX_BITS
    }

    /// Whether nobody owns a buffer, after clearing an owner that is dead.
    fn is_unowned(&self, buffer: usize) -> bool {
        let owner = self.board.owner(buffer).load(Relaxed);
        let (place, readers) = ((owner & NO_BUFFER) as usize, self.board.readers);
        let is_alive = || {
            place != self.place
                && (readers..readers + self.board.writers).contains(&place)
                && (self.is_held)(place)
        };
        owner == 0
            || !is_alive()
                && self
                    .board
                    .owner(buffer)
                    .compare_exchange(owner, 0, Relaxed, Relaxed)
                    .is_ok()
    }

    /// Whether a buffer is current or protected. It clears the slots of dead processes that name it.
    fn is_in_use(&self, buffer: usize) -> bool {
        if self.board.current().buffer() == Some(buffer) {
            return true;
        }
        // Pairs with the fence in `protect`: a reader whose slot we miss sees a newer version.
        fence(SeqCst);
        (0..self.board.readers + self.board.writers).any(|place| {
            // Acquire, twice: pairs with the stores in `protect` and `release`.
            let named = self.board.slot(place).load(Acquire);
            Version(named).buffer() == Some(buffer)
                && (place == self.place
                    || (self.is_held)(place)
                    || self
                        .board
                        .slot(place)
                        .compare_exchange(named, 0, AcqRel, Acquire)
                        .is_err())
        })
    }

    /// Makes a buffer ours if it is free. We own no other.
    fn try_take(&self, buffer: usize) -> bool {
        // Acquire: pairs with `give_up`, so we see whether its last owner made it current.
        if !self.is_unowned(buffer)
            || self
                .board
                .owner(buffer)
                .compare_exchange(0, self.ticket, Acquire, Relaxed)
                .is_err()
        {
            return false;
        }
        let is_free = !self.is_in_use(buffer);
        if !is_free {
            self.give_up(buffer);
        }
        is_free
    }

    /// Takes a free buffer, one of `likely` if it can. By 4, a pass misses one only while other writers
    /// make progress.
    pub fn take(&self, likely: impl IntoIterator<Item = usize>) -> usize {
        likely
            .into_iter()
            .chain((0..self.board.buffers()).cycle())
            .find(|&buffer| self.try_take(buffer))
            .expect("the cycle has no end")
    }

    /// Makes our buffer the version after `expected`, unless another writer has come first.
    pub fn publish(&self, expected: Version, buffer: usize) -> bool {
        // AcqRel: pairs with `current`.
        self.board.words[0]
            .compare_exchange(expected.0, expected.next(buffer).0, AcqRel, Acquire)
            .is_ok()
    }

    /// Ends our ownership of a buffer.
    pub fn give_up(&self, buffer: usize) {
        // Release: pairs with the CAS in `try_take`.
        self.board.owner(buffer).store(0, Release);
    }

    /// Has `discard` drop the pages of each of `buffers` that is free, until it fails. We own no buffer.
    pub fn sweep(&self, buffers: impl IntoIterator<Item = usize>, discard: impl Fn(usize) -> bool) {
        for buffer in buffers {
            if self.board.current().buffer() != Some(buffer) && self.try_take(buffer) {
                let is_empty = discard(buffer);
                if is_empty {
                    self.board.len(buffer).store(0, Relaxed);
                }
                self.give_up(buffer);
                if !is_empty {
                    return;
                }
            }
        }
    }
}
