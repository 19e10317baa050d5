//! A lock-free ordered map and set: the Harris-Michael list on hazard pointers.

#![no_std]

mod entry;

pub use entry::{OccupiedError, Ref};
pub use hazptr_core::Guard;
