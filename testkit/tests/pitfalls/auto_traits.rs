//! `Send` and `Sync` of every container, guard and iterator, for each place that an element can take.

use std::cell::Cell;
use std::hash::RandomState;
use std::marker::PhantomData;
use std::ops::RangeFull;
use std::rc::Rc;
use std::sync::MutexGuard;

use hazptr_core::Guard;
use hazptr_harris_list as list;
use hazptr_hash_map::{self as hash, split_ordered as split};
use hazptr_ms_queue::{ms_queue, queue};
use hazptr_tree_map as tree;
use hazptr_treiber_stack as stack;
use hazptr_wrrm_map as wrrm;

/// Its own constants exist only where their bounds hold, and then hide those of [`Otherwise`].
struct Probe<T>(PhantomData<T>);

impl<T: Send> Probe<T> {
    const SEND: bool = true;
}

impl<T: Sync> Probe<T> {
    const SYNC: bool = true;
}

trait Otherwise {
    const SEND: bool = false;
    const SYNC: bool = false;
}

impl<T> Otherwise for Probe<T> {}

/// Whether a type has a trait when it holds a `Cell`, which is only `Send`, and when it holds a
/// `MutexGuard`, which is only `Sync`. With a `u8` it must, and with an `Rc` it must not.
type Need = [bool; 2];

const IF_SEND: Need = [true, false];
const IF_SYNC: Need = [false, true];
const IF_BOTH: Need = [false, false];

