//! A `Reclaimer` that the user spawns takes the place of the library's thread, and hands back.

use std::io::ErrorKind;
use std::sync::Arc;
use std::time::Duration;

use hazptr_core::{Domain, Reclaimer, use_fences};
use hazptr_test_plugin::Item;
use hazptr_testkit::Ledger;
use hazptr_testkit::adapters::HashMapKind;

use crate::support::{
    assert_starts_no_thread, block_the_reclaimer, in_a_process, item, item_with, leaked,
    leave_over, on_the_reclaimer, reclaimers, remove_guarded, thread_id, wait_for_drops,
    wait_until,
};

fn spawn() -> Reclaimer {
    Reclaimer::builder().spawn(Domain::global()).unwrap()
}

#[test]
fn it_takes_the_place_of_a_running_thread() {
    in_a_process(|| {
        let ledger = Ledger::new();
        let guard = remove_guarded::<HashMapKind>(leaked::<HashMapKind>(), item(&ledger, 0));
        let first = on_the_reclaimer(thread_id);

        let _reclaimer = spawn();
        wait_until(|| !reclaimers().contains(&first));
        drop(guard);
        wait_for_drops(&ledger);
        assert_eq!([on_the_reclaimer(thread_id)], *reclaimers());

        let second = Reclaimer::builder().spawn(Domain::global());
        assert_eq!(second.unwrap_err().kind(), ErrorKind::AlreadyExists);
    });
}

#[test]
fn it_takes_the_place_of_a_blocked_thread() {
    in_a_process(|| {
        let _gate = block_the_reclaimer();
        let _reclaimer = spawn();
        on_the_reclaimer(|| ());
    });
}

#[test]
fn no_thread_starts_beside_it_however_rarely_it_looks() {
    in_a_process(|| {
        let rarely = Reclaimer::builder().interval(Duration::from_secs(3_600));
        let _reclaimer = rarely.spawn(Domain::global()).unwrap();
        assert_starts_no_thread(|| leave_over(Item::from(0)));
    });
}

#[test]
fn what_it_leaves_when_stopped_drops_with_no_further_call() {
    in_a_process(|| {
        let (reclaimer, ledger) = (spawn(), Ledger::new());
        let guard = remove_guarded::<HashMapKind>(leaked::<HashMapKind>(), item(&ledger, 0));
        reclaimer.stop().unwrap();
        drop(guard);
        wait_for_drops(&ledger);
    });
}

#[test]
fn it_may_come_and_go() {
    in_a_process(|| {
        for _ in 0..10 {
            let reclaimer = spawn();
            on_the_reclaimer(|| ());
            drop(reclaimer);
            on_the_reclaimer(|| ());
        }
    });
}

#[test]
fn values_go_on_dropping_after_a_destructor_has_panicked_on_it() {
    in_a_process(|| {
        let (_reclaimer, ledger) = (spawn(), Ledger::new());
        let guard = remove_guarded::<HashMapKind>(leaked::<HashMapKind>(), item(&ledger, 0));
        let tracked = ledger.track(1);
        leave_over(item_with(0, move || panic!("{tracked:?} fails to drop")));
        wait_until(|| ledger.live() == 1);
        drop(guard);
        wait_for_drops(&ledger);
    });
}

#[test]
fn it_works_after_use_fences_and_hands_back_to_no_thread() {
    in_a_process(|| {
        use_fences();
        let reclaimer = spawn();
        on_the_reclaimer(|| ());
        let _guard = remove_guarded::<HashMapKind>(leaked::<HashMapKind>(), Item::from(0));
        assert_starts_no_thread(|| reclaimer.stop().unwrap());
    });
}

#[test]
fn that_of_a_private_domain_takes_nobodys_place() {
    in_a_process(|| {
        let _private = Reclaimer::builder().spawn(Arc::new(Domain::new())).unwrap();
        on_the_reclaimer(|| ());
    });
}
