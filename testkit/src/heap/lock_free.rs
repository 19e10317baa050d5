//! An allocator in which a frozen thread holds up no other.
//!
//! It reserves address space once, cuts blocks of power-of-two sizes from it, and keeps the freed
//! ones on a Treiber stack per size. The links live in a table beside the blocks, so a slow `pop`
//! never reads memory that has a new owner, and a version in each stack's top defeats ABA.

use std::alloc::{GlobalAlloc, Layout};
use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicU32, AtomicU64, AtomicUsize};

/// The smallest block. A block's number is its offset in these units, and zero stands for none.
const UNIT: usize = 16;
const SPACE: usize = 1 << if usize::BITS >= 64 { 33 } else { 29 };
const RESERVED: usize = SPACE + SPACE / UNIT * size_of::<AtomicU32>();

/// A lock-free global allocator that never gives memory back to the system.
#[derive(Debug)]
pub struct LockFree {
    base: AtomicPtr<u8>,
    used: AtomicUsize,
    /// For each size, `version << 32 | number` of the top free block.
    tops: [AtomicU64; usize::BITS as usize + 1],
}

impl LockFree {
    /// An allocator that reserves its space at its first use.
    pub const fn new() -> Self {
        Self {
            base: AtomicPtr::new(ptr::null_mut()),
            used: AtomicUsize::new(UNIT),
            tops: [const { AtomicU64::new(0) }; _],
        }
    }

    fn base(&self) -> Option<*mut u8> {
        let base = self.base.load(Acquire);
        if !base.is_null() {
            return Some(base);
        }
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let flags = libc::MAP_PRIVATE | libc::MAP_ANON | libc::MAP_NORESERVE;
        // SAFETY: a new anonymous mapping overlaps nothing.
        let new = unsafe { libc::mmap(ptr::null_mut(), RESERVED, access, flags, -1, 0) };
        if new == libc::MAP_FAILED {
            return None;
        }
        // Release and Acquire: pair with each other and with the load above.
        let first = self
            .base
            .compare_exchange(base, new.cast(), Release, Acquire);
        if first.is_err() {
            // SAFETY: nobody else has seen the mapping.
            unsafe { libc::munmap(new, RESERVED) };
        }
        Some(first.err().unwrap_or(new.cast()))
    }

    fn link(&self, number: u32) -> &AtomicU32 {
        let base = self.base.load(Relaxed);
        // SAFETY: a block exists, so the mapping does, and its zeroed end has a link per unit.
        unsafe { &*base.add(SPACE).cast::<AtomicU32>().add(number as usize) }
    }

    fn top(&self, size: usize) -> &AtomicU64 {
        &self.tops[size.trailing_zeros() as usize]
    }

    fn reuse(&self, size: usize) -> Option<usize> {
        // Acquire: pairs with the update in `dealloc`.
        let top = self.top(size).try_update(Acquire, Acquire, |top| {
            (top as u32 != 0).then(|| successor(top, self.link(top as u32).load(Relaxed)))
        });
        Some(top.ok()? as u32 as usize * UNIT)
    }

    fn cut(&self, base: *mut u8, size: usize) -> Option<usize> {
        let start = |used: usize| {
            let address = (base.addr() + used).checked_next_multiple_of(size)?;
            Some(address - base.addr())
        };
        let end = |used| start(used)?.checked_add(size).filter(|&end| end <= SPACE);
        start(self.used.try_update(Relaxed, Relaxed, end).ok()?)
    }
}

impl Default for LockFree {
    fn default() -> Self {
        Self::new()
    }
}

fn successor(top: u64, number: u32) -> u64 {
    ((top >> 32) + 1) << 32 | u64::from(number)
}

fn block_size(layout: Layout) -> usize {
    let size = layout.size().max(layout.align());
    size.max(UNIT).next_power_of_two()
}

// SAFETY: a block is aligned to its size, which covers the layout, and is on a stack only while free.
unsafe impl GlobalAlloc for LockFree {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let size = block_size(layout);
        let block = self.base().and_then(|base| {
            let offset = self.reuse(size).or_else(|| self.cut(base, size))?;
            Some(base.wrapping_add(offset))
        });
        block.unwrap_or(ptr::null_mut())
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let number = ((block.addr() - self.base.load(Relaxed).addr()) / UNIT) as u32;
        // Release: pairs with `reuse`.
        self.top(block_size(layout))
            .update(Release, Relaxed, |top| {
                self.link(number).store(top as u32, Relaxed);
                successor(top, number)
            });
    }
}
