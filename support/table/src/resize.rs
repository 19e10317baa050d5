//! The resize driver of `HashMap`, `LockMap` and `InlineMap`. It knows neither their entries nor their
//! buckets, so it is compiled once.
//!
//! ```text
//! root -> table ---previous---> the table that it replaces, while buckets are still moving
//! ```
//!
//! A resize publishes a table of which no bucket is **ready**. Every operation, a read too, then
//! migrates the bucket that it needs and a share of the others. So a resize ends even if the writes
//! do, and even if a thread stalls in its share. Whoever finds all buckets ready retires the old table,
//! which is bare memory. No table is replaced before that, so at most two are in use.
//!
//! An empty map may give up its last table. Any thread that meets such a **closing** table publishes a
//! successor instead, so nobody waits for the closer.
//!
//! ```text
//! previous:  old table --> null --> CLOSING
//! ```

use std::marker::PhantomData;
use std::ops::{Deref, Range};
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use hazptr_core::sync::{AtomicPtr, LOOM, TINY, const_fn, unordered};
use hazptr_core::{Cohort, HazardPointer, Retired};

use crate::regions::Regions;
use crate::shares::{Progress, SHARE};
use crate::sizing::{MIN_BUCKETS, Shape, Sizing, TryReserveError, raise, serial_number};

/// A table this large is worth a scan of its own, to give its memory back at once.
const LARGE_TABLE_BYTES: usize = 16 << 10;

const CLOSING: *mut Head = ptr::without_provenance_mut(2);

/// What the driver needs of a map.
///
/// # Safety
///
/// `root` and `cohort` are always the same, and only this map's driver changes that root. `allocate`
/// gives a table that begins with its `Head`, and `deleter` frees one without running any user's code.
pub unsafe trait Buckets {
    fn root(&self) -> &Root;
    fn cohort(&self) -> &Cohort;
    fn sizing(&self) -> Sizing;

    /// The entries by which the table is sized.
    fn load(&self) -> usize;

    /// Whether one resize can do no more than double the table.
    fn grows_by_doubling(&self) -> bool;

    /// A table of `len` buckets, a power of two, none of which has been written.
    ///
    /// # Errors
    ///
    /// If the size overflows or the allocator refuses.
    fn allocate(&self, len: usize) -> Result<*mut Head, TryReserveError>;
    fn deleter(&self) -> unsafe fn(*mut Head);
    fn bytes(&self, len: usize) -> usize;

    /// Starts to load what `migrate` will need for buckets that nobody has touched yet.
    ///
    /// # Safety
    ///
    /// Both tables are this map's, and `table` follows `previous`.
    unsafe fn prepare(&self, table: Handle<'_>, previous: Handle<'_>, buckets: Range<usize>);

    /// Makes `buckets` ready, whoever else is at it. It may take one hazard pointer.
    ///
    /// # Safety
    ///
    /// As for `prepare`.
    unsafe fn migrate(&self, table: Handle<'_>, previous: Handle<'_>, buckets: Range<usize>);
}

/// How every table begins.
#[derive(Debug)]
#[repr(C)]
pub struct Head {
    /// Overflow that inserts have added, if the table keeps count. It comes first, which keeps its
    /// changes off the cache line that every operation reads.
    pub extensions: unordered::AtomicU32,
    /// The bytes of the table's block that lie before the head.
    pub padding: u8,
    /// Whether it replaces no table, so that its buckets are ready without saying so.
    pub is_first: bool,
    pub(crate) progress: Progress,
    /// Tells it from the tables before it, which may have had its address.
    pub generation: u64,
    pub shape: Shape,
    previous: AtomicPtr<Self>,
    pub regions: Regions,
}

impl Deref for Head {
    type Target = Shape;

    #[inline]
    fn deref(&self) -> &Shape {
        &self.shape
    }
}

impl Head {
    /// For a table of `len` buckets that has yet to be published.
    pub fn new(len: usize) -> Self {
        Self {
            extensions: unordered::AtomicU32::new(0),
            padding: 0,
            is_first: false,
            progress: Progress::new(),
            generation: 0,
            shape: Shape::new(len),
            previous: AtomicPtr::new(ptr::null_mut()),
            regions: Regions::default(),
        }
    }

    /// Makes it a map's first table.
    pub(crate) fn begin_a_line(&mut self) {
        self.is_first = true;
        self.regions = Regions::new(self.bits());
        self.shape.seed_afresh();
        self.generation = self.seed;
    }

    fn follow(&mut self, previous: Handle<'_>) {
        self.previous = AtomicPtr::new(previous.as_ptr());
        self.shape.seed = previous.seed;
        self.generation = previous.generation.wrapping_add(1);
    }

