//! The algorithm: a lock-free table of hashes, each with a lock and the pairs that have that hash.
//!
//! ```text
//! table --> node: | lock | (key, value) | hash |
//! ```
//!
//! The table compares whole hashes and never sees a key, so a search takes no lock and a resize runs
//! none of the user's code. Keys are compared under the node's lock. A node has one pair, except that
//! a vacant `entry` holds one with none, and keys whose hashes collide share one.
//!
//! **Invariants**
//!
//! 1. The table has at most one node for a hash, and that node has every key with the hash.
//! 2. A node that is empty is locked exclusively, or has left the table for good. The writer that
//!    leaves a node empty unlinks it before it unlocks, and no other thread unlinks a node.
//! 3. A pair is counted before its lock is first released, so whoever has seen it finds it in `len`,
//!    and its removal is counted after it.
//!
//! So whoever gets the lock and finds no pair has met a removal: a read reports the key absent, and
//! an insert looks for the hash again.
//!
//! **Linearization points.** An operation takes effect while it holds the lock. A miss without a
//! node takes effect where the table's search does, and one on an empty node at that node's unlinking.
//!
//! **Hazard pointers.** A guard keeps one for its node, which a waiter or an unlock may touch after
//! the node has been unlinked. With the table's three that makes four for the unlinking. Neither a guard
//! nor a waiter keeps a table. A retired node is bare memory, as its pairs have been moved out.

use std::mem::{self, ManuallyDrop};
use std::ptr;
use std::sync::OnceLock;

use hazptr_core::sync::{CachePadded, UnsafeCell, const_fn, prefetch_to_write};
use hazptr_entry::internal::drop_all;
use hazptr_table::raw::{Cursor, Draft, Entry, Held, Intent, Item, Keyed, RawMap};

use crate::gate::{Gate, Pass, Walker};
use crate::lock::Lock;
use crate::pairs::Pairs;

#[repr(C)]
pub(crate) struct Node<K, V> {
    lock: Lock,
    pairs: UnsafeCell<ManuallyDrop<Pairs<K, V>>>,
}

// SAFETY: as for a `RwLock`.
unsafe impl<K: Send + Sync, V: Send + Sync> Sync for Node<K, V> {}

impl<K, V> Keyed for Node<K, V> {
    #[inline]
    fn clashes(one: &Entry<Self>, other: &Entry<Self>) -> bool {
        one.hash == other.hash
    }
}

// SAFETY: dropping a node does nothing.
unsafe impl<K, V> Item for Node<K, V> {
    // The map counts pairs.
    const IS_COUNTED: bool = false;
    const IS_REPLACED: bool = false;
    const IS_PLAIN: bool = !mem::needs_drop::<(K, V)>();

    #[inline]
    fn weight(&mut self) -> usize {
        self.pairs_mut().as_slice().len()
    }
}

impl<K, V> Node<K, V> {
    #[inline]
    fn draft(pairs: Pairs<K, V>) -> Draft<Self> {
        Draft::new(Self {
            // Invariants 2 and 3.
            lock: Lock::new(true),
            pairs: UnsafeCell::new(ManuallyDrop::new(pairs)),
        })
    }

    fn into_pairs(draft: Draft<Self>) -> Pairs<K, V> {
        mem::take(draft.into_item().pairs_mut())
    }

    #[inline]
    fn pairs_mut(&mut self) -> &mut Pairs<K, V> {
        // SAFETY: `&mut self` rules out guards.
        self.pairs.with_mut(|pairs| unsafe { &mut **pairs })
    }

    /// # Safety
    ///
    /// Nobody changes the pairs while `'a` lasts, and the node lasts that long.
    #[inline]
    unsafe fn pairs<'a>(&self) -> &'a [(K, V)] {
        // SAFETY: the caller's contract.
        self.pairs.with(|pairs| unsafe { (*pairs).as_slice() })
    }
}

/// Accepts the node with `hash`. Its lock may lie on another cache line, which it fetches meanwhile.
#[inline]
fn to_lock<K, V>(hash: u64) -> impl Fn(&Entry<Node<K, V>>) -> bool {
    move |node| {
        prefetch_to_write(&node.item.lock);
        node.hash == hash
    }
}

/// The nodes of one map.
pub(crate) struct Nodes<K, V> {
    pub(crate) table: RawMap<Node<K, V>>,
    /// Each step of a walk writes to it, so it stays off the cache lines that lookups read.
    gate: OnceLock<Box<CachePadded<Gate>>>,
}

/// The lock is held, and the operation was told not to wait.
pub(crate) struct Busy;

