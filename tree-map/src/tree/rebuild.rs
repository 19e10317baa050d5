//! Splits and merges. Each replaces a misfit's parent by a copy.
//!
//! ```text
//!   up --> [ a | m | b ]            up --> [ a | m1 | m2 | b ]      a split
//!                              or   up --> [ a | m+b ]              a merge
//! ```

use alloc::vec;
use alloc::vec::Vec;
use core::ops::Range;
use core::ptr;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use hazptr_core::{HazardPointer, Retired};
use hazptr_entry::internal::drop_all;

use super::node::{Inner, Leaf, LeafBuilder, Link, Node, Owned};
use super::{FROZEN, Reclaim, Tree, is_frozen, untagged};

/// What frozen inner nodes hold, side by side.
struct Contents<'n, K> {
    separators: Vec<&'n K>,
    children: Vec<*mut Node>,
    version: u64,
}

impl<'n, K> Contents<'n, K> {
    fn new() -> Self {
        let room = Inner::<K>::CAPACITY + 1;
        Self {
            separators: Vec::with_capacity(room),
            children: Vec::with_capacity(room),
            version: 0,
        }
    }

    /// Freezes every link of `node`, and appends what it holds from then on.
    fn freeze(&mut self, node: Inner<'n, K>) {
        self.version = self.version.max(node.header().version);
        self.separators.extend(node.separators());
        for link in node.links() {
            // Acquire and AcqRel: pair with the CAS that has stored the child, and pass it on to the copy.
            let mut child = link.load(Acquire);
            if !is_frozen(child) {
                // No CAS: we do not protect the child, so that could store a stale pointer to a reused address.
                child = link.fetch_or(FROZEN, AcqRel);
            }
            self.children.push(untagged(child));
        }
    }

    /// A node with the children at `indices`, and the separators between them.
    fn copy<V>(&self, height: u32, indices: Range<usize>) -> Owned<K, V>
    where
        K: Clone,
    {
        let separators = &self.separators[indices.start..indices.end - 1];
        Owned::inner(height, self.version, separators, &self.children[indices])
    }
}

/// What takes the place of one or two children: one node, or two and the separator between them.
struct Regrouped<'n, K, V> {
    nodes: Vec<Owned<K, V>>,
    separator: Option<&'n K>,
}

/// The fewest items of a node that need not be merged. A removal leaves at least one in it.
#[inline]
fn least_len(capacity: usize) -> usize {
    (capacity / 4).max(2)
}

/// Whether this many items go into one node. A fuller one would soon be split again.
fn fits_in_one(len: usize, capacity: usize) -> bool {
    len <= capacity * 3 / 4
}

/// Where to split a full leaf. If its newest entry is at one end, the next keys probably come there too. That end
/// then gets the least that is no misfit, so that they copy less and leave fuller leaves behind.
fn cut_of<K, V>(full: Leaf<'_, K, V>) -> usize {
    let len = full.entries().len();
    let least = least_len(len);
    if full.is_newest(len - 1) {
        len - least
    } else if full.is_newest(0) {
        least
    } else {
        len / 2
    }
}

fn regroup_leaves<'n, K: Clone, V: Clone>(old: &[Leaf<'n, K, V>]) -> Regrouped<'n, K, V> {
    let len: usize = old.iter().map(|leaf| leaf.entries().len()).sum();
    let version = old.iter().map(|leaf| leaf.version()).max().unwrap_or(0);
    let copy = |indices: Range<usize>| {
        let mut builder = LeafBuilder::new(indices.len(), version);
        let mut before = 0;
        for &leaf in old {
            let within = |index: usize| index.saturating_sub(before).min(leaf.entries().len());
            builder.copy(leaf, within(indices.start)..within(indices.end));
            before += leaf.entries().len();
        }
        builder.finish()
    };
    if fits_in_one(len, Leaf::<K, V>::CAPACITY) {
        return Regrouped {
            nodes: vec![copy(0..len)],
            separator: None,
        };
    }
    let cut = match old {
        [full] => cut_of(*full),
        _ => len / 2,
    };
    let mut entries = old.iter().flat_map(|leaf| leaf.entries());
    Regrouped {
        nodes: vec![copy(0..cut), copy(cut..len)],
        separator: entries.nth(cut).map(|(key, _)| key),
    }
}

