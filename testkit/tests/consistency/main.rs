//! Every container against a sequential model: on one thread, and on several.

#![cfg(not(hazptr_loom))]

/// Makes each `fn test(subject: &Subject)` a test of the trees, in a module named `trees`.
macro_rules! for_each_tree {
    ($($test:ident),+) => {
        mod trees {
            use super::{$($test),+};

            hazptr_testkit::stamp_subject!(tree_map, hazptr_testkit::adapters::TreeMapKind, $($test),+);
            hazptr_testkit::stamp_subject!(tree_set, hazptr_testkit::adapters::TreeSetKind, $($test),+);
        }
    };
}

mod broken;
mod linearizability;
mod properties;
mod support;
