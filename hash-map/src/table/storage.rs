//! One table's memory, and where a hash lands in it.

use std::alloc::{self, Layout};
use std::sync::atomic::Ordering::Relaxed;
use std::{fmt, mem, ptr};

use hazptr_core::pool;
use hazptr_core::sync::{AtomicPtr, AtomicUsize, CachePadded, LOOM, unordered};

use super::group::{self, Chain, Group, Link, Meta, Tag, WIDTH};

const LINE: usize = 64;

/// One bucket would need a shift by 64.
pub(super) const MIN_BUCKETS: usize = 2;

/// The entries that this many buckets are meant for: 4.5 in 7 slots, at which about 3% of entries
/// overflow. A higher load saves memory and lengthens searches.
pub(super) fn capacity_of(buckets: usize) -> usize {
    (buckets as u64 * WIDTH as u64 * 9 / 14) as usize
}

pub(super) fn buckets_for(capacity: usize) -> Result<usize, TryReserveError> {
    let buckets = capacity
        .checked_mul(14)
        .map(|scaled| scaled.div_ceil(9 * WIDTH));
    let buckets = buckets
        .and_then(usize::checked_next_power_of_two)
        .ok_or(TryReserveError(None))?;
    Ok(buckets.max(MIN_BUCKETS))
}

/// The error of `try_reserve`: the capacity is too large to express, or the allocator refused it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TryReserveError(Option<Layout>);

impl TryReserveError {
    /// Fails as std's collections do.
    pub(crate) fn raise<T>(self) -> T {
        match self.0 {
            Some(layout) => alloc::handle_alloc_error(layout),
            None => panic!("capacity overflow"),
        }
    }
}

impl fmt::Display for TryReserveError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Some(layout) => write!(
                f,
                "the allocator refused a table of {} bytes",
                layout.size()
            ),
            None => f.write_str("capacity overflow"),
        }
    }
}

impl std::error::Error for TryReserveError {}

/// The words that writers change, away from those that every read loads.
pub(super) struct Progress {
    /// Buckets below this have been handed to a writer to migrate.
    pub(super) claimed: unordered::AtomicUsize,
    /// Buckets below this are known to be `READY`.
    pub(super) verified: AtomicUsize,
    /// Overflow groups that inserts have added.
    pub(super) extensions: unordered::AtomicUsize,
}

#[repr(C)]
pub(super) struct Table<K, V> {
    groups: *mut Group<K, V>,
    /// The same in all tables of one map, and different between maps, so that one map's order of
    /// iteration does not crowd another's buckets.
    seed: u64,
    shift: u32,
    /// Null once every bucket is `READY`.
    pub(super) previous: AtomicPtr<Self>,
    links: *mut Link<K, V>,
    memory: *mut u8,
    pub(super) progress: CachePadded<Progress>,
}

impl<K, V> Table<K, V> {
    /// Room for the groups, then the links, then the padding that aligns them. A low alignment
    /// lets the allocator hand out fresh zero pages instead of clearing them while we wait.
    fn layout(len: usize) -> Result<Layout, TryReserveError> {
        let size = len.checked_mul(size_of::<Group<K, V>>() + size_of::<Link<K, V>>());
        size.and_then(|size| Layout::from_size_align(size.checked_add(LINE)?, 1).ok())
            .ok_or(TryReserveError(None))
    }

    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        1 << (u64::BITS - self.shift)
    }

    pub(super) fn bytes(&self) -> usize {
        Self::layout(self.len()).map_or(0, |layout| layout.size())
    }

    /// Spreads every bit of `hash` over the bucket index and the tag.
    #[inline(always)]
    pub(super) fn mix(&self, hash: u64) -> u64 {
        if LOOM {
            // A model places its keys itself, the same way in every execution.
            return hash;
        }
        let product = u128::from(hash ^ self.seed) * 0x9e37_79b9_7f4a_7c15;
        product as u64 ^ (product >> 64) as u64
    }

    #[inline(always)]
    pub(super) fn index(&self, mixed: u64) -> usize {
        (mixed >> self.shift) as usize
    }

    /// The lowest and highest mixed hash of a bucket.
    pub(super) fn span(&self, index: usize) -> (u64, u64) {
        let first = (index as u64) << self.shift;
        (first, first | ((1 << self.shift) - 1))
    }

    /// The bucket's index, the bucket and the tag for a key's hash.
    #[inline(always)]
    pub(super) fn place(&self, hash: u64) -> (usize, Chain<'_, K, V>, Tag) {
        let mixed = self.mix(hash);
        let index = self.index(mixed);
        // SAFETY: the shift leaves a number below `len`.
        (
            index,
            unsafe { self.bucket_unchecked(index) },
            Tag::of(mixed),
        )
    }

    #[inline]
    pub(super) fn bucket(&self, index: usize) -> Chain<'_, K, V> {
        assert!(index < self.len());
        // SAFETY: checked just above.
        unsafe { self.bucket_unchecked(index) }
    }

    /// # Safety
    ///
    /// `index` is below `len`.
    #[inline(always)]
    unsafe fn bucket_unchecked(&self, index: usize) -> Chain<'_, K, V> {
        // SAFETY: both arrays have `len` initialised items, and last as long as the table.
        unsafe {
            Chain {
                group: &*self.groups.add(index),
                link: &*self.links.add(index),
            }
        }
    }

    /// Frees a table, and not its entries.
    ///
    /// # Safety
    ///
    /// It came from [`Unpublished::new`], and no thread uses it again.
    pub(super) unsafe fn free(table: *mut Self) {
        // SAFETY: the caller gives the table up, and `new` allocated both parts in this way.
        unsafe {
            let len = (*table).len();
            for index in 0..len {
                group::free_overflow((*table).bucket(index).link);
            }
            alloc::dealloc((*table).memory, Self::layout(len).unwrap_unchecked());
            pool::free(table);
        }
    }
}

