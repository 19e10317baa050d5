//! Visiting every entry of a table that no other thread uses.

use std::marker::PhantomData;
use std::{mem, ptr};

use hazptr_core::sync::TINY;
use hazptr_entry::internal::{debug_by_name, drop_all};

use super::entry::{Draft, Entry, Node};
use super::group::{Chain, Group, Link, Meta};
use super::storage::Table;
use crate::order::Order;
use hazptr_entry::count::Totals;

/// Of fewer entries, most go to the node pool and not to the allocator.
const WORTH_SORTING: usize = if TINY { 16 } else { 1 << 16 };

/// A position in a map that is not shared.
pub struct Walk<T>(Walker, PhantomData<*mut T>);

/// All of a walk but the type of its entries.
struct Walker {
    root: *mut Table,
    order: Order,
    /// If not, the link need not be read, which would be a cache miss of its own.
    has_overflow: bool,
    /// The current group and its link, and a bit for each of its slots that is still to come.
    chain: Option<(*const Group, *const Link)>,
    slots: u32,
    remaining: usize,
}

debug_by_name!(Walk<T>, Entries<T>);

impl<T> Walk<T> {
    /// # Safety
    ///
    /// `root` is null, or a table of `T` that is alive and not migrating, and that no other thread uses.
    pub(super) unsafe fn new(root: *mut Table, totals: Totals) -> Self {
        // SAFETY: the caller's contract.
        let order = match unsafe { root.as_ref() } {
            Some(root) => Order::new(root.bits(), totals.removals),
            None => Order::DONE,
        };
        let walker = Walker {
            root,
            order,
            has_overflow: false,
            chain: None,
            slots: 0,
            remaining: totals.len(),
        };
        Self(walker, PhantomData)
    }

    pub fn len(&self) -> usize {
        self.0.remaining
    }

    /// # Safety
    ///
    /// The table is alive and unchanged since the walk began, and no other thread uses it.
    #[inline]
    pub unsafe fn next(&mut self) -> Option<*mut Entry<T>> {
        // SAFETY: the caller's contract is the same.
        Some(unsafe { self.0.next() }?.cast())
    }
}

impl Walker {
    /// # Safety
    ///
    /// As for `Walk::next`.
    #[inline]
    unsafe fn next(&mut self) -> Option<*mut Node> {
        while self.slots == 0 {
            // SAFETY: the caller's contract is the same.
            unsafe { self.next_group() }?;
        }
        let index = Meta::each_of(self.slots).next()?;
        self.slots &= self.slots - 1;
        self.remaining = self.remaining.saturating_sub(1);
        // SAFETY: it points into the table.
        Some(unsafe { &*self.chain?.0 }.slots[index].load().entry())
    }

    /// # Safety
    ///
    /// As for `next`.
    unsafe fn next_group(&mut self) -> Option<()> {
        // SAFETY: the caller's contract.
        let root = unsafe { self.root.as_ref() }?;
        // SAFETY: both point into the table.
        let last = self.chain.take().map(|(group, link)| unsafe {
            Chain {
                group: &*group,
                link: &*link,
            }
        });
        let chain = match last.filter(|_| self.has_overflow).and_then(Chain::next) {
            Some(next) => next,
            None => {
                root.look_ahead(&mut self.order);
                let first = root.bucket(self.order.next()?);
                self.has_overflow = !first.group.meta().is_whole_bucket();
                first
            }
        };
        self.chain = Some((ptr::from_ref(chain.group), ptr::from_ref(chain.link)));
        self.slots = chain.group.full_slots();
        Some(())
    }
}

/// The table of a map that has been emptied or dropped, and the entries that are still in it.
pub struct Entries<T>(pub(super) Walk<T>);

// SAFETY: it owns its entries and its table.
unsafe impl<T: Send> Send for Entries<T> {}
// SAFETY: a shared reference gives only the length.
unsafe impl<T: Sync> Sync for Entries<T> {}

impl<T> Entries<T> {
    /// The rest, for a caller that frees them: many go by rising address.
    ///
    /// The allocator then merges its free blocks as it reads on. In the table's order each merge would
    /// miss the cache, and glibc puts them all off until some later, unrelated allocation.
    pub fn by_address(&mut self) -> impl Iterator<Item = Draft<T>> {
        // SAFETY: we own the table, and the walk gives each entry once.
        let sorted = unsafe { self.0.0.sorted() };
        sorted
            .into_iter()
            .map(|entry| Draft(entry.cast()))
            .chain(self)
    }
}

impl Walker {
    /// The rest by rising address, or nothing if they are few or there is no memory to sort them in.
    ///
    /// # Safety
    ///
    /// As for `Walk::next`.
    unsafe fn sorted(&mut self) -> Vec<*mut Node> {
        let mut sorted = Vec::new();
        if self.remaining >= WORTH_SORTING && sorted.try_reserve_exact(self.remaining).is_ok() {
            // SAFETY: the caller's contract is the same.
            let rest = std::iter::from_fn(|| unsafe { self.next() });
            sorted.extend(rest.take(sorted.capacity()));
            sorted.sort_unstable();
        }
        sorted
    }
}

impl<T> Iterator for Entries<T> {
    type Item = Draft<T>;

    #[inline]
    fn next(&mut self) -> Option<Draft<T>> {
        // SAFETY: we own the table, and the walk gives each entry once.
        unsafe { self.0.next() }.map(Draft)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.0.len(), Some(self.0.len()))
    }
}

impl<T> Drop for Entries<T> {
    fn drop(&mut self) {
        struct FreeTable<'a, T>(&'a mut Entries<T>);

        impl<T> Drop for FreeTable<'_, T> {
            fn drop(&mut self) {
                let root = mem::take(&mut self.0.0.0.root);
                if !root.is_null() {
                    // SAFETY: we own the table.
                    unsafe { Table::free(root.cast()) };
                }
            }
        }

        let table = FreeTable(self);
        drop_all(table.0.by_address());
    }
}
