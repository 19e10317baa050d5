//! std's `HashMap` in a cell: each write copies the map, changes the copy and installs it.

use std::borrow::Borrow;
use std::collections::HashMap;
use std::convert::Infallible;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::Arc;

use crate::{Guard, OwnedReader, Reader, Replaced, WrrmCell};

/// A copy that fills no more than one part in this many of its table is shrunk. A larger figure
/// saves rehashing, and has later writes copy more empty space.
const SPARSE: usize = 4;

/// A hash map with wait-free reads, consistent snapshots and atomic changes to many keys.
///
/// Every write clones the whole map, so group changes with [`update`](Self::update), and put large
/// values in an `Arc`. For a map that is written often, use `hazptr-hash-map`.
///
/// If a destructor panics while a version drops, the rest of that version leaks, as in std's map.
///
/// ```
/// use hazptr_wrrm_map::WrrmMap;
/// use std::thread;
///
/// let accounts = WrrmMap::from([("ann", 60), ("bob", 40)]);
/// thread::scope(|scope| {
///     scope.spawn(|| accounts.update(|all| all.extend([("ann", 10), ("bob", 90)])));
///     assert_eq!(accounts.snapshot().values().sum::<i32>(), 100);
/// });
/// ```
#[repr(transparent)]
pub struct WrrmMap<K, V, S = RandomState> {
    pub(crate) cell: WrrmCell<HashMap<K, V, S>>,
}

impl<K, V> WrrmMap<K, V> {
    /// An empty map.
    ///
    /// ```
    /// # use hazptr_wrrm_map::WrrmMap;
    /// assert!(WrrmMap::<String, u16>::new().is_empty());
    /// ```
    #[must_use]
    pub fn new() -> Self {
        Self::default()
    }
}

impl<K, V, S> WrrmMap<K, V, S> {
    /// An empty map that hashes with `hasher`.
    ///
    /// ```
    /// # use hazptr_wrrm_map::WrrmMap;
    /// let map = WrrmMap::with_hasher(std::hash::RandomState::new());
    /// map.insert(1, "one");
    /// ```
    #[must_use]
    pub fn with_hasher(hasher: S) -> Self {
        Self::from(HashMap::with_hasher(hasher))
    }

    /// Returns the whole map as it is now, without copying it. Wait-free.
    ///
    /// ```
    /// # use hazptr_wrrm_map::WrrmMap;
    /// let map = WrrmMap::from([(1, "one")]);
    /// let snapshot = map.snapshot();
    /// map.clear();
    /// assert_eq!(snapshot.iter().next(), Some((&1, &"one")));
    /// ```
    #[inline]
    pub fn snapshot(&self) -> Guard<'_, HashMap<K, V, S>> {
        self.cell.load()
    }

    /// Returns a handle that keeps one version for many snapshots. Wait-free.
    ///
    /// ```
    /// # use hazptr_wrrm_map::WrrmMap;
    /// let map = WrrmMap::new();
    /// let mut reader = map.reader();
    /// map.insert(1, "one");
    /// assert_eq!(reader.load().get(&1), Some(&"one"));
    /// ```
    #[inline]
    pub fn reader(&self) -> Reader<'_, HashMap<K, V, S>> {
        self.cell.reader()
    }

    /// As [`reader`](Self::reader), for a handle that keeps the map alive in place of borrowing it.
    ///
    /// See [`OwnedReader`] for an example.
    pub fn owned_reader(self: &Arc<Self>) -> OwnedReader<HashMap<K, V, S>> {
        // SAFETY: the map is a transparent wrapper of its cell, and has no destructor of its own.
        OwnedReader::new(unsafe { Arc::from_raw(Arc::into_raw(Arc::clone(self)).cast()) })
    }

    /// The exact number of entries. Wait-free.
    ///
    /// ```
    /// # use hazptr_wrrm_map::WrrmMap;
    /// assert_eq!(WrrmMap::from([(1, "one")]).len(), 1);
    /// ```
    #[inline]
    #[must_use]
    pub fn len(&self) -> usize {
        self.snapshot().len()
    }

    /// Whether there are no entries. Wait-free.
    ///
    /// ```
    /// # use hazptr_wrrm_map::WrrmMap;
    /// assert!(!WrrmMap::from([(1, "one")]).is_empty());
    /// ```
    #[inline]
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.snapshot().is_empty()
    }

    /// Drops the replaced versions that no guard or reader holds. It may wait for one that another
    /// thread is dropping.
    ///
    /// A version that was being read when it was replaced drops by itself, soon after its last guard. Call
    /// this to be sure that it has, as before the process exits. A [`Replaced`] keeps its version too.
    ///
    /// ```
    /// # use hazptr_wrrm_map::WrrmMap;
    /// # use std::sync::Arc;
    /// let file = Arc::new(());
    /// let map = WrrmMap::from([("log", Arc::clone(&file))]);
    /// let guard = map.snapshot();
    /// map.clear();
    /// assert_eq!(Arc::strong_count(&file), 2);
    /// drop(guard);
    /// map.reclaim();
    /// assert_eq!(Arc::strong_count(&file), 1);
    /// ```
    pub fn reclaim(&self) {
        self.cell.reclaim();
    }

    /// Returns the entries as std's map, without copying them.
    ///
    /// ```
    /// # use hazptr_wrrm_map::WrrmMap;
    /// assert_eq!(WrrmMap::from([(1, "one")]).into_inner()[&1], "one");
    /// ```
    #[must_use]
    pub fn into_inner(self) -> HashMap<K, V, S> {
        self.cell.into_inner()
    }
}

