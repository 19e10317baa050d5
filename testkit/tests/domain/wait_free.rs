//! A reader's steps, with another thread's write forced in before them.

use std::thread;

use hazptr_core::{Atomic, Domain, HazardPointer, use_fences};
use hazptr_testkit::steps::at_each_step;
use hazptr_testkit::{Ledger, alone};
use hazptr_wrrm_map::{WrrmCell, WrrmMap};

use crate::support::{Gate, on_a_thread, quiet_global};

/// Finding and taking a slot (2), the first load (1), three validations with their fences (9), the request (3),
/// its answer (3), its end (1) and the release (1).
const MOST_STEPS: usize = 20;
/// The step before which the request first stands.
const ASKED: usize = 16;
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
fn assert_wait_free<G: Send>(
    most_steps: usize,
    write: impl Fn(u64) -> G + Sync,
    mut read: impl FnMut() -> u64,
) {
    let retries = || Domain::global().stats().protect_retries;
    let version = &mut 0;
    read();
    // The writes stop at each step in turn, so either side gets to answer the request.
    for writes in (0..=most_steps).chain([STARVED]) {
        // Old versions are freed at once, and a reused address can pass a validation.
        assert!(steps_of(version, writes, |new| drop(write(new)), &mut read) <= most_steps);

        // Old versions are kept, so every validation that follows a write fails.
        let (mut kept, before) = (Vec::new(), retries());
        assert!(steps_of(version, writes, |new| kept.push(write(new)), &mut read) <= most_steps);
        assert!(writes < most_steps || retries() == before + 3);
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
        assert_wait_free(MOST_STEPS, write, || cell.load().get());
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
        // It also finds that the version has changed, joins the new one, and leaves and releases the old.
        // If it was too late to join the old one, it holds a slot, and looks through the thread's for another.
        assert_wait_free(MOST_STEPS + 6 + 16, write, || reader.load().get());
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
        assert_wait_free(MOST_STEPS, write, || map.get("key").unwrap().get());
    });
}

/// A writer stalls at each of its steps in turn while one request stands, and goes on while the
/// next one does.
#[test]
fn a_late_answer_does_not_close_a_later_request() {
    let check = |stall_at: usize| {
        let cell = WrrmCell::new(0);
        // A thread's first use registers it, which takes further steps.
        drop(cell.load());
        let mut kept = Vec::new();
        let mut load = |with_the_request_standing: &mut dyn FnMut()| {
            let mut step = 0;
            let interfere = || {
                step += 1;
                if step < ASKED {
                    kept.push(on_a_thread(|| cell.update(|old| old + 1)));
                } else if step == ASKED {
                    with_the_request_standing();
                }
            };
            let seen = at_each_step(interfere, || *cell.load());
            assert_eq!(step, MOST_STEPS);
            seen
        };
        thread::scope(|scope| {
            let ((gate, blocker), cell) = (Gate::new(), &cell);
            let (mut blocker, mut step) = (Some(blocker), 0);
            let stall = move || {
                step += 1;
                drop(blocker.take_if(|_| step == stall_at));
            };
            let mut write = Some(move || drop(at_each_step(stall, || cell.update(|old| old + 1))));
            let mut writer = None;
            let first = load(&mut || {
                writer = write.take().map(|write| scope.spawn(write));
                gate.wait_for_arrival();
            });
            let mut gate = Some(gate);
            let second = load(&mut || {
                drop(gate.take());
                writer.take().unwrap().join().unwrap();
            });
            assert!(second >= first + ASKED - 1, "{first}, then {second}");
        });
    };
    alone(|| {
        // So that every read takes the same steps.
        use_fences();
        (1..60).for_each(check);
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
