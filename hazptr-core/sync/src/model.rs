//! The shim's loom side.

pub(super) mod atomic;
pub mod kernel;
mod uses;

use alloc::vec::Vec;
use core::alloc::{GlobalAlloc, Layout};
use core::cell::{Cell, RefCell};

#[doc(hidden)]
pub use loom::{lazy_static as __lazy_static, thread_local as __thread_local};

pub use self::uses::UnsafeCell;

/// Backoff that only tells loom when a thread has to wait for another.
#[derive(Debug, Default)]
pub struct Backoff;

impl Backoff {
    /// Starts afresh.
    pub fn new() -> Self {
        Self
    }

    /// Does nothing: a lock-free retry needs no other thread.
    pub fn spin(&self) {}

    /// Lets another thread run.
    pub fn snooze(&self) {
        loom::thread::yield_now();
    }

    /// Never asks the caller to sleep.
    pub fn is_completed(&self) -> bool {
        false
    }
}

/// The fence that makes loom keep the `SeqCst` accesses on either side in order.
pub fn seq_cst_edge() {
    super::fence(super::Ordering::SeqCst);
}

std::thread_local! {
    // Loom runs all threads of an execution on one real thread.
    static UNTIL_NEXT_EXECUTION: RefCell<Vec<(*mut u8, Layout)>> = const { RefCell::new(Vec::new()) };
    static EXPLORING: Cell<bool> = const { Cell::new(true) };
    static WATCHES_HOUSEKEEPING: Cell<bool> = const { Cell::new(false) };
    static WATCHES_HANDSHAKES: Cell<bool> = const { Cell::new(false) };
    static THREADS: Cell<usize> = const { Cell::new(0) };
}

/// Sets whether loom tries alternatives to the steps that follow, and returns the old setting.
/// An execution starts with it on, and has to call [`start_execution`] first.
pub fn set_exploring(on: bool) -> bool {
    let was_on = EXPLORING.replace(on);
    match (was_on, on) {
        (false, true) => loom::explore(),
        (true, false) => loom::stop_exploring(),
        _ => {}
    }
    was_on
}

/// Runs `work` as part of the thread's last step, so that it adds no states of its own.
fn as_part_of_last_step<R>(work: impl FnOnce() -> R) -> R {
    let was_exploring = set_exploring(false);
    let result = work();
    set_exploring(was_exploring);
    result
}

/// Runs `work` without preemption, unless this execution has called [`explore_housekeeping`]. It
/// would multiply the states of every model otherwise.
pub fn housekeeping<R>(work: impl FnOnce() -> R) -> R {
    if WATCHES_HOUSEKEEPING.get() {
        work()
    } else {
        as_part_of_last_step(work)
    }
}

/// As [`housekeeping`], for the steps of the barrier's protocol and [`explore_handshakes`].
pub fn handshake<R>(work: impl FnOnce() -> R) -> R {
    if WATCHES_HANDSHAKES.get() {
        work()
    } else {
        as_part_of_last_step(work)
    }
}

/// Has loom preempt inside [`handshake`] for the rest of this execution.
pub fn explore_handshakes() {
    WATCHES_HANDSHAKES.set(true);
}

/// Whether this execution has called [`explore_housekeeping`].
pub fn is_housekeeping_on() -> bool {
    WATCHES_HOUSEKEEPING.get()
}

/// Has loom preempt inside [`housekeeping`] for the rest of this execution.
pub fn explore_housekeeping() {
    WATCHES_HOUSEKEEPING.set(true);
}

/// This thread's number in the execution, below `loom::MAX_THREADS`, or `None` once it is exiting.
fn thread_index() -> Option<usize> {
    loom::thread_local!(static INDEX: usize = THREADS.replace(THREADS.get() + 1));
    INDEX.try_with(|index| *index).ok()
}