impl<K: Eq + Hash, V, S: BuildHasher> WrrmMap<K, V, S> {
    /// Returns the value of `key`. The guard keeps that whole version of the map. Wait-free.
    ///
    /// ```
    /// # use hazptr_wrrm_map::WrrmMap;
    /// let ports = WrrmMap::from([(String::from("http"), 80)]);
    /// assert_eq!(ports.get("http").as_deref(), Some(&80));
    /// ```
    #[inline]
    #[must_use]
    pub fn get<Q>(&self, key: &Q) -> Option<Guard<'_, V>>
    where
        K: Borrow<Q>,
        Q: ?Sized + Eq + Hash,
    {
        Guard::filter_map(self.snapshot(), |map| map.get(key)).ok()
    }

    /// Whether `key` is present. Wait-free.
    ///
    /// ```
    /// # use hazptr_wrrm_map::WrrmMap;
    /// assert!(WrrmMap::from([(1, "one")]).contains_key(&1));
    /// ```
    #[inline]
    #[must_use]
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: ?Sized + Eq + Hash,
    {
        self.snapshot().contains_key(key)
    }
}

impl<K: Send + 'static, V: Send + 'static, S: Send + 'static> WrrmMap<K, V, S> {
    /// Installs `map` in one atomic step, without copying it, and returns the old map. Lock-free.
    ///
    /// ```
    /// # use hazptr_wrrm_map::WrrmMap;
    /// # use std::collections::HashMap;
    /// let map = WrrmMap::from([(1, "one")]);
    /// let old = map.replace(HashMap::from([(2, "two")]));
    /// assert!(old.contains_key(&1) && !map.contains_key(&1));
    /// ```
    pub fn replace(&self, map: HashMap<K, V, S>) -> Replaced<'_, HashMap<K, V, S>> {
        self.cell.swap(map)
    }

    /// Removes every entry in one atomic step, and gives the table back. Lock-free.
    ///
    /// ```
    /// # use hazptr_wrrm_map::WrrmMap;
    /// let map = WrrmMap::from([(1, "one")]);
    /// map.clear();
    /// assert!(map.is_empty());
    /// ```
    pub fn clear(&self)
    where
        S: Clone,
    {
        self.cell
            .update(|map| HashMap::with_hasher(map.hasher().clone()));
    }
}

