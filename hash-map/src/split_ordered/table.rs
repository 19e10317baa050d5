//! The split-ordered list: Ori Shalev and Nir Shavit, "Split-Ordered Lists: Lock-Free Extensible
//! Hash Tables", 2006.
//!
//! All entries are in one Harris-Michael list, sorted by their hashes with the bits reversed. So the
//! hashes that agree in their low bits are neighbours, and a bucket is a pointer to a *dummy* node in
//! front of them. Doubling the table moves no entry: the first operation in a new bucket inserts a
//! dummy in the middle of its parent's run.
//!
//! ```text
//! bucket     0               2                      1               3 (uninitialised)
//!            v               v                      v
//! hash      [0] --> 4 ----> [2] --> 2 ----> 6 ---> [1] --> 5 ----> 3
//! key       0000    0011    0100    0101    0111   1000    1011    1101
//! ```
//!
//! **Invariants**
//!
//! 1. Nodes are in ascending order of split-order key. A dummy's is even, and an entry's is odd.
//! 2. A dummy is never removed, so a search may start at any dummy before its key.
//! 3. A bucket is null or points to its dummy. An initialised bucket's parent is initialised.
//!
//! **Linearization points** and the **three hazard pointers** are the list's. Dummies last as long as
//! the table, so a search starts from one without protecting it.
//!
//! **Departures from the paper**
//!
//! - Its keys are integers. Ours are hashed, and may collide: a new one goes behind all others of its
//!   split-order key, so that two insertions of one key meet at one link.
//! - The buckets have one segment per doubling, so their number has no limit.
//! - The count is striped, and only some insertions compare it with the size.

use std::alloc::Layout;
use std::cmp::Ordering::{self, Greater, Less};
use std::marker::PhantomData;
use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use hazptr_core::Cohort;
use hazptr_core::sync::{AtomicPtr, AtomicUsize, LOOM, TINY};
use hazptr_entry::count::Count;
use hazptr_entry::internal::{Birth, Clock, Pass, drop_all};
use hazptr_harris_list::raw::{self, Cursor, Link, Node, Owner, Unlinked};
use hazptr_table::regions::Regions;
use hazptr_table::sizing::serial_number;

/// Entries per bucket at which the table doubles. Fewer mean shorter walks, and more dummies.
const MAX_LOAD: usize = 1;
/// Insertions between a thread's looks at the length, which read other threads' cache lines.
const GROWTH_CHECK_PERIOD: usize = if TINY { 1 } else { 32 };
/// A smaller first table saves memory, and makes longer walks until the first look at the length.
const MIN_CAPACITY: usize = if TINY { 1 } else { 16 };

pub(super) struct Table<K, V> {
    /// The number of buckets: a power of two that only grows.
    size: AtomicUsize,
    /// Differs between tables, so that one's order of iteration does not crowd another's buckets.
    seed: u64,
    /// Segment `n` has the buckets whose numbers are `n` bits long.
    segments: [AtomicPtr<Bucket>; usize::BITS as usize + 1],
    /// Lets walks pass over reserved buckets that have never had an entry.
    pub(super) regions: Regions,
    pub(super) count: Count,
    pub(super) clock: Clock,
    pub(super) cohort: Cohort,
    entries: PhantomData<*mut (K, V)>,
}

// SAFETY: the table owns its entries.
unsafe impl<K: Send, V: Send> Send for Table<K, V> {}
// SAFETY: threads that share the table read the same entries, and drop each other's.
unsafe impl<K: Send + Sync, V: Send + Sync> Sync for Table<K, V> {}

type Bucket = AtomicPtr<Dummy>;

/// A dummy node, and the start of a regular one.
#[repr(C)]
struct Dummy {
    next: Link,
    key: usize,
}

#[repr(C)]
pub(super) struct Regular<K, V> {
    start: Dummy,
    entry: (K, V),
    birth: Birth,
}

/// `so_regularkey`.
#[inline]
fn regular_key(hash: usize) -> usize {
    hash.reverse_bits() | 1
}

/// `so_dummykey`.
#[inline]
fn dummy_key(bucket: usize) -> usize {
    bucket.reverse_bits()
}

#[inline]
fn is_regular(key: usize) -> bool {
    key & 1 == 1
}

/// `GET_PARENT`: the bucket without its highest one, which is also its index in its segment.
#[inline]
fn parent(bucket: usize) -> usize {
    bucket & !(1 << (bucket | 1).ilog2())
}

