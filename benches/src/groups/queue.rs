//! Pushes and pops on queues and stacks.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};

use concurrent_queue::ConcurrentQueue;
use crossbeam_queue::{ArrayQueue, SegQueue};
use crossbeam_utils::{Backoff, CachePadded};
use hazptr_ms_queue::{BoundedQueue, MsQueue, Queue};
use hazptr_treiber_stack::Stack;

use super::queues::{Handle, Pile};
use crate::options::Options;
use crate::os;
use crate::plan::{Figures, Group, Row};
use crate::target::Target;
use crate::timing::{self, Lineup, Worker, Workload};
use crate::work::compute;

const SEGMENTED: &[&str] = &["crossbeam SegQueue", "concurrent-queue", "lfqueue"];
const LOCKED: &[&str] = &["scc Stack", "std Mutex<Vec>", "parking_lot Mutex<Vec>"];
/// The nanoseconds of work between two calls, roughly.
const WORK: [u64; 3] = [20, 100, 500];

pub(crate) fn queues(options: &Options) -> Group {
    let row = |name, threads, times_scc| {
        Row::new(name)
            .threads(threads)
            .figures(Figures::RateAndLatency)
            .target_at(&[1, 2, 8], Target::faster("Queue", 1.1, SEGMENTED))
            .target_at(
                &[1, 2, 8],
                Target::faster("MsQueue", times_scc, &["scc Queue"]),
            )
    };
    let threads = options.threads.iter().copied();
    let pairs = threads.clone().map(|n| row("queue/pairs", n, 3.0));
    let transfers = threads
        .filter(|&n| n > 1)
        .map(|n| row("queue/transfer", n, 1.5));
    let enlist = |pattern| {
        move |lineup: &mut Lineup<'_>| {
            add::<Queue<u64>>(lineup, pattern, 0);
            add::<MsQueue<u64>>(lineup, pattern, 0);
            add::<SegQueue<u64>>(lineup, pattern, 0);
            add::<ConcurrentQueue<u64>>(lineup, pattern, 0);
            add::<lfqueue::UnboundedQueue<u64>>(lineup, pattern, 0);
            add::<scc::Queue<u64>>(lineup, pattern, 0);
        }
    };
    Group {
        name: "queue",
        title: "Queues",
        about: "In `pairs`, an operation is a push and then a pop. In `transfer`, half the threads \
                push and half pop, an operation is one item delivered, and the latency is a push's.",
        jobs: vec![
            timing::job(pairs, enlist(Pattern::Pairs)),
            timing::job(transfers, enlist(Pattern::Transfer)),
        ],
    }
}

pub(crate) fn stacks(options: &Options) -> Group {
    let rows = options.threads.iter().map(|&threads| {
        Row::new("stack")
            .threads(threads)
            .figures(Figures::RateAndLatency)
            .target_at(&[1, 2, 8], Target::faster("Stack", 4.0, &["scc Stack"]))
            .target_at(
                &[2, 8],
                Target::faster("Stack", 0.6, &["parking_lot Mutex<Vec>"]),
            )
    });
    Group {
        name: "stack",
        title: "Stacks",
        about: "An operation is a push and then a pop.",
        jobs: vec![timing::job(rows, |lineup| enlist_stacks(lineup, 0))],
    }
}

fn enlist_stacks(lineup: &mut Lineup<'_>, work: u64) {
    add::<Stack<u64>>(lineup, Pattern::Pairs, work);
    add::<scc::Stack<u64>>(lineup, Pattern::Pairs, work);
    add::<std::sync::Mutex<Vec<u64>>>(lineup, Pattern::Pairs, work);
    add::<parking_lot::Mutex<Vec<u64>>>(lineup, Pattern::Pairs, work);
}

pub(crate) fn bounded(options: &Options) -> Group {
    let job = |(name, pattern, least, times)| {
        let target = Target::faster("BoundedQueue", times, &["crossbeam ArrayQueue"]);
        let threads = options.threads.iter().filter(|&&threads| threads >= least);
        let rows = threads.map(|&threads| {
            Row::new(name)
                .threads(threads)
                .target_at(&[1, 2, 8], target.clone())
        });
        timing::job(rows, move |lineup| {
            add::<BoundedQueue<u64>>(lineup, pattern, 0);
            add::<ArrayQueue<u64>>(lineup, pattern, 0);
        })
    };
    Group {
        name: "bounded",
        title: "Bounded queues",
        about: "The queues' workloads, with a capacity of 1,024. A push that is refused tries again.",
        jobs: [
            ("bounded/pairs", Pattern::Pairs, 1, 1.0),
            ("bounded/transfer", Pattern::Transfer, 2, 0.8),
        ]
        .map(job)
        .into(),
    }
}

pub(crate) fn with_work(options: &Options) -> Group {
    let rows = |name: String, target: Target| {
        let threads = options.threads.iter().filter(|&&threads| threads > 1);
        Vec::from_iter(threads.map(|&threads| {
            Row::new(&name)
                .threads(threads)
                .target_at(&[2, 8], target.clone())
        }))
    };
    let queue_target = Target::faster("Queue", 1.0, SEGMENTED);
    let mut jobs = Vec::new();
    for (name, pattern) in [("pairs", Pattern::Pairs), ("pipeline", Pattern::Transfer)] {
        jobs.extend(WORK.map(|work| {
            timing::job(
                rows(format!("work/{name}/{work}ns"), queue_target.clone()),
                move |lineup| {
                    add::<Queue<u64>>(lineup, pattern, work);
                    add::<SegQueue<u64>>(lineup, pattern, work);
                    add::<ConcurrentQueue<u64>>(lineup, pattern, work);
                    add::<lfqueue::UnboundedQueue<u64>>(lineup, pattern, work);
                },
            )
        }));
    }
    jobs.push(timing::job(
        [Row::new("work/round-trip").threads(2).target(queue_target)],
        |lineup| {
            add_round_trip::<Queue<u64>>(lineup);
            add_round_trip::<SegQueue<u64>>(lineup);
            add_round_trip::<ConcurrentQueue<u64>>(lineup);
            add_round_trip::<lfqueue::UnboundedQueue<u64>>(lineup);
        },
    ));
    jobs.extend(WORK.map(|work| {
        let rows = rows(
            format!("work/stack/{work}ns"),
            Target::faster("Stack", 1.0, LOCKED),
        );
        timing::job(rows, move |lineup| enlist_stacks(lineup, work))
    }));
    Group {
        name: "work",
        title: "Queues and stacks with work between calls",
        about: "`pairs`, `pipeline` and `stack` are the workloads above, with a chain of multiplications \
                of about that length after each push and each pop. In `round-trip` one thread sends \
                an item and waits for the other to send it back over a second queue.",
        jobs,
    }
}

