//! The splits and merges of `TreeMap`. Under loom a node is full with four items, and sparse with one. `collect`
//! makes nodes of up to three.

use std::collections::BTreeMap;

use hazptr_core::Domain;
use hazptr_tree_map::{Ref, TreeMap};

use self::Op::{Add, Ceiling, Get, Insert, PopFirst, Remove};
use crate::harness::{in_one_step, model_with, set_count};
use crate::orders::{Operation, assert_some_order, race_programs};
use crate::value::{self, Value};

type Map = TreeMap<Value, Value>;
type Plain = BTreeMap<u64, u64>;

/// Each gives the value in the `Ref` that it returns.
#[derive(Clone, Copy, Debug)]
enum Op {
    Get(u64),
    /// The first entry at or above the key.
    Ceiling(u64),
    Insert(u64, u64),
    /// Adds to the value.
    Add(u64, u64),
    Remove(u64),
    PopFirst,
}

impl Operation<Plain> for Op {
    fn apply(self, map: &mut Plain) -> Option<u64> {
        match self {
            Get(key) => map.get(&key).copied(),
            Ceiling(key) => map.range(key..).next().map(|(_, &value)| value),
            Insert(key, value) => map.insert(key, value),
            Add(key, amount) => {
                *map.get_mut(&key)? += amount;
                Some(map[&key])
            }
            Remove(key) => map.remove(&key),
            PopFirst => map.pop_first().map(|(_, value)| value),
        }
    }
}

fn start(map: &Map, op: Op) -> Option<Ref<'_, Value, Value>> {
    let new = Value::new;
    match op {
        Get(key) => map.get(&new(key)),
        Ceiling(key) => map.lower_bound(std::ops::Bound::Included(&new(key))),
        Insert(key, value) => map.insert(new(key), new(value)),
        Add(key, amount) => map.update(&new(key), |value| new(value.get() + amount)),
        Remove(key) => map.remove(&new(key)),
        PopFirst => map.pop_first(),
    }
}

/// Performs `op`, reads its result after the other threads have had their turn, and reclaims.
fn perform(map: &Map, op: Op) -> Option<u64> {
    let entry = start(map, op);
    in_one_step(|| {
        let value = entry.map(|entry| entry.value().get());
        Domain::global().reclaim();
        value
    })
}

