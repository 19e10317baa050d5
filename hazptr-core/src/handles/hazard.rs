//! The reader's handle on a slot.

use core::marker::PhantomData;
use core::mem::ManuallyDrop;
use core::ptr::{self, NonNull};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::{fmt, mem};

use hazptr_sync::{AtomicPtr, Event, LOOM};

use crate::domain::{Domain, Exhausted};
use crate::platform::chain::Item;
use crate::protect::barrier;
use crate::protect::slot::{self, IDLE, Slot, Slots};
use crate::state::{State, thread};
use crate::trap;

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
    /// No reference, as a trim may free the slot before a call that drops this has returned.
    slot: NonNull<Slot>,
    domain: PhantomData<&'domain Domain>,
}

/// A second handle on a slot. Passed by value, it lets the caller keep its own in a register.
type Alias<'a> = ManuallyDrop<HazardPointer<'a>>;

// SAFETY: it stands for a shared reference to the slot's atomics.
unsafe impl Send for HazardPointer<'_> {}
// SAFETY: as above.
unsafe impl Sync for HazardPointer<'_> {}

impl HazardPointer<'static> {
    /// Takes a hazard pointer of the global domain.
    ///
    /// A thread's first eight need no read-modify-write. Its very first one registers the thread.
    #[inline]
    #[must_use]
    pub fn new() -> Self {
        // The caller may hold the window's first slots for the same operation.
        if let Some(window) = thread::window()
            && let Some(slot) = window.iter().find(|slot| slot.is_free())
        {
            return Self::take_own(slot);
        }
        let [hazard] = Self::search();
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
        if let Some(window) = thread::window()
            && let Some(slots) = window.first_chunk::<N>()
            && slots.iter().all(Slot::is_free)
        {
            return slots.each_ref().map(Self::take_own);
        }
        Self::search()
    }

    /// Takes a free slot of this thread's record. Nobody else takes those, so a store is enough.
    #[inline]
    fn take_own(slot: &'static Slot) -> Self {
        slot.store(IDLE);
        Self::holding(slot.into())
    }

    /// Takes `N` slots wherever there are any.
    #[cold]
    #[inline(never)]
    fn search<const N: usize>() -> [Self; N] {
        let state = State::global();
        let Some(record) = state.record_or_new() else {
            return core::array::from_fn(|_| Self::take_from(state, &state.slots));
        };
        // The window moves to the first free run, and these slots come from the other end.
        let mut runs = record.slots.array_windows();
        if let Some(run) = runs.find(|run| run.iter().all(Slot::is_free)) {
            thread::set(Some(record), Some(run));
        }
        let mut own = record.slots.iter().filter(|slot| slot.is_free());
        core::array::from_fn(|_| match own.next_back() {
            Some(slot) => Self::take_own(slot),
            None => Self::take_from(state, &record.overflow),
        })
    }
}

impl<'domain> HazardPointer<'domain> {
    /// Takes a hazard pointer of `domain`.
    #[must_use]
    pub fn new_in(domain: &'domain Domain) -> Self {
        if domain.0.is_global() {
            return HazardPointer::new();
        }
        Self::take_from(&domain.0, &domain.0.slots)
    }

    /// As [`new_in`](Self::new_in), but never allocates and uses no thread-local storage.
    ///
    /// # Errors
    ///
    /// If every [reserved](Domain::reserve) slot is taken.
    pub fn try_new_in(domain: &'domain Domain) -> Result<Self, Exhausted> {
        let state = &domain.0;
        if !state.has_entered() {
            return Err(Exhausted);
        }
        let slot = state.take_slot(&state.slots, false).ok_or(Exhausted)?;
        Ok(Self::holding(slot))
    }

    pub(crate) fn take_from(state: &'domain State, family: &Slots) -> Self {
        state.enter();
        barrier::init();
        Self::holding(state.take_slot(family, true).expect("slots can grow"))
    }

    /// Takes `N` hazard pointers of `domain`.
    #[must_use]
    pub fn many_in<const N: usize>(domain: &'domain Domain) -> [Self; N] {
        core::array::from_fn(|_| Self::new_in(domain))
    }

    #[inline]
    fn holding(slot: NonNull<Slot>) -> Self {
        hazptr_sync::report(Event::Acquire);
        let domain = PhantomData;
        Self { slot, domain }
    }

    /// Gives the slot to the caller, as it is.
    #[inline]
    pub(crate) fn into_slot(self) -> NonNull<Slot> {
        ManuallyDrop::new(self).slot
    }

    /// # Safety
    ///
    /// The slot is from `into_slot`, in this domain, and the caller gives it up.
    #[inline]
    pub(crate) unsafe fn from_slot(slot: NonNull<Slot>) -> Self {
        let domain = PhantomData;
        Self { slot, domain }
    }

    #[inline]
    pub(crate) fn slot(&self) -> &Slot {
        // SAFETY: a slot stays while it is taken.
        unsafe { self.slot.as_ref() }
    }

    #[inline]
    fn retries(&self) -> &hazptr_sync::unordered::AtomicU64 {
        // SAFETY: we hold the slot, and borrow its domain.
        unsafe { &self.slot().family().retries }
    }

    /// The domain whose scans respect this hazard pointer.
    #[inline]
    #[must_use]
    pub fn domain(&self) -> &'domain Domain {
        // SAFETY: we hold the slot, and borrow its domain.
        Domain::of(unsafe { State::of(self.slot()) })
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
            self.retries().fetch_add(1, Relaxed);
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

    #[inline]
    fn alias(&mut self) -> Alias<'_> {
        ManuallyDrop::new(HazardPointer { ..*self })
    }

    #[cold]
    #[inline(never)]
    fn retry_then_ask<T>(
        mut hazard: Alias<'_>,
        mut expected: *mut T,
        link: &AtomicPtr<T>,
    ) -> *mut T {
        #[allow(clippy::reversed_empty_ranges, reason = "a model has no retries")]
        for _ in 0..RETRIES {
            match hazard.try_protect(expected, link) {
                Ok(protected) => return protected,
                Err(current) => expected = current,
            }
        }
        // A failed validation has raised the number.
        let number = hazard.retries().load(Relaxed) as usize;
        trap::ask(&hazard.domain().0, hazard.slot(), number, link)
    }

    /// Names `ptr` in the slot and leaves the validation to the caller. Wait-free.
    ///
    /// The object is protected if it is not yet published, or once a later load shows that it has
    /// not been retired. Another hazard pointer's protection is no such proof, as a scan can miss
    /// both: use [`swap`](Self::swap) to hand protection over.
    #[inline]
    pub fn announce<T>(&mut self, ptr: *mut T) {
        let untagged = ptr.map_addr(|address| address & !(align_of::<T>() - 1));
        self.slot().store(slot::naming(untagged.cast()));
        // Each copy of this crate has its own epoch, and a domain's slots may show only its first copy's.
        let may_adopt = || self.domain().0.is_founded_here();
        self.slot().witness.fence_unless_current(may_adopt);
    }

    /// Ends the protection and keeps the slot.
    #[inline]
    pub fn reset(&mut self) {
        self.slot().store(IDLE);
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
        hazptr_sync::report(Event::Release);
        // Release: pairs with `Slot::load`.
        // SAFETY: the slot stays until this store, which borrows nothing else of it.
        unsafe { (*self.slot.as_ptr()).word.store(ptr::null_mut(), Release) };
    }
}

impl Default for HazardPointer<'static> {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for HazardPointer<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let protected = self.slot().load().map_addr(|address| address & !1);
        f.debug_tuple("HazardPointer").field(&protected).finish()
    }
}
