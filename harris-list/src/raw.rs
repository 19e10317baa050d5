//! The marked-link list: Timothy Harris, "A Pragmatic Implementation of Non-Blocking Linked-Lists",
//! 2001, in the form that Maged Michael made safe for hazard pointers in "High Performance Dynamic
//! Lock-Free Hash Tables and List-Based Sets", 2002.
//!
//! It is not API: it serves `ListMap` and `hazptr-hash-map` alone, and may change in any release.
//!
//! ```text
//!              head --> a --> b --> c --> end
//!
//! remove b     head --> a --> b -x> c            mark b's link, then swing a's to c
//! overwrite b  head --> a --> b -x> b' --> c     the mark and b' arrive in one CAS, then the same
//! ```
//!
//! **Invariants**
//!
//! 1. An entry is in the map exactly while its node is reachable and its link is unmarked.
//! 2. A node is unlinked only once it is marked. It is never unmarked, and never linked again. So an
//!    unmarked link belongs to a reachable node, and points to one.
//! 3. Nodes are in order of their [rank](Route::Rank), which is stored in them.
//! 4. The thread that marks a node retires it, after making sure that it is unlinked.
//!
//! None of these rests on the user's `Ord` or `Eq`, which only choose a place among nodes of one
//! rank. A new node always goes between two neighbours, so no answer can make a cycle.
//!
//! **Linearization points.** An insertion: the CAS that links the node. A removal or an overwrite:
//! the CAS that marks it. A hit: the load that finds the node's link unmarked. A miss: the load of
//! the unmarked link that spans the key's place.
//!
//! **Three hazard pointers suffice.** A walk holds the node that it stands on and the one before.
//! It never steps across a marked node, whose link proves nothing about its target, but unlinks it
//! first. A write takes one more, which ends up in the `Ref` that it returns.
//!
//! **Departures from the papers**
//!
//! - An overwrite is one CAS, so the key is never absent.
//! - Whoever unlinks a node leaves the retiring to its marker, so a read runs no destructor.
//! - A list may be cut into *chains*. Each has a head that is never removed, and its last link holds
//!   the *label* of the next chain in place of a pointer. These are a hash table's buckets.
//!
//! Read `link` for the words, `cursor` for the walk and the CASes, and `ops` for the retry loops.

mod cursor;
mod link;
mod ops;
mod route;

pub use cursor::Cursor;
pub use link::{Link, Unlinked, drop_all};
pub use route::Route;
