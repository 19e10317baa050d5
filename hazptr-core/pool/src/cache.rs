//! A thread's part of the pool: two batches of each size that it has used lately.
//!
//! No other thread can reach them, so they are few enough to leave with a thread that idles.

use core::cell::Cell;
use core::ptr;
use core::sync::atomic::Ordering::Relaxed;

use hazptr_sync::lifetime::at_thread_exit;
use hazptr_sync::per_thread;
use hazptr_sync::unordered::AtomicUsize;

use crate::class::{CLASSES, Class, Free};
use crate::depot::{self, Depot};

/// The batches that a thread keeps of all sizes together: 48 KiB. A thread that uses more sizes
/// than this in turn goes to the depot more often.
const BATCHES: usize = 12;

per_thread! {
    /// It has no destructor, so reaching it takes no test.
    static CACHE: Cache = Cache {
        shelves: [const { Shelf::new() }; CLASSES],
        state: Cell::new(State::Unused),
        batches: Cell::new(0),
        victim: Cell::new(0),
    };
}

struct Cache {
    shelves: [Shelf; CLASSES],
    state: Cell<State>,
    /// The sum of the shelves' `batches`.
    batches: Cell<usize>,
    /// The shelf that was last cleared to make room for another.
    victim: Cell<usize>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Unused,
    On,
    /// The thread is exiting, or memcheck is watching.
    Off,
}

/// The free nodes of one class.
struct Shelf {
    /// The open batch, and how many more nodes it takes.
    open: Cell<*mut Free>,
    room: Cell<usize>,
    spare: Cell<*mut Free>,
    /// The thread's place in this class's depot.
    cursor: Cell<usize>,
}

impl Shelf {
    const fn new() -> Self {
        Self {
            open: Cell::new(ptr::null_mut()),
            room: Cell::new(0),
            spare: Cell::new(ptr::null_mut()),
            cursor: Cell::new(0),
        }
    }

    #[inline]
    fn pop(&self) -> Option<*mut Free> {
        let node = self.open.get();
        // SAFETY: the shelf owns its nodes, and `try_push` wrote this field.
        self.open.set(unsafe { node.as_ref() }?.next);
        hazptr_sync::prefetch_to_write(self.open.get());
        self.room.set(self.room.get() + 1);
        Some(node)
    }

    /// # Safety
    ///
    /// `node` is of this shelf's class, and the caller gives it up if this succeeds.
    #[inline]
    unsafe fn try_push(&self, node: *mut Free) -> bool {
        let Some(room) = self.room.get().checked_sub(1) else {
            return false;
        };
        self.room.set(room);
        // SAFETY: every class is large and aligned enough for a `Free`.
        unsafe { (*node).next = self.open.replace(node) };
        true
    }

    /// The batches that it holds, or can fill without asking the cache.
    fn batches(&self) -> usize {
        let is_open = !self.open.get().is_null() || self.room.get() > 0;
        usize::from(is_open) + usize::from(!self.spare.get().is_null())
    }
}

/// Takes a node, if `T` is pooled.
#[inline]
pub(crate) fn take<T>() -> Option<*mut T> {
    let class = const { Class::of::<T>() }?;
    let node = CACHE.with(|cache| cache.shelves[class.0].pop());
    Some(node.unwrap_or_else(|| refill(class)).cast())
}

/// Frees a node if `T` is pooled, and tells whether it is.
///
/// # Safety
///
/// As for [`free`](crate::free).
#[inline]
pub(crate) unsafe fn give<T>(node: *mut T) -> bool {
    let Some(class) = (const { Class::of::<T>() }) else {
        return false;
    };
    // SAFETY: the node is of this class, and the caller gives it up.
    unsafe {
        if !CACHE.with(|cache| cache.shelves[class.0].try_push(node.cast())) {
            spill(class, node.cast());
        }
    }
    true
}

/// Takes a node when the open batch is empty.
#[cold]
fn refill(class: Class) -> *mut Free {
    // A map that grows comes here for every node.
    if Depot::of(class).is_empty()
        && CACHE.with(|cache| cache.shelves[class.0].spare.get().is_null())
    {
        return crate::from_allocator(class.layout()).cast();
    }
    let reused = CACHE.with(|cache| {
        let shelf = cache.is_on().then_some(&cache.shelves[class.0])?;
        let batch = match shelf.spare.get() {
            spare if spare.is_null() => Depot::of(class).search(&shelf.cursor)?,
            spare => spare,
        };
        // SAFETY: a batch is never empty, and this one is ours.
        cache.stock(class, unsafe { (*batch).next }, 1, ptr::null_mut());
        cache.make_room();
        Some(batch)
    });
    reused.unwrap_or_else(|| crate::from_allocator(class.layout()).cast())
}

