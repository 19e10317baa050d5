//! A lock-free B+-tree whose nodes are copied on write, after Bayer and McCreight's tree of 1972.
//!
//! ```text
//! root --> [ link | 40 | link ]            inner nodes, of which only the links change
//!             |           |
//!             v           v
//!         [ 10 20 ]   [ 40 50 60 ]         leaves, which never change
//! ```
//!
//! A write copies one leaf with its change, and swings that leaf's link to the copy. A node that is full, or
//! nearly empty beside a sibling, is a **misfit**. A writer that meets one first **rebuilds** its parent: it
//! **freezes** the parent's links, makes a copy in which the misfit is split or merged, and swings the
//! grandparent's link. A writer that meets a frozen link does the same. Helpers need not agree on the copy, as
//! only one CAS succeeds, so there are no descriptors. Readers never help.
//!
//! # Invariants
//!
//! 1. A node's keys, values and length never change. The range of keys that it stands for never shrinks.
//! 2. A frozen link never changes, and an inner node leaves the tree only when all its links are frozen. So a link
//!    that is not frozen proves that its node and its child are in the tree.
//! 3. While a node is in the tree, so is the child of each of its frozen links.
//! 4. A node that has left the tree never comes back, and the thread whose CAS took it out retires it.
//! 5. A misfit is neither written nor rebuilt. It only leaves by the rebuild of its parent. So every node that is
//!    written has room for one more item.
//! 6. Each write to a key gets a higher version than the leaves which have held that key. So an entry's stamp tells
//!    a write to its own key from a write to a neighbour.
//!
//! # Linearization points
//!
//! A write takes effect at its CAS. A read takes effect at the load that validates its leaf: of the leaf's own
//! link, or of the last link on its way that is not frozen. A search for the nearest key that crosses into further
//! leaves takes effect where it validates the last, and checks afterwards that the earlier ones were still there.
//!
//! # Hazard pointers
//!
//! A read takes two, hand over hand, and four under frozen links. A write takes three: the leaf, its parent, and
//! the grandparent, whose link a rebuild swings. A merge takes a fourth for the sibling. A write that has lost to a
//! neighbour keeps its old leaf while it looks for its entry again, so K is five. A search for the nearest key
//! takes one more for each empty leaf that it crosses, and only a bulk removal under way leaves one empty.
//!
//! # Progress
//!
//! A write's CAS fails only if another write has succeeded, or its link has been frozen. A read starts again only
//! for the same reasons. So it remains to show that without writes, freezing ends.
//!
//! A node is frozen only by a thread that has seen a misfit among its children or among its parent's. By 5 that
//! misfit is still there when the freezing is complete, so whichever rebuild of that parent succeeds, it mends a
//! misfit. A rebuild's CAS fails only if another rebuild of the node has succeeded, or the node above has been frozen
//! in turn, and the root's link is never frozen. Without writes the misfits run out: a split replaces a full node by
//! two that fit, and can fill only the level above. A merge lowers the number of nodes, or gives two that fit.
//!
//! A late helper may freeze a node that another rebuild has left in the tree. The next writer then copies that node
//! as it is. This happens at most twice for each rebuild that fails.

mod build;
mod memory;
mod node;
mod rebuild;
mod route;

use alloc::vec::Vec;
use core::cmp::Ordering;
use core::hint::cold_path;
use core::marker::PhantomData;
use core::ops::Range;
use core::ptr;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use hazptr_core::sync::const_fn;
use hazptr_core::{Cohort, Guard, HazardPointer, Retired};
use hazptr_entry::Ref;
use hazptr_entry::count::Count;
use hazptr_entry::internal;

pub(crate) use node::Leaf;
use node::{Inner, LeafBuilder, Link, Node, Owned};
pub(crate) use route::{Direction, Fenced, Route, count_low, is_low_beyond};

const FROZEN: usize = 1;

#[inline]
fn is_frozen(link: *mut Node) -> bool {
    link.addr() & FROZEN != 0
}

#[inline]
fn untagged(link: *mut Node) -> *mut Node {
    link.map_addr(|address| address & !FROZEN)
}

