//! [`HashMap`], its iterators and the results of its operations.

mod iter;
mod place;
mod traits;
mod write;

use std::hash::{BuildHasher, Hash, RandomState};

use hazptr_core::sync::const_fn;
use hazptr_entry::internal;
use hazptr_table::raw::{Held, RawMap};
use hazptr_table::route::Route;
use hazptr_table::sizing::raise;

use crate::{Equivalent, Ref, TryReserveError};
pub use hazptr_entry::{Computed, Operation, Taken};
pub use iter::{IntoIter, Iter, IterMut, Keys, Values};

/// A lock-free hash map that grows and shrinks a little at a time.
///
/// ```
/// use hazptr_hash_map::HashMap;
///
/// let visits = HashMap::new();
/// std::thread::scope(|scope| {
///     for _ in 0..4 {
///         scope.spawn(|| visits.update_or_insert_with("home", |n| n + 1, || 1));
///     }
/// });
/// assert_eq!(*visits.get("home").unwrap(), 4);
/// ```
///
/// # Consistency
///
/// Every operation on one key is linearizable. An entry never changes while the map is shared: a
/// write puts a new key and value in its place, and a [`Ref`] goes on showing the old ones.
/// Operations on many keys work through them one at a time.
///
/// # When values drop
///
/// The call that removes or overwrites an entry drops it, or else the [`Ref`] that the call returns does.
/// If another `Ref` protects the entry, or the map is being written in a tight loop, it drops some
/// milliseconds after its last guard, perhaps on another thread. That is why writes need
/// `Send + 'static`. When the map's own drop returns, all of its entries have been dropped, unless it is
/// called from a destructor that a scan is running.
///
/// # Hashing
///
/// The default hasher is std's, which resists hash flooding. A faster one, such as foldhash, can
/// make lookups much cheaper.
pub struct HashMap<K, V, S = RandomState> {
    pub(crate) raw: RawMap<(K, V)>,
    pub(crate) hasher: S,
}

#[inline]
fn to_ref<K, V>(held: Held<'_, (K, V)>) -> Ref<'_, K, V> {
    internal::entry(held.into_guard())
}

impl<K, V> HashMap<K, V> {
    /// An empty map. It allocates nothing.
    ///
    /// ```
    /// # use hazptr_hash_map::HashMap;
    /// use std::sync::LazyLock;
    ///
    /// static PORTS: LazyLock<HashMap<&str, u16>> = LazyLock::new(HashMap::new);
    /// PORTS.insert("https", 443);
    /// ```
    #[must_use]
    pub fn new() -> Self {
        Self::with_hasher(RandomState::new())
    }

    /// An empty map with room for `capacity` entries, which it keeps until
    /// [`shrink_to_fit`](Self::shrink_to_fit).
    ///
    /// Count on the room being resident. With glibc and small pages it is so only once it is used. Under mimalloc
    /// or with huge pages, room for 10,000,000 keys takes 134 MiB.
    ///
    /// # Panics
    ///
    /// If the capacity overflows.
    ///
    /// # Examples
    ///
    /// ```
    /// # use hazptr_hash_map::HashMap;
    /// assert!(HashMap::<u32, u32>::with_capacity(100).capacity() >= 100);
    /// ```
    #[must_use]
    pub fn with_capacity(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, RandomState::new())
    }
}

impl<K, V, S> HashMap<K, V, S> {
    const_fn! {
        /// An empty map that hashes with `hasher`. It allocates nothing.
        ///
        /// ```
        /// # use hazptr_hash_map::HashMap;
        /// use std::hash::{BuildHasherDefault, DefaultHasher};
        ///
        /// static PORTS: HashMap<&str, u16, BuildHasherDefault<DefaultHasher>> =
        ///     HashMap::with_hasher(BuildHasherDefault::new());
        /// PORTS.insert("https", 443);
        /// ```
        #[must_use]
        pub const fn with_hasher(hasher: S) -> Self {
            Self { raw: RawMap::new(), hasher }
        }
    }

