//! The Harris-Michael list: Timothy Harris's marked links (2001), in the form that Maged Michael made
//! safe for hazard pointers in "High Performance Dynamic Lock-Free Hash Tables and List-Based Sets"
//! (2002).
//!
//! ```text
//!              head --> a --> b --> c --> null
//!
//! delete b     head --> a --> b -x> c            mark b's link, then swing a's to c
//! overwrite b  head --> a --> b -x> b' --> c     the mark and b' arrive in one CAS, then the same
//! ```
//!
//! A node begins with its [`Link`], and the rest is its owner's business. A [`Cursor`] holds the
//! paper's private variables. `Insert` and `Delete` there loop over `Find` and one attempt; here the
//! caller loops, so that it can look at the node in between. For the same reason `DeleteNode` is the
//! last step of the thread that marked the node, and never of a `find` that helped: a read retires
//! nothing, and so runs no destructor.
//!
//! **Invariants**
//!
//! 1. A node is in the set exactly while it is reachable and its link is unmarked.
//! 2. A marked link never changes. A node is unlinked only once it is marked, and never linked again.
//!    So an unmarked link belongs to a reachable node, and points to one.
//! 3. The thread that marks a node retires it, after making sure that it is unlinked.
//!
//! None of these rests on the order of the keys. A new node always goes between two neighbours, so no
//! answer of a comparison can make a cycle.
//!
//! **Linearization points.** An insertion: the CAS that links the node. A deletion or an overwrite:
//! the CAS that marks it. A hit: the load that finds the node's link unmarked. A miss: the load of
//! the unmarked link that spans the key's place.
//!
//! **Three hazard pointers** suffice: for `prev`, `cur` and `next`. A walk never steps across a marked
//! node, whose link proves nothing about its target, but unlinks it first.
//!
//! **Departure.** [`Cursor::overwrite`] replaces a node in one CAS, so that its key is never absent.

use core::cmp::Ordering::{self, Greater};
use core::hint::cold_path;
use core::{mem, ptr};

use hazptr_core::HazardPointer;
use hazptr_core::Home;
use hazptr_core::sync::Ordering::{AcqRel, Acquire, Relaxed};
use hazptr_core::sync::{AtomicPtr, const_fn};

/// A list's head, or the first field of a node: a pointer to the next node, and the mark.
#[derive(Debug)]
pub struct Link(AtomicPtr<Link>);

/// A place in a list: a link, and the node that it held when the cursor last looked.
#[derive(Debug)]
pub struct Cursor<'a> {
    head: &'a Link,
    home: &'a Home,
    /// The head, or the link of the node that `prev_hazard` protects.
    prev: *const Link,
    /// Null, or the node that `cur_hazard` protects. It carries no mark.
    cur: *mut Link,
    prev_hazard: HazardPointer<'a>,
    cur_hazard: HazardPointer<'a>,
}

impl<'a> Cursor<'a> {
    /// A cursor at `head`. It stands on no node until it has found one.
    ///
    /// # Safety
    ///
    /// `head` is never marked. The list's nodes are retired in the domain of `home`, and are freed in
    /// no other way during `'a`.
    #[inline]
    pub unsafe fn new(head: &'a Link, home: &'a Home) -> Self {
        let [prev_hazard, cur_hazard] = home.hazards();
        Self {
            head,
            home,
            prev: head,
            cur: ptr::null_mut(),
            prev_hazard,
            cur_hazard,
        }
    }

