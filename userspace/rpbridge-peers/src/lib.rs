//! CHPP, nRF RPC and SmartDeviceLink behind one interface, without I/O or clock.
//!
//! This crate is internal to the `rpbridge` command and its daemon, and its API may change in any
//! release. Programs should depend on the `chpp`, `nrf-rpc` or `sdl` crate.
//!
//! A [`Spec`] is the parsed argument of `--attach`. A [`Peer`] made from it consumes and produces
//! the bytes of links and clients, and requests sockets through [`Action`]s. The daemon does the
//! I/O and knows nothing else about these protocols.
#![forbid(unsafe_code)]

mod adapter;
mod client;
mod node_table;
pub mod parse;
mod peer;
mod response;
mod sim;
mod spec;

pub use client::{MAX_BACKLOG, MAX_PIPELINE};
pub use peer::{MAX_CLIENTS, Peer};
pub use response::{ResponseLine, printable};
pub use spec::{Address, Flow, Protocol, Spec, SpecError};
#[doc(hidden)]
pub use {parse as words, response::ResponseLine as Said};

/// Identifies a connection to the peer. The caller chooses it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct LinkId(pub u32);

/// Identifies a connection to a node. The caller chooses it, and never reuses one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ClientId(pub u64);

/// What a [`Peer`] asks of the daemon.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Action {
    /// Listen on a socket of this name: letters, digits, `_` and `-` only.
    AddNode(String),
    /// Remove that socket.
    RemoveNode(String),
    /// Open one more link, once. [`Peer::link_up`] or [`Peer::link_down`] must follow.
    Connect(LinkId, std::net::SocketAddr),
    /// Close a link. [`Peer::link_down`] must follow.
    Disconnect(LinkId),
    /// Log this message, which has no control characters.
    Log(String),
}
