//! A counter in a `ShmCell`, whose value is the count repeated, at a length that follows from it.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};

use hazptr_shm_cell::{Limits, ShmCell};
use rand::RngExt;
use rand::rngs::SmallRng;
use tempfile::TempDir;

use super::Workload;

/// More threads than this pass the cell by.
const PLACES: usize = 64;
const MOST_WORDS: u64 = 1_500;
const UPDATES: u64 = 16;

pub(super) struct Bulletin {
    cell: ShmCell,
    visitors: AtomicUsize,
    bursts: AtomicU64,
    _directory: TempDir,
}

impl Bulletin {
    pub(super) fn new() -> Self {
        let directory = tempfile::tempdir().expect("cannot make a directory");
        let limits = Limits {
            value_bytes: 8 * MOST_WORDS as usize,
            readers: 2 * PLACES,
            writers: PLACES,
        };
        // SAFETY: nothing else changes the files of this directory.
        let cell = unsafe { ShmCell::create(directory.path().join("cell"), limits) };
        let cell = cell.expect("cannot create the cell");
        cell.store(&encode(0)).unwrap();
        Self {
            cell,
            visitors: AtomicUsize::new(0),
            bursts: AtomicU64::new(0),
            _directory: directory,
        }
    }
}

fn encode(count: u64) -> Vec<u8> {
    count
        .to_le_bytes()
        .repeat((1 + count * 389 % MOST_WORDS) as usize)
}

fn decode(value: &[u8]) -> u64 {
    let count = u64::from_le_bytes(*value.first_chunk().expect("a value is empty"));
    assert!(value == encode(count), "the value for {count} is torn");
    count
}

impl Workload for Bulletin {
    fn burst(&self, rng: &mut SmallRng) {
        // Acquire: pairs with the decrement below, so the places of those who have left are free.
        if self.visitors.fetch_add(1, Acquire) < PLACES {
            let [mut sleeper, mut reader] = [(); 2].map(|()| self.cell.reader().unwrap());
            let held = sleeper.load();
            let first = decode(held);
            for _ in 0..UPDATES {
                let mut written = 0;
                let increment = |old: &[u8]| {
                    written = decode(old) + 1;
                    encode(written)
                };
                self.cell.update(increment).unwrap();
                assert!(decode(reader.load()) >= written, "a reader is stale");
                if rng.random() {
                    reader.release();
                }
            }
            assert_eq!(decode(held), first, "a held version has changed");
            self.bursts.fetch_add(1, Relaxed);
        }
        self.visitors.fetch_sub(1, Release);
    }

    fn audit(&self) -> usize {
        let count = decode(self.cell.reader().unwrap().load());
        assert_eq!(
            count,
            self.bursts.load(Relaxed) * UPDATES,
            "an update was lost"
        );
        0
    }
}
