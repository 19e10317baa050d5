//! [`LockMap`]: a hasher, and the keys' part in each operation. The algorithm is in `node`.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash, RandomState};
use std::marker::PhantomData;
use std::mem;

use hazptr_core::sync::const_fn;

use crate::iter::{Iter, IterMut};
use crate::mapref::entry::{self, Entry};
use crate::mapref::multiple::Guards;
use crate::mapref::one::{Ref, RefMut};
use crate::node::{Busy, Locked, Nodes};
use crate::try_result::TryResult;
use crate::{ReadOnlyView, TryReserveError};

/// A hash map with one lock per entry. It is **not lock-free**: see [what waits](crate#what-waits).
///
/// Every operation on one key is linearizable. Those on many keys work through them one at a time.
///
/// ```
/// use hazptr_lock_map::LockMap;
///
/// let text = String::from("to be or not to be");
/// let counts = LockMap::new();
/// std::thread::scope(|scope| {
///     let counts = &counts;
///     for word in text.split(' ') {
///         scope.spawn(move || *counts.entry(word).or_insert(0) += 1);
///     }
/// });
/// assert_eq!(*counts.get("be").unwrap(), 2);
/// ```
pub struct LockMap<K, V, S = RandomState> {
    pub(crate) nodes: Nodes<K, V>,
    pub(crate) hasher: S,
}

impl<K, V> LockMap<K, V> {
    /// An empty map. It allocates nothing.
    #[must_use]
    pub fn new() -> Self {
        Self::with_hasher(RandomState::new())
    }

    /// An empty map with room for `capacity` entries, which it keeps until
    /// [`shrink_to_fit`](Self::shrink_to_fit).
    ///
    /// # Panics
    ///
    /// If the capacity overflows.
    #[must_use]
    pub fn with_capacity(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, RandomState::new())
    }

    /// As [`new`](Self::new). There are no shards.
    #[must_use]
    pub fn with_shard_amount(_shard_amount: usize) -> Self {
        Self::new()
    }

    /// As [`with_capacity`](Self::with_capacity). There are no shards.
    #[must_use]
    pub fn with_capacity_and_shard_amount(capacity: usize, _shard_amount: usize) -> Self {
        Self::with_capacity(capacity)
    }
}

impl<K, V, S> LockMap<K, V, S> {
    const_fn! {
        /// An empty map that hashes with `hasher`. It allocates nothing.
        #[must_use]
        pub const fn with_hasher(hasher: S) -> Self {
            Self { nodes: Nodes::new(), hasher }
        }
    }

    /// As [`with_capacity`](LockMap::with_capacity), hashing with `hasher`.
    #[must_use]
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        let map = Self::with_hasher(hasher);
        map.nodes.table.reserve(capacity);
        map
    }

    /// As [`with_hasher`](Self::with_hasher). There are no shards.
    #[must_use]
    pub fn with_hasher_and_shard_amount(hasher: S, _shard_amount: usize) -> Self {
        Self::with_hasher(hasher)
    }

    /// As [`with_capacity_and_hasher`](Self::with_capacity_and_hasher). There are no shards.
    #[must_use]
    pub fn with_capacity_and_hasher_and_shard_amount(
        capacity: usize,
        hasher: S,
        _shard_amount: usize,
    ) -> Self {
        Self::with_capacity_and_hasher(capacity, hasher)
    }

    /// Gives up writing, for reads that take no lock and return plain references.
    pub fn into_read_only(self) -> ReadOnlyView<K, V, S> {
        ReadOnlyView(self)
    }

    /// The map's hasher.
    pub fn hasher(&self) -> &S {
        &self.hasher
    }

    /// The number of entries: exact when no write is under way, and an estimate otherwise, which
    /// includes each key that is present throughout. Wait-free.
    pub fn len(&self) -> usize {
        self.nodes.table.count().len()
    }

    /// Whether [`len`](Self::len) is zero. Wait-free.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The number of entries that the table is sized for. Lock-free.
    pub fn capacity(&self) -> usize {
        self.nodes.table.capacity().max(self.len())
    }

    /// Makes room for `additional` more entries. It waits for nobody, as the map is not shared.
    ///
    /// # Errors
    ///
    /// If the capacity overflows or the allocator refuses. The entries stay as they are.
    pub fn try_reserve(&mut self, additional: usize) -> Result<(), TryReserveError> {
        self.nodes.table.try_reserve(additional)
    }

    /// Gives up any reserved room, and shrinks the table to fit. Lock-free.
    pub fn shrink_to_fit(&self) {
        self.nodes.table.shrink_to_fit();
    }

    /// Visits the entries in [the map's order](crate#order). Each step waits for that entry's writer,
    /// and for [another thread's `iter_mut`](crate#walks-that-yield-guards).
    ///
    /// Each key that is present throughout comes exactly once, and no key twice. The iterator itself holds no lock
    /// between steps, unless keys share their whole hash.
    ///
    /// ```
    /// # use hazptr_lock_map::LockMap;
    /// let map = LockMap::<_, _>::from_iter([(1, 10), (2, 20)]);
    /// assert_eq!(map.iter().map(|entry| entry.key() + entry.value()).sum::<i32>(), 33);
    /// ```
    pub fn iter(&self) -> Iter<'_, K, V, S> {
        Iter(Guards::new(&self.nodes), PhantomData)
    }

    /// As [`iter`](Self::iter), to change the values. Each step waits for any guard on that entry, and
    /// for the guards from [other threads' iterators](crate#walks-that-yield-guards).
    pub fn iter_mut(&self) -> IterMut<'_, K, V, S> {
        IterMut(Guards::new(&self.nodes), PhantomData)
    }

    /// Removes and drops the entries that `keep` rejects. It waits for any guard on each in turn.
    ///
    /// A `keep` that inserts does not keep it going. The same holds for `clear` and `alter_all`.
    ///
    /// ```
    /// # use hazptr_lock_map::LockMap;
    /// let map = LockMap::<_, _>::from_iter([(1, 1), (2, 2)]);
    /// map.retain(|_, left| {
    ///     *left -= 1;
    ///     *left > 0
    /// });
    /// assert_eq!(map.len(), 1);
    /// ```
    pub fn retain(&self, mut keep: impl FnMut(&K, &mut V) -> bool) {
        for mut lock in self.nodes.lock_each() {
            let pairs = lock.pairs_mut();
            for index in (0..pairs.as_slice().len()).rev() {
                let (key, value) = &mut pairs.as_mut_slice()[index];
                if !keep(key, value) {
                    pairs.remove(index);
                }
            }
        }
        self.nodes.table.shrink_if_sparse();
    }

    /// Removes and drops the entries. It waits for any guard on each in turn, and those that are
    /// inserted meanwhile may stay.
    pub fn clear(&self) {
        self.retain(|_, _| false);
    }

    /// As [`alter`](Self::alter), for every entry. It waits for any guard on each in turn.
    pub fn alter_all(&self, mut change: impl FnMut(&K, V) -> V) {
        for mut lock in self.nodes.lock_each() {
            (0..lock.pairs().len())
                .rev()
                .for_each(|index| alter(&mut lock, index, &mut change));
        }
    }
}

