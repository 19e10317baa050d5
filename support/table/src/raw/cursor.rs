//! Visiting every entry beside writers, along a [`Route`]. Between steps the cursor holds no table.
//!
//! Within a table an entry keeps its slot, and in every table its tag. So a bucket of one group is
//! **open** and visited slot by slot, for as long as the next slot's tag is not that of a later one. A
//! slot yields only an entry with the tag that it had at first, so each tag comes once. The keys that are
//! still owed are just those with the later slots' tags, wherever they move.
//!
//! In every other case the cursor **gathers**: it protects at once all that a bucket owes it. Either way
//! it goes by rising slot, as a `Walk` does, so an unchanged map has one order.

use std::marker::PhantomData;
use std::{iter, mem};

use hazptr_core::HazardPointer;
use hazptr_core::sync::is_housekeeping_on;

use super::entry::{Held, Keyed, Node, SameKey, same_key};
use super::group::{Chain, Meta, Tag};
use super::search::Moved;
use super::storage::Table;
use super::{RawMap, Store};
use crate::route::Route;
use crate::sizing::Span;

/// A position in a shared map.
pub struct Cursor<'m, T> {
    pub(super) position: Position<'m>,
    entries: PhantomData<&'m RawMap<T>>,
}

hazptr_entry::internal::debug_by_name!(Cursor<'_, T>);

impl Store {
    /// The route through the map as it is now.
    pub fn route(&self) -> Route {
        let mut hazard = self.home().hazard();
        let table = self.table(&mut hazard);
        Route::new(table.map(|table| &table.shape), &self.count)
    }
}

impl<T: Keyed> RawMap<T> {
    /// A cursor along `route`.
    pub fn cursor(&self, route: Route) -> Cursor<'_, T> {
        Cursor {
            position: Position::new(self, route, same_key::<T>),
            entries: PhantomData,
        }
    }
}

impl<T> Cursor<'_, T> {
    /// Gives half of the spans that are left to a new cursor.
    pub fn split(&mut self) -> Option<Self> {
        let Position {
            store,
            route,
            same_key,
            ..
        } = &mut self.position;
        Some(Self {
            position: Position::new(store, route.split()?, *same_key),
            entries: PhantomData,
        })
    }
}

impl<'m, T> Iterator for Cursor<'m, T> {
    type Item = Held<'m, T>;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn next(&mut self) -> Option<Held<'m, T>> {
        let Held { entry, hazard } = self.position.next()?;
        let entry = entry.cast();
        Some(Held { entry, hazard })
    }
}

/// All of a cursor but the type of its entries.
pub(super) struct Position<'m> {
    store: &'m Store,
    same_key: SameKey,
    pub(super) route: Route,
    /// What is left of the current span, after the open bucket.
    rest: Option<Span>,
    open: Open,
    /// A bucket of this span that could not stay open.
    abandoned: Option<Open>,
    /// The entries that come next, from the last to the first.
    gathered: Vec<Held<'m, ()>>,
    /// The entries in the bucket that it has entered last.
    visits: usize,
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
        span: Span { first: 0, last: 0 },
    };

    /// Whether a mixed hash that is not before the bucket may have yet to be yielded.
    fn owes(&self, mixed: u64) -> bool {
        mixed > self.span.last || self.tags.has_among(Tag::of(mixed), self.slots)
    }
}

impl<'m> Position<'m> {
    fn new(store: &'m Store, route: Route, same_key: SameKey) -> Self {
        Self {
            store,
            same_key,
            route,
            rest: None,
            open: Open::NONE,
            abandoned: None,
            gathered: Vec::new(),
            visits: 0,
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn next(&mut self) -> Option<Held<'m, ()>> {
        if self.open.slots != 0 {
            let [mut hazard, mut table_hazard] = self.store.home().hazards();
            if let Some(table) = self.store.table(&mut table_hazard)
                && let Some(entry) = self.step(table, &mut hazard)
            {
                // SAFETY: `step` protected it, and the map is borrowed.
                return Some(unsafe { Held::new(entry, hazard) });
            }
        }
        self.advance()
    }

    /// As `next`, through as many buckets as it takes.
    #[inline(never)]
    fn advance(&mut self) -> Option<Held<'m, ()>> {
        if let Some(entry) = self.gathered.pop() {
            return Some(entry);
        }
        let store = self.store;
        if self.open.slots == 0
            && self
                .route
                .should_hurry(mem::take(&mut self.visits), &store.count)
        {
            self.hurry();
        }
        let [mut hazard, mut table_hazard] = store.home().hazards();
        while self.gathered.is_empty() {
            let table = store.table(&mut table_hazard);
            let Some(table) = table.filter(|table| self.route.leads_through(table)) else {
                // The map has been empty, so no key is owed.
                self.route.end();
                self.rest = None;
                self.open = Open::NONE;
                return None;
            };
            if self.open.slots == 0 {
                self.enter(table)?;
            }
            if let Some(entry) = self.step(table, &mut hazard) {
                // SAFETY: `step` protected it, and the map is borrowed.
                return Some(unsafe { Held::new(entry, hazard) });
            }
        }
        self.gathered.pop()
    }

