//! A lock-free skip list, after Keir Fraser, "Practical Lock-Freedom" (2004), and Herlihy and Shavit,
//! "The Art of Multiprocessor Programming", chapter 14. Each level is a Harris-Michael list.
//!
//! ```text
//! level 2   head --------------> c --------------------> null
//! level 1   head ------> b ----> c ----------> e ------> null
//! level 0   head --> a --> b --> c --> d ----> e --> f --> null      the entries
//! ```
//!
//! An insertion links its node in level 0, and then builds its tower upwards. A deletion marks the
//! node's links downwards, and then searches for its key, as a search unlinks each marked node it meets.
//!
//! **Invariants**
//!
//! 1. A node is in the map exactly while it is linked in level 0 and its link there is unmarked.
//! 2. A node is linked in a level at most once, and only after all lower ones. It is unlinked only where
//!    its link is marked. A link is marked only after all higher ones, and then leads nowhere new while
//!    the node is linked.
//! 3. A node has one **hold** for each level, which ends when it is unlinked there or its builder gives
//!    that level up. It has one more, which the thread that marks level 0 ends. Whoever ends the last
//!    hold has the node retired, or in `take` frees it if no hazard pointer names it.
//!
//! So a node that is linked anywhere is not retired, however its removal races with the building of its
//! tower. None of this rests on the order of the keys: if a comparison lies or panics, a marked node
//! may stay linked until a later search or the map's drop meets it.
//!
//! **Linearization points.** An insertion: the CAS that links level 0. A deletion or an overwrite: the
//! CAS that marks level 0. A hit: the load that finds that link unmarked. A miss, and the neighbours
//! of a key: the load of the unmarked link in level 0 that spans the key's place.
//!
//! **Four hazard pointers** suffice, at any height. A search needs two, for `prev` and `cur`: by 2 and 3
//! an unmarked link proves its target alive, and a walk never steps across a marked node. An overwrite
//! also keeps the old node and the new one.
//!
//! **Departures.** The papers keep a search's neighbours in every level, which would take two hazard
//! pointers for each. Here a builder searches again for each level, and three nodes in four have none to
//! build. An overwrite marks the old node with a link to the new one, so its key is never absent. A search
//! that ends a last hold retires the node as an **orphan**, without a scan, so a read runs no destructor.

use core::cmp::Ordering::{self, Equal, Less};
use core::hint::cold_path;
use core::{iter, mem, ptr};

use hazptr_core::sync::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use hazptr_core::sync::{TINY, array, const_fn, prefetch, seq_cst_edge, unordered};
use hazptr_core::{Cohort, HazardPointer};
use hazptr_entry::internal::{Birth, against, drop_all};

use crate::Comparable;
use crate::node::{LEVELS, Link, Node, Unlinked};

pub(crate) struct List<K, V> {
    head: [Link<K, V>; LEVELS],
    /// The tallest tower so far. Searches start there, and would be right if they started lower.
    height: unordered::AtomicUsize,
    /// Whether a node has been retired as an orphan since the last write began.
    has_orphans: unordered::AtomicBool,
    pub(crate) cohort: Cohort,
}

/// A node, and the hazard pointer that protects it. It is null where that stands for the head or the end.
pub(crate) struct Held<'a, K, V> {
    pub(crate) node: *mut Node<K, V>,
    pub(crate) hazard: HazardPointer<'a>,
}

/// Two nodes that were neighbours in one level when the cursor last looked.
pub(crate) struct Cursor<'a, K, V> {
    list: &'a List<K, V>,
    pub(crate) prev: Held<'a, K, V>,
    pub(crate) cur: Held<'a, K, V>,
}

/// The order of every search for a key.
#[inline]
pub(crate) fn compare<K, Q: ?Sized + Comparable<K>>(listed: &K, sought: &Q) -> Ordering {
    sought.compare(listed).reverse()
}

/// The node that a walk stands on has been marked.
pub(crate) struct Marked;

impl<'a, K, V> Cursor<'a, K, V> {
    /// `Find`: goes down to the first node in `bottom` that `compare` does not call `Less`, and tells
    /// whether that is `Equal`. It is out of line, as one write may search in five places.
    #[inline(never)]
    pub(crate) fn find(&mut self, bottom: usize, compare: impl FnMut(&K) -> Ordering) -> bool {
        self.search::<false>(bottom, compare)
    }