    /// `Find`: walks on to the first node that `compare` does not call `Less`, or to the end, and
    /// tells whether that node is `Equal`. Each node is protected while `compare` looks at it.
    ///
    /// It starts, and tries again, from `prev` while that link is unmarked, and else from the head.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn find(&mut self, mut compare: impl FnMut(*mut Link) -> Ordering) -> bool {
        'try_again: loop {
            let mut cur = self.prev().load();
            if is_marked(cur) {
                cold_path();
                self.prev = self.head;
                continue;
            }
            while !cur.is_null() {
                // SAFETY: as in `prev`.
                let prev = unsafe { &*self.prev };
                // Acquire: pairs with `swing`, so the node's fields are visible.
                let Ok(protected) = self.cur_hazard.try_protect(cur, &prev.0) else {
                    continue 'try_again;
                };
                self.cur = protected;
                // SAFETY: `cur_hazard` names the node, and an unmarked link still held it afterwards.
                let next = unsafe { (*self.cur).load() };
                if is_marked(next) {
                    cold_path();
                    prev.swing(self.cur, unmarked(next));
                    continue 'try_again;
                }
                let order = compare(self.cur);
                if order.is_ge() {
                    return order.is_eq();
                }
                self.prev_hazard.swap(&mut self.cur_hazard);
                (self.prev, self.cur, cur) = (self.cur, ptr::null_mut(), next);
            }
            self.cur = ptr::null_mut();
            return false;
        }
    }

    /// `Insert`: links `node` in where `find` stopped, unless the link there has changed.
    ///
    /// # Safety
    ///
    /// The caller owns `node`, and gives it to the list if this succeeds.
    #[inline]
    pub unsafe fn insert(&self, node: *mut Link) -> bool {
        // SAFETY: the node is ours until the CAS succeeds.
        unsafe { (*node).0.store(self.cur, Relaxed) };
        self.prev().swing(self.cur, node)
    }

    /// `Delete`: marks and unlinks the current node, unless another thread has marked it. The cursor
    /// goes on protecting the node, which the caller then retires.
    ///
    /// # Safety
    ///
    /// `compare` does not unwind, and calls every node before the current one `Less`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub unsafe fn delete(&mut self, compare: impl FnMut(*mut Link) -> Ordering) -> bool {
        let Some(next) = self.mark(|next| next) else {
            return false;
        };
        self.unlink(next, compare);
        true
    }

    /// **The departure.** As `delete`, but the mark points to `node`, which takes the old one's place.
    ///
    /// # Safety
    ///
    /// As for `insert` and `delete`.
    #[inline]
    pub unsafe fn overwrite(
        &mut self,
        node: *mut Link,
        compare: impl FnMut(*mut Link) -> Ordering,
    ) -> bool {
        // SAFETY: the caller owns the node.
        let is_ours = unsafe { self.mark_with(node) };
        if is_ours {
            self.unlink(node, compare);
        }
        is_ours
    }

    /// As `overwrite`, and returns a hazard pointer that has protected `node` from the start.
    ///
    /// # Safety
    ///
    /// As for `overwrite`.
    #[inline]
    pub unsafe fn overwrite_and_protect(
        &mut self,
        node: *mut Link,
        compare: impl FnMut(*mut Link) -> Ordering,
    ) -> Option<HazardPointer<'a>> {
        // `cur`, `next` and `node` take all three hazard pointers, so we give `prev` up and walk again.
        self.prev = self.head;
        self.prev_hazard.announce(node);
        // SAFETY: the caller owns the node.
        unsafe { self.mark_with(node) }.then(|| {
            let hazard = mem::replace(&mut self.prev_hazard, self.home.hazard());
            self.unlink(node, compare);
            hazard
        })
    }

    /// Marks the current node with a link to `node`, unless it is marked already.
    ///
    /// # Safety
    ///
    /// As for `insert`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn mark_with(&self, node: *mut Link) -> bool {
        let before = |next| {
            // SAFETY: the node is ours until the CAS in `mark` succeeds.
            unsafe { (*node).0.store(next, Relaxed) };
            node
        };
        self.mark(before).is_some()
    }

    /// Changes the current node's link from `next` to a marked `target(next)`, and returns that target.
    /// It fails only if the link is marked already: a new neighbour makes it try again.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn mark(&self, target: impl Fn(*mut Link) -> *mut Link) -> Option<*mut Link> {
        let mut next_hazard = self.home.hazard();
        loop {
            // Nothing reads through `next`, but we store it again. Unprotected, it could be freed and
            // its address reused before the CAS, and we would link a pointer to the old allocation.
            let next = next_hazard.protect(&self.cur().0);
            if is_marked(next) {
                return None;
            }
            let target = target(next);
            if self.cur().swing(next, marked(target)) {
                return Some(target);
            }
        }
    }

    /// Makes sure that the current node, which we marked with a link to `next`, is unlinked.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn unlink(&mut self, next: *mut Link, mut compare: impl FnMut(*mut Link) -> Ordering) {
        let node = self.cur;
        if !self.prev().swing(node, next) {
            cold_path();
            // `find` unlinks every marked node that it meets, so ours is out once the walk is beyond
            // its place. While ours is in, no other link leads to `next`.
            self.prev = self.head;
            self.find(|cur| if cur == next { Greater } else { compare(cur) });
            // Only we may retire the node, so it is not too late to protect it again.
            self.cur_hazard.announce(node);
            (self.prev, self.cur) = (self.head, node);
        }
    }

    #[inline]
    fn prev(&self) -> &Link {
        // SAFETY: the head lasts for `'a`, and `prev_hazard` protects any other link's node.
        unsafe { &*self.prev }
    }

    #[inline]
    fn cur(&self) -> &Link {
        // SAFETY: `cur_hazard` protects the node, and cannot change while `self` is borrowed.
        unsafe { self.cur.as_ref() }.expect("the cursor is on a node")
    }
}

