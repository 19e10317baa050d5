//! Batches that any thread may take. Each moves whole, by one swap, so no link can go stale.

use core::cell::Cell;
use core::ptr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use hazptr_sync::{AtomicPtr, AtomicU8, TINY};

use crate::class::{CLASSES, Class, Free};

/// Batches of each class: 1 MiB, which is what four threads' scans free under the default policy.
pub(crate) const PLACES: usize = if TINY { 2 } else { 256 };

const EMPTY: u8 = 0;
const STOCKED: u8 = 1;
const FULL: u8 = 2;

pub(crate) struct Depot {
    /// What the last search found, so that an empty or a full depot costs one load. Unlike a count,
    /// it is not written for each batch. A race can leave it wrong until the next call of the other
    /// kind, and the allocator serves meanwhile.
    stock: AtomicU8,
    places: [AtomicPtr<Free>; PLACES],
}

impl Depot {
    pub(crate) fn of(class: Class) -> &'static Self {
        static DEPOTS: [Depot; CLASSES] = [const {
            Depot {
                stock: AtomicU8::new(EMPTY),
                places: [const { AtomicPtr::new(ptr::null_mut()) }; PLACES],
            }
        }; CLASSES];

        &DEPOTS[class.0]
    }

    /// Stores a batch unless the depot is full.
    ///
    /// `cursor` is the calling thread's. It climbs here and descends in `search`, so a thread tends
    /// to get back the nodes that it freed last, which are still in its cache.
    pub(crate) fn put(&self, batch: *mut Free, cursor: &Cell<usize>) -> bool {
        if self.stock.load(Relaxed) == FULL {
            return false;
        }
        for _ in 0..PLACES {
            cursor.set((cursor.get() + 1) % PLACES);
            let place = &self.places[cursor.get()];
            // Release: pairs with the swap in `search`.
            if place.load(Relaxed).is_null()
                && (place.compare_exchange(ptr::null_mut(), batch, Release, Relaxed)).is_ok()
            {
                self.note(STOCKED);
                return true;
            }
        }
        self.note(FULL);
        false
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.stock.load(Relaxed) == EMPTY
    }

    /// Takes a batch, even if the depot seems to be empty.
    pub(crate) fn search(&self, cursor: &Cell<usize>) -> Option<*mut Free> {
        let batch = (0..PLACES)
            .map(|_| &self.places[cursor.replace((cursor.get() + PLACES - 1) % PLACES)])
            .filter(|place| !place.load(Relaxed).is_null())
            // Acquire: pairs with the CAS in `put`.
            .map(|place| place.swap(ptr::null_mut(), Acquire))
            .find(|batch| !batch.is_null());
        self.note(batch.map_or(EMPTY, |_| STOCKED));
        batch
    }

    fn note(&self, stock: u8) {
        if self.stock.load(Relaxed) != stock {
            self.stock.store(stock, Relaxed);
        }
    }
}
