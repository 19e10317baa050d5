//! Reads and writes: the way from a hash to its entry, and the retries.
//!
//! An operation first **glances**: it makes one try, with no call, on a table at rest and a bucket that
//! is inline. All else is out of line, so that it leaves the glance its registers.

use std::hash::{BuildHasher, Hash};

use bytemuck::NoUninit;
use hazptr_core::HazardPointer;
use hazptr_core::sync::Backoff;
use hazptr_table::raw::Tag;
use hazptr_table::regions::{self, Intent};

use super::InlineMap;
use super::bucket::{Bucket, Look, Lost, Moved, SpillHazard};
use super::root::Current;
use super::spill::Item;
use super::storage::Table;

/// What a write does about the entry that it has found, or the lack of one.
#[derive(Clone, Copy)]
pub(super) enum Change<K, V> {
    Keep,
    Put(K, V),
    Remove,
}

/// What a write has found, and what it does about that.
type Decision<K, V> = (Option<(K, V)>, Change<K, V>);

/// Where a key has been looked for, and with what result.
struct Sight<'h, K, V> {
    current: Current<'h, K, V>,
    mixed: u64,
    bucket: Bucket<'h, K, V>,
    look: Look<K, V>,
    spill: SpillHazard,
}

impl<K: Copy, V: Copy> Sight<'_, K, V> {
    #[inline]
    fn entry(&self) -> Option<(K, V)> {
        self.look.found.map(|(_, entry)| entry)
    }
}