/// What guards and iterators need. None of it changes the list.
impl<'a> Cursor<'a> {
    /// The node that the cursor protects, or null.
    #[inline]
    pub fn current(&self) -> *mut Link {
        self.cur
    }

    /// The current node's hazard pointer.
    #[inline]
    pub fn into_hazard(self) -> HazardPointer<'a> {
        self.cur_hazard
    }

    /// Gives the current node's hazard pointer away. The next `find` meets the node again.
    #[inline]
    pub fn take_hazard(&mut self) -> HazardPointer<'a> {
        self.cur = ptr::null_mut();
        mem::replace(&mut self.cur_hazard, self.home.hazard())
    }

    /// Protects the current node a second time, unless it is marked.
    #[inline]
    pub fn share(&self) -> Option<HazardPointer<'a>> {
        let mut hazard = self.home.hazard();
        hazard.announce(self.cur);
        // A node that is still unmarked afterwards has not been retired.
        (!is_marked(self.cur().load())).then_some(hazard)
    }

    /// Leaves the current node behind, so that the next `find` begins after it.
    #[inline]
    pub fn pass(&mut self) {
        assert!(!self.cur.is_null(), "the cursor is on a node");
        self.prev_hazard.swap(&mut self.cur_hazard);
        (self.prev, self.cur) = (self.cur, ptr::null_mut());
    }

    /// Moves to what directly follows the current node. It stays where it is, and returns `false`, if
    /// either of the two is marked.
    #[inline]
    pub fn step(&mut self) -> bool {
        let mut next_hazard = self.home.hazard();
        // Acquire: pairs with `swing`, so the node's fields are visible.
        let next = next_hazard.protect(&self.cur().0);
        // SAFETY: `next_hazard` names the node, and an unmarked link still held it afterwards.
        if is_marked(next) || unsafe { next.as_ref() }.is_some_and(|next| is_marked(next.load())) {
            return false;
        }
        self.pass();
        (self.cur_hazard, self.cur) = (next_hazard, next);
        true
    }
}

impl Link {
    const_fn! {
        /// A link to nothing.
        #[must_use]
        pub const fn null() -> Self {
            Self(AtomicPtr::new(ptr::null_mut()))
        }
    }

    /// Takes the first node off the list, and gives it to the caller.
    ///
    /// # Safety
    ///
    /// The caller has exclusive access to the list.
    pub unsafe fn pop(&self) -> Option<*mut Link> {
        let first = self.0.load(Relaxed);
        // SAFETY: no operation is under way, so no reachable node is marked or retired.
        let second = unsafe { first.as_ref() }?.0.load(Relaxed);
        self.0.store(second, Relaxed);
        Some(first)
    }

    /// The next node, which nothing protects, and this one's mark.
    #[inline]
    pub fn load(&self) -> *mut Link {
        // Acquire: pairs with `swing`, so the target's fields and all earlier unlinks are visible.
        self.0.load(Acquire)
    }

    /// The one way in which a reachable link changes.
    #[inline]
    fn swing(&self, from: *mut Link, to: *mut Link) -> bool {
        // AcqRel: pairs with `load`, a hazard pointer's validating load and other swings.
        self.0.compare_exchange(from, to, AcqRel, Acquire).is_ok()
    }
}

const MARK: usize = 1;

#[inline]
fn is_marked(link: *mut Link) -> bool {
    link.addr() & MARK != 0
}

#[inline]
fn marked(link: *mut Link) -> *mut Link {
    link.map_addr(|address| address | MARK)
}

#[inline]
fn unmarked(link: *mut Link) -> *mut Link {
    link.map_addr(|address| address & !MARK)
}
