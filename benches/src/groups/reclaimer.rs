//! A writer's latency with and without the background reclaimer.

use std::hint;
use std::time::{Duration, Instant};

use hazptr_core::{Domain, Reclaimer};
use hazptr_hash_map::HashMap;

use super::keys::{Hasher, uniform};
use crate::plan::{Figures, Group, Row};
use crate::timing::{self, Worker, Workload};

const KEYS: u64 = 1_000;

pub(crate) fn group() -> Group {
    let job = |(name, pause)| {
        let row = Row::new(format!("reclaimer/{name}")).figures(Figures::Latency);
        // The highest percentile needs well over 10,000 writes a round.
        timing::job([Row { stretch: 5, ..row }], move |lineup| {
            lineup.add("by default", || Writer::new(pause, false));
            lineup.add("Reclaimer", || Writer::new(pause, true));
        })
    };
    let paces = [
        ("paced", Duration::from_micros(2)),
        ("flat-out", Duration::ZERO),
    ];
    Group {
        name: "reclaimer",
        title: "The background reclaimer",
        about: "One thread overwrites the 1,000 keys of a `HashMap` with `String`s of 64 bytes, with \
                2 µs between writes or none. The reclaimer has its default settings.",
        jobs: paces.map(job).into(),
    }
}

struct Writer {
    map: HashMap<u64, String, Hasher>,
    pause: Duration,
    in_background: bool,
    reclaimer: Option<Reclaimer>,
}

fn value() -> String {
    "0123456789abcdef".repeat(4)
}

impl Writer {
    fn new(pause: Duration, in_background: bool) -> Self {
        Self {
            map: (0..KEYS).map(|key| (key, value())).collect(),
            pause,
            in_background,
            reclaimer: None,
        }
    }
}

impl Workload for Writer {
    fn prepare(&mut self, _row: &Row) {
        let spawn = || Reclaimer::builder().spawn(Domain::global()).unwrap();
        self.reclaimer = self.in_background.then(spawn);
    }

    fn work(&self, worker: &mut Worker<'_>) {
        // The clock is read after this, and here every batch is one write.
        let pause = || {
            let began = Instant::now();
            while began.elapsed() < self.pause {
                hint::spin_loop();
            }
        };
        let value = value();
        let overwritten = worker.run_pinned(pause, |(), random| {
            let old = self.map.insert(uniform(random, KEYS), value.clone());
            old.is_some().into()
        });
        assert_eq!(overwritten, worker.operations(), "a key went missing");
    }

    fn check_round(&mut self) {
        if let Some(reclaimer) = self.reclaimer.take() {
            reclaimer.stop().expect("no destructor panics");
        }
        Domain::global().reclaim();
        assert_eq!(Domain::global().stats().pending, 0, "garbage was left");
    }
}
