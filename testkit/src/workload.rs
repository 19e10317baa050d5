//! Self-checking work on every container at once, for the stress tests and the soak.

use std::fmt;
use std::thread;
use std::time::Duration;

use hazptr_core::Domain;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::Ledger;
use crate::calls::subjects;
use crate::steps::at_each_step;

mod bank;
#[cfg(all(target_os = "linux", not(hazptr_loom)))]
mod bulletin;
mod conveyor;
mod directory;
mod scramble;
mod tide;

/// A container, and work on it whose results can be checked while other threads do the same.
trait Workload: Send + Sync {
    /// Runs a few hundred operations.
    fn burst(&self, rng: &mut SmallRng);

    /// Checks the container while no burst runs. Returns the tracked values that it holds.
    fn audit(&self) -> usize;
}

/// Workloads that share a ledger.
pub struct Mix {
    workloads: Vec<Box<dyn Workload>>,
    ledger: Ledger,
}

impl Mix {
    /// The workloads of every container.
    pub fn everything() -> Self {
        Self::matching(|_| true)
    }

    /// The workloads of the container with this name.
    pub fn only(name: &str) -> Self {
        Self::matching(|other| other == name)
    }

    fn matching(wanted: impl Fn(&str) -> bool) -> Self {
        let ledger = Ledger::new();
        let mut workloads: Vec<Box<dyn Workload>> = Vec::new();
        for subject in subjects::all() {
            if wanted(subject.name) {
                workloads.push(Box::new(scramble::Scramble::new(&subject, &ledger)));
                workloads.push(Box::new(scramble::Mayfly(subject)));
            }
        }
        macro_rules! add {
            ($module:ident, $kind:ty, $new:ident) => {
                if wanted(<$kind as crate::adapters::Kind>::NAME) {
                    workloads.push(Box::new($new::<$kind>(&ledger)));
                }
            };
        }
        use {conveyor::conveyor, directory::directory};
        crate::with_sequences!(add, conveyor);
        crate::with_maps!(add, directory);
        if wanted("HashMap") && cfg!(hazptr_hooks) {
            workloads.push(Box::new(tide::Tide(ledger.clone())));
        }
        if wanted("WrrmMap") || wanted("WrrmCell") {
            workloads.push(Box::new(bank::Bank::new(&ledger)));
        }
        #[cfg(all(target_os = "linux", not(hazptr_loom)))]
        if wanted("ShmCell") {
            workloads.push(Box::new(bulletin::Bulletin::new()));
        }
        assert!(!workloads.is_empty(), "no container has that name");
        Self { workloads, ledger }
    }

    /// Keeps `threads` threads busy until `go_on` says no, which is asked before each burst. Each
    /// thread ends after a few bursts, and a new one takes its place. Returns the threads started.
    pub fn run(
        &self,
        threads: usize,
        rng: &mut SmallRng,
        go_on: impl Fn() -> bool + Sync,
    ) -> usize {
        let life = |rng: &mut SmallRng| {
            for _ in 0..rng.random_range(1..=16) {
                if !go_on() {
                    return false;
                }
                let workload = self.workloads.choose(rng).expect("there are workloads");
                at_each_step(stalls(rng.fork()), || workload.burst(rng));
            }
            true
        };
        let lane = |mut rng: SmallRng| {
            let mut started = 1;
            while thread::scope(|scope| finish(scope.spawn(|| life(&mut rng)))) {
                started += 1;
            }
            started
        };
        thread::scope(|scope| {
            let rngs = (0..threads).map(|_| rng.fork());
            let lanes: Vec<_> = rngs.map(|rng| scope.spawn(move || lane(rng))).collect();
            lanes.into_iter().map(finish).sum()
        })
    }

    /// Checks every container at rest, and that reclaiming leaves exactly their contents alive.
    pub fn audit(&self) {
        let held = self.workloads.iter().map(|workload| workload.audit()).sum();
        Domain::global().reclaim();
        self.ledger.assert_live(held);
    }

    /// Drops the containers, and checks that this alone drops every value.
    pub fn finish(self) {
        drop(self.workloads);
        self.ledger.assert_live(0);
    }
}

impl fmt::Debug for Mix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Mix of {} workloads", self.workloads.len())
    }
}

/// With hooks, stalls at random steps, for long enough that other threads run many operations.
fn stalls(mut rng: SmallRng) -> impl FnMut() {
    move || {
        if rng.random_ratio(1, 256) {
            thread::sleep(Duration::from_micros(1 << rng.random_range(4..10)));
        }
    }
}

/// Joins a thread, which waits for its thread-local destructors too, and passes its panic on.
fn finish<T>(thread: thread::ScopedJoinHandle<'_, T>) -> T {
    let result = thread.join();
    result.unwrap_or_else(|payload| std::panic::resume_unwind(payload))
}
