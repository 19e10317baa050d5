//! Lock-free Michael-Scott queues on hazard pointers.
