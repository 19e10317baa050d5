//! The background reclaimer.

use std::io::ErrorKind;
use std::sync::{Arc, mpsc};
use std::time::Duration;
use std::{panic, thread};

use hazptr_core::{Domain, Reclaimer};
use hazptr_testkit::{Ledger, Watchdog, alone};

use crate::support::{Gate, limit, on_drop, quiet_global, retire, retire_guarded, wait_until};

const COUNT: usize = 100;
const CAP: usize = 4;

fn domain() -> Arc<Domain> {
    let domain = Arc::new(Domain::new());
    limit(&domain, |policy| policy.count = COUNT);
    domain
}

fn spawn(domain: &Arc<Domain>) -> Reclaimer {
    Reclaimer::builder()
        .cap(CAP)
        .spawn(Arc::clone(domain))
        .unwrap()
}

/// The most garbage that a busy writer has. It asserts the bound at every retirement.
fn peak_garbage(domain: &Domain) -> usize {
    let ledger = Ledger::new();
    let garbage = (0..20 * COUNT).map(|_| {
        retire(domain, ledger.track(0));
        let stats = domain.stats();
        assert!(stats.pending <= stats.bound, "{stats:?}");
        ledger.live()
    });
    garbage.max().unwrap()
}

#[test]
fn it_takes_destructors_off_the_writer() {
    let (domain, (sender, names)) = (domain(), mpsc::channel());
    let (_watchdog, _reclaimer) = (Watchdog::start(), spawn(&domain));
    // Past the writer's own limit, and under the cap.
    for _ in 0..3 * COUNT {
        let sender = sender.clone();
        let report = move || {
            sender
                .send(thread::current().name().map(String::from))
                .unwrap()
        };
        retire(&domain, on_drop(report));
    }
    drop(sender);
    assert_eq!(
        Vec::from_iter(names.iter().flatten()),
        ["hazptr-reclaim"; 3 * COUNT]
    );
}

#[test]
fn it_collects_what_an_idle_thread_holds_once_that_is_unprotected() {
    alone(|| {
        let (domain, ledger) = (quiet_global(), Ledger::new());
        let guard = retire_guarded(domain, ledger.track(7));
        (0..10).for_each(|number| retire(domain, ledger.track(number)));
        let reclaimer = Reclaimer::builder().spawn(domain).unwrap();
        wait_until(|| domain.stats().scans >= 2);
        ledger.assert_live(1);
        assert_eq!(guard.get(), 7);
        drop(guard);
        wait_until(|| ledger.live() == 0);
        assert!(reclaimer.is_running());
        reclaimer.stop().unwrap();
    });
}

#[test]
fn the_bound_holds_when_it_lags() {
    alone(|| {
        let domain = Domain::global();
        limit(domain, |policy| policy.count = COUNT);
        let hourly = Reclaimer::builder().interval(Duration::from_secs(3_600));
        let reclaimer = hourly.cap(CAP).spawn(domain).unwrap();
        let peak = peak_garbage(domain);
        assert!((2 * COUNT..=(CAP + 1) * COUNT).contains(&peak), "{peak}");
        // It wakes up to stop.
        reclaimer.stop().unwrap();
    });
}

#[test]
fn the_bound_holds_when_it_stalls() {
    let (domain, _watchdog) = (domain(), Watchdog::start());
    let _reclaimer = spawn(&domain);
    let (gate, blocker) = Gate::new();
    retire(&domain, blocker);
    gate.wait_for_arrival();
    let peak = peak_garbage(&domain);
    assert!((2 * COUNT..=(CAP + 1) * COUNT).contains(&peak), "{peak}");
}

#[test]
fn the_age_limit_holds_when_it_stalls() {
    alone(|| {
        let (domain, ledger, age) = (domain(), Ledger::new(), Duration::from_millis(1));
        let _reclaimer = spawn(&domain);
        let (gate, blocker) = Gate::new();
        retire(&domain, blocker);
        gate.wait_for_arrival();
        limit(&domain, |policy| policy.age = age);
        thread::sleep(age * (CAP as u32 + 1));
        retire(&domain, ledger.track(0));
        ledger.assert_live(0);
    });
}

#[test]
fn writers_take_over_when_a_destructor_panics_on_it() {
    let (domain, ledger) = (domain(), Ledger::new());
    retire(&domain, on_drop(|| panic::resume_unwind(Box::new(7))));
    retire(&domain, ledger.track(0));
    let reclaimer = spawn(&domain);
    wait_until(|| !reclaimer.is_running());
    ledger.assert_live(0);
    assert!(peak_garbage(&domain) <= COUNT);
    assert_eq!(reclaimer.stop().unwrap_err().downcast_ref(), Some(&7));
}

#[test]
fn dropping_the_handle_joins_the_thread_and_makes_room_for_another() {
    let domain = domain();
    for _ in 0..2 {
        let reclaimer = spawn(&domain);
        let second = Reclaimer::builder().spawn(Arc::clone(&domain));
        assert_eq!(second.unwrap_err().kind(), ErrorKind::AlreadyExists);
        drop(reclaimer);
        assert_eq!(Arc::strong_count(&domain), 1);
    }
    assert!(peak_garbage(&domain) <= COUNT);
}

#[test]
fn a_destructor_on_its_own_thread_can_stop_it() {
    let domain = domain();
    retire(&domain, spawn(&domain));
    wait_until(|| Arc::strong_count(&domain) == 1);
    assert_eq!(domain.stats().reclaimed, 1);
}

#[test]
fn it_stops_although_a_destructor_has_used_up_the_wake_up() {
    let (domain, (arrive, arrival)) = (domain(), mpsc::channel());
    let _watchdog = Watchdog::start();
    // A destructor that blocks on a channel parks like this.
    let park = move || {
        arrive.send(()).unwrap();
        thread::park();
    };
    retire(&domain, on_drop(park));
    let once = Reclaimer::builder().interval(Duration::MAX);
    let reclaimer = once.spawn(domain).unwrap();
    arrival.recv().unwrap();
    reclaimer.stop().unwrap();
}

#[test]
fn nonsense_settings_are_refused() {
    let builder = Reclaimer::builder;
    for nonsense in [builder().cap(0), builder().interval(Duration::ZERO)] {
        let error = nonsense.spawn(domain()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidInput);
    }
}
