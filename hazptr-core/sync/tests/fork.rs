//! The count of forks. The test has a process to itself, as it has to be the first to ask.

#![cfg(all(feature = "std", target_os = "linux", not(miri)))]

use hazptr_sync::fork;

#[test]
fn a_fork_that_began_before_the_first_watch_is_counted() {
    extern "C" fn in_the_fork() {
        assert!(std::thread::spawn(fork::watch).join().unwrap());
    }

    let mut status = 0;
    // SAFETY: the handler runs in the parent, and the child only loads a word and ends.
    unsafe {
        assert_eq!(libc::pthread_atfork(Some(in_the_fork), None, None), 0);
        match libc::fork() {
            0 => libc::_exit(fork::count() as i32),
            child => assert_eq!(libc::waitpid(child, &raw mut status, 0), child),
        }
    }
    assert_eq!((libc::WEXITSTATUS(status), fork::count()), (1, 0));
}
