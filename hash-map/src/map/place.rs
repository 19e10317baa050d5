//! The table's steps as a map takes them: on keys and values, and with guards.

use std::cmp::Ordering;

use hazptr_entry::internal::{self, Steps};
use hazptr_table::raw::{Draft, Held, Intent, RawMap, Spot};

use super::to_ref;
use crate::Ref;

/// A write's place in a map.
pub(super) struct Place<'a, K, V> {
    raw: &'a RawMap<(K, V)>,
    hash: u64,
    intent: Intent,
    /// What the last `find` found. A step uses it up, even one that fails.
    spot: Option<Spot<'a, (K, V)>>,
    /// The entry that a step has removed or replaced.
    old: Option<Held<'a, (K, V)>>,
}

impl<'a, K: Eq + Send + 'static, V: Send + 'static> Place<'a, K, V> {
    #[inline]
    pub(super) fn new(raw: &'a RawMap<(K, V)>, hash: u64, intent: Intent) -> Self {
        Self {
            raw,
            hash,
            intent,
            spot: None,
            old: None,
        }
    }

    #[inline]
    fn take_spot(&mut self) -> Spot<'a, (K, V)> {
        self.spot.take().expect("a step follows a `find`")
    }
}

impl<'a, K: Eq + Send + 'static, V: Send + 'static> Steps<'a, K, V> for Place<'a, K, V> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn find(&mut self, compare: impl Fn(&K) -> Ordering + Copy) -> bool {
        let spot = self.raw.spot(self.hash, self.intent, move |other| {
            compare(&other.item.0).is_eq()
        });
        self.spot.insert(spot).item().is_some()
    }

    #[inline]
    fn entry(&self) -> &(K, V) {
        self.spot
            .as_ref()
            .and_then(Spot::item)
            .expect("the place is on an entry")
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn into_ref(mut self) -> Ref<'a, K, V> {
        to_ref(
            self.take_spot()
                .into_vacant()
                .expect_err("the place is on an entry"),
        )
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn into_removed(self) -> Ref<'a, K, V> {
        let old = self.old.expect("a step has taken an entry out");
        internal::removed(to_ref(old), &self.raw.cohort)
    }

    // A spot overwrites its entry if it has one, and else adds one.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn link(&mut self, entry: (K, V)) -> Result<(), (K, V)> {
        self.replace(entry)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn link_and_get(&mut self, entry: (K, V)) -> Result<Ref<'a, K, V>, (K, V)> {
        self.replace_and_get(entry)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn replace(&mut self, entry: (K, V)) -> Result<(), (K, V)> {
        let written = self.take_spot().put::<false>(Draft::new(entry));
        self.old = written.map_err(Draft::into_item)?.old;
        Ok(())
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn replace_and_get(&mut self, entry: (K, V)) -> Result<Ref<'a, K, V>, (K, V)> {
        let written = self.take_spot().put::<true>(Draft::new(entry));
        let mut written = written.map_err(Draft::into_item)?;
        self.old = written.old.take();
        Ok(to_ref(written.into_new()))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn remove(&mut self) -> bool {
        self.old = self.take_spot().remove(true);
        self.old.is_some()
    }
}
