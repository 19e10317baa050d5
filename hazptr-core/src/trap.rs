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
//! The domain counts the requests that may stand, so a writer reads the slots only while there is one.
//!
//! Each request of a slot carries a new number, so a late answer cannot close a later request. With
//! 32-bit pointers a number returns after 2^30 failed validations in that slot's family.

use core::ptr;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};

use hazptr_sync::{AtomicPtr, fence};

use crate::protect::slot::{self, Slot};
use crate::state::State;

fn is_request(word: *mut ()) -> bool {
    !word.is_null() && word.addr() & 1 == 0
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

/// The reader's side, for a slot of `state`. `number` has risen since the slot's last request.
pub(crate) fn ask<T>(state: &State, slot: &Slot, number: usize, link: &AtomicPtr<T>) -> *mut T {
    let request = ptr::without_provenance_mut(number << 2 | 2);
    // The request's store publishes this, and the fence in `answer` orders it.
    state.requests.fetch_add(1, Relaxed);
    // Release: pairs with the load in `help_readers`. A writer that sees a later value knows that
    // the request which it saw is closed.
    slot.context.store(identity(link), Release);
    slot.store(request);
    let word = answer(slot, request, link);
    // Release: pairs with `help_readers`, so a writer that skips the slots has seen the answer.
    state.requests.fetch_sub(1, Release);
    word.map_addr(|address| address & !1).cast()
}

/// The writer's side.
pub(crate) fn help_readers<T>(state: &State, link: &AtomicPtr<T>) {
    // Pairs with the fence in `answer`.
    fence(SeqCst);
    // Acquire: pairs with the end of `ask`.
    if state
        .readers()
        .any(|domain| domain.requests.load(Acquire) > 0)
    {
        state.for_each_slot(|slot, _| {
            let word = slot.load();
            // Acquire: pairs with the store in `ask`.
            if is_request(word) && slot.context.load(Acquire) == identity(link) {
                answer(slot, word, link);
            }
        });
    }
}
