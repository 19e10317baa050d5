//! Cells in temporary directories, and child processes.

#![allow(dead_code, reason = "each test file uses a part")]

use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::{env, thread};

use hazptr_shm_cell::{Limits, ShmCell};

pub(crate) const PAGE: u64 = 4096;

/// Says that this machine cannot run the calling test, or fails it if `HAZPTR_NO_SKIPS` is set.
#[track_caller]
pub(crate) fn skip(reason: &str) {
    let thread = thread::current();
    let test = thread.name().unwrap_or("a test");
    // The harness would hide what `eprintln!` prints in a test that passes, or in a forked child.
    let _ = writeln!(io::stderr(), "skipped {test}: {reason}");
    let may_skip = env::var_os("HAZPTR_NO_SKIPS").is_none_or(|set| set.is_empty() || set == "0");
    assert!(may_skip, "HAZPTR_NO_SKIPS is set, and {reason}");
}

/// A path for a cell. One test runs at a time, as a child would inherit another test's places.
pub(crate) struct Scratch {
    pub(crate) path: PathBuf,
    _directory: tempfile::TempDir,
    _turn: MutexGuard<'static, ()>,
}

impl Scratch {
    pub(crate) fn new() -> Self {
        static TURN: Mutex<()> = Mutex::new(());
        let turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
        let directory = tempfile::tempdir_in("/dev/shm")
            .or_else(|_| tempfile::tempdir())
            .unwrap();
        Self {
            path: directory.path().join("cell"),
            _directory: directory,
            _turn: turn,
        }
    }

    pub(crate) fn create(&self, value_bytes: usize, readers: usize, writers: usize) -> ShmCell {
        create(
            &self.path,
            Limits {
                value_bytes,
                readers,
                writers,
            },
        )
        .unwrap()
    }

    /// The bytes of the file that take memory or disk.
    pub(crate) fn resident(&self) -> u64 {
        self.path.metadata().unwrap().blocks() * 512
    }
}

pub(crate) fn create(path: &Path, limits: Limits) -> io::Result<ShmCell> {
    // SAFETY: a test that damages a file expects the checks to catch that.
    unsafe { ShmCell::create(path, limits) }
}

pub(crate) fn open(path: &Path) -> io::Result<ShmCell> {
    // SAFETY: as above.
    unsafe { ShmCell::open(path) }
}

/// A forked process. Dropping it kills it.
pub(crate) struct Child(libc::pid_t);

impl Child {
    pub(crate) fn fork(work: impl FnOnce()) -> Self {
        // SAFETY: the other threads of a test are waiting for their turn, and the child never returns.
        match unsafe { libc::fork() } {
            // SAFETY: it ends the child.
            0 => unsafe { libc::_exit(catch_unwind(AssertUnwindSafe(work)).is_err().into()) },
            -1 => panic!("cannot fork"),
            id => Self(id),
        }
    }

    fn signal_and_wait(&self, signal: libc::c_int, options: libc::c_int) -> libc::c_int {
        let mut status = 0;
        // SAFETY: the child has not been reaped, so the id is its own.
        unsafe {
            assert_eq!(libc::kill(self.0, signal), 0);
            assert_eq!(libc::waitpid(self.0, &raw mut status, options), self.0);
        }
        status
    }

    fn end(self, signal: libc::c_int) -> libc::c_int {
        std::mem::ManuallyDrop::new(self).signal_and_wait(signal, 0)
    }

    pub(crate) fn join(self) {
        assert_eq!(self.end(0), 0, "the child has failed");
    }

    pub(crate) fn kill(self) {
        assert_eq!(
            self.end(libc::SIGKILL),
            libc::SIGKILL,
            "the child had ended by itself"
        );
    }

    pub(crate) fn while_stopped(&self, work: impl FnOnce()) {
        assert!(libc::WIFSTOPPED(
            self.signal_and_wait(libc::SIGSTOP, libc::WUNTRACED)
        ));
        work();
        self.signal_and_wait(libc::SIGCONT, libc::WCONTINUED);
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        // SAFETY: as in `signal_and_wait`.
        unsafe {
            libc::kill(self.0, libc::SIGKILL);
            libc::waitpid(self.0, std::ptr::null_mut(), 0);
        }
    }
}
