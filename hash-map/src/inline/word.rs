//! The 64 bits of a bucket's header, which may hold the address of a spill.
//!
//! Where a pointer has 64 bits they are one, so the address keeps its provenance. A narrower pointer has
//! no room for the version, and loom's atomics cannot change their type. There they are an integer, and
//! the provenance is exposed.

use std::ptr;

use hazptr_core::sync::AtomicU64;

core::cfg_select! {
    all(target_pointer_width = "64", not(hazptr_loom)) => {
        pub(super) type Word = *mut ();
        pub(super) type AtomicWord = hazptr_core::sync::AtomicPtr<()>;

        #[inline]
        pub(super) const fn from_bits(bits: u64) -> Word {
            ptr::without_provenance_mut(bits as usize)
        }

        #[inline]
        pub(super) fn bits(word: Word) -> u64 {
            word.addr() as u64
        }

        /// It keeps the provenance.
        #[inline]
        pub(super) fn add(word: Word, bits: u64) -> Word {
            word.wrapping_byte_add(bits as usize)
        }

        #[inline]
        pub(super) fn from_pointer<T>(pointer: *mut T) -> Word {
            pointer.cast()
        }

        #[inline]
        pub(super) fn pointer<T>(word: Word) -> *mut T {
            word.cast()
        }

        #[inline]
        pub(super) fn atomic(place: &AtomicU64) -> &AtomicWord {
            // SAFETY: the two have the same size and alignment, and any bits are valid for both.
            unsafe { &*ptr::from_ref(place).cast() }
        }
    }
    _ => {
        pub(super) type Word = u64;
        pub(super) type AtomicWord = AtomicU64;

        #[inline]
        pub(super) const fn from_bits(bits: u64) -> Word {
            bits
        }

        #[inline]
        pub(super) fn bits(word: Word) -> u64 {
            word
        }

        #[inline]
        pub(super) fn add(word: Word, bits: u64) -> Word {
            word + bits
        }

        #[inline]
        pub(super) fn from_pointer<T>(pointer: *mut T) -> Word {
            pointer.expose_provenance() as u64
        }

        #[inline]
        pub(super) fn pointer<T>(word: Word) -> *mut T {
            ptr::with_exposed_provenance_mut(word as usize)
        }

        #[inline]
        pub(super) fn atomic(place: &AtomicU64) -> &AtomicWord {
            place
        }
    }
}
