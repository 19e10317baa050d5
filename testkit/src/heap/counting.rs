//! An allocator that measures the heap.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// Wraps an allocator and counts, without a lock.
///
/// Bytes are those of the whole process, so read them in a test that runs [`alone`](crate::alone).
///
/// ```
/// use hazptr_testkit::heap::Counting;
///
/// #[global_allocator]
/// static HEAP: Counting = Counting::new(std::alloc::System);
///
/// assert_eq!(HEAP.allocations_in(|| drop(std::hint::black_box(vec![1]))), 1);
/// ```
#[derive(Debug)]
pub struct Counting<A = System> {
    inner: A,
    live: AtomicUsize,
    peak: AtomicUsize,
    blocks: AtomicUsize,
}

thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
}

impl<A> Counting<A> {
    /// Wraps `inner`.
    pub const fn new(inner: A) -> Self {
        Self {
            inner,
            live: AtomicUsize::new(0),
            peak: AtomicUsize::new(0),
            blocks: AtomicUsize::new(0),
        }
    }

    /// The bytes that are allocated now.
    pub fn live(&self) -> usize {
        self.live.load(Relaxed)
    }

    /// The blocks that are allocated now.
    pub fn blocks(&self) -> usize {
        self.blocks.load(Relaxed)
    }

    /// The highest [`live`](Self::live) since the last [`peak_in`](Self::peak_in) began.
    pub fn peak(&self) -> usize {
        self.peak.load(Relaxed)
    }

    /// The most that [`live`](Self::live) rose above its starting level while `work` ran.
    pub fn peak_in(&self, work: impl FnOnce()) -> usize {
        let before = self.live();
        self.peak.store(before, Relaxed);
        work();
        self.peak().saturating_sub(before)
    }

    /// The number of allocations that this thread made while `work` ran.
    pub fn allocations_in(&self, work: impl FnOnce()) -> usize {
        let before = ALLOCATIONS.get();
        work();
        ALLOCATIONS.get() - before
    }

    fn count(&self, block: *mut u8, layout: Layout) -> *mut u8 {
        if !block.is_null() {
            ALLOCATIONS.set(ALLOCATIONS.get() + 1);
            self.blocks.fetch_add(1, Relaxed);
            let live = self.live.fetch_add(layout.size(), Relaxed) + layout.size();
            if live > self.peak.load(Relaxed) {
                self.peak.fetch_max(live, Relaxed);
            }
        }
        block
    }
}

// SAFETY: `inner` does the work.
unsafe impl<A: GlobalAlloc> GlobalAlloc for Counting<A> {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's contract is the same.
        self.count(unsafe { self.inner.alloc(layout) }, layout)
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's contract is the same.
        self.count(unsafe { self.inner.alloc_zeroed(layout) }, layout)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        self.blocks.fetch_sub(1, Relaxed);
        self.live.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the caller's contract is the same.
        unsafe { self.inner.dealloc(block, layout) }
    }
}
