//! One table's memory, and the move of its buckets from the table before it.

use std::alloc::Layout;
use std::marker::PhantomData;
use std::ops::{Deref, Range};
use std::sync::atomic::Ordering::Relaxed;
use std::{ptr, slice};

use bytemuck::NoUninit;
use hazptr_core::sync::{AtomicU64, LOOM, dealloc, unordered};
use hazptr_table::block;
use hazptr_table::resize::{Handle, Head};
use hazptr_table::sizing::{OVERFLOW, TryReserveError};

use super::bucket::{Bucket, LINE, SpillHazard};
use super::header::Header;
use super::spill::{Item, Spill};

/// Processors fetch cache lines in pairs.
const ALIGN: usize = 2 * LINE;

#[repr(C)]
pub(super) struct Table<K, V> {
    head: Head,
    /// The first bucket.
    words: *const AtomicU64,
    /// The spills of frozen buckets, so that freeing a spent table need not read all of it.
    frozen: unordered::AtomicPtr<Spill<K, V>>,
    block: *mut u8,
    entries: PhantomData<(K, V)>,
}

impl<K, V> Deref for Table<K, V> {
    type Target = Head;

    #[inline]
    fn deref(&self) -> &Head {
        &self.head
    }
}

impl<K, V> Table<K, V> {
    /// # Safety
    ///
    /// The handle is that of a table with these types of key and value.
    #[inline]
    pub(super) unsafe fn of(handle: Handle<'_>) -> &Self {
        // SAFETY: the caller's contract.
        unsafe { &*handle.as_ptr().cast() }
    }

    /// A low alignment lets the allocator hand out fresh zero pages, so there is room to align by hand.
    fn layout(len: usize) -> Result<Layout, TryReserveError> {
        let size = len.checked_mul(Bucket::<K, V>::WORDS * size_of::<AtomicU64>());
        let size = size.and_then(|size| size.checked_add(ALIGN - 8));
        size.and_then(|size| Layout::from_size_align(size, 8).ok())
            .ok_or(OVERFLOW)
    }

    /// A table of `len` buckets, all zeroes.
    pub(super) fn new(len: usize) -> Result<Box<Self>, TryReserveError> {
        let layout = Self::layout(len)?;
        let block = block::zeroed(layout)?;
        let words = block
            .map_addr(|address| address.next_multiple_of(ALIGN))
            .cast::<AtomicU64>();
        // Zeroes are empty buckets, except with loom's atomics.
        for index in (0..len * Bucket::<K, V>::WORDS).take_while(|_| LOOM) {
            // SAFETY: the layout has room for the buckets after the padding.
            unsafe { words.add(index).write(AtomicU64::new(0)) };
        }
        Ok(Box::new(Self {
            head: Head::new(len),
            words,
            frozen: unordered::AtomicPtr::new(ptr::null_mut()),
            block,
            entries: PhantomData,
        }))
    }

    pub(super) fn bytes(len: usize) -> usize {
        Self::layout(len).map_or(0, |layout| layout.size())
    }