    /// Whether an operation has to help before it goes on.
    #[inline]
    pub fn is_migrating(&self) -> bool {
        // Acquire: pairs with each change of the link, so after it we see every bucket ready.
        !self.previous.load(Acquire).is_null()
    }

    /// Protects the previous table, if buckets are still moving from it.
    pub(crate) fn previous<'h>(&'h self, hazard: &'h mut HazardPointer<'_>) -> Option<Handle<'h>> {
        let previous = hazard.protect(&self.previous);
        // SAFETY: `hazard` names it, and the link still held it afterwards. That changes before its
        // target is retired, and before this table can be replaced.
        (!previous.is_null() && previous != CLOSING).then(|| unsafe { Handle::new(previous) })
    }

    pub(crate) fn follows(&self, previous: *mut Self) -> bool {
        self.previous.load(Relaxed) == previous
    }

    /// Takes the previous table from one that no other thread uses. It is null if there is none.
    pub fn take_previous(&self) -> *mut Self {
        self.previous.swap(ptr::null_mut(), Relaxed)
    }
}

/// A table that is alive for `'a`. Unlike a reference to its head, it is good for the whole table.
#[derive(Clone, Copy, Debug)]
pub struct Handle<'a>(NonNull<Head>, PhantomData<&'a Head>);

impl Handle<'_> {
    /// # Safety
    ///
    /// `table` is alive for as long as the handle is used.
    #[inline]
    pub unsafe fn new(table: *mut Head) -> Self {
        // SAFETY: a live table is not null.
        Self(unsafe { NonNull::new_unchecked(table) }, PhantomData)
    }

    #[inline]
    pub fn as_ptr(self) -> *mut Head {
        self.0.as_ptr()
    }
}

impl Deref for Handle<'_> {
    type Target = Head;

    #[inline]
    fn deref(&self) -> &Head {
        // SAFETY: the contract of `new`.
        unsafe { self.0.as_ref() }
    }
}

/// A map's link to its current table.
#[derive(Debug)]
pub struct Root {
    /// Null while the map has no table.
    table: AtomicPtr<Head>,
    /// The buckets that the user has reserved, below which the table does not shrink.
    floor: unordered::AtomicUsize,
}

impl Root {
    const_fn! {
        pub const fn new() -> Self {
            Self { table: AtomicPtr::new(ptr::null_mut()), floor: unordered::AtomicUsize::new(0) }
        }
    }

    /// Protects the current table.
    #[inline]
    pub fn protect<'h>(&'h self, hazard: &'h mut HazardPointer<'_>) -> Option<Handle<'h>> {
        // Acquire: pairs with the CAS in `publish`.
        let table = hazard.protect(&self.table);
        // SAFETY: `hazard` names the table, and the root still held it afterwards. A table is retired
        // only after it has left the root.
        (!table.is_null()).then(|| unsafe { Handle::new(table) })
    }

    /// As `protect`, but it gives up if the root changes.
    #[inline]
    pub fn try_protect<'h>(&'h self, hazard: &'h mut HazardPointer<'_>) -> Option<Handle<'h>> {
        // Acquire: pairs with the CAS in `publish`.
        let table = hazard
            .try_protect(self.table.load(Relaxed), &self.table)
            .ok()?;
        // SAFETY: as in `protect`.
        (!table.is_null()).then(|| unsafe { Handle::new(table) })
    }

    /// The table of a map that is not shared, or null.
    #[inline]
    pub fn get_mut(&mut self) -> *mut Head {
        self.table.load(Relaxed)
    }

    /// Sets the table of a map that is not shared, and gives the old one to the caller.
    pub(crate) fn replace(&mut self, table: *mut Head) -> *mut Head {
        self.table.swap(table, Relaxed)
    }

    /// Lets the table shrink below what has been reserved.
    pub fn forget_reservation(&self) {
        self.floor.store(0, Relaxed);
    }

    fn holds(&self, table: Handle<'_>) -> bool {
        self.table.load(Relaxed) == table.as_ptr()
    }
}

/// A table that no other thread has seen. Dropping it frees it.
struct Unpublished {
    table: *mut Head,
    deleter: unsafe fn(*mut Head),
}

impl Drop for Unpublished {
    fn drop(&mut self) {
        // SAFETY: no other thread has seen it, and the deleter is its map's.
        unsafe { (self.deleter)(self.table) }
    }
}

/// Resizes a map. Each `Handle` that it is given has to be from that map's root.
#[derive(Clone, Copy)]
pub struct Driver<'m>(&'m dyn Buckets);

impl std::fmt::Debug for Driver<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Driver").field(self.0.root()).finish()
    }
}

impl<'m> Driver<'m> {
    #[inline]
    pub fn new(map: &'m dyn Buckets) -> Self {
        Self(map)
    }

