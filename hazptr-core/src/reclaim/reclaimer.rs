//! The global domain's own thread, which drops what calls have had to leave behind.
//!
//! A writer **summons** it after leaving an object that has a destructor, or large bare memory. That puts
//! the thread on **alert** for a while:
//!
//! | While | A pass sweeps | And the thread sleeps |
//! |---|---|---|
//! | on alert | what was there at the pass before, so a busy writer gets to its own garbage first | for one `TICK` |
//! | afterwards | all that it can | for half the time since, up to `LONGEST_SLEEP` |
//!
//! It ends a second after the alert, or after the last object that it had to leave to a guard.
//!
//! No writer ever waits for it, and the garbage bound does not depend on it.

use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::time::Duration;
use std::panic::{self, AssertUnwindSafe};
use std::thread::{self, JoinHandle};

use super::scan::{Insist, Outcome, Scan};
use crate::platform::chain::Trim;
use crate::platform::clock::{self, MILLISECOND, SECOND};
use crate::platform::spawn;
use crate::protect::barrier;
use crate::retire::list::{List, Role};
use crate::retire::lists::Target;
use crate::state::State;
use crate::state::nesting::{self, Wait};
use crate::state::summons::Phase;

/// An object waits for two passes at most. A shorter tick drops it sooner, and wakes the thread more.
const TICK: u64 = 6 * MILLISECOND;
/// How long one summons keeps the thread ticking, so that further writes need only compare the time.
const ALERT: u64 = 50 * MILLISECOND;
/// It keeps the delay behind a long guard under a second, and wakes the thread less than twice in one.
const LONGEST_SLEEP: u64 = 750 * MILLISECOND;
/// How long it stays with nothing to do. A shorter time has it started more often.
const LINGER: u64 = SECOND;

/// Miri would report a thread that outlives `main`.
const CAN_EXIST: bool = clock::EXISTS && !cfg!(miri);

/// Sees to it that what the caller has retired is swept soon. `state` is a global domain's, and `now`
/// is its coarse time.
#[inline]
pub(crate) fn summon(state: &'static State, now: u64) {
    if CAN_EXIST && now >= state.summons.alert_until.load(Relaxed) {
        call(state);
    }
}

/// Has the thread sweep all that it can, at once.
pub(crate) fn hurry(state: &'static State) {
    if CAN_EXIST && !state.summons.is_urgent.load(Relaxed) {
        state.summons.is_urgent.store(true, Relaxed);
        call(state);
    }
}

/// Starts or ends the thread, if need be, after the policy has changed or a `Reclaimer` has come or gone.
pub(crate) fn reconsider(state: &State) {
    if !CAN_EXIST || !state.is_global() {
        return;
    }
    let state = State::global();
    state.summons.alert_until.store(0, Relaxed);
    let is_running = state.summons.phase(state.forks()) != Phase::Absent;
    if is_running || watched_lists(state).any(|list| list.pending().objects > 0) {
        call(state);
    }
}

/// Ends the thread for good and waits for that, unless a destructor has called this.
pub(crate) fn stop() {
    let state = State::global();
    let summons = &state.summons;
    let forks = state.forks();
    // SeqCst: pairs with the load in `may_run`. Either we see the phase of a writer that is starting the
    // thread, or that writer sees the flag.
    summons.is_forbidden.store(true, SeqCst);
    wake(state);
    if nesting::is_sweeping() {
        return;
    }
    clock::wait_while(|| summons.phase(forks) != Phase::Absent);
    join(summons.last.take(forks));
}

fn may_run(state: &State) -> bool {
    let has_age_limit = state.settings.age.load(Relaxed) != u64::MAX;
    // SeqCst: pairs with the store in `stop`.
    let is_forbidden = state.summons.is_forbidden.load(SeqCst) || barrier::is_sandboxed();
    has_age_limit && !is_forbidden && state.reclaimer_cap() == 0
}

/// Wakes the thread, or starts it.
#[cold]
#[inline(never)]
fn call(state: &'static State) {
    let summons = &state.summons;
    let forks = state.forks();
    // Even if no thread can start, so that the next try is some time away.
    summons
        .alert_until
        .store(state.coarse_time() + ALERT, Relaxed);
    loop {
        match summons.phase(forks) {
            Phase::Starting | Phase::Summoned => return,
            // Calls would keep the thread from ending, and `stop` waiting.
            Phase::Running if summons.is_forbidden.load(Relaxed) => return,
            Phase::Running => {
                if summons.change(forks, Phase::Running, Phase::Summoned) {
                    return wake(state);
                }
            }
            Phase::Absent => {
                if !may_run(state) {
                    return;
                }
                if summons.change(forks, Phase::Absent, Phase::Starting) {
                    let next = if start(state) {
                        Phase::Summoned
                    } else {
                        Phase::Absent
                    };
                    summons.change(forks, Phase::Starting, next);
                    return wake(state);
                }
            }
        }
    }
}

