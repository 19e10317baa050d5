//! The test kit has to notice what it claims to.

use std::mem::{self, ManuallyDrop};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;
use std::{ptr, thread};

use hazptr_testkit::{Ledger, Watchdog, alone, run_alone};

fn panics(work: impl FnOnce()) -> bool {
    catch_unwind(AssertUnwindSafe(work)).is_err()
}

#[test]
fn a_ledger_notices_a_leak_a_stale_use_and_a_second_drop() {
    alone(|| {
        let ledger = Ledger::new();
        let value = ledger.track(1);
        assert!(panics(|| ledger.assert_live(0)));

        // SAFETY: a `Tracked` touches nothing that it owns once its serial number is spent.
        let mut copy = ManuallyDrop::new(unsafe { ptr::read(&value) });
        drop(value);
        ledger.assert_live(0);
        assert!(panics(|| _ = copy.get()));
        // SAFETY: as above.
        assert!(panics(|| unsafe { ManuallyDrop::drop(&mut copy) }));
        assert!(panics(|| ledger.assert_live(0)), "caught faults count");
    });
}

#[test]
#[should_panic = "the child process failed"]
fn a_child_that_ends_early_fails_its_test() {
    alone(|| std::process::exit(0));
}

#[test]
fn a_watchdog_ends_a_hang() {
    let output = run_alone(&[], || {
        mem::forget(Watchdog::with_limit(Duration::from_millis(1)));
        loop {
            thread::park();
        }
    });
    let output = output.expect("the child never returns");
    assert!(!output.status.success());
    assert!(String::from_utf8_lossy(&output.stderr).contains("a_watchdog_ends_a_hang hangs"));
}