fn add_round_trip<P: Pile>(lineup: &mut Lineup<'_>) {
    const STOP: u64 = 0;

    fn receive(pile: &mut impl Handle) -> u64 {
        loop {
            match pile.pop() {
                Some(item) => return item,
                None => std::hint::spin_loop(),
            }
        }
    }

    lineup.add_shared(
        P::NAME,
        [(); 2].map(|()| CachePadded::new(P::new())),
        move |[out, back], worker| {
            let (mut out, mut back) = (out.handle(), back.handle());
            if worker.index == 0 {
                let wrong = worker.run(|random| {
                    out.push(random | 1);
                    receive(&mut back) ^ (random | 1)
                });
                out.push(STOP);
                assert_eq!(wrong, 0, "{} changed an item", P::NAME);
            } else {
                let items =
                    std::iter::repeat_with(|| receive(&mut out)).take_while(|&item| item != STOP);
                worker.follow(|| items.map(|item| back.push(item)).count() as u64);
            }
        },
    );
}

fn add<P: Pile>(lineup: &mut Lineup<'_>, pattern: Pattern, work: u64) {
    lineup.add(P::NAME, || Traffic {
        pile: CachePadded::new(P::new()),
        pattern,
        work,
        balance: AtomicU64::new(0),
        producing: AtomicUsize::new(0),
    });
}

#[derive(Clone, Copy)]
enum Pattern {
    Pairs,
    Transfer,
}

/// An item is its thread's index above this many bits of serial number.
const SERIAL_BITS: u32 = 40;

struct Traffic<P> {
    pile: CachePadded<P>,
    pattern: Pattern,
    /// The nanoseconds of work after each call.
    work: u64,
    /// The wrapping sum of the items pushed, less those popped.
    balance: AtomicU64,
    /// Producers that have yet to finish.
    producing: AtomicUsize,
}

impl<P: Pile> Traffic<P> {
    fn pairs(&self, worker: &mut Worker<'_>) -> u64 {
        let mut pile = self.pile.handle();
        let work = self.work;
        let mut item = (worker.index as u64) << SERIAL_BITS;
        worker.run(|_| {
            item += 1;
            pile.push(item);
            compute(work);
            let taken = pile.pop();
            assert!(taken.is_some() || !P::IS_EXACT, "empty after a push");
            compute(work);
            item.wrapping_sub(taken.unwrap_or(0))
        })
    }

    fn produce(&self, worker: &mut Worker<'_>) -> u64 {
        let mut pile = self.pile.handle();
        let work = self.work;
        let mut item = (worker.index as u64) << SERIAL_BITS;
        let pushed = worker.run(|_| {
            item += 1;
            pile.push(item);
            compute(work);
            item
        });
        // Release: pairs with the load in `consume`, which then sees every push.
        self.producing.fetch_sub(1, Release);
        pushed
    }

    /// Pops until the producers have finished and the queue is empty, so a backlog counts as time.
    fn consume(&self, worker: &mut Worker<'_>) -> u64 {
        let mut pile = self.pile.handle();
        let work = self.work;
        let mut balance = 0u64;
        let mut latest = vec![CachePadded::new(0); worker.row.threads];
        worker.follow(|| {
            let (backoff, mut taken, mut finished) = (Backoff::new(), 0, false);
            loop {
                if let Some(item) = pile.pop() {
                    let latest = &mut *latest[(item >> SERIAL_BITS) as usize];
                    assert!(
                        *latest < item || !P::IS_EXACT,
                        "{} reordered a producer's items",
                        P::NAME
                    );
                    (*latest, balance, taken) = (item, balance.wrapping_sub(item), taken + 1);
                    backoff.reset();
                    compute(work);
                } else if finished {
                    return taken;
                } else {
                    // Acquire: pairs with the decrement in `produce`.
                    finished = self.producing.load(Acquire) == 0;
                    backoff.snooze();
                }
            }
        });
        balance
    }
}

impl<P: Pile> Workload for Traffic<P> {
    fn prepare(&mut self, row: &Row) {
        *self.producing.get_mut() = row.threads / 2;
    }

    fn work(&self, worker: &mut Worker<'_>) {
        let balance = match self.pattern {
            Pattern::Pairs => self.pairs(worker),
            Pattern::Transfer if worker.index < worker.row.threads / 2 => self.produce(worker),
            Pattern::Transfer => self.consume(worker),
        };
        self.balance.fetch_add(balance, Relaxed);
    }

    fn check_round(&mut self) {
        let left = (*self.balance.get_mut(), self.pile.take());
        if P::IS_EXACT {
            assert_eq!(left, (0, None), "{} lost or repeated an item", P::NAME);
        }
        while self.pile.take().is_some() {}
        os::settle_heap();
    }
}
