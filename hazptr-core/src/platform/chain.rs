//! Storage for slots and retired objects: items that never move, in chunks that come and go.
//!
//! ```text
//! head --> [ shelf ] --> [ shelf ]          reserved --> [ shelf ] --> [ shelf ]
//!           |   |   |     |                               |   :   :     :   :
//!           v   v   v     v                               v
//!             chunks of items                        in use, or ( : ) asleep until needed
//! ```
//!
//! Any thread may walk the chunks, take an item or add a chunk, as a counted **visitor**. Hazard
//! pointers cannot guard the memory that they live in, so that count does. A walk meets only the
//! chunks that a shelf marks as present.
//!
//! One thread at a time **trims**. It closes a chunk, sees that every item is free, and takes it off
//! its shelf. Whoever takes an item looks afterwards whether its chunk is closed, and if so puts the
//! item back. One of the two sees the other, so no chunk leaves with an item in use. A shelf leaves
//! with its last chunk. Reserved ones never leave.
//!
//! Nobody waits. A visitor or a trimmer that stalls only keeps this chain from shrinking.

use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use core::{array, iter, mem, ptr};

use hazptr_sync::{
    AtomicPtr, AtomicU8, AtomicU32, AtomicUsize, LOOM, const_fn, fence, housekeeping, seq_cst_edge,
    unordered,
};

use super::memory::{Memory, NoMemory};

/// Items in a chunk. More make walks and growth cheaper, and leave more memory with an idle thread.
pub(crate) const CHUNK: usize = if LOOM { 2 } else { 64 };
/// Places on a shelf: the bits of a word.
const SHELF: usize = if LOOM { 2 } else { 32 };
const ALL: u32 = u32::MAX >> (32 - SHELF);

/// The positions of the bits that are set.
pub(crate) fn ones(mut bits: u32) -> impl Iterator<Item = usize> {
    iter::from_fn(move || {
        if bits == 0 {
            return None;
        }
        let position = bits.trailing_zeros() as usize;
        bits &= bits - 1;
        Some(position)
    })
}

/// What a chain holds. The default is free.
pub(crate) trait Item: Default + Sync {
    /// What a chunk holds beside its items.
    type Header: Default + Sync;

    /// An `Acquire` load, which pairs with the store that frees the item.
    fn is_free(&self) -> bool;
    /// A `SeqCst` CAS, if the item is free.
    fn try_take(&self) -> bool;
    /// Undoes `try_take`.
    fn put_back(&self);
}

const OPEN: u8 = 0;
/// It cannot be closed, as a list's owner is filling it.
const KEPT: u8 = 1;
const CLOSED: u8 = 2;
/// It is closed, and its shelf has left with it.
const LAST: u8 = 3;

#[derive(Default)]
struct Shelf<T: Item> {
    next: AtomicPtr<Self>,
    /// The places that have a chunk in use, or are about to. All of them once the shelf is leaving.
    present: AtomicU32,
    is_reserved: bool,
    chunks: [AtomicPtr<Chunk<T>>; SHELF],
}

#[repr(C)]
pub(crate) struct Chunk<T: Item> {
    shelf: *mut Shelf<T>,
    place: usize,
    status: AtomicU8,
    /// Whether it has been used since the last trim.
    pub(crate) used: unordered::AtomicBool,
    /// The item that was taken last.
    hint: unordered::AtomicUsize,
    next_unlinked: unordered::AtomicPtr<Self>,
    pub(crate) header: T::Header,
    pub(crate) items: [T; CHUNK],
}

/// The empty chunks that a trim frees.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Trim {
    /// Those that have not been used since the last trim, so steady use allocates nothing.
    Unused,
    All,
}

impl<T: Item> Chunk<T> {
    /// Puts a chunk in `place`, unless it has one.
    ///
    /// # Safety
    ///
    /// The shelf cannot leave, and the chain grows from `memory`.
    unsafe fn add(shelf: *mut Shelf<T>, place: usize, memory: Memory) -> Result<(), NoMemory> {
        let make = || Self {
            shelf,
            place,
            status: AtomicU8::new(OPEN),
            used: true.into(),
            hint: 0.into(),
            next_unlinked: Default::default(),
            header: Default::default(),
            items: array::from_fn(|_| T::default()),
        };
        // SAFETY: the caller's contract.
        let link = unsafe { &(*shelf).chunks[place] };
        memory.get_or_make(link, make)?;
        Ok(())
    }

