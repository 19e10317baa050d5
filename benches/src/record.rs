//! Measurements, and the lines of text in which they travel and are saved.
//!
//! A line is `row, subject, metric, value...` with tabs between, or `#, name, text` for the setup.

use std::path::Path;
use std::{fmt, fs};

/// The line that a child prints after a row's last record.
pub(crate) const END_OF_ROW: &str = "end";

#[derive(Clone, Copy, PartialEq, Debug)]
pub(crate) enum Metric {
    Rate,
    Cost,
    /// The cost without the neighbour that the row is about.
    CostAlone,
    Share,
    Barriers,
    P50,
    P999,
    P9999,
    Worst,
    Peak,
    PeakAtTenth,
    /// The extra heap at even steps through a run. It is drawn, and has no column.
    Timeline,
    /// The nanoseconds from core to core in each round of a row's rates or costs. It has no column.
    Hop,
    Stuck,
    PerEntry,
    Empty,
    WithOne,
    Full,
    Emptied,
    /// The part of `Emptied` that the container's drop frees. The rest is in pools or shared garbage.
    Kept,
}

impl Metric {
    const ALL: [Self; 20] = [
        Self::Rate,
        Self::Cost,
        Self::CostAlone,
        Self::Share,
        Self::Barriers,
        Self::P50,
        Self::P999,
        Self::P9999,
        Self::Worst,
        Self::Peak,
        Self::PeakAtTenth,
        Self::Timeline,
        Self::Hop,
        Self::Stuck,
        Self::PerEntry,
        Self::Empty,
        Self::WithOne,
        Self::Full,
        Self::Emptied,
        Self::Kept,
    ];

    pub(crate) fn label(self) -> &'static str {
        match self {
            Self::Rate => "Mop/s",
            Self::Cost => "time per op",
            Self::CostAlone => "time alone",
            Self::Share => "slowest thread",
            Self::Barriers => "barriers a second",
            Self::P50 => "p50",
            Self::P999 => "p99.9",
            Self::P9999 => "p99.99",
            Self::Worst => "worst",
            Self::Peak => "peak heap",
            Self::PeakAtTenth => "peak at a tenth",
            Self::Timeline => "timeline",
            Self::Hop => "ns from core to core",
            Self::Stuck => "stuck",
            Self::PerEntry => "per entry",
            Self::Empty => "when new",
            Self::WithOne => "with one",
            Self::Full => "when full",
            Self::Emptied => "when emptied",
            Self::Kept => "kept until drop",
        }
    }

    pub(crate) fn has_column(self) -> bool {
        !matches!(self, Self::Timeline | Self::Hop)
    }

    /// Values are in millions per second, nanoseconds, fractions or bytes.
    pub(crate) fn format(self, value: f64) -> String {
        match self {
            Self::Rate | Self::Barriers => three_digits(value),
            Self::Share => format!("{:.0}%", 100.0 * value),
            Self::Stuck => format!("{:.1}%", 100.0 * value),
            Self::Cost | Self::CostAlone | Self::P50 | Self::P999 | Self::P9999 | Self::Worst => {
                scaled(value, 1000.0, ["ns", "µs", "ms"])
            }
            _ => scaled(value, 1024.0, ["B", "KiB", "MiB"]),
        }
    }
}

pub(crate) fn three_digits(value: f64) -> String {
    let decimals = match value.abs() {
        0.0 | 99.95.. => 0,
        9.995.. => 1,
        _ => 2,
    };
    format!("{value:.decimals$}")
}

fn scaled(value: f64, step: f64, [small, medium, large]: [&str; 3]) -> String {
    let (value, unit) = match value.abs() / step {
        ..1.0 => (value, small),
        steps if steps < step => (value / step, medium),
        _ => (value / step / step, large),
    };
    format!("{} {unit}", three_digits(value))
}

/// The value that `fraction` of `values` lie below, interpolated.
pub(crate) fn quantile(values: &[f64], fraction: f64) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    let at = fraction * (sorted.len() - 1) as f64;
    let (below, above) = (sorted[at.floor() as usize], sorted[at.ceil() as usize]);
    below + (above - below) * at.fract()
}