fn wake(state: &State) {
    if let Some(thread) = state.summons.sleeper.take(state.forks()) {
        thread.unpark();
    }
}

/// Tells whether it has spawned the thread. The caller has set the phase to `Starting`.
fn start(state: &'static State) -> bool {
    // `stop` may have come between the first look and the change of phase.
    if !may_run(state) {
        return false;
    }
    let forks = state.forks();
    // The new thread joins the one before it, so whoever joins the last has waited for all.
    let earlier = state.summons.last.take(forks);
    let work = move || {
        join(earlier);
        serve(state);
    };
    let Ok(thread) = spawn::reclaimer(work) else {
        return false;
    };
    state.summons.last.leave(forks, thread);
    true
}

/// Waits for a thread that has made its last pass.
fn join(thread: Option<JoinHandle<()>>) {
    // One of its own thread-local destructors may be the caller.
    if let Some(thread) = thread
        && thread.thread().id() != thread::current().id()
        && let Err(panic) = thread.join()
    {
        nesting::discard(panic);
    }
}

/// The thread's life.
fn serve(state: &'static State) {
    let summons = &state.summons;
    let forks = state.forks();
    let mut last_work = state.coarse_time();
    loop {
        summons.change(forks, Phase::Summoned, Phase::Running);
        let is_last = !may_run(state);
        let is_urgent = summons.is_urgent.swap(false, Relaxed);
        let began = state.coarse_time();
        let alert_until = summons.alert_until.load(Relaxed);
        let is_alert = began < alert_until;

        let takes_all = is_urgent || is_last || !is_alert;
        // Empty chunks that nobody frees would keep exited threads' records in the way of every scan.
        let trim = if is_last { Trim::All } else { Trim::Unused };
        let is_complete = pass(state, is_alert, takes_all, trim);
        if is_alert || !is_complete {
            last_work = state.coarse_time();
        }
        // A writer that calls during the pass changes the phase, and so keeps the thread from ending.
        let idle = began.saturating_sub(last_work);
        if (is_last || idle >= LINGER) && summons.change(forks, Phase::Running, Phase::Absent) {
            return;
        }
        let nanos = (began.saturating_sub(alert_until) / 2).min(LONGEST_SLEEP);
        sleep(state, nanos.min(LINGER.saturating_sub(idle)).max(TICK));
    }
}

/// Sleeps for `nanos`, unless the thread is summoned or told to end.
fn sleep(state: &State, nanos: u64) {
    let summons = &state.summons;
    let forks = state.forks();
    summons.sleeper.leave(forks, thread::current());
    // A caller changes the phase or the flag, and then looks for the sleeper. One of us sees the other.
    let is_wanted = match summons.phase(forks) {
        Phase::Summoned => true,
        Phase::Running => !may_run(state),
        Phase::Starting | Phase::Absent => false,
    };
    if !is_wanted {
        thread::park_timeout(Duration::from_nanos(nanos));
    }
    drop(summons.sleeper.take(forks));
}

fn watched_lists(state: &State) -> impl Iterator<Item = &List> {
    state.all_lists().filter(|list| list.role != Role::Memory)
}

/// Sweeps what was there at the last pass, or all that there is if it `takes_all`. Tells whether it has
/// left nothing.
fn pass(state: &State, is_alert: bool, takes_all: bool, trim: Trim) -> bool {
    let mut scan = Scan::new(state, Target::Everything);
    for list in watched_lists(state) {
        // After the alert there is time to give back the cells of a burst.
        if is_alert && trim == Trim::Unused && list.pending().objects == 0 {
            continue;
        }
        let end = list.retired().objects;
        let overdue = list.overdue.swap(end, Relaxed);
        scan.add_below(if takes_all { end } else { overdue }, list, Insist::OnAll);
    }
    if !is_alert {
        scan.add_orphans(Role::Memory);
    }
    match panic::catch_unwind(AssertUnwindSafe(|| scan.run(Wait::No, trim))) {
        Ok(outcome) => outcome == Outcome::Complete,
        // The panic hook has reported a destructor's panic, and the scan has finished all the same.
        Err(panic) => {
            nesting::discard(panic);
            false
        }
    }
}
