//! What the themes share.

mod allocator;
pub(crate) mod race;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use hazptr_core::{Domain, Guard, Policy};

pub(crate) use allocator::{HEAP, MAX_BLOCK};
pub(crate) use hazptr_testkit::calls::{
    Call, Container, Element, Family, Model, OnDrop, Subject, assert_live, events, in_a_scan, live,
    select_hashes,
};
pub(crate) use hazptr_testkit::hashers::Shape;

/// Makes each `fn test(&Subject)` a test of each container in some groups, as `test::container`.
macro_rules! on {
    ($($group:ident),+: $($test:ident),+ $(,)?) => { on!(@tests [$($group)+] $($test)+); };
    (@tests $groups:tt $($test:ident)+) => { $(mod $test { on!(@groups $groups $test); })+ };
    (@groups [$($group:ident)+] $test:ident) => { $(group!($group, case, $test);)+ };
}

/// Calls `callback!(name, Kind, extra)` for each container of a group.
macro_rules! group {
    (sequences, $callback:ident, $extra:tt) => {
        hazptr_testkit::with_sequences!($callback, $extra);
    };
    (maps, $callback:ident, $extra:tt) => {
        hazptr_testkit::with_maps!($callback, $extra);
        $callback!(tree_map, hazptr_testkit::adapters::TreeMapKind, $extra);
    };
    (sets, $callback:ident, $extra:tt) => {
        hazptr_testkit::with_sets!($callback, $extra);
        $callback!(tree_set, hazptr_testkit::adapters::TreeSetKind, $extra);
    };
    (trees, $callback:ident, $extra:tt) => {
        $callback!(tree_map, hazptr_testkit::adapters::TreeMapKind, $extra);
        $callback!(tree_set, hazptr_testkit::adapters::TreeSetKind, $extra);
    };
    (wrrm, $callback:ident, $extra:tt) => {
        $callback!(wrrm_cell, hazptr_testkit::adapters::WrrmCellKind, $extra);
        group!(wrrm_map, $callback, $extra);
    };
    (wrrm_map, $callback:ident, $extra:tt) => {
        $callback!(wrrm_map, hazptr_testkit::adapters::WrrmMapKind, $extra);
    };
    (hashed, $callback:ident, $extra:tt) => {
        hazptr_testkit::with_hashed_maps!($callback, $extra);
        hazptr_testkit::with_hashed_sets!($callback, $extra);
    };
    (keyed, $callback:ident, $extra:tt) => {
        group!(maps, $callback, $extra);
        group!(sets, $callback, $extra);
        group!(wrrm, $callback, $extra);
    };
    (all, $callback:ident, $extra:tt) => {
        group!(sequences, $callback, $extra);
        group!(keyed, $callback, $extra);
    };
}

macro_rules! case {
    ($name:ident, $kind:ty, $test:ident) => {
        #[test]
        fn $name() {
            $crate::support::alone(|| super::$test(&hazptr_testkit::calls::subjects::$name()));
        }
    };
}

/// Every container.
pub(crate) fn subjects() -> Vec<Subject> {
    macro_rules! add {
        ($name:ident, $kind:ty, $all:ident) => {
            $all.extend([hazptr_testkit::calls::subjects::$name()]);
        };
    }
    let mut all = Vec::new();
    group!(all, add, all);
    all
}

/// Runs a test in its own process, with no scans but those that it asks for. It has to end with
/// every element dropped.
pub(crate) fn alone(test: impl FnOnce()) {
    hazptr_testkit::alone(|| {
        scan_every(1 << 40);
        test();
        assert_live(0);
    });
}

/// Makes the count the only limit that triggers a scan, so that scans do not depend on time.
pub(crate) fn scan_every(count: u64) {
    let mut policy = Policy::default();
    policy.count = usize::try_from(count).unwrap_or(usize::MAX);
    (policy.bytes, policy.age) = (usize::MAX, Duration::MAX);
    Domain::global().set_policy(policy).unwrap();
}

pub(crate) fn reclaim() {
    Domain::global().reclaim();
}

pub(crate) fn scans() -> u64 {
    Domain::global().stats().scans
}

/// Runs `work` on a new thread, and waits until that thread is gone.
pub(crate) fn elsewhere<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    with_stack(2 << 20, work)
}

pub(crate) fn with_stack<T: Send>(bytes: usize, work: impl FnOnce() -> T + Send) -> T {
    thread::scope(|scope| {
        let thread = thread::Builder::new().stack_size(bytes);
        thread.spawn_scoped(scope, work).unwrap().join().unwrap()
    })
}

/// Adds `element` and deletes it again. It is garbage that no scan takes while the guard lives.
pub(crate) fn retire(container: &Container, element: Element) -> Guard<'_, Element> {
    let key = element.key();
    assert!(container.add(element));
    let guard = container.get(key).unwrap();
    assert_eq!(container.delete(key), Some(key));
    guard
}

/// Tells whether one element, with all its clones, has been dropped.
#[derive(Clone, Default)]
pub(crate) struct Witness(Arc<AtomicBool>);

impl Witness {
    pub(crate) fn element(&self, key: u64) -> Element {
        self.element_that(key, || {})
    }

    /// An element that runs `work` as the first part of its destructor.
    pub(crate) fn element_that(
        &self,
        key: u64,
        work: impl FnOnce() + Send + Sync + 'static,
    ) -> Element {
        let dropped = Arc::clone(&self.0);
        Element::on_drop(key, move || {
            work();
            dropped.store(true, SeqCst);
        })
    }

    pub(crate) fn saw_the_drop(&self) -> bool {
        self.0.load(SeqCst)
    }
}
