//! A thread's share of the global domain.
//!
//! A record outlives its thread. Other threads' scans adopt its garbage, and a new thread inherits it.
//! Records come in groups, each with a bit per record that says whether a scan has anything to do
//! there. The groups form a tree, and a scan enters only the branches that have such a record.

#![cfg_attr(not(feature = "std"), allow(dead_code))]

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::{iter, ptr};

use hazptr_sync::{AtomicPtr, AtomicU32, LOOM, const_fn, unordered};

use super::lists::Lists;
use super::retired::Kind;
use super::slot::{Slot, Slots};
use crate::platform::chain::{Item, Trim, ones};
use crate::platform::memory::{Memory, NoMemory};

/// Slots that need no read-modify-write. More of them serve more guards fast, and slow each scan.
pub(crate) const OWN_SLOTS: usize = if LOOM { 3 } else { 8 };

/// Records in a group: the bits of a word.
const GROUP: usize = if LOOM { 4 } else { 32 };

/// A new thread passes over this many records in which guards have outlived their thread, so that it
/// has all of its slots. More would let such guards cost a record each, for good.
const PASSED_OVER: usize = GROUP;

#[repr(C, align(128))]
pub(crate) struct Record {
    pub(crate) slots: [Slot; OWN_SLOTS],
    pub(crate) overflow: Slots,
    pub(crate) lists: Lists,
    /// Its bit in the low half, and its group's in the high half. The union of a few records' marks
    /// matches few others.
    pub(crate) mark: u64,
    /// The last id that its threads have given to a cohort.
    pub(super) last_cohort: unordered::AtomicU64,
    group: &'static Group,
}

impl Record {
    pub(crate) fn for_each_slot(&self, visit: &mut impl FnMut(&Slot)) {
        self.slots.iter().for_each(&mut *visit);
        self.overflow.for_each(visit);
    }

    fn has_cells(&self) -> bool {
        self.lists.all().any(|list| list.chain.has_grown())
    }

    fn has_cells_for_memory(&self) -> bool {
        self.lists.memory.chain.has_grown()
    }

    /// Ends the caller's ownership, and tells scans what they can skip until the next owner comes.
    fn release(&self) {
        let free = self.slots.iter().filter(|slot| slot.is_free());
        let has_only_free_slots = free.inspect(|it| it.witness.withdraw()).count() == OWN_SLOTS;
        let (group, others) = (self.group, !(self.mark as u32));
        // Release, throughout: pairs with `Records::select`, and with `Group::try_own`.
        if has_only_free_slots && !self.overflow.chain.has_grown() {
            group.guarding.fetch_and(others, Release);
            if !self.has_cells_for_memory() {
                group.with_memory.fetch_and(others, Relaxed);
            }
            // A scan may settle a record that has left the list since the scan saw it there.
            if !self.has_cells() && group.listed.fetch_and(others, Release) & !others != 0 {
                (group.lineage()).for_each(|it| _ = it.weight.fetch_sub(1, Release));
            }
        }
        group.owned.fetch_and(others, Release);
    }

    /// Lets scans skip a record that has lost its last guard or object since its thread exited.
    pub(super) fn settle(&self) {
        let (group, bit) = (self.group, self.mark as u32);
        let has_changed = || match group.guarding.load(Relaxed) & bit {
            0 if group.with_memory.load(Relaxed) & bit != 0 => !self.has_cells_for_memory(),
            0 => !self.has_cells(),
            _ => self.slots.iter().all(Slot::is_free) && !self.overflow.chain.has_grown(),
        };
        if group.owned.load(Relaxed) & bit == 0 && has_changed() && group.try_own(bit) {
            self.release();
        }
    }

    /// Returns the number of slots that are still taken. It runs no destructor: the user's
    /// thread-locals may be gone by now.
    ///
    /// # Safety
    ///
    /// The record is the calling thread's, which does not use it again, and `memory` is its domain's.
    pub(super) unsafe fn give_up(&self, memory: Memory) -> u64 {
        let mut taken = 0;
        self.for_each_slot(&mut |slot| taken += u64::from(!slot.is_free()));
        // SAFETY: the caller's contract.
        unsafe {
            self.overflow.chain.trim(memory, Trim::All);
            for list in self.lists.all() {
                list.let_go();
                list.chain.trim(memory, Trim::All);
            }
        }
        self.release();
        taken
    }
}

#[derive(Default)]
pub(super) struct Group {
    /// The root is number 1, and the children of `n` are `2n` and `2n + 1`.
    number: usize,
    parent: Option<&'static Self>,
    children: [AtomicPtr<Self>; 2],
    pub(super) owned: AtomicU32,
    /// The records that are owned, or may have a slot set.
    pub(super) guarding: AtomicU32,
    /// Those, and the records that may hold bare memory. It only saves scans work, so it orders nothing.
    with_memory: unordered::AtomicU32,
    /// Those, and the records that may hold any garbage.
    pub(super) listed: AtomicU32,
    /// The number of listed records here and below.
    weight: AtomicU32,
    records: [AtomicPtr<Record>; GROUP],
}

