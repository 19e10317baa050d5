//! Copy, change, CAS, retire.
//!
//! Andrei Alexandrescu and Maged Michael, "Lock-Free Data Structures with Hazard Pointers", 2004.
//!
//! ```text
//! current --> [version 3] <-- guard
//!             [version 2]                  reclaimed by the write that replaced it
//!             [version 1] <-- guard        retired, and kept for that guard
//! ```
//!
//! **Invariants.** `current` is never null. A published version never changes and is never
//! published again. The thread that replaces a version helps the readers, and then alone retires it.
//!
//! **Linearization.** A write takes effect at its swap or CAS. A read takes effect at the load of
//! `current` that validated it, or that answered its request.
//!
//! **Two hazard pointers** suffice. An operation looks at one version, whose protection also keeps its
//! address from being reused, so the CAS cannot mistake a later version for it. The second protects a
//! replaced version for its idle [readers](crate::readers).
//!
//! **Departures from the paper.** A reader that keeps failing to validate is served by the writers,
//! so reads are wait-free. A write scans at once, as a version may be large, unless it is `store_deferred`.

use std::convert::Infallible;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::panic::RefUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};

use hazptr_core::sync::{AtomicBool, AtomicPtr, Backoff, UnsafeCell};
use hazptr_core::{Cohort, Guard, HazardPointer, pool};

use crate::readers::Readers;
use crate::{OwnedReader, Reader, Replaced};

/// One version.
pub(crate) struct Node<T> {
    value: UnsafeCell<T>,
    pub(crate) readers: Readers,
}

// The value changes only through `&mut WrrmCell`.
impl<T: RefUnwindSafe> RefUnwindSafe for Node<T> {}

impl<T> Node<T> {
    fn alloc(value: T) -> *mut Self {
        pool::alloc(Self {
            value: UnsafeCell::new(value),
            readers: Readers::new(),
        })
    }

    /// Frees the node, and returns its value.
    ///
    /// # Safety
    ///
    /// No other thread uses the node, and nothing uses it again.
    pub(crate) unsafe fn into_value(node: *mut Self) -> T {
        // SAFETY: the caller's contract, and `alloc` took it from the pool.
        unsafe {
            let value = (*node).value.with_mut(|value| value.read());
            pool::free(node);
            value
        }
    }

    /// # Safety
    ///
    /// `node` is not reclaimed or changed while `'a` lasts.
    #[inline]
    pub(crate) unsafe fn value<'a>(node: *mut Self) -> &'a T {
        // SAFETY: the caller's contract.
        unsafe { (*node).value.with(|value| &*value) }
    }
}

/// A value that many threads read and any thread may replace.
///
/// ```
/// use hazptr_wrrm_map::WrrmCell;
/// use std::thread;
///
/// let greeting = WrrmCell::new(String::from("hello"));
/// thread::scope(|scope| {
///     scope.spawn(|| greeting.store(String::from("hello again")));
///     assert!(greeting.load().starts_with("hello"));
/// });
/// ```
///
/// Writing needs `T: Send + 'static`, because a replaced value may be dropped on another thread.
pub struct WrrmCell<T> {
    pub(crate) current: AtomicPtr<Node<T>>,
    pub(crate) retired: Cohort,
    /// Whether a `Reader` has ever been made. Until then no version counts any.
    pub(crate) has_readers: AtomicBool,
    /// Makes the cell invariant in `T`, and leaves `Send` and `Sync` to the impls below.
    owns: PhantomData<*mut T>,
}

// SAFETY: the cell owns its `T`s, and references to them borrow the cell.
unsafe impl<T: Send> Send for WrrmCell<T> {}
// SAFETY: threads that share the cell share its values, and drop each other's.
unsafe impl<T: Send + Sync> Sync for WrrmCell<T> {}

impl<T> WrrmCell<T> {
    /// A cell that holds `value`. It allocates, so in a `static` put it in a
    /// [`LazyLock`](std::sync::LazyLock).
    ///
    /// ```
    /// # use hazptr_wrrm_map::WrrmCell;
    /// # use std::sync::LazyLock;
    /// static LIMIT: LazyLock<WrrmCell<u32>> = LazyLock::new(|| WrrmCell::new(100));
    /// assert_eq!(*LIMIT.load(), 100);
    /// ```
    #[must_use]
    pub fn new(value: T) -> Self {
        Self {
            current: AtomicPtr::new(Node::alloc(value)),
            retired: Cohort::new(),
            has_readers: AtomicBool::new(false),
            owns: PhantomData,
        }
    }

