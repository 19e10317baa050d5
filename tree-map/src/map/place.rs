//! A writer's place among the entries, and the steps that it takes there.

use core::cmp::Ordering::{self, Greater, Less};

use hazptr_core::sync::Backoff;
use hazptr_entry::internal::{self, Steps};

use crate::Ref;
use crate::tree::{Direction, Held, Lost, Reclaim, Spliced, Spot, Tree, count_low};

pub(super) struct Place<'a, K, V> {
    tree: &'a Tree<K, V>,
    reclaim: Reclaim,
    /// `None` before a search, and in a tree without a leaf.
    spot: Option<Spot<'a, K, V>>,
    /// The current entry, or where a new one would go.
    index: usize,
    backoff: Backoff,
}

impl<'a, K: Ord + Clone + Send + 'static, V: Clone + Send + 'static> Place<'a, K, V> {
    #[inline]
    pub(super) fn new(tree: &'a Tree<K, V>, reclaim: Reclaim) -> Self {
        tree.cohort.retry_leftovers();
        Self {
            tree,
            reclaim,
            spot: None,
            index: 0,
            backoff: Backoff::new(),
        }
    }

    #[inline]
    pub(super) fn spot(&self) -> &Spot<'a, K, V> {
        self.spot.as_ref().expect("a search has found a leaf")
    }

    /// Goes to the leaf of `route`, and returns its entries.
    #[inline]
    fn descend(&mut self, mut route: impl Fn(&K) -> bool) -> &[(K, V)] {
        // The old leaf goes first, so that a rebuild on the way can reclaim it.
        self.spot = None;
        self.spot = self.tree.spot(&mut route, self.reclaim);
        self.spot.as_ref().map_or(&[], |spot| spot.held.entries())
    }

    /// Goes to the first entry in this direction, and tells whether there is one.
    #[inline]
    pub(super) fn find_first(&mut self, direction: Direction) -> bool {
        // A descent merges every empty leaf that it meets, unless that is the tree's only one.
        let len = self.descend(|_| direction == Direction::Down).len();
        self.index = match direction {
            Direction::Up => 0,
            Direction::Down => len.saturating_sub(1),
        };
        len > 0
    }

    #[inline]
    pub(super) fn find_key(&mut self, key: &K) -> bool {
        self.find(|other| other.cmp(key))
    }

    /// Whether the current entry is the one that its key had in a leaf of this version.
    pub(super) fn is_unchanged_since(&self, version: u64) -> bool {
        self.spot()
            .held
            .leaf()
            .is_unchanged_since(self.index, version)
    }

    /// Finds the current entry again after its leaf has been replaced, unless its own key has been written.
    #[cold]
    fn follow(&mut self) -> bool {
        self.backoff.spin();
        let old = self
            .spot
            .take()
            .expect("there is a current entry")
            .into_held();
        let (key, _) = &old.entries()[self.index];
        self.find_key(key) && self.is_unchanged_since(old.leaf().version())
    }

    /// Replaces or removes the current entry. The place stays on the old leaf, for `into_removed`.
    #[inline]
    fn change(
        &mut self,
        entry: &mut Option<(K, V)>,
        wants_guard: bool,
    ) -> Result<Option<Held<'a, K, V>>, Lost> {
        loop {
            match self
                .spot()
                .splice(self.index..self.index + 1, entry, wants_guard)
            {
                Ok(Spliced { old, new }) => {
                    old.retire(Reclaim::Later);
                    return Ok(new);
                }
                Err(lost) => {
                    if !self.follow() {
                        return Err(lost);
                    }
                }
            }
        }
    }

    /// Adds an entry where the last search has found none.
    #[inline]
    fn add(
        &mut self,
        entry: &mut Option<(K, V)>,
        wants_guard: bool,
    ) -> Result<Option<Held<'a, K, V>>, Lost> {
        let Some(spot) = self.spot.take() else {
            self.tree.plant();
            return Err(Lost);
        };
        let outcome = spot.splice(self.index..self.index, entry, wants_guard);
        drop(spot);
        match outcome {
            Ok(Spliced { old, new }) => {
                old.retire(self.reclaim);
                Ok(new)
            }
            Err(lost) => {
                self.backoff.spin();
                Err(lost)
            }
        }
    }

    /// The entry that a write which wanted a guard has put at the current index.
    #[inline]
    fn written(&self, new: Option<Held<'a, K, V>>) -> Ref<'a, K, V> {
        new.expect("it was asked for a guard").into_ref(self.index)
    }
}

const GIVEN_BACK: &str = "a write that has lost gets its entry back";

impl<'a, K: Ord + Clone + Send + 'static, V: Clone + Send + 'static> Steps<'a, K, V>
    for Place<'a, K, V>
{
    #[inline]
    fn find(&mut self, compare: impl Fn(&K) -> Ordering + Copy) -> bool {
        let entries = self.descend(|separator| compare(separator) != Greater);
        let index = count_low(entries, |key| compare(key) == Less);
        let is_found = entries
            .get(index)
            .is_some_and(|(key, _)| compare(key).is_eq());
        self.index = index;
        is_found
    }

    #[inline]
    fn entry(&self) -> &(K, V) {
        &self.spot().held.entries()[self.index]
    }

    #[inline]
    fn into_ref(self) -> Ref<'a, K, V> {
        let spot = self.spot.expect("there is a current entry");
        spot.into_held().into_ref(self.index)
    }

    #[inline]
    fn into_removed(self) -> Ref<'a, K, V> {
        let cohort = &self.tree.cohort;
        internal::removed(self.into_ref(), cohort)
    }

    #[inline]
    fn link(&mut self, entry: (K, V)) -> Result<(), (K, V)> {
        let mut entry = Some(entry);
        match self.add(&mut entry, false) {
            Ok(_) => Ok(()),
            Err(Lost) => Err(entry.expect(GIVEN_BACK)),
        }
    }

    #[inline]
    fn link_and_get(&mut self, entry: (K, V)) -> Result<Ref<'a, K, V>, (K, V)> {
        let mut entry = Some(entry);
        match self.add(&mut entry, true) {
            Ok(new) => Ok(self.written(new)),
            Err(Lost) => Err(entry.expect(GIVEN_BACK)),
        }
    }

    #[inline]
    fn replace(&mut self, entry: (K, V)) -> Result<(), (K, V)> {
        let mut entry = Some(entry);
        match self.change(&mut entry, false) {
            Ok(_) => Ok(()),
            Err(Lost) => Err(entry.expect(GIVEN_BACK)),
        }
    }

    #[inline]
    fn replace_and_get(&mut self, entry: (K, V)) -> Result<Ref<'a, K, V>, (K, V)> {
        let mut entry = Some(entry);
        match self.change(&mut entry, true) {
            Ok(new) => Ok(self.written(new)),
            Err(Lost) => Err(entry.expect(GIVEN_BACK)),
        }
    }

    #[inline]
    fn remove(&mut self) -> bool {
        self.change(&mut None, false).is_ok()
    }
}
