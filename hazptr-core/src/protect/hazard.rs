//! The reader's handle on a slot.

use core::mem::ManuallyDrop;
use core::sync::atomic::Ordering::{Acquire, Relaxed};
use core::{fmt, mem, ptr};

use hazptr_sync::{AtomicPtr, LOOM};

use super::slot::{self, Exhausted, IDLE, Slot};
use super::trap;
use crate::Domain;
use crate::platform::barrier;
use crate::platform::chain::Item;
use crate::record::{self, WINDOW};

/// The further validations of a wait-free read. Each is cheaper than a request to the writers, and
/// adds to the worst case.
const RETRIES: usize = if LOOM { 0 } else { 2 };

/// Keeps one object at a time from being reclaimed, until it is reset or dropped.
///
/// There is no limit on their number, and they may move between threads. Taking one is cheap
/// enough to do for every operation.
///
/// # When a protected pointer may be used
///
/// 1. The object is retired only to this hazard pointer's [domain](Self::domain).
/// 2. The link that it was loaded from must change before the object can be retired. A link inside
///    a node that has itself been unlinked does not qualify, because it never changes again.
/// 3. The hazard pointer has not protected anything else, been reset or been dropped since.
/// 4. It is used by the [copy of this crate](crate#plugins) that made it.
///
/// # Tags
///
/// The low bits that `T`'s alignment leaves free may hold a tag. Every method protects the object
/// without the tag, and returns the pointer with it.
pub struct HazardPointer<'domain> {
    slot: &'domain Slot,
}

impl HazardPointer<'static> {
    /// Takes a hazard pointer of the global domain.
    ///
    /// A thread's first eight need no read-modify-write. Its very first one registers the thread.
    #[inline]
    #[must_use]
    pub fn new() -> Self {
        let [hazard] = Self::many();
        hazard
    }

    /// Takes `N` hazard pointers of the global domain.
    ///
    /// ```
    /// # use hazptr_core::HazardPointer;
    /// let [mut previous, mut current] = HazardPointer::many();
    /// previous.swap(&mut current);
    /// ```
    #[inline]
    #[must_use]
    pub fn many<const N: usize>() -> [Self; N] {
        if N <= WINDOW
            && let Some(window) = record::window()
            && window[..N].iter().all(Slot::is_free)
        {
            return core::array::from_fn(|index| Self::take_own(&window[index]));
        }
        Self::search()
    }

    /// As `new`, for a caller that probably holds one or two of the slots at hand.
    #[inline(always)]
    pub(super) fn further() -> Self {
        record::window()
            .map(|[.., last]| last)
            .filter(|slot| slot.is_free())
            .map_or_else(Self::new, Self::take_own)
    }

    /// A slot at hand, if there is one, that still looks free. The caller announces at once.
    #[inline(always)]
    pub(super) fn unclaimed() -> Option<Self> {
        Some(&record::window()?[0])
            .filter(|slot| slot.is_free())
            .map(Self::holding)
    }

    #[inline(always)]
    fn take_own(slot: &'static Slot) -> Self {
        slot.store(IDLE);
        Self::holding(slot)
    }

    #[cold]
    #[inline(never)]
    fn search<const N: usize>() -> [Self; N] {
        let Some(record) = record::current().or_else(record::current_or_new) else {
            return core::array::from_fn(|_| Self::shared(Domain::global()));
        };
        // The window moves to the first free run, and these slots come from the other end.
        if let Some(window) = record
            .slots
            .array_windows()
            .find(|run| run.iter().all(Slot::is_free))
        {
            record::set_window(window);
        }
        let mut own = record.slots.iter().filter(|slot| slot.is_free());
        core::array::from_fn(|_| match own.next_back() {
            Some(slot) => Self::take_own(slot),
            None => Self::holding(
                record
                    .overflow
                    .take(Domain::global(), true)
                    .expect("slots can grow"),
            ),
        })
    }
}

impl<'domain> HazardPointer<'domain> {
    /// Takes a hazard pointer of `domain`.
    #[must_use]
    pub fn new_in(domain: &'domain Domain) -> Self {
        if domain.is_global() {
            return HazardPointer::new();
        }
        Self::shared(domain)
    }

    /// As [`new_in`](Self::new_in), but never allocates and uses no thread-local storage.
    ///
    /// # Errors
    ///
    /// If every [reserved](Domain::reserve) slot is taken.
    pub fn try_new_in(domain: &'domain Domain) -> Result<Self, Exhausted> {
        let slot = domain
            .copies
            .has_this()
            .then(|| domain.slots.take(domain, false));
        slot.flatten().map(Self::holding).ok_or(Exhausted)
    }

    fn shared(domain: &'domain Domain) -> Self {
        domain.enter();
        barrier::init();
        Self::holding(domain.slots.take(domain, true).expect("slots can grow"))
    }