impl<K: NoUninit + Hash, V: NoUninit, S: BuildHasher> InlineMap<K, V, S> {
    /// One try of `search`, which gives up on all that is rare.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn glance<'h>(
        &'h self,
        hazard: &'h mut HazardPointer<'_>,
        (hash, intent): (u64, Intent),
        is_key: &impl Fn(&K) -> bool,
    ) -> Option<Sight<'h, K, V>> {
        let handle = self.root.try_protect(hazard)?;
        // SAFETY: it is from our root.
        let table = unsafe { Table::of(handle) };
        let mixed = table.mix(hash);
        let bucket = table.home(mixed);
        match intent {
            Intent::Read => bucket.prefetch(),
            _ => bucket.prefetch_to_write(),
        }
        if table.is_migrating() || table.regions.is_first(mixed, intent) {
            return None;
        }
        Some(Sight {
            look: bucket.glance(Tag::or_zero(mixed), is_key)?,
            current: (table, handle),
            mixed,
            bucket,
            spill: None,
        })
    }

    /// Looks for a key, unless the map has no table. It fails if the bucket has moved.
    fn search<'h>(
        &'h self,
        hazard: &'h mut HazardPointer<'_>,
        (hash, intent): (u64, Intent),
        is_key: &dyn Fn(&K) -> bool,
    ) -> Option<Result<Sight<'h, K, V>, Moved>> {
        let current @ (table, handle) = self.current(hazard)?;
        let (mixed, mut spill) = (table.mix(hash), None);
        if table.is_migrating() {
            self.driver().help(handle, table.index(mixed));
        } else if table.regions.is_first(mixed, intent) {
            for index in regions::around(table.index(mixed)) {
                table.touch(index);
            }
        }
        let bucket = table.home(mixed);
        let look = bucket.look(Tag::or_zero(mixed), &mut spill, &is_key);
        Some(look.map(|look| Sight {
            current,
            mixed,
            bucket,
            look,
            spill,
        }))
    }

    /// The entry that `is_key` accepts.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn read(&self, hash: u64, is_key: impl Fn(&K) -> bool) -> Option<(K, V)> {
        if let Some(sight) = self.glance(&mut self.hazard(), (hash, Intent::Read), &is_key) {
            return sight.entry();
        }
        self.read_again(hash, is_key)
    }

    #[cold]
    #[inline(never)]
    fn read_again(&self, hash: u64, is_key: impl Fn(&K) -> bool) -> Option<(K, V)> {
        let mut hazard = self.hazard();
        loop {
            if let Ok(sight) = self.search(&mut hazard, (hash, Intent::Read), &is_key)? {
                return sight.entry();
            }
        }
    }

    /// Makes the change that `decide` asks for, in one step with its look at the entry. Returns both.
    /// `decide` runs again only if the entry's bytes have changed meanwhile.
    #[cfg_attr(not(debug_assertions), inline(always))]
    #[expect(
        clippy::needless_match,
        clippy::map_identity,
        reason = "see the last lines"
    )]
    pub(super) fn write(
        &self,
        goal: (u64, Intent),
        is_key: impl Fn(&K) -> bool,
        mut decide: impl FnMut(Option<(K, V)>) -> Change<K, V>,
    ) -> Decision<K, V> {
        self.cohort.retry_leftovers();
        let mut last = None;
        if let Some(sight) = self.glance(&mut self.hazard(), goal, &is_key) {
            let decision = (sight.entry(), decide(sight.entry()));
            match self.apply(sight, decision.1) {
                Ok(change) => return (decision.0, change),
                Err(Lost) => last = Some(decision),
            }
        }
        // Taken apart, so that the first try need not put its result where the call does.
        let (found, change) = self.write_again(goal, is_key, decide, last);
        let change = match change {
            Change::Put(key, value) => Change::Put(key, value),
            Change::Remove => Change::Remove,
            Change::Keep => Change::Keep,
        };
        (found.map(|(key, value)| (key, value)), change)
    }

    #[cold]
    #[inline(never)]
    fn write_again(
        &self,
        goal: (u64, Intent),
        is_key: impl Fn(&K) -> bool,
        mut decide: impl FnMut(Option<(K, V)>) -> Change<K, V>,
        last: Option<Decision<K, V>>,
    ) -> Decision<K, V> {
        self.retry(goal, &is_key, &mut decide, last)
    }

    /// The loop of `write_again`, which is compiled once for all kinds of write.
    #[inline(never)]
    fn retry(
        &self,
        goal: (u64, Intent),
        is_key: &dyn Fn(&K) -> bool,
        decide: &mut dyn FnMut(Option<(K, V)>) -> Change<K, V>,
        mut last: Option<Decision<K, V>>,
    ) -> Decision<K, V> {
        let (mut hazard, backoff) = (self.hazard(), Backoff::new());
        loop {
            if last.is_some() {
                backoff.spin();
            }
            let Ok(sight) = self.search(&mut hazard, goal, is_key).transpose() else {
                continue;
            };
            let found = sight.as_ref().and_then(Sight::entry);
            let change = match last {
                Some((seen, change)) if is_same(seen, found) => change,
                _ => decide(found),
            };
            match (sight.map(|sight| self.apply(sight, change)), change) {
                (Some(Ok(change)), _) => return (found, change),
                (Some(Err(Lost)), _) => {}
                (None, Change::Put(..)) => self.driver().create_table(),
                (None, _) => return (None, Change::Keep),
            }
            last = Some((found, change));
        }
    }

    /// Makes `change`, unless the bucket has changed since `sight`. Returns what it came to.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn apply(&self, sight: Sight<'_, K, V>, change: Change<K, V>) -> Result<Change<K, V>, Lost> {
        let ((table, handle), mixed, look) = (sight.current, sight.mixed, &sight.look);
        let (bucket, cohort) = (sight.bucket, &self.cohort);
        // SAFETY: the look is this bucket's, and so is `spill`.
        let put = |entry, spill| unsafe {
            let tag = Tag::or_zero(mixed);
            bucket.put(look, Item { tag, entry }, spill, cohort)
        };
        match (change, look.found) {
            (Change::Keep, _) | (Change::Remove, None) => return Ok(Change::Keep),
            (Change::Put(key, value), Some(_)) => _ = put((key, value), sight.spill)?,
            (Change::Put(key, value), None) => {
                table.regions.mark(mixed);
                let insertions = self.count.inserted();
                match put((key, value), sight.spill) {
                    Ok(false) => {}
                    Ok(true) => self.after_crowding(handle, insertions),
                    Err(Lost) => {
                        self.count.removed();
                        return Err(Lost);
                    }
                }
            }
            (Change::Remove, Some(_)) => {
                // SAFETY: as above.
                unsafe { bucket.remove(look, sight.spill, cohort) }?;
                self.after_remove(handle);
            }
        }
        Ok(change)
    }
}

/// Whether the two are both absent, or have the same bytes.
#[inline]
pub(super) fn is_same<K: NoUninit, V: NoUninit>(
    one: Option<(K, V)>,
    other: Option<(K, V)>,
) -> bool {
    fn bytes<K: NoUninit, V: NoUninit>(entry: &Option<(K, V)>) -> Option<[&[u8]; 2]> {
        entry
            .as_ref()
            .map(|(key, value)| [bytemuck::bytes_of(key), bytemuck::bytes_of(value)])
    }

    bytes(&one) == bytes(&other)
}
