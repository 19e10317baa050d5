//! What a slot holds: an entry, or the state of a vacancy.
//!
//! ```text
//! | entry's address    | UPPER | FROZEN | 1 |   FULL
//! | stamp       | SPENT | OPEN | FROZEN | 0 |   vacant; all zero is VIRGIN
//! ```

use std::cell::Cell;
use std::ptr;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use hazptr_core::HazardPointer;
use hazptr_core::sync::{AtomicPtr, per_thread, unordered};

use super::entry::Node;

const FULL: usize = 1;
const FROZEN: usize = 2;
/// In a frozen entry: it moves to the upper of the two buckets that its own splits into.
const UPPER: usize = 4;
const OPEN: usize = 4;
const SPENT: usize = 8;
const STAMP_SHIFT: u32 = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Word(*mut Node);

impl Word {
    pub(super) const VIRGIN: Self = Self::vacant(0);
    pub(super) const CLOSED: Self = Self::vacant(1 << STAMP_SHIFT);
    pub(super) const OWNED: Self = Self::vacant(2 << STAMP_SHIFT);

    const fn vacant(bits: usize) -> Self {
        Self(ptr::without_provenance_mut(bits))
    }

    #[inline]
    pub(super) fn open(stamp: Stamp) -> Self {
        Self::vacant(stamp.0 << STAMP_SHIFT | OPEN)
    }

    #[inline]
    pub(super) fn spent(stamp: Stamp) -> Self {
        Self::vacant(stamp.0 << STAMP_SHIFT | SPENT)
    }

    #[inline]
    pub(super) fn full(entry: *mut Node) -> Self {
        Self(entry.map_addr(|address| address | FULL))
    }

    pub(super) fn frozen(self, upper: bool) -> Self {
        Self(
            self.0
                .map_addr(|bits| bits | FROZEN | if upper { UPPER } else { 0 }),
        )
    }

    /// The entry of a word that `is_full`.
    #[inline]
    pub(super) fn entry(self) -> *mut Node {
        self.0.map_addr(|bits| bits & !(FULL | FROZEN | UPPER))
    }

    #[inline]
    pub(super) fn is_full(self) -> bool {
        self.0.addr() & FULL != 0
    }

    #[inline]
    pub(super) fn is_frozen(self) -> bool {
        self.0.addr() & FROZEN != 0
    }

    /// Whether it is full and not frozen.
    #[inline]
    pub(super) fn is_live(self) -> bool {
        self.0.addr() & (FULL | FROZEN | UPPER) == FULL
    }

    /// For a word that `is_full`.
    pub(super) fn is_upper(self) -> bool {
        self.0.addr() & UPPER != 0
    }

    /// Whether an insert with the slot's tag may fill it.
    #[inline]
    pub(super) fn is_open(self) -> bool {
        self == Self::VIRGIN || matches!(self.state(), OPEN | SPENT)
    }

    /// Whether an insert with any tag may take the slot over.
    #[inline]
    pub(super) fn can_be_stolen(self) -> bool {
        self == Self::CLOSED || self.state() == SPENT
    }

    #[inline]
    fn state(self) -> usize {
        self.0.addr() & ((1 << STAMP_SHIFT) - 1)
    }
}

#[repr(transparent)]
pub(super) struct Slot(AtomicPtr<Node>);

impl Slot {
    pub(super) fn new() -> Self {
        Self(AtomicPtr::new(Word::VIRGIN.0))
    }

    /// Pairs with `try_change`, so an entry's fields are visible.
    #[inline]
    pub(super) fn load(&self) -> Word {
        Word(self.0.load(SeqCst))
    }

    /// As `load`. If the word `is_full`, `hazard` named its entry while the slot held it, which
    /// protects the entry unless the word is frozen.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn protect(&self, hazard: &mut HazardPointer<'_>) -> Word {
        loop {
            let word = self.load();
            if !word.is_full() {
                return word;
            }
            if let Some(word) = self.try_protect(word, hazard) {
                return word;
            }
        }
    }

    /// One attempt of `protect`, for a word that `is_full`.
    #[inline]
    pub(super) fn try_protect(&self, word: Word, hazard: &mut HazardPointer<'_>) -> Option<Word> {
        hazard.try_protect(word.0, &self.0).ok().map(Word)
    }

    /// For a table that no other thread uses.
    #[inline]
    pub(super) fn set_unshared(&self, word: Word) {
        self.0.store(word.0, Relaxed);
    }

    /// Pairs with `load`.
    #[inline]
    pub(super) fn try_change(&self, from: Word, to: Word) -> bool {
        self.0
            .compare_exchange(from.0, to.0, SeqCst, SeqCst)
            .is_ok()
    }
}

/// A number that no other open word carries.
///
/// With 32-bit pointers the numbers repeat after 2^28. An insert is fooled only if its own slot is
/// filled and gets that very number again while it runs. A key could then be present twice.
#[derive(Clone, Copy)]
pub(super) struct Stamp(usize);

impl Stamp {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn fresh() -> Self {
        /// Larger blocks mean fewer visits to the shared counter, and more stamps lost at exit.
        const BLOCK: usize = 1024;
        static NEXT_BLOCK: unordered::AtomicUsize = unordered::AtomicUsize::new(0);
        per_thread! {
            static NEXT: Cell<usize> = Cell::new(0);
        }

        #[cold]
        #[inline(never)]
        fn new_block() -> usize {
            // Each copy of this crate in the process starts far from the others.
            let start =
                (ptr::from_ref(&NEXT_BLOCK).addr() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            let start = (start >> 16) as usize & !(BLOCK - 1);
            NEXT_BLOCK.fetch_add(BLOCK, Relaxed).wrapping_add(start)
        }

        let next = Some(NEXT.with(Cell::get)).filter(|next| !next.is_multiple_of(BLOCK));
        let stamp = next.unwrap_or_else(new_block);
        NEXT.with(|next| next.set(stamp.wrapping_add(1)));
        Self(stamp)
    }

    /// True for one stamp in `n`.
    #[inline]
    pub(super) fn one_in(self, n: u32) -> bool {
        crate::sizing::is_one_in(n, self.0 as u32)
    }
}