/// # Safety
///
/// `node` is a live node of a table's list.
#[inline]
unsafe fn key_of(node: *mut Link) -> usize {
    // SAFETY: both kinds of node start as a dummy does, and a key never changes.
    unsafe { (*node.cast::<Dummy>()).key }
}

impl<K, V> Table<K, V> {
    pub(super) fn new(capacity: usize) -> Self {
        let mut table = Self {
            size: AtomicUsize::new(1),
            // Loom needs every execution to be the same.
            seed: if LOOM { 0 } else { mix(serial_number()) },
            segments: std::array::from_fn(|_| AtomicPtr::new(ptr::null_mut())),
            regions: Regions::default(),
            count: Count::new(),
            clock: Clock::zero(),
            cohort: Cohort::new(),
            entries: PhantomData,
        };
        table.add_segment(0);
        table.bucket(0).store(Dummy::new(0), Relaxed);
        table.grow_to_hold(capacity.max(MIN_CAPACITY));
        table.regions = Regions::new(table.size().ilog2());
        table
    }

    /// What the paper's `insert`, `find` and `delete` begin with. The rest of each is the list's.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn search(&self, hash: u64) -> Place<'_, K, V> {
        let hash = self.spread(hash);
        let start = self.dummy(hash & (self.size() - 1));
        Place::new(Search {
            table: self,
            start,
            key: regular_key(hash),
        })
    }

    #[inline]
    fn dummy(&self, bucket: usize) -> &Dummy {
        self.get_bucket(bucket)
            .unwrap_or_else(|| self.initialize_bucket(bucket))
    }

    /// Inserts the bucket's dummy, starting from its parent's. Of threads that race, one links its
    /// dummy in, the others find that one, and all store the same pointer.
    #[cold]
    #[inline(never)]
    fn initialize_bucket(&self, bucket: usize) -> &Dummy {
        let mut cursor = self.cursor(self.dummy(parent(bucket)));
        let (key, new) = (dummy_key(bucket), Dummy::new(bucket));
        let dummy = loop {
            // SAFETY: `find` protects the nodes that it shows.
            if cursor.find(|node| unsafe { key_of(node) }.cmp(&key)) {
                // SAFETY: boxed just above, and never shared.
                drop(unsafe { Box::from_raw(new) });
                break cursor.current().cast();
            }
            // SAFETY: the dummy is ours until this succeeds.
            if unsafe { cursor.insert(new.cast()) } {
                break new;
            }
        };
        // Release: pairs with the load in `get_bucket`.
        self.bucket(bucket).store(dummy, Release);
        // SAFETY: a dummy in the list lasts as long as the table.
        unsafe { &*dummy }
    }

    #[inline]
    fn get_bucket(&self, bucket: usize) -> Option<&Dummy> {
        // Acquire: pairs with the store in `initialize_bucket`, so the dummy's link is visible.
        // SAFETY: a dummy in the list lasts as long as the table.
        unsafe { self.bucket(bucket).load(Acquire).as_ref() }
    }

    /// It panics unless `bucket` is below a size that the table has had.
    #[inline]
    fn bucket(&self, bucket: usize) -> &Bucket {
        // Acquire: pairs with the CAS in `add_segment`.
        let segment = self.segments[bit_len(bucket)].load(Acquire);
        assert!(!segment.is_null(), "segments are published before the size");
        // SAFETY: a segment lasts as long as the table, and has room for every number of its length.
        unsafe { &*segment.add(parent(bucket)) }
    }

    #[inline]
    pub(super) fn size(&self) -> usize {
        // Acquire: pairs with `grow_to_hold`, so the segments are visible.
        self.size.load(Acquire)
    }

    #[inline]
    fn spread(&self, hash: u64) -> usize {
        mix(hash ^ self.seed) as usize
    }

    fn cursor<'a>(&'a self, start: &'a Dummy) -> Cursor<'a> {
        // SAFETY: a dummy is never marked, and removed entries go to the cohort.
        unsafe { Cursor::new(&start.next, self.cohort.home()) }
    }

    #[cold]
    fn grow(&self) {
        // A sum that is interrupted between stripes can be far too high, and growth is for good.
        self.grow_to_hold(self.count.len().min(self.count.len()));
    }

    fn grow_to_hold(&self, entries: usize) {
        let size = (entries.div_ceil(MAX_LOAD).checked_next_power_of_two())
            // This also keeps a bucket's top bit clear, and so its dummy's key even.
            .filter(|&size| Layout::array::<Dummy>(size).is_ok())
            .expect("capacity overflow");
        if size > self.size.load(Relaxed) {
            // The largest first, so that an impossible request fails before it has filled memory.
            (1..=bit_len(size - 1))
                .rev()
                .for_each(|segment| self.add_segment(segment));
            // Release: pairs with the load in `size`.
            self.size.fetch_max(size, Release);
        }
    }

    fn add_segment(&self, segment: usize) {
        let place = &self.segments[segment];
        // Acquire: pairs with the CAS below in another thread, whose segment our size will publish.
        if !place.load(Acquire).is_null() {
            return;
        }
        // Fresh pages of zeroes need take no memory until they are written.
        let mut buckets = Box::<[Bucket]>::new_zeroed_slice(segment_len(segment));
        for bucket in buckets.iter_mut().take_while(|_| LOOM) {
            bucket.write(Bucket::new(ptr::null_mut()));
        }
        // SAFETY: zeroes are null pointers, except with loom's atomics, which were written above.
        let buckets = Box::into_raw(unsafe { buckets.assume_init() });
        // AcqRel: pairs with the loads here and in `bucket`.
        let published = place.compare_exchange(ptr::null_mut(), buckets.cast(), AcqRel, Acquire);
        if published.is_err() {
            // SAFETY: boxed just above, and never shared.
            drop(unsafe { Box::from_raw(buckets) });
        }
    }
}

