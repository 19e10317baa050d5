//! Visiting every entry beside writers.
//!
//! A bucket is a run of mixed hashes in a table of any size. So a cursor divides the hashes into
//! **blocks**, one for each bucket of the table that it starts on, and visits them in an [`Order`].
//! That position survives every resize, and between steps the cursor holds no table.
//!
//! Within a table an entry keeps its slot, and in every table its tag. So a bucket of one group is
//! **open** and visited slot by slot, for as long as it keeps its tags and the next slot's tag is not
//! that of a later one. The keys that are still owed are thus just those with the later slots' tags,
//! wherever they move. In every other case the cursor **gathers**: it protects at once all that a bucket
//! owes it. Either way it goes by rising slot, as a `Walk` does, so an unchanged map has one order.

use std::mem;

use hazptr_core::HazardPointer;
use hazptr_core::internal::further_hazard;

use super::RawMap;
use super::entry::Held;
use super::group::{Chain, Meta, Tag};
use super::search::Moved;
use super::storage::Table;
use crate::order::Order;

/// Mixed hashes, both ends included.
type Span = (u64, u64);

/// A position in a shared map.
pub struct Cursor<'m, T> {
    map: &'m RawMap<T>,
    pub(super) blocks: Order,
    /// What is left of the current block, after the open bucket.
    rest: Option<Span>,
    open: Open,
    /// A bucket of this block that could not stay open.
    abandoned: Option<Open>,
    gathered: Vec<Held<'m, T>>,
    is_sorted: bool,
    /// The mixed hash from which it has entered its last bucket.
    entered: u64,
}

/// A bucket that is visited slot by slot.
#[derive(Clone, Copy)]
struct Open {
    /// A bit for each slot that is still to come. If there is none, no bucket is open.
    slots: u32,
    tags: Meta,
    generation: u64,
    span: Span,
}

impl Open {
    const NONE: Self = Self {
        slots: 0,
        tags: Meta(0),
        generation: 0,
        span: (0, 0),
    };

    /// Whether a mixed hash that is not before the bucket may have yet to be yielded.
    fn owes(&self, mixed: u64) -> bool {
        mixed > self.span.1 || self.tags.has_among(Tag::of(mixed), self.slots)
    }
}

hazptr_entry::internal::debug_by_name!(Cursor<'_, T>);

impl<T> RawMap<T> {
    /// The order in which to visit the map now.
    pub fn order(&self) -> Order {
        Order::of_key(self.order_key())
    }

    /// That order, in a form that fits an atomic.
    pub fn order_key(&self) -> u32 {
        let bits = self
            .table(&mut self.home().hazard())
            .map_or(1, |table| table.bits());
        self.count.removals() as u32 * u64::BITS + bits
    }

    /// A cursor that goes through each block by rising mixed hash. So all such cursors over the same
    /// `blocks` meet any two entries in the same order, whatever the table's size.
    pub fn sorted_cursor(&self, blocks: Order) -> Cursor<'_, T> {
        Cursor {
            is_sorted: true,
            ..self.cursor(blocks)
        }
    }

    /// A cursor over `blocks`.
    pub fn cursor(&self, blocks: Order) -> Cursor<'_, T> {
        Cursor {
            map: self,
            blocks,
            rest: None,
            open: Open::NONE,
            abandoned: None,
            gathered: Vec::new(),
            is_sorted: false,
            entered: 0,
        }
    }
}

impl<'m, T> Iterator for Cursor<'m, T> {
    type Item = Held<'m, T>;

    #[inline(always)]
    fn next(&mut self) -> Option<Held<'m, T>> {
        if self.open.slots != 0 {
            let [mut hazard, mut table_hazard] = self.map.home().hazards();
            let table = self.map.table(&mut table_hazard);
            if let Some(entry) = table.and_then(|table| self.step(table, &mut hazard)) {
                // SAFETY: `step` protected it, and the map is borrowed.
                return Some(unsafe { Held::new(entry, hazard) });
            }
        }
        self.gathered.pop().or_else(|| self.advance())
    }
}

