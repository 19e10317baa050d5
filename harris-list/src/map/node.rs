//! A [`ListMap`]'s nodes, and what the list needs to know about the map.

use core::cmp::Ordering;
use core::sync::atomic::Ordering::Relaxed;

use hazptr_core::Cohort;
use hazptr_entry::internal::Birth;

use super::ListMap;
use crate::raw::{Link, Node, Owner};

#[derive(Debug)]
#[repr(C)]
pub struct ListNode<K, V> {
    next: Link,
    entry: (K, V),
    birth: Birth,
}

// SAFETY: it is `repr(C)`, and holds a link, the entry and plain bytes.
unsafe impl<K, V> Node<K, V> for ListNode<K, V> {
    #[inline]
    unsafe fn entry(node: *mut Link) -> Option<*mut (K, V)> {
        // SAFETY: the node is alive, and the list has no other kind.
        Some(unsafe { &raw mut (*node.cast::<Self>()).entry })
    }

    #[inline]
    unsafe fn birth(node: *mut Link) -> Birth {
        // SAFETY: the caller's contract, and a birth never changes.
        unsafe { (*node.cast::<Self>()).birth }
    }
}

// SAFETY: 1 and 2: the map owns its head and its cohort. 3: `by_key` decides for every node.
unsafe impl<'a, K, V> Owner<'a, K, V> for &'a ListMap<K, V> {
    type Node = ListNode<K, V>;

    #[inline]
    fn head(self) -> &'a Link {
        &self.head
    }

    #[inline]
    fn node(self, entry: (K, V), birth: Birth) -> ListNode<K, V> {
        let next = Link::null();
        ListNode { next, entry, birth }
    }

    #[inline]
    fn now(self) -> Birth {
        self.clock.now()
    }

    #[inline]
    unsafe fn compare(self, node: *mut Link, by_key: impl FnOnce(&K) -> Ordering) -> Ordering {
        // SAFETY: the node is protected, and the list has no other kind.
        by_key(unsafe { &(*node.cast::<ListNode<K, V>>()).entry.0 })
    }

    #[inline]
    fn cohort(self) -> &'a Cohort {
        &self.cohort
    }

    #[inline]
    fn count(self, change: isize) {
        self.len.fetch_add(change.cast_unsigned(), Relaxed);
    }
}
