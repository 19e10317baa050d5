//! One table's memory, and where a hash lands in it.

use std::alloc::Layout;
use std::hint::select_unpredictable;
use std::ops::Deref;
use std::sync::atomic::Ordering::Relaxed;
use std::{mem, ptr, slice};

use hazptr_core::sync::{LOOM, dealloc, prefetch};

use super::entry::Node;
use super::group::{self, Chain, Group, Link, Meta, Tag};
use crate::block;
use crate::order::Order;
use crate::resize::{Handle, Head};
use crate::sizing::{OVERFLOW, TryReserveError};

const LINE: usize = 64;

/// How many buckets ahead a walk starts to load a bucket, and that bucket's entries. Each has to
/// cover the time that memory takes.
const BUCKETS_AHEAD: usize = 21;
const ENTRIES_AHEAD: usize = 7;

/// A table's head. The groups follow it in the same block, and then their links.
#[repr(C)]
pub(super) struct Table {
    head: Head,
    groups: *mut Group,
}

impl Deref for Table {
    type Target = Head;

    #[inline]
    fn deref(&self) -> &Head {
        &self.head
    }
}

impl Table {
    const HEAD: usize = size_of::<Self>().next_multiple_of(8);

    /// A low alignment lets the allocator hand out fresh zero pages instead of clearing them while
    /// we wait, so there is room to align the block by hand.
    fn layout(len: usize) -> Result<Layout, TryReserveError> {
        let size = len.checked_mul(size_of::<Group>() + size_of::<Link>());
        let size = size.and_then(|size| size.checked_add(Self::HEAD + LINE - 8));
        size.and_then(|size| Layout::from_size_align(size, 8).ok())
            .ok_or(OVERFLOW)
    }

    /// The table's address, good for its whole block.
    pub(super) fn as_ptr(&self) -> *mut Self {
        self.groups.wrapping_byte_sub(Self::HEAD).cast()
    }

