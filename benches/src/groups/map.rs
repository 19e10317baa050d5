//! Mixed reads and writes on a map that holds half of the keys.

use std::borrow::Borrow;
use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use super::keys::{self, Integers, Keys, Strings};
use super::maps::{
    Arctic, Dash, Fern, Inline, Leapfrog, List, LockedTree, Locking, Map, Ordered, Papaya,
    PeerLockMap, PinnedPapaya, PinnedSkip, SccIndex, SccMap, SccTree, Skip, SplitOrdered, Tree,
    Tuned,
};
use crate::options::Options;
use crate::os;
use crate::plan::{Figures, Group, Row};
use crate::target::{BEST, Target};
use crate::timing::{self, Lineup, Worker, Workload};

pub(crate) fn hashed(options: &Options) -> Group {
    let rows = |keys: &str| {
        let mut rows = Vec::new();
        for writes in [0, 2, 50] {
            for &threads in &options.threads {
                rows.push(mixed_row(&format!("map/{keys}"), writes, threads));
            }
        }
        rows
    };
    let job = |keys, enlist: fn(&mut Lineup<'_>)| {
        timing::job(rows(keys).into_iter().map(hashed_targets), enlist)
    };
    Group {
        name: "map",
        title: "Hash maps",
        about: "A row names the keys present (`u64`, or 100,000 `String`s of 16 bytes), the share of \
                writes and the threads. Keys are drawn uniformly from twice as many; `zipf` has \
                100,000 and draws with exponent 0.99. Half the writes insert or overwrite, and half \
                remove. \"Batch pin\" holds one pin over 64 operations.",
        jobs: vec![
            job("1k", |lineup| enlist_integers(lineup, 1_000)),
            job("70k", |lineup| enlist_integers(lineup, 70_000)),
            job("100k", |lineup| enlist_integers(lineup, 100_000)),
            job("2m", |lineup| enlist_integers(lineup, 2_000_000)),
            job("strings", |lineup| {
                enlist(lineup, &Arc::new(Draw::<Strings>::uniform(100_000)));
            }),
            timing::job(rows("zipf").into_iter().map(lock_map_target), |lineup| {
                enlist_plain(lineup, Draw::zipf(100_000));
            }),
        ],
    }
}

/// Where writers contend, backoff could hide a starved thread, so those rows show latency too.
fn mixed_row(name: &str, writes: u64, threads: usize) -> Row {
    let row = Row::new(name).writes(writes).threads(threads);
    if writes == 50 && threads > 1 {
        row.figures(Figures::RateAndLatency)
    } else {
        row
    }
}

fn lock_map_target(row: Row) -> Row {
    row.target_at(&[1, 2, 8], Target::faster("LockMap", 0.85, &["dashmap"]))
}

fn hashed_targets(row: Row) -> Row {
    let (papaya, locked) = match row.writes {
        50 => (2.0, 0.85),
        _ => (1.3, 1.0),
    };
    let row = match row.writes {
        0 => row.target_at(&[2, 8], Target::faster("InlineMap", 1.0, BEST)),
        _ => row
            .target_at(&[2, 8], Target::faster("InlineMap", 1.2, BEST))
            .target_at(&[2, 8], Target::faster("InlineMap", 1.0, &["leapfrog"])),
    };
    lock_map_target(row)
        .target_at(&[2, 8], Target::faster("LockMap", 1.0, &["lockmap"]))
        .target_at(&[2, 8], Target::faster("HashMap", papaya, &["papaya"]))
        .target_at(&[2, 8], Target::faster("HashMap", locked, BEST))
        .target_at(&[2, 8], Target::faster("SplitOrderedMap", 0.6, &["papaya"]))
}

pub(crate) fn ordered(options: &Options) -> Group {
    let mut rows = Vec::new();
    for writes in [2, 50] {
        for &threads in &options.threads {
            let target = Target::faster("ListMap", 1.5, &["crossbeam SkipMap"]);
            rows.push(mixed_row("list", writes, threads).target_at(&[2], target));
        }
    }
    let job = timing::job(rows, |lineup| {
        let draw = Arc::new(Draw::<Integers>::uniform(32));
        add::<_, List<Integers>>(lineup, &draw);
        add::<_, Skip<Integers>>(lineup, &draw);
        add::<_, PinnedSkip<Integers>>(lineup, &draw);
    });
    Group {
        name: "list",
        title: "Small ordered maps",
        about: "The hash maps' workload, with 32 keys present.",
        jobs: vec![job],
    }
}