    /// Returns the current value, which the guard keeps through any later writes. Wait-free.
    ///
    /// ```
    /// # use hazptr_wrrm_map::{Guard, WrrmCell};
    /// let address = WrrmCell::new(("localhost", 80));
    /// let port = Guard::map(address.load(), |address| &address.1);
    /// address.store(("localhost", 443));
    /// assert_eq!(*port, 80);
    /// ```
    #[inline]
    pub fn load(&self) -> Guard<'_, T> {
        let mut hazard = self.retired.home().hazard();
        // Acquire: pairs with the swap in `swap` and the CAS in `try_update`.
        let node = hazard.protect_wait_free(&self.current);
        // SAFETY: `hazard` names `node`, every writer helps readers before it retires, and the
        // guard borrows the cell.
        unsafe { Guard::new(hazard, Node::value(node)) }
    }

    /// Protects the current version with a global hazard pointer.
    #[inline]
    pub(crate) fn protect(&self, hazard: &mut HazardPointer<'_>) -> *mut Node<T> {
        // The hazard pointer may be from another copy of the core, which this enters as a guest.
        self.retired.home().enter();
        // Acquire: pairs with the swap in `swap` and the CAS in `try_update`.
        hazard.protect_wait_free(&self.current)
    }

    /// Returns a handle that keeps one version for many reads. Wait-free.
    ///
    /// See [`Reader`] for an example.
    #[inline]
    pub fn reader(&self) -> Reader<'_, T> {
        Reader::new(self)
    }

    /// As [`reader`](Self::reader), for a handle that keeps the cell alive in place of borrowing it.
    ///
    /// See [`OwnedReader`] for an example.
    pub fn owned_reader(self: &Arc<Self>) -> OwnedReader<T> {
        OwnedReader::new(Arc::clone(self))
    }

    /// Drops the replaced versions that no guard or reader holds. It may wait for one that another
    /// thread is dropping.
    ///
    /// A version that was being read when it was replaced drops by itself, soon after its last guard. Call
    /// this to be sure that it has, as before the process exits. A [`Replaced`] keeps its version too.
    ///
    /// ```
    /// # use hazptr_wrrm_map::WrrmCell;
    /// # use std::sync::Arc;
    /// let file = Arc::new(());
    /// let cell = WrrmCell::new(Some(Arc::clone(&file)));
    /// let guard = cell.load();
    /// cell.store(None);
    /// assert_eq!(Arc::strong_count(&file), 2);
    /// drop(guard);
    /// cell.reclaim();
    /// assert_eq!(Arc::strong_count(&file), 1);
    /// ```
    pub fn reclaim(&self) {
        self.retired.reclaim();
    }

    /// Gives the value to change in place, as no other thread can be reading it. Wait-free.
    ///
    /// ```
    /// # use hazptr_wrrm_map::WrrmCell;
    /// let mut cell = WrrmCell::new(vec![1]);
    /// cell.get_mut().push(2);
    /// assert_eq!(*cell.load(), [1, 2]);
    /// ```
    pub fn get_mut(&mut self) -> &mut T {
        let node = self.current.load(Relaxed);
        // SAFETY: the current version is not retired, and guards and readers borrow the cell.
        unsafe { (*node).value.with_mut(|value| &mut *value) }
    }

    /// Returns the value, and drops the older versions as dropping the cell would.
    ///
    /// ```
    /// # use hazptr_wrrm_map::WrrmCell;
    /// assert_eq!(WrrmCell::new(7).into_inner(), 7);
    /// ```
    pub fn into_inner(self) -> T {
        let mut cell = ManuallyDrop::new(self);
        // SAFETY: the cell is not dropped or used again, so these are the last uses of its value,
        // its node and its cohort.
        unsafe {
            let value = Node::into_value(cell.current.load(Relaxed));
            std::ptr::drop_in_place(&raw mut cell.retired);
            value
        }
    }
}

