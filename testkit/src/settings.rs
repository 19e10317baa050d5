//! The seed and the depth, from the environment.

use std::{env, thread};

use rand::SeedableRng;
use rand::rngs::SmallRng;

fn number(name: &str, default: u64) -> u64 {
    let Some(text) = env::var_os(name) else {
        return default;
    };
    text.to_str()
        .and_then(|text| text.parse().ok())
        .unwrap_or_else(|| panic!("{name} must be a whole number, not {text:?}"))
}

/// `base` times `HAZPTR_DEPTH`.
pub fn depth(base: usize) -> usize {
    let depth = number("HAZPTR_DEPTH", 1);
    assert!(depth > 0, "HAZPTR_DEPTH must be at least 1");
    base.saturating_mul(usize::try_from(depth).unwrap_or(usize::MAX))
}

/// The source of a test's random choices. It prints itself if a panic drops it.
#[derive(Debug)]
pub struct Seed(pub u64);

impl Seed {
    /// `HAZPTR_SEED`, or 1.
    pub fn from_env() -> Self {
        Self(number("HAZPTR_SEED", 1))
    }

    /// A generator. Give each thread or round a `stream` of its own.
    pub fn rng(&self, stream: usize) -> SmallRng {
        SmallRng::seed_from_u64(self.0.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ stream as u64)
    }
}

impl Drop for Seed {
    fn drop(&mut self) {
        if thread::panicking() {
            eprintln!("failed with HAZPTR_SEED={}", self.0);
        }
    }
}
