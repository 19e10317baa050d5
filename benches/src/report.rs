//! The results, for the terminal and for the docs.

mod charts;
pub(crate) mod console;
mod headline;
mod markdown;
pub(crate) mod setup;
mod summary;
mod svg;
mod table;

use std::fs;
use std::path::Path;

use crate::plan::Plan;
use crate::record::Results;

const OURS: [&str; 15] = [
    "TreeMap",
    "InlineMap",
    "LockMap",
    "SkipMap",
    "BoundedQueue",
    "ShmCell",
    "WrrmCell store_deferred",
    "HashMap",
    "SplitOrderedMap",
    "ListMap",
    "Queue",
    "MsQueue",
    "Stack",
    "WrrmCell",
    "WrrmMap",
];

fn is_ours(subject: &str) -> bool {
    OURS.contains(&subject)
}

/// Writes the tables, each chart whose rows were measured, and the raw results.
pub(crate) fn write(dir: &Path, plan: &Plan, results: &Results) -> Result<(), String> {
    let texts = [
        ("results.tsv", results.to_string()),
        ("tables.md", markdown::render(plan, results)),
    ];
    for (name, text) in texts.into_iter().chain(charts::render(plan, results)) {
        let path = dir.join(name);
        fs::write(&path, text).map_err(|e| format!("cannot write {}: {e}", path.display()))?;
        println!("wrote {}", path.display());
    }
    Ok(())
}
