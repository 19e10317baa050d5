//! A cache line of tags and slots, and the chain of them that makes a bucket.

use std::mem::offset_of;
use std::ptr;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use hazptr_core::pool;
use hazptr_core::sync::{AtomicPtr, AtomicU64, LOOM, TINY, prefetch};

use super::word::{Slot, Word};

/// Slots in a group. Seven pointers and their tags fill a 64-byte line.
pub(super) const WIDTH: usize = if LOOM { 2 } else { 7 };

/// The bits of a hash that make a tag. With two tags, a checker's searches meet other keys.
const TAG_BITS: u8 = if TINY && !LOOM { 2 } else { u8::MAX };

/// A byte of a key's hash. Zero marks a slot that has never had a tag.
#[derive(Clone, Copy, PartialEq, Debug)]
pub struct Tag(u8);

impl Tag {
    pub(super) const NONE: Self = Self(0);

    #[inline]
    pub fn of(mixed: u64) -> Self {
        Self((mixed as u8 & TAG_BITS).max(1))
    }

    /// As `of`, for a table that does not tell its slots' states by their tags.
    #[inline]
    pub fn or_zero(mixed: u64) -> Self {
        Self(mixed as u8 & TAG_BITS)
    }

    /// The bits that give the slot at `index` this tag.
    #[inline]
    pub fn at(self, index: usize) -> u64 {
        u64::from(self.0) << (8 * index)
    }

    /// This tag's bit of the filter.
    #[inline]
    pub(super) fn filter_bit(self) -> u64 {
        1 << (56 + ((u32::from(self.0) * 7) >> 8))
    }
}

/// A group's tags, a byte each. In a bucket's first group the top byte holds the filter and `READY`.
#[derive(Clone, Copy, Debug)]
pub struct Meta(pub u64);

impl Meta {
    pub(super) const READY: u64 = 1 << 63;

    /// Whether a migration has made the bucket `READY`.
    #[inline]
    pub(super) fn is_migrated(self) -> bool {
        self.0 & Self::READY != 0
    }

    /// For a `READY` bucket's first group: whether it has never overflowed.
    #[inline]
    pub(super) fn is_whole_bucket(self) -> bool {
        (self.0 & !Self::READY) >> 56 == 0
    }

    #[inline]
    pub(super) fn may_overflow(self, tag: Tag) -> bool {
        self.0 & tag.filter_bit() != 0
    }

    /// For a bucket's first group: whether it shows that no slot of the bucket carries `tag`.
    #[inline]
    pub(super) fn rules_out(self, tag: Tag) -> bool {
        self.is_whole_bucket() && !self.has_among(tag, u32::MAX)
    }

    #[inline]
    pub fn tag(self, index: usize) -> Tag {
        Tag((self.0 >> (8 * index)) as u8)
    }

    /// Whether one of the slots whose bits are set carries `tag`.
    #[inline]
    pub fn has_among(self, tag: Tag, slots: u32) -> bool {
        self.matching_among(tag, slots).next().is_some()
    }

    /// The indices of exactly those slots that carry `tag`, in rising order.
    #[inline]
    pub(super) fn matching(self, tag: Tag) -> impl Iterator<Item = usize> {
        self.matching_among(tag, u32::MAX)
    }

    /// As `matching`, of the slots whose bits are set.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn matching_among(self, tag: Tag, slots: u32) -> impl Iterator<Item = usize> {
        #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
        return Self::each_of(matching_sse2(self.0, tag.0) & slots);
        #[cfg(not(all(target_arch = "x86_64", target_feature = "sse2")))]
        return matching_portable(self.0, tag.0).filter(move |index| slots >> index & 1 != 0);
    }

    /// The indices of the slots whose bits are set.
    #[inline]
    pub fn each_of(slots: u32) -> impl Iterator<Item = usize> {
        indices::<1>(slots.into())
    }
}

/// The positions of the set bits, each divided by `STRIDE`. All are below `WIDTH`.
#[cfg_attr(not(debug_assertions), inline(always))]
fn indices<const STRIDE: usize>(mut bits: u64) -> impl Iterator<Item = usize> {
    bits &= (1 << (STRIDE * WIDTH)) - 1;
    std::iter::from_fn(move || {
        let index = (bits != 0).then(|| bits.trailing_zeros() as usize / STRIDE)?;
        bits &= bits - 1;
        // SAFETY: the mask above cleared every higher bit.
        unsafe { std::hint::assert_unchecked(index < WIDTH) };
        Some(index)
    })
}

#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
#[cfg_attr(not(debug_assertions), inline(always))]
fn matching_sse2(tags: u64, tag: u8) -> u32 {
    use std::arch::x86_64::{_mm_cmpeq_epi8, _mm_cvtsi64_si128, _mm_movemask_epi8, _mm_set1_epi8};

    // SAFETY: the target has SSE2.
    let bits = unsafe {
        let (tags, tag) = (
            _mm_cvtsi64_si128(tags.cast_signed()),
            _mm_set1_epi8(tag.cast_signed()),
        );
        _mm_movemask_epi8(_mm_cmpeq_epi8(tags, tag))
    };
    bits.cast_unsigned()
}

#[cfg(any(test, not(all(target_arch = "x86_64", target_feature = "sse2"))))]
#[inline]
fn matching_portable(tags: u64, tag: u8) -> impl Iterator<Item = usize> {
    const LOW_BITS: u64 = u64::from_ne_bytes([0x7f; 8]);
    let difference = tags ^ u64::from_ne_bytes([tag; 8]);
    // A byte's top bit ends up clear only if the byte is zero. No carry leaves a byte.
    indices::<8>(!(((difference & LOW_BITS) + LOW_BITS) | difference | LOW_BITS))
}

