//! Shares devices among programs, as Unix sockets that act like character devices.
//!
//! This crate is internal to the `rpbridge` command, and its API may change in any release.
//! Programs should depend on the `rpbridge` crate, or use the sockets.
//!
//! One thread runs one mio loop, the [`Daemon`]. Each device is a [`Service`] in it, with a
//! [`Folder`] of listening sockets and a [`Socket`] for each client.

#![forbid(unsafe_code)]

mod bridge;
mod daemon;
mod folder;
mod hotplug;
mod monitor;
mod peer;
mod retry;
mod run_dir;
mod seat;
mod service;
mod socket;
mod stop;
mod traffic;

pub use bridge::{MAX_CLIENTS, SharedLock};
pub use daemon::{Daemon, Options};
pub use folder::{Accepted, Folder};
pub use monitor::MONITOR_NODE;
pub use retry::Retry;
pub use run_dir::{RunDir, default_run_dir};
pub use service::{Scope, Service};
pub use socket::Socket;
pub use stop::{Stop, stop_signals};
pub use traffic::{Traffic, capture_tap};