impl<K, V> Nodes<K, V> {
    const_fn! {
        pub(crate) const fn new() -> Self {
            Self { table: RawMap::new(), gate: OnceLock::new() }
        }
    }

    /// Locks the node for `hash`, if there is one. It may turn out empty.
    #[inline]
    pub(crate) fn lock<const WRITE: bool>(
        &self,
        hash: u64,
        may_wait: bool,
    ) -> Result<Option<Locked<'_, K, V, WRITE>>, Busy> {
        let node = match WRITE {
            true => self
                .table
                .spot(hash, Intent::Change, to_lock(hash))
                .into_vacant()
                .err(),
            false => self.table.get(hash, to_lock(hash)),
        };
        node.map(|node| Locked::new(self, node, may_wait))
            .transpose()
    }

    /// Locks the node for `hash`, which is a new and empty one if there was none.
    #[inline]
    pub(crate) fn lock_or_add(
        &self,
        hash: u64,
        may_wait: bool,
    ) -> Result<Locked<'_, K, V, true>, Busy> {
        loop {
            match self
                .table
                .spot(hash, Intent::Add, to_lock(hash))
                .into_vacant()
            {
                Err(node) => {
                    let locked = Locked::new(self, node, may_wait)?;
                    if !locked.pairs().is_empty() {
                        return Ok(locked);
                    }
                }
                Ok(spot) => {
                    if let Ok(written) = spot.put::<true>(Node::draft(Pairs::None)) {
                        self.table.vacant.inserted();
                        return Ok(Locked::added(self, written.into_new()));
                    }
                }
            }
        }
    }

    /// Adds a node with `pair`. If `hash` has a node, it locks that instead.
    #[inline]
    pub(crate) fn add_or_lock(
        &self,
        hash: u64,
        mut pair: (K, V),
    ) -> Option<(Locked<'_, K, V, true>, (K, V))> {
        loop {
            match self
                .table
                .spot(hash, Intent::Add, to_lock(hash))
                .into_vacant()
            {
                Err(node) => {
                    let locked = Locked::wait_for(self, node);
                    if !locked.pairs().is_empty() {
                        return Some((locked, pair));
                    }
                }
                Ok(spot) => match spot.put::<true>(Node::draft(Pairs::One(pair))) {
                    Ok(written) => {
                        self.table.count().inserted();
                        // SAFETY: a draft is born locked, and the guard protects it.
                        unsafe { written.into_new().item.lock.unlock(true) };
                        return None;
                    }
                    Err(refused) => pair = Node::into_pairs(refused).remove(0),
                },
            }
        }
    }

    /// Locks the node for `hash`, and removes the pair that `pick` gives the index of.
    #[inline]
    pub(crate) fn remove(
        &self,
        hash: u64,
        pick: impl FnOnce(&mut [(K, V)]) -> Option<usize>,
    ) -> Option<(K, V)> {
        let spot = self.table.spot(hash, Intent::Change, to_lock(hash));
        let (node, trail) = spot.into_found()?;
        // A waiter lets go of the table, and leaves the unlinking to the guard's drop.
        let (mut locked, trail) = if node.item.lock.try_lock_open(true) {
            (Locked::<_, _, true>::holding(self, node), Some(trail))
        } else {
            drop(trail);
            (Locked::wait_for(self, node), None)
        };
        let pairs = locked.pairs_mut();
        let index = pick(pairs.as_mut_slice())?;
        let pair = pairs.remove(index);
        if let Some(trail) = trail
            && pairs.as_slice().is_empty()
        {
            self.table.count().removed();
            // SAFETY: `locked` is not dropped, so `node` has one owner. It came with `trail`. We hold
            // the lock, and the entry that comes back protects it to the end of the unlock.
            unsafe {
                let node = ptr::read(&*ManuallyDrop::new(locked).node);
                let (Ok(node) | Err(node)) = self.table.remove_at(node, trail);
                node.item.lock.unlock(true);
            }
        }
        Some(pair)
    }

    /// The nodes, in the table's order of the moment.
    pub(crate) fn in_order(&self) -> Cursor<'_, Node<K, V>> {
        self.table.cursor(self.table.route())
    }

    pub(crate) fn gate(&self) -> &Gate {
        self.gate.get_or_init(Box::default)
    }

    /// Locks each node in turn, for a caller that keeps one at a time and so needs no pass.
    pub(crate) fn lock_each<const WRITE: bool>(
        &self,
    ) -> impl Iterator<Item = Locked<'_, K, V, WRITE>> {
        self.in_order().map(|node| Locked::wait_for(self, node))
    }

    /// The pairs that have `hash`, without their lock.
    ///
    /// # Safety
    ///
    /// Nobody writes to the map while it is borrowed.
    #[inline]
    pub(crate) unsafe fn unlocked(&self, hash: u64) -> &[(K, V)] {
        // SAFETY: without writers, a node neither changes nor leaves the map.
        self.table
            .get(hash, |node| node.hash == hash)
            .map_or(&[], |node| unsafe { node.item.pairs() })
    }

    /// Every pair, without its lock.
    ///
    /// # Safety
    ///
    /// As for `unlocked`.
    pub(crate) unsafe fn all_unlocked(&self) -> impl Iterator<Item = &(K, V)> {
        // SAFETY: as in `unlocked`.
        self.in_order()
            .flat_map(|node| unsafe { node.item.pairs() }.iter().rev())
    }

    /// Adds a node for each hash, with its pairs, of which there is at least one. If the hash has a
    /// node, `merge` gets that one's pairs and the new ones, and tells whether it has added one.
    pub(crate) fn extend(
        &mut self,
        nodes: impl Iterator<Item = (u64, Pairs<K, V>)>,
        mut merge: impl FnMut(&mut Pairs<K, V>, Pairs<K, V>) -> bool,
    ) {
        let node = |pairs| Node {
            lock: Lock::new(false),
            pairs: UnsafeCell::new(ManuallyDrop::new(pairs)),
        };
        self.table.extend_mut(
            nodes.map(|(hash, pairs)| (hash, node(pairs))),
            |old, mut new| merge(old.pairs_mut(), mem::take(new.pairs_mut())),
        );
    }

    /// Moves the pairs out, and frees the nodes.
    pub(crate) fn into_vec(self) -> Vec<(K, V)> {
        let mut all = Vec::with_capacity(self.table.len());
        for node in self.in_order() {
            // SAFETY: owning the nodes rules out guards.
            let take = |pairs: *mut ManuallyDrop<Pairs<K, V>>| mem::take(unsafe { &mut **pairs });
            match node.item.pairs.with_mut(take) {
                Pairs::None => {}
                Pairs::One(pair) => all.push(pair),
                Pairs::Many(pairs) => all.extend(pairs.into_iter().rev()),
            }
        }
        all
    }
}

