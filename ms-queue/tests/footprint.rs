//! How much memory the queues take, counted by the allocator.

// A checker gets segments of other sizes.
#![cfg(not(any(hazptr_loom, hazptr_tiny, miri)))]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use hazptr_core::{Domain, HazardPointer};
use hazptr_ms_queue::{BoundedQueue, Queue};

thread_local! {
    /// The bytes that this thread has allocated. What it frees is not taken off.
    static ALLOCATED: Cell<usize> = const { Cell::new(0) };
    static FREED: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: every call goes on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATED.set(ALLOCATED.get().wrapping_add(layout.size()));
        // SAFETY: the caller's contract is the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        FREED.set(FREED.get().wrapping_add(layout.size()));
        // SAFETY: the caller's contract is the same.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static HEAP: Counting = Counting;

/// The bytes of the segments that `queue` still has.
fn held_by<Q>(queue: Q) -> usize {
    // Retired segments are freed first, and the queue's own do not stay in the pool.
    Domain::global().reclaim();
    let before = FREED.get();
    drop(queue);
    Domain::global().reclaim();
    FREED.get().wrapping_sub(before)
}

/// Sends `values` through `queue`, and leaves its length as it was.
fn pass<T: Copy>(queue: &Queue<T>, value: T, values: usize) {
    for _ in 0..values {
        queue.push(value);
        assert!(queue.pop().is_some());
    }
}

fn allocated_in(work: impl FnOnce()) -> usize {
    // A thread's first operation allocates its record.
    drop(HazardPointer::new());
    let before = ALLOCATED.get();
    work();
    ALLOCATED.get().wrapping_sub(before)
}

/// The bytes of a queue that has carried `value`, its own included.
fn after_carrying<T>(value: T) -> usize {
    let queue = Queue::new();
    let heap = allocated_in(|| {
        queue.push(value);
        assert!(queue.pop().is_some());
    });
    assert!(heap > size_of::<T>(), "the segment was not counted");
    size_of_val(&queue) + heap
}

/// One test, as the pool and the domain are shared: another thread's segments would not be counted
/// when they are reused, and its record would when it is freed.
#[test]
fn the_queues_take_what_their_backlog_needs() {
    a_queue_starts_small_and_grows_to_full_segments();
    a_bounded_queue_of_one_stays_small();
    segments_follow_a_steady_backlog();
    segments_shrink_after_a_spike();
    a_busy_queue_shares_each_segment_among_many_values();
}

fn a_queue_starts_small_and_grows_to_full_segments() {
    let bytes = after_carrying(7_u64);
    assert!(bytes <= 760, "{bytes} bytes");
    assert!(after_carrying(()) <= 760);
    assert!(after_carrying([7_u8; 1000]) <= 1000 + 760);
    assert!(after_carrying([7_u8; 16 << 10]) <= (16 << 10) + 760);

    let queue = Queue::new();
    let pushes = (0..2000_u64).map(|value| allocated_in(|| queue.push(value)));
    let segments = Vec::from_iter(pushes.filter(|&bytes| bytes > 0));
    assert_eq!(segments[1..6], [1024, 4096, 4096, 4096, 4096]);
    assert!(queue.into_iter().eq(0..2000));
}

/// More than a full segment of `u64` holds.
const TRAFFIC: usize = 20_000;

fn a_bounded_queue_of_one_stays_small() {
    for values in [200, TRAFFIC] {
        let queue = BoundedQueue::new(1);
        for value in 0..values as u64 {
            assert_eq!((queue.push(value), queue.pop()), (Ok(()), Some(value)));
        }
        assert_eq!(held_by(queue), 512);
    }
    if cfg!(target_arch = "x86_64") {
        assert_eq!(size_of::<BoundedQueue<u64>>(), 192);
    }
}

fn segments_follow_a_steady_backlog() {
    for (backlog, segment) in [(0, 512), (4, 512), (20, 1024), (100, 4096)] {
        let queue = Queue::from_iter(0..backlog);
        pass(&queue, 7_u64, TRAFFIC);
        assert_eq!(queue.drain().count() as u64, backlog);
        assert_eq!(held_by(queue), segment, "with a backlog of {backlog}");
    }
}

fn segments_shrink_after_a_spike() {
    for (values_since, segment) in [(0, 4096), (512, 512)] {
        let queue = Queue::from_iter(0..TRAFFIC as u64);
        assert_eq!(queue.drain().count(), TRAFFIC);
        pass(&queue, 7, values_since);
        assert_eq!(held_by(queue), segment);
    }
}

/// A segment for every few values would cost more than the pushes and pops themselves.
fn a_busy_queue_shares_each_segment_among_many_values() {
    fn segment_of<T: Copy>(value: T) -> usize {
        let queue = Queue::new();
        pass(&queue, value, 200);
        held_by(queue)
    }

    assert_eq!(segment_of([7_u64; 3]), 1024);
    assert_eq!(segment_of([7_u64; 8]), 4096);
}
