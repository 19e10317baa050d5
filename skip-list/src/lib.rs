//! A lock-free ordered map and set: a skip list on hazard pointers.
//!
//! [`SkipMap`] and [`SkipSet`] take logarithmic time, iterate both ways, allocate nothing while empty
//! and can be built in a `static`.
//!
//! Timers, which any thread may set or fire:
//!
//! ```
//! use hazptr_skip_list::SkipMap;
//! use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
//! use std::sync::{Mutex, mpsc};
//!
//! type Job = Box<dyn FnOnce() + Send>;
//!
//! // By deadline, and then by a serial number, so that equal deadlines do not overwrite each other.
//! static TIMERS: SkipMap<(u64, u64), Mutex<Option<Job>>> = SkipMap::new();
//! static SERIAL: AtomicU64 = AtomicU64::new(0);
//!
//! fn set(deadline: u64, job: Job) {
//!     TIMERS.insert((deadline, SERIAL.fetch_add(1, Relaxed)), Mutex::new(Some(job)));
//! }
//!
//! fn fire(now: u64) {
//!     while let Some(timer) = TIMERS.pop_front_if(|&(deadline, _), _| deadline <= now) {
//!         let job = timer.lock().unwrap().take().expect("one thread pops a timer");
//!         job();
//!     }
//! }
//!
//! let (log, fired) = mpsc::channel();
//! std::thread::scope(|scope| {
//!     for (deadline, name) in [(250, "retry"), (40, "ping")] {
//!         let log = log.clone();
//!         scope.spawn(move || {
//!             set(deadline, Box::new(move || log.send(name).unwrap()));
//!             fire(100);
//!         });
//!     }
//! });
//! assert!(fired.try_iter().eq(["ping"]));
//! ```
//!
//! [`pop_front_if`](SkipMap::pop_front_if) removes the very entry that it has tested. After a look at
//! `front`, a `pop_front` may get a later timer, and fire it early. Other threads may still be reading a
//! popped entry, so the job moves out through a `Mutex`, which only the thread that popped it locks.
//!
//! # Features
//!
//! - `std` (default): thread-local hazard pointers, the node pool and fence-free reads. Without it
//!   the crate needs only `alloc`, and a map's drop does not wait for a destructor that another
//!   thread is running.
//! - `serde`: `Serialize` and `Deserialize`, in the form of `BTreeMap` and `BTreeSet`.

#![no_std]

extern crate alloc;
#[cfg(feature = "std")]
extern crate std;

mod bounds;
mod list;
pub mod map;
mod node;
pub mod set;

pub use bounds::{Borrowed, KeyRange, RangeKey};
pub use equivalent::Comparable;
pub use hazptr_core::Guard;
pub use hazptr_entry::{Computed, OccupiedError, Operation, Ref, Taken};
#[doc(inline)]
pub use map::SkipMap;
#[doc(inline)]
pub use set::SkipSet;

#[cfg(feature = "serde")]
hazptr_entry::internal::ordered_serde!(SkipMap, SkipSet);

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
