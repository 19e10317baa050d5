//! A map's length, as the difference of two counts that only rise.
//!
//! A writer counts an insertion before it can be seen, and a removal after it has taken effect. A sum
//! reads all removals first, and then all insertions. So each removal in it has its insertion there too,
//! and a key that is present throughout is never missing from the length. Beside writers the length may
//! be too high.
//!
//! A small map counts in one word of its own. Once it has grown or churned, writers move to stripes
//! that have a cache line each, and add more of them when they keep meeting there.

#![allow(
    clippy::len_without_is_empty,
    clippy::new_without_default,
    reason = "it has only what the maps use"
)]

use alloc::boxed::Box;
use core::iter;
use core::ptr::{self, NonNull};
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use hazptr_core::sync::unordered::{AtomicPtr, AtomicU64, AtomicUsize};
use hazptr_core::sync::{CachePadded, LOOM, TINY};

/// The base word has its few removals above this many bits of insertions.
const INSERTION_BITS: u32 = 44;

/// The insertions or removals at which a map gets stripes. Until then each count takes a cache line
/// from the map's readers.
const SMALL: u64 = if TINY { 4 } else { 64 };
/// More stripes mean less contention, a slower `len` and a larger map.
const MAX_STRIPES: usize = 64;
/// The lost races per stripe at which their number doubles. Threads first try other stripes.
const PATIENCE: usize = 16;

#[derive(Debug)]
pub struct Count {
    base: AtomicU64,
    stripes: AtomicPtr<Stripes>,
}

/// All that has been counted. It is exact at rest.
#[derive(Clone, Copy, Debug)]
pub struct Totals {
    pub insertions: u64,
    pub removals: u64,
}

impl Totals {
    fn of_base(word: u64) -> Self {
        Self {
            insertions: word & ((1 << INSERTION_BITS) - 1),
            removals: word >> INSERTION_BITS,
        }
    }

    pub fn len(self) -> usize {
        usize::try_from(self.insertions.saturating_sub(self.removals)).unwrap_or(usize::MAX)
    }
}

#[derive(Default)]
struct Stripe {
    insertions: AtomicU64,
    removals: AtomicU64,
}

struct Stripes {
    /// A power of two of them.
    words: Box<[CachePadded<Stripe>]>,
    collisions: AtomicUsize,
    /// The stripes that these have replaced, which still count.
    older: *mut Stripes,
}

/// Moves this thread's choice of a stripe on by `steps`, and returns it. It holds for every map.
#[inline]
fn choice(steps: usize) -> usize {
    core::cfg_select! {
        feature = "std" => {
            std::thread_local! {
                static CHOICE: core::cell::Cell<usize> = const { core::cell::Cell::new(0) };
            }
            if steps > 0 {
                CHOICE.set(CHOICE.get().wrapping_add(steps));
            }
            CHOICE.get()
        }
        // All threads share one stripe.
        _ => { let _ = steps; 0 }
    }
}

impl Count {
    pub const fn new() -> Self {
        Self {
            base: AtomicU64::new(0),
            stripes: AtomicPtr::new(ptr::null_mut()),
        }
    }

    /// Counts an insertion that is about to happen. If it then fails, count a removal. Returns the calling
    /// thread's share of the insertions, which is good for pacing alone.
    #[inline]
    pub fn inserted(&self) -> usize {
        match self.stripes() {
            Some(stripes) => self.add(stripes, 1, |stripe| &stripe.insertions) as usize,
            None => self.add_to_base(1).insertions as usize,
        }
    }

    /// Counts insertions without a locked step. The next shared write adds the stripes.
    #[inline]
    pub fn add_mut(&mut self, insertions: usize) {
        *self.base.get_mut() += insertions as u64;
    }

    /// Counts a removal that has happened. Returns the calling thread's share of them, which is good for
    /// pacing alone.
    #[inline]
    pub fn removed(&self) -> u32 {
        self.add_removals(1)
    }

    #[inline]
    fn add_removals(&self, count: u64) -> u32 {
        match self.stripes() {
            Some(stripes) => self.add(stripes, count, |stripe| &stripe.removals) as u32,
            None => self.add_to_base(count << INSERTION_BITS).removals as u32,
        }
    }

    /// Counts the insertions or the removals that take some part of the map from one length to another.
    /// They differ by no more than a node holds.
    #[inline]
    pub fn changed(&self, from: usize, to: usize) {
        for _ in from..to {
            self.inserted();
        }
        if to < from {
            self.add_removals((from - to) as u64);
        }
    }