/// The pair is out of its node meanwhile, so a panic leaves the key absent.
fn alter<K, V>(lock: &mut Locked<'_, K, V, true>, index: usize, change: impl FnOnce(&K, V) -> V) {
    let (key, value) = lock.pairs_mut().remove(index);
    let value = change(&key, value);
    lock.pairs_mut().insert(index, (key, value));
}

/// A locked node, and the index of a key in it.
type Found<'a, K, V, const WRITE: bool> = (Locked<'a, K, V, WRITE>, usize);

impl<K: Eq + Hash, V, S: BuildHasher> LockMap<K, V, S> {
    #[inline]
    fn try_find<Q, const WRITE: bool>(
        &self,
        key: &Q,
        may_wait: bool,
    ) -> Result<Option<Found<'_, K, V, WRITE>>, Busy>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let Some(lock) = self.nodes.lock(self.hasher.hash_one(key), may_wait)? else {
            return Ok(None);
        };
        let index = lock
            .pairs()
            .iter()
            .position(|(other, _)| key == other.borrow());
        Ok(index.map(|index| (lock, index)))
    }

    #[inline]
    fn find<Q, const WRITE: bool>(&self, key: &Q) -> Option<Found<'_, K, V, WRITE>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.try_find(key, true).ok().flatten()
    }

    /// What the map's hasher makes of `item`.
    pub fn hash_usize<T: Hash>(&self, item: &T) -> usize {
        self.hasher.hash_one(item) as usize
    }

    /// Sets the value of `key`, and returns the old one. A key that is present stays as it is. It
    /// waits for any guard on the entry.
    ///
    /// ```
    /// # use hazptr_lock_map::LockMap;
    /// let map = LockMap::new();
    /// assert_eq!((map.insert(1, 'a'), map.insert(1, 'b')), (None, Some('a')));
    /// ```
    #[inline]
    pub fn insert(&self, key: K, value: V) -> Option<V> {
        let (mut lock, (key, value)) = self
            .nodes
            .add_or_lock(self.hasher.hash_one(&key), (key, value))?;
        let Some((_, old)) = lock
            .pairs_mut()
            .as_mut_slice()
            .iter_mut()
            .find(|(other, _)| key == *other)
        else {
            entry::add(&mut lock, (key, value));
            return None;
        };
        let old = mem::replace(old, value);
        // A panic in the key's drop would otherwise leak the value that is being returned.
        drop((lock, key));
        Some(old)
    }

    /// Removes the entry for `key`, and returns it. It waits for any guard on the entry.
    #[inline]
    pub fn remove<Q>(&self, key: &Q) -> Option<(K, V)>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.remove_if_mut(key, |_, _| true)
    }

    /// As [`remove`](Self::remove), if `condition` accepts the entry. Nobody else has the entry
    /// while it runs.
    ///
    /// ```
    /// # use hazptr_lock_map::LockMap;
    /// let queues = LockMap::<_, _>::from_iter([("idle", vec![]), ("busy", vec![1])]);
    /// assert!(queues.remove_if("idle", |_, jobs| jobs.is_empty()).is_some());
    /// assert!(queues.remove_if("busy", |_, jobs| jobs.is_empty()).is_none());
    /// ```
    #[inline]
    pub fn remove_if<Q>(&self, key: &Q, condition: impl FnOnce(&K, &V) -> bool) -> Option<(K, V)>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.remove_if_mut(key, |key, value| condition(key, value))
    }

    /// As [`remove_if`](Self::remove_if), and `condition` may change the value.
    #[inline]
    pub fn remove_if_mut<Q>(
        &self,
        key: &Q,
        condition: impl FnOnce(&K, &mut V) -> bool,
    ) -> Option<(K, V)>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.nodes.remove(self.hasher.hash_one(key), |pairs| {
            let index = pairs.iter().position(|(other, _)| key == other.borrow())?;
            let (key, value) = &mut pairs[index];
            condition(key, value).then_some(index)
        })
    }

    /// Shared access to the entry for `key`. It waits for that entry's writer.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn get<Q>(&self, key: &Q) -> Option<Ref<'_, K, V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.find(key).map(|(lock, index)| Ref::new(lock, index))
    }

    /// Exclusive access to the entry for `key`. It waits for any guard on that entry.
    ///
    /// ```
    /// # use hazptr_lock_map::LockMap;
    /// let accounts = LockMap::<_, _>::from_iter([("ann", 60), ("bob", 40)]);
    /// let (mut from, mut to) = (accounts.get_mut("ann").unwrap(), accounts.get_mut("bob").unwrap());
    /// *to += std::mem::take(&mut *from);
    /// assert_eq!((*from, *to), (0, 100));
    /// ```
    #[inline]
    pub fn get_mut<Q>(&self, key: &Q) -> Option<RefMut<'_, K, V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.find(key).map(|(lock, index)| RefMut::new(lock, index))
    }

    /// As [`get`](Self::get), but it never waits.
    ///
    /// ```
    /// # use hazptr_lock_map::LockMap;
    /// let map = LockMap::new();
    /// let _writer = map.entry(1).or_insert('a');
    /// assert!(map.try_get(&1).is_locked() && map.try_get(&2).is_absent());
    /// ```
    pub fn try_get<Q>(&self, key: &Q) -> TryResult<Ref<'_, K, V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        attempt(self.try_find(key, false), Ref::new)
    }

    /// As [`get_mut`](Self::get_mut), but it never waits.
    pub fn try_get_mut<Q>(&self, key: &Q) -> TryResult<RefMut<'_, K, V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        attempt(self.try_find(key, false), RefMut::new)
    }

    /// Replaces the value for `key` with what `change` makes of it. It waits for any guard on the
    /// entry. If `change` panics, the entry is removed.
    pub fn alter<Q>(&self, key: &Q, change: impl FnOnce(&K, V) -> V)
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        if let Some((mut lock, index)) = self.find(key) {
            alter(&mut lock, index, change);
        }
    }

    /// What `look` makes of the entry for `key`. It waits for that entry's writer.
    pub fn view<Q, R>(&self, key: &Q, look: impl FnOnce(&K, &V) -> R) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.get(key).map(|entry| look(entry.key(), entry.value()))
    }

    /// Whether there is an entry for `key`. It waits for that entry's writer.
    #[inline]
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.get(key).is_some()
    }

    /// Locks the place of `key`, whether or not it is present. It waits for any guard on that place.
    ///
    /// ```
    /// # use hazptr_lock_map::LockMap;
    /// let hits = LockMap::new();
    /// for _ in 0..3 {
    ///     hits.entry("home").and_modify(|hits| *hits += 1).or_insert(1);
    /// }
    /// assert_eq!(*hits.get("home").unwrap(), 3);
    /// ```
    #[inline]
    pub fn entry(&self, key: K) -> Entry<'_, K, V> {
        self.lock_entry(key, true)
            .expect("it has waited for the lock")
    }

    /// As [`entry`](Self::entry), but it returns `None` in place of waiting.
    pub fn try_entry(&self, key: K) -> Option<Entry<'_, K, V>> {
        self.lock_entry(key, false)
    }

    #[inline]
    fn lock_entry(&self, key: K, may_wait: bool) -> Option<Entry<'_, K, V>> {
        let lock = self
            .nodes
            .lock_or_add(self.hasher.hash_one(&key), may_wait)
            .ok()?;
        Some(Entry::new(lock, key))
    }
}

fn attempt<L, G>(
    found: Result<Option<(L, usize)>, Busy>,
    guard: fn(L, usize) -> G,
) -> TryResult<G> {
    match found {
        Ok(Some((lock, index))) => TryResult::Present(guard(lock, index)),
        Ok(None) => TryResult::Absent,
        Err(Busy) => TryResult::Locked,
    }
}
