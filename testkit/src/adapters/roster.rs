//! The containers that the suites cover.
//!
//! Each `with_*!(callback, extra...)` calls `callback!(module_name, Kind, extra...)` per container.

use super::{
    Guard, Hashing, Key, Kind, Map, MapKind, OccupiedError, Ref, Sequence, SequenceKind, Set,
    SetKind, Table, TableKind, Value,
};

sequence!(StackKind("Stack") = hazptr_treiber_stack::Stack<T>, hazards: 1, lifo: true);
sequence!(MsQueueKind("MsQueue") = hazptr_ms_queue::MsQueue<T>, hazards: 2, lifo: false);
sequence!(QueueKind("Queue") = hazptr_ms_queue::Queue<T>, hazards: 1, lifo: false);

sequence!(BoundedQueueKind("BoundedQueue") = super::Roomy<T>, hazards: 2, lifo: false);

/// Calls a macro for each [`SequenceKind`].
#[macro_export]
macro_rules! with_sequences {
    ($callback:path $(, $($extra:tt)*)?) => {
        $callback!(stack, $crate::adapters::StackKind $(, $($extra)*)?);
        $callback!(ms_queue, $crate::adapters::MsQueueKind $(, $($extra)*)?);
        $callback!(queue, $crate::adapters::QueueKind $(, $($extra)*)?);
        $callback!(bounded_queue, $crate::adapters::BoundedQueueKind $(, $($extra)*)?);
    };
}

map!(ListMapKind("ListMap") = hazptr_harris_list::ListMap<K, V>, hazards: 3, ordered);
map!(SkipMapKind("SkipMap") = hazptr_skip_list::SkipMap<K, V>, hazards: 4, ordered);
map!(SplitOrderedMapKind("SplitOrderedMap") = hazptr_hash_map::SplitOrderedMap<K, V, S>, hazards: 3, hashed);
map!(HashMapKind("HashMap") = hazptr_hash_map::HashMap<K, V, S>, hazards: 3, hashed);

/// Calls a macro for each [`MapKind`] that uses its hasher.
#[macro_export]
macro_rules! with_hashed_maps {
    ($callback:path $(, $($extra:tt)*)?) => {
        $callback!(split_ordered_map, $crate::adapters::SplitOrderedMapKind $(, $($extra)*)?);
        $callback!(hash_map, $crate::adapters::HashMapKind $(, $($extra)*)?);
    };
}

/// Calls a macro for each [`MapKind`].
#[macro_export]
macro_rules! with_maps {
    ($callback:path $(, $($extra:tt)*)?) => {
        $callback!(list_map, $crate::adapters::ListMapKind $(, $($extra)*)?);
        $callback!(skip_map, $crate::adapters::SkipMapKind $(, $($extra)*)?);
        $crate::with_hashed_maps!($callback $(, $($extra)*)?);
    };
}

kind!(WrrmMapKind, "WrrmMap", 2);

impl TableKind for WrrmMapKind {
    const COPIES: bool = true;
    type Table<K: Key, V: Value + Clone, S: Hashing> = hazptr_wrrm_map::WrrmMap<K, V, S>;
}

impl<K: Key, V: Value + Clone, S: Hashing> Table<K, V> for hazptr_wrrm_map::WrrmMap<K, V, S> {
    fn read(&self, key: &K) -> Option<Guard<'_, V>> {
        self.get(key)
    }

    table_writes!();
}

kind!(TreeMapKind, "TreeMap", 5);

impl TableKind for TreeMapKind {
    const COPIES: bool = false;
    type Table<K: Key, V: Value + Clone, S: Hashing> = hazptr_tree_map::TreeMap<K, V>;
}

impl<K: Key, V: Value + Clone> Table<K, V> for hazptr_tree_map::TreeMap<K, V> {
    fn read(&self, key: &K) -> Option<Guard<'_, V>> {
        self.get(key).map(Ref::into_value)
    }

    table_writes!();
}

/// Calls a macro for each [`TableKind`].
#[macro_export]
macro_rules! with_tables {
    ($callback:path $(, $($extra:tt)*)?) => {
        $crate::with_maps!($callback $(, $($extra)*)?);
        $callback!(tree_map, $crate::adapters::TreeMapKind $(, $($extra)*)?);
        $callback!(wrrm_map, $crate::adapters::WrrmMapKind $(, $($extra)*)?);
    };
}

set!(ListSetKind("ListSet") = hazptr_harris_list::ListSet<T>, hazards: 3, ordered);
set!(SkipSetKind("SkipSet") = hazptr_skip_list::SkipSet<T>, hazards: 4, ordered);
set!(HashSetKind("HashSet") = hazptr_hash_map::HashSet<T, S>, hazards: 3, hashed);

/// Calls a macro for each [`SetKind`] that uses its hasher.
#[macro_export]
macro_rules! with_hashed_sets {
    ($callback:path $(, $($extra:tt)*)?) => {
        $callback!(hash_set, $crate::adapters::HashSetKind $(, $($extra)*)?);
    };
}

/// Calls a macro for each [`SetKind`].
#[macro_export]
macro_rules! with_sets {
    ($callback:path $(, $($extra:tt)*)?) => {
        $callback!(list_set, $crate::adapters::ListSetKind $(, $($extra)*)?);
        $callback!(skip_set, $crate::adapters::SkipSetKind $(, $($extra)*)?);
        $crate::with_hashed_sets!($callback $(, $($extra)*)?);
    };
}

kind!(TreeSetKind, "TreeSet", 5);
kind!(WrrmCellKind, "WrrmCell", 2);
kind!(InlineMapKind, "InlineMap", 3);
kind!(LockMapKind, "LockMap", 4);

/// As `with_all!`, for those that are lock-free.
#[macro_export]
macro_rules! with_lock_free {
    ($callback:path $(, $($extra:tt)*)?) => {
        $crate::with_sequences!($callback $(, $($extra)*)?);
        $crate::with_tables!($callback $(, $($extra)*)?);
        $crate::with_sets!($callback $(, $($extra)*)?);
        $callback!(wrrm_cell, $crate::adapters::WrrmCellKind $(, $($extra)*)?);
    };
}

/// Calls a macro for each [`Kind`] that can hold any value.
#[macro_export]
macro_rules! with_all {
    ($callback:path $(, $($extra:tt)*)?) => {
        $crate::with_lock_free!($callback $(, $($extra)*)?);
        $callback!(lock_map, $crate::adapters::LockMapKind $(, $($extra)*)?);
    };
}

/// Calls a macro for each [`Kind`].
#[macro_export]
macro_rules! with_subjects {
    ($callback:path $(, $($extra:tt)*)?) => {
        $crate::with_all!($callback $(, $($extra)*)?);
        $callback!(tree_set, $crate::adapters::TreeSetKind $(, $($extra)*)?);
        $callback!(inline_map, $crate::adapters::InlineMapKind $(, $($extra)*)?);
    };
}
