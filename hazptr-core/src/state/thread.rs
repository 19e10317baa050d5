//! The calling thread's record. A thread without one, at the very end of its life or without `std`,
//! uses the slots and lists that the domain shares out.

#![cfg_attr(not(feature = "std"), allow(unused))]

use core::cell::Cell;

use super::record::Record;
use crate::protect::slot::Slot;

/// Slots in a row that a thread tries first: as many as an operation needs.
pub(crate) const WINDOW: usize = 3;

/// Slots of the thread's record. It moves away from those that long-lived guards hold.
type Window = &'static [Slot; WINDOW];

/// What a thread knows of its record. It must not keep either beyond the current call.
struct Local {
    record: Cell<Option<&'static Record>>,
    window: Cell<Option<Window>>,
    is_new: Cell<bool>,
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn with<R: Default>(read: impl FnOnce(&Local) -> R) -> R {
    hazptr_sync::report(hazptr_sync::Event::ThreadLocal);
    core::cfg_select! {
        feature = "std" => {
            // It has no destructor, so reading a field is a single load.
            hazptr_sync::per_thread! {
                static LOCAL: Local =
                    Local { record: Cell::new(None), window: Cell::new(None), is_new: Cell::new(true) };
            }
            LOCAL.try_with(read).unwrap_or_default()
        }
        _ => { R::default() }
    }
}

#[inline]
pub(crate) fn record() -> Option<&'static Record> {
    with(|local| local.record.get())
}

#[inline]
pub(crate) fn window() -> Option<Window> {
    with(|local| local.window.get())
}

/// Whether this is the first time that the thread asks.
pub(super) fn take_is_new() -> bool {
    with(|local| local.is_new.replace(false))
}

pub(crate) fn set(record: Option<&'static Record>, window: Option<Window>) {
    with(|local| {
        local.record.set(record);
        local.window.set(window);
    });
}
