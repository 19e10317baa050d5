//! An allocator that does nothing it need not.

use std::alloc::{GlobalAlloc, Layout, System};

use hazptr_testkit::heap::Counting;

use super::events::{self, Event};

#[global_allocator]
pub(crate) static HEAP: Counting<Unhelpful> = Counting::new(Unhelpful);

/// Aligns each block exactly as asked and no further, and fills new and freed blocks with junk.
pub(crate) struct Unhelpful;

/// Neither null nor, repeated, a valid address.
const JUNK: u8 = 0xd8;
/// More junk than this would cost time and show nothing new.
const MAX_JUNK: usize = 64 << 10;

/// Larger blocks are refused.
pub(crate) const MAX_BLOCK: usize = 1 << 29;

/// The block starts `align` bytes into this.
fn padded(layout: Layout) -> Option<Layout> {
    let padded = Layout::from_size_align(
        layout.size() + layout.align(),
        layout.align().checked_mul(2)?,
    );
    padded.ok().filter(|_| layout.size() <= MAX_BLOCK)
}

// SAFETY: each block is the aligned end of one from `System`.
unsafe impl GlobalAlloc for Unhelpful {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        events::report(Event::Heap);
        // SAFETY: the padded size is not zero, and the block lies within it.
        unsafe {
            let start = padded(layout).map_or(std::ptr::null_mut(), |padded| System.alloc(padded));
            if start.is_null() {
                return start;
            }
            let block = start.add(layout.align());
            block.write_bytes(JUNK, layout.size().min(MAX_JUNK));
            block
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        events::report(Event::Heap);
        // SAFETY: `alloc` made the block from the same padded layout.
        unsafe {
            block.write_bytes(JUNK, layout.size().min(MAX_JUNK));
            let start = std::hint::black_box(block).sub(layout.align());
            System.dealloc(start, padded(layout).unwrap_unchecked());
        }
    }
}
