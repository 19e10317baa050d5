//! The one type that serves as key, value and element, so that each container is compiled once.

use std::cell::RefCell;
use std::cmp::Ordering;
use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};

use hazptr_testkit::hashers::{Colliding, Constant, Fixed, HighBits, Identity};
use hazptr_testkit::{Ledger, Tracked};
use rand::RngExt;
use rand::rngs::SmallRng;

use super::events::{self, Event};

static LEDGER: LazyLock<Ledger> = LazyLock::new(Ledger::new);
static HASHES: AtomicU8 = AtomicU8::new(Hashes::Fair as u8);

thread_local! {
    /// The source of lies, and the share of answers that are lies.
    static LIAR: RefCell<Option<(SmallRng, f64)>> = const { RefCell::new(None) };
}

/// The elements that exist in this process.
pub(crate) fn live() -> usize {
    LEDGER.live()
}

#[track_caller]
pub(crate) fn assert_live(expected: usize) {
    LEDGER.assert_live(expected);
}

/// How elements hash. The containers' hasher passes it on unchanged.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Hashes {
    Fair,
    Constant,
    Identity,
    HighBits,
    Colliding,
}

impl Hashes {
    /// Applies to the whole process.
    pub(crate) fn select(self) {
        HASHES.store(self as u8, Relaxed);
    }

    fn of(key: u64) -> u64 {
        match HASHES.load(Relaxed) {
            0 => Fixed::default().hash_one(key),
            1 => Constant::default().hash_one(key),
            2 => Identity::default().hash_one(key),
            3 => HighBits::default().hash_one(key),
            _ => Colliding::default().hash_one(key),
        }
    }
}

/// Runs a closure when it is dropped.
pub(crate) struct OnDrop(Option<Box<dyn FnOnce() + Send + Sync>>);

impl OnDrop {
    pub(crate) fn new(work: impl FnOnce() + Send + Sync + 'static) -> Self {
        Self(Some(Box::new(work)))
    }
}

impl Drop for OnDrop {
    fn drop(&mut self) {
        self.0.take().unwrap()();
    }
}

/// A key with a value. It compares and hashes by the key, and reports each call as an [`Event`].
/// It panics if it is used after its drop, or dropped twice.
pub(crate) struct Element {
    key: Tracked,
    value: u64,
    on_drop: Option<Arc<OnDrop>>,
}

impl Element {
    /// Its value is its key.
    pub(crate) fn new(key: u64) -> Self {
        Self::pair(key, key)
    }

    pub(crate) fn pair(key: u64, value: u64) -> Self {
        let key = LEDGER.track(key);
        Self {
            key,
            value,
            on_drop: None,
        }
    }

    /// The last of its clones to be dropped runs `work`.
    pub(crate) fn on_drop(key: u64, work: impl FnOnce() + Send + Sync + 'static) -> Self {
        let mut element = Self::new(key);
        element.on_drop = Some(Arc::new(OnDrop::new(work)));
        element
    }

    pub(crate) fn key(&self) -> u64 {
        self.key.get()
    }

    pub(crate) fn value(&self) -> u64 {
        self.entry().1
    }

    pub(crate) fn entry(&self) -> (u64, u64) {
        (self.key(), self.value)
    }

    pub(crate) fn serial(&self) -> u64 {
        self.key.serial()
    }

    /// Makes this thread's `Hash`, `Eq` and `Ord` answer at random, in a share of their calls.
    pub(crate) fn lie(rng: SmallRng, share: f64) {
        LIAR.set(Some((rng, share)));
    }

    pub(crate) fn is_lying() -> bool {
        LIAR.with_borrow(Option::is_some)
    }
}

fn lie() -> Option<u64> {
    LIAR.with_borrow_mut(|liar| {
        let (rng, share) = liar.as_mut()?;
        rng.random_bool(*share).then(|| rng.random())
    })
}

// Each method reports first and reads afterwards, so it notices if it was freed in between.

impl Hash for Element {
    fn hash<H: Hasher>(&self, state: &mut H) {
        events::report(Event::Hash);
        state.write_u64(lie().unwrap_or(Hashes::of(self.key())));
    }
}

impl Ord for Element {
    fn cmp(&self, other: &Self) -> Ordering {
        events::report(Event::Compare);
        let truth = self.key.cmp(&other.key);
        lie().map_or(truth, |lie| (lie % 3).cmp(&1))
    }
}

impl PartialOrd for Element {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Element {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Element {}

impl Clone for Element {
    fn clone(&self) -> Self {
        events::report(Event::Clone);
        Self {
            key: self.key.clone(),
            value: self.value,
            on_drop: self.on_drop.clone(),
        }
    }
}

impl Drop for Element {
    fn drop(&mut self) {
        events::report(Event::Drop);
    }
}
