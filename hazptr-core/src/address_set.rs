//! The set of slot words that a scan has seen.

use core::slice;

use crate::arena::Memory;
use crate::sync::TINY;

/// Entries on the stack. A scan allocates only when it sees more than half as many words.
const INLINE: usize = if TINY { 4 } else { 128 };

/// An open-addressed set of non-zero words, at most half full.
pub(crate) struct AddressSet {
    inline: [usize; INLINE],
    /// The table, once `capacity` exceeds `INLINE`.
    heap: *mut usize,
    capacity: usize,
    len: usize,
    memory: Memory,
}

/// The place of `word` in `table`, or the empty place where it belongs.
#[inline]
fn probe(table: &[usize], word: usize) -> usize {
    let mask = table.len() - 1;
    let mut index = ((word as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize & mask;
    while table[index] != word && table[index] != 0 {
        index = (index + 1) & mask;
    }
    index
}

impl AddressSet {
    pub(crate) fn new(memory: Memory) -> Self {
        Self {
            inline: [0; INLINE],
            heap: core::ptr::null_mut(),
            capacity: INLINE,
            len: 0,
            memory,
        }
    }

    #[inline]
    fn table(&self) -> &[usize] {
        if self.heap.is_null() {
            return &self.inline;
        }
        // SAFETY: `grow` allocated `capacity` words, which the set owns.
        unsafe { slice::from_raw_parts(self.heap, self.capacity) }
    }

    fn table_mut(&mut self) -> &mut [usize] {
        if self.heap.is_null() {
            return &mut self.inline;
        }
        // SAFETY: as in `table`.
        unsafe { slice::from_raw_parts_mut(self.heap, self.capacity) }
    }

    #[inline]
    pub(crate) fn contains(&self, word: usize) -> bool {
        let table = self.table();
        self.len > 0 && table[probe(table, word)] != 0
    }

    /// Returns `false` if there is no memory for the word.
    pub(crate) fn insert(&mut self, word: usize) -> bool {
        if self.contains(word) {
            return true;
        }
        if 2 * self.len >= self.capacity && !self.grow() {
            return false;
        }
        let table = self.table_mut();
        table[probe(table, word)] = word;
        self.len += 1;
        true
    }

    fn grow(&mut self) -> bool {
        let capacity = 4 * self.capacity;
        let Ok(heap) = self.memory.alloc(capacity, || 0) else {
            return false;
        };
        let mut larger = Self::new(self.memory);
        (larger.heap, larger.capacity) = (heap, capacity);
        for &word in self.table().iter().filter(|&&word| word != 0) {
            larger.insert(word);
        }
        *self = larger;
        true
    }
}

impl Drop for AddressSet {
    fn drop(&mut self) {
        if !self.heap.is_null() {
            // SAFETY: `grow` allocated it with this length.
            unsafe { self.memory.free(self.heap, self.capacity) };
        }
    }
}
