//! The list's steps on nodes that hold entries: allocating, counting, retiring and guarding them.

use core::cmp::Ordering::{self, Equal, Less};
use core::marker::PhantomData;
use core::mem::ManuallyDrop;

use hazptr_core::{Cohort, Guard, HazardPointer, Retired, pool};
use hazptr_entry::internal::{self, Birth, Pass, Steps, debug_by_name};

use super::{Cursor, Link};
use crate::Ref;

/// A node that holds an entry.
///
/// # Safety
///
/// It is `repr(C)` and begins with a [`Link`]. Only its entry needs dropping, and nothing else keeps
/// it from being `Send + 'static`.
pub unsafe trait Node<K, V> {
    /// The entry of `node`, unless it is some other kind of node.
    ///
    /// # Safety
    ///
    /// `node` is alive, and is a `Self` or shares a list with them.
    unsafe fn entry(node: *mut Link) -> Option<*mut (K, V)>;

    /// When the entry's key came into the map.
    ///
    /// # Safety
    ///
    /// `node` is a live `Self`.
    unsafe fn birth(node: *mut Link) -> Birth;
}

/// The map that owns a list, as one search sees it.
///
/// # Safety
///
/// 1. `head` is never marked, and `cohort` is its list's. The answers never change.
/// 2. The list's entries are pooled `Node`s, which only a [`Place`] adds or removes during `'a`.
/// 3. If `by_key` says `Less`, `compare` does not unwind, and says `Less` of every node up to the last
///    for which it would call `by_key`. It calls `by_key` for what `node` makes, for nothing but
///    entries, and says `Equal` only if `by_key` does.
pub unsafe trait Owner<'a, K, V>: Copy {
    /// What holds an entry.
    type Node: Node<K, V>;

    /// Where the search starts.
    fn head(self) -> &'a Link;

    /// Where removed nodes go.
    fn cohort(self) -> &'a Cohort;

    /// A node for the entry that is sought.
    fn node(self, entry: (K, V), birth: Birth) -> Self::Node;

    /// The birth of a key that is inserted now.
    fn now(self) -> Birth;

    /// Orders `node` against what is sought, and asks `by_key` if its key has to decide.
    ///
    /// # Safety
    ///
    /// `node` is a protected node of the list.
    unsafe fn compare(self, node: *mut Link, by_key: impl FnOnce(&K) -> Ordering) -> Ordering;

    /// Notes that the list is about to gain an entry, or has lost one or not gained it after all. So the
    /// count is never below the number of entries.
    fn count(self, change: isize);
}

/// A cursor in a map's list. Methods that need a current entry panic if there is none.
pub struct Place<'a, K, V, O> {
    owner: O,
    cursor: Cursor<'a>,
    entries: PhantomData<*mut (K, V)>,
}

// SAFETY: a place is a shared borrow of a map, with hazard pointers that may change threads.
unsafe impl<K: Send + Sync, V: Send + Sync, O: Send> Send for Place<'_, K, V, O> {}
// SAFETY: a shared place gives only shared references to entries.
unsafe impl<K: Sync, V: Sync, O: Sync> Sync for Place<'_, K, V, O> {}