    /// Narrows the route to the entries that are on it now.
    #[cold]
    fn hurry(&mut self) {
        let mut hashes = Vec::from_iter(iter::from_fn(|| Some(self.next()?.hash)));
        let mut hazard = self.store.home().hazard();
        if let Some(table) = self.store.table(&mut hazard) {
            for hash in &mut hashes {
                *hash = table.mix(*hash);
            }
            self.route.note(hashes);
        }
    }

    /// Protects the entry in the open bucket's next slot, if that is one to yield.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn step(&mut self, table: &Table, hazard: &mut HazardPointer<'_>) -> Option<*mut Node> {
        let open = self.open;
        let index = Meta::each_of(open.slots).next()?;
        let later = open.slots & (open.slots - 1);
        let tag = open.tags.tag(index);
        let group = table.bucket(table.index(open.span.first)).group;
        let word = group.slots[index].protect(hazard);
        if word.is_frozen()
            || table.generation != open.generation
            || open.tags.has_among(tag, later)
        {
            self.abandon();
            return None;
        }
        self.open.slots = later;
        // An entry with another tag has taken the slot over. Its key may have been yielded already.
        // SAFETY: `hazard` names the entry, and the slot still held it, unfrozen.
        let has_the_tag = || Tag::of(table.mix(unsafe { (*word.entry()).hash })) == tag;
        (word.is_full() && has_the_tag()).then(|| word.entry())
    }

    /// Goes back to the open bucket's first hash.
    #[cold]
    fn abandon(&mut self) {
        let open = mem::replace(&mut self.open, Open::NONE);
        self.rest = Some(Span {
            first: open.span.first,
            last: self.rest.unwrap_or(open.span).last,
        });
        self.abandoned = Some(open);
    }

    /// Opens or gathers the next bucket, unless it moves. Returns `None` at the end of the route.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn enter(&mut self, table: &Table) -> Option<()> {
        let rest = match self.rest {
            Some(rest) => rest,
            None => {
                self.abandoned = None;
                self.route.next_span(|order| table.look_ahead(order))?
            }
        };
        self.rest = Some(rest);
        let index = table.index(rest.first);
        if table.is_migrating() {
            // A share in every read would multiply the states of each model.
            self.store
                .driver()
                .migrate(table.handle(), index, is_housekeeping_on());
        }
        let (bucket, span) = (table.bucket(index), table.span(index));
        let tags = bucket.group.meta();
        let is_abandoned = self
            .abandoned
            .is_some_and(|open| rest.first <= open.span.last);
        let is_all_owed = rest.covers(span) && !is_abandoned;
        if is_all_owed && tags.is_whole_bucket() {
            self.open = Open {
                slots: bucket.group.full_slots(),
                tags,
                generation: table.generation,
                span,
            };
            self.visits += self.open.slots.count_ones() as usize;
        } else if self.gather(table, bucket, rest).is_err() {
            return Some(());
        }
        self.rest = rest.after(span);
        Some(())
    }

    /// Protects the entries of `bucket` that lie in `rest` and are still owed.
    #[inline(never)]
    fn gather(&mut self, table: &Table, bucket: Chain<'_>, rest: Span) -> Result<(), Moved> {
        let is_whole_bucket = bucket.group.meta().is_whole_bucket();
        // The link is on a cache line of its own, and is in use only if the tags say so.
        let groups = bucket
            .groups()
            .take(if is_whole_bucket { 1 } else { usize::MAX });
        let mut found = Vec::new();
        for slot in groups.flat_map(|group| group.occupied()) {
            let mut hazard = HazardPointer::new();
            let word = slot.protect(&mut hazard);
            if word.is_frozen() {
                return Err(Moved);
            }
            if !word.is_full() {
                continue;
            }
            // SAFETY: `hazard` names the entry, and the slot still held it, unfrozen.
            let held = unsafe { Held::<()>::new(word.entry(), hazard) };
            let mixed = table.mix(held.hash);
            if rest.contains(mixed) && self.abandoned.is_none_or(|open| open.owes(mixed)) {
                found.push((slot, word, held));
            }
        }
        // A key that was removed and inserted again meanwhile may be there twice. The earlier of its
        // entries has then left its slot.
        let mut gathered = mem::take(&mut self.gathered);
        for (slot, word, held) in found.into_iter().rev() {
            let has_its_key = |later: &Held<'_, ()>| {
                // SAFETY: both are protected, and `same_key` is for the entries of this store.
                later.hash == held.hash
                    && unsafe { (self.same_key)(held.entry.as_ptr(), later.entry.as_ptr()) }
            };
            if slot.load() == word || !gathered.iter().any(has_its_key) {
                gathered.push(held);
            }
        }
        self.visits += gathered.len();
        self.gathered = gathered;
        Ok(())
    }
}