    /// As [`with_capacity`](HashMap::with_capacity), hashing with `hasher`.
    ///
    /// # Panics
    ///
    /// If the capacity overflows.
    ///
    /// # Examples
    ///
    /// ```
    /// # use hazptr_hash_map::HashMap;
    /// let map = HashMap::with_capacity_and_hasher(100, std::hash::RandomState::new());
    /// assert!(map.insert(1, 'a').is_none());
    /// ```
    #[must_use]
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        let map = Self::with_hasher(hasher);
        map.raw.try_reserve(capacity).unwrap_or_else(raise::<()>);
        map
    }

    /// The map's hasher.
    #[must_use]
    pub fn hasher(&self) -> &S {
        &self.hasher
    }

    /// The number of entries: exact when no write is under way, and otherwise perhaps too high.
    /// Wait-free.
    ///
    /// ```
    /// # use hazptr_hash_map::HashMap;
    /// assert_eq!(HashMap::from([(1, 'a'), (2, 'b')]).len(), 2);
    /// ```
    #[must_use]
    pub fn len(&self) -> usize {
        self.raw.len()
    }

    /// Whether [`len`](Self::len) is zero. Wait-free.
    ///
    /// ```
    /// # use hazptr_hash_map::HashMap;
    /// assert!(HashMap::<u32, u32>::new().is_empty());
    /// ```
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The number of entries that the table is sized for. Lock-free.
    ///
    /// ```
    /// # use hazptr_hash_map::HashMap;
    /// assert_eq!(HashMap::<u32, u32>::new().capacity(), 0);
    /// ```
    #[must_use]
    pub fn capacity(&self) -> usize {
        self.raw.capacity().max(self.len())
    }

    /// Drops the removed and overwritten entries that no `Ref` holds, whichever thread wrote them,
    /// and frees the table that a resize has left. It costs a scan if there are any.
    ///
    /// It waits for such an entry if another thread is dropping it at that moment.
    ///
    /// ```
    /// # use hazptr_hash_map::HashMap;
    /// let (sender, receiver) = std::sync::mpsc::channel::<()>();
    /// let clients = HashMap::from([(1, sender)]);
    /// clients.remove(&1);
    /// clients.reclaim();
    /// assert!(receiver.recv().is_err());
    /// ```
    pub fn reclaim(&self) {
        self.raw.settle();
        self.raw.cohort.reclaim();
    }

    /// Visits every entry, with a mutable reference to its value. It waits for nobody, as the map
    /// is not shared.
    ///
    /// ```
    /// # use hazptr_hash_map::HashMap;
    /// let mut map = HashMap::from([(1, 10)]);
    /// map.iter_mut().for_each(|(key, value)| *value += key);
    /// assert_eq!(*map.get(&1).unwrap(), 11);
    /// ```
    pub fn iter_mut(&mut self) -> IterMut<'_, K, V> {
        IterMut::new(&mut self.raw)
    }

    /// Takes all entries out, and the table and any reservation with them. Those that the
    /// iterator does not yield are dropped with it. It waits for nobody, as the map is not shared.
    ///
    /// ```
    /// # use hazptr_hash_map::HashMap;
    /// let mut map = HashMap::from([(1, 'a')]);
    /// assert_eq!(map.drain().collect::<Vec<_>>(), [(1, 'a')]);
    /// assert!(map.is_empty());
    /// ```
    pub fn drain(&mut self) -> IntoIter<K, V> {
        IntoIter(self.raw.drain())
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> HashMap<K, V, S> {
    /// The entry for `key`. Lock-free, and runs no destructor.
    ///
    /// ```
    /// # use hazptr_hash_map::HashMap;
    /// let map = HashMap::from([(String::from("one"), 1)]);
    /// let entry = map.get("one").unwrap();
    /// map.remove("one");
    /// assert_eq!(*entry, 1);
    /// ```
    #[cfg_attr(not(debug_assertions), inline(always))]
    #[must_use]
    pub fn get<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<Ref<'_, K, V>> {
        let hash = self.hasher.hash_one(key);
        self.raw
            .get(hash, |other| key.equivalent(&other.item.0))
            .map(to_ref)
    }

    /// Whether there is an entry for `key`. Lock-free.
    ///
    /// ```
    /// # use hazptr_hash_map::HashMap;
    /// assert!(HashMap::from([(1, 'a')]).contains_key(&1));
    /// ```
    #[inline]
    #[must_use]
    pub fn contains_key<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> bool {
        self.get(key).is_some()
    }

    /// As [`get`](Self::get) for each of `keys`, in their order, and faster on a large map. Lock-free.
    ///
    /// It takes up to 16 keys ahead, to load their entries together. Each lookup takes effect in the
    /// step that yields it.
    ///
    /// ```
    /// let map = hazptr_hash_map::HashMap::from([("a", 1), ("b", 2)]);
    /// let found = map.get_many(&["b", "c", "a"]).map(|entry| entry.as_deref().copied());
    /// assert!(found.eq([Some(2), None, Some(1)]));
    ///
    /// // `String` keys are looked up by `&str`.
    /// let map = hazptr_hash_map::HashMap::from([(String::from("a"), 1)]);
    /// let found = map.get_many(["a", "b"].iter().copied());
    /// assert_eq!(found.size_hint(), (2, Some(2)));
    /// assert_eq!(found.flatten().count(), 1);
    /// ```
    #[inline]
    pub fn get_many<'k, Q: Hash + Equivalent<K> + ?Sized + 'k>(
        &self,
        keys: impl IntoIterator<Item = &'k Q>,
    ) -> impl Iterator<Item = Option<Ref<'_, K, V>>> {
        let find = |hash, key: &Q| {
            self.raw
                .get(hash, |other| key.equivalent(&other.item.0))
                .map(to_ref)
        };
        hazptr_table::batch::look_up(
            keys.into_iter(),
            |key| self.hasher.hash_one(key),
            |hashes| self.raw.prefetch(hashes),
            find,
        )
    }

    /// The value for `key`, to change in place. It waits for nobody, as the map is not shared.
    /// On a shared map use [`update`](Self::update).
    ///
    /// ```
    /// # use hazptr_hash_map::HashMap;
    /// let mut map = HashMap::from([(1, vec!['a'])]);
    /// map.get_mut(&1).unwrap().push('b');
    /// assert_eq!(*map.get(&1).unwrap(), ['a', 'b']);
    /// ```
    #[must_use]
    pub fn get_mut<Q: Hash + Equivalent<K> + ?Sized>(&mut self, key: &Q) -> Option<&mut V> {
        let hash = self.hasher.hash_one(key);
        let (_, value) = self
            .raw
            .get_mut(hash, |other| key.equivalent(&other.item.0))?;
        Some(value)
    }

    /// Visits the entries in no particular order. Lock-free, and blocks no writer.
    ///
    /// Each key that is present throughout is yielded exactly once, whatever overwrites and resizes
    /// happen meanwhile. Any other key comes at most once, and no stream of new keys keeps the iterator
    /// going. Between steps it protects at most the entries of one bucket. An unchanged map gives the
    /// same order each time.
    ///
    /// ```
    /// # use hazptr_hash_map::HashMap;
    /// let map = HashMap::from([(1, 10), (2, 20)]);
    /// assert_eq!(map.iter().map(|entry| entry.key() + entry.value()).sum::<i32>(), 33);
    /// ```
    pub fn iter(&self) -> Iter<'_, K, V, S> {
        self.iter_over(self.raw.route())
    }

    pub(crate) fn iter_over(&self, route: Route) -> Iter<'_, K, V, S> {
        Iter(self.raw.cursor(route), std::marker::PhantomData)
    }

    /// As [`iter`](Self::iter), for the keys. Lock-free.
    ///
    /// ```
    /// # use hazptr_hash_map::HashMap;
    /// let map = HashMap::from([(1, 10), (2, 20)]);
    /// assert_eq!(map.keys().map(|key| *key).sum::<i32>(), 3);
    /// ```
    pub fn keys(&self) -> Keys<'_, K, V, S> {
        internal::keys(self.iter())
    }

    /// As [`iter`](Self::iter), for the values. Lock-free.
    ///
    /// ```
    /// # use hazptr_hash_map::HashMap;
    /// let map = HashMap::from([(1, 10), (2, 20)]);
    /// assert_eq!(map.values().map(|value| *value).sum::<i32>(), 30);
    /// ```
    pub fn values(&self) -> Values<'_, K, V, S> {
        internal::values(self.iter())
    }

    /// Makes room for `additional` more entries, and keeps it until
    /// [`shrink_to_fit`](Self::shrink_to_fit). Lock-free. It finishes the resize before it returns,
    /// though a removal that races with it may still shrink the table once.
    ///
    /// # Panics
    ///
    /// If the capacity overflows.
    ///
    /// # Examples
    ///
    /// ```
    /// # use hazptr_hash_map::HashMap;
    /// let map = HashMap::from([(1, 'a')]);
    /// map.reserve(100);
    /// assert!(map.capacity() >= 101);
    /// ```
    pub fn reserve(&self, additional: usize) {
        self.raw.reserve(additional);
    }

    /// As [`reserve`](Self::reserve), but reports a failure. Lock-free.
    ///
    /// # Errors
    ///
    /// If the capacity overflows or the allocator refuses. The entries stay as they are.
    ///
    /// # Examples
    ///
    /// ```
    /// # use hazptr_hash_map::HashMap;
    /// assert!(HashMap::<u32, u32>::new().try_reserve(usize::MAX).is_err());
    /// ```
    pub fn try_reserve(&self, additional: usize) -> Result<(), TryReserveError> {
        self.raw.try_reserve(additional)
    }

    /// Gives up any reserved room, and shrinks the table to fit. An empty map keeps no table.
    /// Lock-free. Removals shrink the table by themselves once it is seven eighths empty.
    ///
    /// ```
    /// # use hazptr_hash_map::HashMap;
    /// let map = HashMap::<u32, u32>::with_capacity(1_000);
    /// map.shrink_to_fit();
    /// assert_eq!(map.capacity(), 0);
    /// ```
    pub fn shrink_to_fit(&self) {
        self.raw.shrink_to_fit();
    }
}