    pub(super) fn handle(&self) -> Handle<'_> {
        // SAFETY: a table begins with its head, and lasts while it is borrowed.
        unsafe { Handle::new(self.as_ptr().cast()) }
    }

    /// # Safety
    ///
    /// The handle is that of a `Store`'s table.
    #[inline]
    pub(super) unsafe fn of(handle: Handle<'_>) -> &Self {
        // SAFETY: the caller's contract.
        unsafe { &*handle.as_ptr().cast() }
    }

    pub(super) fn bytes(len: usize) -> usize {
        Self::layout(len).map_or(0, |layout| layout.size())
    }

    /// Whether the bucket with this first word is `READY`.
    #[inline]
    pub(super) fn is_ready(&self, meta: Meta) -> bool {
        meta.is_migrated() || self.is_first
    }

    /// Writes to a bucket without changing it, if its page may be fresh.
    pub(super) fn touch(&self, index: usize) {
        if block::may_be_fresh(self.len() * size_of::<Group>()) {
            let _ = self
                .bucket(index)
                .group
                .meta
                .compare_exchange(0, 0, Relaxed, Relaxed);
        }
    }

    /// Starts to load the bucket of `hash` if the table is large, and tells whether it is.
    #[inline]
    pub(super) fn prefetch_bucket(&self, hash: u64) -> bool {
        if self.is_large() {
            prefetch(self.place(hash).1.group);
        }
        self.is_large()
    }

    /// Starts to load a bucket's entries: the hash of each, and the first words of its item.
    #[inline]
    pub(super) fn prefetch_entries(&self, index: usize) {
        if LOOM {
            return;
        }
        for slot in &self.bucket(index).group.slots {
            // A vacancy names no entry, so it fetches a line that is at hand instead.
            let word = slot.load();
            let entry = select_unpredictable(word.is_full(), word.entry(), self.as_ptr().cast());
            prefetch(entry);
            prefetch(entry.wrapping_byte_add(2 * size_of::<Node>()));
        }
    }

    /// Starts to load the buckets of `hashes`, and then the entries that have their tags.
    #[inline]
    pub(super) fn prefetch_hashes(&self, hashes: &[u64]) {
        if LOOM {
            return;
        }
        for &hash in hashes {
            prefetch(self.place(hash).1.group);
        }
        for &hash in hashes {
            let (_, bucket, tag) = self.place(hash);
            // Without a match it fetches a line that is at hand, which is cheaper than a branch.
            let index = bucket.group.meta().matching(tag).next();
            let entry = bucket.group.slots[index.unwrap_or(0)]
                .load()
                .entry()
                .cast_const();
            prefetch(select_unpredictable(
                index.is_some(),
                entry,
                ptr::from_ref(self).cast(),
            ));
        }
    }

    /// Advances `order` past buckets that are known to be empty, or else starts to load what it will
    /// come to.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn look_ahead(&self, order: &mut Order) {
        if !self.regions.skip(order)
            && self.is_large()
            && order.bits() == self.bits()
            && let (Some(far), Some(near)) = (order.peek(BUCKETS_AHEAD), order.peek(ENTRIES_AHEAD))
        {
            prefetch(self.groups.wrapping_add(far));
            self.prefetch_entries(near);
        }
    }

    /// The bucket's index, the bucket and the tag for a key's hash.
    #[inline]
    pub(super) fn place(&self, hash: u64) -> (usize, Chain<'_>, Tag) {
        self.place_mixed(self.mix(hash))
    }

    /// As `place`, for a hash that has been mixed.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn place_mixed(&self, mixed: u64) -> (usize, Chain<'_>, Tag) {
        let index = self.index(mixed);
        // SAFETY: the shift leaves a number below `len`.
        (
            index,
            unsafe { self.bucket_unchecked(index) },
            Tag::of(mixed),
        )
    }

    #[inline]
    pub(super) fn bucket(&self, index: usize) -> Chain<'_> {
        assert!(index < self.len());
        // SAFETY: checked just above.
        unsafe { self.bucket_unchecked(index) }
    }

    /// # Safety
    ///
    /// `index` is below `len`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn bucket_unchecked(&self, index: usize) -> Chain<'_> {
        // SAFETY: both arrays have `len` initialised items, and last as long as the table.
        unsafe {
            Chain {
                group: &*self.groups.add(index),
                link: &*self.links().add(index),
            }
        }
    }

    /// The first bucket's link.
    #[inline]
    fn links(&self) -> *mut Link {
        self.groups.wrapping_add(self.len()).cast()
    }

    /// A table of `len` buckets, a power of two, all zeroes.
    pub(super) fn allocate(len: usize) -> Result<*mut Self, TryReserveError> {
        let memory = block::zeroed(Self::layout(len)?)?;
        let padding = (memory.addr() + Self::HEAD).wrapping_neg() % LINE;
        let table = memory.wrapping_add(padding).cast::<Self>();
        let groups = table.wrapping_byte_add(Self::HEAD).cast::<Group>();
        let links = groups.wrapping_add(len).cast::<Link>();
        // Zeroes are empty groups and null links, except with loom's atomics.
        if LOOM {
            for index in 0..len {
                // SAFETY: the layout has room for `len` of each after the padding.
                unsafe {
                    groups.add(index).write(Group::new());
                    links.add(index).write(Link::new(ptr::null_mut()));
                }
            }
        }
        let mut head = Head::new(len);
        head.padding = padding as u8;
        // SAFETY: the layout has room for the head after the padding.
        unsafe { table.write(Self { head, groups }) };
        Ok(table)
    }

    /// Frees a table, and not its entries.
    ///
    /// # Safety
    ///
    /// It came from `allocate`, and no thread uses it again.
    pub(super) unsafe fn free(head: *mut Head) {
        let table = head.cast::<Self>();
        // SAFETY: the caller gives the table up, and `allocate` made its block in this way.
        unsafe {
            let (len, padding) = ((*head).len(), (*head).padding as usize);
            let links = slice::from_raw_parts((*table).links(), len);
            let regions = mem::take(&mut (*head).regions);
            for buckets in regions.used(len) {
                group::free_overflow(&links[buckets]);
            }
            dealloc(
                table.byte_sub(padding).cast(),
                Self::layout(len).unwrap_unchecked(),
            );
        }
    }
}
