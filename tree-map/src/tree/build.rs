//! Building a whole tree, and taking one apart, while no other thread has it.

use alloc::vec::Vec;
use core::mem::{self, ManuallyDrop};
use core::ptr;
use core::sync::atomic::Ordering::Relaxed;

use hazptr_entry::internal::drop_all;

use super::node::{Inner, Leaf, LeafBuilder, Owned};
use super::{Tree, untagged};

/// A node and all below it. Dropping it frees them, even if a destructor panics.
struct Subtree<K, V>(Owned<K, V>);

impl<K, V> Subtree<K, V> {
    /// # Safety
    ///
    /// It is called once for this node, which then owns its children no more.
    unsafe fn take_children(node: &Owned<K, V>) -> impl Iterator<Item = Self> {
        let links = node.as_inner().map_or(&[][..], Inner::links);
        // SAFETY: the caller's contract. A child has one parent.
        links
            .iter()
            .map(|link| Self(unsafe { Owned::from_ptr(untagged(link.load(Relaxed))) }))
    }

    /// The node alone. The caller sees to its children.
    fn into_node(self) -> Owned<K, V> {
        // SAFETY: the subtree is not dropped, so the node is moved once.
        unsafe { ptr::read(&ManuallyDrop::new(self).0) }
    }

    /// Moves the entries out in their order. The inner nodes go to `husks`, as dropping a separator may panic.
    fn take_apart(self, entries: &mut Vec<(K, V)>, husks: &mut Vec<Owned<K, V>>) {
        let node = self.into_node();
        if node.as_inner().is_none() {
            return node.move_entries_to(entries);
        }
        // SAFETY: `into_node` has left the children to us.
        for child in unsafe { Self::take_children(&node) } {
            child.take_apart(entries, husks);
        }
        husks.push(node);
    }

    /// The least key. The subtree has no empty leaf.
    fn first_key(&self) -> &K {
        let mut node = self.0.as_ptr();
        // SAFETY: we own every node below us, and each one's height tells its kind.
        unsafe {
            while (*node).height > 0 {
                node = Inner::<K>::new(node).links()[0].load(Relaxed);
            }
            &Leaf::<K, V>::new(node).entries()[0].0
        }
    }
}

impl<K, V> Drop for Subtree<K, V> {
    fn drop(&mut self) {
        // SAFETY: a drop runs once.
        drop_all(unsafe { Self::take_children(&self.0) });
    }
}

/// The lengths of the fewest nodes that hold `len` items and are no misfits. They differ by one at most.
fn even_lengths(len: usize, capacity: usize) -> impl Iterator<Item = usize> {
    let nodes = len.div_ceil(capacity - 1);
    (0..nodes).map(move |node| (len + node) / nodes)
}

impl<K: Clone, V> Tree<K, V> {
    /// A tree of full nodes. The keys of `entries` ascend.
    pub(crate) fn from_sorted(entries: Vec<(K, V)>) -> Self {
        let mut tree = Self::new();
        let len = entries.len();
        if len == 0 {
            return tree;
        }
        let mut entries = entries.into_iter();
        let mut level = Vec::new();
        for len in even_lengths(len, Leaf::<K, V>::CAPACITY) {
            let mut builder = LeafBuilder::new(len, 0);
            for entry in entries.by_ref().take(len) {
                builder.push(entry);
            }
            level.push(Subtree(builder.finish()));
        }

        let mut height = 0;
        // The root is always an inner node.
        while height == 0 || level.len() > 1 {
            height += 1;
            let mut below = mem::take(&mut level).into_iter();
            for len in even_lengths(below.len(), Inner::<K>::CAPACITY) {
                let children = Vec::from_iter(below.by_ref().take(len));
                let separators = Vec::from_iter(children[1..].iter().map(Subtree::first_key));
                let pointers = Vec::from_iter(children.iter().map(|child| child.0.as_ptr()));
                let parent = Owned::inner(height, 0, &separators, &pointers);
                for child in children {
                    child.into_node().publish();
                }
                level.push(Subtree(parent));
            }
        }
        let root = level
            .pop()
            .expect("the last level has one node")
            .into_node();
        tree.root.store(root.as_ptr(), Relaxed);
        root.publish();
        tree.count.add_mut(len);
        tree
    }
}

impl<K, V> Tree<K, V> {
    fn take_root(&mut self) -> Option<Subtree<K, V>> {
        let root = self.root.swap(ptr::null_mut(), Relaxed);
        // SAFETY: `&mut self` rules out other users, and the root has given the node up.
        (!root.is_null()).then(|| Subtree(unsafe { Owned::from_ptr(root) }))
    }

    /// The entries in their order.
    pub(crate) fn into_vec(mut self) -> Vec<(K, V)> {
        let mut entries = Vec::with_capacity(self.count.len());
        let mut husks = Vec::new();
        if let Some(root) = self.take_root() {
            root.take_apart(&mut entries, &mut husks);
        }
        // By name, as a panic at the end of the function would leak the entries.
        drop((husks, self));
        entries
    }
}

impl<K, V> Drop for Tree<K, V> {
    fn drop(&mut self) {
        // The cohort's own drop follows, and reclaims what was retired.
        drop(self.take_root());
    }
}