pub(crate) fn skip(options: &Options) -> Group {
    let skip_target = Target::faster("SkipMap", 1.2, &["crossbeam SkipMap"]);
    let rows = |name| {
        let at = |writes| {
            options
                .threads
                .iter()
                .map(move |&threads| Row::new(name).writes(writes).threads(threads))
        };
        at(2).chain(at(50))
    };
    let mixed = |(name, present)| {
        let rows = rows(name).map(|row| tree_targets(row).target_at(&[2, 8], skip_target.clone()));
        timing::job(rows, move |lineup: &mut Lineup<'_>| {
            let draw = Arc::new(Draw::uniform(present));
            enlist_trees(lineup, &draw);
            add::<_, Ordered<Integers>>(lineup, &draw);
            add::<_, Skip<Integers>>(lineup, &draw);
            add::<_, LockedTree<Integers>>(lineup, &draw);
        })
    };
    let mut jobs = Vec::from([("skip/1k", 1_000), ("skip/100k", 100_000)].map(mixed));
    let largest = Row::new("skip/2m");
    jobs.push(timing::job(
        [2, 50].map(|writes| tree_targets(largest.clone().writes(writes).threads(2))),
        |lineup| enlist_trees(lineup, &Arc::new(Draw::uniform(2_000_000))),
    ));
    let string_target = |row: Row| {
        let times = if row.writes == 50 { 1.0 } else { 1.3 };
        row.target_at(&[2], Target::faster("TreeMap", times, &["scc TreeIndex"]))
    };
    jobs.push(timing::job(
        rows("skip/strings").map(string_target),
        |lineup: &mut Lineup<'_>| {
            let draw = Arc::new(Draw::<Strings>::uniform(100_000));
            add::<_, Tree<Strings>>(lineup, &draw);
            add::<_, Ordered<Strings>>(lineup, &draw);
            add::<_, SccTree<Strings>>(lineup, &draw);
        },
    ));
    let scan_target = Target::faster("TreeMap", 2.5, &["scc TreeIndex"]);
    jobs.push(timing::job(
        [Row::new("skip/scan")
            .threads(2)
            .target(scan_target.clone())
            .target(skip_target.clone())],
        super::ordered::enlist_scans,
    ));
    jobs.push(timing::job(
        [Row::new("skip/scan-back")
            .threads(2)
            .target(scan_target)
            .target(Target::faster("SkipMap", 1.0, &["crossbeam SkipMap"]))],
        super::ordered::enlist_scans_back,
    ));
    let timer_target = Target::faster("TreeMap", 0.8, &["RwLock<BTreeMap>"]);
    jobs.push(timing::job(
        [Row::new("skip/timers").threads(2).target(timer_target)],
        super::ordered::enlist_timers,
    ));
    jobs.extend(super::ordered::fills());
    Group {
        name: "skip",
        title: "Ordered maps",
        about: "The hash maps' workload. In `scan` an operation reads 100 neighbours among 100,000 keys. \
                In `timers` it adds a random deadline to 10,000, and pops the first. \
                In `fill` one thread inserts that many keys into an empty map, in that order.",
        jobs,
    }
}

/// scc's tree is ahead of crossbeam's skip list in each of these rows.
fn tree_targets(row: Row) -> Row {
    row.target_at(&[2, 8], Target::faster("TreeMap", 1.5, &["scc TreeIndex"]))
        .target_at(&[2], Target::faster("TreeMap", 1.0, &["ferntree"]))
        .target_at(&[2], Target::faster("TreeMap", 1.0, &["arctic-map"]))
}

fn enlist_trees(lineup: &mut Lineup<'_>, draw: &Arc<Draw<Integers>>) {
    add::<_, Tree<Integers>>(lineup, draw);
    add::<_, SccTree<Integers>>(lineup, draw);
    add::<_, Fern>(lineup, draw);
    add::<_, Arctic>(lineup, draw);
}

pub(crate) fn latency(options: &Options) -> Group {
    let mut rows = Vec::new();
    for writes in [2, 50] {
        for &threads in options.threads.iter().filter(|&&n| n > os::cores()) {
            let row = Row::new("latency").writes(writes).threads(threads);
            rows.push(row.figures(Figures::Latency));
        }
    }
    Group {
        name: "latency",
        title: "Latency with more threads than cores",
        about: "The hash maps with 100,000 keys. The worst case of every subject is a thread that \
                lost its core; the percentiles show how often others had to wait for it.",
        jobs: vec![timing::job(rows, |lineup| enlist_integers(lineup, 100_000))],
    }
}

pub(crate) fn scale() -> Group {
    let job = |(name, present)| {
        let row = Row::new(format!("scale/{name}")).writes(2).threads(1);
        let rows = [row.figures(Figures::Cost)];
        timing::job(rows, move |lineup| enlist_integers(lineup, present))
    };
    Group {
        name: "scale",
        title: "Ten times the keys",
        about: "The hash maps' workload at three sizes.",
        jobs: [("10k", 10_000), ("100k", 100_000), ("1m", 1_000_000)]
            .map(job)
            .into(),
    }
}

