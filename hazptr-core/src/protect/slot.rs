//! Slots, where readers announce what they use.
//!
//! | A slot's word | Meaning |
//! |---|---|
//! | null | free |
//! | `address \| 1` | taken, and protects `address`, which may be null |
//! | even | taken, and holds a request of a wait-free read (see `trap`) |
//!
//! A thread takes its record's slots with a plain store, because nobody else takes them. Whoever
//! holds the hazard pointer frees the slot, so guards can move between threads.

use core::ptr::{self, NonNull};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use hazptr_sync::{AtomicPtr, const_fn, housekeeping, unordered};

use super::barrier::Witness;
use crate::platform::chain::{Chain, Item};
use crate::platform::memory::Memory;

/// The word that protects the object at `ptr`.
#[inline]
pub(crate) fn naming(ptr: *mut ()) -> *mut () {
    ptr.map_addr(|address| address | 1)
}

/// The word of a slot that is taken and protects nothing.
pub(crate) const IDLE: *mut () = ptr::without_provenance_mut(1);

#[derive(Default)]
#[repr(C)]
pub(crate) struct Slot {
    pub(crate) word: AtomicPtr<()>,
    pub(crate) witness: Witness,
    /// The link that a request in `word` is about, or the cohort of an object that a removal's guard holds.
    pub(crate) context: AtomicPtr<()>,
    family: unordered::AtomicPtr<Slots>,
}

impl Slot {
    #[inline]
    pub(crate) fn load(&self) -> *mut () {
        // Acquire: pairs with `store` and with a hazard pointer's drop, so the holder is done with
        // what the slot named before.
        self.word.load(Acquire)
    }

    #[inline]
    pub(crate) fn store(&self, word: *mut ()) {
        // Release: pairs with `load`, in a scan or in the slot's next taker.
        self.word.store(word, Release);
    }

    /// # Safety
    ///
    /// The slot's holder borrows its domain.
    #[inline]
    pub(crate) unsafe fn family(&self) -> &Slots {
        // SAFETY: `Slots::attach` has set it. A record never moves, nor does a borrowed domain.
        unsafe { &*self.family.load(Relaxed) }
    }
}

impl Item for Slot {
    type Header = ();

    #[inline]
    fn is_free(&self) -> bool {
        self.load().is_null()
    }

    fn try_take(&self) -> bool {
        if !self.is_free() {
            return false;
        }
        // It acquires, and so pairs with the store that freed the slot.
        self.word
            .compare_exchange(ptr::null_mut(), IDLE, SeqCst, Relaxed)
            .is_ok()
    }

    fn put_back(&self) {
        self.store(ptr::null_mut());
    }
}

/// A family of slots: a thread's, or those that a domain shares out. Any number are taken by CAS.
pub(crate) struct Slots {
    pub(crate) chain: Chain<Slot>,
    /// The validations that have failed in any of them.
    pub(crate) retries: unordered::AtomicU64,
    /// The state of the domain that they belong to.
    pub(crate) domain: unordered::AtomicPtr<()>,
}

impl Slots {
    const_fn! {
        pub(crate) const fn new() -> Self {
            Self {
                chain: Chain::new(),
                retries: unordered::AtomicU64::new(0),
                domain: unordered::AtomicPtr::new(ptr::null_mut()),
            }
        }
    }

    /// Makes `slot` one of this family, in this domain.
    pub(crate) fn attach(&self, slot: &Slot, domain: *mut ()) {
        slot.family.store(ptr::from_ref(self).cast_mut(), Relaxed);
        self.domain.store(domain, Relaxed);
    }

    /// Takes a slot, which stays until it is freed. It can fail only without `memory`.
    pub(crate) fn take(&self, domain: *mut (), memory: Option<Memory>) -> Option<NonNull<Slot>> {
        let visit = self.chain.visit();
        let (_, slot) = visit.take(memory)?;
        self.attach(slot, domain);
        Some(slot.into())
    }

    /// Visits every slot that may be taken.
    pub(crate) fn for_each(&self, visit: &mut impl FnMut(&Slot)) {
        // Most families have none, and a visit would write to their owner's cache line.
        if self.chain.has_grown() || housekeeping(|| self.chain.has_reserved()) {
            for chunk in self.chain.visit().chunks() {
                chunk.items.iter().for_each(&mut *visit);
            }
        }
    }
}
