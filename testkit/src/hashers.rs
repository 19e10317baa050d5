//! Hashers that are deterministic, and mostly bad.

use std::hash::{BuildHasherDefault, Hasher};

/// A fair hash that is the same in every run, as loom needs.
pub type Fixed = BuildHasherDefault<Shaped<0>>;
/// Every key has the same hash.
pub type Constant = BuildHasherDefault<Shaped<1>>;
/// An integer is its own hash.
pub type Identity = BuildHasherDefault<Shaped<2>>;
/// An integer's bits in reverse, so that small keys differ only in the high bits.
pub type HighBits = BuildHasherDefault<Shaped<3>>;
/// There are four hashes, so keys both collide and move apart in a resize.
pub type Colliding = BuildHasherDefault<Shaped<4>>;

/// Folds its input into a word, which is the input itself for one integer, and then shapes it.
#[derive(Clone, Debug, Default)]
pub struct Shaped<const SHAPE: u8>(u64);

fn mix(word: u64) -> u64 {
    let product = u128::from(word ^ 0x5bd1_e995) * 0x9e37_79b9_7f4a_7c15;
    (product >> 64) as u64 ^ product as u64
}

impl<const SHAPE: u8> Hasher for Shaped<SHAPE> {
    fn write(&mut self, bytes: &[u8]) {
        for chunk in bytes.chunks(8) {
            let mut word = [0; 8];
            word[..chunk.len()].copy_from_slice(chunk);
            self.0 = self.0.wrapping_mul(0x0100_0000_01b3) ^ u64::from_le_bytes(word);
        }
    }

    fn finish(&self) -> u64 {
        match SHAPE {
            0 => mix(self.0),
            1 => 0,
            2 => self.0,
            3 => self.0.reverse_bits(),
            _ => mix(self.0 % 4),
        }
    }
}
