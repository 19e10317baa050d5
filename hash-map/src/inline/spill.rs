//! The entries of a bucket that its cells cannot take: one block, which never changes once shared.

use std::alloc::{self, Layout};
use std::marker::PhantomData;
use std::{ptr, slice};

use hazptr_core::sync::dealloc;
use hazptr_core::sync::unordered::AtomicPtr;
use hazptr_core::{Retired, pool};
use hazptr_table::raw::Tag;

/// Nearly all spills have no more items than this, two more than a bucket has cells. They get blocks of one size, from the pool.
const USUAL: usize = 9;

/// An entry outside a cell.
#[derive(Clone, Copy)]
pub(super) struct Item<K, V> {
    pub(super) tag: Tag,
    pub(super) entry: (K, V),
}

/// The head of a block, which the items follow. Its alignment leaves room for a header's flags.
#[repr(C, align(16))]
pub(super) struct Spill<K, V> {
    pub(super) version: u64,
    len: usize,
    /// Links a table's frozen spills.
    pub(super) next: AtomicPtr<Self>,
    items: PhantomData<(K, V)>,
}

#[repr(C)]
struct Usual<K, V>(Spill<K, V>, [Item<K, V>; USUAL]);

impl<K, V> Spill<K, V> {
    /// The layout of a block, and where its items begin.
    fn layout(len: usize) -> (Layout, usize) {
        let whole = Layout::array::<Item<K, V>>(len.max(USUAL))
            .and_then(|items| Layout::new::<Self>().extend(items));
        whole.expect("capacity overflow")
    }

    /// A block with the items of all `parts`.
    pub(super) fn new(version: u64, parts: &[&[Item<K, V>]]) -> *mut Self
    where
        Item<K, V>: Copy,
    {
        let len = parts.iter().map(|part| part.len()).sum();
        let (layout, offset) = Self::layout(len);
        let spill: *mut Self = match len {
            ..=USUAL => pool::alloc_uninit::<Usual<K, V>>().cast(),
            // SAFETY: the head makes the size more than zero.
            _ => unsafe { alloc::alloc(layout) }.cast(),
        };
        if spill.is_null() {
            alloc::handle_alloc_error(layout);
        }
        // SAFETY: the block is new, and fits the head and `len` items.
        unsafe {
            spill.write(Self {
                version,
                len,
                next: AtomicPtr::new(ptr::null_mut()),
                items: PhantomData,
            });
            let mut end = spill.byte_add(offset).cast::<Item<K, V>>();
            for part in parts {
                end.copy_from_nonoverlapping(part.as_ptr(), part.len());
                end = end.add(part.len());
            }
        }
        spill
    }

    /// # Safety
    ///
    /// `spill` is not freed while `'a` lasts.
    pub(super) unsafe fn items<'a>(spill: *mut Self) -> &'a [Item<K, V>] {
        // SAFETY: the caller's contract, and `new` wrote the items there.
        unsafe { slice::from_raw_parts(spill.byte_add(Self::layout(0).1).cast(), (*spill).len) }
    }

    /// # Safety
    ///
    /// `spill` came from `new`, and no thread uses it again.
    pub(super) unsafe fn free(spill: *mut Self) {
        // SAFETY: the caller's contract, and `new` chose in the same way.
        unsafe {
            match (*spill).len {
                ..=USUAL => pool::free(spill.cast::<Usual<K, V>>()),
                len => dealloc(spill.cast(), Self::layout(len).0),
            }
        }
    }

    /// # Safety
    ///
    /// `spill` is alive.
    pub(super) unsafe fn retired(spill: *mut Self) -> Retired {
        // SAFETY: the caller's contract.
        let bytes = Self::layout(unsafe { (*spill).len }).0.size();
        Retired::memory(spill, Self::free).with_bytes(bytes)
    }
}
