//! Where retired objects wait. Nothing here reads a slot or runs a deleter: `reclaim` does that.
//!
//! An [`object`] waits in a [`cell`] of a [`list`], and each thread has a few [`lists`]. A list's [`pace`]
//! tells how near it is to a limit of the [`policy`], which brings on a scan. A [`budget`] tells whether a
//! removal may scan before that.

pub(crate) mod budget;
pub(crate) mod cell;
pub(crate) mod list;
pub(crate) mod lists;
pub(crate) mod object;
pub(crate) mod pace;
pub(crate) mod policy;