    /// As `find`. With `STOP_EARLY` it ends at an equal entry in any level.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn search<const STOP_EARLY: bool>(
        &mut self,
        bottom: usize,
        mut compare: impl FnMut(&K) -> Ordering,
    ) -> bool {
        'try_again: loop {
            self.prev.node = ptr::null_mut();
            let mut level = self.list.height.load(Relaxed).saturating_sub(1).max(bottom);
            loop {
                let Ok(is_equal) = self.walk(level, &mut compare) else {
                    continue 'try_again;
                };
                if level == bottom || STOP_EARLY && is_equal && self.cur.is_present() {
                    return is_equal;
                }
                level -= 1;
            }
        }
    }

    /// The part of a search that is in one level, in which `prev` has been linked.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn walk(
        &mut self,
        level: usize,
        compare: &mut impl FnMut(&K) -> Ordering,
    ) -> Result<bool, Marked> {
        let mut link = self.link(level);
        let mut cur = load(link);
        loop {
            self.cur.node = ptr::null_mut();
            if is_marked(cur) {
                cold_path();
                return Err(Marked);
            }
            if cur.is_null() {
                return Ok(false);
            }
            // Acquire: pairs with `swing`, so the node's fields are visible.
            match self.cur.hazard.try_protect(cur, link) {
                Ok(protected) => self.cur.node = protected,
                Err(changed) => {
                    cur = changed;
                    continue;
                }
            }
            // SAFETY: the hazard pointer names the node, and an unmarked link in this level still held it
            // afterwards. So it is alive, and stays protected as `prev` while we use `next_link`.
            let (tower, (key, _)) =
                unsafe { (Node::tower(self.cur.node), &(*self.cur.node).entry) };
            let next_link = &tower[level];
            let next = load(next_link);
            if is_marked(next) {
                cold_path();
                if swing(link, self.cur.node, unmarked(next)) {
                    // SAFETY: our CAS ended this level's hold. After the last, only we have the node retired.
                    unsafe {
                        if release(self.cur.node, 1) {
                            self.list.orphan(self.cur.node);
                        }
                    }
                }
                cur = load(link);
                continue;
            }
            let order = compare(key);
            if order != Less {
                return Ok(order == Equal);
            }
            if !TINY && level > 0 {
                // If the next node is too far, the one below is wanted. Let the two misses overlap.
                prefetch(tower[level - 1].load(Relaxed));
            }
            mem::swap(&mut self.prev, &mut self.cur);
            (link, cur) = (next_link, next);
        }
    }

    /// The link of `prev` in a level in which that has been linked. It is good until `prev` changes.
    #[inline]
    fn link(&self, level: usize) -> &'a Link<K, V> {
        match self.prev.node.is_null() {
            true => &self.list.head[level],
            // SAFETY: the node is protected.
            false => &(unsafe { Node::tower(self.prev.node) })[level],
        }
    }
}

