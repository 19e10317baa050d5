//! A thread that scans on the writers' behalf.
//!
//! It is only one more scanner. Writers never wake it or wait for it: each skips its own scan while
//! the thread's last pass is recent and its own garbage is under a cap.

use core::ops::Deref;
use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;
use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use hazptr_sync::unordered::AtomicBool;

use crate::domain::Domain;
use crate::platform::chain::Trim;
use crate::platform::{clock, fork, spawn};
use crate::protect::barrier;
use crate::reclaim::reclaimer;
use crate::reclaim::scan::{Insist, Scan};
use crate::retire::lists::Target;
use crate::state::nesting::Wait;

/// The time that busy readers get to notice that a pass has moved the epoch.
const GRACE: Duration = Duration::from_micros(50);

/// A background thread that takes the scans of full batches off the writers, and collects what idle
/// threads hold. Dropping the handle stops and joins the thread.
///
/// In the global domain it takes the place of the thread that the domain would start by itself. A call
/// still drops the value that it has removed, if a scan is affordable.
///
/// Garbage stays bounded whatever the thread does. If it falls behind its
/// [cap](ReclaimerBuilder::cap) or stalls, writers scan for themselves until it catches up. If a
/// destructor panics on it, it ends, and [`stop`](Self::stop) returns the panic. A forked
/// child has no reclaimer until it starts its own.
///
/// ```
/// use hazptr_core::{Domain, Reclaimer};
///
/// let reclaimer = Reclaimer::builder().spawn(Domain::global())?;
/// // ... serve requests ...
/// reclaimer.stop().expect("no destructor panicked");
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Debug)]
#[must_use = "dropping the handle stops the thread"]
pub struct Reclaimer {
    thread: Option<JoinHandle<()>>,
    stop: Arc<AtomicBool>,
    forks: u64,
}

/// The settings of a [`Reclaimer`].
#[derive(Clone, Debug)]
#[must_use]
pub struct ReclaimerBuilder {
    interval: Duration,
    cap: usize,
}

impl ReclaimerBuilder {
    /// The pause between passes. The default is 1 ms. A pass calls the kernel's barrier only for new
    /// garbage, and only if a busy reader has fallen silent.
    pub fn interval(self, interval: Duration) -> Self {
        Self { interval, ..self }
    }

    /// How far the thread may fall behind, as a multiple of the [policy](crate::Policy)'s limits.
    /// For the age, it multiplies the interval if that is longer. The default is 8.
    pub fn cap(self, cap: usize) -> Self {
        Self { cap, ..self }
    }

    /// Starts the thread for `domain`, which may be [`Domain::global`] or an `Arc<Domain>`.
    ///
    /// # Errors
    ///
    /// `InvalidInput` if the interval or the cap is zero, `AlreadyExists` if the domain has a
    /// reclaimer, or the system's error if it cannot start a thread.
    pub fn spawn(
        self,
        domain: impl Deref<Target = Domain> + Send + 'static,
    ) -> io::Result<Reclaimer> {
        if self.interval.is_zero() || self.cap == 0 {
            let message = "a reclaimer's interval and cap must be above zero";
            return Err(io::Error::new(io::ErrorKind::InvalidInput, message));
        }
        let deputy = &domain.0.deputy;
        fork::watch();
        if deputy.process.swap(fork::count() + 1, Relaxed) == fork::count() + 1 {
            let message = "the domain already has a reclaimer";
            return Err(io::Error::new(io::ErrorKind::AlreadyExists, message));
        }
        deputy.interval.store(clock::nanos(self.interval), Relaxed);
        deputy.last_pass.store(clock::now(), Relaxed);
        deputy.cap.store(self.cap, Relaxed);
        reclaimer::reconsider(&domain.0);

        let duty = Duty { domain };
        let stop = Arc::new(AtomicBool::new(false));
        let stopped = Arc::clone(&stop);
        let thread = spawn::reclaimer(move || {
            // `unpark` in `join` pairs with any `park`, so the flag is seen after a wake-up.
            while !stopped.load(Relaxed) {
                duty.pass();
                // A destructor that parked may have used the wake-up.
                if !stopped.load(Relaxed) {
                    thread::park_timeout(self.interval);
                }
            }
        })?;
        Ok(Reclaimer {
            thread: Some(thread),
            stop,
            forks: fork::count(),
        })
    }
}

/// A thread's claim to be a domain's reclaimer. However it ends, writers take over again.
struct Duty<D: Deref<Target = Domain>> {
    domain: D,
}

impl<D: Deref<Target = Domain>> Duty<D> {
    fn pass(&self) {
        let state = &self.domain.0;
        let began = clock::now();
        let scan = |insist| Scan::of(state, Target::Everything, insist).run(Wait::No, Trim::Unused);
        scan(Insist::Never);
        let seals = state.all_lists().filter_map(|list| list.sealed());
        if let Some(newest) = seals.map(|seal| seal.ticket).max() {
            barrier::move_past(newest);
            thread::sleep(GRACE);
            scan(Insist::OnSealed);
        }
        state.deputy.last_pass.store(began, Relaxed);
    }
}

impl<D: Deref<Target = Domain>> Drop for Duty<D> {
    fn drop(&mut self) {
        self.domain.0.deputy.process.store(0, Relaxed);
        reclaimer::reconsider(&self.domain.0);
    }
}

impl Reclaimer {
    /// The default settings.
    pub fn builder() -> ReclaimerBuilder {
        ReclaimerBuilder {
            interval: Duration::from_millis(1),
            cap: 8,
        }
    }

    /// Whether the thread is still at work, which it is unless a destructor has panicked on it.
    #[must_use]
    pub fn is_running(&self) -> bool {
        self.forks == fork::count()
            && self
                .thread
                .as_ref()
                .is_some_and(|thread| !thread.is_finished())
    }

    /// Stops the thread and waits for its current pass.
    ///
    /// # Errors
    ///
    /// Returns the panic of the destructor that ended the thread, if one did.
    pub fn stop(mut self) -> thread::Result<()> {
        self.join()
    }

    fn join(&mut self) -> thread::Result<()> {
        let Some(thread) = self.thread.take() else {
            return Ok(());
        };
        if self.forks != fork::count() {
            // The thread does not exist in a forked child.
            core::mem::forget(thread);
            return Ok(());
        }
        self.stop.store(true, Relaxed);
        thread.thread().unpark();
        // A destructor on the thread itself may own the handle.
        if thread.thread().id() == thread::current().id() {
            Ok(())
        } else {
            thread.join()
        }
    }
}

impl Drop for Reclaimer {
    fn drop(&mut self) {
        // The panic hook has reported a destructor's panic already.
        let _ = self.join();
    }
}
