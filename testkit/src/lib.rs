//! Test support and the suites that every container joins.
