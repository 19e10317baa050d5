//! Runnable programs that use the containers.
