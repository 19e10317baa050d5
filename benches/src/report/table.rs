//! Tables of results, as plain text or Markdown.

use crate::plan::Row;
use crate::record::{Metric, Record, Results};

pub(crate) struct Table {
    /// The heading, then the body.
    lines: Vec<Vec<String>>,
    /// How many columns hold names. The rest hold figures, and are set to the right.
    names: usize,
}

impl Table {
    /// A line for each subject of each row, and a column for each metric that `show` accepts.
    pub(crate) fn by_metric(
        rows: &[&str],
        results: &Results,
        show: impl Fn(Metric) -> bool,
    ) -> Self {
        let records = |row| {
            let shown = |r: &&Record| r.metric != Metric::Timeline && show(r.metric);
            results.of_row(row).filter(shown)
        };
        let metrics = distinct(rows.iter().flat_map(|row| records(row)).map(|r| r.metric));
        let mut table = Self::new(&["Row", "Subject"], metrics.iter().map(|m| m.label()));
        for row in rows {
            for subject in distinct(records(row).map(|r| r.subject.as_str())) {
                let figures = metrics
                    .iter()
                    .map(|&m| figure(results.get(row, subject, m)));
                table.push([row.to_string(), subject.into()].into_iter().chain(figures));
            }
        }
        table
    }

    /// A line for each row, and a column for each subject.
    pub(crate) fn by_subject(rows: &[&str], results: &Results, metric: Metric) -> Self {
        let records = |row| results.of_row(row).filter(|r| r.metric == metric);
        let all = rows.iter().flat_map(|row| records(row));
        let subjects = distinct(all.map(|r| r.subject.as_str()));
        let mut table = Self::new(&["Row"], subjects.iter().copied());
        for row in rows.iter().filter(|row| records(row).next().is_some()) {
            let figures = subjects.iter().map(|s| figure(results.get(row, s, metric)));
            table.push([row.to_string()].into_iter().chain(figures));
        }
        table
    }

    /// A line for each target that can be judged, and how many of those are met.
    pub(crate) fn of_targets<'a>(
        rows: impl Iterator<Item = &'a Row>,
        results: &Results,
    ) -> (Self, usize) {
        let mut table = Self::new(&["Row", "Figure"], ["Measured", "Target", "Result"]);
        let mut met = 0;
        for row in rows {
            for v in row
                .targets
                .iter()
                .filter_map(|t| t.judge(&row.name, results))
            {
                met += usize::from(v.met);
                let result = if v.met { "met" } else { "MISSED" };
                table.push([
                    row.name.clone(),
                    v.what,
                    v.measured,
                    v.wanted,
                    result.into(),
                ]);
            }
        }
        (table, met)
    }

    fn new<'a>(names: &[&'a str], figures: impl IntoIterator<Item = &'a str>) -> Self {
        let heading = names.iter().copied().chain(figures).map(String::from);
        Self {
            lines: vec![heading.collect()],
            names: names.len(),
        }
    }

    fn push(&mut self, cells: impl IntoIterator<Item = String>) {
        self.lines.push(cells.into_iter().collect());
    }

    /// The lines of the body.
    pub(crate) fn len(&self) -> usize {
        self.lines.len() - 1
    }

    /// Aligned lines of text, heading first, from column `first` on.
    pub(crate) fn text(&self, first: usize) -> impl Iterator<Item = String> {
        self.lines.iter().map(move |line| {
            let mut text = String::new();
            for (column, cell) in line.iter().enumerate().skip(first) {
                let widths = self.lines.iter().map(|line| line[column].chars().count());
                let width = widths.max().unwrap_or(0);
                text += &if column < self.names {
                    format!("  {cell:<width$}")
                } else {
                    format!("  {cell:>width$}")
                };
            }
            text.trim_end().to_owned()
        })
    }

    pub(crate) fn markdown(&self) -> String {
        let render = |line: &Vec<String>| format!("| {} |\n", line.join(" | ").replace('<', "\\<"));
        let figures = self.lines[0].len() - self.names;
        let rule = format!("|{}{}\n", "---|".repeat(self.names), "--:|".repeat(figures));
        let body: String = self.lines[1..].iter().map(render).collect();
        render(&self.lines[0]) + &rule + &body
    }
}

fn figure(record: Option<&Record>) -> String {
    record.map_or_else(String::new, |r| r.metric.format(r.median()))
}

/// The items in the order of their first appearance.
fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut seen = Vec::new();
    for item in items {
        if !seen.contains(&item) {
            seen.push(item);
        }
    }
    seen
}
