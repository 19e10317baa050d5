//! The one type that serves as key, value and element, so that each container is compiled once.

use std::cell::RefCell;
use std::cmp::Ordering;
use std::fmt;
use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};

use rand::RngExt;
use rand::rngs::SmallRng;

use super::events::{self, Event};
use crate::hashers::Shape;
use crate::{Ledger, Tracked};

static LEDGER: LazyLock<Ledger> = LazyLock::new(Ledger::new);
/// An index into `Shape::ALL`.
static HASHES: AtomicU8 = AtomicU8::new(Shape::Fixed as u8);

thread_local! {
    /// The source of lies, and the share of answers that are lies.
    static LIAR: RefCell<Option<(SmallRng, f64)>> = const { RefCell::new(None) };
}

/// The elements in the process's ledger: those of [`Element::new`], and of every
/// [`Container`](super::Container).
pub fn live() -> usize {
    LEDGER.live()
}

/// [`Ledger::assert_live`], for the process's ledger.
#[track_caller]
pub fn assert_live(expected: usize) {
    LEDGER.assert_live(expected);
}

/// Chooses the hashes of the process's elements. Call it before making a container or its elements.
pub fn select_hashes(shape: Shape) {
    HASHES.store(shape as u8, Relaxed);
}

/// Makes the elements of one container.
pub(super) struct Maker {
    /// Counts a map's keys and a set's elements.
    pub(super) keys: Ledger,
    /// Counts all other elements.
    pub(super) values: Ledger,
    /// How they hash. A container's hasher passes that on unchanged.
    pub(super) hashes: Shape,
}

impl Maker {
    pub(super) fn of_process() -> Self {
        Self {
            keys: LEDGER.clone(),
            values: LEDGER.clone(),
            hashes: selected_hashes(),
        }
    }

    pub(super) fn key(&self, key: u64) -> Element {
        self.key_with(key, key)
    }

    pub(super) fn key_with(&self, key: u64, value: u64) -> Element {
        Element::from_parts(self.keys.track(key), value, self.hashes)
    }

    pub(super) fn value(&self, key: u64, value: u64) -> Element {
        Element::from_parts(self.values.track(key), value, self.hashes)
    }
}

fn selected_hashes() -> Shape {
    Shape::ALL[usize::from(HASHES.load(Relaxed))]
}

/// Runs a closure when it is dropped.
pub struct OnDrop(Option<Box<dyn FnOnce() + Send + Sync>>);

impl OnDrop {
    /// It will run `work`.
    pub fn new(work: impl FnOnce() + Send + Sync + 'static) -> Self {
        Self(Some(Box::new(work)))
    }
}

impl fmt::Debug for OnDrop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OnDrop").finish_non_exhaustive()
    }
}

impl Drop for OnDrop {
    fn drop(&mut self) {
        self.0.take().unwrap()();
    }
}

/// A key with a value. It compares and hashes by the key, and reports each call as an [`Event`].
/// It panics if it is used after its drop, or dropped twice.
#[derive(Debug)]
pub struct Element {
    key: Tracked,
    value: u64,
    hashes: Shape,
    on_drop: Option<Arc<OnDrop>>,
}

impl Element {
    /// Its value is its key.
    pub fn new(key: u64) -> Self {
        Self::pair(key, key)
    }

    /// An element in the process's ledger, with the hashes that are selected.
    pub fn pair(key: u64, value: u64) -> Self {
        Self::from_parts(LEDGER.track(key), value, selected_hashes())
    }

    fn from_parts(key: Tracked, value: u64, hashes: Shape) -> Self {
        Self {
            key,
            value,
            hashes,
            on_drop: None,
        }
    }

    /// A new element with the same key and ledger, whose value is `amount` higher.
    pub(super) fn plus(&self, amount: u64) -> Self {
        Self::from_parts(self.key.clone(), self.value + amount, self.hashes)
    }

    /// The last of its clones to be dropped runs `work`.
    pub fn on_drop(key: u64, work: impl FnOnce() + Send + Sync + 'static) -> Self {
        let mut element = Self::new(key);
        element.on_drop = Some(Arc::new(OnDrop::new(work)));
        element
    }

    /// The key.
    pub fn key(&self) -> u64 {
        self.key.get()
    }

    /// The value.
    pub fn value(&self) -> u64 {
        self.entry().1
    }

    /// The key and the value.
    pub fn entry(&self) -> (u64, u64) {
        (self.key(), self.value)
    }

    /// What tells this element from every other, its clones included.
    pub fn serial(&self) -> u64 {
        self.key.serial()
    }

    /// Makes this thread's `Hash`, `Eq` and `Ord` answer at random, in a share of their calls.
    pub fn lie(rng: SmallRng, share: f64) {
        LIAR.set(Some((rng, share)));
    }

    pub(super) fn is_lying() -> bool {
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
        state.write_u64(lie().unwrap_or(self.hashes.hash_one(self.key())));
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
            hashes: self.hashes,
            on_drop: self.on_drop.clone(),
        }
    }
}

impl Drop for Element {
    fn drop(&mut self) {
        events::report(Event::Drop);
    }
}
