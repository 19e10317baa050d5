//! Hints that start to load a cache line. None changes what a program does.

/// Starts to load a cache line.
#[cfg_attr(not(debug_assertions), inline(always))]
pub fn prefetch<T>(address: *const T) {
    core::cfg_select! {
        all(target_arch = "x86_64", not(miri)) => {
            use core::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
            // SAFETY: a prefetch accesses no memory, so any address will do.
            unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }
        }
        all(target_arch = "aarch64", not(miri)) => {
            // SAFETY: as above.
            unsafe { core::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags)) }
        }
        _ => { _ = address }
    }
}

/// As `prefetch`, and takes the line from other cores. A load and then a CAS would ask them twice.
#[cfg_attr(not(debug_assertions), inline(always))]
pub fn prefetch_to_write<T>(address: *const T) {
    core::cfg_select! {
        all(target_arch = "x86_64", not(miri)) => {
            // SAFETY: a prefetch accesses no memory. Processors that lack this one take it for a no-op.
            unsafe { core::arch::asm!("prefetchw [{}]", in(reg) address, options(nostack, readonly, preserves_flags)) }
        }
        all(target_arch = "aarch64", not(miri)) => {
            // SAFETY: a prefetch accesses no memory.
            unsafe { core::arch::asm!("prfm pstl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags)) }
        }
        _ => { _ = address }
    }
}
