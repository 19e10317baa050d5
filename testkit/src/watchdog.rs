//! Turns a hang into a failure.

use std::io::{self, Write};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

/// Ends the process, naming the test, unless it is dropped in time.
#[derive(Debug)]
#[must_use = "it watches until it is dropped"]
pub struct Watchdog(Option<(Sender<()>, JoinHandle<()>)>);

impl Watchdog {
    /// Allows five minutes for each unit of [`depth`](crate::depth), which only a hang uses up.
    pub fn start() -> Self {
        Self::with_limit(Duration::from_secs(crate::depth(300) as u64))
    }

    /// Allows `limit`.
    pub fn with_limit(limit: Duration) -> Self {
        let test = thread::current();
        let (alive, dropped) = mpsc::channel();
        let watcher = thread::spawn(move || {
            if dropped.recv_timeout(limit) == Err(RecvTimeoutError::Timeout) {
                // The harness would capture `eprintln!`, and the exit would lose it.
                let name = test.name().unwrap_or("a test");
                let _ = writeln!(io::stderr(), "{name} hangs: it has run for {limit:?}");
                std::process::exit(101);
            }
        });
        Self(Some((alive, watcher)))
    }
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        if let Some((alive, watcher)) = self.0.take() {
            drop(alive);
            watcher.join().expect("the watcher does not panic");
        }
    }
}
