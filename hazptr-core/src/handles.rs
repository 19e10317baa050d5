//! What users of a [`Domain`](crate::Domain) hold.

pub(crate) mod atomic;
#[cfg(feature = "background")]
pub(crate) mod background;
pub(crate) mod hazard;
