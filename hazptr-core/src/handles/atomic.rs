//! Hazard pointers without `unsafe`: a link that owns its object and knows its domain.

use core::marker::PhantomData;
use core::sync::atomic::Ordering::{AcqRel, Relaxed};
use core::{fmt, ptr};

use hazptr_pool as pool;
use hazptr_sync::AtomicPtr;

use super::hazard::HazardPointer;
use crate::domain::Domain;
use crate::platform::Finally;
use crate::retire::object::Retired;

/// A value that threads can read and replace, tied to one domain.
///
/// It retires to its own domain and refuses hazard pointers of any other, so safe code cannot mix
/// domains. A reference that it gives out borrows the hazard pointer that protects it.
///
/// ```
/// use hazptr_core::{Atomic, Domain, HazardPointer};
///
/// let domain = Domain::new();
/// let name = Atomic::new_in(String::from("old"), &domain);
/// let mut hazard = HazardPointer::new_in(&domain);
///
/// let seen = name.load(&mut hazard);
/// name.store(String::from("new"));
/// domain.reclaim();
/// assert_eq!(seen, "old");
/// ```
pub struct Atomic<'domain, T> {
    /// A node of the pool. Boxes of a zero-sized `T` share an address, so a reader would pin all.
    link: AtomicPtr<T>,
    domain: &'domain Domain,
    owns: PhantomData<*mut T>,
}

// SAFETY: the cell owns its `T`s, and references to them borrow the cell.
unsafe impl<T: Send> Send for Atomic<'_, T> {}
// SAFETY: threads that share the cell share its values, and drop each other's.
unsafe impl<T: Send + Sync> Sync for Atomic<'_, T> {}

impl<T> Atomic<'static, T> {
    /// A cell in the global domain.
    #[must_use]
    pub fn new(value: T) -> Self {
        Self::new_in(value, Domain::global())
    }
}

impl<'domain, T> Atomic<'domain, T> {
    /// A cell in `domain`.
    #[must_use]
    pub fn new_in(value: T, domain: &'domain Domain) -> Self {
        Self {
            link: AtomicPtr::new(pool::alloc(value)),
            domain,
            owns: PhantomData,
        }
    }

    /// Protects and returns the current value. Lock-free.
    ///
    /// # Panics
    ///
    /// If `hazard` belongs to another domain.
    #[must_use]
    pub fn load<'a>(&'a self, hazard: &'a mut HazardPointer<'_>) -> &'a T {
        self.admit(hazard);
        // SAFETY: `hazard` names the value, and `link` still held it afterwards. It is retired only
        // to this domain, and the borrows keep `hazard` and the cell as they are.
        unsafe { &*hazard.protect(&self.link) }
    }

    #[track_caller]
    fn admit(&self, hazard: &HazardPointer<'_>) {
        assert!(
            ptr::eq(hazard.domain(), self.domain),
            "the hazard pointer belongs to another domain"
        );
        // The hazard pointer may have come from another copy of this crate.
        self.domain.0.enter();
    }
}

impl<T: Send + 'static> Atomic<'_, T> {
    /// Replaces the value, and retires the old one. Lock-free.
    pub fn store(&self, value: T) {
        // AcqRel: pairs with `protect` in `load`, and with the write that published the old value.
        let old = self.link.swap(pool::alloc(value), AcqRel);
        // SAFETY: the swap unlinked it.
        unsafe { self.retire(old) };
    }

    /// As [`store`](Self::store), and returns the old value under `hazard`. Lock-free.
    ///
    /// ```
    /// # use hazptr_core::{Atomic, HazardPointer};
    /// let name = Atomic::new("old");
    /// assert_eq!(*name.swap("new", &mut HazardPointer::new()), "old");
    /// ```
    ///
    /// # Panics
    ///
    /// If `hazard` belongs to another domain. Nothing is written then.
    pub fn swap<'a>(&'a self, value: T, hazard: &'a mut HazardPointer<'_>) -> &'a T {
        self.admit(hazard);
        // AcqRel: as in `store`.
        let old = self.link.swap(pool::alloc(value), AcqRel);
        hazard.announce(old);
        // SAFETY: the swap unlinked it, and `hazard` has named it since before its retirement.
        unsafe {
            self.retire(old);
            &*old
        }
    }

    /// As [`store`](Self::store), if the cell still holds `current`, which came from
    /// [`load`](Self::load). It compares addresses, so an equal value does not count. Lock-free.
    ///
    /// ```
    /// # use hazptr_core::{Atomic, HazardPointer};
    /// let (hits, mut hazard) = (Atomic::new(0), HazardPointer::new());
    /// let seen = hits.load(&mut hazard);
    /// assert_eq!(hits.compare_exchange(seen, seen + 1), Ok(()));
    /// assert_eq!(hits.compare_exchange(seen, seen + 2), Err(2));
    /// ```
    ///
    /// # Errors
    ///
    /// Gives `new` back if another write has come first.
    pub fn compare_exchange(&self, current: &T, new: T) -> Result<(), T> {
        let current = ptr::from_ref(current).cast_mut();
        let new = pool::alloc(new);
        // AcqRel: as in `store`. The borrow keeps the address of `current` from being reused.
        match self.link.compare_exchange(current, new, AcqRel, Relaxed) {
            // SAFETY: the CAS unlinked it.
            Ok(old) => unsafe { self.retire(old) },
            // SAFETY: `new` is pooled and was never published, and its value is moved out once.
            Err(_) => unsafe {
                let value = new.read();
                pool::free(new);
                return Err(value);
            },
        }
        Ok(())
    }

    /// # Safety
    ///
    /// This thread has unlinked `old`.
    unsafe fn retire(&self, old: *mut T) {
        // SAFETY: 1: the caller's contract. 2: `load` accepts only this domain. 3: it is pooled, and
        // `T` is `Send + 'static`.
        unsafe { self.domain.retire_object(Retired::pooled(old)) };
    }
}

impl<T> Drop for Atomic<'_, T> {
    fn drop(&mut self) {
        let node = self.link.load(Relaxed);
        // SAFETY: it is pooled and not retired, and references to it borrow the cell. Its value is
        // dropped once, and freeing its memory needs nothing of `T` but the layout.
        unsafe {
            if !self.domain.0.is_global() {
                return pool::destroy(node);
            }
            // A hazard pointer may outlive the cell and go on naming the node. A container's next
            // object at this address would seem to be in use, and some calls wait for that to end.
            let _memory = Finally(|| self.domain.retire_object(Retired::pooled_memory(node)));
            node.drop_in_place();
        }
    }
}

impl<T: fmt::Debug> fmt::Debug for Atomic<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Atomic")
            .field(self.load(&mut HazardPointer::new_in(self.domain)))
            .finish()
    }
}
