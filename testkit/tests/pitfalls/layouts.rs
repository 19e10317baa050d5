//! Elements of extreme sizes and alignments, and containers of extreme length.
//!
//! The allocator of this binary aligns no more than it is asked to, and fills new memory with junk.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher, RandomState};
use std::sync::atomic::AtomicIsize;
use std::sync::atomic::Ordering::Relaxed;

use hazptr_testkit::adapters::{
    Key, Sequence, SequenceKind, Set, SetKind, Table, TableKind, Value,
};
use hazptr_wrrm_map::WrrmCell;

use crate::support::{alone, reclaim, scan_every, with_stack};

static LIVE: AtomicIsize = AtomicIsize::new(0);

/// `SIZE` equal bytes, aligned as `A`. It checks both whenever it is used or dropped, so a
/// sentinel that holds a zeroed or uninitialised one is found out.
struct Blob<A, const SIZE: usize>([A; 0], [u8; SIZE]);

#[repr(align(4096))]
struct Page;

trait Odd: Key {
    /// `number` is from 1 to 100.
    fn new(number: u8) -> Self;
}

impl<A: Value, const SIZE: usize> Odd for Blob<A, SIZE> {
    fn new(number: u8) -> Self {
        LIVE.fetch_add(1, Relaxed);
        Self([], [number; SIZE])
    }
}

impl<A, const SIZE: usize> Blob<A, SIZE> {
    fn number(&self) -> u8 {
        assert!(std::hint::black_box(&raw const *self).is_aligned());
        let ends = [self.1.first(), self.1.last()].map(|end| end.copied().unwrap_or(1));
        assert!(
            ends[0] == ends[1] && (1..=100).contains(&ends[0]),
            "not a value: {ends:?}"
        );
        ends[0]
    }
}

impl<A, const SIZE: usize> Drop for Blob<A, SIZE> {
    fn drop(&mut self) {
        self.number();
        assert!(LIVE.fetch_sub(1, Relaxed) > 0, "more drops than values");
    }
}

impl<A: Value, const SIZE: usize> Clone for Blob<A, SIZE> {
    fn clone(&self) -> Self {
        Self::new(self.number())
    }
}

impl<A, const SIZE: usize> Hash for Blob<A, SIZE> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.number().hash(state);
    }
}

impl<A, const SIZE: usize> Ord for Blob<A, SIZE> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.number().cmp(&other.number())
    }
}

impl<A, const SIZE: usize> PartialOrd for Blob<A, SIZE> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<A, const SIZE: usize> PartialEq for Blob<A, SIZE> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl<A, const SIZE: usize> Eq for Blob<A, SIZE> {}

/// Calls a function for each odd type, on a thread with the stack that std gives by default.
macro_rules! with_each_layout {
    ($check:ident $(::<$kind:ty>)?) => {
        alone(|| {
            scan_every(4);
            let checks = [
                $check::<$($kind,)? Blob<u8, 0>>,
                $check::<$($kind,)? Blob<u8, 1>>,
                $check::<$($kind,)? Blob<Page, 4096>>,
                $check::<$($kind,)? Blob<u8, { 64 << 10 }>>,
            ];
            for check in checks {
                with_stack(2 << 20, check);
                assert_eq!(LIVE.load(Relaxed), 0);
            }
        })
    };
}

fn sequences_hold_any_layout<C: SequenceKind>() {
    fn check<C: SequenceKind, T: Odd>() {
        let sequence = C::Of::<T>::default();
        for _ in 0..3 {
            (1..=100).for_each(|number| sequence.push(T::new(number)));
            for number in 1..=100 {
                assert!(
                    sequence.pop() == Some(T::new(if C::LIFO { 101 - number } else { number }))
                );
            }
            assert!(sequence.pop().is_none());
        }
        (1..=3).for_each(|number| sequence.push(T::new(number)));
    }
    with_each_layout!(check::<C>);
}

fn maps_hold_any_layout<C: TableKind>() {
    fn check<C: TableKind, T: Odd>() {
        let map = C::Table::<u32, T, RandomState>::default();
        (1..=20).for_each(|number| assert!(map.put(number.into(), T::new(number))));
        let guard = map.read(&1).unwrap();
        for number in 1..=15 {
            assert!(*map.read(&number.into()).unwrap() == T::new(number));
            assert!(!map.put(number.into(), T::new(100)) && map.delete(&number.into()));
        }
        reclaim();
        assert!(*guard == T::new(1) && map.size() == 5);
    }
    with_each_layout!(check::<C>);
}

/// A set's elements are a map's keys, and with zero-sized ones the whole entry is zero-sized.
macro_rules! check_set {
    ($set:ty, $element:ident) => {
        let set = <$set>::default();
        let distinct = if size_of::<$element>() == 0 { 1 } else { 20 };
        for number in 1..=20 {
            assert_eq!(
                set.insert($element::new(number)),
                usize::from(number) <= distinct
            );
        }
        let guard = set.get(&$element::new(1)).unwrap();
        assert!(set.remove(&$element::new(1)) && !set.contains(&$element::new(1)));
        reclaim();
        assert!(*guard == $element::new(1) && set.len() == distinct - 1);
    };
}

fn sets_hold_any_layout<C: SetKind>() {
    fn check<C: SetKind, T: Odd>() {
        check_set!(C::Of<T, RandomState>, T);
    }
    with_each_layout!(check::<C>);
}

/// Its inner nodes hold such elements too.
#[test]
fn a_tree_set_holds_any_layout() {
    fn check<T: Odd>() {
        check_set!(hazptr_tree_map::TreeSet<T>, T);
    }
    with_each_layout!(check);
}

#[test]
fn a_cell_holds_any_layout() {
    fn check<T: Odd>() {
        let cell = WrrmCell::new(T::new(1));
        let (guard, mut reader) = (cell.load(), cell.reader());
        for number in 2..=20 {
            cell.store(T::new(number));
            assert!(*reader.load() == T::new(number));
        }
        assert!(*guard == T::new(1) && LIVE.load(Relaxed) == 3);
    }
    with_each_layout!(check);
}

/// Drops a container of a million nodes on a stack of 64 KiB. A hashed container is slow
/// to fill in a debug build, and a tenth is ample to overflow that stack.
fn drop_on_a_small_stack<C: Send>(hashed: bool, fill: impl Fn(u32) -> C) {
    alone(|| {
        let container = fill(if hashed { 100_000 } else { 1_000_000 });
        assert!(LIVE.load(Relaxed) >= 100_000);
        with_stack(64 << 10, || drop(container));
        assert_eq!(LIVE.load(Relaxed), 0);
    });
}

fn a_long_sequence_drops_on_a_small_stack<C: SequenceKind>() {
    drop_on_a_small_stack(false, |len| {
        C::Of::<Blob<u8, 1>>::from_iter((0..len).map(|_| Odd::new(1)))
    });
}

fn a_long_map_drops_on_a_small_stack<C: TableKind>() {
    drop_on_a_small_stack(C::NAME != "ListMap", |len| {
        C::Table::<u32, Blob<u8, 1>, RandomState>::from_iter(
            (0..len).rev().map(|key| (key, Odd::new(1))),
        )
    });
}

hazptr_testkit::for_each_sequence!(
    sequences_hold_any_layout,
    a_long_sequence_drops_on_a_small_stack
);
hazptr_testkit::for_each_table!(maps_hold_any_layout, a_long_map_drops_on_a_small_stack);
hazptr_testkit::for_each_set!(sets_hold_any_layout);
