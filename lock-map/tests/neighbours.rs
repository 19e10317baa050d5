//! A `LockMap` runs no destructor of another container. One test, as it watches the whole process.

#![cfg(not(hazptr_loom))]

use std::sync::Arc;
use std::time::Duration;

use hazptr_core::Domain;
use hazptr_hash_map::HashMap;
use hazptr_lock_map::LockMap;

#[test]
fn its_writes_and_its_drop_leave_other_garbage_alone() {
    let (value, other) = (Arc::new(()), HashMap::new());
    // Without an age limit there is no reclaimer thread, which would drop the value.
    let mut policy = Domain::global().policy();
    policy.age = Duration::MAX;
    Domain::global().set_policy(policy).unwrap();
    other.insert(0, Arc::clone(&value));
    let guard = other.get(&0);
    other.remove(&0);
    drop(guard);

    let (scans, map) = (Domain::global().stats().scans, LockMap::new());
    let unit = if cfg!(miri) { 5 } else { 10_000 };
    (0..5 * unit).for_each(|key| drop(map.insert(key, key.to_string())));
    (0..4 * unit).for_each(|key| drop(map.remove(&key)));
    map.clear();
    map.shrink_to_fit();
    drop(map);
    assert!(Domain::global().stats().scans > scans);
    assert_eq!(Arc::strong_count(&value), 2);
}
