//! Any operation at any time, on containers that last and on containers that do not.

use rand::RngExt;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;

use super::Workload;
use crate::Ledger;
use crate::calls::{Call, Instance, Model, Op, Subject};
use crate::hashers::Shape;

/// Every operation, `clear` and `retain` included, on the same few keys. No reply can be predicted,
/// but each value that an operation touches checks that it is alive.
pub(super) struct Scramble {
    subject: Subject,
    instances: [Instance; 2],
}

impl Scramble {
    pub(super) fn new(subject: &Subject, ledger: &Ledger) -> Self {
        let build = |shape| (subject.build)(shape, ledger.clone());
        Self {
            subject: subject.clone(),
            instances: [Shape::Fixed, Shape::Colliding].map(build),
        }
    }
}

impl Workload for Scramble {
    fn burst(&self, rng: &mut SmallRng) {
        let instance = &self.instances[rng.random_range(0..2)];
        let all = self.subject.ops();
        for _ in 0..200 {
            // Bulk operations are rarer, or the container would always be nearly empty.
            let ops = match rng.random_ratio(1, 8) {
                true => &all,
                false => &self.subject.atomic,
            };
            instance(Call::random(ops, rng));
        }
    }

    fn audit(&self) -> usize {
        let (inspect, ops) = (self.subject.inspect(), self.subject.ops());
        let held_by = |instance: &Instance| {
            let len = Call {
                op: Op::Len,
                ..inspect
            };
            let len = ops.contains(&Op::Len).then(|| instance(len)[0] as usize);
            let contents = instance(inspect);
            // Entries come as pairs, and draining leaves nothing.
            let (size, left) = match inspect.op {
                Op::Entries => (contents.len() / 2, contents.len() / 2),
                _ => (contents.len(), 0),
            };
            let name = self.subject.name;
            assert_eq!(len.unwrap_or(size), size, "the length of {name} at rest");
            self.subject.values_in(left)
        };
        self.instances.iter().map(held_by).sum()
    }
}

/// A container that lives for one burst, so that its drop meets other threads' scans.
pub(super) struct Mayfly(pub(super) Subject);

impl Workload for Mayfly {
    fn burst(&self, rng: &mut SmallRng) {
        let (ledger, ops) = (Ledger::new(), self.0.ops());
        for _ in 0..4 {
            let shape = *Shape::ALL.choose(rng).expect("there are shapes");
            let (instance, mut model) = ((self.0.build)(shape, ledger.clone()), Model::default());
            for _ in 0..rng.random_range(0..50) {
                let call = Call::random(&ops, rng);
                assert_eq!(
                    instance(call),
                    model.apply(call),
                    "{}: {call:?}",
                    self.0.name
                );
            }
            drop(instance);
            ledger.assert_live(0);
        }
    }

    fn audit(&self) -> usize {
        0
    }
}
