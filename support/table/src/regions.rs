//! Which parts of a reserved table have ever had an entry.
//!
//! A map's first table may be far larger than its contents, and then most of its pages are untouched.
//! So it is divided into **regions** of hashes. An insert marks its region first, and a walk or a drop
//! passes over the others without reading them. Once all are marked, nobody looks at the marks again.
//!
//! They order nothing. A walk owes only the entries whose insertion happened before it began, and so
//! it sees the mark, or the count of zero, that their insert has written or read.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use hazptr_core::sync::TINY;
use hazptr_core::sync::unordered::{AtomicBool, AtomicUsize};

use crate::order::{Order, SET_BITS};

/// A table with fewer bits of regions is quicker to read than to mark.
const MIN_BITS: u32 = if TINY { 1 } else { 5 };
/// More bits make the regions of a huge table smaller, and its marks larger.
const MAX_BITS: u32 = 16;

/// What an operation will do with the bucket that it looks at. It is only a hint.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Intent {
    Read,
    /// It may write, and may leave an absent key absent.
    Change,
    /// It adds the key if that is absent, so it may as well make the bucket's page take memory.
    Add,
}

/// A few buckets of the region of the one at `index`, so as to have one on each of its pages
/// unless they are very large.
pub fn around(index: usize) -> impl Iterator<Item = usize> {
    let (first, len) = (index >> SET_BITS << SET_BITS, 1 << SET_BITS);
    (first..first + len).step_by((len - 1) / 3)
}

/// The default has no marks, and passes over nothing.
#[derive(Debug, Default)]
pub struct Regions(Option<Box<Marks>>);

#[derive(Debug)]
struct Marks {
    unmarked: AtomicUsize,
    /// By the region's number with its bits reversed, which is how an `Order` counts.
    marks: Box<[AtomicBool]>,
}

impl Regions {
    /// For an empty table of `1 << bits` buckets.
    pub fn new(bits: u32) -> Self {
        let bits = bits.saturating_sub(SET_BITS).min(MAX_BITS);
        Self((bits >= MIN_BITS).then(|| {
            Box::new(Marks {
                unmarked: AtomicUsize::new(1 << bits),
                marks: (0..1 << bits).map(|_| AtomicBool::new(false)).collect(),
            })
        }))
    }

    #[inline]
    fn sparse(&self) -> Option<&Marks> {
        self.0
            .as_deref()
            .filter(|marks| marks.unmarked.load(Relaxed) != 0)
    }

    /// Whether an operation will add a region's first entry. Its pages are then likely to be untouched,
    /// and a read before the first write would have each of them fault twice.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn is_first(&self, mixed: u64, intent: Intent) -> bool {
        intent == Intent::Add
            && self.sparse().is_some_and(|marks| {
                std::hint::cold_path();
                !marks.of(mixed).load(Relaxed)
            })
    }

    /// Comes before the insertion of an entry whose bucket is chosen by the top bits of `mixed`.
    #[inline]
    pub fn mark(&self, mixed: u64) {
        if let Some(marks) = self.sparse() {
            marks.set(mixed);
        }
    }

    /// Advances `order` to its next bucket that may have an entry. Tells whether it had marks to go by,
    /// in which case loading buckets ahead would only touch empty pages.
    #[inline]
    pub fn skip(&self, order: &mut Order) -> bool {
        let Some(marks) = self.sparse() else {
            return false;
        };
        marks.skip(order);
        true
    }

    /// Those of a table's `len` buckets that may have had an entry.
    pub fn used(&self, len: usize) -> impl Iterator<Item = Range<usize>> {
        let marks = self.sparse().map(|marks| &*marks.marks);
        let regions = marks.map_or(1, <[_]>::len);
        let (run, shift) = (len / regions, usize::BITS - regions.ilog2());
        (0..regions)
            .filter(move |&place| marks.is_none_or(|marks| marks[place].load(Relaxed)))
            .map(move |place| place.reverse_bits().unbounded_shr(shift) * run)
            .map(move |first| first..first + run)
    }
}

impl Marks {
    #[inline]
    fn of(&self, mixed: u64) -> &AtomicBool {
        &self.marks[mixed.reverse_bits() as usize & (self.marks.len() - 1)]
    }

    #[cold]
    fn set(&self, mixed: u64) {
        let mark = self.of(mixed);
        if !mark.load(Relaxed) && !mark.swap(true, Relaxed) {
            self.unmarked.fetch_sub(1, Relaxed);
        }
    }

    #[cold]
    fn skip(&self, order: &mut Order) {
        let (marks, mask) = (&*self.marks, self.marks.len() - 1);
        // An order from a smaller table has blocks that span regions.
        if order.bits() >= marks.len().ilog2() + SET_BITS {
            order.skip_until(|counter| marks[counter as usize & mask].load(Relaxed));
        }
    }
}
