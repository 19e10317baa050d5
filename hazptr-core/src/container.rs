//! What a container is built from: the [`home`] in which it protects and retires, the [`cohort`] that
//! has its values drop on time, and the [`guard`] that it gives to its callers.

pub(crate) mod cohort;
pub(crate) mod guard;
pub(crate) mod home;
