//! The bucket of `InlineMap`, with two cells. Keys are placed as in `hash_table`.

use std::collections::BTreeMap;
use std::hash::BuildHasherDefault;

use hazptr_core::Domain;
use hazptr_hash_map::InlineMap;

use crate::harness::{in_one_step, model_with, race, reclaim_in_one_step, set_count};
use crate::hash_table::Placed;
use crate::maps::Op::{self, Get, Insert, Remove, TryInsert, Update};
use crate::orders::{Operation, assert_some_order, conflicting_pairs, race_programs};

/// A value is a number plus its key, so one that is torn from its key shows.
type Map = InlineMap<u64, u64, BuildHasherDefault<Placed>>;
type Plain = BTreeMap<u64, u64>;

/// The capacity that a map starts with, and the operations that bring it to a state.
type Start = (usize, &'static [Op]);

const ONE: Start = (4, &[Insert(0x010, 5)]);
const SPILLED: Start = (4, &[Insert(0x010, 5), Insert(0x020, 6), Insert(0x010, 7)]);
/// The third key spills bucket 0 of 2, which publishes a table of 4. Nothing has moved yet.
const GROWING: Start = (0, &[Insert(0x010, 1), Insert(0x420, 2), Insert(0x030, 3)]);

fn perform(map: &Map, op: Op) -> Option<u64> {
    let (key, found) = match op {
        Get(key) => (key, map.get(&key)),
        Insert(key, value) => (key, map.insert(key, value + key)),
        TryInsert(key, value) => (key, Some(map.get_or_insert(key, value + key))),
        Update(key, amount) => (key, map.update(&key, |value| value + amount)),
        Remove(key) => (key, map.remove(&key)),
        _ => unreachable!("the models have no {op:?}"),
    };
    reclaim_in_one_step();
    found.map(|value| value.wrapping_sub(key))
}

fn prepare((capacity, history): Start) -> (Map, Plain) {
    in_one_step(|| {
        set_count(Domain::global(), 100);
        let (map, mut plain) = (
            Map::with_capacity_and_hasher(capacity, Default::default()),
            Plain::new(),
        );
        history
            .iter()
            .for_each(|&op| assert_eq!(perform(&map, op), op.apply(&mut plain)));
        (map, plain)
    })
}

/// It asserts that iteration, lookup and the length agree.
fn contents(map: &Map) -> Plain {
    in_one_step(|| {
        let entries = Vec::from_iter(map);
        assert!(
            entries
                .iter()
                .all(|&(key, value)| map.get(&key) == Some(value)),
            "{entries:?}"
        );
        let plain = Plain::from_iter(entries.iter().map(|&(key, value)| (key, value - key)));
        assert_eq!((entries.len(), map.len()), (plain.len(), plain.len()));
        plain
    })
}

fn check(preemptions: usize, start: Start, programs: &[&[Op]]) {
    println!("{programs:?}");
    let programs: Vec<_> = programs.iter().map(|program| program.to_vec()).collect();
    model_with(preemptions, move || {
        let (map, plain) = prepare(start);
        let results = race_programs(&programs, |op| perform(&map, op));
        assert_some_order(&plain, &programs, &results, &contents(&map));
    });
}

#[test]
fn each_pair_on_one_key() {
    let operations = |thread| vec![Get(0x010), Update(0x010, 10 * thread), Remove(0x010)];
    for [first, second] in conflicting_pairs(&Plain::from([(0x010, 5)]), operations) {
        check(2, ONE, &[&[first], &[second]]);
        check(1, SPILLED, &[&[first], &[second]]);
    }
}

#[test]
fn inserts_race_for_the_last_cell() {
    for other in [0x020, 0x021] {
        check(2, ONE, &[&[TryInsert(0x020, 1)], &[TryInsert(other, 2)]]);
    }
}

/// The key moves to the other cell, and a key with its tag, or another, takes the first.
#[test]
fn a_cell_is_reused_under_a_read() {
    for other in [0x011, 0x020] {
        check(
            1,
            ONE,
            &[&[Get(0x010)], &[Insert(0x010, 1), Insert(other, 2)]],
        );
    }
}

#[test]
fn a_stalled_claim_is_passed_through_the_spill() {
    check(
        1,
        ONE,
        &[&[Insert(0x020, 1)], &[Remove(0x010), Insert(0x030, 2)]],
    );
}

#[test]
fn the_live_cells_change_and_come_back_under_a_write() {
    let busy = [Remove(0x010), Insert(0x020, 2)];
    check(1, ONE, &[&[Update(0x010, 10)], &busy]);
}

#[test]
fn an_operation_races_with_the_freeze_of_its_bucket() {
    for slow in [Get(0x010), Remove(0x010), Update(0x010, 10)] {
        model_with(1, move || {
            let (map, mut plain) = prepare((0, &[Insert(0x010, 5)]));
            let grow = || {
                in_one_step(|| map.reserve(3));
                None
            };
            assert_eq!(
                race([&|| perform(&map, slow), &grow])[0],
                slow.apply(&mut plain)
            );
            assert_eq!(contents(&map), plain);
        });
    }
}

#[test]
fn a_late_helper_harms_nothing() {
    check(1, GROWING, &[&[Get(0x420)], &[Remove(0x420)]]);
}

/// Bucket 1 splits cell by cell, while a second helper finds its halves claimed or ready.
#[test]
fn two_helpers_split_one_bucket() {
    const HISTORY: &[Op] = &[Insert(0x810, 4), Insert(0x010, 1), Insert(0x420, 2)];
    for other in [Remove(0x810), Insert(0x820, 5)] {
        check(1, (0, HISTORY), &[&[Get(0x810)], &[other]]);
    }
}

#[test]
fn an_iterator_yields_each_lasting_key_once_through_a_shrink() {
    model_with(1, || {
        let (map, _) = prepare((4, &[Insert(0x410, 5)]));
        let iterate = || assert_eq!(Vec::from_iter(&map), [(0x410, 0x415)]);
        race([&iterate, &|| in_one_step(|| map.shrink_to_fit())]);
    });
}
