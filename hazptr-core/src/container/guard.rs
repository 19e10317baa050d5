//! A reference that owns its hazard pointer.

use core::cmp::Ordering;
use core::fmt;
use core::hash::{Hash, Hasher};
use core::marker::PhantomData;
use core::ops::Deref;
use core::ptr::{self, NonNull};
use core::sync::atomic::Ordering::{Relaxed, Release};

use super::cohort::Cohort;
use crate::handles::hazard::HazardPointer;
use crate::protect::slot::Slot;

/// A shared reference to a protected object.
///
/// It keeps that one object from being reclaimed, and blocks nobody. Hold any number of guards,
/// for any time, on any thread. Guards compare, hash and print as their targets do.
///
/// A guard that is leaked keeps its slot for good. The slot goes on naming that address, so it also keeps any
/// later object that gets the same one from being reclaimed before its container is dropped.
///
/// ```
/// # use hazptr_core::{Guard, HazardPointer};
/// # fn guard(value: &'static u32) -> Guard<'static, u32> {
/// #     // SAFETY: a static is never reclaimed.
/// #     unsafe { Guard::new(HazardPointer::new(), value) }
/// # }
/// let mut guards = [guard(&2), guard(&1)];
/// guards.sort();
/// assert_eq!(format!("{guards:?}"), "[1, 2]");
/// assert!(guards[0] < guards[1] && guards[0] == guard(&1));
/// assert!(std::collections::HashSet::from(guards).contains(&guard(&2)));
/// ```
#[must_use = "the value is protected only while the guard lives"]
pub struct Guard<'a, T: ?Sized> {
    target: NonNull<T>,
    protection: Protection<'a>,
    borrow: PhantomData<&'a T>,
}

/// A hazard pointer, in one word with a tag, so that a guard is passed in two registers.
struct Protection<'a> {
    /// With the tag `REMOVED`, the slot's `context` is the cohort of the object that it protects.
    slot: NonNull<Slot>,
    borrow: PhantomData<(HazardPointer<'a>, &'a Cohort)>,
}

/// The guard is from the call that has removed its object.
const REMOVED: usize = 1;

impl<'a> Protection<'a> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn new(hazard: HazardPointer<'a>) -> Self {
        let slot = hazard.into_slot();
        // SAFETY: a slot is aligned. Knowing that, the compiler leaves the test out of a read's guard.
        unsafe { core::hint::assert_unchecked(slot.addr().get() & REMOVED == 0) };
        let borrow = PhantomData;
        Self { slot, borrow }
    }
}

impl Drop for Protection<'_> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the slot is from `into_slot`, and this is its last use.
        unsafe {
            if self.slot.addr().get() & REMOVED == 0 {
                drop(HazardPointer::from_slot(self.slot));
            } else {
                end_removal(self.slot.byte_sub(REMOVED));
            }
        }
    }
}

/// # Safety
///
/// The caller gives up the slot, which is from a `Protection` that had the tag `REMOVED`.
#[inline(never)]
unsafe fn end_removal(slot: NonNull<Slot>) {
    // SAFETY: the caller's contract.
    let mut hazard = unsafe { HazardPointer::from_slot(slot) };
    // SAFETY: `removed` has put a cohort there, which the guard borrows.
    let cohort = unsafe { &*hazard.slot().context.load(Relaxed).cast::<Cohort>() };
    cohort.end_removal(&mut hazard);
}

// SAFETY: a guard gives only `&T`, and any thread may free its slot. It drops nothing but retired objects,
// which any thread may drop.
unsafe impl<T: ?Sized + Sync> Send for Guard<'_, T> {}
// SAFETY: a shared guard gives only `&T`.
unsafe impl<T: ?Sized + Sync> Sync for Guard<'_, T> {}

impl<'a, T: ?Sized> Guard<'a, T> {
    /// Joins a hazard pointer with the object that it protects, or a part of that object.
    ///
    /// # Safety
    ///
    /// `target` stays valid for shared references while `hazard` is unchanged and `'a` lasts.
    #[inline]
    pub unsafe fn new(hazard: HazardPointer<'a>, target: *const T) -> Self {
        // SAFETY: a valid pointer is not null.
        let target = unsafe { NonNull::new_unchecked(target.cast_mut()) };
        Self {
            target,
            protection: Protection::new(hazard),
            borrow: PhantomData,
        }
    }

    /// Makes `guard` the one that a removal returns. Pass the cohort to which the object has been
    /// [retired](Cohort::retire_held). When the guard drops, it reclaims that cohort's unprotected members if a
    /// scan is affordable, and passes on a destructor's panic.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn removed(mut guard: Self, cohort: &'a Cohort) -> Self {
        let tagged = &mut guard.protection.slot;
        let slot = tagged.as_ptr().map_addr(|address| address & !REMOVED);
        let cohort = ptr::from_ref(cohort).cast_mut().cast();
        // Release: pairs with `help_readers`, as the store in `trap::ask` does.
        // SAFETY: the guard holds the slot.
        unsafe { (*slot).context.store(cohort, Release) };
        *tagged = tagged.map_addr(|address| address | REMOVED);
        guard
    }

    /// Narrows a guard to a part of its value. The whole value stays protected.
    ///
    /// It is called as `Guard::map(guard, ..)`, so that it hides no method of `T`.
    #[inline]
    pub fn map<U: ?Sized>(guard: Self, part: impl FnOnce(&T) -> &U) -> Guard<'a, U> {
        Guard {
            target: NonNull::from(part(&guard)),
            protection: guard.protection,
            borrow: PhantomData,
        }
    }

    /// Narrows a guard to a part that may be missing.
    ///
    /// # Errors
    ///
    /// Gives the guard back if `part` returns `None`.
    #[inline]
    pub fn filter_map<U: ?Sized>(
        guard: Self,
        part: impl FnOnce(&T) -> Option<&U>,
    ) -> Result<Guard<'a, U>, Self> {
        match part(&guard).map(NonNull::from) {
            Some(target) => Ok(Guard {
                target,
                protection: guard.protection,
                borrow: PhantomData,
            }),
            None => Err(guard),
        }
    }
}

impl<T: ?Sized> Deref for Guard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the contract of `new`. The hazard pointer is private, so it is unchanged.
        unsafe { self.target.as_ref() }
    }
}

impl<T: ?Sized + PartialEq> PartialEq for Guard<'_, T> {
    fn eq(&self, other: &Self) -> bool {
        T::eq(self, other)
    }
}

impl<T: ?Sized + Eq> Eq for Guard<'_, T> {}

impl<T: ?Sized + PartialOrd> PartialOrd for Guard<'_, T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        T::partial_cmp(self, other)
    }
}

impl<T: ?Sized + Ord> Ord for Guard<'_, T> {
    fn cmp(&self, other: &Self) -> Ordering {
        T::cmp(self, other)
    }
}

impl<T: ?Sized + Hash> Hash for Guard<'_, T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        T::hash(self, state);
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for Guard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

impl<T: ?Sized + fmt::Display> fmt::Display for Guard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}
