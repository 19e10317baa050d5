//! A version counts the `Reader`s that keep it, so that any number of them cost a scan one slot.
//!
//! While a version is current, its readers need no protection. The write that replaces it **closes** the
//! count, and protects the version for those that are left, by one hazard pointer. The last of them to
//! leave releases that. Each step is one read-modify-write, so all of them are wait-free.
//!
//! ```text
//! join    joined += 1       too late if that is CLOSED
//! leave   balance -= 1      the last one takes it from 1 to 0
//! close   balance += joined
//! ```
//!
//! Before the close `balance` is zero or below, so no reader can take itself for the last.

use std::mem::MaybeUninit;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};

use hazptr_core::HazardPointer;
use hazptr_core::Home;
use hazptr_core::sync::{AtomicU64, UnsafeCell};

use crate::cell::Node;

const CLOSED: u64 = 1 << 63;

pub(crate) struct Readers {
    joined: AtomicU64,
    balance: AtomicU64,
    /// Set by the close, and taken by whoever brings `balance` to zero after that.
    hazard: UnsafeCell<MaybeUninit<HazardPointer<'static>>>,
}

/// These take the node by pointer, as another thread may free it before `leave` has returned.
impl Readers {
    pub(crate) fn new() -> Self {
        Self {
            joined: AtomicU64::new(0),
            balance: AtomicU64::new(0),
            hazard: UnsafeCell::new(MaybeUninit::uninit()),
        }
    }

    /// Counts a reader, and tells whether that was in time. If so, `node` stays until it leaves.
    ///
    /// # Safety
    ///
    /// The caller protects `node`.
    pub(crate) unsafe fn join<T>(node: *mut Node<T>) -> bool {
        // The order of this word's changes decides between a join and the close, and needs no more.
        // SAFETY: the caller's contract.
        unsafe { (*node).readers.joined.fetch_add(1, Relaxed) & CLOSED == 0 }
    }

    /// # Safety
    ///
    /// The caller has joined in time, and leaves once. It does not use `node` again.
    pub(crate) unsafe fn leave<T>(node: *mut Node<T>) {
        // AcqRel: pairs with itself and with the close. So the last to leave finds the hazard pointer,
        // and its release follows every reader's use of the version.
        // SAFETY: the version is current, or its hazard pointer is not released before this step.
        if unsafe { (*node).readers.balance.fetch_sub(1, AcqRel) } == 1 {
            // SAFETY: we have brought the balance to zero.
            unsafe { Self::release(node) };
        }
    }

    /// # Safety
    ///
    /// This thread has unlinked `node`, and calls this once before the node is retired or freed.
    pub(crate) unsafe fn close<T>(node: *mut Node<T>, home: &Home) {
        // SAFETY: only the caller can end the node's life.
        let readers = unsafe { &(*node).readers };
        let joined = readers.joined.fetch_or(CLOSED, Relaxed);
        if joined == 0 {
            return;
        }
        // It names the node before that is retired, so it needs no validation.
        let mut hazard = home.lasting_hazard();
        hazard.announce(node);
        readers.hazard.with_mut(|room| {
            // SAFETY: no reader looks there before the next step.
            unsafe { (*room).write(hazard) };
        });
        // AcqRel: pairs with `leave`.
        if readers
            .balance
            .fetch_add(joined, AcqRel)
            .wrapping_add(joined)
            == 0
        {
            // SAFETY: every reader has left, and we have brought the balance to zero.
            unsafe { Self::release(node) };
        }
    }

    /// # Safety
    ///
    /// The caller has brought the balance of a closed count to zero.
    unsafe fn release<T>(node: *mut Node<T>) {
        // SAFETY: the close has set the hazard pointer, which still protects the node. Only we take it.
        let hazard = unsafe {
            (*node)
                .readers
                .hazard
                .with(|room| (*room).assume_init_read())
        };
        drop(hazard);
    }
}
