//! A thread's share of the global domain, and the thread-local pointer to it.
//!
//! A record outlives its thread. The next new thread inherits its slots and its garbage, and until
//! then other threads' scans adopt the garbage. A thread without a record, in its last
//! thread-local destructors or without `std`, uses the slots and lists that the domain shares out.

#![cfg_attr(not(feature = "std"), allow(dead_code))]

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::Domain;
use crate::arena::NoMemory;
use crate::list::Lists;
use crate::pool::Cache;
use crate::slot::{self, Slot, Slots};
use crate::sync::{AtomicU8, LOOM, unordered};

/// Slots that need no read-modify-write. More of them serve more guards fast, and slow each scan.
pub(crate) const OWN_SLOTS: usize = if LOOM { 3 } else { 8 };

/// Slots in a row that a thread tries first: as many as an operation needs.
pub(crate) const WINDOW: usize = 3;
pub(crate) type Window = [Slot; WINDOW];

/// No thread, and every slot free: scans skip it.
const VACANT: u8 = 0;
/// No thread, but guards outlived the last one.
const ABANDONED: u8 = 1;
const OWNED: u8 = 2;

#[repr(C, align(128))]
pub(crate) struct Record {
    pub(crate) slots: [Slot; OWN_SLOTS],
    pub(crate) lists: Lists,
    pub(crate) pool: Cache,
    /// Its place in the domain.
    pub(crate) index: unordered::AtomicUsize,
    state: AtomicU8,
    pub(crate) overflow: Slots,
}

impl Record {
    fn new() -> Self {
        Self {
            slots: core::array::from_fn(|_| Slot::new()),
            lists: Lists::new(),
            pool: Cache::new(),
            index: unordered::AtomicUsize::new(0),
            state: AtomicU8::new(VACANT),
            overflow: Slots::new(),
        }
    }

    fn take(domain: &Domain) -> &Self {
        loop {
            let mut len = 0;
            for record in domain.records.iter() {
                let state = record.state.load(Relaxed);
                // Acquire: pairs with `give_up`, so the last owner's lists and pool are ours.
                if state != OWNED
                    && record
                        .state
                        .compare_exchange(state, OWNED, Acquire, Relaxed)
                        .is_ok()
                {
                    record.index.store(len, Relaxed);
                    return record;
                }
                len += 1;
            }
            domain
                .records
                .grow_to_hold(len, domain.memory, Self::new)
                .unwrap_or_else(NoMemory::abort::<()>);
        }
    }

    /// Runs no destructor: the user's thread-locals may be gone by now.
    fn give_up(&self, domain: &Domain) {
        self.pool.flush();
        let mut still_set = 0;
        self.for_each_taken(&mut |_, _| still_set += 1);
        domain
            .counters
            .slots_set_at_exit
            .fetch_add(still_set, Relaxed);
        // Release: pairs with `take`, and with the load in `for_each_taken`.
        self.state
            .store(if still_set == 0 { VACANT } else { ABANDONED }, Release);
    }

    pub(crate) fn is_owned(&self) -> bool {
        self.state.load(Relaxed) == OWNED
    }

    /// Visits each taken slot with its word. Returns the work done, in slots read.
    pub(crate) fn for_each_taken(&self, visit: &mut impl FnMut(&Slot, *mut ())) -> usize {
        // Acquire: pairs with `give_up`. A new owner changes the state before it sets a slot, so
        // the barrier that would reveal the slot reveals the state.
        if self.state.load(Acquire) == VACANT {
            return 1;
        }
        slot::for_each_taken(&self.slots, visit);
        OWN_SLOTS + self.overflow.for_each_taken(visit)
    }
}

pub(crate) use local::{current, current_or_new, set_window, window};

#[cfg(feature = "std")]
mod local {
    use core::cell::Cell;

    use super::{Record, Window};
    use crate::Domain;
    use crate::sync::{LOOM, per_thread};

    per_thread! {
        /// It has no destructor, so reading it is a single load.
        static CURRENT: Cell<Option<&'static Record>> = Cell::new(None);
    }
    per_thread! {
        /// Slots of the current record. It moves away from those that long-lived guards hold.
        static WINDOW: Cell<Option<&'static Window>> = Cell::new(None);
    }
    per_thread! {
        static OWNER: Owner = Owner(Cell::new(None));
    }

    struct Owner(Cell<Option<(&'static Record, &'static Domain)>>);

    impl Drop for Owner {
        fn drop(&mut self) {
            // After a failure loom drops its thread-locals outside the model.
            if LOOM && std::thread::panicking() {
                return;
            }
            let _ = CURRENT.try_with(Cell::take);
            let _ = WINDOW.try_with(Cell::take);
            if let Some((record, domain)) = self.0.get() {
                record.give_up(domain);
            }
        }
    }

    /// This thread's record, if it has one. It must not be kept beyond the current call.
    #[inline(always)]
    pub(crate) fn current() -> Option<&'static Record> {
        CURRENT.try_with(Cell::get).ok().flatten()
    }

    #[inline(always)]
    pub(crate) fn window() -> Option<&'static Window> {
        WINDOW.try_with(Cell::get).ok().flatten()
    }

    /// `slots` are in this thread's record.
    pub(crate) fn set_window(slots: &'static Window) {
        WINDOW.with(|window| window.set(Some(slots)));
    }

    /// As `current`, but takes a record first unless the thread has given its own up.
    pub(crate) fn current_or_new() -> Option<&'static Record> {
        current().or_else(|| {
            let register = |owner: &Owner| {
                crate::barrier::init();
                let domain = Domain::global();
                let record = Record::take(domain);
                owner.0.set(Some((record, domain)));
                CURRENT.with(|current| current.set(Some(record)));
                record
            };
            OWNER.try_with(register).ok()
        })
    }
}

#[cfg(not(feature = "std"))]
mod local {
    pub(crate) use current as current_or_new;

    #[inline(always)]
    pub(crate) fn window() -> Option<&'static super::Window> {
        None
    }

    pub(crate) fn set_window(_: &'static super::Window) {}

    #[inline(always)]
    pub(crate) fn current() -> Option<&'static super::Record> {
        None
    }
}