#[repr(C)]
pub(super) struct Group {
    pub(super) meta: AtomicU64,
    pub(super) slots: [Slot; WIDTH],
}

impl Group {
    pub(super) fn new() -> Self {
        Self {
            meta: AtomicU64::new(0),
            slots: std::array::from_fn(|_| Slot::new()),
        }
    }

    /// A bit for each slot whose word passes `test`. It takes no branch that could be mispredicted.
    #[inline]
    pub(super) fn slots_where(&self, test: impl Fn(Word) -> bool) -> u32 {
        let slots = self.slots.iter().rev();
        slots.fold(0, |bits, slot| bits << 1 | u32::from(test(slot.load())))
    }

    /// A bit for each slot that holds an entry, frozen or not.
    #[inline]
    pub(super) fn full_slots(&self) -> u32 {
        self.slots_where(Word::is_full)
    }

    /// The slots that hold an entry now.
    #[inline]
    pub(super) fn occupied(&self) -> impl Iterator<Item = &Slot> {
        Meta::each_of(self.full_slots()).map(|index| &self.slots[index])
    }

    /// Pairs with each CAS that sets a tag, a filter bit or `READY`.
    #[inline]
    pub(super) fn meta(&self) -> Meta {
        Meta(self.meta.load(SeqCst))
    }
}

/// Null, then an overflow group or `sealed`, for good.
pub(super) type Link = AtomicPtr<Overflow>;

/// Ends a frozen chain, so that no group can be added.
fn sealed() -> *mut Overflow {
    ptr::without_provenance_mut(1)
}

pub(super) struct Overflow {
    group: Group,
    link: Link,
}

/// A group and those after it. A table keeps its links apart, so that its groups fill whole lines.
#[derive(Clone, Copy)]
pub(super) struct Chain<'t> {
    pub(super) group: &'t Group,
    pub(super) link: &'t Link,
}

impl<'t> Chain<'t> {
    #[inline]
    pub(super) fn next(self) -> Option<Self> {
        // Pairs with the CAS in `try_link`.
        let next = self.link.load(SeqCst);
        if next == sealed() {
            return None;
        }
        // SAFETY: a linked group lasts as long as its table, which is borrowed for `'t`.
        unsafe { next.as_ref() }.map(|next| Self {
            group: &next.group,
            link: &next.link,
        })
    }

    pub(super) fn groups(self) -> impl Iterator<Item = &'t Group> {
        std::iter::successors(Some(self), |chain| chain.next()).map(|chain| chain.group)
    }

    /// Adds an empty group unless the link is in use, and tells whether this call did.
    pub(super) fn try_extend(self) -> bool {
        if !self.link.load(SeqCst).is_null() {
            return false;
        }
        let group = pool::alloc(Overflow {
            group: Group::new(),
            link: Link::new(ptr::null_mut()),
        });
        let linked = self.try_link(group);
        if !linked {
            // SAFETY: allocated just above, and never shared.
            unsafe { pool::free(group) };
        }
        linked
    }

    /// The next group if there is one. Otherwise there never will be.
    pub(super) fn next_or_seal(self) -> Option<Self> {
        if self.try_link(sealed()) {
            None
        } else {
            self.next()
        }
    }

    fn try_link(self, next: *mut Overflow) -> bool {
        // Pairs with the load in `next`.
        self.link
            .compare_exchange(ptr::null_mut(), next, SeqCst, SeqCst)
            .is_ok()
    }
}

/// Frees the groups behind `links`, and not their entries.
///
/// # Safety
///
/// No thread uses them again.
pub(super) unsafe fn free_overflow(links: &[Link]) {
    /// Enough links for a dozen groups' loads to overlap.
    const AHEAD: usize = 128;

    let target =
        |link: &Link| Some(link.load(Relaxed)).filter(|&next| !next.is_null() && next != sealed());
    for run in links.chunks(AHEAD) {
        for group in run.iter().filter_map(target) {
            prefetch(group);
            prefetch(group.wrapping_byte_add(offset_of!(Overflow, link)));
        }
        for mut next in run.iter().map(target) {
            while let Some(group) = next {
                // SAFETY: `try_extend` allocated the group. Its link is read before it is freed.
                unsafe {
                    next = target(&(*group).link);
                    pool::free(group);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Meta, Tag, WIDTH, matching_portable};

    #[test]
    fn both_matchers_find_exactly_the_equal_tags() {
        // Bytes that would leak a carry or a borrow into their neighbours.
        let bytes = [0, 1, 0x7f, 0x80, 0xff];
        for choice in (0..bytes.len().pow(8)).step_by(if cfg!(miri) { 9973 } else { 7 }) {
            let tags: [u8; 8] =
                std::array::from_fn(|i| bytes[choice / bytes.len().pow(i as u32) % bytes.len()]);
            let meta = Meta(u64::from_le_bytes(tags));
            for tag in bytes {
                let expected = || (0..WIDTH).filter(|&index| tags[index] == tag);
                assert!(meta.matching(Tag(tag)).eq(expected()), "{tag} in {tags:?}");
                assert!(
                    matching_portable(meta.0, tag).eq(expected()),
                    "{tag} in {tags:?}"
                );
            }
        }
    }
}
