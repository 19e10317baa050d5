//! The list's steps as a map takes them: with a length, a height for each node, and guards.

use core::cmp::Ordering;
use core::ptr;
use core::sync::atomic::Ordering::Relaxed;

use hazptr_core::sync::{LOOM, TINY, unordered};
use hazptr_core::{Cohort, Guard};
use hazptr_entry::internal::{self, Clock, Steps};

use super::SkipMap;
use crate::list::{Cursor, Held};
use crate::node::{LEVELS, Unlinked};
use crate::{Ref, Taken};

/// What a map counts. It orders nothing.
pub(super) struct Tally {
    /// The length, below a count of insertions from which heights are drawn.
    word: unordered::AtomicU64,
    pub(super) clock: Clock,
}

impl Tally {
    const LEN_BITS: u32 = 40;
    const INSERTION: u64 = 1 + (1 << Self::LEN_BITS);

    pub(super) const fn new() -> Self {
        Self {
            word: unordered::AtomicU64::new(0),
            clock: Clock::zero(),
        }
    }

    pub(super) fn len(&self) -> usize {
        (self.word.load(Relaxed) % (1 << Self::LEN_BITS)) as usize
    }

    /// Counts a node before it is linked, so that no thread can count its removal first.
    #[inline]
    fn inserting(&self) {
        self.word.fetch_add(Self::INSERTION, Relaxed);
    }

    /// Takes `inserting` back.
    fn refused(&self) {
        self.word.fetch_sub(Self::INSERTION, Relaxed);
    }

    #[inline]
    pub(super) fn removed(&self) {
        self.word.fetch_sub(1, Relaxed);
    }

    /// A height that has nothing to do with the key, and differs between maps.
    #[inline]
    fn height(&self) -> usize {
        let word = self.word.load(Relaxed);
        if LOOM {
            // A model has to know: the first node has one level, the second two, and so on in turn.
            return 1 + (word >> Self::LEN_BITS) as usize % LEVELS;
        }
        let mix = |word: u64| {
            let product = u128::from(word) * 0x9e37_79b9_7f4a_7c15;
            product as u64 ^ (product >> 64) as u64
        };
        let random = mix(mix(word ^ ptr::from_ref(self).addr() as u64));
        // A checker wants towers.
        LEVELS.min(1 + (random.leading_zeros() / if TINY { 1 } else { 2 }) as usize)
    }
}

/// A guard on the entry of a node, if there is one.
#[inline]
pub(super) fn to_ref<K, V>(held: Held<'_, K, V>) -> Option<Ref<'_, K, V>> {
    // SAFETY: the hazard pointer protects the node, whose list lasts as long as it is borrowed for, and an
    // entry never changes once it is published.
    (!held.node.is_null())
        .then(|| internal::entry(unsafe { Guard::new(held.hazard, &raw const (*held.node).entry) }))
}

/// A write's place in a map.
pub(super) struct Place<'a, K, V> {
    tally: &'a Tally,
    cohort: &'a Cohort,
    pub(super) cursor: Cursor<'a, K, V>,
}

impl<'a, K, V> Place<'a, K, V> {
    #[inline]
    pub(super) fn new(map: &'a SkipMap<K, V>) -> Self {
        map.list.begin_write();
        Self {
            tally: &map.tally,
            cohort: &map.list.cohort,
            cursor: map.list.cursor(),
        }
    }
}

impl<'a, K: Ord + Send + 'static, V: Send + 'static> Place<'a, K, V> {
    /// As `remove`, but moves the entry out if nobody else is using it.
    pub(super) fn take(self) -> Option<Taken<(K, V), Ref<'a, K, V>>> {
        Some(match self.cursor.take(|| self.tally.removed())? {
            Ok(node) => Taken::Owned(node.into_entry()),
            Err(held) => {
                let entry = to_ref(held).expect("it is the removed node");
                Taken::Shared(internal::removed(entry, self.cohort))
            }
        })
    }
}

impl<'a, K: Ord + Send + 'static, V: Send + 'static> Steps<'a, K, V> for Place<'a, K, V> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn find(&mut self, compare: impl Fn(&K) -> Ordering + Copy) -> bool {
        self.cursor.find(0, compare)
    }

    #[inline]
    fn entry(&self) -> &(K, V) {
        self.cursor.cur.entry()
    }

    #[inline]
    fn into_ref(self) -> Ref<'a, K, V> {
        to_ref(self.cursor.cur).expect("the cursor is on an entry")
    }

    #[inline]
    fn into_removed(self) -> Ref<'a, K, V> {
        let cohort = self.cohort;
        internal::removed(self.into_ref(), cohort)
    }

    #[inline]
    fn link(&mut self, entry: (K, V)) -> Result<(), (K, V)> {
        self.link_and_get(entry).map(drop)
    }

    #[inline(never)]
    fn link_and_get(&mut self, entry: (K, V)) -> Result<Ref<'a, K, V>, (K, V)> {
        let new = Unlinked::new(entry, self.tally.height(), self.tally.clock.now());
        self.tally.inserting();
        match self.cursor.insert(new) {
            Ok(new) => Ok(to_ref(new).expect("it is the new node")),
            Err(new) => {
                self.tally.refused();
                Err(new.into_entry())
            }
        }
    }

    #[inline]
    fn replace(&mut self, entry: (K, V)) -> Result<(), (K, V)> {
        self.replace_and_get(entry).map(drop)
    }

    /// The new node is as tall as the old one, so overwrites leave the list's shape as it is.
    #[inline]
    fn replace_and_get(&mut self, entry: (K, V)) -> Result<Ref<'a, K, V>, (K, V)> {
        let old = &self.cursor.cur;
        let new = Unlinked::new(entry, old.tower().len(), old.birth());
        let new = self.cursor.overwrite(new);
        Ok(to_ref(new.map_err(Unlinked::into_entry)?).expect("it is the new node"))
    }

    #[inline]
    fn remove(&mut self) -> bool {
        self.cursor.delete(|| self.tally.removed())
    }
}
