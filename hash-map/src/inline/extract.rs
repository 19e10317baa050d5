//! Removing many entries of an [`InlineMap`] in one walk.

use std::hash::{BuildHasher, Hash};
use std::iter;

use bytemuck::NoUninit;

use super::InlineMap;
use super::access::is_same;

impl<K: NoUninit + Hash + Eq, V: NoUninit, S: BuildHasher> InlineMap<K, V, S> {
    /// Removes the entries that `choose` accepts, and yields a copy of each as it removes it.
    ///
    /// Lock-free, and atomic for each entry but not as a whole. It yields exactly what it removed, so
    /// add up the items and not what `choose` sees: that runs again for an entry that is changed
    /// before it can be removed. It ends beside producers, as [`iter`](Self::iter) does.
    ///
    /// Entries that the iterator has not reached when it is dropped stay in the map.
    ///
    /// ```
    /// let hits = hazptr_hash_map::InlineMap::from([(1, 10), (2, 1), (3, 5)]);
    /// let busy = hits.extract_if(|_, count| *count > 1);
    /// assert_eq!(busy.map(|(_, count)| count).sum::<u64>(), 15);
    /// assert_eq!(hits.len(), 1);
    /// ```
    pub fn extract_if(
        &self,
        mut choose: impl FnMut(&K, &V) -> bool,
    ) -> impl Iterator<Item = (K, V)> {
        let mut entries = self.iter();
        let step = move || {
            for seen in &mut entries {
                if choose(&seen.0, &seen.1)
                    && let Some(removed) = self.remove_chosen(seen, &mut choose)
                {
                    return Some(removed);
                }
            }
            self.driver().shrink_if_sparse();
            None
        };
        iter::from_fn(step).fuse()
    }

    /// Removes `chosen`, or what it has been changed to if `choose` accepts that too.
    #[inline]
    fn remove_chosen(
        &self,
        chosen: (K, V),
        mut choose: impl FnMut(&K, &V) -> bool,
    ) -> Option<(K, V)> {
        let mut last_seen = None;
        self.remove_if(&chosen.0, |&key, &value| {
            last_seen = Some((key, value));
            is_same(Some(chosen), last_seen) || choose(&key, &value)
        })?;
        last_seen
    }
}
