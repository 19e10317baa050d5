//! Operations as data, so that one suite drives every container and compares it with one model.
//!
//! A [`Subject`] names a container. Suites that make random calls build an [`Instance`] of it.
//! Those that follow a script take a [`Container`], which also lends guards and accepts the test's
//! own [`Element`]s. The same driver stands behind both.

use rand::RngExt;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;

mod container;
mod drivers;
mod element;
pub mod events;
mod history;
mod model;
mod subject;
pub mod subjects;

pub use container::Container;
pub use drivers::in_a_scan;
pub use element::{Element, OnDrop, assert_live, live, select_hashes};
pub use history::{Clock, Record, is_linearizable};
pub use model::Model;
pub use subject::{Family, Subject};

/// An operation of some container. [`Model::apply`] says what each does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the model defines them")]
pub enum Op {
    // Any collection.
    Len,
    IsEmpty,
    /// Reclaims all garbage but what another thread is reclaiming, for which it does not wait.
    Reclaim,
    // Stacks and queues.
    PushFront,
    PushBack,
    Offer,
    IsFull,
    Pop,
    TakeAll,
    Drain,
    // Maps and sets.
    Get,
    /// `Get`, through a `Reader`.
    Read,
    Contains,
    Insert,
    TryInsert,
    GetOrInsert,
    GetOrInsertWith,
    Update,
    UpdateOrInsert,
    Compute,
    /// A `Compute` that removes the key if it is present, and inserts it if not.
    Toggle,
    Add,
    Remove,
    RemoveIf,
    Take,
    Discard,
    First,
    PopFirst,
    Last,
    PopLast,
    Above,
    Below,
    GetMany,
    Entries,
    /// The `Entries` of a clone.
    Duplicate,
    Retain,
    Clear,
    Reserve,
    Shrink,
    // Several keys in one step.
    Exchange,
    TryMove,
    Replace,
    // Cells.
    Load,
    LoadTwice,
    Store,
    StoreDeferred,
    Swap,
    SwapOut,
    Increase,
    TryIncrease,
}

impl Op {
    /// A call of an operation that takes no argument.
    pub const fn call(self) -> Call {
        self.with(0, 0)
    }

    /// A call of an operation that takes a key.
    pub const fn at(self, key: u64) -> Call {
        self.with(key, 0)
    }

    /// A call of an operation that takes a key and a value.
    pub const fn with(self, key: u64, value: u64) -> Call {
        Call {
            op: self,
            key,
            value,
        }
    }

    /// A call of an operation that takes a value alone.
    pub const fn of(self, value: u64) -> Call {
        self.with(0, value)
    }
}

/// An operation with its arguments, of which it may ignore some.
#[derive(Clone, Copy, Debug)]
pub struct Call {
    /// What to do.
    pub op: Op,
    /// To which key.
    pub key: u64,
    /// With which value.
    pub value: u64,
}

/// The keys that calls use. This many make a table grow several times, even at its usual size.
pub const KEYS: u64 = 48;

/// The capacity of a bounded queue.
pub const ROOM: usize = 3;

impl Call {
    /// A call of `op` with a random value.
    pub fn new(op: Op, key: u64, rng: &mut SmallRng) -> Self {
        let value = rng.random_range(1..1 << 32);
        Self { op, key, value }
    }

    /// A call of one of `ops`. Half of all calls meet on two keys, and the rest change the table.
    pub fn random(ops: &[Op], rng: &mut SmallRng) -> Self {
        let keys = if rng.random() { 2 } else { KEYS };
        let op = *ops.choose(rng).expect("there are operations");
        Self::new(op, rng.random_range(0..keys), rng)
    }

    /// The second key of an operation that has two.
    fn other_key(self) -> u64 {
        self.value % 4
    }

    /// The keys of `GetMany`: none, or up to more than two of its windows.
    fn many_keys(self) -> impl Iterator<Item = u64> {
        (0..self.value % 36).map(move |step| (self.key + 5 * step) % KEYS)
    }

    /// What `Reserve` asks for. A script's small value counts as it is, and a random one is cut down.
    fn room(self) -> usize {
        let room = if self.value < 1_000 {
            self.value
        } else {
            self.value % 64
        };
        room as usize
    }

    /// The predicate of a conditional operation: whether `value` has the parity of the call's.
    fn selects(self, value: u64) -> bool {
        (value ^ self.value) & 1 == 0
    }

    /// What `Compute` or `Toggle` leaves in place of `current`.
    fn outcome(self, current: Option<u64>) -> Option<u64> {
        if self.op == Op::Toggle {
            return current.is_none().then_some(self.value);
        }
        let sum = current.unwrap_or(0) + self.value;
        [None, current, Some(sum)][(sum % 3) as usize]
    }
}

/// What a call returned, as numbers.
pub type Reply = Vec<u64>;

/// A container that answers calls. Its keys and values are [`Element`]s.
pub type Instance = Box<dyn Fn(Call) -> Reply + Send + Sync>;

/// Makes each `fn test(subject: &Subject)` a test of every container. Use it once per module.
#[macro_export]
macro_rules! for_each_subject {
    ($($test:ident),+ $(,)?) => { $crate::with_subjects!($crate::stamp_subject, $($test),+); };
}

/// Makes a module with a test for each function, called with one subject.
#[doc(hidden)]
#[macro_export]
macro_rules! stamp_subject {
    ($module:ident, $kind:ty, $($test:ident),+) => {
        mod $module {
            $(
                #[test]
                fn $test() {
                    super::$test(&$crate::calls::subjects::$module());
                }
            )+
        }
    };
}
