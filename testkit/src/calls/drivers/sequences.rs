//! Stacks and queues.

use hazptr_ms_queue::{MsQueue, Queue};
use hazptr_treiber_stack::Stack;

use super::{Driver, Elements, Holder, Maker};
use crate::adapters::{Roomy, Sequence};
use crate::calls::model::{flag, in_order};
use crate::calls::{Call, Element, Family, Op, Reply};

/// An element, and `PAD` words that only take up room.
pub(in crate::calls) type Padded<const PAD: usize> = (Element, [u64; PAD]);

/// Enough padding that a queue's segment holds only a few elements.
pub(in crate::calls) const WIDE: usize = 57;

fn padded<const PAD: usize>(element: Element) -> Padded<PAD> {
    (element, [0; PAD])
}

fn entries<const PAD: usize>(elements: impl IntoIterator<Item = Padded<PAD>>) -> Reply {
    in_order(elements.into_iter().map(|(element, _)| element.entry()))
}

/// What one sequence does not share with the others.
pub(in crate::calls) trait Own<const PAD: usize>:
    Sequence<Padded<PAD>> + 'static
{
    const FAMILY: Family = Family::Fifo;

    fn perform(&self, _: Call, _: &Maker) -> Option<Reply> {
        None
    }
}

impl<const PAD: usize> Own<PAD> for Stack<Padded<PAD>> {
    const FAMILY: Family = Family::Lifo;

    fn perform(&self, call: Call, _: &Maker) -> Option<Reply> {
        match call.op {
            Op::TakeAll => Some(entries(self.take_all())),
            _ => None,
        }
    }
}

impl<const PAD: usize> Own<PAD> for MsQueue<Padded<PAD>> {}

impl<const PAD: usize> Own<PAD> for Queue<Padded<PAD>> {
    fn perform(&self, call: Call, _: &Maker) -> Option<Reply> {
        match call.op {
            Op::Len => Some(vec![self.len() as u64]),
            _ => None,
        }
    }
}

impl<const PAD: usize> Own<PAD> for Roomy<Padded<PAD>> {
    fn perform(&self, call: Call, maker: &Maker) -> Option<Reply> {
        let queue = &self.0;
        Some(match call.op {
            Op::Offer => entries(queue.push(padded(maker.value(call.key, call.value))).err()),
            Op::IsFull => flag(queue.is_full()),
            Op::Len => vec![queue.len() as u64],
            _ => return None,
        })
    }
}

pub(in crate::calls) struct AsSequence<S, const PAD: usize>(pub(in crate::calls) S);

impl<S: Own<PAD>, const PAD: usize> Driver for AsSequence<S, PAD> {
    const FAMILY: Family = S::FAMILY;

    fn empty(_: &Maker) -> Self {
        Self(S::default())
    }

    fn perform(&self, call: Call, maker: &Maker) -> Option<Reply> {
        Some(match call.op {
            Op::PushFront | Op::PushBack => {
                self.add(maker.value(call.key, call.value), maker);
                Reply::new()
            }
            Op::Pop => in_order(self.0.pop().map(|(element, _)| element.entry())),
            Op::IsEmpty => flag(self.0.is_empty()),
            Op::Drain => self.0.drain().map(|(element, _)| element.value()).collect(),
            _ => return self.0.perform(call, maker),
        })
    }
}

impl<S: Own<PAD>, const PAD: usize> Holder for AsSequence<S, PAD> {
    fn collect(elements: Elements<'_>, _: &Maker) -> Self {
        Self(elements.map(padded).collect())
    }

    fn add(&self, element: Element, _: &Maker) -> bool {
        self.0.push(padded(element));
        true
    }

    fn delete(&self, _: u64, _: &Maker) -> Option<u64> {
        self.0.pop().map(|(element, _)| element.key())
    }

    fn add_all(&mut self, elements: Elements<'_>, _: &Maker) {
        self.0.extend(elements.map(padded));
    }

    fn into_elements(self: Box<Self>) -> Box<dyn Iterator<Item = Element>> {
        Box::new(self.0.into_iter().map(|(element, _)| element))
    }

    fn contents(&self, _: &Maker) -> Vec<(u64, u64)> {
        let was_empty = self.0.is_empty();
        let mut elements: Vec<_> = self.0.drain().collect();
        assert_eq!(was_empty, elements.is_empty());
        let entries = Vec::from_iter(elements.iter().map(|(element, _)| element.entry()));
        if S::FAMILY == Family::Lifo {
            elements.reverse();
        }
        for element in elements {
            self.0.push(element);
        }
        entries
    }
}
