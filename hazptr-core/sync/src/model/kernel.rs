//! The kernel's barrier, as loom sees it.
//!
//! Loom has no asymmetric fence. A full fence in its place would order too much: it would publish
//! a new node even if the CAS that links the node were relaxed. So each thread has a word, which
//! its compiler fences and every barrier update. Of a compiler fence and a barrier, one then
//! happens before the other, while two compiler fences order nothing between their threads.

use core::cell::Cell;
use core::sync::atomic::Ordering::{self, AcqRel, SeqCst};

use loom::sync::atomic::{AtomicBool, fence};

use super::{as_part_of_last_step, thread_index};

loom::lazy_static! {
    static ref WORDS: [AtomicBool; loom::MAX_THREADS] = Default::default();
}

std::thread_local! {
    static ANSWER: Cell<fn() -> bool> = const { Cell::new(|| true) };
}

/// Has `answer` decide whether each further barrier of this execution works.
pub fn answer_with(answer: fn() -> bool) {
    ANSWER.set(answer);
}

/// Updates this thread's word.
pub fn compiler_fence(_: Ordering) {
    let thread = thread_index().expect("no model protects in a thread-local destructor");
    as_part_of_last_step(|| _ = WORDS[thread].swap(true, AcqRel));
}

/// The model always has the barrier.
pub fn register() -> bool {
    true
}

/// Updates every thread's word.
pub fn barrier() -> bool {
    if !ANSWER.get()() {
        return false;
    }
    // These order the barrier against the threads that run full fences.
    fence(SeqCst);
    as_part_of_last_step(|| {
        for word in WORDS.iter() {
            word.swap(true, AcqRel);
        }
    });
    fence(SeqCst);
    true
}
