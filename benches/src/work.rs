//! Work between two calls. `benches/released` compiles this file too.

use std::hint::black_box;

/// Computes for about `nanos`, and touches no memory.
#[inline(always)]
pub(crate) fn compute(nanos: u64) {
    // A multiplication and two more steps, each waiting for the last, take about 2 ns.
    let step = |word: u64, _| (word ^ word >> 7).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    if nanos > 0 {
        black_box((0..nanos / 2).fold(black_box(1), step));
    }
}
