//! A thread's share of the global domain.
//!
//! A record outlives its thread. Other threads' scans sweep its garbage, as **orphans**, and a new thread inherits it.
//! Records come in groups, each with a bit per record that says whether a scan has anything to do
//! there. The groups form a tree, and a scan enters only the branches that have such a record.

#![cfg_attr(not(feature = "std"), allow(dead_code))]

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::{iter, ptr};

use hazptr_sync::{AtomicPtr, AtomicU32, LOOM, const_fn, unordered};

use crate::platform::chain::{Item, Trim, ones};
use crate::platform::memory::{Memory, NoMemory};
use crate::protect::slot::{Slot, Slots};
use crate::retire::lists::Lists;
use crate::retire::object::Kind;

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
    /// What a cohort notes, to find its members again: the record's bit in the low half, and its group's in
    /// the high half. The union of a few records' marks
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

    /// The record's bit in the words of its group.
    fn bit(&self) -> u32 {
        self.mark as u32
    }

    fn has_only_free_slots(&self) -> bool {
        self.slots.iter().all(Slot::is_free)
    }

    /// Ends the caller's ownership, and tells scans what they can skip until the next owner comes.
    fn release(&self) {
        let mut may_guard = false;
        for slot in &self.slots {
            if slot.is_free() {
                slot.witness.withdraw();
            } else {
                may_guard = true;
            }
        }
        let group = self.group;
        // Release, throughout: pairs with `Records::select`, and with `Group::try_own`.
        if !may_guard && !self.overflow.chain.has_grown() {
            group.guarding.fetch_and(!self.bit(), Release);
            if !self.has_cells_for_memory() {
                group.with_memory.fetch_and(!self.bit(), Relaxed);
            }
            if !self.has_cells() {
                group.unlist(self.bit());
            }
        }
        group.owned.fetch_and(!self.bit(), Release);
    }

    /// Lets scans skip a record that has lost its last guard or object since its thread exited.
    pub(super) fn settle(&self) {
        let is_owned = self.group.owned.load(Relaxed) & self.bit() != 0;
        if !is_owned && self.has_emptied() && self.group.try_own(self.bit()) {
            self.release();
        }
    }

    /// Whether `release` could now clear another of the record's bits.
    fn has_emptied(&self) -> bool {
        if self.group.guarding.load(Relaxed) & self.bit() != 0 {
            self.has_only_free_slots() && !self.overflow.chain.has_grown()
        } else if self.group.with_memory.load(Relaxed) & self.bit() != 0 {
            !self.has_cells_for_memory()
        } else {
            !self.has_cells()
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
        self.for_each_slot(&mut |slot| {
            if !slot.is_free() {
                taken += 1;
            }
        });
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
    unsafe {
        &*memory
            .get_or_make(link, make)
            .unwrap_or_else(NoMemory::abort)
    }
}

impl Group {
    /// The records that concern a scan which sweeps `orphans` up to this kind, or none.
    pub(super) fn concerning(&self, orphans: Option<Kind>) -> u32 {
        match orphans {
            None => self.guarding.load(Acquire),
            Some(Kind::Memory) => self.listed.load(Acquire) & self.with_memory.load(Relaxed),
            Some(Kind::Destructor) => self.listed.load(Acquire),
        }
    }

    fn try_own(&self, bit: u32) -> bool {
        // Acquire: pairs with `Record::release`, so the last owner's lists are ours.
        self.owned.load(Relaxed) & bit == 0 && self.owned.fetch_or(bit, Acquire) & bit == 0
    }

    /// Has scans look at the record with this bit.
    fn list(&'static self, bit: u32) {
        // Release, twice: pairs with `Records::select`.
        if self.listed.fetch_or(bit, Release) & bit == 0 {
            for group in self.lineage() {
                group.weight.fetch_add(1, Release);
            }
        }
    }

    /// Undoes `list`. Two scans may both find that a record has emptied, so it may be unlisted already.
    fn unlist(&'static self, bit: u32) {
        // Release, twice: pairs with `Records::select`.
        if self.listed.fetch_and(!bit, Release) & bit != 0 {
            for group in self.lineage() {
                group.weight.fetch_sub(1, Release);
            }
        }
    }

    fn records(&self, bits: u32) -> impl Iterator<Item = &'static Record> {
        ones(bits).filter_map(|index| follow(self.records.get(index)?))
    }

    fn mark(&self) -> u64 {
        1 << (32 + self.number % 32)
    }

    /// The group itself, its parent, and so on to the root.
    fn lineage(&'static self) -> impl Iterator<Item = &'static Self> {
        iter::successors(Some(self), |group| group.parent)
    }

    /// The next group, depth first, in the branches that `enters` accepts.
    fn successor(&'static self, enters: &impl Fn(&Self) -> bool) -> Option<&'static Self> {
        let mut group = self;
        let mut first_child = 0;
        loop {
            let mut children = group.children[first_child..].iter().filter_map(follow);
            if let Some(child) = children.find(|child| enters(child)) {
                return Some(child);
            }
            // Go on with the siblings to the right.
            first_child = group.number % 2 + 1;
            group = group.parent?;
        }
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
        let mut parent = None;
        let mut link = &self.0;
        if number > 1 {
            let group = self.group(number / 2, memory);
            parent = Some(group);
            link = &group.children[number % 2];
        }
        follow_or_make(link, memory, || Group {
            number,
            parent,
            ..Group::default()
        })
    }

    /// Makes the caller the owner of a place for a record, and returns its group and its index there.
    fn own_a_place(&self, memory: Memory) -> (&'static Group, usize) {
        let mut passed_over = 0;
        let mut number = 1;
        loop {
            let group = self.group(number, memory);
            for index in ones(!group.owned.load(Relaxed)).take_while(|&index| index < GROUP) {
                let record = follow(&group.records[index]);
                let has_guards = record.is_some_and(|record| !record.has_only_free_slots());
                if has_guards && passed_over < PASSED_OVER {
                    passed_over += 1;
                } else if group.try_own(1 << index) {
                    return (group, index);
                }
            }
            number += 1;
        }
    }

    /// Gives the calling thread a record, which is new or one whose thread has exited.
    pub(super) fn take(&self, domain: *mut (), memory: Memory) -> &'static Record {
        let (group, index) = self.own_a_place(memory);
        let record = follow_or_make(&group.records[index], memory, || Record {
            slots: Default::default(),
            overflow: Slots::new(),
            lists: Lists::new(false),
            mark: group.mark() | 1 << index,
            last_cohort: 0.into(),
            group,
        });
        for slot in &record.slots {
            record.overflow.attach(slot, domain);
        }
        // A slot's first protection fences after these.
        group.list(record.bit());
        // Release: pairs with `select`.
        group.guarding.fetch_or(record.bit(), Release);
        group.with_memory.fetch_or(record.bit(), Relaxed);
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
        self.groups(|_| true)
            .flat_map(|group| group.records(u32::MAX))
    }

    /// The root, and depth first the branches that it `enters`.
    fn groups(&self, enters: impl Fn(&Group) -> bool) -> impl Iterator<Item = &'static Group> {
        iter::successors(follow(&self.0), move |group| group.successor(&enters))
    }
}