fn follow<T>(link: &AtomicPtr<T>) -> Option<&'static T> {
    // Acquire: pairs with `Memory::get_or_make`.
    // SAFETY: groups and records are never freed.
    unsafe { link.load(Acquire).as_ref() }
}

fn follow_or_make<T>(link: &AtomicPtr<T>, memory: Memory, make: impl FnOnce() -> T) -> &'static T {
    // SAFETY: as in `follow`.
    unsafe { &*(memory.get_or_make(link, make)).unwrap_or_else(NoMemory::abort) }
}

impl Group {
    /// The records that concern a scan which `adopts` garbage up to this kind, or none.
    pub(super) fn concerning(&self, adopts: Option<Kind>) -> u32 {
        match adopts {
            None => self.guarding.load(Acquire),
            Some(Kind::Memory) => self.listed.load(Acquire) & self.with_memory.load(Relaxed),
            Some(Kind::Destructor) => self.listed.load(Acquire),
        }
    }

    fn try_own(&self, bit: u32) -> bool {
        // Acquire: pairs with `Record::release`, so the last owner's lists are ours.
        self.owned.load(Relaxed) & bit == 0 && self.owned.fetch_or(bit, Acquire) & bit == 0
    }

    fn records(&self, bits: u32) -> impl Iterator<Item = &'static Record> {
        ones(bits).filter_map(|index| follow(self.records.get(index)?))
    }

    fn mark(&self) -> u64 {
        1 << (32 + self.number % 32)
    }

    fn lineage(&'static self) -> impl Iterator<Item = &'static Self> {
        iter::successors(Some(self), |group| group.parent)
    }
}

/// The records of the global domain. Other domains have none.
pub(crate) struct Records(AtomicPtr<Group>);

impl Records {
    const_fn! {
        pub(super) const fn new() -> Self {
            Self(AtomicPtr::new(ptr::null_mut()))
        }
    }

    /// The group with this number, which it makes if need be.
    fn group(&self, number: usize, memory: Memory) -> &'static Group {
        let parent = (number > 1).then(|| self.group(number / 2, memory));
        let link = parent.map_or(&self.0, |parent| &parent.children[number % 2]);
        follow_or_make(link, memory, || Group {
            number,
            parent,
            ..Group::default()
        })
    }

    pub(super) fn take(&self, domain: *mut (), memory: Memory) -> &'static Record {
        let mut patience = 0..PASSED_OVER;
        let mut suits =
            |it: &Record| it.slots.iter().all(Slot::is_free) || patience.next().is_none();
        let groups = (1..).map(|number| self.group(number, memory));
        let (group, index) = groups
            .flat_map(|group| ones(!group.owned.load(Relaxed)).map(move |index| (group, index)))
            .filter(|&(it, at)| at < GROUP && follow(&it.records[at]).is_none_or(&mut suits))
            .find(|(group, index)| group.try_own(1 << index))
            .expect("the groups never end");
        let record = follow_or_make(&group.records[index], memory, || Record {
            slots: Default::default(),
            overflow: Slots::new(),
            lists: Lists::new(false),
            mark: group.mark() | 1 << index,
            last_cohort: 0.into(),
            group,
        });
        (record.slots.iter()).for_each(|slot| record.overflow.adopt(slot, domain));
        // Release, throughout: pairs with `select`. A slot's first protection fences after these.
        if group.listed.fetch_or(1 << index, Release) & 1 << index == 0 {
            (group.lineage()).for_each(|it| _ = it.weight.fetch_add(1, Release));
        }
        group.guarding.fetch_or(1 << index, Release);
        group.with_memory.fetch_or(1 << index, Relaxed);
        record
    }

    /// The listed records whose mark is part of `marks`, and whose bit `choose` returns. That loads with
    /// `Acquire`, to pair with `take` and `release`: a skipped record's readers and sweeps are over.
    pub(super) fn select(
        &self,
        marks: u64,
        choose: impl Fn(&Group) -> u32,
    ) -> impl Iterator<Item = &'static Record> {
        self.groups(|group| group.weight.load(Acquire) > 0)
            .filter(move |group| marks & group.mark() != 0)
            .flat_map(move |group| group.records(choose(group) & marks as u32))
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &'static Record> {
        self.groups(|_| true).flat_map(|it| it.records(u32::MAX))
    }

    /// The root, and depth first the branches that it `enters`.
    fn groups(&self, enters: impl Fn(&Group) -> bool) -> impl Iterator<Item = &'static Group> {
        iter::successors(follow(&self.0), move |group| {
            let after = (group.lineage()).filter_map(|it| Some((it.parent?, it.number % 2 + 1)));
            let links = iter::once((*group, 0)).chain(after);
            let links = links.flat_map(|(group, first)| &group.children[first..]);
            links.filter_map(follow).find(|child| enters(child))
        })
    }
}
