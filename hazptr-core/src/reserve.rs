//! The path for signal handlers and real-time code: no thread-local storage, and no allocation.

use core::fmt;
use core::sync::atomic::Ordering::Relaxed;

use crate::list::{List, NO_COHORT};
use crate::{Domain, HazardPointer, Retired};

/// A domain has used up its reservation, or could not get the memory for one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Exhausted;

impl fmt::Display for Exhausted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the domain has no room left and cannot allocate more")
    }
}

impl core::error::Error for Exhausted {}

impl Domain {
    /// Allocates room for at least this many hazard pointers and pending objects.
    ///
    /// After that, [`HazardPointer::try_new_in`], every method of a hazard pointer, its drop and
    /// [`try_retire`](Self::try_retire) use no thread-local storage, and neither allocate, block,
    /// panic nor run a deleter. A signal handler may call them, even if it interrupts them. Call
    /// [`reclaim`](Self::reclaim) from ordinary code to make room again.
    ///
    /// In a private domain the same holds for [`HazardPointer::new_in`] and the `retire` methods
    /// while the reservation lasts. Beyond it they allocate and scan.
    ///
    /// ```
    /// use hazptr_core::{Domain, HazardPointer, Retired};
    ///
    /// let domain = Domain::new();
    /// domain.reserve(4, 100)?;
    /// let object = Retired::boxed(Box::into_raw(Box::new(1)));
    ///
    /// // Either of these may run in a signal handler.
    /// let hazard = HazardPointer::try_new_in(&domain)?;
    /// // SAFETY: the box was never shared.
    /// assert!(unsafe { domain.try_retire(object) }.is_ok());
    /// # Ok::<(), hazptr_core::Exhausted>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the allocator refuses. Earlier reservations still hold.
    pub fn reserve(&self, hazard_pointers: usize, pending: usize) -> Result<(), Exhausted> {
        // Slots and lists grow when half is in use, so twice the request keeps them from growing.
        let doubled = |len: usize| {
            len.checked_mul(2)
                .filter(|&len| len <= MOST)
                .ok_or(Exhausted)
        };
        let (slots, cells) = (doubled(hazard_pointers)?, doubled(pending)?);
        if slots > 0 {
            self.slots
                .reserve(slots, self.memory)
                .map_err(|_| Exhausted)?;
        }
        for list in self.lists.0.iter().filter(|_| cells > 0) {
            list.reserve(cells, self.memory).map_err(|_| Exhausted)?;
        }
        self.reserved.fetch_max(pending, Relaxed);
        Ok(())
    }

    /// As [`retire_object`](Self::retire_object), but never allocates and never scans.
    ///
    /// # Errors
    ///
    /// Gives the object back if the [reserved](Self::reserve) room is full.
    ///
    /// # Safety
    ///
    /// As for [`retire_object`](Self::retire_object).
    pub unsafe fn try_retire(&self, object: Retired) -> Result<(), Retired> {
        match self.lists[object.kind].push_shared(&object, NO_COHORT, None) {
            Some(_) => Ok(()),
            None => Err(object),
        }
    }

    /// The most objects that `try_retire` can put in a list, which is more than was reserved.
    pub(crate) fn reserved_room(&self) -> usize {
        if self.reserved.load(Relaxed) == 0 {
            return 0;
        }
        let [memory, objects] = &self.lists.0;
        memory.capacity().max(objects.capacity())
    }

    pub(crate) fn is_within_reservation(&self, list: &List) -> bool {
        let reserved = self.reserved.load(Relaxed) as u64;
        reserved > 0 && list.pending().objects <= reserved
    }
}

/// Absurd requests fail here, before they have filled the machine's memory segment by segment.
const MOST: usize = 1 << 28;

impl<'domain> HazardPointer<'domain> {
    /// As [`new_in`](Self::new_in), but never allocates and uses no thread-local storage.
    ///
    /// # Errors
    ///
    /// If every [reserved](Domain::reserve) slot is taken.
    pub fn try_new_in(domain: &'domain Domain) -> Result<Self, Exhausted> {
        Ok(Self::holding_in(
            domain.slots.try_take().ok_or(Exhausted)?,
            domain,
        ))
    }
}
