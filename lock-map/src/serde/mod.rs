//! The map and the set in the form of std's, and guards in that of what they point to.
//!
//! Some formats need the length first, and a serializer does not tell whether it is one of them. The
//! length is known only after a walk, as writers go on. So the entries are recorded on a [`Tape`], under
//! one lock at a time, and the format gets them from there.

mod tape;

use std::hash::{BuildHasher, Hash};

use hazptr_entry::serde::{deserialize_map, deserialize_set};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use self::tape::Tape;
use crate::{LockMap, LockSet, mapref, setref};

impl<K, V, S> LockMap<K, V, S> {
    /// Has `record` put each pair on a tape, and returns that with the number of pairs.
    fn to_tape<E>(
        &self,
        record: impl Fn(&mut Tape, &(K, V)) -> Result<(), E>,
    ) -> Result<(Tape, usize), E> {
        let mut tape = Tape::default();
        let mut len = 0;
        for lock in self.nodes.lock_each::<false>() {
            for pair in lock.pairs().iter().rev() {
                record(&mut tape, pair)?;
                len += 1;
            }
        }
        Ok((tape, len))
    }
}

impl<K: Serialize, V: Serialize, S> Serialize for LockMap<K, V, S> {
    fn serialize<T: Serializer>(&self, serializer: T) -> Result<T::Ok, T::Error> {
        let (tape, len) = self.to_tape(|tape, (key, value)| {
            tape.record(key, &serializer)?;
            tape.record(value, &serializer)
        })?;
        let mut items = tape.items();
        serializer.collect_map((0..len).map(|_| (items.item(), items.item())))
    }
}

impl<'de, K, V, S> Deserialize<'de> for LockMap<K, V, S>
where
    K: Deserialize<'de> + Eq + Hash,
    V: Deserialize<'de>,
    S: BuildHasher + Default,
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserialize_map::<K, V, _, _>(deserializer)
    }
}

impl<K: Serialize, S> Serialize for LockSet<K, S> {
    fn serialize<T: Serializer>(&self, serializer: T) -> Result<T::Ok, T::Error> {
        let (tape, len) = self
            .0
            .to_tape(|tape, (key, ())| tape.record(key, &serializer))?;
        let mut items = tape.items();
        serializer.collect_seq((0..len).map(|_| items.item()))
    }
}

impl<'de, K: Deserialize<'de> + Eq + Hash, S: BuildHasher + Default> Deserialize<'de>
    for LockSet<K, S>
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserialize_set::<K, _, _>(deserializer)
    }
}

macro_rules! as_target {
    ($($($path:ident)::+<$($param:ident),*> -> $target:ident;)*) => {$(
        impl<$($param),*> Serialize for $($path)::+<'_, $($param),*> where $target: Serialize {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                $target::serialize(self, serializer)
            }
        }
    )*};
}

as_target! {
    mapref::one::Ref<K, V> -> V;
    mapref::one::RefMut<K, V> -> V;
    mapref::one::MappedRef<K, V, T> -> T;
    mapref::one::MappedRefMut<K, V, T> -> T;
    mapref::multiple::RefMulti<K, V> -> V;
    mapref::multiple::RefMutMulti<K, V> -> V;
    setref::one::Ref<K> -> K;
    setref::multiple::RefMulti<K> -> K;
}
