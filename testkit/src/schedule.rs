//! Two ways to run a few real threads against each other.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::{hint, panic, thread};

use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::steps::at_each_step;

/// Who decides where threads interleave.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Schedule {
    /// The machine: the threads start together and run in parallel.
    Parallel,
    /// The seed: one thread runs at a time, and yields to another at random [steps](crate::steps).
    /// It explores as much on a busy machine as on an idle one, but shows no weak-memory effect.
    Turns,
}

impl Schedule {
    /// Runs `work(index)` on each of `threads` threads, and returns the results in order.
    pub fn run<R: Send>(
        self,
        threads: usize,
        rng: &mut SmallRng,
        work: impl Fn(usize) -> R + Sync,
    ) -> Vec<R> {
        let (arrived, turns) = (AtomicUsize::new(0), Turns::new(threads, rng.fork()));
        let body = |index| match self {
            Self::Parallel => {
                start_together(&arrived, threads);
                work(index)
            }
            Self::Turns => {
                let turn = turns.join(index);
                at_each_step(|| turn.perhaps_yield(), || work(index))
            }
        };
        thread::scope(|scope| {
            let spawn = |index| scope.spawn(move || body(index));
            let handles: Vec<_> = (0..threads).map(spawn).collect();
            let results = handles.into_iter().map(|handle| handle.join());
            results
                .map(|result| result.unwrap_or_else(|payload| panic::resume_unwind(payload)))
                .collect()
        })
    }
}

/// Spins, because waking a sleeper takes longer than the others' work.
fn start_together(arrived: &AtomicUsize, threads: usize) {
    arrived.fetch_add(1, Relaxed);
    let mut spins = 0_u32;
    while arrived.load(Relaxed) < threads {
        spins = spins.wrapping_add(1);
        if spins.is_multiple_of(1_000) {
            thread::yield_now();
        }
        hint::spin_loop();
    }
}

struct Turns {
    state: Mutex<State>,
    wake: Vec<Condvar>,
}

struct State {
    running: usize,
    unfinished: Vec<usize>,
    steps_left: u32,
    /// Short turns find races within a few steps. Long ones let a thread fall far behind.
    longest_turn: u32,
    rng: SmallRng,
}

impl Turns {
    fn new(threads: usize, mut rng: SmallRng) -> Self {
        let state = State {
            running: 0,
            unfinished: (0..threads).collect(),
            steps_left: 0,
            longest_turn: 1 << rng.random_range(3..10),
            rng,
        };
        Self {
            state: Mutex::new(state),
            wake: (0..threads).map(|_| Condvar::new()).collect(),
        }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn join(&self, index: usize) -> Turn<'_> {
        let turn = Turn { turns: self, index };
        turn.wait(self.lock());
        turn
    }

    fn pass(&self, state: &mut State) {
        if let Some(&next) = state.unfinished.choose(&mut state.rng) {
            let longest = state.longest_turn >> state.rng.random_range(0..4);
            state.steps_left = state.rng.random_range(0..longest);
            state.running = next;
            self.wake[next].notify_one();
        }
    }
}

/// One thread's place in the schedule. Dropping it lets the others go on, after a panic too.
struct Turn<'a> {
    turns: &'a Turns,
    index: usize,
}

impl Turn<'_> {
    fn wait(&self, state: MutexGuard<'_, State>) {
        drop(self.turns.wake[self.index].wait_while(state, |state| state.running != self.index));
    }

    fn perhaps_yield(&self) {
        let mut state = self.turns.lock();
        if state.steps_left > 0 {
            state.steps_left -= 1;
        } else {
            self.turns.pass(&mut state);
            self.wait(state);
        }
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        let mut state = self.turns.lock();
        state.unfinished.retain(|&other| other != self.index);
        self.turns.pass(&mut state);
    }
}