impl<K, V, S> WrrmMap<K, V, S>
where
    K: Clone + Eq + Hash + Send + 'static,
    V: Clone + Send + 'static,
    S: BuildHasher + Clone + Send + 'static,
{
    /// Sets the value of `key`, and returns a clone of the value that it had. Lock-free.
    ///
    /// ```
    /// # use hazptr_wrrm_map::WrrmMap;
    /// let map = WrrmMap::new();
    /// assert_eq!(map.insert(1, "one"), None);
    /// assert_eq!(map.insert(1, "uno"), Some("one"));
    /// ```
    pub fn insert(&self, key: K, value: V) -> Option<V> {
        self.update(|map| map.insert(key.clone(), value.clone()))
    }

    /// Removes `key`, and returns a clone of its value. Lock-free.
    ///
    /// If the key is absent, nothing is copied or written.
    ///
    /// ```
    /// # use hazptr_wrrm_map::WrrmMap;
    /// let map = WrrmMap::from([(1, "one")]);
    /// assert_eq!(map.remove(&1), Some("one"));
    /// assert_eq!(map.remove(&1), None);
    /// ```
    pub fn remove<Q>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: ?Sized + Eq + Hash,
    {
        let copy_if_present = |map: &HashMap<K, V, S>| match map.contains_key(key) {
            true => Ok(map.clone()),
            false => Err(()),
        };
        self.write(copy_if_present, |map| map.remove(key).ok_or(()))
            .ok()
    }

    /// Lets `change` edit a copy of the map, installs the copy in one atomic step, and returns what
    /// `change` returned.
    ///
    /// Lock-free. `change` runs again, on a new copy, each time another write gets in first, so one
    /// that always writes to this map never ends.
    ///
    /// ```
    /// # use hazptr_wrrm_map::WrrmMap;
    /// let map = WrrmMap::from([(1, "one"), (2, "two"), (3, "three")]);
    /// let left = map.update(|map| {
    ///     map.retain(|key, _| key % 2 == 1);
    ///     map.len()
    /// });
    /// assert_eq!(left, 2);
    /// ```
    pub fn update<R>(&self, mut change: impl FnMut(&mut HashMap<K, V, S>) -> R) -> R {
        let Ok(result) = self.try_update(|map| Ok::<_, Infallible>(change(map)));
        result
    }

    /// As [`update`](Self::update), but `change` may give up. Lock-free, and `change` may run again.
    ///
    /// ```
    /// # use hazptr_wrrm_map::WrrmMap;
    /// let rooms = WrrmMap::from([("ann", 1), ("bob", 2)]);
    /// let renamed = rooms.try_update(|rooms| {
    ///     let room = rooms.remove("ann").ok_or("unknown name")?;
    ///     rooms.insert("bob", room).map_or(Ok(()), |_| Err("name in use"))
    /// });
    /// assert_eq!(renamed, Err("name in use"));
    /// assert!(rooms.contains_key("ann"));
    /// ```
    ///
    /// # Errors
    ///
    /// Returns the error of `change`, and throws its edits away.
    pub fn try_update<R, E>(
        &self,
        change: impl FnMut(&mut HashMap<K, V, S>) -> Result<R, E>,
    ) -> Result<R, E> {
        self.write(|map| Ok(map.clone()), change)
    }

    /// Copies, changes and installs, unless one of the first two steps refuses.
    fn write<R, E>(
        &self,
        copy: impl Fn(&HashMap<K, V, S>) -> Result<HashMap<K, V, S>, E>,
        mut change: impl FnMut(&mut HashMap<K, V, S>) -> Result<R, E>,
    ) -> Result<R, E> {
        let mut result = None;
        self.cell.try_update(|map| {
            // A lost attempt's result goes first, in case it holds something that `change` needs.
            result = None;
            let mut map = copy(map)?;
            result = Some(change(&mut map)?);
            if map.len() <= map.capacity() / SPARSE {
                map.shrink_to_fit();
            }
            Ok(map)
        })?;
        Ok(result.expect("the attempt that succeeded left its result"))
    }
}
