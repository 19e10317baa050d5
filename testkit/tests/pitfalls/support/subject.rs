//! A kind of container, as a value that a test is given.

use hazptr_testkit::adapters::{MapKind, SequenceKind, SetKind};
use hazptr_testkit::hashers::Identity;
use hazptr_wrrm_map::{WrrmCell, WrrmMap};

use super::containers::{AsMap, AsSequence, AsSet, Elements};
use super::{Container, Element, Model, Op};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shape {
    Lifo,
    Fifo,
    Keyed,
}

/// A kind of container.
#[derive(Clone, Copy)]
pub(crate) struct Subject {
    pub(crate) name: &'static str,
    pub(crate) shape: Shape,
    /// Whether a lookup takes a walk through the smaller keys.
    pub(crate) walks: bool,
    /// Whether each write copies everything and scans.
    pub(crate) copies: bool,
    collect: fn(Elements<'_>) -> Box<dyn Container>,
    /// A container without a capacity ignores it.
    pub(crate) with_capacity: fn(usize) -> Box<dyn Container>,
}

impl Subject {
    pub(crate) fn sequence<C: SequenceKind>() -> Self {
        let shape = if C::LIFO { Shape::Lifo } else { Shape::Fifo };
        Self {
            shape,
            ..Self::of::<AsSequence<C>>(C::NAME)
        }
    }

    pub(crate) fn map<C: MapKind>() -> Self {
        Self {
            walks: C::ORDERED,
            ..Self::of::<AsMap<C>>(C::NAME)
        }
    }

    pub(crate) fn set<C: SetKind>() -> Self {
        Self {
            walks: C::ORDERED,
            ..Self::of::<AsSet<C>>(C::NAME)
        }
    }

    pub(crate) fn wrrm_cell() -> Self {
        Self {
            walks: true,
            copies: true,
            ..Self::of::<WrrmCell<Vec<Element>>>("WrrmCell")
        }
    }

    pub(crate) fn wrrm_map() -> Self {
        Self {
            copies: true,
            ..Self::of::<WrrmMap<Element, Element, Identity>>("WrrmMap")
        }
    }

    fn of<C: Container>(name: &'static str) -> Self {
        Self {
            name,
            shape: Shape::Keyed,
            walks: false,
            copies: false,
            collect: |elements| Box::new(C::collect(elements)),
            with_capacity: |capacity| Box::new(C::with_capacity(capacity)),
        }
    }

    pub(crate) fn empty(self) -> Box<dyn Container> {
        (self.with_capacity)(0)
    }

    pub(crate) fn collect(self, mut elements: impl Iterator<Item = Element>) -> Box<dyn Container> {
        (self.collect)(&mut elements)
    }

    /// A container with the keys below `len`. They go in from the top, which is cheap for a list.
    pub(crate) fn filled(self, len: u64) -> Box<dyn Container> {
        self.collect((0..len).rev().map(Element::new))
    }

    /// A container that has been through `history`, and its model.
    pub(crate) fn after(self, history: &[Op]) -> (Box<dyn Container>, Model) {
        let (container, mut model) = (self.empty(), Model::new(self.shape));
        for &op in history {
            assert_eq!(container.run(op), model.run(op), "{op:?}");
        }
        (container, model)
    }

    pub(crate) fn supported(self, ops: &[Op]) -> Vec<Op> {
        let supports = |&op: &Op| self.empty().try_run(op).is_some();
        ops.iter().copied().filter(supports).collect()
    }
}
