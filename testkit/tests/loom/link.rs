//! The smallest structure on the core: one link to one value.

use std::sync::atomic::Ordering::{AcqRel, Relaxed};

use hazptr_core::sync::AtomicPtr;
use hazptr_core::{Domain, Guard, HazardPointer, Retired, pool};

use crate::value::Value;

/// It holds 0 at first.
pub(crate) struct Link<'domain> {
    pub(crate) ptr: AtomicPtr<Value>,
    domain: &'domain Domain,
}

impl Link<'static> {
    pub(crate) fn new() -> Self {
        Self::new_in(Domain::global())
    }
}

impl<'domain> Link<'domain> {
    pub(crate) fn new_in(domain: &'domain Domain) -> Self {
        Self {
            ptr: AtomicPtr::new(pool::alloc(Value::new(0))),
            domain,
        }
    }

    pub(crate) fn guard(&self) -> Guard<'_, Value> {
        let mut hazard = HazardPointer::new_in(self.domain);
        let value = hazard.protect(&self.ptr);
        // SAFETY: `hazard` names the value, and the link still held it afterwards.
        unsafe { Guard::new(hazard, value) }
    }

    pub(crate) fn read(&self) -> u64 {
        self.guard().get()
    }

    /// Puts `number` in, and returns the node that this unlinks.
    pub(crate) fn unlink(&self, number: u64) -> *mut Value {
        self.ptr.swap(pool::alloc(Value::new(number)), AcqRel)
    }

    /// Puts `number` in and retires the old value. Returns `number`.
    pub(crate) fn replace(&self, number: u64) -> u64 {
        // SAFETY: the node is from the pool, and has just been unlinked.
        unsafe {
            self.domain
                .retire_object(Retired::pooled(self.unlink(number)))
        };
        number
    }

    pub(crate) fn replace_and_reclaim(&self, number: u64) -> u64 {
        self.replace(number);
        self.domain.reclaim();
        number
    }
}

impl Drop for Link<'_> {
    fn drop(&mut self) {
        // SAFETY: the link owns its node, and guards borrow the link.
        unsafe { pool::destroy(self.ptr.load(Relaxed)) };
    }
}
