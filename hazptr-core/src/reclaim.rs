//! The writers' layer: from `retire` to the destructor.
//!
//! [`batch`] puts an object in a list, and finds out when a batch is full. A [`scan`] then reads
//! the slots, and a [`sweep`] runs the deleter of each object that none of them names. What no call
//! has swept is left to the [`reclaimer`].

pub(crate) mod batch;
pub(crate) mod named;
#[cfg(feature = "std")]
pub(crate) mod reclaimer;
pub(crate) mod scan;
pub(crate) mod sweep;

/// Without threads, nobody answers a summons.
#[cfg(not(feature = "std"))]
pub(crate) mod reclaimer {
    use crate::state::State;

    pub(crate) fn summon(_: &State, _: u64) {}
    pub(crate) fn hurry(_: &State) {}
    pub(crate) fn reconsider(_: &State) {}
    pub(crate) fn stop() {}
}
