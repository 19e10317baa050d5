//! Serialising: its form, and what it holds up.

#![cfg(all(feature = "serde", not(hazptr_loom)))]

use std::collections::{BTreeMap, HashMap};
use std::ffi::CString;
use std::net::Ipv4Addr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::thread;

use hazptr_lock_map::{LockMap, LockSet};
use serde::{Serialize, Serializer};

const LEN: u32 = if cfg!(miri) { 10 } else { 200 };

#[derive(Serialize)]
struct Unit;

#[derive(Serialize)]
struct Newtype(char);

#[derive(Serialize)]
struct Pair(f32, f64);

#[derive(Serialize)]
struct Fields {
    #[serde(skip_serializing_if = "Option::is_none")]
    skipped: Option<u8>,
    kept: Option<bool>,
}

#[derive(Serialize)]
enum Variant {
    Unit,
    Newtype(Unit),
    Tuple(Newtype, Pair),
    Struct { inner: Fields },
}

/// Its length is not known beforehand.
struct Odd;

impl Serialize for Odd {
    fn serialize<S: Serializer>(&self, format: S) -> Result<S::Ok, S::Error> {
        format.collect_seq((0..9).filter(|number| number % 2 == 1))
    }
}

fn has_the_form_of_std(value: impl Serialize) {
    let ours = LockMap::<_, _>::from_iter([("key", &value)]);
    let std = HashMap::from([("key", &value)]);
    assert_eq!(
        serde_json::to_string(&ours).ok(),
        serde_json::to_string(&std).ok()
    );
    assert_eq!(postcard::to_allocvec(&ours), postcard::to_allocvec(&std));
}

#[test]
fn every_kind_of_value_has_the_form_that_it_has_in_a_map_of_std() {
    has_the_form_of_std((i8::MIN, i16::MIN, i32::MIN, i64::MIN, i128::MIN));
    has_the_form_of_std((u8::MAX, u16::MAX, u32::MAX, u64::MAX, u128::MAX));
    has_the_form_of_std(((), None::<u8>, false, CString::from(c"bytes")));
    has_the_form_of_std([0, 254, 255, 256].map(|len| ("x".repeat(len), vec![1_u8; len])));
    has_the_form_of_std((Ipv4Addr::LOCALHOST, format_args!("{LEN}")));
    has_the_form_of_std(BTreeMap::from([(1, LockSet::<_>::from_iter([2]))]));
    let inner = Fields {
        skipped: None,
        kept: Some(true),
    };
    has_the_form_of_std([
        Variant::Unit,
        Variant::Newtype(Unit),
        Variant::Tuple(Newtype('é'), Pair(0.1, 0.2)),
        Variant::Struct { inner },
    ]);
    has_the_form_of_std(Odd);
    let borrowed = std::cell::RefCell::new(0);
    let _fails = borrowed.borrow_mut();
    has_the_form_of_std(&borrowed);
}

/// Runs a closure each time that it is serialised.
struct Probe<'a>(&'a (dyn Fn() + Sync));

impl Serialize for Probe<'_> {
    fn serialize<S: Serializer>(&self, format: S) -> Result<S::Ok, S::Error> {
        self.0();
        format.serialize_unit()
    }
}

#[test]
fn one_entry_is_locked_at_a_time() {
    static MAP: std::sync::LazyLock<LockMap<u32, Probe>> = std::sync::LazyLock::new(LockMap::new);
    static LOCKED: AtomicU32 = AtomicU32::new(0);

    fn count_locked() {
        let locked = (0..LEN).filter(|key| MAP.try_get_mut(key).is_locked());
        LOCKED.fetch_add(locked.count() as u32, Relaxed);
    }

    for key in 0..LEN {
        MAP.insert(key, Probe(&count_locked));
    }
    serde_json::to_vec(&*MAP).unwrap();
    postcard::to_allocvec(&*MAP).unwrap();
    assert_eq!(LOCKED.load(Relaxed), 2 * LEN);
}

#[test]
fn overlapping_serialisers_give_the_right_length_beside_transfers_and_churn() {
    let map: LockMap<u32, u32> = (0..LEN).map(|key| (key, 1)).collect();
    let set: LockSet<u32> = (0..LEN).collect();
    let is_done = AtomicBool::new(false);
    let serialise = || {
        while !is_done.load(Relaxed) {
            let bytes = postcard::to_allocvec(&(&map, &set)).unwrap();
            let ((pairs, keys), rest) =
                postcard::take_from_bytes::<(Vec<(u32, u32)>, Vec<u32>)>(&bytes).unwrap();
            assert!(rest.is_empty());
            assert_eq!(
                pairs.iter().filter(|pair| pair.0 < LEN).count(),
                LEN as usize
            );
            assert_eq!(keys.iter().filter(|&&key| key < LEN).count(), LEN as usize);
        }
    };
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(serialise);
        }
        for round in 0..LEN * LEN {
            let mut from = map.get_mut(&(round % LEN)).unwrap();
            let mut to = map.get_mut(&((round + 1) % LEN)).unwrap();
            *to += std::mem::take(&mut *from);
            map.insert(LEN + round % 7, 0);
            map.remove(&(LEN + round % 5));
            set.insert(LEN + round % 7);
            set.remove(&(LEN + round % 5));
        }
        is_done.store(true, Relaxed);
    });
}

#[test]
fn a_value_may_go_on_after_one_of_its_fields_has_failed() {
    use serde::ser::{Error, Serialize, SerializeStruct, Serializer};

    struct Failing;
    impl Serialize for Failing {
        fn serialize<S: Serializer>(&self, _: S) -> Result<S::Ok, S::Error> {
            Err(S::Error::custom("it always fails"))
        }
    }

    struct Lenient;
    impl Serialize for Lenient {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            let mut fields = serializer.serialize_struct("Lenient", 3)?;
            fields.serialize_field("a", &1)?;
            assert!(fields.serialize_field("b", &[Failing]).is_err());
            fields.serialize_field("c", &3)?;
            fields.end()
        }
    }

    let map = LockMap::<_, _>::from_iter([(1, Lenient)]);
    let expected = serde_json::json!({"1": {"a": 1, "c": 3}});
    assert_eq!(serde_json::to_value(&map).unwrap(), expected);
}
