//! Measures today's crates beside the last release. `benches/README.md` has the method.

#[path = "../../src/bursts.rs"]
mod bursts;
mod measure;
mod release;
mod today;
#[path = "../../src/work.rs"]
mod work;

use std::env;
use std::process::{Command, ExitCode};

/// Names the one row that a child process measures.
const CHILD: &str = "HAZPTR_ROW";
/// A child's exit status for a speed whose median ratio is below `NOISE`.
const SLOWER: u8 = 3;
/// Two copies of the same code can differ by this much.
const NOISE: f64 = 0.97;

struct Row {
    name: &'static str,
    kind: Kind,
    /// The least ratio to the release for a speed, and the highest figure for any other kind.
    target: f64,
    turn: fn() -> Figure,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Speed,
    IdleReaders,
    Pool,
    Barriers,
    WakeUps,
    Delay,
}

impl Kind {
    fn unit(self) -> &'static str {
        match self {
            Self::Speed => "Mop/s",
            Self::IdleReaders => "× (µs)",
            Self::Pool => "× (ns)",
            Self::Barriers | Self::WakeUps => "a second",
            Self::Delay => "ms",
        }
    }

    fn rounds(self) -> usize {
        match self {
            Self::Speed => 15,
            Self::Pool => 5,
            Self::Barriers => 3,
            // Readers leave their slots behind, so only the first round has a writer that is alone.
            Self::IdleReaders => 1,
            Self::WakeUps | Self::Delay => 1,
        }
    }

    /// The release starts no thread, and drops nothing without a further call.
    fn applies_to_release(self) -> bool {
        !matches!(self, Self::WakeUps | Self::Delay)
    }
}

#[derive(Clone, Copy)]
enum Figure {
    Plain(f64),
    Slowdown { beside: f64, alone: f64 },
}

impl Figure {
    fn value(self) -> f64 {
        match self {
            Self::Plain(value) => value,
            Self::Slowdown { beside, alone } => beside / alone,
        }
    }

    fn text(self) -> String {
        let value = self.value();
        match self {
            Self::Plain(_) => format!("{value:.1}"),
            Self::Slowdown { beside, alone } => format!("{value:.2} ({beside:.1}/{alone:.1})"),
        }
    }
}

fn main() -> ExitCode {
    if let Ok(name) = env::var(CHILD) {
        let find = |rows: &'static [Row]| rows.iter().find(|row| row.name == name);
        let today = find(today::ROWS).expect("no such row");
        let release = find(release::ROWS).expect("no such row");
        let is_slower = compare(today, release);
        return ExitCode::from(if is_slower { SLOWER } else { 0 });
    }

    let filters: Vec<String> = env::args().skip(1).collect();
    let is_chosen =
        |name: &&str| filters.is_empty() || filters.iter().any(|filter| name.contains(filter));
    let names = today::ROWS.iter().map(|row| row.name);
    let chosen: Vec<&str> = names.clone().filter(is_chosen).collect();
    if chosen.is_empty() {
        eprintln!("No row matches. The rows are:");
        for name in names {
            eprintln!("  {name}");
        }
        return ExitCode::FAILURE;
    }

    print_line(["row", "unit", "today", "release", "ratio", "target", ""]);
    let program = env::current_exe().expect("cannot find this program");
    let mut slower = Vec::new();
    for name in chosen {
        let status = Command::new(&program).env(CHILD, name).status();
        let status = status.expect("cannot start a process");
        if status.code() == Some(SLOWER.into()) {
            slower.push(name);
        } else if !status.success() {
            eprintln!("{name} failed");
            return ExitCode::FAILURE;
        }
    }
    println!("\nRows that are slower than the release: {}", slower.len());
    for name in slower {
        println!("  {name}");
    }
    ExitCode::SUCCESS
}

/// Lets the two versions of a row take turns, prints its line, and tells whether today's is slower.
fn compare(row: &Row, released_row: &Row) -> bool {
    let mut today = Vec::new();
    let mut release = Vec::new();
    for round in 0..row.kind.rounds() {
        if !row.kind.applies_to_release() {
            today.push((row.turn)());
        } else if round % 2 == 0 {
            today.push((row.turn)());
            release.push((released_row.turn)());
        } else {
            release.push((released_row.turn)());
            today.push((row.turn)());
        }
    }

    let mut ratios: Vec<f64> = (today.iter().zip(&release))
        .map(|(today, release)| today.value() / release.value())
        .filter(|ratio| ratio.is_finite())
        .collect();
    ratios.sort_by(f64::total_cmp);
    let ratio = match ratios.len() {
        0 => "-".to_owned(),
        1 => format!("{:.2}", ratios[0]),
        len => {
            let [low, middle, high] = [1, 2, 3].map(|quarters| ratios[len * quarters / 4]);
            format!("{middle:.2} ({low:.2}–{high:.2})")
        }
    };

    let today = median(today).expect("every row has a round");
    let release = median(release).map_or("-".to_owned(), Figure::text);
    let (target, is_met) = if row.kind == Kind::Speed {
        let is_met = ratios[ratios.len() / 2] >= row.target;
        (format!("ratio ≥ {}", row.target), is_met)
    } else {
        let is_met = today.value() <= row.target;
        (format!("today ≤ {}", row.target), is_met)
    };
    let verdict = if is_met { "met" } else { "MISSED" };
    let unit = row.kind.unit();
    print_line([
        row.name,
        unit,
        &today.text(),
        &release,
        &ratio,
        &target,
        verdict,
    ]);
    row.kind == Kind::Speed && ratios[ratios.len() / 2] < NOISE
}

fn median(mut figures: Vec<Figure>) -> Option<Figure> {
    figures.sort_by(|a, b| a.value().total_cmp(&b.value()));
    figures.get(figures.len() / 2).copied()
}

fn print_line([row, unit, today, release, ratio, target, verdict]: [&str; 7]) {
    println!("{row:30} {unit:8} {today:>19} {release:>19} {ratio:>17}  {target:12}  {verdict}");
}
