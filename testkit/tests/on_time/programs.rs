//! Ordinary programs that depend on when a value drops. `old_tables` has one more.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;
use std::{process, thread};

use hazptr_core::{Domain, Reclaimer};
use hazptr_test_plugin::{Item, Subject};
use hazptr_testkit::Ledger;
use hazptr_wrrm_map::WrrmCell;

use crate::support::{
    Gate, HEAP, in_a_process, in_a_process_with, is_on_a_reclaimer, item, item_with, leaked,
    on_a_thread, pass_through, remove_guarded, thread_id, wait_for_drops, wait_until,
};

fn removing_a_sender_ends_its_receiver<C: Subject>() {
    in_a_process(|| {
        let (sender, receiver) = mpsc::channel::<()>();
        let worker = thread::spawn(move || receiver.iter().count());
        pass_through::<C>(leaked::<C>(), Item::new(0, sender));
        assert_eq!(worker.join().unwrap(), 0);
    });
}

fn a_writer_that_is_removed_just_before_the_exit_is_flushed<C: Subject>() {
    const LINE: &str = "the last line of the log";

    let output = in_a_process_with(&[], || {
        let mut log = BufWriter::new(io::stderr());
        writeln!(log, "{LINE}").unwrap();
        pass_through::<C>(leaked::<C>(), Item::new(0, log));
        process::exit(0);
    });
    let stderr = output.unwrap().stderr;
    assert!(String::from_utf8_lossy(&stderr).contains(LINE));
}

fn removed_files_make_room_for_new_ones<C: Subject>() {
    in_a_process(|| {
        let limit = libc::rlimit {
            rlim_cur: 1_024,
            rlim_max: 1_024,
        };
        // SAFETY: the kernel only reads the limit.
        assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &limit) }, 0);

        let (files, ledger) = (leaked::<C>(), Ledger::new());
        let open = |number| {
            let file = File::open("/dev/null").unwrap();
            let item = Item::new(number, (file, ledger.track(number)));
            C::put(files, number, item);
        };
        (700..1_400).rev().for_each(open);
        (700..1_400).for_each(|number| C::take::<Item>(files, number));
        wait_for_drops(&ledger);
        (0..700).rev().for_each(open);
    });
}

fn evicted_buffers_are_freed_while_the_program_only_reads<C: Subject>() {
    const MIB: usize = 1 << 20;

    in_a_process(|| {
        let (cache, start) = (leaked::<C>(), HEAP.live());
        for number in (0..1_000).rev() {
            C::put(cache, number, Item::new(number, vec![0_u8; MIB]));
        }
        (0..1_000).for_each(|number| C::take::<Item>(cache, number));
        wait_until(|| {
            assert!(C::read::<Item>(cache, 0).is_none());
            HEAP.live() < start + MIB
        });
    });
}

#[test]
fn an_old_config_does_not_wait_for_the_next_store() {
    in_a_process(|| {
        let (ledger, is_done) = (Ledger::new(), AtomicBool::new(false));
        let config = WrrmCell::new(ledger.track(0));
        thread::scope(|scope| {
            scope.spawn(|| {
                while !is_done.load(SeqCst) {
                    let _guard = config.load();
                    thread::sleep(Duration::from_micros(200));
                }
            });
            for version in 1..=30 {
                thread::sleep(Duration::from_millis(1));
                config.store(ledger.track(version));
                wait_until(|| ledger.live() == 1);
            }
            is_done.store(true, SeqCst);
        });
    });
}

/// Stores under a lock that the destructor of a value in `C` takes. That value becomes free to drop
/// only once the lock is held, so a store that ran the destructor would never return.
fn assert_a_store_under_a_lock_returns<C: Subject>() {
    static LIBRARY: Mutex<()> = Mutex::new(());

    let (container, ledger) = (leaked::<C>(), Ledger::new());
    let remove = || {
        let tracked = ledger.track(0);
        let unregister = move || drop((LIBRARY.lock(), tracked));
        remove_guarded::<C>(container, item_with(0, unregister))
    };
    let cell = WrrmCell::new(String::new());
    for is_removed_here in [true, false] {
        let guard = if is_removed_here {
            remove()
        } else {
            on_a_thread(remove)
        };
        let locked = LIBRARY.lock().unwrap();
        drop(guard);
        (0..100).for_each(|number| cell.store(number.to_string()));
        ledger.assert_live(1);
        drop(locked);
        wait_for_drops(&ledger);
    }
}

