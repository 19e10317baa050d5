//! A stack or queue through which numbered items pass: none is lost, repeated or overtaken.

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use rand::RngExt;
use rand::rngs::SmallRng;

use super::Workload;
use crate::adapters::{Sequence, SequenceKind};
use crate::hashers::Shape;
use crate::{Ledger, Tracked};

/// An item is `burst << 16 | number`.
struct Conveyor<C: SequenceKind> {
    sequence: C::Of<Tracked>,
    bursts: AtomicU64,
    /// The hashes of the items pushed, less those of the items popped.
    balance: AtomicU64,
    ledger: Ledger,
}

pub(super) fn conveyor<C: SequenceKind>(ledger: &Ledger) -> impl Workload + use<C> {
    Conveyor::<C> {
        sequence: Default::default(),
        bursts: AtomicU64::new(0),
        balance: AtomicU64::new(0),
        ledger: ledger.clone(),
    }
}

fn weight(item: u64) -> u64 {
    Shape::Fixed.hash_one(item)
}

impl<C: SequenceKind> Workload for Conveyor<C> {
    fn burst(&self, rng: &mut SmallRng) {
        let mut next = self.bursts.fetch_add(1, Relaxed) << 16;
        let (mut balance, mut latest) = (0_u64, BTreeMap::new());
        for _ in 0..8 {
            let longest = 1 << rng.random_range(0..8);
            let run = rng.random_range(1..=longest);
            for item in next..next + run {
                self.sequence.push(self.ledger.track(item));
                balance = balance.wrapping_add(weight(item));
            }
            next += run;
            for _ in 0..run {
                // Every thread pops only as many as it has pushed.
                let item = self.sequence.pop().map(|item| item.get());
                let item = item.unwrap_or_else(|| panic!("{} seems empty", C::NAME));
                balance = balance.wrapping_sub(weight(item));
                let earlier = latest.insert(item >> 16, item);
                assert!(
                    C::LIFO || earlier < Some(item),
                    "{} is out of order",
                    C::NAME
                );
            }
        }
        self.balance.fetch_add(balance, Relaxed);
    }

    fn audit(&self) -> usize {
        let balance = self.balance.load(Relaxed);
        assert_eq!(balance, 0, "{} lost or repeated an item", C::NAME);
        assert!(self.sequence.is_empty(), "{} made up an item", C::NAME);
        0
    }
}
