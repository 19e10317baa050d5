//! A thread's share of the global domain, and the thread-local pointer to it.
//!
//! A record outlives its thread. The next new thread inherits its slots and its garbage, and until
//! then other threads' scans adopt the garbage. A thread without a record, at the very end of its
//! life or without `std`, uses the slots and lists that the domain shares out.
//!
//! Records come in groups, each with a bit per record that says whether a scan has anything to do
//! there. Groups come in blocks, with such a bit per group. So threads that have exited cost a scan
//! one word per thousand.

#![cfg_attr(not(feature = "std"), allow(dead_code))]

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::{array, iter, ptr};

use hazptr_sync::{AtomicPtr, AtomicUsize, LOOM, const_fn};

use crate::Domain;
use crate::platform::chain::{Item, Trim};
use crate::platform::memory::NoMemory;
use crate::protect::slot::{Slot, Slots};
use crate::reclaim::list::Lists;

/// Slots that need no read-modify-write. More of them serve more guards fast, and slow each scan.
pub(crate) const OWN_SLOTS: usize = if LOOM { 3 } else { 8 };

/// Slots in a row that a thread tries first: as many as an operation needs.
pub(crate) const WINDOW: usize = 3;
pub(crate) type Window = [Slot; WINDOW];

/// Records in a group, and groups in a block: the bits of the narrowest word.
const GROUP: usize = if LOOM { 4 } else { 32 };
const ALL: usize = usize::MAX >> (usize::BITS as usize - GROUP);

#[repr(C, align(128))]
pub(crate) struct Record {
    pub(crate) slots: [Slot; OWN_SLOTS],
    pub(crate) overflow: Slots,
    pub(crate) lists: Lists,
    /// Its bit in the low half, and its group's in the high half. The union of a few records' marks
    /// matches few others.
    pub(crate) mark: u64,
    group: &'static Group,
}

impl Record {
    fn bit(&self) -> usize {
        self.mark as u32 as usize
    }

    /// Visits every slot, and returns their number.
    #[inline]
    pub(crate) fn for_each_slot(&self, visit: &mut impl FnMut(&Slot)) -> usize {
        self.slots.iter().for_each(&mut *visit);
        OWN_SLOTS + self.overflow.for_each(visit)
    }

    fn is_guarding(&self) -> bool {
        !self.slots.iter().all(Slot::is_free) || self.overflow.chain.has_memory()
    }

    fn has_cells(&self) -> bool {
        self.lists.0.iter().any(|list| list.chain.has_memory())
    }

    /// Ends the caller's ownership, and tells scans what they can skip until the next owner comes.
    fn release(&self) {
        // Release, thrice: pairs with `Records::select`, and with `Group::try_own`.
        if !self.is_guarding() {
            self.group.guarding.fetch_and(!self.bit(), Release);
            if !self.has_cells() {
                self.group.listed.fetch_and(!self.bit(), Release);
            }
        }
        self.group.owned.fetch_and(!self.bit(), Release);
        self.group.rest();
    }

    /// Lets scans skip a record that has lost its last guard or object since its thread exited.
    pub(crate) fn settle(&self) {
        let is_set = |bits: &AtomicUsize| bits.load(Relaxed) & self.bit() != 0;
        let has_changed = || match is_set(&self.group.guarding) {
            true => !self.is_guarding(),
            false => !self.has_cells(),
        };
        if !is_set(&self.group.owned) && has_changed() && self.group.try_own(self.bit()) {
            self.release();
        }
    }

    /// Runs no destructor: the user's thread-locals may be gone by now.
    ///
    /// # Safety
    ///
    /// The record is the calling thread's, which does not use it again.
    unsafe fn give_up(&self) {
        // SAFETY: the domain is the global one, which a record's first slot names.
        let domain = unsafe { &*self.slots[0].domain.load(Relaxed) };
        let mut still_set = 0;
        self.for_each_slot(&mut |slot| still_set += u64::from(!slot.is_free()));
        domain
            .counters
            .slots_set_at_exit
            .fetch_add(still_set, Relaxed);
        // SAFETY: the record is ours, and belongs to that domain.
        unsafe {
            self.overflow.trim(domain.memory, Trim::All);
            for list in &self.lists.0 {
                list.let_go();
                list.chain.trim(domain.memory, Trim::All, |_| {});
            }
        }
        self.release();
    }
}

