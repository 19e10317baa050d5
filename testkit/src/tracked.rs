//! A value that has to be dropped exactly once, and not used afterwards.
//!
//! Each has a serial number, which is written in a table for as long as it lives. So a bitwise copy
//! that outlives the original is caught too. The table is lock-free, and orders nothing.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::{fmt, thread};

/// The most values that can live at once. Only the pages in use cost memory.
const CAPACITY: usize = if cfg!(miri) { 1 << 14 } else { 1 << 22 };

static LIVING: [AtomicU64; CAPACITY] = [const { AtomicU64::new(0) }; CAPACITY];
static NEXT_SERIAL: AtomicU64 = AtomicU64::new(1);
/// Remembers faults whose panic was caught.
static FAULTS: AtomicUsize = AtomicUsize::new(0);

fn cell(serial: u64) -> &'static AtomicU64 {
    &LIVING[serial as usize % CAPACITY]
}

fn fault(what: &str) {
    FAULTS.fetch_add(1, Relaxed);
    assert!(thread::panicking(), "a tracked value was {what}");
}

/// Makes [`Tracked`] values, and counts them and their clones.
#[derive(Clone, Debug, Default)]
pub struct Ledger(Arc<AtomicUsize>);

impl Ledger {
    /// A ledger with no values.
    pub fn new() -> Self {
        Self::default()
    }

    /// A value that compares and hashes as `value` does.
    pub fn track(&self, value: u64) -> Tracked {
        let serial = (0..CAPACITY)
            .map(|_| NEXT_SERIAL.fetch_add(1, Relaxed))
            .find(|&serial| {
                let claim = cell(serial).compare_exchange(0, serial, Relaxed, Relaxed);
                claim.is_ok()
            })
            .expect("too many tracked values are alive");
        self.0.fetch_add(1, Relaxed);
        Tracked {
            value,
            serial,
            ledger: ManuallyDrop::new(self.clone()),
        }
    }

    /// The values that have not been dropped.
    pub fn live(&self) -> usize {
        self.0.load(Relaxed)
    }

    /// Asserts that exactly `expected` values live, and that none in the process was ever misused.
    #[track_caller]
    pub fn assert_live(&self, expected: usize) {
        assert_eq!(FAULTS.load(Relaxed), 0, "a tracked value was misused");
        assert_eq!(self.live(), expected, "values that are not dropped");
    }
}

/// A number that panics if it is dropped twice or used after its drop.
pub struct Tracked {
    value: u64,
    serial: u64,
    ledger: ManuallyDrop<Ledger>,
}

impl Tracked {
    /// The number.
    pub fn get(&self) -> u64 {
        if self.serial == 0 || cell(self.serial).load(Relaxed) != self.serial {
            fault("used after its drop");
        }
        self.value
    }

    /// What tells this value from every other, equal ones and clones included.
    pub fn serial(&self) -> u64 {
        self.serial
    }

    /// A new value in the same ledger, `amount` higher.
    #[must_use]
    pub fn plus(&self, amount: u64) -> Self {
        let value = self.get().wrapping_add(amount);
        self.ledger.track(value)
    }
}

impl Drop for Tracked {
    fn drop(&mut self) {
        let release = cell(self.serial).compare_exchange(self.serial, 0, Relaxed, Relaxed);
        if self.serial == 0 || release.is_err() {
            return fault("dropped twice");
        }
        self.ledger.0.fetch_sub(1, Relaxed);
        // SAFETY: the exchange succeeds for one drop of this serial only.
        unsafe { ManuallyDrop::drop(&mut self.ledger) };
    }
}

impl Clone for Tracked {
    fn clone(&self) -> Self {
        self.plus(0)
    }
}

impl PartialEq for Tracked {
    fn eq(&self, other: &Self) -> bool {
        self.get() == other.get()
    }
}

impl Eq for Tracked {}

impl PartialOrd for Tracked {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Tracked {
    fn cmp(&self, other: &Self) -> Ordering {
        self.get().cmp(&other.get())
    }
}

impl Hash for Tracked {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.get().hash(state);
    }
}

impl fmt::Debug for Tracked {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.get().fmt(f)
    }
}
