//! Two copies of the crates in one process: this binary's, and that of a library which it loads.
//!
//! The library is `testkit/plugin`. Cargo builds it as a dependency, next to this binary.

use std::ffi::{CString, c_int, c_void};
use std::os::unix::ffi::OsStringExt;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::{env, hint, ptr, thread};

use hazptr_core::{Atomic, BarrierMode, Domain};
use hazptr_test_plugin::{Calls, Container, HAZPTR_SIDE, Item, Side, Subject};
use hazptr_testkit::adapters::HashMapKind;
use hazptr_testkit::{Ledger, alone, depth};

use crate::support::{item, on_a_thread, quieten, scan_every};

static HOST: &Side = &HAZPTR_SIDE;

fn open(flags: c_int) -> *mut c_void {
    let path = env::current_exe()
        .unwrap()
        .with_file_name("libhazptr_test_plugin.so");
    assert!(path.exists(), "{} is missing", path.display());
    let path = CString::new(path.into_os_string().into_vec()).unwrap();
    // SAFETY: the path is a C string, and the library is our own.
    unsafe { libc::dlopen(path.as_ptr(), libc::RTLD_NOW | flags) }
}

/// Returns the library's handle and its side. Neither copy scans unasked afterwards.
fn load() -> (*mut c_void, &'static Side) {
    // The plugin allocates uncounted and the host may free that, which must not take the count
    // below zero.
    static BALLAST: std::sync::OnceLock<Vec<u8>> = std::sync::OnceLock::new();
    hint::black_box(BALLAST.get_or_init(|| Vec::with_capacity(64 << 20)));
    let library = open(libc::RTLD_LOCAL);
    assert!(!library.is_null(), "cannot load the plugin");
    // SAFETY: the symbol is a `Side`, from the same run of the compiler as ours. The test that
    // closes the library does not use it afterwards.
    let plugin = unsafe {
        libc::dlsym(library, c"HAZPTR_SIDE".as_ptr())
            .cast::<Side>()
            .as_ref()
    };
    let plugin = plugin.expect("the plugin has no side");
    assert!(!ptr::eq((plugin.global)(), Domain::global()));
    quieten((plugin.global)());
    quieten(Domain::global());
    (library, plugin)
}