    #[inline]
    fn stripes(&self) -> Option<NonNull<Stripes>> {
        // Acquire: pairs with the CAS in `grow`.
        NonNull::new(self.stripes.load(Acquire))
    }

    fn add_to_base(&self, change: u64) -> Totals {
        // Release: as in `add`.
        let totals = Totals::of_base(self.base.fetch_add(change, Release) + change);
        if !LOOM && totals.insertions.max(totals.removals) >= SMALL {
            self.grow(ptr::null_mut(), 2);
        }
        totals
    }

    #[inline]
    fn add(
        &self,
        current: NonNull<Stripes>,
        amount: u64,
        choose: impl Fn(&Stripe) -> &AtomicU64,
    ) -> u64 {
        // SAFETY: published stripes last until the count is dropped.
        let stripes = unsafe { current.as_ref() };
        let word = choose(&stripes.words[choice(0) & (stripes.words.len() - 1)]);
        let seen = word.load(Relaxed);
        // Release: pairs with `totals`, which then sees the insertion of a key whose removal it has seen.
        let before = word.fetch_add(amount, Release);
        if seen != before {
            self.collide(stripes, current.as_ptr());
        }
        before + amount
    }

    /// Moves this thread away from the one that it has met.
    #[cold]
    fn collide(&self, stripes: &Stripes, current: *mut Stripes) {
        let (len, collisions) = (
            stripes.words.len(),
            stripes.collisions.fetch_add(1, Relaxed),
        );
        choice(collisions + 1);
        if collisions == PATIENCE * len && len < MAX_STRIPES {
            self.grow(current, 2 * len);
        }
    }

    #[cold]
    fn grow(&self, older: *mut Stripes, len: usize) {
        let words = (0..len).map(|_| CachePadded::default()).collect();
        let new = Box::into_raw(Box::new(Stripes {
            words,
            collisions: AtomicUsize::new(0),
            older,
        }));
        // AcqRel: pairs with each load of `stripes`, and passes the older ones on.
        if self
            .stripes
            .compare_exchange(older, new, AcqRel, Relaxed)
            .is_err()
        {
            // SAFETY: boxed just above, and never shared.
            drop(unsafe { Box::from_raw(new) });
        }
    }

    fn each_stripe(&self) -> impl Iterator<Item = &Stripe> {
        // SAFETY: published stripes last until the count is dropped.
        let newest = self.stripes().map(|stripes| unsafe { stripes.as_ref() });
        // SAFETY: as above.
        let all = iter::successors(newest, |stripes| unsafe { stripes.older.as_ref() });
        all.flat_map(|stripes| &stripes.words)
            .map(|stripe| &**stripe)
    }

    /// Wait-free.
    pub fn totals(&self) -> Totals {
        // Acquire, twice: pairs with each count of a removal.
        let mut removals = Totals::of_base(self.base.load(Acquire)).removals;
        for stripe in self.each_stripe() {
            removals += stripe.removals.load(Acquire);
        }
        let mut insertions = Totals::of_base(self.base.load(Relaxed)).insertions;
        for stripe in self.each_stripe() {
            insertions += stripe.insertions.load(Relaxed);
        }
        Totals {
            insertions,
            removals,
        }
    }

    /// Exact at rest, and never less than the keys that are present throughout. Wait-free.
    pub fn len(&self) -> usize {
        // A sum during which this thread has stalled includes all insertions of that time.
        self.totals().len().min(self.totals().len())
    }

    /// The removals so far. Exact at rest.
    pub fn removals(&self) -> u64 {
        self.totals().removals
    }
}

impl Drop for Count {
    fn drop(&mut self) {
        let mut stripes = *self.stripes.get_mut();
        while !stripes.is_null() {
            // SAFETY: `grow` boxed them, and `&mut self` rules out other users.
            stripes = unsafe { Box::from_raw(stripes) }.older;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sums_are_exact_across_growth() {
        let count = Count::new();
        count.inserted();
        count.removed();
        assert_eq!((count.len(), count.removals()), (0, 1));
        for round in 0..if cfg!(miri) { 50 } else { 1_000 } {
            count.inserted();
            count.inserted();
            count.removed();
            let current = count.stripes.load(Relaxed);
            // SAFETY: the count is alive.
            if let Some(stripes) = unsafe { current.as_ref() } {
                count.collide(stripes, current);
            }
            assert_eq!(
                (count.len(), count.removals()),
                (round + 1, round as u64 + 2)
            );
        }
        // SAFETY: as above.
        let len = || unsafe { &*count.stripes.load(Relaxed) }.words.len();
        assert!(LOOM || len() >= if cfg!(miri) { 4 } else { 32 });
    }
}
