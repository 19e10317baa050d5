//! How threads divide the work of a migration among them.

use std::ops::Range;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use hazptr_core::sync::{AtomicUsize, LOOM, TINY, unordered};

/// Buckets in a share. More end a resize sooner, and make each operation during it slower.
pub const SHARE: usize = if TINY { 2 } else { 32 };
/// Buckets that an operation verifies, which is much cheaper.
const VERIFIED_SHARE: usize = if LOOM { 2 } else { 8 * SHARE };

/// What has come of a thread's try to claim a share.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Claim {
    /// Every bucket is ready.
    AllReady,
    /// It has done a share, and others are unfinished.
    ShareDone,
    /// All that is left are other threads' shares.
    NoneLeft,
}

/// How far a migration into a table has come.
///
/// Threads claim shares that nobody else has, and the migration ends with the last of those. One may
/// stall in its share, so those that find none left go over every bucket again until then.
#[derive(Debug)]
pub struct Progress {
    /// Buckets below this have been handed to a thread to migrate.
    claimed: unordered::AtomicUsize,
    /// The number of buckets in finished shares.
    finished: AtomicUsize,
    /// Buckets below this are known to be ready.
    verified: AtomicUsize,
}

impl Progress {
    pub fn new() -> Self {
        Self {
            claimed: unordered::AtomicUsize::new(0),
            finished: AtomicUsize::new(0),
            verified: AtomicUsize::new(0),
        }
    }

    /// Has `migrate` make a share of `len` buckets ready, and tells whether all of them now are.
    /// `prepare` is told of a share that is likely to be untouched.
    pub fn share(
        &self,
        len: usize,
        prepare: impl FnOnce(Range<usize>),
        migrate: impl Fn(Range<usize>),
    ) -> bool {
        // The models of the maps are long enough without claims, which have a model of their own.
        if !LOOM {
            match self.claim(len, prepare, &migrate) {
                Claim::AllReady => return true,
                Claim::ShareDone => return false,
                Claim::NoneLeft => {}
            }
        }
        // Acquire: pairs with the `fetch_max` below, so we see the verified buckets ready.
        let start = self.verified.load(Acquire);
        let end = len.min(start + VERIFIED_SHARE);
        migrate(start..end);
        self.verified.fetch_max(end, AcqRel);
        end == len
    }

    /// Has `migrate` do a share that no other thread has, if there is one.
    pub fn claim(
        &self,
        len: usize,
        prepare: impl FnOnce(Range<usize>),
        migrate: impl FnOnce(Range<usize>),
    ) -> Claim {
        if self.claimed.load(Relaxed) >= len {
            // Acquire: pairs with the `fetch_add` below, so a full count shows every bucket ready.
            let is_over = self.finished.load(Acquire) == len;
            return if is_over {
                Claim::AllReady
            } else {
                Claim::NoneLeft
            };
        }
        let start = self.claimed.fetch_add(SHARE, Relaxed).min(len);
        let share = start..len.min(start + SHARE);
        prepare(share.clone());
        migrate(share.clone());
        // AcqRel: pairs with itself in the other shares, and with the load above.
        let finished = self.finished.fetch_add(share.len(), AcqRel) + share.len();
        if finished == len {
            Claim::AllReady
        } else {
            Claim::ShareDone
        }
    }
}
