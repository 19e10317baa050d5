//! A lock-free Treiber stack on hazard pointers.