/// The steps that change the list. Each follows a `find` in level 0, and changes nothing if it fails.
impl<'a, K: Ord + Send + 'static, V: Send + 'static> Cursor<'a, K, V> {
    /// `Insert`: links `new` between the neighbours, and builds its tower.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn insert(&mut self, new: Unlinked<K, V>) -> Result<Held<'a, K, V>, Unlinked<K, V>> {
        let held = self.list.announce(new.as_ptr());
        held.tower()[0].store(self.cur.node, Relaxed);
        if !swing(self.link(0), self.cur.node, held.node) {
            return Err(new);
        }
        mem::forget(new);
        self.build(Unbuilt::of(self.list, &held));
        Ok(held)
    }

    /// `Delete`: removes the current node unless another thread has, and has `count` note that. The node
    /// stays the current one.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn delete(&mut self, count: impl FnOnce()) -> bool {
        let Some(next) = self.mark(|next| next) else {
            return false;
        };
        count();
        self.unlink(next, |_| {});
        true
    }

    /// As `delete`, but gives the node to the caller if no other thread can use it, and else protects it.
    pub(crate) fn take(
        mut self,
        count: impl FnOnce(),
    ) -> Option<Result<Unlinked<K, V>, Held<'a, K, V>>> {
        let next = self.mark(|next| next)?;
        count();
        let (list, (old, holds)) = (self.list, self.detach(next));
        drop(self);
        if !holds.end() {
            // Its builder, or a search that has just unlinked it, will have it retired.
            return Some(Err(old));
        }
        // Only we can retire it, so it needs no protection until we do. Ours would count as a reader's.
        let node = old.node;
        drop(old);
        if !list.cohort.home().domain().is_protected(node) {
            // SAFETY: by 3 it is linked nowhere, and no hazard pointer names it, so none ever protects it.
            return Some(Ok(unsafe { Unlinked::from_raw(node) }));
        }
        let held = list.announce(node);
        // SAFETY: we have ended its last hold.
        unsafe { list.retire(node) };
        Some(Err(held))
    }

    /// As `delete`, but the mark in level 0 leads to `new`, which takes the old node's place.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn overwrite(
        &mut self,
        new: Unlinked<K, V>,
    ) -> Result<Held<'a, K, V>, Unlinked<K, V>> {
        let held = self.list.announce(new.as_ptr());
        let before = |next| {
            held.tower()[0].store(next, Relaxed);
            held.node
        };
        if self.mark(before).is_none() {
            return Err(new);
        }
        mem::forget(new);
        let unbuilt = Unbuilt::of(self.list, &held);
        self.unlink(held.node, |cursor| cursor.build(unbuilt));
        Ok(held)
    }

    /// Marks the current node's links. That in level 0 changes from `next` to a marked `target(next)`,
    /// which it returns, unless another thread has marked it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn mark(&self, target: impl Fn(*mut Node<K, V>) -> *mut Node<K, V>) -> Option<*mut Node<K, V>> {
        let mut hazard = self.list.hazard();
        let mut mark = |link: &Link<K, V>, is_bottom: bool| loop {
            // Nothing reads through `next`, but we store it again. Unprotected, it could be freed and its
            // address reused before the CAS, and we would link a pointer to the old allocation.
            let next = hazard.protect(link);
            if is_marked(next) {
                return None;
            }
            let target = if is_bottom { target(next) } else { next };
            if swing(link, next, marked(target)) {
                return Some(target);
            }
        };
        let tower = self.cur.tower();
        for link in tower[1..].iter().rev() {
            mark(link, false);
        }
        mark(&tower[0], true)
    }

    /// Unlinks the current node, which we have marked with a link to `next`, and ends our hold on it.
    /// Before that end, which may run destructors, `meanwhile` has the cursor.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn unlink(&mut self, next: *mut Node<K, V>, meanwhile: impl FnOnce(&mut Self)) {
        let (old, holds) = self.detach(next);
        meanwhile(self);
        holds.end_as_writer();
        self.cur = old;
    }

    /// The first half of `unlink`. It takes the node from the cursor, with the holds that are ours to end.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn detach(&mut self, next: *mut Node<K, V>) -> (Held<'a, K, V>, Holds<'a, K, V>) {
        let is_out = swing(self.link(0), self.cur.node, next);
        let old = mem::replace(&mut self.cur, self.list.nothing());
        let holds = Holds {
            list: self.list,
            node: old.node,
            count: 1 + u8::from(is_out),
        };
        if !is_out || old.tower().len() > 1 {
            // Pairs with the end of `build_tower`.
            seq_cst_edge();
            // In every level, a marked node lies before any unmarked one with the same key.
            self.find(0, against(old.key(), compare));
        }
        (old, holds)
    }

    /// Links a new node in its upper levels, until it is done or has been marked.
    #[inline]
    fn build(&mut self, unbuilt: Unbuilt<'_, K, V>) {
        if unbuilt.holds.count > 0 {
            self.build_tower(unbuilt);
        }
    }

    #[inline(never)]
    fn build_tower(&mut self, mut unbuilt: Unbuilt<'_, K, V>) {
        let (new, tower) = (unbuilt.new, unbuilt.new.tower());
        if self.list.height.load(Relaxed) < tower.len() {
            self.list.height.fetch_max(tower.len(), Relaxed);
        }
        let by_key = against(new.key(), compare);
        while unbuilt.holds.count > 0 {
            let level = tower.len() - unbuilt.holds.count as usize;
            self.find(level, by_key);
            // Only a deletion changes the link meanwhile.
            let next = load(&tower[level]);
            if is_marked(next) || !swing(&tower[level], next, self.cur.node) {
                break;
            }
            unbuilt.holds.count -= u8::from(swing(self.link(level), self.cur.node, new.node));
        }
        // Either a deletion's search sees our links, or we see its first mark. It pairs with `detach`.
        seq_cst_edge();
        if is_marked(load(&tower[tower.len() - 1])) {
            cold_path();
            self.find(0, by_key);
        }
        // If the node has been removed meanwhile, these may be its last holds.
        drop(unbuilt);
    }
}

