//! Pushes and pops on queues and stacks.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};

use concurrent_queue::ConcurrentQueue;
use crossbeam_queue::SegQueue;
use crossbeam_utils::{Backoff, CachePadded};
use hazptr_ms_queue::{MsQueue, Queue};
use hazptr_treiber_stack::Stack;

use super::queues::Pile;
use crate::options::Options;
use crate::os;
use crate::plan::{Figures, Group, Row};
use crate::target::Target;
use crate::timing::{self, Lineup, Worker, Workload};

pub(crate) fn queues(options: &Options) -> Group {
    const SEGMENTED: &[&str] = &["crossbeam SegQueue", "concurrent-queue"];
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
            add::<Queue<u64>>(lineup, pattern);
            add::<MsQueue<u64>>(lineup, pattern);
            add::<SegQueue<u64>>(lineup, pattern);
            add::<ConcurrentQueue<u64>>(lineup, pattern);
            add::<scc::Queue<u64>>(lineup, pattern);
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
            .target_at(&[2, 8], Target::faster("Stack", 1.5, &["std Mutex<Vec>"]))
            .target_at(
                &[2, 8],
                Target::faster("Stack", 0.8, &["parking_lot Mutex<Vec>"]),
            )
    });
    let job = timing::job(rows, |lineup| {
        add::<Stack<u64>>(lineup, Pattern::Pairs);
        add::<scc::Stack<u64>>(lineup, Pattern::Pairs);
        add::<std::sync::Mutex<Vec<u64>>>(lineup, Pattern::Pairs);
        add::<parking_lot::Mutex<Vec<u64>>>(lineup, Pattern::Pairs);
    });
    Group {
        name: "stack",
        title: "Stacks",
        about: "An operation is a push and then a pop.",
        jobs: vec![job],
    }
}

fn add<P: Pile>(lineup: &mut Lineup<'_>, pattern: Pattern) {
    lineup.add(P::NAME, || Traffic {
        pile: CachePadded::new(P::new()),
        pattern,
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
    /// The wrapping sum of the items pushed, less those popped.
    balance: AtomicU64,
    /// Producers that have yet to finish.
    producing: AtomicUsize,
}

impl<P: Pile> Traffic<P> {
    fn pairs(&self, worker: &mut Worker<'_>) -> u64 {
        let (pile, mut item) = (&*self.pile, (worker.index as u64) << SERIAL_BITS);
        worker.run(|_| {
            item += 1;
            pile.put(item);
            item.wrapping_sub(pile.take().expect("empty after a push"))
        })
    }

    fn produce(&self, worker: &mut Worker<'_>) -> u64 {
        let (pile, mut item) = (&*self.pile, (worker.index as u64) << SERIAL_BITS);
        let pushed = worker.run(|_| {
            item += 1;
            pile.put(item);
            item
        });
        // Release: pairs with the load in `consume`, which then sees every push.
        self.producing.fetch_sub(1, Release);
        pushed
    }

    /// Pops until the producers have finished and the queue is empty, so a backlog counts as time.
    fn consume(&self, worker: &mut Worker<'_>) -> u64 {
        let (pile, mut balance) = (&*self.pile, 0u64);
        let mut latest = vec![CachePadded::new(0); worker.row.threads];
        worker.follow(|| {
            let (backoff, mut taken, mut finished) = (Backoff::new(), 0, false);
            loop {
                if let Some(item) = pile.take() {
                    let latest = &mut *latest[(item >> SERIAL_BITS) as usize];
                    assert!(*latest < item, "{} reordered a producer's items", P::NAME);
                    (*latest, balance, taken) = (item, balance.wrapping_sub(item), taken + 1);
                    backoff.reset();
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
        assert_eq!(left, (0, None), "{} lost or repeated an item", P::NAME);
        os::settle_heap();
    }
}
