//! Other groups' workloads again, in a process that is set up differently.

use hazptr_core::{BarrierMode, Domain, HazardPointer};

use super::{bare, cell, map};
use crate::options::Options;
use crate::plan::{Figures, Group, Row};
use crate::timing::{self, Lineup};

type Enlist = fn(&mut Lineup<'_>);

const MAP: Enlist = |lineup| map::enlist_integers(lineup, 100_000);

pub(crate) fn fences(options: &Options) -> Group {
    let row = |name| Row::new(format!("fences/{name}"));
    let job = |row: Row, enlist: Enlist| {
        let rows = options.threads_with_cores().map(|n| row.clone().threads(n));
        let job = timing::job(rows, move |lineup| {
            // The barrier is chosen at first use.
            drop(HazardPointer::new());
            assert_eq!(Domain::global().stats().barrier_mode, BarrierMode::Fences);
            enlist(lineup);
        });
        job.with_variable("HAZPTR_FENCE_ONLY", "1")
    };
    Group {
        name: "fences",
        title: "Fence-only mode",
        about: "Earlier rows with `HAZPTR_FENCE_ONLY=1`, as on a system that has no asymmetric \
                barrier. The map has 100,000 keys. The peers run as before.",
        jobs: vec![
            job(row("protect").figures(Figures::Cost), bare::enlist_protect),
            job(row("retire").figures(Figures::Cost), bare::enlist_retire),
            job(row("cell"), cell::enlist_loads),
            job(row("map").writes(2), MAP),
            job(row("map").writes(50), MAP),
        ],
    }
}

pub(crate) fn crowd() -> Group {
    let workloads: [(_, _, Enlist); 3] = [
        ("protect", 0, bare::enlist_protect),
        ("retire", 0, bare::enlist_retire),
        ("map", 50, MAP),
    ];
    let mut jobs = Vec::new();
    for (name, writes, enlist) in workloads {
        for idle in [0, 2_000] {
            let row = Row::new(format!("crowd/{name}/{idle}-idle")).figures(Figures::Cost);
            jobs.push(timing::crowded_job(idle, [Row { writes, ..row }], enlist));
        }
    }
    Group {
        name: "crowd",
        title: "2,000 registered threads",
        about: "One thread works, alone or beside 2,000 that have used every subject and now sleep. \
                The map has 100,000 keys and 50% writes.",
        jobs,
    }
}
