//! What a run prints.

use std::iter;

use super::table::Table;
use crate::plan::{Plan, Row};
use crate::record::Results;

pub(crate) fn print_setup(results: &Results) {
    for (name, text) in &results.setup {
        println!("{name}: {text}");
    }
}

pub(crate) fn print_row(progress: &str, row: &Row, results: &Results) {
    println!("\n{progress} {}", row.name);
    let figures = Table::by_metric(&[&row.name], results, |_| true);
    if figures.len() == 0 {
        println!("  no subject here matches --subjects");
        return;
    }
    figures.text(1).for_each(|line| println!("{line}"));
    let (targets, _) = Table::of_targets(iter::once(row), results);
    targets
        .text(1)
        .skip(1)
        .for_each(|line| println!("  >{line}"));
}

pub(crate) fn print_targets(plan: &Plan, results: &Results) {
    let (targets, met) = Table::of_targets(plan.rows(), results);
    if targets.len() > 0 {
        println!(
            "\n{met} of {} targets met. A ratio is the median of the rounds, with its quartiles.",
            targets.len()
        );
        targets.text(0).for_each(|line| println!("{line}"));
    }
}