    fn hazard(self) -> HazardPointer<'static> {
        self.0.cohort().home().hazard()
    }

    fn allocate(self, len: usize) -> Result<Unpublished, TryReserveError> {
        Ok(Unpublished {
            table: self.0.allocate(len)?,
            deleter: self.0.deleter(),
        })
    }

    /// Makes `new` the root, if the root is still `current`, all of whose buckets are ready.
    fn publish(self, current: Option<Handle<'_>>, new: Unpublished) {
        // SAFETY: the new table is ours alone.
        let head = unsafe { &mut *new.table };
        match current {
            Some(current) => head.follow(current),
            None => head.begin_a_line(),
        }
        let expected = current.map_or(ptr::null_mut(), Handle::as_ptr);
        let root = &self.0.root().table;
        // AcqRel: pairs with every `protect` of the root, and passes on the buckets being ready.
        if root
            .compare_exchange(expected, new.table, AcqRel, Relaxed)
            .is_ok()
        {
            std::mem::forget(new);
        }
    }

    /// Gives the map its first table, unless it has one by now.
    #[cold]
    pub fn create_table(self) {
        self.publish(None, self.allocate(MIN_BUCKETS).unwrap_or_else(raise));
    }

    /// Migrates the bucket at `index`, and a share of the others. It takes two hazard pointers.
    #[cold]
    pub fn help(self, table: Handle<'_>, index: usize) {
        self.migrate(table, index, true);
    }

    /// As `help`, but takes a share only if it `is_generous`.
    #[cold]
    pub fn migrate(self, table: Handle<'_>, index: usize, is_generous: bool) {
        let mut hazard = self.hazard();
        let Some(previous) = table.previous(&mut hazard) else {
            return self.reopen(table);
        };
        // SAFETY: `table` is this map's, and follows `previous`.
        let prepare = |buckets| unsafe { self.0.prepare(table, previous, buckets) };
        // SAFETY: as above.
        let migrate = |buckets| unsafe { self.0.migrate(table, previous, buckets) };
        migrate(index..index + 1);

        // A checker wants the migrations of small tables to last, unless they shrink.
        let is_small = previous.len() <= table.len().min(32 * SHARE);
        let dawdles = TINY && !LOOM && is_small && !serial_number().is_multiple_of(3);
        if !is_generous || dawdles || !table.progress.share(table.len(), prepare, migrate) {
            return;
        }
        let (old, len) = (previous.as_ptr(), previous.len());
        // AcqRel: pairs with `is_migrating`, and with the CAS in `publish` that made it a root.
        if (table
            .previous
            .compare_exchange(old, ptr::null_mut(), AcqRel, Acquire))
        .is_ok()
        {
            drop(hazard);
            // SAFETY: the CAS has cleared its last link.
            unsafe { self.retire(old, len) };
        }
    }

    /// Publishes a successor if `table` is closing, as the closer may have stalled.
    pub fn reopen(self, table: Handle<'_>) {
        if table.follows(CLOSING) && self.0.root().holds(table) {
            self.publish(
                Some(table),
                self.allocate(table.len()).unwrap_or_else(raise),
            );
        }
    }

    /// Gives up a table of the least size that is at rest, if `freeze` finds it empty. That has to stop
    /// all further writes to the table.
    pub fn close(self, freeze: &dyn Fn(Handle<'_>) -> bool) {
        let (root, mut hazard) = (self.0.root(), self.hazard());
        let Some(table) = root.protect(&mut hazard) else {
            return;
        };
        if table.len() > MIN_BUCKETS {
            return;
        }
        // AcqRel: pairs with `is_migrating`. The freezing CASes pass it on to whoever they stop.
        if (table
            .previous
            .compare_exchange(ptr::null_mut(), CLOSING, AcqRel, Acquire))
        .is_err()
        {
            return;
        }
        let is_empty = freeze(table);
        let old = table.as_ptr();
        // AcqRel: pairs with every `protect` of the root.
        if is_empty
            && (root
                .table
                .compare_exchange(old, ptr::null_mut(), AcqRel, Relaxed))
            .is_ok()
        {
            drop(hazard);
            // SAFETY: the CAS has cleared the root, and a closed table has no successor.
            unsafe { self.retire(old, MIN_BUCKETS) };
        } else {
            self.reopen(table);
        }
    }

    /// # Safety
    ///
    /// The caller has cleared the last link to `table`, which has `len` buckets.
    unsafe fn retire(self, table: *mut Head, len: usize) {
        let bytes = self.0.bytes(len);
        let object = Retired::memory(table, self.0.deleter()).with_bytes(bytes);
        // SAFETY: its users protect it and borrow the map, and its deleter runs no user's code.
        unsafe {
            if bytes >= LARGE_TABLE_BYTES {
                self.0.cohort().retire_and_scan(object);
            } else {
                self.0.cohort().retire(object);
            }
        }
    }

    /// Starts a resize to the size that `choose` gives for the load, unless one is under way. Without
    /// memory for it the map goes on as it is.
    #[cold]
    pub fn consider(self, table: Handle<'_>, choose: &dyn Fn(usize) -> Option<usize>) {
        if !table.is_migrating()
            && self.0.root().holds(table)
            && let Some(len) = choose(self.0.load())
            && let Ok(next) = self.allocate(len)
        {
            self.publish(Some(table), next);
        }
    }

    /// Starts to shrink a table that removals have left sparse.
    #[cold]
    pub fn consider_shrinking(self, table: Handle<'_>) {
        let floor = self.floor();
        self.consider(table, &|load| {
            self.0.sizing().after_removals(table.len(), load, floor)
        });
    }

    /// Finishes any migration, then resizes until `next` is content with the number of buckets.
    fn resize_while(
        self,
        next: &mut dyn FnMut(usize) -> Result<Option<Unpublished>, TryReserveError>,
    ) -> Result<(), TryReserveError> {
        let mut hazard = self.hazard();
        loop {
            let table = self.0.root().protect(&mut hazard);
            if let Some(table) = table.filter(|table| table.is_migrating()) {
                self.help(table, 0);
            } else if let Some(new) = next(table.map_or(0, |table| table.len()))? {
                self.publish(table, new);
            } else {
                return Ok(());
            }
        }
    }

    /// Finishes any migration.
    pub fn settle(self) {
        let _ = self.resize_while(&mut |_| Ok(None));
    }

    fn floor(self) -> usize {
        self.0.root().floor.load(Relaxed)
    }

    fn buckets(self) -> usize {
        let mut hazard = self.hazard();
        let table = self.0.root().protect(&mut hazard);
        table.map_or(0, |table| table.len())
    }

    /// The entries that the table is sized for.
    pub fn capacity(self) -> usize {
        self.0.sizing().capacity_of(self.buckets())
    }

    /// Makes room for `capacity` entries, and keeps it.
    ///
    /// # Errors
    ///
    /// If the capacity overflows or the allocator refuses.
    pub fn try_reserve(self, capacity: usize) -> Result<(), TryReserveError> {
        if capacity == 0 {
            return Ok(());
        }
        let wanted = self.0.sizing().buckets_for(capacity)?;
        let floor = &self.0.root().floor;
        // The last table comes first, so that a hopeless request fails before it changes anything.
        let last = self.last_table_for(wanted)?;
        let before = floor.fetch_max(wanted, Relaxed);
        // A later `shrink_to_fit` lowers the floor, and so ends this instead of fighting it.
        let grown = self.grow(last, &|| wanted.min(self.floor()));
        if grown.is_err() {
            let _ = floor.compare_exchange(wanted, before, Relaxed, Relaxed);
        }
        grown
    }

    /// As `try_reserve`, but the table may shrink again.
    ///
    /// # Errors
    ///
    /// As for `try_reserve`.
    pub fn make_room(self, capacity: usize) -> Result<(), TryReserveError> {
        let wanted = self.0.sizing().buckets_for(capacity)?;
        self.grow(self.last_table_for(wanted)?, &|| wanted)
    }

    fn last_table_for(self, wanted: usize) -> Result<Option<Unpublished>, TryReserveError> {
        if self.buckets() >= wanted {
            return Ok(None);
        }
        self.allocate(wanted).map(Some)
    }

    /// Grows the table to the size that `goal` gives, for which `last` may be ready.
    fn grow(
        self,
        mut last: Option<Unpublished>,
        goal: &dyn Fn() -> usize,
    ) -> Result<(), TryReserveError> {
        self.resize_while(&mut |buckets| {
            let goal = goal();
            if buckets >= goal {
                return Ok(None);
            }
            let doubles = buckets > 0 && self.0.grows_by_doubling();
            let len = if doubles { 2 * buckets } else { goal };
            // SAFETY: an unpublished table is ours alone.
            match last.take_if(|last| unsafe { &*last.table }.len() == len) {
                Some(last) => Ok(Some(last)),
                None => self.allocate(len).map(Some),
            }
        })
    }

    /// Shrinks to fit the entries and what the user has reserved.
    pub fn shrink(self) {
        // Without memory for a smaller table, the larger one stays.
        let _ = self.resize_while(&mut |buckets| match self.0.sizing().to_fit(
            buckets,
            self.0.load(),
            self.floor(),
        ) {
            Some(len) => self.allocate(len).map(Some),
            None => Ok(None),
        });
    }

    /// Ends a bulk removal, whose steps may have left the table alone.
    pub fn shrink_if_sparse(self) {
        if self.0.sizing().is_sparse(self.buckets(), self.0.load()) {
            self.shrink();
        }
    }
}