pub(crate) struct Tree<K, V> {
    /// An inner node, or null before the first insert. It is never frozen.
    root: Link,
    pub(crate) cohort: Cohort,
    pub(crate) count: Count,
    /// Invariant, because entries go in through `&self`.
    entries: PhantomData<*mut (K, V)>,
}

// SAFETY: the tree owns its entries.
unsafe impl<K: Send, V: Send> Send for Tree<K, V> {}
// SAFETY: threads that share the tree read and clone the same entries, and drop each other's.
unsafe impl<K: Send + Sync, V: Send + Sync> Sync for Tree<K, V> {}

/// A leaf that has been in the tree, and the hazard pointer that keeps it.
pub(crate) struct Held<'a, K, V> {
    hazard: HazardPointer<'a>,
    node: *mut Node,
    tree: PhantomData<&'a Tree<K, V>>,
}

// SAFETY: it is a shared borrow of a tree, with a hazard pointer that may change threads.
unsafe impl<K: Send + Sync, V: Send + Sync> Send for Held<'_, K, V> {}
// SAFETY: as above.
unsafe impl<K: Send + Sync, V: Send + Sync> Sync for Held<'_, K, V> {}

impl<'a, K, V> Held<'a, K, V> {
    /// # Safety
    ///
    /// `hazard` protects `node`, which is a leaf of a tree that is borrowed for `'a`.
    #[inline]
    unsafe fn new(hazard: HazardPointer<'a>, node: *mut Node) -> Self {
        Self {
            hazard,
            node,
            tree: PhantomData,
        }
    }

    #[inline]
    pub(crate) fn leaf(&self) -> Leaf<'_, K, V> {
        // SAFETY: our hazard pointer protects it while we are borrowed.
        unsafe { Leaf::new(self.node) }
    }

    #[inline]
    pub(crate) fn entries(&self) -> &[(K, V)] {
        self.leaf().entries()
    }

    #[inline]
    pub(crate) fn into_ref(self, index: usize) -> Ref<'a, K, V> {
        let entry = ptr::from_ref(&self.entries()[index]);
        // SAFETY: the hazard pointer protects the entry's leaf, which never changes.
        internal::entry(unsafe { Guard::new(self.hazard, entry) })
    }
}

/// When the nodes that a write takes out of the tree are reclaimed.
#[derive(Clone, Copy)]
pub(crate) enum Reclaim {
    /// In the call, if a scan is affordable.
    AtOnce,
    /// At the end of the bulk removal that is under way, or when the guard that the call returns drops.
    Later,
}

impl<K, V> Tree<K, V> {
    const_fn! {
        pub(crate) const fn new() -> Self {
            Self { root: Link::new(ptr::null_mut()), cohort: Cohort::new(), count: Count::new(), entries: PhantomData }
        }
    }

    #[inline]
    fn prefetch_child(parent: Inner<'_, K>, child: *mut Node) {
        if parent.has_leaves() {
            Leaf::<K, V>::prefetch(child);
        } else {
            Inner::<K>::prefetch(child);
        }
    }

