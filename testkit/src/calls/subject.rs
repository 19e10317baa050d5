//! A kind of container, as a value that a test is given.

use rand::rngs::SmallRng;

use super::drivers::{Driver, Elements, Holder, instance};
use super::{Call, Container, Element, Instance, Model, Op};
use crate::Ledger;
use crate::adapters::Kind;
use crate::hashers::Shape;

/// Which element a removal takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    /// The newest.
    Lifo,
    /// The oldest.
    Fifo,
    /// The one that the call names.
    Keyed,
}

/// All that a suite knows about a container.
#[derive(Clone, Debug)]
pub struct Subject {
    /// The container's name.
    pub name: &'static str,
    /// Its K.
    pub hazards: usize,
    /// Whether it is a stack, a queue or neither.
    pub family: Family,
    /// Whether an operation may wait for another on a key with the same hash.
    pub locks: bool,
    /// Whether it holds tracked keys and values, and not plain numbers.
    pub tracks: bool,
    /// Whether it hashes its keys.
    pub hashes: bool,
    /// Whether each write copies everything and scans.
    pub copies: bool,
    /// Whether clones of its keys live on as separators between leaves.
    pub separates: bool,
    /// The operations that it claims are linearizable. The first two add and remove an element.
    pub atomic: Vec<Op>,
    /// Those that match the model only when no other thread writes.
    pub bulk: Vec<Op>,
    /// Makes an empty one.
    pub build: fn(Shape, Ledger) -> Instance,
    constructors: Option<Constructors>,
}

/// The ways to make a [`Container`].
#[derive(Clone, Copy, Debug)]
struct Constructors {
    with_capacity: fn(usize) -> Container,
    collect: fn(Elements<'_>) -> Container,
}

impl Subject {
    /// One that only answers calls.
    pub(super) fn of_driver<C: Kind, D: Driver>(atomic: &[&[Op]], bulk: &[&[Op]]) -> Self {
        Self {
            name: C::NAME,
            hazards: C::HAZARDS,
            family: D::FAMILY,
            locks: false,
            tracks: true,
            hashes: false,
            copies: false,
            separates: D::SEPARATES,
            atomic: atomic.concat(),
            bulk: bulk.concat(),
            build: |shape, ledger| instance(shape, ledger, D::empty),
            constructors: None,
        }
    }

    /// One that can also be a [`Container`].
    pub(super) fn new<C: Kind, H: Driver + Holder>(atomic: &[&[Op]], bulk: &[&[Op]]) -> Self {
        Self {
            constructors: Some(Constructors {
                with_capacity: Container::with_capacity::<H>,
                collect: Container::collect::<H>,
            }),
            ..Self::of_driver::<C, H>(atomic, bulk)
        }
    }

    /// Every operation that a random call may have.
    pub fn ops(&self) -> Vec<Op> {
        [&self.atomic[..], &self.bulk].concat()
    }

    /// A call that adds an element with a random value. In a map, it overwrites.
    pub fn add(&self, key: u64, rng: &mut SmallRng) -> Call {
        Call::new(self.atomic[0], key, rng)
    }

    /// A call that undoes [`add`](Self::add).
    pub fn remove(&self, key: u64, rng: &mut SmallRng) -> Call {
        Call::new(self.atomic[1], key, rng)
    }

    /// The tracked values that an instance of this size holds in the ledger that it was built with.
    ///
    /// The number of a tree's separators depends on its history. So its keys are in a ledger of
    /// their own, which the instance checks when it is dropped.
    pub fn values_in(&self, size: usize) -> usize {
        let keys = if self.separates { 0 } else { size };
        match self.atomic[0] {
            _ if !self.tracks => 0,
            Op::Insert => keys + size,
            Op::Add => keys,
            Op::Store => 1,
            _ => size,
        }
    }

    /// A call that shows the whole contents. It may take them out.
    pub fn inspect(&self) -> Call {
        let ops = self.ops();
        let op = [Op::Entries, Op::Drain, Op::Load]
            .into_iter()
            .find(|op| ops.contains(op));
        op.expect("every container can show its contents").call()
    }
}

/// For tests that follow a script, and make elements of their own.
impl Subject {
    fn constructors(&self) -> Constructors {
        self.constructors.expect("its driver is a `Holder`")
    }

    /// An empty container. One without a capacity ignores it.
    pub fn with_capacity(&self, capacity: usize) -> Container {
        (self.constructors().with_capacity)(capacity)
    }

    /// An empty container.
    pub fn empty(&self) -> Container {
        self.with_capacity(0)
    }

    /// `FromIterator::from_iter`.
    pub fn collect(&self, mut elements: impl Iterator<Item = Element>) -> Container {
        (self.constructors().collect)(&mut elements)
    }

    /// A container with the keys below `len`. They go in from the top, which is cheap for a list.
    pub fn filled(&self, len: u64) -> Container {
        self.collect((0..len).rev().map(Element::new))
    }

    /// A container that has been through `history`, and its model.
    pub fn after(&self, history: &[Call]) -> (Container, Model) {
        let (container, mut model) = (self.empty(), Model::default());
        for &call in history {
            assert_eq!(container.run(call), model.apply(call), "{call:?}");
        }
        (container, model)
    }

    /// Those of `calls` that the container has.
    pub fn supported(&self, calls: &[Call]) -> Vec<Call> {
        let supports = |&call: &Call| self.empty().try_run(call).is_some();
        calls.iter().copied().filter(supports).collect()
    }

    /// The call that does what [`Container::add`] does.
    pub fn adding(&self, key: u64, value: u64) -> Call {
        match self.family {
            Family::Lifo => Op::PushFront.with(key, value),
            Family::Fifo => Op::PushBack.with(key, value),
            Family::Keyed => Op::Add.with(key, value),
        }
    }

    /// The call that does what [`Container::delete`] does.
    pub fn deleting(&self, key: u64) -> Call {
        match self.family {
            Family::Lifo | Family::Fifo => Op::Pop.call(),
            Family::Keyed => Op::Discard.at(key),
        }
    }
}
