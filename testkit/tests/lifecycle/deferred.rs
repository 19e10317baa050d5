//! The versions that `store_deferred` leaves go when they should.

use std::sync::Mutex;

use hazptr_core::Domain;
use hazptr_testkit::alone;
use hazptr_wrrm_map::WrrmCell;

use crate::support::{on_a_thread, quieten, with_idle_threads};

type Plain = WrrmCell<[u64; 8]>;

/// Has this thread, an exited one and an idle one defer versions without a destructor.
fn assert_frees_plain_versions(finish: fn(Plain) -> Option<Plain>) {
    alone(|| {
        quieten(Domain::global());
        let pending = || Domain::global().stats().pending;
        let cell = Mutex::new(Some(WrrmCell::new([0; 8])));
        let defer = || {
            let cell = cell.lock().unwrap();
            (0..10).for_each(|number| cell.as_ref().unwrap().store_deferred([number; 8]));
        };
        defer();
        with_idle_threads(1, defer, || {
            on_a_thread(defer);
            assert!(pending() > 0, "no version was deferred");
            let _kept = finish(cell.lock().unwrap().take().unwrap());
            assert_eq!(pending(), 0, "versions are left");
        });
    });
}

#[test]
fn reclaim_frees_the_versions_of_a_plain_type() {
    assert_frees_plain_versions(|cell| Some(cell).inspect(WrrmCell::reclaim));
}

#[test]
fn a_drop_frees_the_versions_of_a_plain_type() {
    assert_frees_plain_versions(|_| None);
}
