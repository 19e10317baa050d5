//! Padding that keeps producers' and consumers' words in different cache lines.

core::cfg_select! {
    target_arch = "x86_64" => {
        /// A value with a cache line to itself. `CachePadded` takes two here, as the processor may fetch lines in
        /// pairs. In a short queue's segment that room does more good as cells.
        #[repr(align(64))]
        pub(crate) struct Line<T>(T);

        impl<T> Line<T> {
            pub(crate) const fn new(value: T) -> Self {
                Self(value)
            }
        }

        impl<T> core::ops::Deref for Line<T> {
            type Target = T;

            #[inline]
            fn deref(&self) -> &T {
                &self.0
            }
        }
    }
    _ => {
        pub(crate) use hazptr_core::sync::CachePadded as Line;
    }
}
