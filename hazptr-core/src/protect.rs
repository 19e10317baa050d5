//! How a reader protects an object, and why a scan cannot miss that.
//!
//! A reader writes the object's address to its [`slot`], and then checks that the object is still linked.
//! A writer unlinks the object, and later reads every slot. The [`barrier`] sees to it that one of the two
//! notices the other, although a busy reader runs no fence.

pub(crate) mod barrier;
pub(crate) mod slot;
