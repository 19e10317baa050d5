//! A look at every slot of a domain.

use core::ptr;
use core::sync::atomic::Ordering::Relaxed;

use hazptr_sync::{TINY, handshake};

use crate::platform::chain::Item;
use crate::platform::memory::Buffer;
use crate::protect::barrier::Horizon;
use crate::protect::slot::{self, Slot};
use crate::retire::pace::raise;
use crate::state::State;

/// A look allocates only for more protected objects than fit on the stack.
const INLINE_WORDS: usize = if TINY { 2 } else { 32 };

/// What the slots named when they were read.
pub(crate) struct Named<'a> {
    state: &'a State,
    ignored: Option<&'a Slot>,
    /// The words, sorted. If there was no memory for them all, the slots are read again instead.
    words: Option<Buffer<usize, INLINE_WORDS>>,
    /// The union of the words' `bit`, which rules most objects out.
    filter: u64,
    /// It shows every reader of the objects behind a ticket that this serves.
    pub(crate) horizon: Horizon,
}

#[inline]
fn bit(word: usize) -> u64 {
    1 << (word / 16 % 64)
}

#[inline]
fn is_same(slot: &Slot, other: Option<&Slot>) -> bool {
    other.is_some_and(|other| ptr::eq(slot, other))
}

impl<'a> Named<'a> {
    /// Reads the slots, after the caller has taken a ticket. It sees to it that they serve the one
    /// that is `needed`, and gives `None` if the kernel's barrier fails.
    ///
    /// The `ignored` slot is one that the caller holds, and through which it will read nothing more.
    pub(crate) fn look(
        state: &'a State,
        needed: Option<u64>,
        ignored: Option<&'a Slot>,
    ) -> Option<Self> {
        let survey = || {
            let mut horizon = Horizon::new(state.other_copies().next().is_none());
            state.for_each_slot(|slot, is_own| {
                let is_unused = is_same(slot, ignored) || is_own && slot.is_free();
                if !is_unused {
                    horizon.admit(&slot.witness);
                }
            });
            horizon
        };
        let others = || state.other_copies().all(|copy| (copy.heavy_barrier)());
        let horizon = handshake(|| Horizon::serving(needed, survey, others))?;

        let mut words = Some(Buffer::new(state.memory));
        let mut filter = 0;
        let mut slots = 0;
        let mut taken = 0;
        state.for_each_slot(|slot, _| {
            slots += 1;
            let word = slot.load().addr();
            if word == 0 {
                return;
            }
            taken += 1;
            if is_same(slot, ignored) {
                return;
            }
            filter |= bit(word);
            if let Some(buffer) = &mut words
                && buffer.push(word).is_err()
            {
                words = None;
            }
        });
        let counters = &state.counters;
        raise(&counters.peak_slots_in_use, taken);
        if counters.slots_per_scan.load(Relaxed) != slots {
            raise(&counters.peak_slots_per_scan, slots);
            counters.slots_per_scan.store(slots, Relaxed);
        }
        if let Some(words) = &mut words {
            words.sort_unstable();
        }
        Some(Self {
            state,
            ignored,
            words,
            filter,
            horizon,
        })
    }

    /// Tells whether an object is named. A sweep can keep this in registers.
    #[inline]
    pub(crate) fn test(&self) -> impl Fn(*mut ()) -> bool + Copy {
        let filter = self.filter;
        move |ptr| filter & bit(ptr.addr()) != 0 && self.search(ptr)
    }

    #[cold]
    fn search(&self, ptr: *mut ()) -> bool {
        let word = slot::naming(ptr).addr();
        if let Some(words) = &self.words {
            return words.binary_search(&word).is_ok();
        }
        let mut is_named = false;
        self.state.for_each_slot(|slot, _| {
            is_named |= !is_same(slot, self.ignored) && slot.load().addr() == word;
        });
        is_named
    }
}
