//! Wait-free protection, after the traps in Maged Michael, "Practical Lock-Free and Wait-Free
//! LL/SC/VL Implementations Using 64-Bit CAS", 2004.
//!
//! ```text
//! reader                              writer
//!   slot = request for `link`           replace the object in `link`
//!   fence                               fence
//!   answer(slot)                        answer(each slot with a request for `link`)
//!                                       retire the old object
//!
//! answer(slot):  p = link;  CAS slot from the request to p
//! ```
//!
//! The first answer wins, and its `p` was current while the request stood. Whoever replaces `p`
//! therefore sees the request or its answer, and retires `p` only when the request is closed. So
//! the slot names `p` before `p` is retired, and no validation is needed.
//!
//! Each request of a slot carries a new number, so a late answer cannot close a later request. With
//! 32-bit pointers a number returns after 2^30 failed validations on that slot.

use core::ptr;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};

use crate::slot::{self, Slot};
use crate::sync::{AtomicPtr, LOOM, fence};
use crate::{Domain, HazardPointer};

/// Further validations after the first has failed. Each is cheaper than a request, and adds to the
/// worst case.
const RETRIES: usize = if LOOM { 0 } else { 2 };

fn is_request(word: *mut ()) -> bool {
    word.addr() & 1 == 0
}

fn identity<T>(link: &AtomicPtr<T>) -> *mut () {
    ptr::from_ref(link).cast_mut().cast()
}

/// Closes `request` unless somebody else has, and returns the slot's word.
fn answer<T>(slot: &Slot, request: *mut (), link: &AtomicPtr<T>) -> *mut () {
    // Pairs with the fence in `help_readers`: whoever replaces the object that we load next sees
    // the request.
    fence(SeqCst);
    // Acquire: pairs with the store that published the object.
    let word = slot::naming(link.load(Acquire).cast());
    // AcqRel: pairs with this CAS in the reader and in other writers, and with `Slot::load`.
    match slot.word.compare_exchange(request, word, AcqRel, Acquire) {
        Ok(_) => word,
        Err(other) => other,
    }
}

impl HazardPointer<'_> {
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
            // A second handle on the slot, by value, lets the caller keep its own in a register.
            Err(current) => Self::retry_then_ask(self.slot, current, link),
        }
    }

    #[cold]
    #[inline(never)]
    fn retry_then_ask<T>(slot: &Slot, mut expected: *mut T, link: &AtomicPtr<T>) -> *mut T {
        let mut hazard = core::mem::ManuallyDrop::new(HazardPointer { slot });
        for _ in core::iter::repeat_n((), RETRIES) {
            match hazard.try_protect(expected, link) {
                Ok(protected) => return protected,
                Err(current) => expected = current,
            }
        }
        let number = slot.retries.load(Relaxed) as usize;
        let request = ptr::without_provenance_mut(number << 2 | 2);
        // Release: pairs with the load in `help_readers`. A writer that sees a later value knows
        // that the request which it saw is closed.
        slot.wanted.store(identity(link), Release);
        slot.store(request);
        answer(slot, request, link)
            .map_addr(|address| address & !1)
            .cast()
    }
}

impl Domain {
    /// Answers the readers that are in [`HazardPointer::protect_wait_free`] on `link`.
    ///
    /// Call it after replacing the object in `link`, and before retiring that object. It is
    /// wait-free, and reads every slot of the domain.
    pub fn help_readers<T>(&self, link: &AtomicPtr<T>) {
        // Pairs with the fence in `answer`.
        fence(SeqCst);
        self.for_each_taken(|slot, word| {
            // Acquire: pairs with the store in `retry_then_ask`.
            if is_request(word) && slot.wanted.load(Acquire) == identity(link) {
                answer(slot, word, link);
            }
        });
    }
}
