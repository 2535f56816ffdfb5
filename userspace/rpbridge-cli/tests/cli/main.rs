//! The `rpbridge` binary, run as its users run it.

mod devices;
mod support;