/// A table that no other thread has seen. Dropping it frees it.
pub(super) struct Unpublished<K, V>(*mut Table<K, V>);

impl<K, V> Unpublished<K, V> {
    /// A table of `len` buckets, a power of two, none of them `READY`.
    pub(super) fn new(len: usize) -> Result<Self, TryReserveError> {
        assert!(len >= MIN_BUCKETS && len.is_power_of_two());
        let layout = Table::<K, V>::layout(len)?;
        // SAFETY: the size is not zero.
        let memory = unsafe { alloc::alloc_zeroed(layout) };
        if memory.is_null() {
            return Err(TryReserveError(Some(layout)));
        }
        let groups = memory
            .map_addr(|address| address.next_multiple_of(LINE))
            .cast::<Group<K, V>>();
        let links = groups.wrapping_add(len).cast::<Link<K, V>>();
        // Zeroes are empty groups and null links, except with loom's atomics.
        for index in (0..len).take_while(|_| LOOM) {
            // SAFETY: the layout has room for `len` of each after the padding.
            unsafe {
                groups.add(index).write(Group::new());
                links.add(index).write(Link::new(ptr::null_mut()));
            }
        }
        Ok(Self(pool::alloc(Table {
            groups,
            seed: 0,
            shift: u64::BITS - len.ilog2(),
            previous: AtomicPtr::new(ptr::null_mut()),
            links,
            memory,
            progress: CachePadded::new(Progress {
                claimed: unordered::AtomicUsize::new(0),
                verified: AtomicUsize::new(0),
                extensions: unordered::AtomicUsize::new(0),
            }),
        })))
    }

    /// Prepares the table to follow `previous`, or to be a map's first if that is null. `link` gets
    /// the table, and tells whether it was published.
    ///
    /// # Safety
    ///
    /// `previous` is null or protected.
    pub(super) unsafe fn publish(
        self,
        previous: *mut Table<K, V>,
        link: impl FnOnce(*mut Table<K, V>) -> bool,
    ) {
        static SEEDS: unordered::AtomicU64 = unordered::AtomicU64::new(0);

        // SAFETY: the new table is ours alone, and the caller protects the other.
        let (table, old) = unsafe { (&mut *self.0, previous.as_ref()) };
        table.previous = AtomicPtr::new(previous);
        table.seed = match old {
            Some(old) => old.seed,
            None => {
                for index in 0..table.len() {
                    table.bucket(index).group.meta.store(Meta::READY, Relaxed);
                }
                table.mix(SEEDS.fetch_add(0x9e37_79b9_7f4a_7c15, Relaxed))
            }
        };
        if link(self.0) {
            mem::forget(self);
        }
    }
}

impl<K, V> Drop for Unpublished<K, V> {
    fn drop(&mut self) {
        // SAFETY: no other thread has seen it.
        unsafe { Table::free(self.0) }
    }
}
