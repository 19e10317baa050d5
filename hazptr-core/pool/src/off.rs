//! The cache of a build that has no threads to keep one for, or a checker to hide nothing from.

pub(crate) fn take<T>() -> Option<*mut T> {
    None
}

pub(crate) unsafe fn give<T>(_: *mut T) -> bool {
    false
}

/// Does nothing.
pub fn register() {}

/// Does nothing.
pub fn trim() {}
