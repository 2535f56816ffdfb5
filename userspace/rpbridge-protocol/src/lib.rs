//! RPBP v1 without I/O, clock or allocator.
