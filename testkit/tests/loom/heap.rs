//! An allocator that reuses no address within one execution.
//!
//! The shim knows an atomic by its address. If a freed box's address came back, as `malloc` happens to decide, a
//! new atomic would inherit the old one's conflicts, and one schedule would not always take the same steps.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::ptr;

#[global_allocator]
static HEAP: NoReuse = NoReuse;

struct NoReuse;

/// What a freed block holds until its execution ends.
struct Freed {
    next: *mut Self,
    layout: Layout,
}

thread_local! {
    // Loom runs all threads of an execution on one real thread.
    static IS_HOLDING: Cell<bool> = const { Cell::new(false) };
    static FREED: Cell<*mut Freed> = const { Cell::new(ptr::null_mut()) };
}

/// A layout that has room for a `Freed` too.
fn padded(layout: Layout) -> Layout {
    let size = layout.size().max(size_of::<Freed>());
    Layout::from_size_align(size, layout.align().max(align_of::<Freed>())).unwrap_or(layout)
}

// SAFETY: the system's allocator does the work, and gets each block back once, with its padded layout.
unsafe impl GlobalAlloc for NoReuse {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the size is not zero.
        unsafe { System.alloc(padded(layout)) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let layout = padded(layout);
        // SAFETY: the caller gives up the block, which has this layout.
        unsafe {
            if IS_HOLDING.get() {
                let next = FREED.replace(block.cast());
                block.cast::<Freed>().write(Freed { next, layout });
            } else {
                System.dealloc(block, layout);
            }
        }
    }
}

/// Runs one execution, and only then lets what it has freed be used again.
pub(crate) fn without_reuse<R>(execution: impl FnOnce() -> R) -> R {
    IS_HOLDING.set(true);
    let result = execution();
    IS_HOLDING.set(false);
    let mut block = FREED.replace(ptr::null_mut());
    while !block.is_null() {
        // SAFETY: `dealloc` has written it, and nothing else has the block.
        unsafe {
            let Freed { next, layout } = block.read();
            System.dealloc(block.cast(), layout);
            block = next;
        }
    }
    result
}