impl<K, V> Drop for Nodes<K, V> {
    fn drop(&mut self) {
        drop_all(self.table.drain().by_address().map(Node::into_pairs));
    }
}

/// A node, and its lock. It is exclusive if `WRITE`.
pub(crate) struct Locked<'a, K, V, const WRITE: bool> {
    nodes: &'a Nodes<K, V>,
    node: ManuallyDrop<Held<'a, Node<K, V>>>,
    /// The pairs that the map's length includes.
    counted: usize,
    /// Whether the node is in the table. One that was found empty is not.
    is_linked: bool,
    /// Whether the table counts the node as vacant.
    is_vacant: bool,
}

// SAFETY: a reader gives only shared references, and any thread may unlock.
unsafe impl<K: Sync, V: Sync> Send for Locked<'_, K, V, false> {}
// SAFETY: a writer can also move pairs out.
unsafe impl<K: Send + Sync, V: Send + Sync> Send for Locked<'_, K, V, true> {}
// SAFETY: shared, either gives only shared references.
unsafe impl<K: Sync, V: Sync, const WRITE: bool> Sync for Locked<'_, K, V, WRITE> {}

impl<'a, K, V, const WRITE: bool> Locked<'a, K, V, WRITE> {
    #[inline]
    fn new(
        nodes: &'a Nodes<K, V>,
        node: Held<'a, Node<K, V>>,
        may_wait: bool,
    ) -> Result<Self, Busy> {
        if may_wait {
            return Ok(Self::wait_for(nodes, node));
        }
        node.item
            .lock
            .try_lock(WRITE)
            .then(|| Self::holding(nodes, node))
            .ok_or(Busy)
    }

    #[inline]
    pub(crate) fn wait_for(nodes: &'a Nodes<K, V>, node: Held<'a, Node<K, V>>) -> Self {
        node.item.lock.lock(WRITE);
        Self::holding(nodes, node)
    }

    /// Locks a node for a walk whose caller may keep the guard.
    #[inline]
    pub(crate) fn with_pass(
        nodes: &'a Nodes<K, V>,
        node: Held<'a, Node<K, V>>,
        walker: &mut Walker,
    ) -> (Self, Pass<'a>) {
        let pass = nodes.gate().lock(&node.item.lock, walker);
        (Self::holding(nodes, node), pass)
    }

