//! A lock-free structure of your own, in a private domain: a direct-mapped cache.
//!
//! ```text
//! cargo run --release --example custom_structure
//! ```
//!
//! Each key hashes to one bucket, and a bucket holds one entry, which a later insert evicts.
//!
//! ```text
//! buckets:  [ * ] [null] [ * ]
//!             |            |
//!          (k, v)       (k, v) <-- guard       (k, v) <-- guard: evicted, retired, not yet freed
//! ```
//!
//! Every structure on hazard pointers follows the same three rules.
//!
//! 1. **Protect** an entry before you read it, through a link that must change before the entry
//!    can be retired. Here that link is its bucket.
//! 2. **Unlink** an entry with one atomic step, so that exactly one thread succeeds.
//! 3. That thread **retires** it, to the domain that the readers' hazard pointers belong to.

use std::hash::{BuildHasher, Hash, RandomState};
use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::{ptr, thread};

use hazptr::{Domain, Guard, HazardPointer};

/// A cache of fixed size. Every operation is lock-free, and uses at most one hazard pointer.
struct Cache<K, V> {
    /// Each is null, or owns a boxed entry that never changes.
    buckets: Box<[AtomicPtr<(K, V)>]>,
    hasher: RandomState,
    /// Holds the evicted entries. Dropping it drops those that are left.
    domain: Domain,
    /// `AtomicPtr` is `Send` and `Sync` whatever it points to. This leaves both to the impls below.
    owns: PhantomData<*mut (K, V)>,
}

// SAFETY: the cache owns its entries, and guards borrow the cache.
unsafe impl<K: Send, V: Send> Send for Cache<K, V> {}
// SAFETY: threads that share the cache read and drop each other's entries.
unsafe impl<K: Send + Sync, V: Send + Sync> Sync for Cache<K, V> {}

impl<K: Eq + Hash + Send + 'static, V: Send + 'static> Cache<K, V> {
    fn new(buckets: usize) -> Self {
        assert!(buckets > 0, "a cache needs at least one bucket");
        Self {
            buckets: (0..buckets).map(|_| AtomicPtr::default()).collect(),
            hasher: RandomState::new(),
            domain: Domain::new(),
            owns: PhantomData,
        }
    }

    fn bucket(&self, key: &K) -> &AtomicPtr<(K, V)> {
        &self.buckets[self.hasher.hash_one(key) as usize % self.buckets.len()]
    }

    /// Returns the value of `key`, which the guard keeps even if it is evicted.
    fn get(&self, key: &K) -> Option<Guard<'_, V>> {
        let mut hazard = HazardPointer::new_in(&self.domain);
        // Acquire: pairs with the swap in `insert`, so the entry's fields are visible.
        let entry = hazard.protect(self.bucket(key));
        // SAFETY: `hazard` names `entry`, and its bucket still held it afterwards.
        let (found, value) = unsafe { entry.as_ref() }?;
        // SAFETY: `value` is part of the entry that `hazard` protects.
        (found == key).then(|| unsafe { Guard::new(hazard, value) })
    }

    /// Stores an entry in place of whatever its bucket held. It reads no entry, so it protects none.
    fn insert(&self, key: K, value: V) {
        let bucket = self.bucket(&key);
        // Release: pairs with `protect`. Acquire: pairs with the swap that published `evicted`.
        let evicted = bucket.swap(Box::into_raw(Box::new((key, value))), AcqRel);
        if !evicted.is_null() {
            // SAFETY: it is a box, our swap unlinked it, and its readers use this domain.
            unsafe { self.domain.retire(evicted) };
        }
    }

    /// Removes `key`, and tells whether it was there.
    fn remove(&self, key: &K) -> bool {
        let bucket = self.bucket(key);
        let mut hazard = HazardPointer::new_in(&self.domain);
        loop {
            // Acquire: pairs with the swap in `insert`.
            let entry = hazard.protect(bucket);
            // SAFETY: `hazard` names `entry`, and `bucket` still held it afterwards.
            if unsafe { entry.as_ref() }.is_none_or(|(found, _)| found != key) {
                return false;
            }
            // No other entry can have this address while it is protected, so the CAS cannot remove
            // the wrong one. Relaxed: it publishes nothing, and `protect` has acquired the entry.
            let unlinked = bucket.compare_exchange(entry, ptr::null_mut(), Relaxed, Relaxed);
            if unlinked.is_ok() {
                // Retiring may scan, and our own hazard pointer would keep the entry.
                drop(hazard);
                // SAFETY: it is a box, our CAS unlinked it, and its readers use this domain.
                unsafe { self.domain.retire(entry) };
                return true;
            }
        }
    }
}

impl<K, V> Drop for Cache<K, V> {
    fn drop(&mut self) {
        for bucket in &mut self.buckets {
            let entry = *bucket.get_mut();
            if !entry.is_null() {
                // SAFETY: a linked entry is not retired, and guards borrow the cache.
                drop(unsafe { Box::from_raw(entry) });
            }
        }
    }
}

const THREADS: u64 = 4;
const STEPS: u64 = if cfg!(test) { 10_000 } else { 250_000 };

fn main() {
    // Each value holds a clone of this, so its count tells how many values are alive.
    let alive = Arc::new(());
    let square = |n: u64| (n * n, Arc::clone(&alive));
    let cache = Cache::new(64);

    cache.insert(7, square(7));
    let held = cache.get(&7).expect("nothing has evicted it");
    assert!(cache.remove(&7) && !cache.remove(&7));

    thread::scope(|scope| {
        for thread in 1..=THREADS {
            let cache = &cache;
            scope.spawn(move || {
                for key in (0..STEPS).map(|step| step * thread % 101) {
                    match cache.get(&key) {
                        Some(value) => assert_eq!(value.0, key * key),
                        None => cache.insert(key, square(key)),
                    }
                    if key % 10 == 0 {
                        cache.remove(&(key + 1));
                    }
                }
            });
        }
    });

    cache.domain.reclaim();
    let stats = cache.domain.stats();
    println!(
        "{} entries were retired and {} reclaimed, in {} scans.",
        stats.retired, stats.reclaimed, stats.scans
    );
    assert_eq!((stats.pending, held.0), (1, 49));
    println!(
        "The one that a guard held throughout still reads {}.",
        held.0
    );

    drop(held);
    drop(cache);
    assert_eq!(Arc::strong_count(&alive), 1);
    assert_eq!(Domain::global().stats().retired, 0);
    println!("Dropping the cache dropped every value, and the global domain saw none of them.");
}

#[test]
fn its_checks_hold() {
    main();
}
