//! The concurrent maps behind one trait, each used as its documentation advises.

use std::collections::BTreeMap;

use crossbeam_epoch as epoch;
use crossbeam_skiplist::{SkipList, SkipMap};
use dashmap::DashMap;
use hazptr_harris_list::ListMap;
use hazptr_hash_map::{HashMap, InlineMap, SplitOrderedMap};
use hazptr_lock_map::LockMap;
use scc::hash_index::Entry;

use super::keys::{Hasher, Integers, Keys};

pub(crate) trait Map<K: Keys>: Send + Sync + 'static {
    const NAME: &str;
    /// Whether `insert` can tell a new key from an overwritten one.
    const KNOWS_NEW_KEYS: bool = true;
    /// Whether its length and its counts are exact after a race. leapfrog's and ferntree's can be off.
    const IS_EXACT: bool = true;
    /// What is held over a batch. It is `()` for a map that takes a guard in each operation.
    type Pin<'a>;

    fn new() -> Self;
    fn pin(&self) -> Self::Pin<'_>;
    fn get(&self, pin: &Self::Pin<'_>, key: &K::Query) -> Option<u64>;
    /// Inserts or overwrites, and returns whether the key is new.
    fn insert(&self, pin: &Self::Pin<'_>, key: K::Key, value: u64) -> bool;
    fn remove(&self, pin: &Self::Pin<'_>, key: &K::Query) -> bool;
    fn len(&self) -> usize;
}

pub(crate) type Tuned<K> = HashMap<<K as Keys>::Key, u64, Hasher>;
pub(crate) type SplitOrdered<K> = SplitOrderedMap<<K as Keys>::Key, u64, Hasher>;
pub(crate) type Inline = InlineMap<u64, u64, Hasher>;
pub(crate) type Locking<K> = LockMap<<K as Keys>::Key, u64, Hasher>;
pub(crate) type Leapfrog = leapfrog::LeapMap<u64, u64, Hasher>;
pub(crate) type PeerLockMap<K> = lockmap::LockMap<<K as Keys>::Key, u64, Hasher>;
pub(crate) type List<K> = ListMap<<K as Keys>::Key, u64>;
pub(crate) type Ordered<K> = hazptr_skip_list::SkipMap<<K as Keys>::Key, u64>;
pub(crate) type Tree<K> = hazptr_tree_map::TreeMap<<K as Keys>::Key, u64>;
pub(crate) type Fern = ferntree::Tree<u64, u64>;
pub(crate) type LockedTree<K> = Locked<BTreeMap<<K as Keys>::Key, u64>>;
pub(crate) type SccTree<K> = scc::TreeIndex<<K as Keys>::Key, u64>;
pub(crate) type Papaya<K> = papaya::HashMap<<K as Keys>::Key, u64, Hasher>;
pub(crate) type Dash<K> = DashMap<<K as Keys>::Key, u64, Hasher>;
pub(crate) type SccMap<K> = scc::HashMap<<K as Keys>::Key, u64, Hasher>;
pub(crate) type SccIndex<K> = scc::HashIndex<<K as Keys>::Key, u64, Hasher>;
pub(crate) type Skip<K> = SkipMap<<K as Keys>::Key, u64>;

/// Implements [`Map`] for a map that takes a guard in each operation.
macro_rules! unpinned {
    ($alias:ident, $name:literal, $($rest:tt)+) => {
        unpinned!([K: Keys] K, $alias<K>, $name, $($rest)+);
    };
    ([$($generics:tt)*] $keys:ty, $type:ty, $name:literal, |$map:ident, $key:ident, $value:ident| {
        $(new: $new:expr,)?
        $(knows_new_keys: $knows:literal,)?
        $(is_exact: $exact:literal,)?
        get: $get:expr,
        insert: $insert:expr,
        remove: $remove:expr,
    }) => {
        impl<$($generics)*> Map<$keys> for $type {
            const NAME: &str = $name;
            $(const KNOWS_NEW_KEYS: bool = $knows;)?
            $(const IS_EXACT: bool = $exact;)?
            type Pin<'a> = ();

            fn new() -> Self {
                unpinned!(@or $($new,)? Self::default())
            }

            fn pin(&self) {}

            #[inline(always)]
            fn get(&self, (): &(), $key: &<$keys as Keys>::Query) -> Option<u64> {
                let $map = self;
                $get
            }

            #[inline(always)]
            fn insert(&self, (): &(), $key: <$keys as Keys>::Key, $value: u64) -> bool {
                let $map = self;
                $insert
            }

            #[inline(always)]
            fn remove(&self, (): &(), $key: &<$keys as Keys>::Query) -> bool {
                let $map = self;
                $remove
            }

            fn len(&self) -> usize {
                self.len()
            }
        }
    };
    (@or $first:expr $(, $second:expr)?) => { $first };
}

/// The maps that have std's methods.
macro_rules! like_std {
    ($($alias:ident, $name:literal;)*) => {$(
        unpinned!($alias, $name, |map, key, value| {
            get: map.get(key).map(|entry| *entry),
            insert: map.insert(key, value).is_none(),
            remove: map.remove(key).is_some(),
        });
    )*};
}

like_std! {
    Tuned, "HashMap";
    SplitOrdered, "SplitOrderedMap";
    List, "ListMap";
    Ordered, "SkipMap";
    Tree, "TreeMap";
    Locking, "LockMap";
    Dash, "dashmap";
}

unpinned!([] Integers, Inline, "InlineMap", |map, key, value| {
    get: map.get(key),
    insert: map.insert(key, value).is_none(),
    remove: map.remove(key).is_some(),
});

unpinned!([] Integers, Leapfrog, "leapfrog", |map, key, value| {
    new: Self::with_capacity_and_hasher(8, Hasher::default()),
    knows_new_keys: false,
    is_exact: false,
    get: map.get(key).and_then(|mut entry| entry.value()),
    insert: map.insert(key, value).is_none(),
    remove: map.remove(key).is_some(),
});

unpinned!(PeerLockMap, "lockmap", |map, key, value| {
    get: map.get(key),
    insert: map.insert(key, value).is_none(),
    remove: map.remove(key).is_some(),
});

unpinned!(Papaya, "papaya", |map, key, value| {
    get: map.pin().get(key).copied(),
    insert: map.pin().insert(key, value).is_none(),
    remove: map.pin().remove(key).is_some(),
});

unpinned!(SccMap, "scc HashMap", |map, key, value| {
    get: map.read_sync(key, |_, value| *value),
    insert: map.upsert_sync(key, value).is_none(),
    remove: map.remove_sync(key).is_some(),
});

unpinned!(SccIndex, "scc HashIndex", |map, key, value| {
    get: map.peek_with(key, |_, value| *value),
    insert: match map.entry_sync(key) {
        Entry::Occupied(mut entry) => {
            entry.update(value);
            false
        }
        Entry::Vacant(entry) => {
            entry.insert_entry(value);
            true
        }
    },
    remove: map.remove_sync(key),
});

unpinned!(SccTree, "scc TreeIndex", |map, key, value| {
    knows_new_keys: false,
    get: map.peek_with(key, |_, value| *value),
    insert: {
        map.upsert_sync(key, value);
        true
    },
    remove: map.remove_sync(key),
});

unpinned!(Skip, "crossbeam SkipMap", |map, key, value| {
    knows_new_keys: false,
    get: map.get(key).map(|entry| *entry.value()),
    insert: {
        map.insert(key, value);
        true
    },
    remove: map.remove(key).is_some(),
});

unpinned!([] Integers, Fern, "ferntree", |map, key, value| {
    knows_new_keys: false,
    is_exact: false,
    get: map.get_optimistic(key),
    insert: map.insert(key, value).is_none(),
    remove: map.remove(key).is_some(),
});

#[derive(Default)]
pub(crate) struct Arctic(pub(crate) arctic::ConcurrentMap<u64, u64>);

impl Arctic {
    fn len(&self) -> usize {
        self.0.all().entries(arctic::Order::Ascend).count()
    }
}

unpinned!([] Integers, Arctic, "arctic-map", |map, key, value| {
    knows_new_keys: false,
    get: map.0.get(key).map(|value| *value),
    insert: {
        map.0.upsert(key, value);
        true
    },
    remove: map.0.remove(key).is_some(),
});

#[derive(Default)]
pub(crate) struct Locked<M>(pub(crate) parking_lot::RwLock<M>);

impl<K> Locked<BTreeMap<K, u64>> {
    fn len(&self) -> usize {
        self.0.read().len()
    }
}

unpinned!(LockedTree, "RwLock<BTreeMap>", |map, key, value| {
    get: map.0.read().get(key).copied(),
    insert: map.0.write().insert(key, value).is_none(),
    remove: map.0.write().remove(key).is_some(),
});

pub(crate) struct PinnedPapaya<K: Keys>(Papaya<K>);

impl<K: Keys> Map<K> for PinnedPapaya<K> {
    const NAME: &str = "papaya, batch pin";
    type Pin<'a> = papaya::HashMapRef<'a, K::Key, u64, Hasher, papaya::LocalGuard<'a>>;

    fn new() -> Self {
        Self(papaya::HashMap::default())
    }

    #[inline(always)]
    fn pin(&self) -> Self::Pin<'_> {
        self.0.pin()
    }

    #[inline(always)]
    fn get(&self, pin: &Self::Pin<'_>, key: &K::Query) -> Option<u64> {
        pin.get(key).copied()
    }

    #[inline(always)]
    fn insert(&self, pin: &Self::Pin<'_>, key: K::Key, value: u64) -> bool {
        pin.insert(key, value).is_none()
    }

    #[inline(always)]
    fn remove(&self, pin: &Self::Pin<'_>, key: &K::Query) -> bool {
        pin.remove(key).is_some()
    }

    fn len(&self) -> usize {
        self.0.len()
    }
}

/// The list under `SkipMap`, which takes the caller's pin and counts no reference on a read.
pub(crate) struct PinnedSkip<K: Keys>(SkipList<K::Key, u64>);

impl<K: Keys> Map<K> for PinnedSkip<K> {
    const NAME: &str = "crossbeam SkipList, batch pin";
    const KNOWS_NEW_KEYS: bool = false;
    type Pin<'a> = epoch::Guard;

    fn new() -> Self {
        Self(SkipList::new(epoch::default_collector().clone()))
    }

    #[inline(always)]
    fn pin(&self) -> epoch::Guard {
        epoch::pin()
    }

    #[inline(always)]
    fn get(&self, pin: &epoch::Guard, key: &K::Query) -> Option<u64> {
        self.0.get(key, pin).map(|entry| *entry.value())
    }

    #[inline(always)]
    fn insert(&self, pin: &epoch::Guard, key: K::Key, value: u64) -> bool {
        self.0.insert(key, value, pin).release(pin);
        true
    }

    #[inline(always)]
    fn remove(&self, pin: &epoch::Guard, key: &K::Query) -> bool {
        let removed = self.0.remove(key, pin);
        removed.map(|entry| entry.release(pin)).is_some()
    }

    fn len(&self) -> usize {
        self.0.len()
    }
}
