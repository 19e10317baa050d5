//! The moments at which a test can count, panic or step in, in the middle of an operation.

use std::cell::Cell;

use hazptr_testkit::steps;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    Hash,
    Compare,
    Clone,
    Drop,
    Closure,
    /// A call of the allocator.
    Heap,
    /// An atomic access, under `--cfg hazptr_hooks`.
    Step,
}

impl Event {
    /// Whether it is a call of the user's code, which may panic or call back in.
    pub(crate) fn is_callback(self) -> bool {
        matches!(
            self,
            Self::Hash | Self::Compare | Self::Clone | Self::Drop | Self::Closure
        )
    }
}

thread_local! {
    /// What the step that is being reported stands for.
    static CURRENT: Cell<Event> = const { Cell::new(Event::Step) };
}

pub(crate) fn report(event: Event) {
    CURRENT.set(event);
    steps::step();
    CURRENT.set(Event::Step);
}

/// Calls `observer` before each event of `work` on this thread. Its own events go unreported.
pub(crate) fn observe<T>(mut observer: impl FnMut(Event), work: impl FnOnce() -> T) -> T {
    steps::at_each_step(|| observer(CURRENT.replace(Event::Step)), work)
}

/// The number of events in `work`: a measure of time that does not depend on the machine.
pub(crate) fn cost(work: impl FnOnce()) -> usize {
    let mut events = 0;
    observe(|_| events += 1, work);
    events
}

/// Runs `work`, and `interruption` before event `point` among those that `counts`. Returns what
/// `interruption` did, unless there were too few events.
pub(crate) fn interrupt<T, U>(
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