    fn shelf(&self) -> &Shelf<T> {
        // SAFETY: a shelf is not freed before its chunks are.
        unsafe { &*self.shelf }
    }

    /// Whether an item passes `test`. The short inner loop is there to be unrolled.
    #[inline]
    pub(crate) fn any(&self, test: impl Fn(&T) -> bool) -> bool {
        let (runs, _) = self.items.as_chunks::<{ CHUNK.div_ceil(8) }>();
        runs.iter().any(|run| run.iter().any(&test))
    }

    /// Takes a free item, unless there is none or the chunk is closed.
    fn take(&self) -> Option<&T> {
        let hint = self.hint.load(Relaxed);
        for index in (hint..CHUNK).chain(0..hint) {
            let item = &self.items[index];
            if !item.try_take() {
                continue;
            }
            seq_cst_edge();
            // Pairs with the fence in `try_close`.
            if self.status.load(SeqCst) >= CLOSED {
                item.put_back();
                return None;
            }
            self.hint.store(index, Relaxed);
            return Some(item);
        }
        None
    }

    /// Changes the status of an open chunk.
    fn try_change(&self, to: u8) -> bool {
        // Acquire: pairs with `reopen`, so a trim sees what the keeper has filled.
        self.status
            .compare_exchange(OPEN, to, Acquire, Relaxed)
            .is_ok()
    }

    fn is_empty(&self) -> bool {
        self.items.iter().all(T::is_free)
    }

    /// It takes a raw pointer, as a trim may free the chunk before this returns.
    ///
    /// # Safety
    ///
    /// The caller keeps the chunk, or has closed it.
    pub(crate) unsafe fn reopen(chunk: *const Self) {
        // Release: pairs with `try_change`.
        // SAFETY: nobody frees it before this store.
        unsafe { (*chunk).status.store(OPEN, Release) };
    }

    /// Closes the chunk if it is empty. It then stays empty.
    fn try_close(&self) -> bool {
        if self.status.load(Relaxed) != OPEN || !self.is_empty() || !self.try_change(CLOSED) {
            return false;
        }
        // Pairs with the CAS and the load in `take`: we see the item taken, or it sees us.
        fence(SeqCst);
        let stays_empty = self.is_empty();
        if !stays_empty {
            // SAFETY: we have closed it.
            unsafe { Self::reopen(self) };
        }
        stays_empty
    }
}

pub(crate) struct Chain<T: Item> {
    head: AtomicPtr<Shelf<T>>,
    reserved: AtomicPtr<Shelf<T>>,
    visitors: AtomicUsize,
    /// The chunk that served last. It is stored only while that chunk cannot be closed.
    cursor: AtomicPtr<Chunk<T>>,
    /// The chunks that wait to be freed, or `TRIMMING` while a thread trims.
    unlinked: AtomicPtr<Chunk<T>>,
}

impl<T: Item> Chain<T> {
    const TRIMMING: *mut Chunk<T> = ptr::dangling_mut();

    const_fn! {
        pub(crate) const fn new() -> Self {
            Self {
                head: AtomicPtr::new(ptr::null_mut()),
                reserved: AtomicPtr::new(ptr::null_mut()),
                visitors: AtomicUsize::new(0),
                cursor: AtomicPtr::new(ptr::null_mut()),
                unlinked: AtomicPtr::new(ptr::null_mut()),
            }
        }
    }

    /// Whether it holds memory that is not reserved.
    #[inline]
    pub(crate) fn has_grown(&self) -> bool {
        // Acquire: pairs with the CAS in `remove`, whose trim had seen every item freed.
        !self.head.load(Acquire).is_null() || !self.unlinked.load(Relaxed).is_null()
    }

    pub(crate) fn has_reserved(&self) -> bool {
        !self.reserved.load(Relaxed).is_null()
    }

