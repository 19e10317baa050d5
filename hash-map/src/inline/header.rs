//! The word that holds a bucket's state. `bucket` has its layout and its rules.

use hazptr_core::sync::{LOOM, TINY};

use super::spill::Spill;
use super::word::{self, Word};

/// Seven cells of two words, the tags and the header fill two cache lines. A checker wants spills.
pub(super) const CELLS: usize = if LOOM {
    2
} else if TINY {
    3
} else {
    7
};

pub(super) const SPILLED: u64 = 1;
pub(super) const FROZEN: u64 = 2;
pub(super) const READY: u64 = 4;
pub(super) const CLAIMED: u64 = 8;
const FLAGS: u64 = 15;
const LIVE_SHIFT: u32 = 4;
pub(super) const ALL_CELLS: u32 = (1 << CELLS) - 1;
const VERSION_SHIFT: u32 = LIVE_SHIFT + 7;

#[derive(Clone, Copy)]
pub(super) struct Header(pub(super) Word);

impl Header {
    pub(super) const UNREADY: Self = Self(word::from_bits(0));

    #[inline]
    pub(super) fn bits(self) -> u64 {
        word::bits(self.0)
    }

    /// Sets flags that it lacks. Adding to a pointer takes fewer instructions than setting its bits.
    #[inline]
    pub(super) fn with(self, flags: u64) -> Self {
        debug_assert!(!self.has(flags));
        Self(word::add(self.0, flags))
    }

    #[inline]
    pub(super) fn inline(version: u64, live: u32) -> Self {
        Self(word::from_bits(
            version << VERSION_SHIFT | u64::from(live) << LIVE_SHIFT | READY,
        ))
    }

    #[inline]
    pub(super) fn has(self, flag: u64) -> bool {
        self.bits() & flag != 0
    }

    /// Whether it is inline and not frozen.
    #[inline]
    pub(super) fn is_plain(self) -> bool {
        !self.has(SPILLED | FROZEN)
    }

    pub(super) fn is_ready(self) -> bool {
        self.has(READY)
    }

    pub(super) fn is_frozen(self) -> bool {
        self.has(FROZEN)
    }

    /// Whether the two show the same entries in the same state.
    #[inline]
    pub(super) fn agrees(self, other: Self) -> bool {
        (self.bits() ^ other.bits()) & !CLAIMED == 0
    }

    /// For a header that is not spilled.
    #[inline]
    pub(super) fn live(self) -> u32 {
        (self.bits() >> LIVE_SHIFT) as u32 & ALL_CELLS
    }

    /// For a header that is not spilled.
    #[inline]
    pub(super) fn version(self) -> u64 {
        self.bits() >> VERSION_SHIFT
    }

    /// The header after this one, which is not spilled.
    #[inline]
    pub(super) fn next(self, live: u32) -> Self {
        Self::inline(self.version() + 1, live)
    }

    pub(super) fn spill<K, V>(self) -> Option<*mut Spill<K, V>> {
        self.has(SPILLED).then(|| {
            word::pointer::<Spill<K, V>>(self.0).map_addr(|address| address & !FLAGS as usize)
        })
    }
}