    /// Takes `N` hazard pointers of `domain`.
    #[must_use]
    pub fn many_in<const N: usize>(domain: &'domain Domain) -> [Self; N] {
        core::array::from_fn(|_| Self::new_in(domain))
    }

    #[inline(always)]
    fn holding(slot: &'domain Slot) -> Self {
        #[cfg(hazptr_hooks)]
        hazptr_sync::hooks::report(hazptr_sync::hooks::Event::Acquire);
        Self { slot }
    }

    /// The domain whose scans respect this hazard pointer.
    #[inline]
    #[must_use]
    pub fn domain(&self) -> &'domain Domain {
        // SAFETY: a record's slots name the global domain, and `Slots::take` sets any other's from
        // a borrow for `'domain`.
        unsafe { &*self.slot.domain.load(Relaxed) }
    }

    /// Loads `link` and protects what it points to, in place of whatever was protected before.
    ///
    /// Lock-free: it tries again each time `link` changes under it. The load is `Acquire`.
    #[inline]
    pub fn protect<T>(&mut self, link: &AtomicPtr<T>) -> *mut T {
        let mut expected = link.load(Relaxed);
        loop {
            match self.try_protect(expected, link) {
                Ok(protected) => return protected,
                Err(current) => expected = current,
            }
        }
    }

    /// Protects `expected` if `link` still holds it, tag included. Wait-free.
    ///
    /// Use the pointer that it returns: `expected` may stem from an earlier object at that address.
    ///
    /// # Errors
    ///
    /// Returns what `link` holds instead, which is not protected.
    #[inline]
    pub fn try_protect<T>(
        &mut self,
        expected: *mut T,
        link: &AtomicPtr<T>,
    ) -> Result<*mut T, *mut T> {
        self.announce(expected);
        // Acquire: pairs with the store that published the object, so its fields are visible.
        let current = link.load(Acquire);
        if current == expected {
            Ok(current)
        } else {
            core::hint::cold_path();
            self.slot.count_retry();
            Err(current)
        }
    }

    /// As [`protect`](Self::protect), but ends in a fixed number of steps whatever writers do.
    ///
    /// After three failed validations it asks the writers for a protected current version. The
    /// result may be used only if `link` never holds a tag, and if every writer calls
    /// [`Domain::help_readers`] between replacing an object and retiring it. `T` has to be aligned
    /// to two bytes or more.
    #[inline]
    pub fn protect_wait_free<T>(&mut self, link: &AtomicPtr<T>) -> *mut T {
        const {
            assert!(
                align_of::<T>() >= 2,
                "wait-free protection needs an alignment of 2"
            )
        };
        match self.try_protect(link.load(Relaxed), link) {
            Ok(protected) => protected,
            Err(current) => Self::retry_then_ask(self.alias(), current, link),
        }
    }

    /// A second handle on the slot, by value, lets the caller keep its own in a register.
    #[inline(always)]
    pub(super) fn alias(&mut self) -> ManuallyDrop<HazardPointer<'_>> {
        ManuallyDrop::new(HazardPointer { slot: self.slot })
    }

    #[cold]
    #[inline(never)]
    pub(super) fn retry_then_ask<T>(
        mut hazard: ManuallyDrop<HazardPointer<'_>>,
        mut expected: *mut T,
        link: &AtomicPtr<T>,
    ) -> *mut T {
        for _ in core::iter::repeat_n((), RETRIES) {
            match hazard.try_protect(expected, link) {
                Ok(protected) => return protected,
                Err(current) => expected = current,
            }
        }
        trap::ask(hazard.slot, link)
    }

    /// Names `ptr` in the slot and leaves the validation to the caller. Wait-free.
    ///
    /// The object is protected if it is not yet published, or once a later load shows that it has
    /// not been retired. Another hazard pointer's protection is no such proof, as a scan can miss
    /// both: use [`swap`](Self::swap) to hand protection over.
    #[inline]
    pub fn announce<T>(&mut self, ptr: *mut T) {
        let untagged = ptr.map_addr(|address| address & !(align_of::<T>() - 1));
        self.slot.store(slot::naming(untagged.cast()));
        // Pairs with `barrier::heavy` in a scan.
        barrier::light();
    }

    /// Ends the protection and keeps the slot.
    #[inline]
    pub fn reset(&mut self) {
        self.slot.store(IDLE);
    }

    /// Exchanges two hazard pointers. Both objects stay protected throughout.
    #[inline]
    pub fn swap(&mut self, other: &mut Self) {
        mem::swap(self, other);
    }
}

impl Drop for HazardPointer<'_> {
    #[inline]
    fn drop(&mut self) {
        #[cfg(hazptr_hooks)]
        hazptr_sync::hooks::report(hazptr_sync::hooks::Event::Release);
        self.slot.store(ptr::null_mut());
    }
}

impl Default for HazardPointer<'static> {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for HazardPointer<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let protected = self.slot.load().map_addr(|address| address & !1);
        f.debug_tuple("HazardPointer").field(&protected).finish()
    }
}
