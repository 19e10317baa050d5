//! What the harness asks of the system.

use std::num::NonZero;
use std::sync::LazyLock;
use std::thread;

pub(crate) fn cores() -> usize {
    static CORES: LazyLock<usize> =
        LazyLock::new(|| thread::available_parallelism().map_or(1, NonZero::get));
    *CORES
}

/// Runs `wait` on the `index`th core, counting round, and then lets the thread move again.
///
/// Left alone, new threads can share one core for much of a short round, and so never contend.
#[cfg(target_os = "linux")]
pub(crate) fn on_core(index: usize, wait: impl FnOnce()) {
    const SIZE: usize = size_of::<libc::cpu_set_t>();
    // SAFETY: a `cpu_set_t` is a plain bit set of `SIZE` bytes, and each core number is within it.
    unsafe {
        let [mut allowed, mut one]: [libc::cpu_set_t; 2] = std::mem::zeroed();
        if libc::sched_getaffinity(0, SIZE, &mut allowed) != 0 {
            return wait();
        }
        let usable = (0..8 * SIZE).filter(|&core| libc::CPU_ISSET(core, &allowed));
        if let Some(core) = usable.cycle().nth(index) {
            libc::CPU_SET(core, &mut one);
            libc::sched_setaffinity(0, SIZE, &one);
        }
        wait();
        libc::sched_setaffinity(0, SIZE, &allowed);
    }
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn on_core(_index: usize, wait: impl FnOnce()) {
    wait();
}

/// Makes the allocator merge its free blocks now. glibc would do it inside the next subject's first
/// large allocation, which after a million frees takes tens of milliseconds.
pub(crate) fn settle_heap() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: the call has no preconditions.
    unsafe {
        libc::malloc_trim(0);
    }
}
