//! The calls that remove many entries.

use alloc::vec::Vec;
use core::borrow::Borrow;
use core::iter;
use core::ops::RangeBounds;

use hazptr_entry::internal::Steps;

use super::TreeMap;
use super::place::Place;
use super::walk::{Ends, Run, Walk};
use crate::Ref;
use crate::tree::{Direction, Reclaim, Tree, count_low};

impl<K: Ord + Clone + Send + 'static, V: Clone + Send + 'static> TreeMap<K, V> {
    /// Removes the entries whose keys lie in `range`, and returns how many it has removed. Lock-free.
    ///
    /// It is atomic for each leaf and not as a whole, so a key that is inserted meanwhile may stay. It empties a leaf
    /// without cloning its entries, unless that leaf was due for a split or a merge. It drops what it removes as [`retain`](Self::retain) does.
    ///
    /// ```
    /// let map = hazptr_tree_map::TreeMap::from_iter((0..1_000).map(|key| (key, ())));
    /// assert_eq!(map.remove_range(10..990), 980);
    /// assert!(map.keys().eq((0..10).chain(990..1_000)));
    /// ```
    pub fn remove_range<Q, R>(&self, range: R) -> usize
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        let _reclaim = self.tree.cohort.bulk_removal();
        let mut walk = Walk::new(&self.tree, range);
        // The first leaf comes last. What is left of it could otherwise be merged with each further leaf in turn.
        let first = walk.next(Direction::Up);
        let mut removed = 0;
        while let Some(run) = walk.next(Direction::Up) {
            removed += self.remove_run(&run, &walk.ends);
        }
        removed + first.map_or(0, |run| self.remove_run(&run, &walk.ends))
    }

    /// Removes all that lies within `ends` from the leaves that now have the keys of `run`, and counts it.
    fn remove_run<Q, R>(&self, run: &Run<'_, K, V>, ends: &Ends<Q, R>) -> usize
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        let mut removed = 0;
        let mut rest = run.entries();
        // Unless the run's leaf has been split or merged, this loop turns once.
        while let [(first, _), later @ ..] = rest {
            let mut place = Place::new(&self.tree, Reclaim::Later);
            place.find_key(first);
            let entries = place.spot().held.entries();
            let start = count_low(entries, |key| ends.is_before(key));
            let len = count_low(&entries[start..], |key| !ends.is_after(key));
            let covered = count_low(later, |key| {
                entries.last().is_some_and(|(last, _)| key <= last)
            });
            if len == 0 || self.remove_at(place, &Vec::from_iter(start..start + len), first) {
                removed += len;
                rest = &later[covered..];
            }
        }
        removed
    }

    /// Removes the entries at `indices` from the leaf of `place`, unless another write comes first. `key` is one
    /// in that leaf's range.
    fn remove_at(&self, mut place: Place<'_, K, V>, indices: &[usize], key: &K) -> bool {
        let Some(old) = place.spot().remove_each(indices) else {
            return false;
        };
        old.retire(Reclaim::Later);
        if Tree::<K, V>::is_sparse_leaf(place.spot().held.entries().len() - indices.len()) {
            // A search merges it. No later write need ever come this way.
            place.find_key(key);
        }
        true
    }

    /// Removes the entries that `keep` rejects. Lock-free, and atomic for each entry but not as a whole.
    /// `keep` sees each key that is present throughout, and runs again for an entry that is overwritten after it
    /// was rejected. Refills cannot keep it going.
    ///
    /// What it removes is dropped before it returns, unless the call comes from a destructor, or a guard, an
    /// iterator or another thread's operation has its leaf in hand.
    ///
    /// A `keep` that itself overwrites each entry that it rejects is asked about that key again and again, and never ends.
    pub fn retain(&self, mut keep: impl FnMut(&K, &V) -> bool) {
        let _reclaim = self.tree.cohort.bulk_removal();
        let mut walk = Walk::<K, V>::new(&self.tree, ..);
        while let Some(run) = walk.next(Direction::Up) {
            let mut rejected = Vec::new();
            for index in run.indices.clone() {
                let (key, value) = &run.held.entries()[index];
                if !keep(key, value) {
                    rejected.push(index);
                }
            }
            self.remove_rejected(&run, &rejected, &mut keep);
        }
    }

    /// Removes the entries of the run's leaf at `rejected`. It asks `keep` again about those that have changed.
    fn remove_rejected(
        &self,
        run: &Run<'_, K, V>,
        rejected: &[usize],
        keep: &mut impl FnMut(&K, &V) -> bool,
    ) {
        let Some(&first) = rejected.first() else {
            return;
        };
        let judged = run.held.leaf();
        let key_at = |index: usize| &judged.entries()[index].0;
        let mut place = Place::new(&self.tree, Reclaim::Later);
        place.find_key(key_at(first));
        if place.spot().held.leaf().as_ptr() == judged.as_ptr()
            && self.remove_at(place, rejected, key_at(first))
        {
            return;
        }
        for &index in rejected {
            let mut place = Place::new(&self.tree, Reclaim::Later);
            while place.find_key(key_at(index)) {
                let (key, value) = place.entry();
                let is_rejected = place.is_unchanged_since(judged.version()) || !keep(key, value);
                if !is_rejected || place.remove() {
                    break;
                }
            }
        }
    }

    /// Removes the entries that `choose` accepts, in ascending order, and yields each as it removes it.
    ///
    /// Lock-free, and atomic for each entry but not as a whole. It yields exactly what it removed, so add up the
    /// items and not what `choose` sees: that runs again for an entry that is overwritten before it can be removed.
    ///
    /// Each entry drops as one that [`remove`](Self::remove) has returned. Those that the iterator has not reached
    /// when it is dropped stay in the map.
    ///
    /// ```
    /// let hits = hazptr_tree_map::TreeMap::from([("home", 10), ("help", 1), ("shop", 5)]);
    /// let busy = hits.extract_if(|_, count| *count > 1);
    /// assert_eq!(busy.map(|count| *count).sum::<u64>(), 15);
    /// assert_eq!(hits.len(), 1);
    /// ```
    pub fn extract_if(
        &self,
        mut choose: impl FnMut(&K, &V) -> bool,
    ) -> impl Iterator<Item = Ref<'_, K, V>> {
        let mut walk = Walk::<K, V>::new(&self.tree, ..);
        // Clones, from the last to the next. Keeping their leaf would keep the removed values from dropping.
        let mut keys = Vec::new();
        iter::from_fn(move || {
            loop {
                if keys.is_empty() {
                    let run = walk.next(Direction::Up)?;
                    keys.extend(run.entries().iter().rev().map(|(key, _)| key.clone()));
                }
                let key = keys.pop()?;
                let removed = self.remove_if(&key, &mut choose);
                // By name, as a panic after the return would leak the guard.
                drop(key);
                if removed.is_some() {
                    return removed;
                }
            }
        })
    }

    /// Removes the entries, as [`remove_range`](Self::remove_range) does for all keys. Lock-free.
    pub fn clear(&self) {
        self.remove_range::<K, _>(..);
    }
}
