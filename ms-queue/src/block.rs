//! The memory of a segment: a header, and then as many cells as its size has room for.
//!
//! The pool tells layouts apart by type, so each size is a type, chosen when the program runs.

use core::mem::ManuallyDrop;

use hazptr_core::sync::TINY;
use hazptr_core::{Retired, pool};

use crate::cell::Cell;
use crate::line::Line;

/// What a header leaves of `bytes`. It has a cache line for producers and one for consumers.
const fn room_in(bytes: usize) -> usize {
    bytes.saturating_sub(2 * size_of::<Line<usize>>())
}

// Larger segments are linked and retired less often, and make a short queue larger. `First` is for a
// queue that is hardly used. The others are sizes that the pool keeps, as a busy queue needs many.
type First<H, T> = Block<H, T, 128, 1>;
type Small<H, T> = Block<H, T, { room_in(512) }, 2>;
type Medium<H, T> = Block<H, T, { room_in(if TINY { 512 } else { 1024 }) }, 2>;
type Full<H, T> = Block<H, T, { room_in(if TINY { 512 } else { 4096 }) }, 2>;

/// A header, and `ROOM` bytes of cells, or `LEAST` cells if that is more.
#[repr(C)]
struct Block<H, T, const ROOM: usize, const LEAST: usize> {
    header: H,
    cells: Cells<T, ROOM, LEAST>,
}

/// Room for an array of cells, whose length cannot be spelt out as it depends on `T`.
#[repr(C)]
union Cells<T, const ROOM: usize, const LEAST: usize> {
    bytes: [u8; ROOM],
    at_least: ManuallyDrop<[Cell<T>; LEAST]>,
}

/// The size of a block.
#[derive(Clone, Copy)]
pub(crate) enum Size {
    First,
    Small,
    Medium,
    Full,
}

impl Size {
    /// The smallest size with that many cells, or else the largest.
    pub(crate) fn holding<H, T>(cells: usize) -> Self {
        [Self::First, Self::Small, Self::Medium]
            .into_iter()
            .find(|size| size.cells::<H, T>() >= cells)
            .unwrap_or(Self::Full)
    }

    /// How many cells fit behind an `H`: one at least.
    #[inline]
    pub(crate) fn cells<H, T>(self) -> usize {
        let block = match self {
            Self::First => size_of::<First<H, T>>(),
            Self::Small => size_of::<Small<H, T>>(),
            Self::Medium => size_of::<Medium<H, T>>(),
            Self::Full => size_of::<Full<H, T>>(),
        };
        (block - size_of::<H>())
            .checked_div(size_of::<Cell<T>>())
            .unwrap_or(usize::MAX)
    }

    /// Returns fresh memory for an `H` and its cells. They are aligned if `H` is aligned for them.
    #[inline]
    pub(crate) fn alloc<H, T>(self) -> *mut H {
        match self {
            Self::First => pool::alloc_uninit::<First<H, T>>().cast(),
            Self::Small => pool::alloc_uninit::<Small<H, T>>().cast(),
            Self::Medium => pool::alloc_uninit::<Medium<H, T>>().cast(),
            Self::Full => pool::alloc_uninit::<Full<H, T>>().cast(),
        }
    }

    /// Frees a block, and drops nothing.
    ///
    /// # Safety
    ///
    /// `header` came from `alloc` with this size and these types, and is not used again.
    pub(crate) unsafe fn free<H, T>(self, header: *mut H) {
        // SAFETY: the caller gives the block up, and each arm names the type that `alloc` did.
        unsafe {
            match self {
                Self::First => pool::free(header.cast::<First<H, T>>()),
                Self::Small => pool::free(header.cast::<Small<H, T>>()),
                Self::Medium => pool::free(header.cast::<Medium<H, T>>()),
                Self::Full => pool::free(header.cast::<Full<H, T>>()),
            }
        }
    }

    /// Describes a block to a domain, which will do as `free` does.
    #[inline]
    pub(crate) fn retired<H, T>(self, header: *mut H) -> Retired {
        match self {
            Self::First => Retired::pooled_memory(header.cast::<First<H, T>>()),
            Self::Small => Retired::pooled_memory(header.cast::<Small<H, T>>()),
            Self::Medium => Retired::pooled_memory(header.cast::<Medium<H, T>>()),
            Self::Full => Retired::pooled_memory(header.cast::<Full<H, T>>()),
        }
    }
}