    /// # Safety
    ///
    /// `index` is below the shape's length.
    #[inline]
    unsafe fn bucket_unchecked(&self, index: usize) -> Bucket<'_, K, V> {
        let len = Bucket::<K, V>::WORDS;
        // SAFETY: the block has that many buckets, began as zeroes, and lasts as long as the table.
        unsafe { Bucket::new(slice::from_raw_parts(self.words.add(index * len), len)) }
    }

    #[inline]
    pub(super) fn bucket(&self, index: usize) -> Bucket<'_, K, V> {
        assert!(index < self.len());
        // SAFETY: checked just above.
        unsafe { self.bucket_unchecked(index) }
    }

    /// The bucket of a mixed hash.
    #[inline]
    pub(super) fn home(&self, mixed: u64) -> Bucket<'_, K, V> {
        // SAFETY: the shape gives an index below its length.
        unsafe { self.bucket_unchecked(self.index(mixed)) }
    }

    /// Starts to load the bucket of `hash`.
    #[inline]
    pub(super) fn prefetch(&self, hash: u64) {
        self.home(self.mix(hash)).prefetch();
    }

    /// Writes to a bucket without changing it, if its page may be fresh.
    pub(super) fn touch(&self, index: usize) {
        if block::may_be_fresh(Self::bytes(self.len())) {
            self.bucket(index).touch();
        }
    }

    /// Starts to load what a share will need. Each CAS would otherwise wait for one cache miss at a time.
    pub(super) fn prepare(&self, previous: &Self, share: Range<usize>) {
        for index in share {
            if index.is_multiple_of(2) {
                let source = self.sources(previous, index).start;
                previous.bucket(source).prefetch_to_write();
            }
            if index.is_multiple_of(8) {
                self.touch(index);
            }
        }
    }

    /// Frees a table of which every bucket is frozen, or none has been written.
    ///
    /// # Safety
    ///
    /// It is a box's, and no thread uses it again.
    pub(super) unsafe fn free_spent(table: *mut Head) {
        // SAFETY: the caller's contract.
        drop(unsafe { Box::from_raw(table.cast::<Self>()) });
    }

    /// Frees a table in any state, and the one that it replaces.
    ///
    /// # Safety
    ///
    /// It is null or a box's, and no thread uses either again.
    pub(super) unsafe fn free_all(mut next: *mut Head) {
        while !next.is_null() {
            // SAFETY: the caller's contract.
            let table = unsafe { Box::from_raw(next.cast::<Self>()) };
            let used = table.regions.used(table.len()).flatten();
            let headers = used.map(|index| table.bucket(index).header());
            let spills = headers
                .filter(|header| !header.is_frozen())
                .filter_map(Header::spill::<K, V>);
            for spill in spills {
                // SAFETY: a spill belongs to the header that names it, unless that is frozen.
                unsafe { Spill::free(spill) };
            }
            next = table.take_previous();
        }
    }
}

impl<K: NoUninit, V: NoUninit> Table<K, V> {
    /// Makes a bucket ready. In a table that grows it does the same for the bucket's sibling, which
    /// has the same source. `items` is room to work in.
    #[inline]
    pub(super) fn migrate(
        &self,
        previous: &Self,
        index: usize,
        hash: &impl Fn(&K) -> u64,
        hazard: &mut SpillHazard,
        items: &mut Vec<Item<K, V>>,
    ) {
        if !self.bucket(index).header().is_ready() {
            self.fill(previous, index, hash, hazard, items);
        }
    }

    fn fill(
        &self,
        previous: &Self,
        index: usize,
        hash: &impl Fn(&K) -> u64,
        hazard: &mut SpillHazard,
        items: &mut Vec<Item<K, V>>,
    ) {
        let sources = self.sources(previous, index);
        let is_growing = self.len() > previous.len();
        let halves = [index & !1, index | 1].map(|half| self.bucket(half));
        let is_upper = |key: &K| {
            let home = self.index(self.mix(hash(key)));
            (home | 1 == index | 1).then_some(home & 1 == 1)
        };
        items.clear();
        for source in sources {
            let header = previous.freeze(source);
            if is_growing && previous.bucket(source).split(halves, is_upper).is_ok() {
                return;
            }
            let gathered = previous.bucket(source).gather(header, hazard, items);
            assert!(gathered.is_ok(), "a frozen bucket has changed");
        }
        if !is_growing {
            return self.bucket(index).settle(items);
        }
        // Those for the lower bucket go to the front, and those for the upper one right behind them.
        let (mut lower, mut both) = (0, 0);
        for at in 0..items.len() {
            if let Some(is_upper) = is_upper(&items[at].entry.0) {
                items.swap(at, both);
                if !is_upper {
                    items.swap(both, lower);
                    lower += 1;
                }
                both += 1;
            }
        }
        halves[0].settle(&items[..lower]);
        halves[1].settle(&items[lower..both]);
    }

    fn freeze(&self, index: usize) -> Header {
        let (header, is_first) = self.bucket(index).freeze();
        if let Some(spill) = header.spill::<K, V>().filter(|_| is_first) {
            // Only the table's drop reads the list, and that follows the end of our protection.
            // SAFETY: a frozen spill lasts as long as the table.
            unsafe { &(*spill).next }.store(self.frozen.swap(spill, Relaxed), Relaxed);
        }
        header
    }
}

impl<K, V> Drop for Table<K, V> {
    fn drop(&mut self) {
        let mut next = *self.frozen.get_mut();
        // SAFETY: the table owns its frozen spills, and `new` allocated its block with this layout.
        unsafe {
            while !next.is_null() {
                let spill = next;
                next = (*spill).next.load(Relaxed);
                Spill::free(spill);
            }
            dealloc(self.block, Self::layout(self.len()).unwrap_unchecked());
        }
    }
}