/// Walks over many entries. They initialise no bucket.
impl<K, V> Table<K, V> {
    /// The dummy of a split-order key's bucket, or of the nearest ancestor that is initialised.
    #[inline]
    fn dummy_before(&self, key: usize) -> &Dummy {
        let mut bucket = key.reverse_bits() & (self.size() - 1);
        loop {
            match self.get_bucket(bucket) {
                Some(dummy) => return dummy,
                None => bucket = parent(bucket),
            }
        }
    }

    /// Starts a search for a regular `key`.
    #[inline]
    pub(super) fn place_before(&self, key: usize) -> Place<'_, K, V> {
        let (table, start) = (self, self.dummy_before(key));
        Place::new(Search { table, start, key })
    }

    /// The least split-order key in `from..=to` with an entry that `pass` covers, and the first such
    /// entry's place.
    pub(super) fn first_in(
        &self,
        mut from: usize,
        to: usize,
        pass: Pass,
    ) -> Option<(usize, Place<'_, K, V>)> {
        loop {
            let key = from | 1;
            let mut place = self.place_before(key);
            if place.find_covered(pass) {
                return Some((key, place));
            }
            from = next_key(&place).filter(|&next| next <= to)?;
        }
    }

    /// Takes the first entry with a split-order key in `from..=to` off the list.
    pub(super) fn pop_in(&mut self, from: usize, to: usize) -> Option<Unlinked<Regular<K, V>>> {
        let mut link = &self.dummy_before(from).next;
        // SAFETY: `&mut self` rules out other users, so no node is marked, and each is ours. Its key
        // tells its type.
        unsafe {
            loop {
                let node =
                    Some(link.load()).filter(|&node| !node.is_null() && key_of(node) <= to)?;
                if key_of(node) >= from && is_regular(key_of(node)) {
                    return link.pop().map(|node| Unlinked::from_raw(node));
                }
                link = &*node;
            }
        }
    }

    /// Takes the first entry off the list, and frees the dummies before it but for bucket zero's.
    ///
    /// # Safety
    ///
    /// The table is not searched again, as its buckets may dangle.
    unsafe fn pop(&mut self) -> Option<Unlinked<Regular<K, V>>> {
        let head = &self.get_bucket(0)?.next;
        loop {
            // SAFETY: `&mut self` rules out other users, so the node is ours. Its key tells its type.
            unsafe {
                let node = head.pop()?;
                if is_regular(key_of(node)) {
                    return Some(Unlinked::from_raw(node));
                }
                drop(Box::from_raw(node.cast::<Dummy>()));
            }
        }
    }
}

/// The split-order key of the node at which a `find` has stopped, unless the list has ended.
pub(super) fn next_key<K, V>(place: &Place<'_, K, V>) -> Option<usize> {
    let node = place.current();
    // SAFETY: the place protects its node.
    (!node.is_null()).then(|| unsafe { key_of(node) })
}

impl<K, V> Drop for Table<K, V> {
    fn drop(&mut self) {
        struct FreeBuckets<'a, K, V>(&'a mut Table<K, V>);

