//! Adding a key to a bucket whose slots are reused, without a lock and without a duplicate.
//!
//! 1. **Choose** a slot that is open for the key's tag, opening one if need be.
//! 2. **Check** every other slot with that tag. One that holds the key ends the attempt. An earlier
//!    open one is a better choice, so start again. A later open one is closed.
//! 3. **Fill** the chosen slot, by a CAS from the word seen in step 1.
//!
//! **No duplicates.** Say two inserts of one key fill different slots, and A chose before B did.
//! Open words never return, so A's slot was open from A's choice until A filled it. B's check came
//! later, and saw that slot. Had it been open, B would have started again or closed it. So B saw
//! it filled, and goes on only if the key has been removed again.
//!
//! A bucket's first word shows every tag in it, by the tags or the filter. So an insert whose CAS
//! there brings a new tag to the bucket has made its check in the same step.
//!
//! **Lock-free.** A slot is closed only in favour of an earlier one or by an insert that has found
//! its key, and is stolen only once it is spent or closed. So while no operation succeeds, the
//! earliest open slot stays open, all inserts with its tag come to choose it, and one fills it.

use std::ptr;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use hazptr_core::sync::seq_cst_edge;

use hazptr_core::HazardPointer;

use super::Store;
use super::entry::{Node, SameKey};
use super::group::{Chain, Group, Tag};
use super::search::Moved;
use super::storage::Table;
use super::word::{Slot, Stamp, Word};

/// A slot that was open for a tag, and the word that it held.
struct Vacancy<'t> {
    slot: &'t Slot,
    word: Word,
    /// Whether no other slot of the bucket had the tag when this one got it.
    is_alone: bool,
    /// Whether the search for it has added an overflow group.
    has_extended: bool,
}

impl<'t> Vacancy<'t> {
    fn among_others(slot: &'t Slot, word: Word) -> Option<Self> {
        Some(Self {
            slot,
            word,
            is_alone: false,
            has_extended: false,
        })
    }
}

impl Group {
    /// Finds or opens a slot for `tag`. `None` means that the group has no room.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn choose(&self, tag: Tag) -> Result<Option<Vacancy<'_>>, Moved> {
        loop {
            let meta = self.meta();
            for slot in meta.matching(tag).map(|index| &self.slots[index]) {
                let word = slot.load();
                if word.is_open() {
                    return Ok(Vacancy::among_others(slot, word));
                }
            }
            let Some(index) = meta.matching(Tag::NONE).next() else {
                return self.steal(tag);
            };
            // Pairs with `Group::meta`.
            if self
                .meta
                .compare_exchange(meta.0, meta.0 | tag.at(index), SeqCst, SeqCst)
                .is_ok()
            {
                return Ok(Some(Vacancy {
                    slot: &self.slots[index],
                    word: Word::VIRGIN,
                    is_alone: meta.rules_out(tag),
                    has_extended: false,
                }));
            }
        }
    }

    /// Gives a spent or closed slot a new tag. A thread that stalls here costs the group one slot.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn steal(&self, tag: Tag) -> Result<Option<Vacancy<'_>>, Moved> {
        for (index, slot) in self.slots.iter().enumerate() {
            let word = slot.load();
            if word.is_frozen() {
                return Err(Moved);
            }
            if word.can_be_stolen() && slot.try_change(word, Word::OWNED) {
                // Pairs with `Group::meta`. The old tag is stable, as the slot is ours.
                self.meta
                    .fetch_xor(self.meta().tag(index).at(index) ^ tag.at(index), SeqCst);
                let word = Word::open(Stamp::fresh());
                // Only a freeze can have come between.
                return if slot.try_change(Word::OWNED, word) {
                    Ok(Vacancy::among_others(slot, word))
                } else {
                    Err(Moved)
                };
            }
        }
        Ok(None)
    }
}

