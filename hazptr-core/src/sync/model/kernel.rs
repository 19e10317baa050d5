//! The kernel's barrier, as loom sees it.
//!
//! Loom has no asymmetric fence. A full fence in its place would order too much: it would publish
//! a new node even if the CAS that links the node were relaxed. So each thread has a word, which
//! its compiler fences and every barrier update. Of a compiler fence and a barrier, one then
//! happens before the other, while two compiler fences order nothing between their threads.

use core::sync::atomic::Ordering::{self, AcqRel, Relaxed, SeqCst};

use super::set_exploring;
use crate::sync::{AtomicBool, fence, unordered};

struct Threads {
    words: [AtomicBool; loom::MAX_THREADS],
    seen: unordered::AtomicUsize,
}

loom::lazy_static! {
    static ref THREADS: Threads = Threads {
        words: Default::default(),
        seen: unordered::AtomicUsize::new(0),
    };
}

loom::thread_local! {
    static INDEX: usize = THREADS.seen.fetch_add(1, Relaxed);
}

/// Updates `words` as part of the thread's last step, so that they add no states of their own.
fn synchronise(words: &[AtomicBool]) {
    let was_exploring = set_exploring(false);
    for word in words {
        word.swap(true, AcqRel);
    }
    set_exploring(was_exploring);
}

pub(crate) fn compiler_fence(_: Ordering) {
    let index = INDEX.with(|index| *index);
    synchronise(&THREADS.words[index..=index]);
}

pub(crate) fn register_barrier() -> bool {
    true
}

pub(crate) fn barrier() -> bool {
    // These order the barrier against the threads that run full fences.
    fence(SeqCst);
    synchronise(&THREADS.words);
    fence(SeqCst);
    true
}