/// A tree of this many keys, 10, 20 and so on, and what is then done to it.
type Start = (u64, &'static [Op]);

/// `[10 20 30 40]`, which the next write splits.
const FULL_LEAF: Start = (3, &[Insert(40, 40)]);
/// `[20] [30 40]`, which the next write to the first leaf merges.
const SPARSE_LEAF: Start = (4, &[Remove(10)]);
/// `[10 20] [30 40]`
const TWO_LEAVES: Start = (4, &[]);
/// A root of three leaves, whose first is full. Its split fills the root, which then grows.
const BEFORE_GROWTH: Start = (9, &[Insert(5, 5)]);
/// `([30] [50 60]) ([70 80 90] [100 110 120])`. The first leaf's merge leads to its parent's, and the root collapses.
const BEFORE_COLLAPSE: Start = (12, &[Remove(40), Remove(10), Remove(20)]);

fn prepare((len, history): Start) -> (Map, Plain) {
    set_count(Domain::global(), 1_000);
    let mut plain = Plain::from_iter((1..=len).map(|number| (10 * number, 10 * number)));
    let map = Map::from_iter(
        plain
            .iter()
            .map(|(&key, &value)| (Value::new(key), Value::new(value))),
    );
    for &op in history {
        assert_eq!(perform(&map, op), op.apply(&mut plain));
    }
    (map, plain)
}

/// What a map holds. It asserts that iteration, lookup and the length agree, and that nothing outlives the map.
fn contents(map: Map) -> Plain {
    let entries = Vec::from_iter(map.iter().map(|(key, value)| (key.get(), value.get())));
    assert!(entries.is_sorted_by(|one, other| one.0 < other.0) && entries.len() == map.len());
    for &(key, value) in &entries {
        assert_eq!(
            map.get(&Value::new(key)).map(|found| found.value().get()),
            Some(value)
        );
    }
    drop(map);
    assert_eq!(value::live(), 0, "entries have outlived their map");
    Plain::from_iter(entries)
}

fn check(preemptions: usize, start: Start, programs: &[&[Op]]) {
    check_by(perform, preemptions, start, programs);
}

/// As `check`, but nothing is reclaimed during the race. In a deeper tree, a scan may see so many old values of
/// the slots that one model takes minutes.
fn check_without_scans(from: Start, programs: &[&[Op]]) {
    check_by(
        |map, op| Some(start(map, op)?.value().get()),
        1,
        from,
        programs,
    );
}

fn check_by(
    perform: fn(&Map, Op) -> Option<u64>,
    preemptions: usize,
    start: Start,
    programs: &[&[Op]],
) {
    println!("{start:?}, {programs:?}");
    let programs = Vec::from_iter(programs.iter().map(|program| program.to_vec()));
    model_with(preemptions, move || {
        let (map, plain) = in_one_step(|| prepare(start));
        let results = race_programs(&programs, |op| perform(&map, op));
        assert_some_order(&plain, &programs, &results, &in_one_step(|| contents(map)));
    });
}

#[test]
fn the_first_inserts_race_to_plant_the_root() {
    check(1, (0, &[]), &[&[Insert(1, 1)], &[Insert(2, 2), Get(1)]]);
}

#[test]
fn a_write_tells_its_own_key_from_a_neighbour() {
    for other in [Add(10, 2), Add(20, 2), Remove(10), PopFirst] {
        check(1, (2, &[]), &[&[Add(10, 1)], &[other]]);
    }
    check(1, (3, &[]), &[&[Add(10, 1)], &[Remove(10), Insert(10, 7)]]);
}

/// A writer that stalls in its rebuild is a late helper.
#[test]
fn a_leaf_splits_under_an_operation() {
    for slow in [Get(30), Insert(35, 1), Add(30, 1), Remove(40)] {
        check(1, FULL_LEAF, &[&[slow], &[Insert(15, 2)]]);
    }
}

/// The other leaf is written while the parent is being copied.
#[test]
fn a_write_beside_a_split_is_carried_over() {
    check_without_scans((6, &[Insert(5, 5)]), &[&[Insert(15, 1)], &[Add(50, 2)]]);
}

#[test]
fn two_leaves_merge_under_an_operation() {
    for slow in [Get(30), Insert(35, 1), Insert(15, 1), PopFirst] {
        check(1, SPARSE_LEAF, &[&[slow], &[Add(20, 2), Add(40, 2)]]);
    }
}

/// The late helper has the misfit in hand, and its sibling is replaced and reclaimed.
#[test]
fn a_late_helper_reads_no_sibling_that_has_gone() {
    check(1, SPARSE_LEAF, &[&[Insert(15, 1)], &[Insert(16, 2)]]);
}

#[test]
fn the_root_grows_under_an_operation() {
    for slow in [Get(90), Add(90, 1)] {
        check_without_scans(BEFORE_GROWTH, &[&[slow], &[Insert(15, 2)]]);
    }
}

#[test]
fn the_root_collapses_under_an_operation() {
    for slow in [Get(120), Add(120, 1)] {
        check_without_scans(BEFORE_COLLAPSE, &[&[slow], &[Add(30, 2)]]);
    }
}

/// The writer stalls with the links frozen, and ends its rebuild while the reader is below them.
#[test]
fn a_reader_goes_on_under_frozen_links() {
    check(2, FULL_LEAF, &[&[Get(30)], &[Insert(15, 2)]]);
}

/// The reader crosses into the second leaf. That one's first key goes only after the first leaf has gained one.
#[test]
fn the_nearest_key_was_the_nearest_at_one_moment() {
    check(
        1,
        TWO_LEAVES,
        &[&[Ceiling(25)], &[Insert(26, 26), Remove(30)]],
    );
}
