//! Size classes, and the batches that free nodes travel in.

use core::alloc::Layout;

use hazptr_sync::TINY;

/// Larger batches mean fewer visits to the depot, and more memory idle in each thread. No node is
/// larger.
const BATCH_BYTES: usize = 4096;

/// Sizes up to 256 go in steps of 8, those up to 1,024 in steps of 128, and larger ones by powers of two. Above
/// 256, only sizes just under a step are pooled, so that rounding wastes little.
const SMALL: usize = 256 / 8;
const MEDIUM: usize = SMALL + (1024 - 256) / 128;
pub(crate) const CLASSES: usize = MEDIUM + 1 + (BATCH_BYTES / 1024).ilog2() as usize;

/// The nodes of one layout.
#[derive(Clone, Copy)]
pub(crate) struct Class(pub(crate) usize);

impl Class {
    pub(crate) const fn of<T>() -> Option<Self> {
        let size = size_of::<T>();
        let class = Self(match size {
            0..=16 => 2,
            17..=256 => size.div_ceil(8),
            257..=1024 => SMALL + (size - 256).div_ceil(128),
            1025..=BATCH_BYTES => MEDIUM + (size.next_power_of_two() / 1024).ilog2() as usize,
            _ => return None,
        });
        let layout = class.layout();
        let is_close = class.0 <= SMALL || layout.size() - size <= size / 8;
        if is_close && align_of::<T>() <= layout.align() {
            Some(class)
        } else {
            None
        }
    }

    pub(crate) const fn layout(self) -> Layout {
        let (size, align) = match self.0 {
            0..=SMALL => (8 * self.0, if self.0.is_multiple_of(2) { 16 } else { 8 }),
            MEDIUM.. => (1024 << (self.0 - MEDIUM), 128),
            _ => {
                let size = 256 + 128 * (self.0 - SMALL);
                (size, if size.is_power_of_two() { 128 } else { 16 })
            }
        };
        match Layout::from_size_align(size, align) {
            Ok(layout) => layout,
            Err(_) => unreachable!(),
        }
    }

    /// The most nodes in a batch.
    pub(crate) fn batch_len(self) -> usize {
        (if TINY { 256 } else { BATCH_BYTES } / self.layout().size()).max(1)
    }

    /// Gives a batch back to the allocator.
    ///
    /// # Safety
    ///
    /// `batch` is null or a batch of this class, which the caller gives up.
    pub(crate) unsafe fn release(self, mut batch: *mut Free) {
        while !batch.is_null() {
            // SAFETY: the caller's contract. The link is read before its node is freed.
            unsafe {
                let next = (*batch).next;
                hazptr_sync::dealloc(batch.cast(), self.layout());
                batch = next;
            }
        }
    }
}

/// A free node. A pointer to one also stands for the batch that it begins.
pub(crate) struct Free {
    pub(crate) next: *mut Free,
}
