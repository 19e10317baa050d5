//! A domain's allocator, and a vector that uses it.

use core::alloc::{GlobalAlloc, Layout};
use core::mem::MaybeUninit;
use core::ops::{Deref, DerefMut};
use core::sync::atomic::Ordering::{AcqRel, Acquire};
use core::{ptr, slice};

use hazptr_sync::AtomicPtr;

/// Where a domain gets its memory. `None` is the global allocator.
#[derive(Clone, Copy)]
pub(crate) struct Memory(pub(crate) Option<&'static (dyn GlobalAlloc + Sync)>);

/// The allocator refused this layout.
pub(crate) struct NoMemory(Layout);

impl NoMemory {
    pub(crate) fn abort<T>(self) -> T {
        alloc::alloc::handle_alloc_error(self.0)
    }
}

impl Memory {
    /// Allocates room for `len` items.
    fn alloc<T>(self, len: usize) -> Result<*mut T, NoMemory> {
        let layout = Layout::array::<T>(len).map_err(|_| NoMemory(Layout::new::<T>()))?;
        assert!(layout.size() > 0);
        // SAFETY: the size is not zero.
        let block = unsafe {
            match self.0 {
                Some(allocator) => allocator.alloc(layout),
                None => alloc::alloc::alloc(layout),
            }
        };
        if block.is_null() {
            return Err(NoMemory(layout));
        }
        Ok(block.cast())
    }

    /// Moves `value` to the heap, as one item.
    pub(crate) fn boxed<T>(self, value: T) -> Result<*mut T, NoMemory> {
        let block = self.alloc::<T>(1)?;
        // SAFETY: the block is new, and fits a `T`.
        unsafe { block.write(value) };
        Ok(block)
    }

    /// What `link` leads to. If nothing, threads race to put there what `make` gives.
    pub(crate) fn get_or_make<T>(
        self,
        link: &AtomicPtr<T>,
        make: impl FnOnce() -> T,
    ) -> Result<*mut T, NoMemory> {
        // Acquire: pairs with the CAS below.
        let old = link.load(Acquire);
        if !old.is_null() {
            return Ok(old);
        }
        let new = self.boxed(make())?;
        // AcqRel: pairs with every load of the link, and with this CAS in a faster thread.
        let Err(theirs) = link.compare_exchange(old, new, AcqRel, Acquire) else {
            return Ok(new);
        };
        // SAFETY: allocated just above, and never shared.
        unsafe { self.free(new, 1) };
        Ok(theirs)
    }

    /// Frees `len` items without dropping them.
    ///
    /// # Safety
    ///
    /// `items` came from this allocator with this `len`, and is not used again.
    pub(crate) unsafe fn free<T>(self, items: *mut T, len: usize) {
        // SAFETY: `alloc` built the same layout, and the caller gives the allocation up.
        unsafe {
            let layout = Layout::array::<T>(len).unwrap_unchecked();
            match self.0 {
                Some(allocator) => allocator.dealloc(items.cast(), layout),
                None => hazptr_sync::dealloc(items.cast(), layout),
            }
        }
    }
}

/// A vector that keeps its first `N` items on the stack.
pub(crate) struct Buffer<T: Copy, const N: usize> {
    inline: [MaybeUninit<T>; N],
    /// The items, once `capacity` exceeds `N`.
    heap: *mut T,
    capacity: usize,
    len: usize,
    memory: Memory,
}

impl<T: Copy, const N: usize> Buffer<T, N> {
    pub(crate) fn new(memory: Memory) -> Self {
        Self {
            inline: [MaybeUninit::uninit(); N],
            heap: ptr::null_mut(),
            capacity: N,
            len: 0,
            memory,
        }
    }

    fn start(&mut self) -> *mut T {
        if self.heap.is_null() {
            self.inline.as_mut_ptr().cast()
        } else {
            self.heap
        }
    }

    pub(crate) fn push(&mut self, item: T) -> Result<(), NoMemory> {
        if self.len == self.capacity {
            let mut larger = Self::new(self.memory);
            larger.heap = self.memory.alloc(4 * self.len)?;
            larger.capacity = 4 * self.len;
            for &item in self.iter() {
                larger.push(item)?;
            }
            *self = larger;
        }
        // SAFETY: `len` is below `capacity`.
        unsafe { self.start().add(self.len).write(item) };
        self.len += 1;
        Ok(())
    }
}

impl<T: Copy, const N: usize> Deref for Buffer<T, N> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        let start = if self.heap.is_null() {
            self.inline.as_ptr().cast()
        } else {
            self.heap.cast_const()
        };
        // SAFETY: `push` has written the first `len` items.
        unsafe { slice::from_raw_parts(start, self.len) }
    }
}

impl<T: Copy, const N: usize> DerefMut for Buffer<T, N> {
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as in `deref`.
        unsafe { slice::from_raw_parts_mut(self.start(), self.len) }
    }
}

impl<T: Copy, const N: usize> Drop for Buffer<T, N> {
    fn drop(&mut self) {
        if !self.heap.is_null() {
            // SAFETY: `push` allocated it with this length.
            unsafe { self.memory.free(self.heap, self.capacity) };
        }
    }
}
