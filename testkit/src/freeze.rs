//! Parks a thread at a random instruction, and sees whether another can go on.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Mutex, PoisonError, mpsc};
use std::time::{Duration, Instant};
use std::{mem, ptr, thread};

use hazptr_core::sync::CachePadded;
use rand::RngExt;
use rand::rngs::SmallRng;

use crate::Seed;

const POLL: Duration = Duration::from_micros(50);

/// The handler's state is the process's, so one experiment runs at a time.
static EXPERIMENT: Mutex<()> = Mutex::new(());
static HOLD: AtomicBool = AtomicBool::new(false);
static PARKED: AtomicBool = AtomicBool::new(false);

extern "C" fn park(_: libc::c_int) {
    PARKED.store(true, SeqCst);
    while HOLD.load(SeqCst) {
        // This is `nanosleep`, which takes no lock.
        thread::sleep(POLL);
    }
    PARKED.store(false, SeqCst);
}

fn install_handler() {
    // SAFETY: all zeroes is a valid `sigaction`, and `park` only uses atomics and sleeps.
    let status = unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        action.sa_sigaction = park as extern "C" fn(_) as usize;
        action.sa_flags = libc::SA_RESTART;
        libc::sigaction(libc::SIGUSR2, &action, ptr::null_mut())
    };
    assert_eq!(status, 0, "cannot handle SIGUSR2");
}

/// An experiment in which two threads repeat an operation, and `SIGUSR2` parks one now and then.
///
/// The global allocator has to be [`LockFree`](crate::heap::LockFree), or its locks count too.
#[derive(Clone, Copy, Debug)]
pub struct Freeze {
    /// How often the thread is parked.
    pub trials: usize,
    /// The operations that the other thread has to finish each time.
    pub operations: u64,
    /// The other thread is stuck once it has finished no operation for this long.
    pub patience: Duration,
}

impl Freeze {
    /// Returns the number of trials in which the other thread was stuck.
    pub fn run(self, seed: &Seed, operation: impl Fn(&mut SmallRng) + Sync) -> usize {
        let _only = EXPERIMENT.lock().unwrap_or_else(PoisonError::into_inner);
        install_handler();
        let stop = AtomicBool::new(false);
        let done: [CachePadded<AtomicU64>; 2] = Default::default();
        let work = |index: usize| {
            let (mut rng, mut count) = (seed.rng(index), 0);
            while !stop.load(Relaxed) {
                operation(&mut rng);
                count += 1;
                done[index].store(count, Relaxed);
            }
        };
        thread::scope(|scope| {
            let (introduce, introduced) = mpsc::channel();
            let victim = scope.spawn(move || {
                // SAFETY: the call has no preconditions.
                let id = unsafe { libc::pthread_self() };
                introduce.send(id as usize).expect("the caller listens");
                work(0);
            });
            let other = scope.spawn(move || work(1));
            let id = introduced.recv().expect("the thread has started");
            // A worker ends early only by a panic, which the scope passes on.
            let wait_until = |reached: &mut dyn FnMut() -> bool| {
                while !(reached() || victim.is_finished() || other.is_finished()) {
                    thread::sleep(POLL);
                }
            };

            let (mut rng, mut stuck) = (seed.rng(2), 0);
            for _ in 0..self.trials {
                let before = done.each_ref().map(|count| count.load(Relaxed));
                wait_until(&mut || (0..2).all(|index| done[index].load(Relaxed) > before[index]));
                thread::sleep(Duration::from_micros(rng.random_range(0..100)));

                HOLD.store(true, SeqCst);
                // SAFETY: the thread is not joined yet, so its id is valid.
                unsafe { libc::pthread_kill(id as libc::pthread_t, libc::SIGUSR2) };
                wait_until(&mut || PARKED.load(SeqCst));

                let (mut seen, mut since) = (done[1].load(Relaxed), Instant::now());
                let goal = seen + self.operations;
                wait_until(&mut || {
                    let (time, count) = (Instant::now(), done[1].load(Relaxed));
                    if count > seen {
                        (seen, since) = (count, time);
                    }
                    seen >= goal || time - since > self.patience
                });
                stuck += usize::from(seen < goal);

                HOLD.store(false, SeqCst);
                while PARKED.load(SeqCst) {
                    thread::sleep(POLL);
                }
            }
            stop.store(true, Relaxed);
            stuck
        })
    }
}