impl<'a, K: 'a, V: 'a, O: Owner<'a, K, V>> Place<'a, K, V, O> {
    /// The start of a search.
    #[inline]
    pub fn new(owner: O) -> Self {
        // SAFETY: 1 and 2 of `Owner`, and `retire` goes through the cohort.
        let cursor = unsafe { Cursor::new(owner.head(), owner.cohort().home()) };
        Self {
            owner,
            cursor,
            entries: PhantomData,
        }
    }

    /// [`Cursor::find`], in the owner's order.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn find(&mut self, mut by_key: impl FnMut(&K) -> Ordering) -> bool {
        let owner = self.owner;
        // SAFETY: `find` protects the nodes that it shows.
        self.cursor
            .find(|node| unsafe { owner.compare(node, &mut by_key) })
    }

    /// The entry that `find` hits.
    #[inline]
    pub fn get(mut self, by_key: impl FnMut(&K) -> Ordering) -> Option<Ref<'a, K, V>> {
        self.find(by_key).then(|| self.into_ref())
    }

    /// Goes to the first entry that the search could hit and `pass` covers, and tells whether there is one.
    #[inline]
    pub fn find_covered(&mut self, pass: Pass) -> bool {
        while self.find(|_| Equal) {
            if pass.covers(self.birth()) {
                return true;
            }
            self.pass();
        }
        false
    }

    /// The protected node at which the last `find` stopped, or null.
    #[inline]
    pub fn current(&self) -> *mut Link {
        self.cursor.current()
    }

    #[inline]
    fn pair(&self) -> *const (K, V) {
        let node = self.current();
        // SAFETY: the cursor protects its node.
        let pair = (!node.is_null()).then(|| unsafe { O::Node::entry(node) });
        pair.flatten().expect("the cursor is on an entry")
    }

    /// The current entry.
    #[inline]
    pub fn entry(&self) -> &(K, V) {
        // SAFETY: the cursor protects it, and cannot move while `self` is borrowed.
        unsafe { &*self.pair() }
    }

    /// When the current entry's key came into the map.
    #[inline]
    pub fn birth(&self) -> Birth {
        self.pair();
        // SAFETY: the cursor protects its node, and `pair` has checked that it holds an entry.
        unsafe { O::Node::birth(self.current()) }
    }

    /// A guard on the current entry.
    #[inline]
    pub fn into_ref(self) -> Ref<'a, K, V> {
        let pair = self.pair();
        // SAFETY: that hazard pointer protects the current node.
        unsafe { guard(self.cursor.into_hazard(), pair) }
    }

    /// As `into_ref`, but keeps the place. The next `find` meets the entry again.
    #[inline]
    pub fn take_ref(&mut self) -> Ref<'a, K, V> {
        let pair = self.pair();
        // SAFETY: that hazard pointer protects the current node.
        unsafe { guard(self.cursor.take_hazard(), pair) }
    }

    /// A guard on the current entry, unless it has been removed. The place stays as it is.
    #[inline]
    pub fn share(&self) -> Option<Ref<'a, K, V>> {
        // SAFETY: that hazard pointer protects the current node.
        Some(unsafe { guard(self.cursor.share()?, self.pair()) })
    }

    /// [`Cursor::pass`].
    #[inline]
    pub fn pass(&mut self) {
        self.cursor.pass();
    }

    /// [`Cursor::step`].
    #[inline]
    pub(crate) fn step(&mut self) -> bool {
        self.cursor.step()
    }
}

impl<'a, K: Send + 'static, V: Send + 'static, O: Owner<'a, K, V>> Steps<'a, K, V>
    for Place<'a, K, V, O>
{
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn find(&mut self, compare: impl Fn(&K) -> Ordering + Copy) -> bool {
        Place::find(self, compare)
    }

    #[inline]
    fn entry(&self) -> &(K, V) {
        Place::entry(self)
    }

    #[inline]
    fn into_ref(self) -> Ref<'a, K, V> {
        Place::into_ref(self)
    }

    #[inline]
    fn into_removed(self) -> Ref<'a, K, V> {
        let cohort = self.owner.cohort();
        internal::removed(Place::into_ref(self), cohort)
    }

    #[inline]
    fn link(&mut self, entry: (K, V)) -> Result<(), (K, V)> {
        self.link_node(self.allocate(entry, self.owner.now()))
            .map(drop)
            .map_err(Unlinked::into_entry)
    }

    #[inline]
    fn link_and_get(&mut self, entry: (K, V)) -> Result<Ref<'a, K, V>, (K, V)> {
        let new = self.allocate(entry, self.owner.now());
        let mut hazard = self.owner.cohort().home().hazard();
        hazard.announce(new.link());
        let pair = self.link_node(new).map_err(Unlinked::into_entry)?;
        // SAFETY: `hazard` named the node before it was published.
        Ok(unsafe { guard(hazard, pair) })
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn remove(&mut self) -> bool {
        let node = self.current();
        // SAFETY: the cursor protects its node.
        let is_hit = !node.is_null() && unsafe { self.owner.compare(node, |_| Equal) }.is_eq();
        assert!(
            is_hit,
            "the cursor is on an entry that the search could hit"
        );
        // SAFETY: by 3 of `Owner`, every node before such an entry is `Less`.
        let is_ours = unsafe { self.cursor.delete(Self::past_equals(self.owner)) };
        if is_ours {
            self.owner.count(-1);
            // SAFETY: we have deleted the node, which holds an entry.
            unsafe { self.retire() };
        }
        is_ours
    }

    #[inline]
    fn replace(&mut self, entry: (K, V)) -> Result<(), (K, V)> {
        let new = self.allocate(entry, self.birth());
        // SAFETY: we own the node, and give it up below. 3 of `Owner`.
        if !unsafe {
            self.cursor
                .overwrite(new.link(), Self::past_equals(self.owner))
        } {
            return Err(new.into_entry());
        }
        new.give_up();
        // SAFETY: we have overwritten the entry that `find` hit.
        unsafe { self.retire() };
        Ok(())
    }

    #[inline]
    fn replace_and_get(&mut self, entry: (K, V)) -> Result<Ref<'a, K, V>, (K, V)> {
        let new = self.allocate(entry, self.birth());
        let (pair, compare) = (new.pair(), Self::past_equals(self.owner));
        // SAFETY: we own the node, and give it up below. 3 of `Owner`.
        let Some(hazard) = (unsafe { self.cursor.overwrite_and_protect(new.link(), compare) })
        else {
            return Err(new.into_entry());
        };
        new.give_up();
        // SAFETY: we have overwritten the entry that `find` hit, and `hazard` protects the new one.
        unsafe {
            self.retire();
            Ok(guard(hazard, pair))
        }
    }
}

