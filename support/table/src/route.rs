//! The hashes that a walk beside writers has yet to visit.
//!
//! A bucket is a run of mixed hashes in a table of any size. So a route divides the hashes into
//! **spans**, one for each bucket of the table that it starts on, and takes them in an [`Order`]. That
//! position survives every resize, and each hash lies in one span, so no key comes twice.
//!
//! New keys land ahead of a walk and slow it, which lets more land there: its time would be exponential
//! in their rate. So once the map has had many insertions, the walk **hurries** to its end without yielding
//! anything, and notes the hashes that it finds. Those are then the only spans that are left.

use std::collections::HashSet;

use crate::order::Order;
use crate::sizing::{Shape, Span};
use hazptr_entry::count::Count;

#[derive(Debug)]
pub struct Route {
    pub(crate) order: Order,
    /// The hashes that a hurry has noted, from the last to the next.
    noted: Vec<u64>,
    /// The seed by which its hashes are mixed.
    seed: u64,
    /// The map's count of insertions at which the walk hurries.
    most_insertions: u64,
    /// The visits between two looks at that count, which read other threads' cache lines.
    period: usize,
    until_look: usize,
}

impl Route {
    /// The route through a map that has a table of this shape, or none.
    pub fn new(shape: Option<&Shape>, count: &Count) -> Self {
        let totals = count.totals();
        let period = (totals.len() / 16).max(16);
        Self {
            order: shape.map_or(Order::DONE, |shape| {
                Order::new(shape.bits(), totals.removals)
            }),
            noted: Vec::new(),
            seed: shape.map_or(0, |shape| shape.seed),
            most_insertions: totals.insertions + 4 * period as u64,
            period,
            until_look: period,
        }
    }

    /// Whether the route goes on in a table of this shape. A map takes a new seed only after it has been
    /// empty, and then it owes the walk no key.
    #[inline]
    pub fn leads_through(&self, shape: &Shape) -> bool {
        self.seed == shape.seed
    }

    /// The next span. `look_ahead` may pass over empty buckets, or start to load later ones.
    #[inline]
    pub fn next_span(&mut self, look_ahead: impl FnOnce(&mut Order)) -> Option<Span> {
        if let Some(mixed) = self.noted.pop() {
            let (first, last) = (mixed, mixed);
            return Some(Span { first, last });
        }
        look_ahead(&mut self.order);
        self.order.next_span()
    }

    /// Counts the visits of one bucket, and tells whether the walk should now hurry.
    #[inline]
    pub fn should_hurry(&mut self, visits: usize, count: &Count) -> bool {
        self.until_look = self.until_look.saturating_sub(visits);
        self.until_look == 0 && self.look(count)
    }

    #[cold]
    fn look(&mut self, count: &Count) -> bool {
        let should_hurry = count.totals().insertions > self.most_insertions;
        self.until_look = if should_hurry {
            usize::MAX
        } else {
            self.period
        };
        should_hurry
    }

    /// Takes the mixed hashes that a hurry has found, in their order.
    pub fn note(&mut self, mut found: Vec<u64>) {
        let mut seen = HashSet::with_capacity(found.len());
        found.retain(|&mixed| seen.insert(mixed));
        found.reverse();
        self.noted = found;
    }

    /// Gives half of the spans that are left to a new route.
    pub fn split(&mut self) -> Option<Self> {
        Some(Self {
            order: self.order.split()?,
            noted: Vec::new(),
            ..*self
        })
    }

    pub(crate) fn end(&mut self) {
        self.order = Order::DONE;
        self.noted = Vec::new();
    }
}
