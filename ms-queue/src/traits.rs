//! The standard traits and the iterators, which are the same for both queues.

/// Implements them for `$queue`, and declares its `IntoIter` and `Drain`.
///
/// The queue supplies `new`, `push`, `pop`, `pop_mut`, and `free` for what it holds when empty.
/// `$push_mut` is its fastest way to push through `&mut self`.
macro_rules! queue_traits {
    ($queue:ident, $push_mut:ident) => {
        // SAFETY: the queue owns its values.
        unsafe impl<T: Send> Send for $queue<T> {}
        // SAFETY: values move in and out whole, and no two threads ever see the same one.
        unsafe impl<T: Send> Sync for $queue<T> {}

        // No code of the user's runs while the queue is half changed.
        impl<T> core::panic::UnwindSafe for $queue<T> {}
        impl<T> core::panic::RefUnwindSafe for $queue<T> {}

        impl<T> Drop for $queue<T> {
            fn drop(&mut self) {
                /// Finishes the drop, also if a destructor panics.
                struct Rest<'a, T>(&'a mut $queue<T>);

                impl<T> Drop for Rest<'_, T> {
                    fn drop(&mut self) {
                        while self.0.pop_mut().is_some() {}
                        // SAFETY: the queue is empty, and this is its last use.
                        unsafe { self.0.free() };
                    }
                }

                let rest = Rest(self);
                while rest.0.pop_mut().is_some() {}
            }
        }

        impl<T> Default for $queue<T> {
            fn default() -> Self {
                Self::new()
            }
        }

        /// Shows no values, as another thread may pop and drop them at any time.
        impl<T> core::fmt::Debug for $queue<T> {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                f.debug_struct(stringify!($queue)).finish_non_exhaustive()
            }
        }

        impl<T> FromIterator<T> for $queue<T> {
            fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
                let mut queue = Self::new();
                queue.extend(values);
                queue
            }
        }

        impl<T> Extend<T> for $queue<T> {
            fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
                for value in values {
                    self.$push_mut(value);
                }
            }
        }

        /// Pushes one value at a time, so other threads' operations may fall in between.
        impl<T> Extend<T> for &$queue<T> {
            fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
                for value in values {
                    self.push(value);
                }
            }
        }

        impl<T> IntoIterator for $queue<T> {
            type Item = T;
            type IntoIter = IntoIter<T>;

            fn into_iter(self) -> IntoIter<T> {
                IntoIter { queue: self }
            }
        }

        #[doc = concat!("The values of an owned [`", stringify!($queue), "`], oldest first.")]
        #[must_use = "iterators are lazy"]
        pub struct IntoIter<T> {
            queue: $queue<T>,
        }

        impl<T> Iterator for IntoIter<T> {
            type Item = T;

            #[inline]
            fn next(&mut self) -> Option<T> {
                self.queue.pop_mut()
            }
        }

        impl<T> core::iter::FusedIterator for IntoIter<T> {}

        impl<T> core::fmt::Debug for IntoIter<T> {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                f.debug_struct("IntoIter").finish_non_exhaustive()
            }
        }

        /// Pops until it finds the queue empty, and then ends for good.
        #[doc = concat!("See [`", stringify!($queue), "::drain`].")]
        #[must_use = "nothing is popped unless the iterator is used"]
        pub struct Drain<'a, T> {
            queue: Option<&'a $queue<T>>,
        }

        impl<T> Iterator for Drain<'_, T> {
            type Item = T;

            #[inline]
            fn next(&mut self) -> Option<T> {
                let value = self.queue?.pop();
                if value.is_none() {
                    self.queue = None;
                }
                value
            }
        }

        impl<T> core::iter::FusedIterator for Drain<'_, T> {}

        impl<T> core::fmt::Debug for Drain<'_, T> {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                f.debug_struct("Drain").finish_non_exhaustive()
            }
        }
    };
}

pub(crate) use queue_traits;