    pub(crate) fn visit(&self) -> Visit<'_, T> {
        // Acquire: pairs with the look at the count in `free_unless_visited`, so that we cannot
        // reach a chunk that it frees.
        housekeeping(|| self.visitors.fetch_add(1, Acquire));
        Visit(self)
    }

    /// Has the next search start at the head.
    pub(crate) fn rewind(&self) {
        self.cursor.store(ptr::null_mut(), Relaxed);
    }

    /// Frees empty chunks, unless another thread is at it. Returns the number of their items.
    ///
    /// # Safety
    ///
    /// The chain grows from `memory`.
    pub(crate) unsafe fn trim(&self, memory: Memory, which: Trim) -> u64 {
        if !self.has_grown() {
            return 0;
        }
        // Acquire: pairs with the store that ends the last trim.
        let mut unlinked = self.unlinked.swap(Self::TRIMMING, Acquire);
        if unlinked == Self::TRIMMING {
            return 0;
        }
        let mut chunks = 0;
        // While earlier chunks wait, no more leave. Otherwise they could pile up behind a visitor.
        // SAFETY: the last trim unlinked them, and the caller vouches for `memory`.
        if unsafe { self.free_unless_visited(&mut unlinked, memory) } {
            chunks = self.unlink_empty_chunks(which, &mut unlinked);
            // SAFETY: neither a link nor the cursor leads to them now.
            unsafe { self.free_unless_visited(&mut unlinked, memory) };
        }
        // Release: pairs with the swap above.
        self.unlinked.store(unlinked, Release);
        chunks * CHUNK as u64
    }

    /// The trimmer moves empty chunks from their shelves to `unlinked`, and counts them.
    fn unlink_empty_chunks(&self, which: Trim, unlinked: &mut *mut Chunk<T>) -> u64 {
        // Only the trimmer frees, so it need not be counted as a visitor.
        let walk = mem::ManuallyDrop::new(Visit(self));
        let mut link = &self.head;
        let mut count = 0;
        for shelf in walk.shelves(&self.head) {
            // Acquire: pairs with `remove`, as in `walk`.
            for chunk in walk.on(shelf, shelf.present.load(Acquire)) {
                let is_wanted = which == Trim::Unused && chunk.used.load(Relaxed);
                chunk.used.store(false, Relaxed);
                if !is_wanted && chunk.try_close() {
                    chunk.next_unlinked.store(*unlinked, Relaxed);
                    *unlinked = walk.remove(chunk, &mut link);
                    count += 1;
                }
            }
        }
        count
    }

    /// Tells whether no unlinked chunk is left.
    ///
    /// # Safety
    ///
    /// The caller is the trimmer, no new visitor can reach the chunks, and they are from `memory`.
    unsafe fn free_unless_visited(&self, unlinked: &mut *mut Chunk<T>, memory: Memory) -> bool {
        if unlinked.is_null() {
            return true;
        }
        // AcqRel: pairs with the drop of each earlier visit, and with the start of each later one.
        if self
            .visitors
            .compare_exchange(0, 0, AcqRel, Relaxed)
            .is_err()
        {
            return false;
        }
        while !unlinked.is_null() {
            // SAFETY: its last visitor has left. Its fields are read before it is freed.
            unsafe {
                let chunk = *unlinked;
                *unlinked = (*chunk).next_unlinked.load(Relaxed);
                if (*chunk).status.load(Relaxed) == LAST {
                    memory.free((*chunk).shelf, 1);
                }
                memory.free(chunk, 1);
            }
        }
        true
    }

    /// Frees every chunk, whatever it holds.
    ///
    /// # Safety
    ///
    /// The chain grew from `memory`, and neither it nor an item is used again.
    pub(crate) unsafe fn free(&self, memory: Memory) {
        let mut unlinked = self.unlinked.load(Relaxed);
        // SAFETY: the caller's contract. A trimmer or a visitor that a `fork` has lost makes this leak.
        unsafe {
            if unlinked != Self::TRIMMING {
                self.free_unless_visited(&mut unlinked, memory);
            }
            for mut shelf in [self.head.load(Relaxed), self.reserved.load(Relaxed)] {
                while !shelf.is_null() {
                    for chunk in &(*shelf).chunks {
                        let chunk = chunk.load(Relaxed);
                        if !chunk.is_null() {
                            memory.free(chunk, 1);
                        }
                    }
                    let next = (*shelf).next.load(Relaxed);
                    memory.free(shelf, 1);
                    shelf = next;
                }
            }
        }
    }
}

/// Keeps every shelf and chunk that it can reach from being freed.
pub(crate) struct Visit<'a, T: Item>(&'a Chain<T>);

