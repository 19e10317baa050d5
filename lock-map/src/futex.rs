//! How a thread waits for a word to change. It allocates nothing, and works between copies of this
//! crate.

use std::time::Duration;

use hazptr_core::sync::{Backoff, LOOM};

core::cfg_select! {
    all(
        not(any(hazptr_loom, hazptr_hooks)),
        any(target_os = "linux", target_os = "android", target_os = "macos", target_os = "freebsd", windows),
    ) => {
        pub(crate) use atomic_wait::{wait, wake_all, wake_one};
    }
    // A checker has to see each look at the word, and other systems have no call to wait on one.
    _ => {
        use hazptr_core::sync::AtomicU32;

        pub(crate) fn wait(_: &AtomicU32, _: u32) {
            std::thread::sleep(Duration::from_micros(50));
        }

        pub(crate) fn wake_all(_: &AtomicU32) {}

        pub(crate) fn wake_one(_: &AtomicU32) {}
    }
}

/// Repeats `attempt` for as long as that is cheaper than sleeping, and tells whether it succeeded.
pub(crate) fn spin(attempt: impl Fn() -> bool) -> bool {
    let backoff = Backoff::new();
    while !attempt() {
        if backoff.is_completed() {
            return false;
        }
        backoff.snooze();
    }
    true
}

/// Sleeps. A model has no time, so there it lets another thread run.
pub(crate) fn nap(duration: Duration) {
    if LOOM {
        Backoff::new().snooze();
    } else {
        std::thread::sleep(duration);
    }
}