fn a_store_may_hold_a_lock_that_another_containers_destructor_takes<C: Subject>() {
    in_a_process(assert_a_store_under_a_lock_returns::<C>);
}

fn a_store_may_hold_such_a_lock_beside_a_users_reclaimer<C: Subject>() {
    in_a_process(|| {
        let _reclaimer = Reclaimer::builder().spawn(Domain::global()).unwrap();
        assert_a_store_under_a_lock_returns::<C>();
    });
}

fn a_store_runs_none_of_the_destructors_that_exited_threads_left<C: Subject>() {
    static RUN_BY_THE_STORE: AtomicUsize = AtomicUsize::new(0);

    in_a_process(|| {
        let (container, ledger) = (leaked::<C>(), Ledger::new());
        let (gate, storer) = (Gate::new(), thread_id());
        // The reclaimer gets through none of these before the store, as if they were very slow.
        let slow = |number| {
            let (gate, tracked) = (Arc::clone(&gate), ledger.track(number));
            item_with(number, move || {
                if is_on_a_reclaimer() {
                    gate.pass();
                }
                if thread_id() == storer {
                    RUN_BY_THE_STORE.fetch_add(1, SeqCst);
                }
                drop(tracked);
            })
        };
        let work = |number| {
            (0..1_000).for_each(|_| pass_through::<C>(container, slow(number)));
            remove_guarded::<C>(container, slow(number))
        };
        let guards: Vec<_> = thread::scope(|scope| {
            let start = |number| scope.spawn(move || work(number));
            let workers: Vec<_> = (0..16).map(start).collect();
            workers.into_iter().map(|it| it.join().unwrap()).collect()
        });
        drop(guards);

        WrrmCell::new(String::new()).store(String::new());
        assert_eq!(RUN_BY_THE_STORE.load(SeqCst), 0);
        gate.open();
        wait_for_drops(&ledger);
    });
}

/// Has a thread remove 100 values and exit, and one that only reads take over its record. Then writes
/// to the container until they have all dropped.
pub(crate) fn assert_a_reader_keeps_no_inherited_garbage<C: Subject>() {
    let (container, ledger) = (leaked::<C>(), Ledger::new());
    let mut guards = Vec::new();
    for number in 0..100 {
        C::put(container, number, item(&ledger, number));
        guards.push(C::read::<Item>(container, number));
    }
    on_a_thread(|| (0..100).for_each(|number| C::take::<Item>(container, number)));

    let gate = Gate::new();
    thread::scope(|scope| {
        scope.spawn(|| {
            drop(C::read::<Item>(container, 0));
            gate.pass();
        });
        gate.wait_for_arrival();
        drop(guards);
        wait_until(|| {
            pass_through::<C>(container, Item::from(0));
            ledger.live() == 0
        });
        gate.open();
    });
}

fn a_reader_that_takes_over_a_record_keeps_none_of_its_garbage<C: Subject>() {
    in_a_process(assert_a_reader_keeps_no_inherited_garbage::<C>);
}

for_each_guarded!(
    removing_a_sender_ends_its_receiver,
    a_writer_that_is_removed_just_before_the_exit_is_flushed,
    a_store_may_hold_a_lock_that_another_containers_destructor_takes,
    a_store_may_hold_such_a_lock_beside_a_users_reclaimer,
);

for_each_keyed!(
    removed_files_make_room_for_new_ones,
    evicted_buffers_are_freed_while_the_program_only_reads,
    a_store_runs_none_of_the_destructors_that_exited_threads_left,
    a_reader_that_takes_over_a_record_keeps_none_of_its_garbage,
);
