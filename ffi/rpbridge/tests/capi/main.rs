//! The C library as its users get it: from `make install`, found by `pkg-config`.
//!
//! That is an optimised build. With `PROFILE=dev` in the environment it is a quick one.

mod examples;
mod header;
mod install;
mod programs;
mod support;