    /// The leaf at the end of `route`, unless the tree has none. It writes to no node.
    #[inline]
    pub(crate) fn find(&self, route: &mut impl Route<K>) -> Option<Held<'_, K, V>> {
        let [mut here, mut below] = self.cohort.home().hazards();
        route.start();
        // Acquire, for every link: pairs with the CAS that has stored the node, so its contents are visible.
        let mut node = here.protect(&self.root);
        if node.is_null() {
            return None;
        }
        loop {
            // SAFETY: `here` names it, and a link that is not frozen held it afterwards (invariant 2).
            let parent = unsafe { Inner::<K>::new(node) };
            let child = below.protect(&parent.links()[route.choose(parent.separators())]);
            if is_frozen(child) {
                cold_path();
                drop((here, below));
                return Some(self.find_past_frozen(route));
            }
            Self::prefetch_child(parent, child);
            if parent.has_leaves() {
                // SAFETY: as above, for `below`.
                return Some(unsafe { Held::new(below, child) });
            }
            here.swap(&mut below);
            node = child;
        }
    }

    /// The leaf and the index of the entry whose key `compare` calls `Equal`.
    #[inline]
    pub(crate) fn find_entry(
        &self,
        compare: impl Fn(&K) -> Ordering,
    ) -> Option<(Held<'_, K, V>, usize)> {
        let held = self.find(&mut |separator: &K| compare(separator).is_le())?;
        let index = count_low(held.entries(), |key| compare(key).is_lt());
        let (key, _) = held.entries().get(index)?;
        compare(key).is_eq().then_some((held, index))
    }

    /// As `find`, in a tree that has a root.
    ///
    /// The **anchor** is the last link on the way that is not frozen, and **top** is its child. While the anchor
    /// holds that, all that hangs from it by frozen links is in the tree (invariant 3).
    #[inline(never)]
    fn find_past_frozen(&self, route: &mut impl Route<K>) -> Held<'_, K, V> {
        // They protect the anchor's node, top, the current node if that lies below top, and its child.
        let [mut at_anchor, mut at_top] = self.cohort.home().hazards();
        let [mut here, mut below] = self.cohort.home().hazards();
        'restart: loop {
            route.start();
            let mut anchor = &self.root;
            let mut top = at_top.protect(anchor);
            let mut node = top;
            loop {
                // SAFETY: `at_top` or `here` names it, and it was in the tree afterwards.
                let parent = unsafe { Inner::<K>::new(node) };
                let link = &parent.links()[route.choose(parent.separators())];
                let child = below.protect(link);
                // Acquire: as every load of a link.
                if is_frozen(child) && anchor.load(Acquire) != top {
                    continue 'restart;
                }
                if parent.has_leaves() {
                    // SAFETY: `below` names it, and its link or the anchor has shown it in the tree afterwards.
                    return unsafe { Held::new(below, untagged(child)) };
                }
                if is_frozen(child) {
                    here.swap(&mut below);
                } else {
                    at_anchor.swap(if node == top { &mut at_top } else { &mut here });
                    at_top.swap(&mut below);
                    anchor = link;
                    top = child;
                }
                node = untagged(child);
            }
        }
    }

    /// # Safety
    ///
    /// This thread's CAS has taken `node` out of the tree, and entries may be dropped on any thread.
    #[inline]
    unsafe fn retire(&self, node: Retired, reclaim: Reclaim) {
        // SAFETY: its users protect it in our home, and borrow the tree.
        unsafe {
            match reclaim {
                Reclaim::AtOnce => self.cohort.retire(node),
                Reclaim::Later => self.cohort.retire_held(node),
            }
        }
    }
}

impl<K: Ord + Clone, V> Tree<K, V> {
    /// Going up, the first entry that `is_low` does not accept. Going down, the last that it does.
    #[inline]
    pub(crate) fn nearest(
        &self,
        direction: Direction,
        is_low: impl Fn(&K) -> bool,
    ) -> Option<Ref<'_, K, V>> {
        let held = self.find(&mut &is_low)?;
        if let Some(index) = nearest_in(held.entries(), direction, &is_low) {
            return Some(held.into_ref(index));
        }
        drop(held);
        self.nearest_across_leaves(direction, &is_low)
    }

    #[inline(never)]
    fn nearest_across_leaves(
        &self,
        direction: Direction,
        is_low: &dyn Fn(&K) -> bool,
    ) -> Option<Ref<'_, K, V>> {
        let is_low_from = |fence: &Option<K>, separator: &K| match fence {
            Some(fence) => is_low_beyond(direction, fence, separator),
            None => is_low(separator),
        };
        loop {
            // The leaves without an answer, each with the fence that has led to it.
            let mut crossed = Vec::new();
            let mut fence = None;
            let (held, index) = loop {
                let mut route =
                    Fenced::new(direction, |separator: &K| is_low_from(&fence, separator));
                let held = self.find(&mut route)?;
                let index = nearest_in(held.entries(), direction, is_low);
                let next = route.fence.filter(|next| {
                    fence
                        .as_ref()
                        .is_none_or(|last| direction.leads(last, next))
                });
                if index.is_some() || next.is_none() {
                    break (held, index);
                }
                crossed.push((fence, held));
                fence = next;
            };
            // By invariant 4, a leaf that is still in the tree was there when we found the last one.
            let is_still_there = |(fence, held): &(Option<K>, Held<'_, K, V>)| {
                let found = self.find(&mut |separator: &K| is_low_from(fence, separator));
                found.is_some_and(|found| found.node == held.node)
            };
            if crossed.iter().all(is_still_there) {
                // By name, as a panic at the end of the function would leak the guard.
                drop((crossed, fence));
                return Some(held.into_ref(index?));
            }
        }
    }
}