struct Group {
    owned: AtomicUsize,
    /// The records that are owned, or may have a slot set.
    guarding: AtomicUsize,
    /// Those, and the records that may hold garbage.
    listed: AtomicUsize,
    block: &'static Block,
    /// Its bit in the block.
    bit: usize,
    records: [AtomicPtr<Record>; GROUP],
}

#[derive(Default)]
struct Block {
    /// The groups that may have a record listed.
    busy: AtomicUsize,
    next: AtomicPtr<Self>,
    groups: [AtomicPtr<Group>; GROUP],
}

/// Blocks, groups and records are never freed.
fn follow<T>(link: &AtomicPtr<T>) -> Option<&'static T> {
    // Acquire: pairs with the CAS in `follow_or_make`.
    // SAFETY: they are never freed.
    unsafe { link.load(Acquire).as_ref() }
}

fn follow_or_make<T>(link: &AtomicPtr<T>, domain: &Domain, make: impl Fn() -> T) -> &'static T {
    loop {
        if let Some(made) = follow(link) {
            return made;
        }
        let new = domain.memory.boxed(make()).unwrap_or_else(NoMemory::abort);
        // Release: pairs with `follow`.
        if link
            .compare_exchange(ptr::null_mut(), new, Release, Relaxed)
            .is_err()
        {
            // SAFETY: allocated just above, and never shared.
            unsafe { domain.memory.free(new, 1) };
        }
    }
}

/// What the links lead to whose bits are set.
fn chosen<T: 'static>(links: &[AtomicPtr<T>], bits: usize) -> impl Iterator<Item = &'static T> {
    iter::successors(Some(bits), |bits| Some(bits & bits.wrapping_sub(1)))
        .take_while(|&bits| bits != 0)
        .filter_map(|bits| follow(&links[bits.trailing_zeros() as usize]))
}

impl Group {
    fn try_own(&self, bit: usize) -> bool {
        // Acquire: pairs with `Record::release`, so the last owner's lists are ours.
        self.owned.load(Relaxed) & bit == 0 && self.owned.fetch_or(bit, Acquire) & bit == 0
    }

    /// Lets scans skip the group if it has nothing listed. Owning every record keeps takers away.
    fn rest(&self) {
        let is_idle = || self.listed.load(Acquire) == 0;
        // Acquire, twice: pairs with `Record::release`.
        if is_idle()
            && self
                .owned
                .compare_exchange(0, ALL, Acquire, Relaxed)
                .is_ok()
        {
            // Release, twice: as in `Record::release`.
            if is_idle() {
                self.block.busy.fetch_and(!self.bit, Release);
            }
            self.owned.fetch_and(0, Release);
        }
    }

    fn take(&'static self, domain: &Domain) -> Option<&'static Record> {
        let index = (0..GROUP).find(|index| self.try_own(1 << index))?;
        let slot = |_| Slot {
            domain: ptr::from_ref(domain).cast_mut().into(),
            ..Slot::default()
        };
        let record = follow_or_make(&self.records[index], domain, || Record {
            slots: array::from_fn(slot),
            overflow: Slots::new(),
            lists: Lists::new(),
            mark: (self.bit as u64) << 32 | 1 << index,
            group: self,
        });
        // Release, thrice: pairs with `Records::select`. The bits are set before any slot is, so the
        // barrier that would reveal a slot reveals them.
        self.listed.fetch_or(1 << index, Release);
        self.guarding.fetch_or(1 << index, Release);
        self.block.busy.fetch_or(self.bit, Release);
        Some(record)
    }
}

/// The records of the global domain. Other domains have none.
pub(crate) struct Records(AtomicPtr<Block>);

impl Records {
    const_fn! {
        pub(crate) const fn new() -> Self {
            Self(AtomicPtr::new(ptr::null_mut()))
        }
    }

    /// Takes the first record that has no owner.
    fn take(&self, domain: &Domain) -> &'static Record {
        let mut link = &self.0;
        loop {
            let block = follow_or_make(link, domain, Block::default);
            for (index, group) in block.groups.iter().enumerate() {
                let make = || Group {
                    owned: AtomicUsize::new(0),
                    guarding: AtomicUsize::new(0),
                    listed: AtomicUsize::new(0),
                    block,
                    bit: 1 << index,
                    records: Default::default(),
                };
                if let Some(record) = follow_or_make(group, domain, make).take(domain) {
                    return record;
                }
            }
            link = &block.next;
        }
    }

