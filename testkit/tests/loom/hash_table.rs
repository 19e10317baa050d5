//! The slot and migration state machines of `HashMap`, in a table with two slots to a group.

use std::collections::BTreeMap;
use std::hash::{BuildHasherDefault, Hasher};

use hazptr_core::sync::model::explore_housekeeping;
use hazptr_hash_map::{HashMap, Taken};

use crate::harness::{in_one_step, model_with, race, reclaim_in_one_step, set_count};
use crate::maps::Op::{self, Get, Insert, Remove, TryInsert, Update};
use crate::maps::{contents, perform};
use crate::orders::{Operation, assert_some_order, race_programs};
use crate::value::Value;

/// Gives the key `0xPTN` the position `P` in the table and the tag `T`. `N` only tells keys apart.
#[derive(Default)]
pub(crate) struct Placed(u64);

impl Hasher for Placed {
    fn write(&mut self, _: &[u8]) {
        unreachable!("a key hashes as one number");
    }

    fn write_u64(&mut self, key: u64) {
        self.0 = key >> 8 << 60 | (key >> 4 & 0xf);
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

type Map = HashMap<Value, Value, BuildHasherDefault<Placed>>;

/// The capacity that a map starts with, and the operations that bring it to a state.
type Start = (usize, &'static [Op]);

/// Enough capacity that the table does not grow.
const ROOMY: usize = 5;

/// The third key overflows bucket 0 of 2, which publishes a table of 4. Nothing has moved yet.
const GROWING: Start = (0, &[Insert(0x010, 1), Insert(0x420, 2), Insert(0x030, 3)]);

fn prepare((capacity, history): Start) -> (Map, BTreeMap<u64, u64>) {
    in_one_step(|| {
        set_count(hazptr_core::Domain::global(), 100);
        let map = Map::with_capacity_and_hasher(capacity, Default::default());
        let mut plain = BTreeMap::new();
        for &op in history {
            assert_eq!(perform(&map, op), op.apply(&mut plain));
        }
        (map, plain)
    })
}

fn check(preemptions: usize, start: Start, programs: &[&[Op]]) {
    println!("{programs:?}");
    let programs: Vec<_> = programs.iter().map(|program| program.to_vec()).collect();
    model_with(preemptions, move || {
        let (map, plain) = prepare(start);
        let results = race_programs(&programs, |op| perform(&map, op));
        assert_some_order(&plain, &programs, &results, &in_one_step(|| contents(map)));
    });
}

#[test]
fn an_earlier_slot_opens_behind_an_insert_of_the_same_key() {
    let start: Start = (ROOMY, &[Insert(0x010, 0)]);
    let overtaking = [Remove(0x010), TryInsert(0x011, 2)];
    check(2, start, &[&[TryInsert(0x011, 1)], &overtaking]);
}

#[test]
fn an_earlier_slot_is_stolen_behind_an_insert_into_the_overflow() {
    let start: Start = (ROOMY, &[Insert(0x010, 0), Insert(0x020, 0)]);
    let overtaking = [Remove(0x020), TryInsert(0x030, 2)];
    check(2, start, &[&[TryInsert(0x030, 1)], &overtaking]);
}

/// Without stamps, the slow insert would find its slot as it left it.
#[test]
fn a_chosen_slot_is_filled_and_emptied_again() {
    let start: Start = (ROOMY, &[Insert(0x010, 0), Insert(0x011, 0), Remove(0x011)]);
    let busy = [
        Insert(0x012, 2),
        Remove(0x010),
        TryInsert(0x013, 2),
        Remove(0x012),
    ];
    check(1, start, &[&[TryInsert(0x013, 1)], &busy]);
}

#[test]
fn inserts_compete_for_one_spent_slot() {
    let start: Start = (ROOMY, &[Insert(0x010, 0), Insert(0x020, 0), Remove(0x010)]);
    for other in [0x010, 0x030, 0x040] {
        check(2, start, &[&[TryInsert(0x030, 1)], &[TryInsert(other, 2)]]);
    }
}

#[test]
fn a_slot_changes_its_tag_under_an_operation() {
    let start: Start = (ROOMY, &[Insert(0x010, 0), Insert(0x020, 0)]);
    for slow in [Get(0x010), Insert(0x010, 1), Remove(0x010)] {
        check(
            1,
            start,
            &[&[slow], &[Remove(0x010), Insert(0x030, 2), Remove(0x030)]],
        );
    }
}

#[test]
fn inserts_race_to_add_an_overflow_group() {
    let start: Start = (ROOMY, &[Insert(0x010, 0), Insert(0x020, 0)]);
    for other in [0x030, 0x031] {
        check(2, start, &[&[TryInsert(0x030, 1)], &[TryInsert(other, 2)]]);
    }
}

/// The slow thread may have met a frozen slot, or be a late helper that still has the entry.
#[test]
fn an_entry_is_migrated_removed_and_reclaimed_under_an_operation() {
    for slow in [
        Get(0x010),
        Update(0x010, 10),
        Remove(0x420),
        Insert(0x040, 4),
    ] {
        check(1, GROWING, &[&[slow], &[Remove(0x010), Get(0x010)]]);
    }
}

/// A helper stalls between the halves of a split. The half that is `READY` loses an entry, whose
/// frozen word has the tag that a read of the other half looks for.
#[test]
fn a_read_passes_over_entries_bound_for_the_other_half() {
    let start: Start = (0, &[Insert(0x810, 1), Insert(0xc10, 2), Insert(0x830, 3)]);
    check(
        1,
        start,
        &[&[Insert(0x830, 9)], &[Remove(0x810), Get(0xc10)]],
    );
}

#[test]
fn a_read_finds_its_key_at_every_step_of_a_migration() {
    check(2, GROWING, &[&[Get(0x030)], &[Insert(0x030, 9)]]);
}

/// The slow write has the old table in hand when the resize begins.
#[test]
fn a_write_races_with_the_freeze_of_its_slot() {
    let start: Start = (0, &[Insert(0x010, 1), Insert(0x420, 2)]);
    for slow in [
        Insert(0x010, 9),
        Remove(0x420),
        TryInsert(0x040, 9),
        Insert(0x810, 9),
    ] {
        check(
            1,
            start,
            &[
                &[slow],
                &[Insert(0x030, 3), TryInsert(0x040, 4), Get(0x010)],
            ],
        );
    }
}

/// The insert has found its bucket full, and would add a group to a chain that has moved.
#[test]
fn an_overflow_races_with_the_seal_of_its_chain() {
    model_with(1, || {
        let (map, mut plain) = prepare((0, &[Insert(0x010, 1), Insert(0x020, 2)]));
        let insert = || assert_eq!(perform(&map, Insert(0x030, 3)), None);
        race([&insert, &|| in_one_step(|| map.reserve(2))]);
        plain.insert(0x030, 3);
        assert_eq!(in_one_step(|| contents(map)), plain);
    });
}

#[test]
fn an_operation_sleeps_through_a_shrink_and_a_growth() {
    for slow in [
        Get(0x410),
        Insert(0x410, 9),
        Remove(0x010),
        Insert(0x820, 9),
    ] {
        model_with(1, move || {
            let (map, mut plain) = prepare((ROOMY, &[Insert(0x010, 1), Insert(0x410, 2)]));
            let resize = || {
                in_one_step(|| map.shrink_to_fit());
                in_one_step(|| map.reserve(2));
                reclaim_in_one_step();
                None
            };
            let [result, _] = race([&|| perform(&map, slow), &resize]);
            assert_eq!(result, slow.apply(&mut plain));
            assert_eq!(in_one_step(|| contents(map)), plain);
        });
    }
}

#[test]
fn a_write_meets_every_step_of_a_shrink() {
    model_with(1, || {
        let (map, mut plain) = prepare((ROOMY, &[Insert(0x010, 1), Insert(0x410, 2)]));
        let write = || in_one_step(|| assert_eq!(perform(&map, Remove(0x410)), Some(2)));
        race([&|| map.shrink_to_fit(), &write]);
        plain.remove(&0x410);
        assert_eq!(in_one_step(|| contents(map)), plain);
    });
}

#[test]
fn an_iterator_keeps_its_place_through_a_shrink() {
    model_with(1, || {
        let (map, plain) = prepare((ROOMY, &[Insert(0x010, 1), Insert(0x410, 2)]));
        let iterate = || {
            let mut keys: Vec<_> = map.keys().map(|key| key.get()).collect();
            keys.sort_unstable();
            assert!(keys.iter().eq(plain.keys()), "{keys:?}");
        };
        let shrink = || {
            map.shrink_to_fit();
            reclaim_in_one_step();
        };
        race([&iterate, &shrink]);
    });
}

/// The first slot takes the second one's tag before its visit, and the bucket moves after it.
#[test]
fn an_iterator_repeats_no_key_that_took_over_a_slot() {
    model_with(1, || {
        let (map, _) = prepare((ROOMY, &[Insert(0x010, 1), Insert(0x020, 2)]));
        let iterate = || {
            let mut iter = map.keys().map(|key| key.get());
            let mut keys = Vec::from_iter(iter.next());
            in_one_step(|| {
                map.reserve(4 * ROOMY);
                keys.extend(iter);
            });
            keys.sort_unstable();
            assert!(
                keys.contains(&0x020) && keys.is_sorted_by(u64::lt),
                "{keys:x?}"
            );
        };
        let take_over = || {
            in_one_step(|| {
                [Remove(0x010), Insert(0x021, 3)]
                    .into_iter()
                    .for_each(|op| _ = perform(&map, op))
            })
        };
        race([&iterate, &take_over]);
    });
}

/// The slow insert may take a slot that has never had a tag, after the other has added the key.
#[test]
fn an_insert_skips_its_check_only_if_its_tag_is_new() {
    let full: &[Op] = &[Insert(0x010, 0), Insert(0x020, 0)];
    for history in [&[], full] {
        check(
            2,
            (ROOMY, history),
            &[&[TryInsert(0x030, 1)], &[TryInsert(0x030, 2)]],
        );
    }
}

#[test]
fn two_helpers_copy_each_entry_once() {
    model_with(1, || {
        let (mut map, plain) = prepare(GROWING);
        let help = || map.reserve(1);
        race([&help, &help]);
        let mut keys: Vec<_> = in_one_step(|| map.drain().map(|(key, _)| key.get()).collect());
        keys.sort_unstable();
        assert!(keys.iter().eq(plain.keys()), "{keys:?}");
    });
}

#[test]
fn take_owns_an_entry_only_if_no_reader_has_it() {
    for start in [(ROOMY, GROWING.1), GROWING] {
        let owned = model_with(1, move || {
            let (map, _) = prepare(start);
            let read = || perform(&map, Get(0x010)).is_some_and(|value| value != 1);
            let take = || matches!(map.take(&Value::new(0x010)).unwrap(), Taken::Owned(_));
            let [misread, owned] = race([&read, &take]);
            assert!(!misread);
            owned
        });
        assert_eq!(owned, [false, true].into());
    }
}

/// The second read finishes the migration and frees the old table, unless the first is in it.
#[test]
fn a_read_frees_the_old_table_under_another_operation() {
    for slow in [Get(0x010), Insert(0x010, 9)] {
        model_with(1, move || {
            let (map, mut plain) = prepare(GROWING);
            explore_housekeeping();
            let read =
                || in_one_step(|| (0..3).map(|_| perform(&map, Get(0x420))).last().flatten());
            let results = race([&|| perform(&map, slow), &read]);
            assert_eq!(results, [slow.apply(&mut plain), Some(2)]);
            assert_eq!(in_one_step(|| contents(map)), plain);
        });
    }
}

#[test]
fn an_empty_table_closes_under_an_operation() {
    for slow in [Insert(0x010, 1), Get(0x010)] {
        let closed = model_with(2, move || {
            let (map, mut plain) = prepare((0, &[Insert(0x010, 0), Remove(0x010)]));
            let close = || {
                map.shrink_to_fit();
                reclaim_in_one_step();
                None
            };
            let [result, _] = race([&|| perform(&map, slow), &close]);
            assert_eq!(result, slow.apply(&mut plain));
            let is_closed = map.capacity() == 0;
            assert_eq!(in_one_step(|| contents(map)), plain);
            is_closed
        });
        assert!(closed.contains(&false), "nothing met the closing table");
    }
}

#[test]
fn inserts_fill_a_table_that_is_closing() {
    model_with(1, || {
        let (map, mut plain) = prepare((0, &[Insert(0x010, 0), Remove(0x010)]));
        let fill = || {
            in_one_step(|| {
                GROWING
                    .1
                    .iter()
                    .for_each(|&op| assert_eq!(perform(&map, op), None))
            })
        };
        race([&|| map.shrink_to_fit(), &fill]);
        GROWING.1.iter().for_each(|op| _ = op.apply(&mut plain));
        assert_eq!(in_one_step(|| contents(map)), plain);
    });
}
