//! A copy-on-write cell and map with wait-free reads and no reference counts.
//!
//! WRRM stands for "write rarely, read many": settings, routing tables, feature flags. A read
//! writes only to its own thread's slot, so readers never contend. A write builds a new version,
//! installs it in one atomic step, and waits for no reader.
//!
//! ```
//! use hazptr_wrrm_map::WrrmMap;
//!
//! let routes = WrrmMap::from([("/", 8080)]);
//! let before = routes.snapshot();
//!
//! routes.update(|routes| {
//!     routes.remove("/");
//!     routes.insert("/api", 9090);
//! });
//!
//! assert_eq!(*routes.get("/api").unwrap(), 9090);
//! assert_eq!(before["/"], 8080);
//! ```
//!
//! | To | Use |
//! |---|---|
//! | share one value | [`WrrmCell`] |
//! | share a `HashMap` | [`WrrmMap`] |
//! | read in a hot loop | [`Reader`], or [`OwnedReader`] to keep one in a struct or a task |
//! | write often | [`WrrmCell::store_deferred`] |
//! | know when an old version is out of use | [`Replaced::into_inner`] |
//!
//! # When versions are dropped
//!
//! A write drops the version that it replaced, unless a [`Guard`], a [`Reader`] or a racing write
//! protects it at that moment. Such a version drops soon after its last guard, on the domain's
//! reclaimer thread or in a later write. Each guard or reader holds back one version, however long it
//! sleeps. Dropping the cell or map drops all of its versions.
//!
//! That promptness costs each write a scan, which takes microseconds. [`WrrmCell::store_deferred`] runs
//! one only while that is affordable. A read never scans.
//!
//! # Progress
//!
//! Reads are wait-free and writes are lock-free, apart from the allocator, the kernel's barrier and
//! your own code. A thread's first operation registers it, which may take a lock in the C library.
//! A read by a thread that holds eight guards needs a new slot, and is only lock-free.
//! [`Reader::load`] needs a slot only when the version has changed. [`Replaced::into_inner`] waits for readers.
//!
//! # Features
//!
//! - `serde`: a cell has the form of its value, and a map that of std's `HashMap`.

mod cell;
mod map;
mod reader;
mod readers;
mod replaced;
#[cfg(feature = "serde")]
mod serde;
mod traits;

pub use cell::WrrmCell;
pub use hazptr_core::Guard;
pub use map::WrrmMap;
pub use reader::{OwnedReader, Reader};
pub use replaced::Replaced;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