    fn blocks(&self) -> impl Iterator<Item = &'static Block> {
        iter::successors(follow(&self.0), |block| follow(&block.next))
    }

    /// The records whose bits `choose` returns, in the busy ones of `groups`. The loads are `Acquire`:
    /// they pair with `take` and `release`, so what a skipped record's readers and sweeps did is over.
    fn select(
        &self,
        groups: usize,
        choose: impl Fn(&Group) -> usize,
    ) -> impl Iterator<Item = &'static Record> {
        self.blocks()
            .flat_map(move |block| chosen(&block.groups, block.busy.load(Acquire) & groups))
            .flat_map(move |group| chosen(&group.records, choose(group)))
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &'static Record> {
        self.blocks()
            .flat_map(|block| chosen(&block.groups, ALL))
            .flat_map(|group| chosen(&group.records, ALL))
    }

    /// Those that may have a slot set.
    pub(crate) fn guarding(&self) -> impl Iterator<Item = &'static Record> {
        self.select(ALL, |group| group.guarding.load(Acquire))
    }

    /// Those that may hold garbage, and whose mark is part of `marks`.
    pub(crate) fn listed(&self, marks: u64) -> impl Iterator<Item = &'static Record> {
        self.select((marks >> 32) as usize, move |group| {
            group.listed.load(Acquire) & marks as usize
        })
    }

    /// Those that still hold something, though their thread has exited.
    pub(crate) fn ownerless(&self) -> impl Iterator<Item = &'static Record> {
        self.select(ALL, |group| {
            group.listed.load(Acquire) & !group.owned.load(Acquire)
        })
    }
}

pub(crate) use local::{current, current_or_new, set_window, window};

#[cfg(feature = "std")]
mod local {
    use core::cell::Cell;
    use core::ptr;

    use hazptr_sync::lifetime::at_thread_exit;
    use hazptr_sync::per_thread;

    use super::{Record, Window};
    use crate::Domain;

    // None has a destructor, so reading one is a single load.
    per_thread! {
        static CURRENT: Cell<Option<&'static Record>> = Cell::new(None);
    }
    per_thread! {
        /// Slots of the current record. It moves away from those that long-lived guards hold.
        static WINDOW: Cell<Option<&'static Window>> = Cell::new(None);
    }
    per_thread! {
        static HAS_REGISTERED: Cell<bool> = Cell::new(false);
    }

    /// This thread's record, if it has one. It must not be kept beyond the current call.
    #[inline(always)]
    pub(crate) fn current() -> Option<&'static Record> {
        CURRENT.try_with(Cell::get).ok().flatten()
    }

    #[inline(always)]
    pub(crate) fn window() -> Option<&'static Window> {
        WINDOW.try_with(Cell::get).ok().flatten()
    }

    /// `slots` are in this thread's record.
    #[inline]
    pub(crate) fn set_window(slots: &'static Window) {
        WINDOW.with(|window| window.set(Some(slots)));
    }

    /// As `current`, but a thread's first call takes a record. If that calls back in, through the
    /// allocator, the inner call goes without.
    pub(crate) fn current_or_new() -> Option<&'static Record> {
        if let Ok(false) = HAS_REGISTERED.try_with(|done| done.replace(true)) {
            let domain = Domain::global();
            domain.enter();
            crate::platform::barrier::init();
            hazptr_pool::register();
            let record = domain.records.take(domain);
            CURRENT.with(|current| current.set(Some(record)));
            // SAFETY: the record is this thread's until `exit`, which runs once, here or later.
            unsafe {
                if !at_thread_exit(exit, ptr::from_ref(record).cast()) {
                    exit(ptr::from_ref(record).cast());
                }
            }
        }
        current()
    }

    /// # Safety
    ///
    /// `record` is this thread's.
    unsafe fn exit(record: *const ()) {
        let _ = CURRENT.try_with(Cell::take);
        let _ = WINDOW.try_with(Cell::take);
        // SAFETY: the caller's contract, and the thread has just forgotten the record.
        unsafe { (*record.cast::<Record>()).give_up() };
    }
}

#[cfg(not(feature = "std"))]
mod local {
    pub(crate) use current as current_or_new;

    #[inline(always)]
    pub(crate) fn window() -> Option<&'static super::Window> {
        None
    }

    pub(crate) fn set_window(_: &'static super::Window) {}

    #[inline(always)]
    pub(crate) fn current() -> Option<&'static super::Record> {
        None
    }
}