/// One metric of one subject in one row, with a value for each round.
#[derive(Clone)]
pub(crate) struct Record {
    pub(crate) row: String,
    pub(crate) subject: String,
    pub(crate) metric: Metric,
    pub(crate) values: Vec<f64>,
}

impl Record {
    pub(crate) fn median(&self) -> f64 {
        quantile(&self.values, 0.5)
    }

    fn parse(line: &str) -> Option<Self> {
        let mut fields = line.split('\t');
        let (row, subject, label) = (fields.next()?, fields.next()?, fields.next()?);
        let record = Self {
            row: row.into(),
            subject: subject.into(),
            metric: Metric::ALL.into_iter().find(|m| m.label() == label)?,
            values: fields.map(|v| v.parse().ok()).collect::<Option<_>>()?,
        };
        (!record.values.is_empty()).then_some(record)
    }
}

impl fmt::Display for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\t{}\t{}", self.row, self.subject, self.metric.label())?;
        self.values.iter().try_for_each(|v| write!(f, "\t{v}"))
    }
}

/// Sends a record to the parent process.
pub(crate) fn emit(
    row: &str,
    subject: &str,
    metric: Metric,
    values: impl IntoIterator<Item = f64>,
) {
    let record = Record {
        row: row.into(),
        subject: subject.into(),
        metric,
        values: values.into_iter().collect(),
    };
    println!("{record}");
}

pub(crate) fn end_row() {
    println!("{END_OF_ROW}");
}

/// All that a run measured, and what it ran on.
pub(crate) struct Results {
    pub(crate) setup: Vec<(String, String)>,
    records: Vec<Record>,
}

impl Results {
    pub(crate) fn new(setup: Vec<(String, String)>) -> Self {
        let records = Vec::new();
        Self { setup, records }
    }

    pub(crate) fn read(path: &Path) -> Result<Self, String> {
        let context = |error: String| format!("cannot read {}: {error}", path.display());
        let text = fs::read_to_string(path).map_err(|error| context(error.to_string()))?;
        let mut results = Self::new(Vec::new());
        for line in text.lines() {
            results.add(line).map_err(context)?;
        }
        Ok(results)
    }

    /// Takes in one line. It replaces any earlier line on the same thing, so saved runs can be joined.
    /// A row's hops come first and replace the whole row, as they say nothing of another run's rounds.
    pub(crate) fn add(&mut self, line: &str) -> Result<(), String> {
        if let Some((name, text)) = line.strip_prefix("#\t").and_then(|l| l.split_once('\t')) {
            self.setup.retain(|(old, _)| old != name);
            self.setup.push((name.into(), text.into()));
        } else {
            let new = Record::parse(line).ok_or_else(|| format!("`{line}` is not a record"))?;
            self.records.retain(|old| {
                let is_same = (&old.subject, old.metric) == (&new.subject, new.metric);
                old.row != new.row || !(is_same || new.metric == Metric::Hop)
            });
            self.records.push(new);
        }
        Ok(())
    }

    #[cfg(test)]
    pub(crate) fn of(row: &str, records: &[(&str, Metric, &[f64])]) -> Self {
        let mut results = Self::new(Vec::new());
        for &(subject, metric, values) in records {
            let record = Record {
                row: row.into(),
                subject: subject.into(),
                metric,
                values: values.into(),
            };
            results.add(&record.to_string()).unwrap();
        }
        results
    }

    pub(crate) fn of_row<'a>(&'a self, row: &str) -> impl Iterator<Item = &'a Record> {
        self.records.iter().filter(move |record| record.row == row)
    }

    pub(crate) fn get(&self, row: &str, subject: &str, metric: Metric) -> Option<&Record> {
        self.of_row(row)
            .find(|record| record.subject == subject && record.metric == metric)
    }
}

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (name, text) in &self.setup {
            writeln!(f, "#\t{name}\t{text}")?;
        }
        self.records.iter().try_for_each(|r| writeln!(f, "{r}"))
    }
}
