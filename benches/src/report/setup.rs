//! What a run was made on and with.

use std::env::consts::{ARCH, OS};
use std::fs;
use std::process::Command;

use hazptr_core::{Domain, HazardPointer};

use crate::options::Options;
use crate::os;

const PEERS: [&str; 20] = [
    "arc-swap",
    "arctic-map",
    "concurrent-queue",
    "crossbeam-epoch",
    "crossbeam-queue",
    "crossbeam-skiplist",
    "dashmap",
    "ferntree",
    "haphazard",
    "hazarc",
    "leapfrog",
    "left-right",
    "lfqueue",
    "lockmap",
    "mmap-sync",
    "papaya",
    "parking_lot",
    "scc",
    "seize",
    "smr-swap",
];

pub(crate) fn describe(options: &Options) -> Vec<(String, String)> {
    // The barrier is chosen at first use.
    drop(HazardPointer::new());
    let barrier = Domain::global().stats().barrier_mode;
    let processor = processor().unwrap_or_else(|| "unknown processor".into());
    let compiler = compiler().unwrap_or_else(|| "rustc".into());
    let build = if cfg!(debug_assertions) {
        "debug"
    } else {
        "release"
    };
    let allocator = if cfg!(feature = "mimalloc") {
        "mimalloc"
    } else {
        "system allocator"
    };
    let (rounds, length) = (options.rounds, options.round_ms);
    [
        (
            "Machine",
            format!("{processor}, {} cores, {ARCH} {OS}", os::cores()),
        ),
        (
            "Build",
            format!("{compiler}, {build}, {allocator}, {}", version("foldhash")),
        ),
        ("Barrier", format!("{barrier:?}").to_lowercase()),
        ("Peers", PEERS.map(version).join(", ")),
        (
            "Rounds",
            format!("{rounds} of {length} ms for each subject, in turns"),
        ),
    ]
    .map(|(name, text)| (name.into(), text))
    .into()
}

fn processor() -> Option<String> {
    let Ok(info) = fs::read_to_string("/proc/cpuinfo") else {
        return output_of("sysctl", &["-n", "machdep.cpu.brand_string"]);
    };
    let line = info.lines().find(|line| line.starts_with("model name"))?;
    Some(line.split_once(':')?.1.trim().into())
}

fn compiler() -> Option<String> {
    Some(
        output_of("rustc", &["--version"])?
            .split(" (")
            .next()?
            .into(),
    )
}

fn output_of(program: &str, args: &[&str]) -> Option<String> {
    let output = Command::new(program).args(args).output().ok()?;
    let text = String::from_utf8(output.stdout).ok()?;
    output.status.success().then(|| text.trim().into())
}

/// The package's name, and its latest version in the lock file that this program was built from.
fn version(package: &str) -> String {
    let heading = format!("name = \"{package}\"");
    let lock = include_str!("../../../Cargo.lock");
    let line = lock
        .rsplit_once(&heading)
        .and_then(|(_, rest)| rest.lines().nth(1));
    let version = line.and_then(|line| line.split('"').nth(1));
    format!("{package} {}", version.unwrap_or("(version unknown)"))
}