/// Frees a node when the open batch is full.
///
/// # Safety
///
/// `node` is of this class, and the caller gives it up.
#[cold]
unsafe fn spill(class: Class, node: *mut Free) {
    // SAFETY: the caller gives the node up. It is now a batch of one.
    unsafe { (*node).next = ptr::null_mut() };
    CACHE.with(|cache| {
        if !cache.is_on() {
            // SAFETY: as above.
            return unsafe { class.release(node) };
        }
        let shelf = &cache.shelves[class.0];
        let (full, oldest) = (shelf.open.get(), shelf.spare.get());
        cache.stock(class, node, class.batch_len() - 1, full);
        // SAFETY: `stock` has taken the old spare off the shelf.
        unsafe { cache.share(class, oldest) };
        cache.make_room();
    });
}

/// The allocator may call back in, so each method leaves the cache whole before it frees anything.
impl Cache {
    fn is_on(&self) -> bool {
        static THREADS: AtomicUsize = AtomicUsize::new(0);

        fn exit(_: *const ()) {
            CACHE.with(|cache| {
                cache.state.set(State::Off);
                cache.release_all();
            });
        }

        if self.state.get() == State::Unused {
            self.state.set(State::Off);
            // SAFETY: `exit` is a safe function.
            if !is_under_memcheck() && unsafe { at_thread_exit(exit, ptr::null()) } {
                let start = THREADS.fetch_add(depot::PLACES / 4 + 1, Relaxed) % depot::PLACES;
                self.shelves
                    .iter()
                    .for_each(|shelf| shelf.cursor.set(start));
                self.state.set(State::On);
            }
        }
        self.state.get() == State::On
    }

    /// Sets what a shelf holds. What it held before is the caller's.
    fn stock(&self, class: Class, open: *mut Free, room: usize, spare: *mut Free) {
        let shelf = &self.shelves[class.0];
        let others = self.batches.get() - shelf.batches();
        shelf.open.set(open);
        shelf.room.set(room);
        shelf.spare.set(spare);
        self.batches.set(others + shelf.batches());
    }

    fn clear(&self, class: Class) -> [*mut Free; 2] {
        let shelf = &self.shelves[class.0];
        let batches = [shelf.open.get(), shelf.spare.get()];
        self.stock(class, ptr::null_mut(), 0, ptr::null_mut());
        batches
    }

    /// Clears shelves in turn while the thread keeps too much.
    fn make_room(&self) {
        while self.batches.get() > BATCHES {
            let class = Class((self.victim.get() + 1) % CLASSES);
            self.victim.set(class.0);
            for batch in self.clear(class) {
                // SAFETY: the batch has left the shelf.
                unsafe { self.share(class, batch) };
            }
        }
    }

    /// # Safety
    ///
    /// As for [`Class::release`].
    unsafe fn share(&self, class: Class, batch: *mut Free) {
        if !batch.is_null() && !Depot::of(class).put(batch, &self.shelves[class.0].cursor) {
            // SAFETY: the caller's contract is the same.
            unsafe { class.release(batch) };
        }
    }

    fn release_all(&self) {
        for class in (0..CLASSES).map(Class) {
            for batch in self.clear(class) {
                // SAFETY: the batch has left the shelf.
                unsafe { class.release(batch) };
            }
        }
    }
}

/// Does now what this thread's first use of the pool would, which may take a lock.
pub fn register() {
    CACHE.with(Cache::is_on);
}

/// Gives this thread's nodes and the depot's back to the allocator.
pub fn trim() {
    CACHE.with(Cache::release_all);
    for class in (0..CLASSES).map(Class) {
        let (depot, cursor) = (Depot::of(class), Cell::new(0));
        for batch in core::iter::from_fn(|| depot.search(&cursor)).take(depot::PLACES) {
            // SAFETY: the swap in `search` made the batch ours.
            unsafe { class.release(batch) };
        }
    }
}

/// Whether valgrind's memcheck runs this process. Its profilers do not count.
///
/// Threads may race to find out, so that none waits for another.
fn is_under_memcheck() -> bool {
    const UNKNOWN: usize = 2;
    static ANSWER: AtomicUsize = AtomicUsize::new(UNKNOWN);

    if ANSWER.load(Relaxed) == UNKNOWN {
        let preloaded = std::env::var_os("LD_PRELOAD").unwrap_or_default();
        let answer = preloaded.to_string_lossy().contains("vgpreload_memcheck");
        ANSWER.store(answer.into(), Relaxed);
    }
    ANSWER.load(Relaxed) == 1
}
