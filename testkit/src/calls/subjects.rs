//! Each container of the roster as a [`Subject`]: its driver, and the operations that it has.

use hazptr_harris_list::{ListMap, ListSet};
use hazptr_hash_map::{HashMap, HashSet, InlineMap, SplitOrderedMap};
use hazptr_lock_map::LockMap;
use hazptr_ms_queue::{BoundedQueue, MsQueue, Queue};
use hazptr_skip_list::{SkipMap, SkipSet};
use hazptr_tree_map::{TreeMap, TreeSet};
use hazptr_treiber_stack::Stack;
use hazptr_wrrm_map::{WrrmCell, WrrmMap};

use super::drivers::instance;
use super::drivers::sequences::{AsSequence, Own, Padded, WIDE};
use super::{Element, Op, ROOM, Subject};
use crate::adapters::{self, Kind, Roomy};
use crate::hashers::{Identity, Shape};

/// Every container.
pub fn all() -> Vec<Subject> {
    let mut all = Vec::new();
    macro_rules! add {
        ($name:ident, $kind:ty) => {
            all.push($name());
        };
    }
    crate::with_subjects!(add);
    all
}

/// Random calls go to the `Wide` type, so that a short history reaches the end of a segment.
fn sequence<C: Kind, Narrow: Own<0>, Wide: Own<WIDE>>(atomic: &[Op]) -> Subject {
    let mut subject = Subject::new::<C, AsSequence<Narrow, 0>>(&[atomic], &[&[Op::Drain]]);
    subject.build = |shape, ledger| instance(shape, ledger, |_| AsSequence(Wide::default()));
    subject
}

/// `Stack`.
pub fn stack() -> Subject {
    let atomic = [Op::PushFront, Op::Pop, Op::IsEmpty, Op::TakeAll];
    sequence::<adapters::StackKind, Stack<Padded<0>>, Stack<Padded<WIDE>>>(&atomic)
}

/// `MsQueue`.
pub fn ms_queue() -> Subject {
    let atomic = [Op::PushBack, Op::Pop, Op::IsEmpty];
    sequence::<adapters::MsQueueKind, MsQueue<Padded<0>>, MsQueue<Padded<WIDE>>>(&atomic)
}

/// `Queue`.
pub fn queue() -> Subject {
    let atomic = [Op::PushBack, Op::Pop, Op::IsEmpty, Op::Len];
    sequence::<adapters::QueueKind, Queue<Padded<0>>, Queue<Padded<WIDE>>>(&atomic)
}

/// `BoundedQueue`. Random calls fill it, and a script's container has room for all.
pub fn bounded_queue() -> Subject {
    let atomic = [Op::Offer, Op::Pop, Op::IsEmpty, Op::IsFull, Op::Len];
    let mut subject =
        sequence::<adapters::BoundedQueueKind, Roomy<Padded<0>>, Roomy<Padded<WIDE>>>(&atomic);
    subject.build = |shape, ledger| {
        instance(shape, ledger, |_| {
            AsSequence::<_, WIDE>(Roomy(BoundedQueue::new(ROOM)))
        })
    };
    subject
}

const MAP_ATOMIC: &[Op] = &[
    Op::Insert,
    Op::Remove,
    Op::Get,
    Op::Contains,
    Op::TryInsert,
    Op::GetOrInsert,
    Op::GetOrInsertWith,
    Op::Update,
    Op::UpdateOrInsert,
    Op::RemoveIf,
];
const SET_ATOMIC: &[Op] = &[Op::Add, Op::Discard, Op::Get, Op::Contains];
const BULK: &[Op] = &[Op::Len, Op::IsEmpty, Op::Entries, Op::Retain, Op::Clear];

const LIST_ATOMIC: &[Op] = &[Op::First, Op::IsEmpty];
/// A smaller key may be inserted between the choice of the first entry and its removal.
const LIST_BULK: &[Op] = &[Op::PopFirst];

/// `ListMap`.
pub fn list_map() -> Subject {
    Subject::new::<adapters::ListMapKind, ListMap<Element, Element>>(
        &[MAP_ATOMIC, LIST_ATOMIC, &[Op::Compute]],
        &[BULK, LIST_BULK],
    )
}

/// `ListSet`.
pub fn list_set() -> Subject {
    Subject::new::<adapters::ListSetKind, ListSet<Element>>(
        &[SET_ATOMIC, LIST_ATOMIC],
        &[BULK, LIST_BULK],
    )
}