        impl<K, V> Drop for FreeBuckets<'_, K, V> {
            fn drop(&mut self) {
                // SAFETY: `Table::new` boxed it, and the table is going.
                drop(unsafe { Box::from_raw(self.0.bucket(0).load(Relaxed)) });
                for (segment, buckets) in self.0.segments.iter().enumerate() {
                    let buckets = buckets.load(Relaxed);
                    if !buckets.is_null() {
                        let buckets = ptr::slice_from_raw_parts_mut(buckets, segment_len(segment));
                        // SAFETY: `add_segment` boxed it with this length, and the table is going.
                        drop(unsafe { Box::from_raw(buckets) });
                    }
                }
            }
        }

        let table = FreeBuckets(self);
        // SAFETY: the table is going.
        drop_all(std::iter::from_fn(|| unsafe { table.0.pop() }));
    }
}

impl Dummy {
    fn new(bucket: usize) -> *mut Self {
        Box::into_raw(Box::new(Self {
            next: Link::null(),
            key: dummy_key(bucket),
        }))
    }
}

// SAFETY: it is `repr(C)`, and holds a link, a number, the entry and plain bytes.
unsafe impl<K, V> Node<K, V> for Regular<K, V> {
    #[inline]
    unsafe fn entry(node: *mut Link) -> Option<*mut (K, V)> {
        // SAFETY: the node is alive, and only a `Regular` has an odd key.
        unsafe { is_regular(key_of(node)).then(|| &raw mut (*node.cast::<Self>()).entry) }
    }

    #[inline]
    unsafe fn birth(node: *mut Link) -> Birth {
        // SAFETY: the caller's contract, and a birth never changes.
        unsafe { (*node.cast::<Self>()).birth }
    }
}

pub(super) type Place<'a, K, V> = raw::Place<'a, K, V, Search<'a, K, V>>;

/// A regular split-order key, and a dummy before it.
pub(super) struct Search<'a, K, V> {
    table: &'a Table<K, V>,
    start: &'a Dummy,
    key: usize,
}

impl<K, V> Clone for Search<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for Search<'_, K, V> {}

// SAFETY: 1 and 2: the table owns the dummies and the cohort, and removes no dummy. 3: invariant 1.
unsafe impl<'a, K, V> Owner<'a, K, V> for Search<'a, K, V> {
    type Node = Regular<K, V>;

    #[inline]
    fn head(self) -> &'a Link {
        &self.start.next
    }

    #[inline]
    fn cohort(self) -> &'a Cohort {
        &self.table.cohort
    }

    #[inline]
    fn node(self, entry: (K, V), birth: Birth) -> Regular<K, V> {
        self.table
            .regions
            .mark((self.key as u64) << (u64::BITS - usize::BITS));
        let start = Dummy {
            next: Link::null(),
            key: self.key,
        };
        Regular {
            start,
            entry,
            birth,
        }
    }

    #[inline]
    fn now(self) -> Birth {
        self.table.clock.now()
    }

    #[inline]
    unsafe fn compare(self, node: *mut Link, by_key: impl FnOnce(&K) -> Ordering) -> Ordering {
        // SAFETY: the node is protected.
        let key = unsafe { key_of(node) };
        if key == self.key {
            // SAFETY: as above, and our key is odd, so the node is regular.
            by_key(unsafe { &(*node.cast::<Regular<K, V>>()).entry.0 })
        } else if key < self.key {
            Less
        } else {
            Greater
        }
    }

    #[inline]
    fn count(self, change: isize) {
        let count = &self.table.count;
        if change < 0 {
            count.removed();
        } else if count.inserted().is_multiple_of(GROWTH_CHECK_PERIOD) {
            self.table.grow();
        }
    }
}

#[inline]
fn bit_len(number: usize) -> usize {
    (usize::BITS - number.leading_zeros()) as usize
}

fn segment_len(segment: usize) -> usize {
    1 << segment.saturating_sub(1)
}

/// Spreads every bit of a hash over the low ones, so that weak hashers fill buckets evenly.
#[inline]
fn mix(hash: u64) -> u64 {
    /// 2^64 divided by the golden ratio.
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;

    let product = hash.wrapping_mul(ODD);
    // A product's best bytes are its top ones.
    (product ^ (product >> 32)).wrapping_mul(ODD).swap_bytes()
}

#[cfg(all(test, not(hazptr_loom)))]
mod tests;
