//! The queues and stacks behind one trait.

use concurrent_queue::ConcurrentQueue;
use crossbeam_queue::{ArrayQueue, SegQueue};
use crossbeam_utils::Backoff;
use hazptr_ms_queue::{BoundedQueue, MsQueue, Queue};
use hazptr_treiber_stack::Stack;

pub(crate) trait Pile: Sized + Send + Sync + 'static {
    const NAME: &str;
    /// Whether it delivers every item. With eight threads, lfqueue 0.8.1 has lost one.
    const IS_EXACT: bool = true;

    fn new() -> Self;
    fn put(&self, item: u64);
    fn take(&self) -> Option<u64>;

    /// What one thread uses for many calls.
    fn handle(&self) -> impl Handle {
        self
    }
}

pub(crate) trait Handle {
    fn push(&mut self, item: u64);
    fn pop(&mut self) -> Option<u64>;
}

impl<P: Pile> Handle for &P {
    #[inline(always)]
    fn push(&mut self, item: u64) {
        self.put(item);
    }

    #[inline(always)]
    fn pop(&mut self) -> Option<u64> {
        self.take()
    }
}

/// That of the bounded queues, and of one of lfqueue's segments.
const CAPACITY: usize = 1_024;

/// Pushes until there is room.
#[inline(always)]
fn insist(push: impl Fn() -> Result<(), u64>) {
    let backoff = Backoff::new();
    while push().is_err() {
        backoff.snooze();
    }
}

macro_rules! piles {
    ($($name:literal: $type:ty = $new:expr, |$pile:ident, $item:ident| $put:expr, $take:expr;)*) => {$(
        impl Pile for $type {
            const NAME: &str = $name;

            fn new() -> Self {
                $new
            }

            #[inline(always)]
            fn put(&self, $item: u64) {
                let $pile = self;
                $put;
            }

            #[inline(always)]
            fn take(&self) -> Option<u64> {
                let $pile = self;
                $take
            }
        }
    )*};
}

piles! {
    "Queue": Queue<u64> = Self::new(), |q, item| q.push(item), q.pop();
    "MsQueue": MsQueue<u64> = Self::new(), |q, item| q.push(item), q.pop();
    "crossbeam SegQueue": SegQueue<u64> = Self::new(), |q, item| q.push(item), q.pop();
    "concurrent-queue": ConcurrentQueue<u64> = Self::unbounded(),
        |q, item| q.push(item).unwrap(), q.pop().ok();
    "scc Queue": scc::Queue<u64> = Self::new(), |q, item| q.push(item), q.pop().map(|e| **e);
    "BoundedQueue": BoundedQueue<u64> = Self::new(CAPACITY), |q, item| insist(|| q.push(item)), q.pop();
    "crossbeam ArrayQueue": ArrayQueue<u64> = Self::new(CAPACITY), |q, item| insist(|| q.push(item)), q.pop();

    "Stack": Stack<u64> = Self::new(), |s, item| s.push(item), s.pop();
    "scc Stack": scc::Stack<u64> = Self::new(), |s, item| s.push(item), s.pop().map(|e| **e);
    "std Mutex<Vec>": std::sync::Mutex<Vec<u64>> = Self::default(),
        |s, item| s.lock().unwrap().push(item), s.lock().unwrap().pop();
    "parking_lot Mutex<Vec>": parking_lot::Mutex<Vec<u64>> = Self::default(),
        |s, item| s.lock().push(item), s.lock().pop();
}

impl Pile for lfqueue::UnboundedQueue<u64> {
    const NAME: &str = "lfqueue";
    const IS_EXACT: bool = false;

    fn new() -> Self {
        Self::with_segment_size(CAPACITY)
    }

    fn put(&self, item: u64) {
        self.enqueue(item);
    }

    fn take(&self) -> Option<u64> {
        self.dequeue()
    }

    /// Its docs advise one, which keeps the thread's hazard pointers.
    fn handle(&self) -> impl Handle {
        self.full_handle()
    }
}

impl Handle for lfqueue::UnboundedFullHandle<'_, u64> {
    #[inline(always)]
    fn push(&mut self, item: u64) {
        self.enqueue(item);
    }

    #[inline(always)]
    fn pop(&mut self) -> Option<u64> {
        self.dequeue()
    }
}
