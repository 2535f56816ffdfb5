//! The `rpbridge` binary, run as its users run it.

mod captures;
mod daemon;
mod devices;
mod doctor;
mod install;
mod peers;
mod raw;
mod rpbp_node;
mod sim;
mod support;