pub(crate) fn enlist_integers(lineup: &mut Lineup<'_>, present: u64) {
    enlist_plain(lineup, Draw::uniform(present));
}

fn enlist_plain(lineup: &mut Lineup<'_>, draw: Draw<Integers>) {
    let draw = &Arc::new(draw);
    add::<_, Inline>(lineup, draw);
    enlist(lineup, draw);
    add::<_, Leapfrog>(lineup, draw);
}

fn enlist<K: Keys>(lineup: &mut Lineup<'_>, draw: &Arc<Draw<K>>) {
    add::<K, Tuned<K>>(lineup, draw);
    add::<K, Locking<K>>(lineup, draw);
    add::<K, SplitOrdered<K>>(lineup, draw);
    add::<K, Papaya<K>>(lineup, draw);
    add::<K, PinnedPapaya<K>>(lineup, draw);
    add::<K, Dash<K>>(lineup, draw);
    add::<K, SccMap<K>>(lineup, draw);
    add::<K, SccIndex<K>>(lineup, draw);
    add::<K, PeerLockMap<K>>(lineup, draw);
}

fn add<K: Keys, M: Map<K>>(lineup: &mut Lineup<'_>, draw: &Arc<Draw<K>>) {
    lineup.add(M::NAME, || Mixed::<K, M>::new(Arc::clone(draw)));
}

/// The keys, of which those with even indices are present at first.
struct Draw<K> {
    keys: PhantomData<K>,
    count: u64,
    /// Indices drawn beforehand, a power of two of them. If there are none, the draw is uniform.
    skewed: Vec<u32>,
}

impl<K: Keys> Draw<K> {
    fn uniform(present: u64) -> Self {
        Self {
            keys: PhantomData,
            count: 2 * present,
            skewed: Vec::new(),
        }
    }

    fn zipf(present: u64) -> Self {
        Self {
            skewed: keys::zipf(2 * present),
            ..Self::uniform(present)
        }
    }
}

struct Mixed<K, M> {
    map: CachePadded<M>,
    draw: Arc<Draw<K>>,
    /// The length that the results of all inserts and removes add up to.
    expected: AtomicU64,
}

impl<K: Keys, M: Map<K>> Mixed<K, M> {
    fn new(draw: Arc<Draw<K>>) -> Self {
        let map = CachePadded::new(M::new());
        for index in (0..draw.count).step_by(2) {
            let key = K::query(index).borrow().to_owned();
            map.insert(&map.pin(), key, index);
        }
        let expected = AtomicU64::new(draw.count / 2);
        Self {
            map,
            draw,
            expected,
        }
    }
}

impl<K: Keys, M: Map<K>> Workload for Mixed<K, M> {
    fn work(&self, worker: &mut Worker<'_>) {
        let map = &*self.map;
        let (count, skewed) = (self.draw.count, self.draw.skewed.as_slice());
        // Sixteen random bits choose the operation.
        let writes = (worker.row.writes << 16) / 100;
        let (mut turn, mut added) = (keys::scramble(worker.index as u64) as u32 as usize, 0u64);

        let wrong = worker.run_pinned(
            || map.pin(),
            |pin, random| {
                let index = if skewed.is_empty() {
                    keys::uniform(random, count)
                } else {
                    turn = (turn + 1) & (skewed.len() - 1);
                    u64::from(skewed[turn])
                };
                let (key, choice) = (K::query(index), (random >> 16) & 0xffff);
                let key: &K::Query = key.borrow();
                if choice >= writes {
                    return map.get(pin, key).map_or(0, |value| value ^ index);
                }
                added = if choice < writes / 2 {
                    added.wrapping_add(map.insert(pin, key.to_owned(), index).into())
                } else {
                    added.wrapping_sub(map.remove(pin, key).into())
                };
                0
            },
        );
        assert_eq!(wrong, 0, "{} returned another key's value", M::NAME);
        self.expected.fetch_add(added, Relaxed);
    }

    fn check_job(&mut self) {
        let map = &*self.map;
        let holds = |&index: &u64| map.get(&map.pin(), K::query(index).borrow()) == Some(index);
        let found = (0..self.draw.count).filter(holds).count();
        assert!(
            found == map.len() || !M::IS_EXACT,
            "{} has the wrong length",
            M::NAME
        );
        if M::KNOWS_NEW_KEYS {
            let expected = *self.expected.get_mut();
            assert_eq!(found as u64, expected, "{} lost a write", M::NAME);
        }
    }

    fn is_batched(&self) -> bool {
        size_of::<M::Pin<'_>>() > 0
    }
}