impl<'a, K: Send + 'static, V: Send + 'static, O: Owner<'a, K, V>> Place<'a, K, V, O> {
    #[inline]
    fn link_node(&mut self, new: Unlinked<O::Node>) -> Result<*const (K, V), Unlinked<O::Node>> {
        let pair = new.pair();
        // Before the CAS, so that no thread can count the entry's removal first.
        self.owner.count(1);
        // SAFETY: we own the node, and give it up below.
        if !unsafe { self.cursor.insert(new.link()) } {
            self.owner.count(-1);
            return Err(new);
        }
        new.give_up();
        Ok(pair)
    }

    #[inline]
    fn allocate(&self, entry: (K, V), birth: Birth) -> Unlinked<O::Node> {
        Unlinked(pool::alloc(self.owner.node(entry, birth)))
    }

    /// An order for `find` that passes every key which the search could hit, whatever the user's `Ord`
    /// or `Eq` would say.
    #[inline]
    fn past_equals(owner: O) -> impl FnMut(*mut Link) -> Ordering {
        // SAFETY: `find` protects the nodes that it shows.
        move |node| unsafe { owner.compare(node, |_| Less) }
    }

    /// The paper's `DeleteNode`.
    ///
    /// # Safety
    ///
    /// This thread has just deleted or overwritten the current node, which holds an entry.
    #[inline]
    unsafe fn retire(&self) {
        let node = self.current().cast::<O::Node>();
        // SAFETY: the node is unlinked, came from the pool and may be dropped on any thread. Every
        // guard on it borrows the map, and so the cohort.
        unsafe { self.owner.cohort().retire_held(Retired::pooled(node)) };
    }
}

/// # Safety
///
/// `hazard` protects the node of `pair`, whose list lasts for `'a`.
#[inline]
unsafe fn guard<'a, K, V>(hazard: HazardPointer<'a>, pair: *const (K, V)) -> Ref<'a, K, V> {
    // SAFETY: the caller's contract, and an entry never changes once it is published.
    internal::entry(unsafe { Guard::new(hazard, pair) })
}

/// Owns a node that no other thread can reach.
pub struct Unlinked<N>(*mut N);

impl<N> Unlinked<N> {
    /// # Safety
    ///
    /// `node` is a pooled `N`, and the caller gives it up.
    pub unsafe fn from_raw(node: *mut Link) -> Self {
        Self(node.cast())
    }

    #[inline]
    fn link(&self) -> *mut Link {
        self.0.cast()
    }

    #[inline]
    fn pair<K, V>(&self) -> *const (K, V)
    where
        N: Node<K, V>,
    {
        // SAFETY: we own the node, which is an `N` and so holds an entry.
        unsafe { N::entry(self.link()).unwrap_unchecked() }
    }

    /// Leaves the node to the list that has taken it.
    #[inline]
    fn give_up(self) {
        let _ = ManuallyDrop::new(self);
    }

    /// Frees the node, and returns its entry.
    #[inline]
    pub fn into_entry<K, V>(self) -> (K, V)
    where
        N: Node<K, V>,
    {
        let node = ManuallyDrop::new(self);
        // SAFETY: the node is ours alone, and `free` does not drop the entry a second time.
        unsafe {
            let entry = node.pair().read();
            pool::free(node.0);
            entry
        }
    }
}

impl<N> Drop for Unlinked<N> {
    fn drop(&mut self) {
        // SAFETY: the node came from the pool, and is ours alone.
        unsafe { pool::destroy(self.0) }
    }
}

debug_by_name!(Place<'_, K, V, O>, Unlinked<N>);
