//! Threads that first use the crate in a pthread-key destructor, as a C library's callback does.
//! By then the destructors of Rust's thread-locals have run.

use std::ffi::c_void;
use std::ptr;
use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use hazptr_core::{Atomic, Domain};
use hazptr_test_plugin::{Item, Subject};
use hazptr_testkit::alone;

use crate::support::{HEAP, KIB, burst, heap_above, on_a_thread, stop_the_clock};

const THREADS: usize = 100;
/// Their containers are enough to have used every lane of a record.
const FIRST_THREADS: usize = 32;

static KEY: OnceLock<(libc::pthread_key_t, fn())> = OnceLock::new();
static RUNS: AtomicUsize = AtomicUsize::new(0);

/// Has the work run in this round of the thread's key destructors, counting from one.
fn run_in_round(round: usize) {
    let &(key, _) = KEY.get().unwrap();
    // SAFETY: the key exists, and its value is only ever used as a number.
    let error = unsafe { libc::pthread_setspecific(key, ptr::without_provenance(round)) };
    assert_eq!(error, 0);
}

extern "C" fn destructor(round: *mut c_void) {
    if round.addr() > 1 {
        return run_in_round(round.addr() - 1);
    }
    KEY.get().unwrap().1();
    RUNS.fetch_add(1, Relaxed);
}

/// Destructors run in the order of their keys, so it matters whether the crate was used before.
fn assert_nothing_stays(used_before: bool, work: fn()) {
    alone(|| {
        // The reclaimer would keep nodes of its own.
        stop_the_clock();
        if used_before {
            work();
        }
        let mut key = 0;
        // SAFETY: `key` is valid for the write.
        let error = unsafe { libc::pthread_key_create(&mut key, Some(destructor)) };
        assert_eq!(error, 0);
        KEY.set((key, work)).unwrap();

        let domain = Domain::global();
        let run = |threads| {
            (0..threads).for_each(|thread| on_a_thread(|| run_in_round(1 + thread % 2)));
            domain.reclaim();
            domain.stats().slots_allocated
        };
        let (slots, heap) = (run(FIRST_THREADS), HEAP.live());
        let (slots, heap) = (run(THREADS).saturating_sub(slots), heap_above(heap));
        assert_eq!(RUNS.load(Relaxed), THREADS + FIRST_THREADS);
        assert!(
            slots == 0 && heap <= 8 * KIB,
            "{THREADS} threads left {slots} slots and {heap} bytes"
        );
    });
}

fn use_container<C: Subject>() {
    burst::<C, u64>(20);
    burst::<C, Item>(20);
}

fn nothing_stays_if_the_key_is_older_than_the_first_use<C: Subject>() {
    assert_nothing_stays(false, use_container::<C>);
}

fn nothing_stays_if_the_key_is_newer_than_the_first_use<C: Subject>() {
    assert_nothing_stays(true, use_container::<C>);
}

for_each_container!(
    nothing_stays_if_the_key_is_older_than_the_first_use,
    nothing_stays_if_the_key_is_newer_than_the_first_use,
);

#[test]
fn a_thread_that_only_allocates_and_frees_gives_its_nodes_back() {
    assert_nothing_stays(true, || {
        drop((0..100).map(Atomic::new).collect::<Vec<Atomic<'_, u64>>>());
    });
}