#[inline]
fn nearest_in<K, V>(
    entries: &[(K, V)],
    direction: Direction,
    is_low: impl Fn(&K) -> bool,
) -> Option<usize> {
    let low = count_low(entries, is_low);
    match direction {
        Direction::Up => (low < entries.len()).then_some(low),
        Direction::Down => low.checked_sub(1),
    }
}

/// A leaf that is no misfit, and the link that held it.
pub(crate) struct Spot<'a, K, V> {
    tree: &'a Tree<K, V>,
    /// Protects the node of `link`.
    parent_hazard: HazardPointer<'a>,
    link: *const Link,
    /// The version of the next write here (invariant 6).
    version: u64,
    pub(crate) held: Held<'a, K, V>,
}

/// A change has not been made, as another has come first.
pub(crate) struct Lost;

/// A leaf that a write has taken out of the tree, and has to retire.
#[must_use]
pub(crate) struct Replaced<'a, K, V> {
    tree: &'a Tree<K, V>,
    node: Retired,
}

pub(crate) struct Spliced<'a, K, V> {
    pub(crate) old: Replaced<'a, K, V>,
    pub(crate) new: Option<Held<'a, K, V>>,
}

impl<K, V> Replaced<'_, K, V> {
    #[inline]
    pub(crate) fn retire(self, reclaim: Reclaim) {
        // SAFETY: only `Spot::swing` makes one, after its CAS, and for entries that are `Send + 'static`.
        unsafe { self.tree.retire(self.node, reclaim) };
    }
}

impl<K: Clone + Send + 'static, V: Clone + Send + 'static> Tree<K, V> {
    /// The spot at the end of `route`, unless the tree has no leaf. It mends each misfit on the way.
    #[inline]
    pub(crate) fn spot(
        &self,
        route: &mut impl Route<K>,
        reclaim: Reclaim,
    ) -> Option<Spot<'_, K, V>> {
        'restart: loop {
            let [mut above, mut here, mut below] = self.cohort.home().hazards();
            route.start();
            let mut up = &self.root;
            let root = here.protect(up);
            if root.is_null() {
                return None;
            }
            // SAFETY: `here` names it, and the root still held it afterwards.
            let mut parent = unsafe { Inner::<K>::new(root) };
            if parent.len() == Inner::<K>::CAPACITY {
                self.grow(parent);
                continue;
            }
            loop {
                let index = route.choose(parent.separators());
                let link = &parent.links()[index];
                let child = below.protect(link);
                Self::prefetch_child(parent, child);
                // SAFETY: `below` names it, and a link that is not frozen held it afterwards (invariant 2).
                if is_frozen(child) || Self::is_misfit(parent, unsafe { &*child }) {
                    cold_path();
                    // SAFETY: `up` has held `parent`, and `above` and `here` protect the two.
                    let removed = unsafe { self.rebuild(up, parent, index, below) };
                    drop((above, here));
                    // SAFETY: the rebuild's CAS has taken them out.
                    unsafe { self.retire_all(removed, reclaim) };
                    continue 'restart;
                }
                if parent.has_leaves() {
                    // SAFETY: as for the look at the child.
                    let held = unsafe { Held::new(below, child) };
                    let version = held.leaf().version().max(parent.header().version) + 1;
                    return Some(Spot {
                        tree: self,
                        parent_hazard: here,
                        link,
                        version,
                        held,
                    });
                }
                above.swap(&mut here);
                here.swap(&mut below);
                up = link;
                // SAFETY: as for the look at the child, which `here` now names.
                parent = unsafe { Inner::new(child) };
            }
        }
    }

    /// Gives an empty tree its root and its leaf, unless another thread has.
    #[cold]
    pub(crate) fn plant(&self) {
        let leaf = LeafBuilder::<K, V>::new(0, 0).finish();
        let root = Owned::<K, V>::inner(1, 0, &[], &[leaf.as_ptr()]);
        // AcqRel: pairs with every load of the root.
        if self
            .root
            .compare_exchange(ptr::null_mut(), root.as_ptr(), AcqRel, Relaxed)
            .is_ok()
        {
            root.publish();
            leaf.publish();
        }
    }
}

