//! A plugin has a copy of the crates of its own, and so a global domain and a reclaimer of its own.
//!
//! The library is `testkit/plugin`. Cargo builds it as a dependency, next to this binary.

use std::ffi::{CString, c_void};
use std::os::unix::ffi::OsStringExt;
use std::{env, hint};

use hazptr_test_plugin::{Calls, Container, HAZPTR_SIDE, Item, Side, Subject};
use hazptr_testkit::Ledger;
use hazptr_testkit::adapters::{HashMapKind, Kind};

use crate::support::{
    assert_starts_no_thread, in_a_process, item, reclaimers, threads, wait_for_drops, wait_until,
};

static HOST: &Side = &HAZPTR_SIDE;

/// Runs `test` with the library's handle and its side, in a process where neither copy has been used.
fn with_plugin(test: impl FnOnce(*mut c_void, &'static Side)) {
    in_a_process(|| {
        // The plugin allocates uncounted and the host may free that, which must not take the count
        // below zero.
        hint::black_box(Vec::<u8>::with_capacity(64 << 20).leak());
        let path = env::current_exe().unwrap();
        let path = path.with_file_name("libhazptr_test_plugin.so");
        let path = CString::new(path.into_os_string().into_vec()).unwrap();
        // SAFETY: the path is a C string, and the library is our own.
        let library = unsafe { libc::dlopen(path.as_ptr(), libc::RTLD_NOW | libc::RTLD_LOCAL) };
        assert!(!library.is_null(), "cannot load {path:?}");
        // SAFETY: the symbol is a `Side`, from the same run of the compiler as ours. A library that
        // has used the crates stays loaded.
        let plugin = unsafe {
            let side = libc::dlsym(library, c"HAZPTR_SIDE".as_ptr());
            side.cast::<Side>().as_ref().unwrap()
        };
        let policy = (HOST.global)().policy();
        (plugin.global)().set_policy(policy).unwrap();
        test(library, plugin);
    });
}

/// A container that belongs to the domain of the side whose `calls` these are, and holds `item`.
fn container_of(calls: Calls, item: Item) -> &'static Container {
    let container = Box::leak((calls.make)());
    (calls.put)(container, Item::from(0));
    (calls.read)(container, 0);
    (calls.take)(container, 0);
    (calls.put)(container, item);
    container
}

fn either_sides_removal_drops_the_value<C: Subject>() {
    with_plugin(|_, plugin| {
        let (sides, ledger) = (
            [HOST, plugin].map(|side| (side.calls)(C::NAME)),
            Ledger::new(),
        );
        for owner in sides {
            for remover in sides {
                let container = container_of(owner, item(&ledger, 7));
                (remover.take)(container, 7);
                ledger.assert_live(0);
            }
        }
    });
}

/// The other side's removal is the first to need the owner's reclaimer.
fn what_either_side_leaves_over_drops<C: Subject>() {
    with_plugin(|_, plugin| {
        let [host, guest] = [HOST, plugin].map(|side| (side.calls)(C::NAME));
        let ledger = Ledger::new();
        for (owner, remover) in [(host, guest), (guest, host), (guest, guest)] {
            let container = container_of(owner, item(&ledger, 7));
            let guard = (remover.read)(container, 7).unwrap();
            (remover.take)(container, 7);
            ledger.assert_live(1);
            (remover.release)(guard);
            wait_for_drops(&ledger);
        }
    });
}

for_each_guarded!(
    either_sides_removal_drops_the_value,
    what_either_side_leaves_over_drops,
);

#[test]
fn the_plugins_reclaimer_finishes_and_ends_after_dlclose() {
    with_plugin(|library, plugin| {
        let [host, guest] = [HOST, plugin].map(|side| (side.calls)(HashMapKind::NAME));
        let (ledger, before) = (Ledger::new(), threads());
        let container = container_of(guest, item(&ledger, 7));
        let guard = (host.read)(container, 7);
        (guest.take)(container, 7);
        // SAFETY: the test itself calls nothing of the library's afterwards.
        assert_eq!(unsafe { libc::dlclose(library) }, 0);
        drop(guard);
        wait_for_drops(&ledger);
        wait_until(|| threads() == before);
    });
}

#[test]
fn use_fences_in_every_copy_ends_every_reclaimer() {
    with_plugin(|_, plugin| {
        let [host, guest] = [HOST, plugin].map(|side| (side.calls)(HashMapKind::NAME));
        let remove_across = || {
            [(host, guest), (guest, host)].map(|(owner, remover)| {
                let container = container_of(owner, Item::from(7));
                let guard = (remover.read)(container, 7);
                (remover.take)(container, 7);
                guard
            })
        };
        let _guards = remove_across();
        wait_until(|| reclaimers().len() == 2);
        (HOST.use_fences)();
        (plugin.use_fences)();
        wait_until(|| reclaimers().is_empty());
        assert_starts_no_thread(|| drop(remove_across()));
    });
}