impl<'m, T> Cursor<'m, T> {
    /// As `next`, through as many buckets as it takes.
    #[inline(never)]
    fn advance(&mut self) -> Option<Held<'m, T>> {
        let [mut hazard, mut table_hazard] = self.map.home().hazards();
        while self.gathered.is_empty() {
            let Some(table) = self.map.table(&mut table_hazard) else {
                // The map has been empty, so no key is owed.
                (self.blocks, self.rest, self.open.slots) = (Order::DONE, None, 0);
                return None;
            };
            if self.open.slots == 0 {
                self.enter(table, &mut hazard)?;
            }
            if let Some(entry) = self.step(table, &mut hazard) {
                // SAFETY: `step` protected it, and the map is borrowed.
                return Some(unsafe { Held::new(entry, hazard) });
            }
        }
        self.gathered.pop()
    }

    /// The first step of a sorted cursor that leaves out all before `position`. It also returns the
    /// position up to which it has found nothing.
    pub fn first_from(&mut self, position: u32) -> (Option<Held<'m, T>>, u32) {
        self.rest = self.blocks.span_from(position);
        (self.next(), self.blocks.position(self.entered))
    }

    /// Gives half of the blocks that are left to a new cursor, if they are worth a task.
    pub fn split(&mut self) -> Option<Self> {
        let blocks = self.blocks.split()?;
        Some(Self {
            is_sorted: self.is_sorted,
            ..self.map.cursor(blocks)
        })
    }

    /// Protects the entry in the open bucket's next slot, if that is one to yield.
    #[inline(always)]
    fn step(
        &mut self,
        table: &Table<T>,
        hazard: &mut HazardPointer<'_>,
    ) -> Option<*mut super::Entry<T>> {
        let Open {
            slots,
            tags,
            generation,
            span,
        } = self.open;
        let (index, later) = (Meta::each_of(slots).next()?, slots & (slots - 1));
        let group = table.bucket(table.index(span.0)).group;
        let word = group.slots[index].protect(hazard);
        if word.is_frozen()
            || table.generation != generation
            || group.meta().0 != tags.0
            || tags.has_among(tags.tag(index), later)
        {
            self.abandon();
            return None;
        }
        self.open.slots = later;
        // `hazard` names the entry, and the slot still held it, unfrozen.
        word.is_full().then(|| word.entry())
    }

    /// Goes back to the open bucket's first hash.
    #[cold]
    fn abandon(&mut self) {
        let open = mem::replace(&mut self.open, Open::NONE);
        self.rest = Some((open.span.0, self.rest.unwrap_or(open.span).1));
        self.abandoned = Some(open);
    }

    /// Goes on after the hash `last`.
    #[inline]
    fn pass(&mut self, last: u64) {
        self.rest = self
            .rest
            .filter(|rest| last < rest.1)
            .map(|rest| (last + 1, rest.1));
    }

    /// Opens or gathers the next bucket, unless it moves. Returns `None` at the end of the map.
    #[inline(always)]
    fn enter(&mut self, table: &Table<T>, hazard: &mut HazardPointer<'_>) -> Option<()> {
        let (first, last) = match self.rest {
            Some(rest) => rest,
            None => {
                table.look_ahead(&mut self.blocks);
                let block = self.blocks.next_span()?;
                self.abandoned = None;
                *self.rest.insert(block)
            }
        };
        self.entered = first;
        let index = table.index(first);
        if table.is_migrating() {
            self.map.help_reading(table, Some(index), hazard);
        }
        let (bucket, span) = (table.bucket(index), table.span(index));
        let tags = bucket.group.meta();
        let abandoned = self.abandoned.as_ref().filter(|open| first <= open.span.1);
        let is_all_owed = span.0 == first && span.1 <= last && abandoned.is_none();
        if !self.is_sorted && is_all_owed && tags.is_whole_bucket() {
            self.open = Open {
                slots: bucket.group.full_slots(),
                tags,
                generation: table.generation,
                span,
            };
            self.pass(span.1);
        } else if self.gather(bucket, tags).is_ok() {
            if !is_all_owed {
                self.gathered.retain(|entry| {
                    let mixed = table.mix(entry.hash);
                    (first..=last).contains(&mixed)
                        && self.abandoned.is_none_or(|open| open.owes(mixed))
                });
            }
            // They are popped.
            self.gathered.reverse();
            if self.is_sorted {
                self.gathered
                    .sort_unstable_by_key(|entry| !table.mix(entry.hash));
            }
            self.pass(span.1);
        } else {
            self.gathered.clear();
        }
        Some(())
    }

    #[inline(never)]
    fn gather<'t>(&mut self, bucket: Chain<'t, T>, tags: Meta) -> Result<(), Moved> {
        // The link is on a cache line of its own, and is in use only if the tags say so.
        let next = |chain: &Chain<'t, T>| (!tags.is_whole_bucket()).then(|| chain.next())?;
        let chains = std::iter::successors(Some(bucket), next);
        for slot in chains.flat_map(|chain| chain.group.occupied()) {
            let mut hazard = further_hazard();
            let word = slot.protect(&mut hazard);
            if word.is_frozen() {
                return Err(Moved);
            }
            if word.is_full() {
                // SAFETY: `hazard` names the entry, and the slot still held it, unfrozen.
                self.gathered
                    .push(unsafe { Held::new(word.entry(), hazard) });
            }
        }
        Ok(())
    }
}