/// Runs `test` in a process where neither copy has been used.
fn with_library(test: impl FnOnce(*mut c_void, &'static Side)) {
    alone(|| {
        let (library, plugin) = load();
        test(library, plugin);
    });
}

fn with_plugin(test: impl FnOnce(&'static Side)) {
    with_library(|_, plugin| test(plugin));
}

fn calls<C: Subject>(side: &Side) -> Calls {
    (side.calls)(C::NAME)
}

/// Has each side reclaim in its own global domain.
fn reclaim(sides: &[&Side]) {
    sides
        .iter()
        .for_each(|side| (side.reclaim)((side.global)()));
}

/// Passes `count` values through a container.
fn churn(calls: Calls, container: &Container, ledger: &Ledger, count: usize) {
    for _ in 0..count {
        (calls.put)(container, item(ledger, 1));
        (calls.take)(container, 1);
    }
}

/// An empty container that belongs to the domain of the side whose `calls` these are.
fn used_container(calls: Calls, ledger: &Ledger) -> Box<Container> {
    let container = (calls.make)();
    churn(calls, &*container, ledger, 10);
    container
}

/// `reader` guards a value of `owner`'s container, which `writer` removes.
fn assert_guards_hold<C: Subject>(plugin: &Side, [owner, reader, writer]: [&Side; 3]) {
    let (guarded, others) = (Ledger::new(), Ledger::new());
    let [owner, reader, writer] = [owner, reader, writer].map(calls::<C>);
    let container = used_container(owner, &others);
    (owner.put)(&*container, item(&guarded, 7));

    // More guards than a thread has slots at hand. Only the last is kept.
    let mut guards: Vec<_> = (0..40)
        .map(|_| (reader.read)(&*container, 7).unwrap())
        .collect();
    let guard = guards.pop().unwrap();
    guards.into_iter().for_each(reader.release);

    (writer.take)(&*container, 7);
    churn(writer, &*container, &others, 100);
    reclaim(&[HOST, plugin]);
    guarded.assert_live(1);
    others.assert_live(0);
    assert_eq!(guard.number(), 7);

    (reader.release)(guard);
    reclaim(&[HOST, plugin]);
    guarded.assert_live(0);
}

fn assert_guards_hold_in_every_role<C: Subject>(plugin: &Side) {
    for owner in [HOST, plugin] {
        for reader in [HOST, plugin] {
            for writer in [HOST, plugin] {
                assert_guards_hold::<C>(plugin, [owner, reader, writer]);
            }
        }
    }
}

fn the_plugins_writes_spare_what_the_host_guards<C: Subject>() {
    with_plugin(|plugin| assert_guards_hold::<C>(plugin, [HOST, HOST, plugin]));
}

fn the_hosts_writes_spare_what_the_plugin_guards<C: Subject>() {
    with_plugin(|plugin| assert_guards_hold::<C>(plugin, [HOST, plugin, HOST]));
}

fn guards_hold_whichever_side_owns_reads_and_writes<C: Subject>() {
    with_plugin(assert_guards_hold_in_every_role::<C>);
}

fn guards_hold_when_only_the_host_uses_fences<C: Subject>() {
    with_plugin(|plugin| {
        assert_eq!((HOST.use_fences)(), BarrierMode::Fences);
        assert_guards_hold_in_every_role::<C>(plugin);
    });
}

fn guards_hold_when_only_the_plugin_uses_fences<C: Subject>() {
    with_plugin(|plugin| {
        assert_eq!((plugin.use_fences)(), BarrierMode::Fences);
        assert_guards_hold_in_every_role::<C>(plugin);
    });
}

fn a_guard_may_be_dropped_by_the_other_side<C: Subject>() {
    with_plugin(|plugin| {
        let (host, guest, ledger) = (calls::<C>(HOST), calls::<C>(plugin), Ledger::new());
        let container = used_container(host, &ledger);
        for (reader, dropper) in [(host, guest), (guest, host)] {
            (host.put)(&*container, item(&ledger, 7));
            let guard = (reader.read)(&*container, 7).unwrap();
            (host.take)(&*container, 7);
            reclaim(&[HOST, plugin]);
            ledger.assert_live(1);
            (dropper.release)(guard);
            reclaim(&[HOST, plugin]);
            ledger.assert_live(0);
        }
    });
}

/// Each side's container is the first that it has used, so any numbers that they give them agree.
fn dropping_the_plugins_container_spares_what_the_host_guards<C: Subject>() {
    with_plugin(|plugin| {
        let (host, guest) = (calls::<C>(HOST), calls::<C>(plugin));
        let (guarded, theirs) = (Ledger::new(), Ledger::new());
        let own = (host.make)();
        (host.put)(&*own, item(&guarded, 7));
        let guard = (host.read)(&*own, 7).unwrap();
        (host.take)(&*own, 7);

        drop((host.adopt)(used_container(guest, &theirs)));
        guarded.assert_live(1);
        theirs.assert_live(0);
        assert_eq!(guard.number(), 7);
    });
}

fn a_moved_container_keeps_what_its_new_holder_guards<C: Subject>() {
    with_plugin(|plugin| {
        let (host, guest) = (calls::<C>(HOST), calls::<C>(plugin));
        for (maker, holder) in [(guest, host), (host, guest)] {
            let (guarded, others) = (Ledger::new(), Ledger::new());
            let container = used_container(maker, &others);
            (maker.put)(&*container, item(&guarded, 7));

            let container = (holder.adopt)(container);
            let guard = (holder.read)(&*container, 7).unwrap();
            (holder.take)(&*container, 7);
            reclaim(&[HOST, plugin]);
            guarded.assert_live(1);
            (holder.release)(guard);
            drop(container);
            guarded.assert_live(0);
        }
    });
}

for_each_guarded!(
    the_plugins_writes_spare_what_the_host_guards,
    the_hosts_writes_spare_what_the_plugin_guards,
    guards_hold_whichever_side_owns_reads_and_writes,
    guards_hold_when_only_the_host_uses_fences,
    guards_hold_when_only_the_plugin_uses_fences,
    a_guard_may_be_dropped_by_the_other_side,
    dropping_the_plugins_container_spares_what_the_host_guards,
    a_moved_container_keeps_what_its_new_holder_guards,
);

fn a_drop_reaches_the_values_that_either_side_retired<C: Subject>() {
    with_plugin(|plugin| {
        let (host, guest, ledger) = (calls::<C>(HOST), calls::<C>(plugin), Ledger::new());
        for (maker, other) in [(guest, host), (host, guest)] {
            for dropper in [other, maker] {
                let container = used_container(maker, &ledger);
                on_a_thread(|| churn(maker, &*container, &ledger, 10));
                let container = (dropper.adopt)(container);
                churn(other, &*container, &ledger, 10);
                on_a_thread(|| churn(other, &*container, &ledger, 10));
                (other.put)(&*container, item(&ledger, 7));
                drop(container);
                ledger.assert_live(0);
            }
        }
    });
}

fn the_other_side_retires_to_the_owners_domain<C: Subject>() {
    with_plugin(|plugin| {
        for (owner, other) in [(HOST, plugin), (plugin, HOST)] {
            let ledger = Ledger::new();
            let container = used_container(calls::<C>(owner), &ledger);
            let retired = || [owner, other].map(|side| (side.global)().stats().retired);
            let before = retired();
            // Enough to use up a segment of a queue.
            churn(calls::<C>(other), &*container, &ledger, 2_000);
            let after = retired();
            assert!(
                after[0] > before[0] && after[1] == before[1],
                "the owner's and the other's retirements went from {before:?} to {after:?}"
            );
            reclaim(&[owner]);
            ledger.assert_live(0);
        }
    });
}

/// The sides race on one container of each, while one of them gives up the asymmetric barrier.
fn both_sides_may_work_at_once<C: Subject>() {
    with_plugin(|plugin| {
        let (ledger, failed) = (Ledger::new(), AtomicBool::new(false));
        let containers = [HOST, plugin].map(|side| {
            scan_every(1, (side.global)());
            used_container(calls::<C>(side), &ledger)
        });
        let work = |side: &Side| {
            let (calls, rounds) = (calls::<C>(side), depth(2_000) as u64);
            for round in 0..rounds {
                if round == rounds / 2 && ptr::eq(side, plugin) {
                    (side.use_fences)();
                }
                for container in &containers {
                    (calls.put)(&**container, item(&ledger, 7));
                    let guard = (calls.read)(&**container, 7);
                    (calls.take)(&**container, 7);
                    if let Some(guard) = guard {
                        failed.fetch_or(guard.number() != 7, Relaxed);
                        (calls.release)(guard);
                    }
                }
            }
        };
        thread::scope(|scope| {
            scope.spawn(|| work(HOST));
            work(plugin);
        });
        assert!(!failed.into_inner(), "a guarded value changed");
        drop(containers);
        ledger.assert_live(0);
    });
}

/// Stops the host at each step of a removal. The plugin then replaces all that the container holds,
/// in the nodes that it could reclaim. This shows the hazard pointers that no guard gives out.
#[cfg(hazptr_hooks)]
fn the_plugin_may_write_at_any_step_of_the_host<C: Subject>() {
    with_plugin(|plugin| {
        let (host, guest, ledger) = (calls::<C>(HOST), calls::<C>(plugin), Ledger::new());
        let interrupts = |owner, refill: u64, stop| {
            let (container, mut steps) = (used_container(owner, &ledger), 0);
            (0..2).for_each(|number| (owner.put)(&*container, item(&ledger, number)));
            let interruption = || {
                (0..2).for_each(|number| (guest.take)(&*container, number));
                // A copying write scans by itself.
                if !C::COPIES {
                    reclaim(&[plugin, HOST]);
                }
                (0..refill).for_each(|number| (guest.put)(&*container, item(&ledger, number)));
            };
            thread::scope(|scope| {
                let at_a_step = || {
                    steps += 1;
                    if steps == stop {
                        let (done, is_done) = std::sync::mpsc::channel::<()>();
                        scope.spawn(move || {
                            interruption();
                            drop(done);
                        });
                        // `reclaim` waits for a value that the host's own scan has claimed, so the host
                        // cannot stay for good.
                        let _ = is_done.recv_timeout(std::time::Duration::from_millis(100));
                    }
                };
                hazptr_testkit::steps::at_each_step(at_a_step, || (host.take)(&*container, 0));
            });
            (0..4).for_each(|number| (host.take)(&*container, number));
            reclaim(&[HOST, plugin]);
            ledger.assert_live(0);
            steps >= stop
        };
        for owner in [host, guest] {
            for refill in 1..=3 {
                let stops = (1..).take_while(|&stop| interrupts(owner, refill, stop));
                assert!(stops.count() > 0);
            }
        }
    });
}

#[cfg(hazptr_hooks)]
mod stepped {
    use super::*;
    hazptr_testkit::with_lock_free!(
        hazptr_testkit::stamp,
        the_plugin_may_write_at_any_step_of_the_host
    );
}

fn a_container_outlives_dlclose_and_the_plugins_threads<C: Subject>() {
    with_library(|library, plugin| {
        let (host, ledger) = (calls::<C>(HOST), Ledger::new());
        let container = (host.adopt)(on_a_thread(|| {
            let guest = calls::<C>(plugin);
            let container = used_container(guest, &ledger);
            (guest.put)(&*container, item(&ledger, 7));
            container
        }));
        // SAFETY: the test itself keeps no pointer into the library.
        assert_eq!(unsafe { libc::dlclose(library) }, 0);
        assert!(!open(libc::RTLD_NOLOAD).is_null(), "it was unloaded");

        let guard = (host.read)(&*container, 7);
        (host.take)(&*container, 7);
        on_a_thread(|| churn(host, &*container, &ledger, 100));
        reclaim(&[HOST]);
        assert!(guard.is_none_or(|guard| guard.number() == 7));
        drop(container);
        ledger.assert_live(0);
    });
}

fn what_a_closed_plugin_retired_is_still_dropped<C: Subject>() {
    with_library(|library, plugin| {
        let ledger = Ledger::new();
        let container = used_container(calls::<C>(HOST), &ledger);
        on_a_thread(|| churn(calls::<C>(plugin), &*container, &ledger, 100));
        // SAFETY: the test itself keeps no pointer into the library.
        assert_eq!(unsafe { libc::dlclose(library) }, 0);
        reclaim(&[HOST]);
        ledger.assert_live(0);
    });
}

for_each_container!(
    a_drop_reaches_the_values_that_either_side_retired,
    the_other_side_retires_to_the_owners_domain,
    both_sides_may_work_at_once,
    a_container_outlives_dlclose_and_the_plugins_threads,
    what_a_closed_plugin_retired_is_still_dropped,
);

/// Each side in turn guards a value in `domain`, while the other replaces it and both reclaim.
fn assert_is_shared(domain: &Domain, plugin: &Side) {
    for (reader, writer) in [(HOST, plugin), (plugin, HOST)] {
        let ledger = Ledger::new();
        let atomic = Atomic::new_in(item(&ledger, 7), domain);
        let mut live_under_the_guard = 0;
        (reader.load)(&atomic, domain, &mut |_| {
            (writer.store)(&atomic, Item::from(0));
            (writer.reclaim)(domain);
            (reader.reclaim)(domain);
            live_under_the_guard = ledger.live();
        });
        assert_eq!(live_under_the_guard, 1);
        (writer.reclaim)(domain);
        ledger.assert_live(0);
    }
}

#[test]
fn both_sides_may_share_a_private_domain() {
    with_plugin(|plugin| {
        let domain = Domain::new();
        assert_is_shared(&domain, plugin);
        (plugin.use_fences)();
        assert_is_shared(&domain, plugin);

        let ledger = Ledger::new();
        (plugin.store)(&Atomic::new_in(item(&ledger, 7), &domain), Item::from(0));
        drop(domain);
        ledger.assert_live(0);
    });
}

/// The plugin's ticket is of an epoch that the host's reader seems to have passed.
#[test]
fn a_batch_that_the_plugin_has_sealed_gets_a_barrier() {
    with_plugin(|plugin| {
        let domain = Domain::new();
        scan_every(1_000, &domain);
        let _silent = hazptr_testkit::busy_reader(&domain);
        let (atomic, before) = (Atomic::new_in(Item::from(0), &domain), domain.stats());
        (0..500).for_each(|_| (plugin.store)(&atomic, Item::from(0)));
        (0..500).for_each(|_| atomic.store(Item::from(0)));
        let (after, is_asymmetric) = (
            domain.stats(),
            before.barrier_mode == BarrierMode::Asymmetric,
        );
        assert!(after.reclaimed >= 500);
        assert_eq!(after.barriers - before.barriers, u64::from(is_asymmetric));
    });
}

#[test]
fn each_side_may_name_the_others_global_domain() {
    with_plugin(|plugin| {
        assert_is_shared(Domain::global(), plugin);
        assert_is_shared((plugin.global)(), plugin);
    });
}

#[test]
fn an_atomic_refuses_a_hazard_pointer_of_the_other_sides_global_domain() {
    with_plugin(|plugin| {
        for (owner, other) in [(HOST, plugin), (plugin, HOST)] {
            let atomic = Atomic::new_in(Item::from(7), (owner.global)());
            assert_eq!((owner.try_load)(&atomic), Ok(7));
            let message = (other.try_load)(&atomic).unwrap_err();
            assert!(message.contains("another domain"), "{message}");
        }
    });
}

/// The plugin's deleter runs inside the host's scan, and must not wait for that scan.
#[test]
fn a_value_that_the_plugin_removed_may_drop_its_own_map() {
    with_plugin(|plugin| {
        let [host, plugin] = [HOST, plugin].map(calls::<HashMapKind>);
        let ledger = Ledger::new();
        let map = (plugin.adopt)(used_container(host, &ledger));
        let map: Arc<Container> = Arc::new(map);
        let open = map.downcast_ref::<Box<Container>>().unwrap();
        (host.put)(&**open, Item::new(1, (Arc::clone(&map), ledger.track(0))));
        (plugin.take)(&**open, 1);
        drop(map);
        Domain::global().reclaim();
        ledger.assert_live(0);
    });
}

/// The host has counted a fork that the plugin has not.
#[test]
#[cfg(target_arch = "x86_64")] // qemu aborts when a forked child starts a thread.
fn a_plugin_that_is_loaded_after_a_fork_waits_for_the_hosts_destructors() {
    use std::sync::Barrier;

    use crate::support::has_finished_within;

    struct Slow(Arc<Barrier>);

    impl Drop for Slow {
        fn drop(&mut self) {
            self.0.wait();
            self.0.wait();
        }
    }

    fn in_the_child() {
        let plugin = calls::<HashMapKind>(load().1);
        let (host, meeting) = (calls::<HashMapKind>(HOST), Arc::new(Barrier::new(2)));
        let map = (host.make)();
        (host.put)(&*map, Item::new(1, Slow(Arc::clone(&meeting))));
        let guard = (host.read)(&*map, 1);
        (host.take)(&*map, 1);
        drop(guard);
        let scanner = thread::spawn(|| Domain::global().reclaim());
        meeting.wait();
        let dropper = thread::spawn(move || drop((plugin.adopt)(map)));
        let was_early = has_finished_within(100, &dropper);
        meeting.wait();
        scanner.join().and(dropper.join()).unwrap();
        assert!(!was_early, "the drop did not wait");
    }

    alone(|| {
        drop(hazptr_core::HazardPointer::new());
        let mut status = 0;
        // SAFETY: the only other thread is the watchdog, which holds no lock while it waits. The
        // child ends without running the parent's destructors.
        unsafe {
            let child = libc::fork();
            if child == 0 {
                libc::_exit(std::panic::catch_unwind(in_the_child).is_err().into());
            }
            assert!(child > 0 && libc::waitpid(child, &mut status, 0) == child);
        }
        assert_eq!(status, 0);
    });
}