/// Overwrites reclaimed memory and holds it until the execution ends, so that any use of an atomic
/// or a cell in it makes loom panic. So does an earlier use that does not happen before this call.
///
/// # Safety
///
/// As for [`alloc::alloc::dealloc`].
pub unsafe fn dealloc(ptr: *mut u8, layout: Layout) {
    UNTIL_NEXT_EXECUTION.with_borrow_mut(|held| {
        assert!(held.iter().all(|&(other, _)| other != ptr), "freed twice");
        held.push((ptr, layout));
    });
    // SAFETY: the caller gives the allocation up.
    unsafe { poison(ptr, layout) };
}

/// # Safety
///
/// The caller gives up the contents of the block.
unsafe fn poison(ptr: *mut u8, layout: Layout) {
    uses::end(ptr.addr()..ptr.addr() + layout.size());
    // SAFETY: the caller's contract.
    unsafe { ptr.write_bytes(0x5d, layout.size()) };
}

/// An allocator whose blocks last until the next execution starts, poisoned once they are freed.
#[derive(Debug)]
pub struct PerExecution;

// SAFETY: the global allocator does the work, and `start_execution` frees a block only after the
// execution that could use it.
unsafe impl GlobalAlloc for PerExecution {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's contract is the same.
        let ptr = unsafe { alloc::alloc::alloc(layout) };
        UNTIL_NEXT_EXECUTION.with_borrow_mut(|held| held.push((ptr, layout)));
        ptr
    }

    unsafe fn dealloc(&self, ptr: *mut u8, layout: Layout) {
        // SAFETY: the caller gives the block up.
        unsafe { poison(ptr, layout) };
    }
}

/// Forgets the last execution, and frees its memory.
pub fn start_execution() {
    EXPLORING.set(true);
    WATCHES_HOUSEKEEPING.set(false);
    WATCHES_HANDSHAKES.set(false);
    THREADS.set(0);
    kernel::answer_with(|| true);
    atomic::start_execution();
    uses::start_execution();
    for (ptr, layout) in UNTIL_NEXT_EXECUTION.take() {
        // SAFETY: the execution that made or quarantined the block is over.
        unsafe { alloc::alloc::dealloc(ptr, layout) };
    }
}

/// Moves `value` to a block that lasts until the next execution.
pub fn until_next_execution<T>(value: T) -> &'static T {
    // SAFETY: no type that it is given is zero-sized, and the block is new and fits it.
    unsafe {
        let block = PerExecution.alloc(Layout::new::<T>()).cast::<T>();
        block.write(value);
        &*block
    }
}

/// Declares an atomic that starts anew in each execution.
#[doc(hidden)]
#[macro_export]
macro_rules! __padded_static {
    ($name:ident: $ty:ty = $value:expr) => {
        $crate::model::__lazy_static! { static ref $name: $ty = <$ty>::new($value); }
    };
}

/// Gives a reference to a static, whose first use starts an execution. Loom drops statics before
/// thread-locals, which need this one, so the next execution frees it and all that it allocated.
#[doc(hidden)]
#[macro_export]
macro_rules! __global {
    ($ty:ty, |$allocator:ident| $init:expr) => {{
        $crate::model::__lazy_static! {
            static ref GLOBAL: &'static $ty = {
                $crate::model::start_execution();
                let $allocator = Some(&$crate::model::PerExecution as _);
                $crate::model::until_next_execution($init)
            };
        }
        *GLOBAL
    }};
}

/// Declares a function that is `const`, except under loom.
#[doc(hidden)]
#[macro_export]
macro_rules! __const_fn {
    ($(#[$attr:meta])* $vis:vis const fn $($rest:tt)*) => { $(#[$attr])* $vis fn $($rest)* };
}

/// Builds an array from a constructor that is `const`, except under loom.
#[doc(hidden)]
#[macro_export]
macro_rules! __array {
    ($item:expr; $len:expr) => {
        ::core::array::from_fn::<_, { $len }, _>(|_| $item)
    };
}

/// Declares a thread-local with a constant initial value.
#[doc(hidden)]
#[macro_export]
macro_rules! __per_thread {
    ($(#[$attr:meta])* static $name:ident: $ty:ty = $init:expr;) => {
        $crate::model::__thread_local!(static $name: $ty = $init);
    };
}
