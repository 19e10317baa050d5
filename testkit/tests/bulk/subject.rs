//! Every map and set that is written in place, as a collection of numbers.

use hazptr_harris_list::{ListMap, ListSet};
use hazptr_hash_map::{HashMap, HashSet, InlineMap, SplitOrderedMap};
use hazptr_lock_map::{LockMap, LockSet};
use hazptr_skip_list::{SkipMap, SkipSet};
use hazptr_tree_map::{TreeMap, TreeSet};
use serde::Serialize;

pub(crate) trait Subject: Default + Sync + Serialize {
    fn add(&self, key: u64);
    fn delete(&self, key: u64) -> bool;
    fn size(&self) -> usize;
    fn has_none(&self) -> bool;
    /// It holds no guard between steps.
    fn walk(&self) -> impl Iterator<Item = u64>;
    fn keep(&self, keep: impl FnMut(u64) -> bool);
    /// `clear`, and `shrink_to_fit` if there is one.
    fn reset(&self);

    /// Inserts the greatest key first, which is fastest for a list.
    fn of(keys: impl DoubleEndedIterator<Item = u64>) -> Self {
        let subject = Self::default();
        keys.rev().for_each(|key| subject.add(key));
        subject
    }
}

macro_rules! subject {
    (map $map:ident, $key_of:expr $(, $shrink:ident)?) => {
        subject!($map<u64, u64>, $key_of, [0], [_] $(, $shrink)?);
    };
    (set $set:ident $(, $shrink:ident)?) => {
        subject!($set<u64>, |element| *element, [], [] $(, $shrink)?);
    };
    ($type:ty, $key_of:expr, [$($value:expr)?], [$($ignored:pat)?] $(, $shrink:ident)?) => {
        impl Subject for $type {
            fn add(&self, key: u64) {
                self.insert(key $(, $value)?);
            }

            fn delete(&self, key: u64) -> bool {
                self.remove_if(&key, |_ $(, $ignored)?| true).is_some()
            }

            fn size(&self) -> usize {
                self.len()
            }

            fn has_none(&self) -> bool {
                self.is_empty()
            }

            fn walk(&self) -> impl Iterator<Item = u64> {
                self.iter().map($key_of)
            }

            fn keep(&self, mut keep: impl FnMut(u64) -> bool) {
                self.retain(|&key $(, $ignored)?| keep(key));
            }

            fn reset(&self) {
                self.clear();
                $(self.$shrink();)?
            }
        }
    };
}

subject!(map ListMap, |entry| *entry.key());
subject!(map SkipMap, |entry| *entry.key());
subject!(map TreeMap, |entry| entry.0);
subject!(map SplitOrderedMap, |entry| *entry.key());
subject!(map HashMap, |entry| *entry.key(), shrink_to_fit);
subject!(map InlineMap, |entry| entry.0, shrink_to_fit);
subject!(map LockMap, |entry| *entry.key(), shrink_to_fit);
subject!(set ListSet);
subject!(set SkipSet);
subject!(TreeSet<u64>, |element| element, [], []);
subject!(set HashSet, shrink_to_fit);
subject!(set LockSet, shrink_to_fit);

/// Makes each `fn test<C: Subject>()` a test of every map and set.
macro_rules! for_each_map_and_set {
    ($($tests:tt)+) => {
        hazptr_testkit::stamp!(list_map, hazptr_harris_list::ListMap<u64, u64>, $($tests)+);
        hazptr_testkit::stamp!(skip_map, hazptr_skip_list::SkipMap<u64, u64>, $($tests)+);
        hazptr_testkit::stamp!(tree_map, hazptr_tree_map::TreeMap<u64, u64>, $($tests)+);
        hazptr_testkit::stamp!(split_ordered_map, hazptr_hash_map::SplitOrderedMap<u64, u64>, $($tests)+);
        hazptr_testkit::stamp!(hash_map, hazptr_hash_map::HashMap<u64, u64>, $($tests)+);
        hazptr_testkit::stamp!(inline_map, hazptr_hash_map::InlineMap<u64, u64>, $($tests)+);
        hazptr_testkit::stamp!(lock_map, hazptr_lock_map::LockMap<u64, u64>, $($tests)+);
        hazptr_testkit::stamp!(list_set, hazptr_harris_list::ListSet<u64>, $($tests)+);
        hazptr_testkit::stamp!(skip_set, hazptr_skip_list::SkipSet<u64>, $($tests)+);
        hazptr_testkit::stamp!(tree_set, hazptr_tree_map::TreeSet<u64>, $($tests)+);
        hazptr_testkit::stamp!(hash_set, hazptr_hash_map::HashSet<u64>, $($tests)+);
        hazptr_testkit::stamp!(lock_set, hazptr_lock_map::LockSet<u64>, $($tests)+);
    };
}

pub(crate) use for_each_map_and_set;