impl Table {
    /// Step 1.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn choose<'t>(&'t self, bucket: Chain<'t>, tag: Tag) -> Result<Vacancy<'t>, Moved> {
        match bucket.group.choose(tag)? {
            Some(vacancy) => Ok(vacancy),
            None => {
                let (slot, word, has_extended) = self.choose_in_overflow(bucket, tag)?;
                // Only the first group speaks for the whole bucket.
                Ok(Vacancy {
                    slot,
                    word,
                    is_alone: false,
                    has_extended,
                })
            }
        }
    }

    #[cold]
    fn choose_in_overflow<'t>(
        &'t self,
        mut chain: Chain<'t>,
        tag: Tag,
    ) -> Result<(&'t Slot, Word, bool), Moved> {
        let mut has_extended = false;
        // Pairs with `Group::meta`. It comes first, so that whoever must see the slot looks there.
        chain.group.meta.fetch_or(tag.filter_bit(), SeqCst);
        loop {
            if chain.try_extend() {
                self.extensions.fetch_add(1, Relaxed);
                has_extended = true;
            }
            chain = chain.next().ok_or(Moved)?;
            if let Some(vacancy) = chain.group.choose(tag)? {
                return Ok((vacancy.slot, vacancy.word, has_extended));
            }
        }
    }
}

/// The entry that an insert is about to publish.
#[derive(Clone, Copy)]
pub(super) struct New {
    pub(super) entry: *mut Node,
    pub(super) same_key: SameKey,
}

impl Store {
    /// Takes the three steps, and tells whether the entry is now in `table`. If not, some other write to
    /// its bucket has come between. If it `is_counted`, the length is raised before anyone can see it.
    ///
    /// # Safety
    ///
    /// `table` is this store's, and the entry's bucket there is `READY`. `mixed` is the entry's hash as
    /// that table mixes it. The entry is of the store's type, and the caller gives it up on success.
    pub(super) unsafe fn add(&self, table: &Table, mixed: u64, new: New, is_counted: bool) -> bool {
        let (_, bucket, tag) = table.place_mixed(mixed);
        table.regions.mark(mixed);
        let Ok(vacancy) = table.choose(bucket, tag) else {
            return false;
        };
        if !vacancy.check(bucket, tag, new) {
            return false;
        }
        if is_counted {
            self.count.inserted();
        }
        if !vacancy.fill(Word::full(new.entry)) {
            if is_counted {
                self.count.removed();
            }
            return false;
        }
        self.after_insert(table, vacancy.has_extended);
        true
    }
}

impl Vacancy<'_> {
    /// Step 2. Tells whether the slot may be filled with `new`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn check(&self, bucket: Chain<'_>, tag: Tag, new: New) -> bool {
        if self.is_alone {
            return true;
        }
        // The choice precedes the check, in the one order that all threads agree on.
        seq_cst_edge();
        let meta = bucket.group.meta();
        let mut tagged = meta.matching(tag).map(|index| &bucket.group.slots[index]);
        let is_only = tagged.next().is_some_and(|slot| ptr::eq(slot, self.slot))
            && tagged.next().is_none()
            && meta.is_whole_bucket();
        is_only || Self::ask_others((self.slot, self.word), bucket, tag, new)
    }

    #[inline(never)]
    fn ask_others(ours: (&Slot, Word), bucket: Chain<'_>, tag: Tag, new: New) -> bool {
        // Meeting our own slot also confirms that it was not retagged before we read its word.
        let mut passed = false;
        let objection = bucket.find_tagged(bucket.group.meta(), tag, |slot| {
            if ptr::eq(slot, ours.0) {
                passed = true;
                return None;
            }
            Self::objects(ours, slot, passed, new).then_some(())
        });
        objection.is_none() && passed
    }

    /// Whether another slot with our tag stands in the way.
    #[cold]
    fn objects((ours, seen): (&Slot, Word), other: &Slot, is_later: bool, new: New) -> bool {
        let mut hazard = HazardPointer::new();
        loop {
            let word = other.protect(&mut hazard);
            if word.is_frozen() {
                return true;
            }
            if word.is_full() {
                // SAFETY: `hazard` names the entry, and the slot still held it, unfrozen. The new one is
                // still ours, and of the same type.
                let is_taken = unsafe { (new.same_key)(new.entry, word.entry()) };
                if is_taken {
                    // Let other tags have the slot. If this fails, somebody has used or closed it.
                    ours.try_change(seen, Word::CLOSED);
                }
                return is_taken;
            }
            if !word.is_open() {
                return false;
            }
            if !is_later {
                return true;
            }
            if other.try_change(word, Word::CLOSED) {
                return false;
            }
        }
    }

    /// Step 3.
    #[inline]
    fn fill(&self, entry: Word) -> bool {
        self.slot.try_change(self.word, entry)
    }
}
