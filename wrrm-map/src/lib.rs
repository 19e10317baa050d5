//! A copy-on-write cell and map with wait-free reads and no reference counts.