/// Holds on a protected node that this thread has to end. Dropping them ends them too, and after the last
/// one the node is an orphan.
struct Holds<'a, K, V> {
    list: &'a List<K, V>,
    node: *mut Node<K, V>,
    count: u8,
}

impl<K: Send + 'static, V: Send + 'static> Holds<'_, K, V> {
    /// Tells whether they were the last, which leaves the node to the caller.
    #[inline]
    fn end(mut self) -> bool {
        // SAFETY: the holds are ours, and `count` is zero afterwards.
        unsafe { release(self.node, mem::take(&mut self.count)) }
    }

    #[inline]
    fn end_as_writer(self) {
        let (list, node) = (self.list, self.node);
        if self.end() {
            // SAFETY: we have ended its last hold.
            unsafe { list.retire(node) };
        }
    }
}

impl<K, V> Drop for Holds<'_, K, V> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the holds are ours.
        unsafe {
            if release(self.node, self.count) {
                self.list.orphan(self.node);
            }
        }
    }
}

/// A node that has been linked in level 0, and the holds of the levels that are still to come.
struct Unbuilt<'a, K, V> {
    new: &'a Held<'a, K, V>,
    holds: Holds<'a, K, V>,
}

impl<'a, K, V> Unbuilt<'a, K, V> {
    #[inline]
    fn of(list: &'a List<K, V>, new: &'a Held<'a, K, V>) -> Self {
        Self {
            new,
            holds: Holds {
                list,
                node: new.node,
                count: new.tower().len() as u8 - 1,
            },
        }
    }
}

/// Ends `count` holds, and tells whether they were the last.
///
/// # Safety
///
/// They are the caller's to end.
#[inline]
unsafe fn release<K, V>(node: *mut Node<K, V>, count: u8) -> bool {
    // SAFETY: a node that has a hold is alive.
    let holds = || unsafe { &(*node).holds };
    // Acquire and AcqRel: each pairs with the others' ends, so every unlinking precedes the retirement.
    count > 0 && (holds().load(Acquire) == count || holds().fetch_sub(count, AcqRel) == count)
}

impl<K, V> List<K, V> {
    const_fn! {
        pub(crate) const fn new() -> Self {
            Self {
                head: array![Link::new(ptr::null_mut()); LEVELS],
                height: unordered::AtomicUsize::new(0),
                has_orphans: unordered::AtomicBool::new(false),
                cohort: Cohort::new(),
            }
        }
    }