fn regroup_inners<'n, K: Clone, V>(old: &[Inner<'n, K>], between: &[&'n K]) -> Regrouped<'n, K, V> {
    let height = old[0].header().height;
    let mut contents = Contents::new();
    for (index, &node) in old.iter().enumerate() {
        contents.freeze(node);
        contents.separators.extend(between.get(index));
    }
    let len = contents.children.len();
    if fits_in_one(len, Inner::<K>::CAPACITY) {
        return Regrouped {
            nodes: vec![contents.copy(height, 0..len)],
            separator: None,
        };
    }
    let half = len / 2;
    Regrouped {
        nodes: vec![
            contents.copy(height, 0..half),
            contents.copy(height, half..len),
        ],
        separator: Some(contents.separators[half - 1]),
    }
}

impl<K: Clone + Send + 'static, V: Clone + Send + 'static> Tree<K, V> {
    #[inline]
    fn capacity_below(parent: Inner<'_, K>) -> usize {
        if parent.has_leaves() {
            Leaf::<K, V>::CAPACITY
        } else {
            Inner::<K>::CAPACITY
        }
    }

    pub(crate) fn is_sparse_leaf(len: usize) -> bool {
        len < least_len(Leaf::<K, V>::CAPACITY)
    }

    #[inline]
    pub(super) fn is_misfit(parent: Inner<'_, K>, child: &Node) -> bool {
        let capacity = Self::capacity_below(parent);
        let len = child.len as usize;
        len == capacity || (len < least_len(capacity) && parent.len() > 1)
    }

    /// Gives a full root a parent, whose rebuild will split it like any other child.
    #[cold]
    pub(super) fn grow(&self, root: Inner<'_, K>) {
        let parent = Owned::<K, V>::inner(root.header().height + 1, 0, &[], &[root.as_ptr()]);
        // AcqRel: pairs with every load of the root.
        if self
            .root
            .compare_exchange(root.as_ptr(), parent.as_ptr(), AcqRel, Relaxed)
            .is_ok()
        {
            parent.publish();
        }
    }

    /// Freezes `parent`, and swings `up` to a copy in which one misfit is mended, if it has any. It looks first
    /// at the child with the index `hint`. Returns the nodes that it has taken out, or none if `up` has changed.
    ///
    /// # Safety
    ///
    /// `up` is a link of this tree that has held `parent`, and the caller protects both.
    #[inline(never)]
    pub(super) unsafe fn rebuild(
        &self,
        up: &Link,
        parent: Inner<'_, K>,
        hint: usize,
        mut misfit_hazard: HazardPointer<'_>,
    ) -> Vec<Retired> {
        let mut sibling_hazard = self.cohort.home().hazard();
        let mut contents = Contents::new();
        contents.freeze(parent);
        let len = contents.children.len();
        // A frozen link proves nothing. But while `up` holds the parent, its children are in the tree (invariant 3).
        let protect = |hazard: &mut HazardPointer<'_>, child: *mut Node| {
            hazard.announce(child);
            // Acquire: as every load of a link.
            up.load(Acquire) == parent.as_ptr()
        };

        let mut misfit = None;
        for index in (hint..len).chain(0..hint) {
            if !protect(&mut misfit_hazard, contents.children[index]) {
                return Vec::new();
            }
            // SAFETY: protected just above.
            let child = unsafe { &*contents.children[index] };
            if Self::is_misfit(parent, child) {
                misfit = Some((index, child));
                break;
            }
        }

        let mut removed = vec![parent.as_ptr()];
        let mut fresh = Vec::<Owned<K, V>>::new();
        match misfit {
            None => {}
            Some((index, empty)) if empty.len == 0 => {
                // A sibling takes its range over as it is, so a bulk removal copies no leaf that it will empty.
                contents.version = contents.version.max(empty.version);
                contents.separators.remove(index.saturating_sub(1));
                removed.push(contents.children.remove(index));
            }
            Some((index, child)) => {
                let mut span = index..index + 1;
                if (child.len as usize) < Self::capacity_below(parent) {
                    let sibling = if index + 1 < len {
                        index + 1
                    } else {
                        index - 1
                    };
                    if !protect(&mut sibling_hazard, contents.children[sibling]) {
                        return Vec::new();
                    }
                    span = index.min(sibling)..index.max(sibling) + 1;
                }
                let between = span.start..span.end - 1;
                let old = contents.children[span.clone()].iter();
                // SAFETY: our two hazard pointers protect them to the end, and the parent's height tells their kind.
                let Regrouped { nodes, separator } = unsafe {
                    if parent.has_leaves() {
                        regroup_leaves(&Vec::from_iter(old.map(|&node| Leaf::new(node))))
                    } else {
                        let old = Vec::from_iter(old.map(|&node| Inner::new(node)));
                        regroup_inners(&old, &contents.separators[between.clone()])
                    }
                };
                contents.separators.splice(between, separator);
                removed.extend(
                    contents
                        .children
                        .splice(span, nodes.iter().map(Owned::as_ptr)),
                );
                fresh = nodes;
            }
        }

        // A root whose last two inner children have merged makes way for the result.
        let is_root = ptr::eq(up, &self.root);
        let collapses =
            is_root && !parent.has_leaves() && contents.children.len() == 1 && fresh.len() == 1;
        if !collapses {
            fresh.push(contents.copy(parent.header().height, 0..contents.children.len()));
        }
        let top = fresh[fresh.len() - 1].as_ptr();
        // Success proves that the parent was in the tree until now, and so was each child that we carry over.
        // AcqRel: pairs with every load of the link.
        if up
            .compare_exchange(parent.as_ptr(), top, AcqRel, Relaxed)
            .is_err()
        {
            return Vec::new();
        }
        fresh.into_iter().for_each(Owned::publish);
        // SAFETY: nobody but us can retire them.
        Vec::from_iter(
            removed
                .into_iter()
                .map(|node| unsafe { Owned::<K, V>::retired(node) }),
        )
    }

    /// Retires each of `nodes`, even if a destructor panics.
    ///
    /// # Safety
    ///
    /// This thread's CAS has taken them out of the tree.
    #[inline(never)]
    pub(super) unsafe fn retire_all(&self, nodes: Vec<Retired>, reclaim: Reclaim) {
        // SAFETY: the caller's contract, and entries are `Send + 'static`.
        drop_all(
            nodes
                .into_iter()
                .map(|node| unsafe { self.retire(node, reclaim) }),
        );
    }
}