impl<T: Item> Visit<'_, T> {
    fn follow<P>(&self, link: &AtomicPtr<P>) -> Option<&P> {
        // Acquire: pairs with every store to a link.
        // SAFETY: what a visitor reaches is not freed before the visit ends.
        unsafe { link.load(Acquire).as_ref() }
    }

    fn shelves(&self, link: &AtomicPtr<Shelf<T>>) -> impl Iterator<Item = &Shelf<T>> {
        iter::successors(self.follow(link), |shelf| self.follow(&shelf.next))
    }

    /// The chunks on `shelf` that have a bit in `places`.
    fn on<'v>(&'v self, shelf: &'v Shelf<T>, places: u32) -> impl Iterator<Item = &'v Chunk<T>> {
        ones(places).filter_map(|place| self.follow(&shelf.chunks[place]))
    }

    /// The shelf after `shelf`, or the first one. The reserved shelves come after the others.
    fn shelf_after<'v>(&'v self, shelf: Option<&'v Shelf<T>>) -> Option<&'v Shelf<T>> {
        let next = self.follow(shelf.map_or(&self.0.head, |shelf| &shelf.next));
        if next.is_some() || shelf.is_some_and(|shelf| shelf.is_reserved) {
            return next;
        }
        self.follow(&self.0.reserved)
    }

    /// The chunks from `start` to the end of the chain, or all of them.
    fn walk<'v>(&'v self, start: Option<&'v Chunk<T>>) -> impl Iterator<Item = &'v Chunk<T>> {
        let first = match start {
            Some(chunk) => Some(chunk.shelf()),
            None => self.shelf_after(None),
        };
        let places_on = move |shelf: &Shelf<T>| match start {
            Some(chunk) if ptr::eq(chunk.shelf, shelf) => ALL << chunk.place,
            _ => ALL,
        };
        iter::successors(first, |&shelf| self.shelf_after(Some(shelf)))
            // Acquire: pairs with `remove` and `wake`.
            .map(|shelf| (shelf, shelf.present.load(Acquire)))
            // Only a reserved shelf can have none, and those are woken in order.
            .take_while(|&(_, present)| present != 0)
            .flat_map(move |(shelf, present)| self.on(shelf, present & places_on(shelf)))
    }

    /// Yields at least the chunks that are in use throughout.
    pub(crate) fn chunks(&self) -> impl Iterator<Item = &Chunk<T>> {
        self.walk(None)
    }

    /// The reserved chunks that have never been needed.
    fn asleep(&self) -> impl Iterator<Item = &Chunk<T>> {
        // Acquire: pairs with `wake`, so that no shelf is woken before those in front of it.
        self.shelves(&self.0.reserved)
            .flat_map(|shelf| self.on(shelf, ALL & !shelf.present.load(Acquire)))
    }

    /// The items that exist.
    pub(crate) fn capacity(&self) -> usize {
        self.chunks().chain(self.asleep()).count() * CHUNK
    }

    /// The trimmer takes a closed chunk off its shelf. `link` lies in front of that shelf.
    fn remove<'v>(&'v self, chunk: &Chunk<T>, link: &mut &'v AtomicPtr<Shelf<T>>) -> *mut Chunk<T> {
        let shelf = chunk.shelf();
        let bit = 1 << chunk.place;
        // Release, thrice: pairs with `walk`, which may skip the chunk, and with the claim in `grow`.
        let owner = shelf.chunks[chunk.place].swap(ptr::null_mut(), Release);
        // A shelf that loses its last chunk looks full, so that nobody adds to it while it leaves.
        let without_chunk = |present| Some(if present == bit { ALL } else { present & !bit });
        if shelf.present.fetch_update(Release, Relaxed, without_chunk) == Ok(bit) {
            let next = shelf.next.load(Acquire);
            while link
                .compare_exchange(chunk.shelf, next, Release, Relaxed)
                .is_err()
            {
                *link = &self.follow(link).expect("the shelf is linked").next;
            }
            chunk.status.store(LAST, Relaxed);
        }
        self.0.rewind();
        owner
    }

    /// Adds a chunk to the first shelf, or to a new first shelf.
    fn grow(&self, memory: Memory) -> Result<(), NoMemory> {
        let head = &self.0.head;
        let with_one_more = |present| (present != ALL).then(|| present | (present + 1));
        // Acquire, thrice: pairs with the CAS below, and with `remove`.
        let first = head.load(Acquire);
        // SAFETY: this visit keeps the shelf.
        if let Some(shelf) = unsafe { first.as_ref() }
            && let Ok(present) = shelf.present.fetch_update(Acquire, Relaxed, with_one_more)
        {
            // SAFETY: the place that we have claimed keeps the shelf linked.
            return unsafe { Chunk::add(first, present.trailing_ones() as usize, memory) };
        }
        let new = memory.boxed(Shelf::default())?;
        // SAFETY: the shelf is ours, and once it is linked its claimed first place keeps it so.
        unsafe {
            (*new).present.store(1, Relaxed);
            let mut next = head.load(Acquire);
            loop {
                (*new).next.store(next, Relaxed);
                // AcqRel: pairs with `follow`, and passes on the shelves that are behind ours.
                match head.compare_exchange(next, new, AcqRel, Acquire) {
                    Ok(_) => return Chunk::add(new, 0, memory),
                    Err(current) => next = current,
                }
            }
        }
    }

    /// Brings up to `count` reserved chunks into use, and tells whether there were any.
    fn wake(&self, count: usize) -> bool {
        let mut has_woken = false;
        for chunk in self.asleep().take(count) {
            // Release: pairs with `walk` and `asleep`.
            chunk.shelf().present.fetch_or(1 << chunk.place, Release);
            has_woken = true;
        }
        has_woken
    }

    /// Makes sure of reserved chunks for `len` items.
    pub(crate) fn reserve(&self, len: usize, memory: Memory) -> Result<(), NoMemory> {
        let mut link = &self.0.reserved;
        for place in (0..SHELF).cycle().take(len.div_ceil(CHUNK)) {
            let shelf = memory.get_or_make(link, || Shelf {
                is_reserved: true,
                ..Shelf::default()
            })?;
            // SAFETY: a reserved shelf stays.
            unsafe {
                Chunk::add(shelf, place, memory)?;
                if place == SHELF - 1 {
                    link = &(*shelf).next;
                }
            }
        }
        Ok(())
    }

    /// Takes an item that other threads may be taking too. Without `memory` it can fail.
    pub(crate) fn take(&self, memory: Option<Memory>) -> Option<(&Chunk<T>, &T)> {
        self.find(memory, |chunk| Some((chunk, chunk.take()?)))
    }

    /// Keeps a chunk that has room from being closed, until [`Chunk::reopen`]. That lets a chain's
    /// only taker fill its items with plain stores.
    pub(crate) fn keep(&self, memory: Memory) -> &Chunk<T> {
        let kept = self.find(Some(memory), |chunk| {
            let is_kept = chunk.any(T::is_free) && chunk.try_change(KEPT);
            is_kept.then_some(chunk)
        });
        kept.expect("a chain that may grow has room")
    }

    /// Goes round from the cursor until `take` accepts a chunk. A lap that ends with half of the
    /// items in use adds an eighth more, so a search takes constant amortised time.
    fn find<'v, R>(
        &'v self,
        memory: Option<Memory>,
        take: impl Fn(&'v Chunk<T>) -> Option<R>,
    ) -> Option<R> {
        let mut start = self.follow(&self.0.cursor);
        let mut has_lapped = false;
        loop {
            for chunk in self.walk(start) {
                if let Some(taken) = take(chunk) {
                    chunk.used.store(true, Relaxed);
                    // Release: pairs with `follow`.
                    self.0
                        .cursor
                        .store(ptr::from_ref(chunk).cast_mut(), Release);
                    return Some(taken);
                }
            }
            start = None;

            let Occupancy { chunks, free_items } = self.occupancy();
            let is_crowded = has_lapped || 2 * free_items <= chunks * CHUNK;
            let more = if is_crowded { chunks / 8 + 1 } else { 0 };
            let has_woken = self.wake(more);
            // Another thread may have woken the last ones since we counted.
            if has_woken || self.chunks().count() > chunks {
                continue;
            }
            if let Some(memory) = memory {
                for _ in 0..more {
                    self.grow(memory).unwrap_or_else(NoMemory::abort);
                }
            } else if has_lapped {
                return None;
            } else {
                has_lapped = true;
            }
        }
    }

    fn occupancy(&self) -> Occupancy {
        let mut occupancy = Occupancy::default();
        for chunk in self.chunks() {
            occupancy.chunks += 1;
            if chunk.status.load(Relaxed) == OPEN {
                occupancy.free_items += chunk.items.iter().filter(|item| item.is_free()).count();
            }
        }
        occupancy
    }
}

#[derive(Default)]
struct Occupancy {
    chunks: usize,
    free_items: usize,
}

impl<T: Item> Drop for Visit<'_, T> {
    fn drop(&mut self) {
        // Release: pairs with the look at the count in `free_unless_visited`.
        housekeeping(|| self.0.visitors.fetch_sub(1, Release));
    }
}
