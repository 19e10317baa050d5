//! The memory of nodes, whose sizes follow their lengths. Most come from the pool, in a few sizes.

use alloc::alloc::{alloc, handle_alloc_error};
use core::alloc::Layout;
use core::mem::MaybeUninit;
use core::ptr::NonNull;

use hazptr_core::pool;
use hazptr_core::sync::dealloc;

/// The distance between the pooled sizes. A smaller one wastes less of a node, and spreads a thread's free
/// nodes over more sizes.
const STEP: usize = 128;

#[repr(C, align(16))]
struct Block<const STEPS: usize>([[MaybeUninit<u8>; STEP]; STEPS]);

/// Evaluates `$pooled` with `$block` as the type that fits `$layout`, or else `$other`.
macro_rules! with_block {
    ($layout:expr, $block:ident => $pooled:expr, _ => $other:expr) => {
        with_block!($layout, $block, $pooled, $other, 1 2 3 4 5 6 7 8)
    };
    ($layout:expr, $block:ident, $pooled:expr, $other:expr, $($steps:literal)*) => {
        match $layout.size().div_ceil(STEP) {
            $($steps if $layout.align() <= align_of::<Block<1>>() => {
                type $block = Block<$steps>;
                $pooled
            })*
            _ => $other,
        }
    };
}

/// Memory for a node. Every node has a header, so its size is not zero.
pub(super) fn allocate(layout: Layout) -> NonNull<u8> {
    assert!(layout.size() > 0);
    let memory = with_block!(layout,
        Fitting => pool::alloc_uninit::<Fitting>().cast(),
        // SAFETY: the size is not zero.
        _ => unsafe { alloc(layout) }
    );
    NonNull::new(memory).unwrap_or_else(|| handle_alloc_error(layout))
}

/// # Safety
///
/// `memory` came from `allocate` with this layout, and is not used again.
pub(super) unsafe fn free(memory: NonNull<u8>, layout: Layout) {
    // SAFETY: the same layout leads to the same source.
    unsafe {
        with_block!(layout,
            Fitting => pool::free(memory.cast::<Fitting>().as_ptr()),
            _ => dealloc(memory.as_ptr(), layout)
        );
    }
}
