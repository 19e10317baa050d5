//! Hashers that are deterministic, and mostly bad.

use std::hash::{BuildHasher, Hasher};

/// A fair hash that is the same in every run, as loom needs.
pub type Fixed = Shaped<0>;
/// Every key has the same hash.
pub type Constant = Shaped<1>;
/// An integer is its own hash.
pub type Identity = Shaped<2>;
/// An integer's bits in reverse, so that small keys differ only in the high bits.
pub type HighBits = Shaped<3>;
/// There are four hashes, so keys both collide and move apart in a resize.
pub type Colliding = Shaped<4>;

/// One of the hashers above, chosen at run time so that a container is compiled once for all.
#[derive(Clone, Copy, Debug, Default)]
#[allow(missing_docs, reason = "each is described at the type of its name")]
pub enum Shape {
    #[default]
    Fixed,
    Constant,
    Identity,
    HighBits,
    Colliding,
}

impl Shape {
    /// Every shape.
    pub const ALL: [Self; 5] = [
        Self::Fixed,
        Self::Constant,
        Self::Identity,
        Self::HighBits,
        Self::Colliding,
    ];
}

impl BuildHasher for Shape {
    type Hasher = Folding;

    fn build_hasher(&self) -> Folding {
        Folding {
            shape: *self,
            word: 0,
        }
    }
}

/// Folds its input into a word, which is the input itself for one integer, and then shapes it.
#[derive(Clone, Debug)]
pub struct Folding {
    shape: Shape,
    word: u64,
}

fn mix(word: u64) -> u64 {
    let product = u128::from(word ^ 0x5bd1_e995) * 0x9e37_79b9_7f4a_7c15;
    (product >> 64) as u64 ^ product as u64
}

impl Hasher for Folding {
    fn write(&mut self, bytes: &[u8]) {
        for chunk in bytes.chunks(8) {
            let mut word = [0; 8];
            word[..chunk.len()].copy_from_slice(chunk);
            self.write_u64(u64::from_le_bytes(word));
        }
    }

    fn write_u64(&mut self, word: u64) {
        self.word = self.word.wrapping_mul(0x0100_0000_01b3) ^ word;
    }

    fn finish(&self) -> u64 {
        match self.shape {
            Shape::Fixed => mix(self.word),
            Shape::Constant => 0,
            Shape::Identity => self.word,
            Shape::HighBits => self.word.reverse_bits(),
            Shape::Colliding => mix(self.word % 4),
        }
    }
}

/// The hasher of `Shape::ALL[SHAPE]`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Shaped<const SHAPE: usize>;

impl<const SHAPE: usize> BuildHasher for Shaped<SHAPE> {
    type Hasher = Folding;

    fn build_hasher(&self) -> Folding {
        Shape::ALL[SHAPE].build_hasher()
    }
}