/// Asserts `Send` and `Sync` of types that mention `X`. After `at_least`, a type may ask for more.
macro_rules! check {
    ($strictness:ident, send: $send:expr, sync: $sync:expr, $($ty:ty),+ $(,)?) => {$(
        let has = [
            check!(@probe $ty, u8),
            check!(@probe $ty, Rc<u8>),
            check!(@probe $ty, Cell<u8>),
            check!(@probe $ty, MutexGuard<'static, u8>),
        ];
        $strictness(concat!("Send for ", stringify!($ty)), has.map(|has| has.0), $send);
        $strictness(concat!("Sync for ", stringify!($ty)), has.map(|has| has.1), $sync);
    )+};
    (@probe $ty:ty, $element:ty) => {{
        type X = $element;
        (Probe::<$ty>::SEND, Probe::<$ty>::SYNC)
    }};
}

#[track_caller]
fn exactly(what: &str, has: [bool; 4], [cell, lock]: Need) {
    assert_eq!(
        has,
        [true, false, cell, lock],
        "{what}, with X = u8, Rc, Cell and MutexGuard"
    );
}

#[track_caller]
fn at_least(what: &str, has: [bool; 4], [cell, lock]: Need) {
    exactly(what, has, [cell && has[2], lock && has[3]]);
}

/// Whole values go in and out, and nobody sees one that is inside.
#[test]
fn sequences_need_only_send() {
    check!(exactly, send: IF_SEND, sync: IF_SEND,
        stack::Stack<X>,
        stack::IntoIter<X>,
        stack::Drain<'static, X>,
        ms_queue::MsQueue<X>,
        ms_queue::IntoIter<X>,
        ms_queue::Drain<'static, X>,
        queue::Queue<X>,
        queue::IntoIter<X>,
        queue::Drain<'static, X>,
    );
}

/// Threads that share one read the same entries, and insert or drop each other's.
#[test]
fn maps_and_cells_are_shared_only_with_both() {
    check!(exactly, send: IF_SEND, sync: IF_BOTH,
        list::ListMap<X, u8>,
        list::ListMap<u8, X>,
        list::ListSet<X>,
        hazptr_skip_list::SkipMap<X, u8>,
        hazptr_skip_list::SkipMap<u8, X>,
        hazptr_skip_list::SkipSet<X>,
        tree::TreeMap<X, u8>,
        tree::TreeMap<u8, X>,
        tree::TreeSet<X>,
        hazptr_lock_map::LockMap<u8, X>,
        hash::InlineMap<u8, X>,
        split::SplitOrderedMap<X, u8>,
        split::SplitOrderedMap<u8, X>,
        hash::HashMap<X, u8>,
        hash::HashMap<u8, X>,
        hash::HashSet<X>,
        wrrm::WrrmCell<X>,
        wrrm::WrrmMap<X, u8>,
        wrrm::WrrmMap<u8, X>,
        // Each copy has a clone of the hasher, which any thread may drop.
        wrrm::WrrmMap<u8, u8, X>,
    );
}

#[test]
fn a_hasher_is_an_ordinary_field() {
    check!(exactly, send: IF_SEND, sync: IF_SYNC,
        split::SplitOrderedMap<u8, u8, X>,
        hash::HashMap<u8, u8, X>,
        hash::HashSet<u8, X>,
    );
}

#[test]
fn guards_are_like_references() {
    check!(exactly, send: IF_SYNC, sync: IF_SYNC,
        Guard<'static, X>,
        list::Ref<'static, X, u8>,
        list::Ref<'static, u8, X>,
        hash::Computed<'static, X, u8>,
        hash::Computed<'static, u8, X>,
        wrrm::Reader<'static, X>,
    );
}

#[test]
fn guards_that_may_also_own_a_value_need_both_to_move() {
    check!(exactly, send: IF_BOTH, sync: IF_SYNC,
        list::OccupiedError<'static, X, u8>,
        list::OccupiedError<'static, u8, X>,
        hash::Taken<(X, u8), list::Ref<'static, X, u8>>,
        hash::Taken<X, Guard<'static, X>>,
        wrrm::Replaced<'static, X>,
    );
}

#[test]
fn borrowing_iterators_need_sync() {
    check!(at_least, send: IF_SYNC, sync: IF_SYNC,
        list::map::Iter<'static, X, u8>,
        list::map::Iter<'static, u8, X>,
        list::map::Keys<'static, X, u8>,
        list::map::Keys<'static, u8, X>,
        list::map::Values<'static, X, u8>,
        list::map::Values<'static, u8, X>,
        list::map::Range<'static, X, u8, u8, RangeFull>,
        list::map::Range<'static, u8, X, u8, RangeFull>,
        list::set::Iter<'static, X>,
        list::set::Range<'static, X, u8, RangeFull>,
        tree::map::Iter<'static, X, u8>,
        tree::map::Iter<'static, u8, X>,
        tree::map::Keys<'static, X, u8>,
        tree::map::Keys<'static, u8, X>,
        tree::map::Values<'static, X, u8>,
        tree::map::Values<'static, u8, X>,
        tree::set::Iter<'static, X>,
        split::Iter<'static, X, u8>,
        split::Iter<'static, u8, X>,
        split::Keys<'static, X, u8>,
        split::Keys<'static, u8, X>,
        split::Values<'static, X, u8>,
        split::Values<'static, u8, X>,
        hash::map::Iter<'static, X, u8, RandomState>,
        hash::map::Iter<'static, u8, X, RandomState>,
        hash::map::Iter<'static, u8, u8, X>,
        hash::map::Keys<'static, X, u8, RandomState>,
        hash::map::Keys<'static, u8, X, RandomState>,
        hash::map::Keys<'static, u8, u8, X>,
        hash::map::Values<'static, X, u8, RandomState>,
        hash::map::Values<'static, u8, X, RandomState>,
        hash::map::Values<'static, u8, u8, X>,
        hash::map::IterMut<'static, X, u8>,
        hash::set::Iter<'static, X, RandomState>,
        hash::set::Iter<'static, u8, X>,
    );
}

#[test]
fn iterators_that_give_values_away_need_send() {
    check!(at_least, send: IF_SEND, sync: IF_SYNC,
        list::map::IntoIter<X, u8>,
        list::map::IntoIter<u8, X>,
        list::set::IntoIter<X>,
        tree::map::IntoIter<X, u8>,
        tree::map::IntoIter<u8, X>,
        tree::set::IntoIter<X>,
        split::IntoIter<X, u8>,
        split::IntoIter<u8, X>,
        hash::map::IntoIter<X, u8>,
        hash::map::IntoIter<u8, X>,
        hash::map::IterMut<'static, u8, X>,
        hash::set::IntoIter<X>,
    );
}
