//! Guards from an iterator. Each holds its entry's lock until it is dropped, on any thread.

use std::ptr::NonNull;
use std::sync::Arc;

use hazptr_table::raw::Cursor;

use super::{accessors, halves};
use crate::gate::{Pass, Walker};
use crate::node::{Locked, Node, Nodes};

/// Shared access to an entry. Writers of that entry wait for it.
pub struct RefMulti<'a, K, V> {
    _lock: Share<'a, K, V, false>,
    key: NonNull<K>,
    value: NonNull<V>,
}

/// Exclusive access to an entry. All other users of that entry wait for it.
pub struct RefMutMulti<'a, K, V> {
    _lock: Share<'a, K, V, true>,
    key: NonNull<K>,
    value: NonNull<V>,
}

accessors!(ref RefMulti<K, V> -> V);
accessors!(mut RefMutMulti<K, V> -> V);

/// A node's lock, and the pass that came with it. The guards on keys whose hashes collide hold it together.
#[expect(dead_code, reason = "it is held for its drop")]
enum Share<'a, K, V, const WRITE: bool> {
    Whole((Locked<'a, K, V, WRITE>, Pass<'a>)),
    Part(Arc<(Locked<'a, K, V, WRITE>, Pass<'a>)>),
}

type Parts<'a, K, V, const WRITE: bool> = (Share<'a, K, V, WRITE>, (NonNull<K>, NonNull<V>));

/// A guard on each pair that a walk comes to.
pub(crate) struct Guards<'a, K, V, const WRITE: bool> {
    pub(crate) nodes: &'a Nodes<K, V>,
    cursor: Cursor<'a, Node<K, V>>,
    /// Set by the first step, as an iterator may be made on one thread for another.
    walker: Option<Walker>,
    /// The rest of a node that has several pairs.
    collided: Vec<Parts<'a, K, V, WRITE>>,
}

// SAFETY: it reaches the pairs only through `Locked`, as do the guards that it yields.
unsafe impl<K: Sync, V: Sync> Send for Guards<'_, K, V, false> {}
// SAFETY: as above.
unsafe impl<K: Send + Sync, V: Send + Sync> Send for Guards<'_, K, V, true> {}
// SAFETY: a shared reference gives only another reading walk.
unsafe impl<K: Sync, V: Sync, const WRITE: bool> Sync for Guards<'_, K, V, WRITE> {}

impl<'a, K, V, const WRITE: bool> Guards<'a, K, V, WRITE> {
    pub(crate) fn new(nodes: &'a Nodes<K, V>) -> Self {
        Self {
            nodes,
            cursor: nodes.in_order(),
            walker: None,
            collided: Vec::new(),
        }
    }

    #[inline]
    fn walker(&mut self) -> &mut Walker {
        self.walker
            .get_or_insert_with(|| Walker::on_this_thread(WRITE))
    }

    /// Gives the second half of the blocks that are left to another part. The gate takes both for one walk.
    #[cfg(feature = "rayon")]
    pub(crate) fn split(mut self) -> (Self, Option<Self>) {
        let second = self.cursor.split().map(|cursor| Self {
            nodes: self.nodes,
            cursor,
            walker: Some(*self.walker()),
            collided: Vec::new(),
        });
        (self, second)
    }

    #[inline]
    fn parts(&mut self) -> Option<Parts<'a, K, V, WRITE>> {
        while self.collided.is_empty() {
            let node = self.cursor.next()?;
            let (mut lock, pass) = Locked::with_pass(self.nodes, node, self.walker());
            let pairs = lock.pointers();
            if pairs.len() == 1 {
                return Some((Share::Whole((lock, pass)), halves(pairs, 0)));
            }
            std::hint::cold_path();
            let lock = Arc::new((lock, pass));
            let part = |index| (Share::Part(Arc::clone(&lock)), halves(pairs, index));
            self.collided.extend((0..pairs.len()).map(part));
        }
        self.collided.pop()
    }
}

impl<'a, K, V> Iterator for Guards<'a, K, V, false> {
    type Item = RefMulti<'a, K, V>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.parts()
            .map(|(_lock, (key, value))| RefMulti { _lock, key, value })
    }
}

impl<'a, K, V> Iterator for Guards<'a, K, V, true> {
    type Item = RefMutMulti<'a, K, V>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.parts()
            .map(|(_lock, (key, value))| RefMutMulti { _lock, key, value })
    }
}
