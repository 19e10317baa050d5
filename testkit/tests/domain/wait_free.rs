//! A reader's steps, with another thread's write forced in before them.

use hazptr_core::{Atomic, Domain, HazardPointer};
use hazptr_testkit::steps::at_each_step;
use hazptr_testkit::{Ledger, alone};
use hazptr_wrrm_map::{WrrmCell, WrrmMap};

use crate::support::{on_a_thread, quiet_global};

/// Taking a slot (2), the first load (1), three validations (6), the request (2), its answer (3)
/// and the release (1).
const MOST_STEPS: usize = 15;
/// Where the writer gives up on a reader that it starves.
const STARVED: usize = 200;

/// Counts the steps of `read`, with a `write` before each of the first `writes`. Versions count
/// up, and the one that `read` gives has to have been current during the call.
fn steps_of(
    version: &mut u64,
    writes: usize,
    mut write: impl FnMut(u64) + Send,
    read: impl FnOnce() -> u64,
) -> usize {
    let (first, mut steps) = (*version, 0);
    let interfere = || {
        if steps < writes {
            *version += 1;
            on_a_thread(|| write(*version));
        }
        steps += 1;
    };
    let seen = at_each_step(interfere, read);
    assert!((first..=*version).contains(&seen));
    steps
}

/// `write` returns a guard of the version that it made.
fn assert_wait_free<G: Send>(write: impl Fn(u64) -> G + Sync, mut read: impl FnMut() -> u64) {
    let retries = || Domain::global().stats().protect_retries;
    let version = &mut 0;
    read();
    // The writes stop at each step in turn, so either side gets to answer the request.
    for writes in (0..=MOST_STEPS).chain([STARVED]) {
        // Old versions are freed at once, and a reused address can pass a validation.
        assert!(steps_of(version, writes, |new| drop(write(new)), &mut read) <= MOST_STEPS);

        // Old versions are kept, so every validation that follows a write fails.
        let (mut kept, before) = (Vec::new(), retries());
        assert!(steps_of(version, writes, |new| kept.push(write(new)), &mut read) <= MOST_STEPS);
        assert!(writes < MOST_STEPS || retries() == before + 3);
    }
}

#[test]
fn a_cells_load_is_wait_free() {
    alone(|| {
        let ledger = Ledger::new();
        let cell = WrrmCell::new(ledger.track(0));
        let write = |version| {
            cell.store(ledger.track(version));
            cell.load()
        };
        assert_wait_free(write, || cell.load().get());
    });
}

#[test]
fn a_readers_load_is_wait_free() {
    alone(|| {
        let ledger = Ledger::new();
        let cell = WrrmCell::new(ledger.track(0));
        let write = |_| {
            cell.update(|old| old.plus(1));
            cell.load()
        };
        let mut reader = cell.reader();
        assert_wait_free(write, || reader.load().get());
    });
}

#[test]
fn a_maps_get_is_wait_free() {
    alone(|| {
        let (map, ledger) = (WrrmMap::new(), Ledger::new());
        let write = |version| {
            map.insert("key", ledger.track(version));
            map.snapshot()
        };
        drop(write(0));
        assert_wait_free(write, || map.get("key").unwrap().get());
    });
}

#[test]
fn the_same_writer_starves_a_plain_protect() {
    alone(|| {
        let cell = Atomic::new_in(0, quiet_global());
        let read = || *cell.load(&mut HazardPointer::new());
        assert!(steps_of(&mut 0, STARVED, |new| cell.store(new), read) > STARVED);
    });
}
