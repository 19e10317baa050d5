//! The moments at which a test can count, panic or step in, in the middle of an operation.

use std::cell::Cell;

use crate::steps;

/// Something that an operation is about to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// An element's `Hash`.
    Hash,
    /// An element's `Eq` or `Ord`.
    Compare,
    /// An element's `Clone`.
    Clone,
    /// An element's `Drop`.
    Drop,
    /// A closure that the operation was given.
    Closure,
    /// A call of the allocator.
    Heap,
    /// An atomic access, under `--cfg hazptr_hooks`.
    Step,
}

impl Event {
    /// Whether it is a call of the user's code, which may panic or call back in.
    pub fn is_callback(self) -> bool {
        matches!(
            self,
            Self::Hash | Self::Compare | Self::Clone | Self::Drop | Self::Closure
        )
    }
}

thread_local! {
    /// What the step that is being reported stands for.
    static CURRENT: Cell<Event> = const { Cell::new(Event::Step) };
    static IS_OBSERVED: Cell<bool> = const { Cell::new(false) };
}

/// Puts `IS_OBSERVED` back, even on a panic.
struct Restore(bool);

impl Drop for Restore {
    fn drop(&mut self) {
        IS_OBSERVED.set(self.0);
    }
}

/// Makes `event` a step, inside [`observe`]. A test that uses [`steps`] alone meets only atomic ones.
pub fn report(event: Event) {
    if !IS_OBSERVED.get() {
        return;
    }
    CURRENT.set(event);
    steps::step();
    CURRENT.set(Event::Step);
}

/// Calls `observer` before each event of `work` on this thread. Its own events go unreported.
pub fn observe<T>(mut observer: impl FnMut(Event), work: impl FnOnce() -> T) -> T {
    let _outer = Restore(IS_OBSERVED.replace(true));
    steps::at_each_step(|| observer(CURRENT.replace(Event::Step)), work)
}

/// The number of events in `work`: a measure of time that does not depend on the machine.
pub fn cost(work: impl FnOnce()) -> usize {
    let mut events = 0;
    observe(|_| events += 1, work);
    events
}

/// Runs `work`, and `interruption` before event `point` among those that `counts`. Returns what
/// `interruption` did, unless there were too few events.
pub fn interrupt<T, U>(
    point: usize,
    counts: fn(Event) -> bool,
    interruption: impl FnOnce() -> U,
    work: impl FnOnce() -> T,
) -> (T, Option<U>) {
    let (mut seen, mut interruption, mut outcome) = (0, Some(interruption), None);
    let observer = |event| {
        seen += usize::from(counts(event));
        if let Some(interruption) = interruption.take_if(|_| seen > point) {
            outcome = Some(interruption());
        }
    };
    (observe(observer, work), outcome)
}
