//! Other groups' workloads again, in a process that is set up differently.

use hazptr_core::{BarrierMode, Domain};

use super::{bare, cell, map};
use crate::options::Options;
use crate::plan::{Figures, Group, Row};
use crate::timing::{self, Lineup};

type Enlist = fn(&mut Lineup<'_>);

const MAP: Enlist = |lineup| map::enlist_integers(lineup, 100_000);

pub(crate) fn fences(options: &Options) -> Group {
    let job = |name: &str, writes: &[u64], enlist: Enlist| {
        let mut rows = Vec::new();
        for threads in options.threads_with_cores().filter(|&n| n == 2) {
            let row = || Row::new(format!("fences/{name}"));
            if writes.is_empty() {
                rows.push(row().threads(threads));
            }
            rows.extend(writes.iter().map(|&w| row().writes(w).threads(threads)));
        }
        if matches!(name, "protect" | "retire") {
            rows = rows.into_iter().map(|r| r.figures(Figures::Cost)).collect();
        }
        let job = timing::job(rows, move |lineup| {
            enlist(lineup);
            drop(hazptr_core::HazardPointer::new());
            assert_eq!(Domain::global().stats().barrier_mode, BarrierMode::Fences);
        });
        job.with_variable("HAZPTR_FENCE_ONLY", "1")
    };
    Group {
        name: "fences",
        title: "Fence-only mode",
        about: "Earlier rows with `HAZPTR_FENCE_ONLY=1`, as on a system that has no asymmetric \
                barrier. The map has 100,000 keys. The peers run as before.",
        jobs: vec![
            job("protect", &[], bare::enlist_protect),
            job("retire", &[], bare::enlist_retire),
            job("cell", &[], cell::enlist_loads),
            job("map", &[2, 50], MAP),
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
