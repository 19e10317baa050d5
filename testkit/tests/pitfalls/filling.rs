//! A large hashed map that is not shared reads ahead while it is extended. Nobody should notice.

use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::iter;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;

use hazptr_hash_map::{HashMap, InlineMap};
use hazptr_lock_map::LockMap;

use crate::support::alone;

const LARGE: usize = 10_000;

fn fail<T>() -> T {
    // This does not print a message.
    panic::resume_unwind(Box::new(()))
}

fn panics(work: impl FnOnce()) -> bool {
    panic::catch_unwind(AssertUnwindSafe(work)).is_err()
}

/// A key that cannot be compared if it is zero.
#[derive(Clone, Copy, Eq)]
struct Touchy(u64);

impl PartialEq for Touchy {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0 && (self.0 != 0 || fail())
    }
}

impl Hash for Touchy {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

/// Counts the calls of `size_hint`.
struct Asked<'a, I>(I, &'a Cell<usize>);

impl<I: Iterator> Iterator for Asked<'_, I> {
    type Item = I::Item;

    fn next(&mut self) -> Option<I::Item> {
        self.0.next()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.1.set(self.1.get() + 1);
        self.0.size_hint()
    }
}

macro_rules! of_plain_entries {
    ($map:ident, $value:expr) => {
        #[test]
        fn it_keeps_the_last_values_that_came_before_the_iterator_panicked() {
            alone(|| {
                for (capacity, len) in
                    [(0, 6_000), (LARGE, 1), (LARGE, 8), (LARGE, 9), (LARGE, 100)]
                {
                    let mut map = $map::with_capacity(capacity);
                    let twice = (0..len).flat_map(|key: u64| [(key, key), (key, !key)]);
                    assert!(panics(|| map.extend(twice.chain(iter::from_fn(fail)))));
                    assert_eq!(map.len() as u64, len);
                    assert!((0..len).all(|key| map.get(&key).map($value) == Some(!key)));
                }
            });
        }

        #[test]
        fn it_seldom_asks_for_a_hint() {
            alone(|| {
                let calls = Cell::new(0);
                let map: $map<_, _> = Asked((0..LARGE).map(|key| (key, key)), &calls).collect();
                assert!(map.len() == LARGE && calls.get() <= 20, "{calls:?}");
            });
        }
    };
}

macro_rules! of_any_entries {
    ($map:ident) => {
        #[test]
        fn it_stops_at_a_panic_in_eq_and_leaks_nothing() {
            fn check<V: Clone + Send + 'static>(value: V) {
                let mut map = $map::with_capacity(LARGE);
                map.insert(Touchy(0), value.clone());
                for len in [10, 100] {
                    assert!(panics(
                        || map.extend((0..len).map(|key| (Touchy(key), value.clone())))
                    ));
                    assert_eq!(map.len(), 1);
                }
            }

            alone(|| {
                let shared = Arc::new(());
                check(());
                check(Arc::clone(&shared));
                assert_eq!(Arc::strong_count(&shared), 1);
            });
        }

        #[test]
        fn it_drops_what_it_overwrites_before_it_reads_on() {
            alone(|| {
                let (mut map, permits) = ($map::with_capacity(LARGE), Arc::new(()));
                map.extend((0..100).map(|_| {
                    assert!(Arc::strong_count(&permits) <= 2);
                    (0, Arc::clone(&permits))
                }));
                assert_eq!(map.len(), 1);
            });
        }
    };
}

mod hash_map {
    use super::*;

    of_plain_entries!(HashMap, |value| *value);
    of_any_entries!(HashMap);
}

mod lock_map {
    use super::*;

    of_plain_entries!(LockMap, |value| *value);
    of_any_entries!(LockMap);
}

mod inline_map {
    use super::*;

    of_plain_entries!(InlineMap, |value| value);
}