impl<T: Send + 'static> WrrmCell<T> {
    /// Replaces the value, and drops the old one unless it is being read. Lock-free.
    ///
    /// ```
    /// # use hazptr_wrrm_map::WrrmCell;
    /// let cell = WrrmCell::new(1);
    /// cell.store(2);
    /// assert_eq!(*cell.load(), 2);
    /// ```
    pub fn store(&self, value: T) {
        self.swap(value);
    }

    /// As [`store`](Self::store), for frequent writes. Lock-free.
    ///
    /// The old value drops as one that a map's write has replaced: at once if a scan is affordable, and
    /// otherwise soon, so that many stores share one scan.
    ///
    /// ```
    /// # use hazptr_wrrm_map::WrrmCell;
    /// let price = WrrmCell::new(0);
    /// (1..=1_000).for_each(|tick| price.store_deferred(tick));
    /// assert_eq!(*price.load(), 1_000);
    /// ```
    #[inline]
    pub fn store_deferred(&self, value: T) {
        self.swap(value).defer();
    }

    /// Replaces the value, and returns the old one. Lock-free.
    ///
    /// ```
    /// # use hazptr_wrrm_map::WrrmCell;
    /// let cell = WrrmCell::new(1);
    /// assert_eq!(*cell.swap(2), 1);
    /// ```
    pub fn swap(&self, value: T) -> Replaced<'_, T> {
        // Release: pairs with `protect_wait_free`, so the new value is visible.
        // Acquire: pairs with the write that published the old value, which we read and drop.
        let old = self.current.swap(Node::alloc(value), AcqRel);
        // SAFETY: the swap unlinked it.
        unsafe { self.replaced(old) }
    }

    /// Replaces the value with `change(&value)` in one atomic step, and returns the old one.
    ///
    /// Lock-free. `change` runs again each time another write gets in first, so one that always
    /// writes to this cell never ends.
    ///
    /// ```
    /// # use hazptr_wrrm_map::WrrmCell;
    /// let next_id = WrrmCell::new(1);
    /// let id = *next_id.update(|id| id + 1);
    /// assert_eq!((id, *next_id.load()), (1, 2));
    /// ```
    pub fn update(&self, mut change: impl FnMut(&T) -> T) -> Replaced<'_, T> {
        let Ok(old) = self.try_update(|value| Ok::<_, Infallible>(change(value)));
        old
    }

    /// As [`update`](Self::update), but `change` may refuse. Lock-free, and `change` may run again.
    ///
    /// ```
    /// # use hazptr_wrrm_map::WrrmCell;
    /// let stock = WrrmCell::new(1_u32);
    /// let sell = |stock: &u32| stock.checked_sub(1).ok_or("sold out");
    /// assert_eq!(*stock.try_update(sell).unwrap(), 1);
    /// assert_eq!(stock.try_update(sell).unwrap_err(), "sold out");
    /// ```
    ///
    /// # Errors
    ///
    /// Returns the error of `change`, and writes nothing.
    pub fn try_update<E>(
        &self,
        mut change: impl FnMut(&T) -> Result<T, E>,
    ) -> Result<Replaced<'_, T>, E> {
        let backoff = Backoff::new();
        let mut hazard = HazardPointer::new();
        loop {
            let old = self.protect(&mut hazard);
            // SAFETY: `hazard` names `old`, and every writer helps readers before it retires.
            let new = Node::alloc(change(unsafe { Node::value(old) })?);
            // AcqRel: as in `swap`.
            match self.current.compare_exchange(old, new, AcqRel, Relaxed) {
                Ok(_) => {
                    drop(hazard);
                    // SAFETY: the CAS unlinked it, so only we can retire it.
                    return Ok(unsafe { self.replaced(old) });
                }
                // SAFETY: `new` was never published.
                Err(_) => unsafe { pool::destroy(new) },
            }
            backoff.spin();
        }
    }

    /// # Safety
    ///
    /// This thread has just unlinked `node` from `current`.
    unsafe fn replaced(&self, node: *mut Node<T>) -> Replaced<'_, T> {
        let home = self.retired.home();
        home.domain().help_readers(&self.current);
        // The fence in `help_readers` pairs with the one in `Last::new`. A reader that we miss here
        // cannot have seen `node`.
        if self.has_readers.load(Relaxed) {
            // SAFETY: we have unlinked it, and have yet to retire it.
            unsafe { Readers::close(node, home) };
        }
        // SAFETY: the caller unlinked it, and the readers have been helped.
        unsafe { Replaced::new(self, node) }
    }
}

impl<T> Drop for WrrmCell<T> {
    fn drop(&mut self) {
        // SAFETY: the current version is not retired, and guards and readers borrow the cell.
        // Dropping the cohort then reclaims the older ones.
        unsafe { pool::destroy(self.current.load(Relaxed)) };
    }
}
