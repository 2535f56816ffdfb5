//! CHPP, nRF RPC and SmartDeviceLink behind one interface, without I/O or clock.
//!
//! A [`Spec`] is what the user wrote after `--attach`. A [`Peer`] made from it takes the bytes of
//! links and clients, gives bytes for both, and asks for sockets through [`Action`]s. The daemon
//! does the I/O and knows nothing else of these protocols.
#![forbid(unsafe_code)]

mod adapter;
mod client;
mod desk;
mod peer;
mod said;
mod sim;
mod spec;
pub mod words;

pub use client::{MAX_BACKLOG, MAX_PIPELINE};
pub use peer::{MAX_CLIENTS, Peer};
pub use said::{Said, printable};
pub use spec::{Address, Flow, Protocol, Spec, SpecError};

/// The caller's name for a connection to the other end.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct LinkId(pub u32);

/// The caller's name for a connection to a node. It is never used twice.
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
    /// Something for the log, free of control characters.
    Log(String),
}