impl<'a, K: Clone + Send + 'static, V: Clone + Send + 'static> Spot<'a, K, V> {
    /// Puts `entry`, if there is one, in place of the entries at `indices`. If the caller `wants_guard`, it
    /// also gets the new leaf.
    ///
    /// # Errors
    ///
    /// If the leaf has been replaced, or its link frozen. The entry is then back in `entry`. It is lent, and not
    /// passed down and back, as an unoptimised build would keep a copy on the stack for each move.
    #[inline]
    pub(crate) fn splice(
        &self,
        indices: Range<usize>,
        entry: &mut Option<(K, V)>,
        wants_guard: bool,
    ) -> Result<Spliced<'a, K, V>, Lost> {
        let old = self.held.leaf();
        let len = old.entries().len();
        let has_entry = entry.is_some();
        let mut builder =
            LeafBuilder::new(len - indices.len() + usize::from(has_entry), self.version);
        builder.copy(old, 0..indices.start);
        if let Some(entry) = entry.take() {
            builder.push(entry);
        }
        builder.copy(old, indices.end..len);
        let new = builder.finish();

        let mut guard = None;
        if wants_guard {
            let mut hazard = self.tree.cohort.home().hazard();
            hazard.announce(new.as_ptr());
            guard = Some(hazard);
        }
        let node = new.as_ptr();
        match self.swing(new) {
            Ok(old) => {
                // SAFETY: the hazard pointer has named the leaf since before it was published.
                let new = guard.map(|hazard| unsafe { Held::new(hazard, node) });
                Ok(Spliced { old, new })
            }
            Err(new) => {
                drop(guard);
                if has_entry {
                    *entry = Some(new.into_entry(indices.start));
                }
                Err(Lost)
            }
        }
    }

    /// Removes the entries at `indices`, which ascend, unless the leaf has been replaced or its link frozen.
    pub(crate) fn remove_each(&self, indices: &[usize]) -> Option<Replaced<'a, K, V>> {
        let old = self.held.leaf();
        let len = old.entries().len();
        let mut builder = LeafBuilder::new(len - indices.len(), self.version);
        let mut next = 0;
        for &index in indices {
            builder.copy(old, next..index);
            next = index + 1;
        }
        builder.copy(old, next..len);
        self.swing(builder.finish()).ok()
    }

    /// Makes `new` the leaf, or else gives it back. It keeps the tree's count.
    #[inline]
    fn swing(&self, new: Owned<K, V>) -> Result<Replaced<'a, K, V>, Owned<K, V>> {
        let tree = self.tree;
        let old_len = self.held.entries().len();
        // SAFETY: the leaf is ours.
        let new_len = unsafe { Leaf::<K, V>::new(new.as_ptr()) }.entries().len();
        // An insertion is counted before it can be seen, and a removal after it has happened.
        let counted = old_len.max(new_len);
        tree.count.changed(old_len, counted);
        // SAFETY: `parent_hazard` protects the link's node.
        let link = unsafe { &*self.link };
        // AcqRel: pairs with every load of the link, and with `freeze`.
        if link
            .compare_exchange(self.held.node, new.as_ptr(), AcqRel, Relaxed)
            .is_err()
        {
            tree.count.changed(counted, old_len);
            return Err(new);
        }
        new.publish();
        tree.count.changed(counted, new_len);
        // SAFETY: `held` protects it.
        let node = unsafe { Owned::<K, V>::retired(self.held.node) };
        Ok(Replaced { tree, node })
    }

    /// Lets go of the leaf's parent.
    #[inline]
    pub(crate) fn into_held(self) -> Held<'a, K, V> {
        drop(self.parent_hazard);
        self.held
    }
}
