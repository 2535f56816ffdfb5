//! The `rpbridge` binary, run as its users run it.

mod buses;
mod captures;
mod bench;
mod daemon;
mod data_nodes;
mod devices;
mod doctor;
mod failures;
mod feeds;
mod install;
mod line_nodes;
mod node;
mod isolation;
mod peers;
mod raw;
mod rpbp_node;
mod sim;
mod support;
mod transfers;