    /// A cursor at the head.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn cursor(&self) -> Cursor<'_, K, V> {
        let [prev, cur] = self.cohort.home().hazards().map(|hazard| Held {
            node: ptr::null_mut(),
            hazard,
        });
        Cursor {
            list: self,
            prev,
            cur,
        }
    }

    #[inline]
    fn hazard(&self) -> HazardPointer<'_> {
        self.cohort.home().hazard()
    }

    #[inline]
    pub(crate) fn nothing(&self) -> Held<'_, K, V> {
        Held {
            node: ptr::null_mut(),
            hazard: self.hazard(),
        }
    }

    /// Names a node. That protects it if it is not published yet, or is still present afterwards.
    #[inline]
    fn announce(&self, node: *mut Node<K, V>) -> Held<'_, K, V> {
        let mut hazard = self.hazard();
        hazard.announce(node);
        Held { node, hazard }
    }

    /// Protects a node a second time, unless it has left the map.
    #[inline]
    pub(crate) fn share(&self, held: &Held<'_, K, V>) -> Option<Held<'_, K, V>> {
        let announced = self.announce(held.node);
        held.is_present().then_some(announced)
    }

    /// The node that has `key` now.
    pub(crate) fn node_for(&self, key: &K) -> Option<Held<'_, K, V>>
    where
        K: Ord,
    {
        let mut cursor = self.cursor();
        cursor.find(0, against(key, compare)).then_some(cursor.cur)
    }

    /// Retires a node on behalf of the write that has removed it, and runs no destructor.
    ///
    /// # Safety
    ///
    /// The caller has ended the node's last hold.
    #[cold]
    #[inline(never)]
    unsafe fn orphan(&self, node: *mut Node<K, V>) {
        // SAFETY: as in `retire`.
        unsafe { self.cohort.retire_while_reading(Node::retired(node)) };
        if mem::needs_drop::<(K, V)>() {
            // Release: pairs with the swap in `begin_write`, whose scan then finds the node.
            self.has_orphans.store(true, Release);
        }
    }

    /// # Safety
    ///
    /// The caller has ended the node's last hold, and still protects it.
    #[inline(never)]
    unsafe fn retire(&self, node: *mut Node<K, V>) {
        // SAFETY: by 3 it is linked nowhere. Only a write, which needs `Send + 'static`, marks a node, and
        // every guard on it borrows the map.
        unsafe { self.cohort.retire_held(Node::retired(node)) };
    }

    /// Reclaims the orphans, which count towards no batch and could otherwise pile up.
    #[inline]
    pub(crate) fn begin_write(&self) {
        self.cohort.retry_leftovers();
        // Acquire: pairs with the store in `orphan`.
        if self.has_orphans.load(Relaxed) && self.has_orphans.swap(false, Acquire) {
            cold_path();
            self.cohort.reclaim_without_waiting();
        }
    }

    /// Takes the first node off one level. Gives the node if that was its last, and tells whether it was
    /// in the map.
    fn pop_from(&mut self, level: usize) -> Option<Option<(Unlinked<K, V>, bool)>> {
        let node = Some(self.head[level].load(Relaxed)).filter(|node| !node.is_null())?;
        // SAFETY: `&mut self` rules out other users, so every hold that is left is ours to end.
        unsafe {
            let next = Node::tower(node)[level].load(Relaxed);
            self.head[level].store(unmarked(next), Relaxed);
            let is_present = level == 0 && !is_marked(next);
            Some(
                release(node, 1 + u8::from(is_present))
                    .then(|| (Unlinked::from_raw(node), is_present)),
            )
        }
    }

    /// Takes a node out of a list that is being taken apart, and tells whether it was in the map. Those
    /// that were come in order.
    pub(crate) fn pop(&mut self) -> Option<(Unlinked<K, V>, bool)> {
        loop {
            let level = self.height.get_mut().saturating_sub(1);
            match self.pop_from(level) {
                Some(None) => {}
                Some(popped) => return popped,
                None if level == 0 => return None,
                None => *self.height.get_mut() = level,
            }
        }
    }
}

impl<K, V> Drop for List<K, V> {
    fn drop(&mut self) {
        drop_all(iter::from_fn(|| self.pop()));
    }
}

/// These panic if the node is null.
impl<K, V> Held<'_, K, V> {
    #[inline]
    fn get(&self) -> &Node<K, V> {
        // SAFETY: the node is protected.
        unsafe { self.node.as_ref() }.expect("it holds a node")
    }

    #[inline]
    pub(crate) fn entry(&self) -> &(K, V) {
        &self.get().entry
    }

    #[inline]
    pub(crate) fn birth(&self) -> Birth {
        self.get().birth
    }

    #[inline]
    pub(crate) fn key(&self) -> &K {
        &self.entry().0
    }

    #[inline]
    pub(crate) fn tower(&self) -> &[Link<K, V>] {
        assert!(!self.node.is_null(), "it holds a node");
        // SAFETY: the node is protected.
        unsafe { Node::tower(self.node) }
    }

    /// Names the node of `other` in place of its own, and tells whether that protects it, as [`List::share`] does.
    #[inline]
    pub(crate) fn share_from(&mut self, other: &Held<'_, K, V>) -> bool {
        self.hazard.announce(other.node);
        self.node = other.node;
        other.is_present()
    }

    #[inline]
    fn is_present(&self) -> bool {
        !is_marked(load(&self.tower()[0]))
    }
}

#[inline]
fn load<K, V>(link: &Link<K, V>) -> *mut Node<K, V> {
    // Pairs with `swing`, so the target's fields and all earlier marks are visible. `build_tower` needs SeqCst.
    link.load(SeqCst)
}

/// The one way in which a reachable link changes.
#[inline]
fn swing<K, V>(link: &Link<K, V>, from: *mut Node<K, V>, to: *mut Node<K, V>) -> bool {
    // Pairs with `load`, a hazard pointer's validating load and other swings.
    link.compare_exchange(from, to, SeqCst, SeqCst).is_ok()
}

const MARK: usize = 1;

#[inline]
fn is_marked<T>(link: *mut T) -> bool {
    link.addr() & MARK != 0
}

#[inline]
fn marked<T>(link: *mut T) -> *mut T {
    link.map_addr(|address| address | MARK)
}

#[inline]
fn unmarked<T>(link: *mut T) -> *mut T {
    link.map_addr(|address| address & !MARK)
}
