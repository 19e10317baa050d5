//! Runs a test in a process of its own, because the domain, the barrier and the heap are shared.

use std::process::{Command, Output};
use std::{env, thread};

use crate::Watchdog;

const CHILD: &str = "HAZPTR_ALONE";
const FINISHED: &str = "hazptr-testkit: the test ran to its end";

/// Runs `body` in a child process that runs no other test, under a [`Watchdog`].
///
/// Call it once, on the test's own thread. The child runs the test from its start.
#[track_caller]
pub fn alone(body: impl FnOnce()) {
    if let Some(output) = run_alone(&[], body) {
        let stdout = String::from_utf8_lossy(&output.stdout);
        let stderr = String::from_utf8_lossy(&output.stderr);
        eprint!("{stderr}");
        assert!(
            output.status.success() && stdout.contains(FINISHED),
            "the child process failed ({}):\n{stdout}",
            output.status
        );
    }
}

/// Like [`alone`], but sets `variables` in the child and leaves the verdict to the caller. Returns
/// the child's output in the parent, and `None` in the child.
pub fn run_alone(variables: &[(&str, &str)], body: impl FnOnce()) -> Option<Output> {
    let thread = thread::current();
    let test = thread.name().expect("call this on the test's own thread");
    if env::var_os(CHILD).is_some_and(|name| name == test) {
        let _watchdog = Watchdog::start();
        body();
        println!("{FINISHED}");
        return None;
    }
    let output = this_program()
        .args([test, "--exact", "--nocapture", "--include-ignored"])
        .env(CHILD, test)
        .envs(variables.iter().copied())
        .output();
    Some(output.expect("cannot start the test binary again"))
}

/// This binary, behind cargo's runner for this architecture if there is one, such as an emulator.
fn this_program() -> Command {
    let program = env::current_exe().expect("cannot find the test binary");
    let architecture = match env::consts::ARCH {
        "x86" => "I686".to_owned(),
        other => other.to_uppercase(),
    };
    let runner = env::vars_os().find_map(|(name, value)| {
        let target = name.to_str()?.strip_prefix("CARGO_TARGET_")?;
        (target.starts_with(&architecture) && target.ends_with("_RUNNER"))
            .then(|| value.to_string_lossy().into_owned())
    });
    let mut words = runner.iter().flat_map(|runner| runner.split_whitespace());
    let Some(first) = words.next() else {
        return Command::new(program);
    };
    let mut command = Command::new(first);
    command.args(words).arg(program);
    command
}