const ORDERED_ATOMIC: &[Op] = &[Op::First, Op::IsEmpty, Op::Last, Op::Above, Op::Below];
const ORDERED_BULK: &[Op] = &[Op::PopFirst, Op::PopLast];

/// `SkipMap`.
pub fn skip_map() -> Subject {
    Subject::new::<adapters::SkipMapKind, SkipMap<Element, Element>>(
        &[MAP_ATOMIC, ORDERED_ATOMIC, &[Op::Compute]],
        &[BULK, ORDERED_BULK],
    )
}

/// `SkipSet`.
pub fn skip_set() -> Subject {
    Subject::new::<adapters::SkipSetKind, SkipSet<Element>>(
        &[SET_ATOMIC, ORDERED_ATOMIC],
        &[BULK, ORDERED_BULK],
    )
}

/// `TreeMap`.
pub fn tree_map() -> Subject {
    Subject::new::<adapters::TreeMapKind, TreeMap<Element, Element>>(
        &[MAP_ATOMIC, ORDERED_ATOMIC, &[Op::Compute]],
        &[BULK, ORDERED_BULK],
    )
}

/// `TreeSet`.
pub fn tree_set() -> Subject {
    Subject::new::<adapters::TreeSetKind, TreeSet<Element>>(
        &[SET_ATOMIC, ORDERED_ATOMIC],
        &[BULK, ORDERED_BULK],
    )
}

/// `InlineMap`.
pub fn inline_map() -> Subject {
    let mut subject = Subject::of_driver::<adapters::InlineMapKind, InlineMap<u64, [u64; 3], Shape>>(
        &[MAP_ATOMIC, &[Op::Reserve, Op::Shrink]],
        &[BULK, &[Op::GetMany]],
    );
    subject.hashes = true;
    subject.tracks = false;
    subject
}

/// `SplitOrderedMap`.
pub fn split_ordered_map() -> Subject {
    type Map = SplitOrderedMap<Element, Element, Identity>;

    let mut subject = Subject::new::<adapters::SplitOrderedMapKind, Map>(&[MAP_ATOMIC], &[BULK]);
    subject.hashes = true;
    subject
}

/// `HashMap`.
pub fn hash_map() -> Subject {
    let mut subject = Subject::new::<adapters::HashMapKind, HashMap<Element, Element, Identity>>(
        &[
            MAP_ATOMIC,
            &[Op::Compute, Op::Take, Op::Reserve, Op::Shrink],
        ],
        &[BULK, &[Op::GetMany]],
    );
    subject.hashes = true;
    subject
}

/// `HashSet`.
pub fn hash_set() -> Subject {
    let mut subject = Subject::new::<adapters::HashSetKind, HashSet<Element, Identity>>(
        &[SET_ATOMIC, &[Op::Take, Op::Reserve, Op::Shrink]],
        &[BULK],
    );
    subject.hashes = true;
    subject
}

/// `LockMap`.
pub fn lock_map() -> Subject {
    type Map = LockMap<Element, Element, Identity>;

    let own = [Op::Compute, Op::Shrink];
    let mut subject =
        Subject::of_driver::<adapters::LockMapKind, Map>(&[MAP_ATOMIC, &own], &[BULK]);
    subject.hashes = true;
    subject.locks = true;
    subject
}

/// `WrrmMap`, of which every operation is atomic.
pub fn wrrm_map() -> Subject {
    let single = [Op::Insert, Op::Remove, Op::Get, Op::Contains];
    let multiple = [Op::Exchange, Op::TryMove, Op::Replace];
    let mut subject = Subject::new::<adapters::WrrmMapKind, WrrmMap<Element, Element, Identity>>(
        &[&single, BULK, &multiple],
        &[],
    );
    subject.hashes = true;
    subject.copies = true;
    subject
}

/// `WrrmCell`.
pub fn wrrm_cell() -> Subject {
    let writes = [
        Op::Store,
        Op::Swap,
        Op::StoreDeferred,
        Op::SwapOut,
        Op::Increase,
        Op::TryIncrease,
    ];
    let reads = [Op::Load, Op::LoadTwice];
    let mut subject =
        Subject::new::<adapters::WrrmCellKind, WrrmCell<Vec<Element>>>(&[&writes, &reads], &[]);
    subject.copies = true;
    subject
}
