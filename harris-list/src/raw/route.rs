//! What the walk needs to know about the map that owns a list.

use hazptr_core::Cohort;

use super::Link;

/// The way to the nodes of one rank in one list.
///
/// # Safety
///
/// The answers never change. The heads are open, belong to one list, last for `'a` and come before
/// every node of this rank. The cohort is that list's, and outlasts `'a`.
pub unsafe trait Route<'a, K, V>: Copy {
    /// What the list is sorted by before keys are compared: a hash, or `()`.
    type Rank: Copy + Ord + Send + 'static;

    /// The rank that this route leads to.
    fn rank(self) -> Self::Rank;

    /// Where a walk starts.
    fn head(self) -> &'a Link<K, V, Self::Rank>;

    /// The head of the chain with this label, unless that chain begins after the rank.
    ///
    /// # Safety
    ///
    /// The caller has read `label` from a link of the list.
    unsafe fn follow(self, label: usize) -> Option<&'a Link<K, V, Self::Rank>>;

    /// Where removed nodes go.
    fn cohort(self) -> &'a Cohort;

    /// Notes that the list has gained or lost an entry.
    fn count(self, change: isize);
}
