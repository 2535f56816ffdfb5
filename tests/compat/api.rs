//! Compiles only while every Rust item of the last release works. README.md explains a failure.

#![allow(warnings, clippy::all, reason = "the listings are generated")]

/// Gives each line of a listing a scope of its own.
macro_rules! check {
    ($($item:item)*) => { const _: () = { $($item)* }; };
}

include!("released/chpp.rs");
include!("released/nrf_rpc.rs");
include!("released/rpbp.rs");
include!("released/rpbridge.rs");
include!("released/rpbridge_cli.rs");
include!("released/rpbridge_daemon.rs");
include!("released/rpbridge_peers.rs");
include!("released/rpbridge_protocol.rs");
include!("released/rpbridge_sim.rs");
include!("released/rpbridge_verbs.rs");
include!("released/rpbridge_wire.rs");
include!("released/sdl.rs");

fn main() {}