    #[inline]
    fn holding(nodes: &'a Nodes<K, V>, node: Held<'a, Node<K, V>>) -> Self {
        // SAFETY: every caller holds the lock.
        let counted = unsafe { node.item.pairs() }.len();
        Self {
            nodes,
            node: ManuallyDrop::new(node),
            counted,
            is_linked: counted > 0,
            is_vacant: false,
        }
    }

    pub(crate) fn hash(&self) -> u64 {
        self.node.hash
    }

    #[inline]
    pub(crate) fn pairs(&self) -> &[(K, V)] {
        // SAFETY: we hold the lock, and changing the pairs takes `&mut self`.
        unsafe { self.node.item.pairs() }
    }

    /// A copy of the pairs, if there are any.
    pub(crate) fn cloned(&self) -> Option<Pairs<K, V>>
    where
        K: Clone,
        V: Clone,
    {
        match self.pairs() {
            [] => None,
            [pair] => Some(Pairs::One(pair.clone())),
            pairs => Some(Pairs::Many(pairs.to_vec().into())),
        }
    }

    /// A pointer to each pair, good while the lock is held and no pair is added or removed. If
    /// `WRITE`, it is good for writes.
    #[inline]
    pub(crate) fn pointers(&mut self) -> *mut [(K, V)] {
        match WRITE {
            // SAFETY: the lock is exclusive.
            true => self
                .node
                .item
                .pairs
                .with_mut(|pairs| ptr::from_mut(unsafe { (*pairs).as_mut_slice() })),
            false => ptr::from_ref(self.pairs()).cast_mut(),
        }
    }

    /// Brings the map's length up to date with this node.
    #[inline]
    pub(crate) fn recount(&mut self) {
        let len = self.pairs().len();
        self.nodes.table.count().changed(self.counted, len);
        self.counted = len;
        if mem::take(&mut self.is_vacant) {
            self.nodes.table.vacant.removed();
        }
    }
}

impl<'a, K, V> Locked<'a, K, V, true> {
    /// Takes over the lock of an empty draft that this thread has put in the table.
    #[inline]
    fn added(nodes: &'a Nodes<K, V>, node: Held<'a, Node<K, V>>) -> Self {
        Self {
            nodes,
            node: ManuallyDrop::new(node),
            counted: 0,
            is_linked: true,
            is_vacant: true,
        }
    }

    /// The pairs. Adding one is allowed only if there was one, or the node is from `lock_or_add`.
    #[inline]
    pub(crate) fn pairs_mut(&mut self) -> &mut Pairs<K, V> {
        // SAFETY: the lock is exclusive.
        self.node
            .item
            .pairs
            .with_mut(|pairs| unsafe { &mut **pairs })
    }

    /// Lets readers in. The node has a pair.
    pub(crate) fn downgrade(mut self) -> Locked<'a, K, V, false> {
        self.recount();
        let this = ManuallyDrop::new(self);
        // SAFETY: the lock is exclusive, and `this` is not dropped, so `node` has one owner.
        unsafe {
            this.node.item.lock.downgrade();
            Locked::holding(this.nodes, ptr::read(&*this.node))
        }
    }
}

impl<K, V, const WRITE: bool> Locked<'_, K, V, WRITE> {
    /// Counts the change in the node's pairs, unlinks it if it is empty, and unlocks. It is apart, and
    /// takes a copy of the guard, so that a guard whose node keeps its length can stay in registers.
    #[inline(never)]
    fn settle(mut this: ManuallyDrop<Self>) {
        this.recount();
        // SAFETY: `this` is not dropped, so `node` has one owner.
        let mut node = unsafe { ptr::read(&*this.node) };
        if this.counted == 0 && this.is_linked {
            // SAFETY: the node is from this table.
            let (Ok(held) | Err(held)) = unsafe { this.nodes.table.remove_held(node, true) };
            node = held;
        }
        // SAFETY: we hold the lock, and `node` protects it to the end of the unlock.
        unsafe { node.item.lock.unlock(WRITE) };
    }
}

impl<K, V, const WRITE: bool> Drop for Locked<'_, K, V, WRITE> {
    #[inline]
    fn drop(&mut self) {
        if WRITE && (self.pairs().len() != self.counted || self.counted == 0) {
            // SAFETY: nothing uses or drops the original after this.
            return Self::settle(ManuallyDrop::new(unsafe { ptr::read(self) }));
        }
        // SAFETY: we hold the lock, and `node` protects it to the end of the unlock.
        unsafe {
            self.node.item.lock.unlock(WRITE);
            ManuallyDrop::drop(&mut self.node);
        }
    }
}
