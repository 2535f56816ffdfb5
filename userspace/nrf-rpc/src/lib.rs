//! nRF RPC, as caller and as server, without I/O or clock.
//!
//! [`packet`] and [`frame`] are the wire formats, [`uart`] is the plain or reliable transport,
//! [`Endpoint`] binds groups and holds conversations, and [`cbor`] turns arguments into JSON and
//! back. `handle_*` feeds an endpoint and `poll_*` drains it. Every `now` is the time since an
//! origin that the caller chooses.
//!
//! ```
//! use nrf_rpc::{Config, Endpoint, Event};
//! use std::time::Duration;
//!
//! let now = Duration::ZERO;
//! let (mut host, mut device) = (Endpoint::new(Config::default()), Endpoint::new(Config::default()));
//! let group = host.add_group(now, "demo", true)?;
//! device.add_group(now, "demo", false)?;
//! device.handle_input(now, &host.poll_transmit(now).unwrap());
//! host.handle_input(now, &device.poll_transmit(now).unwrap());
//! assert_eq!(host.poll_event(), Some(Event::Bound(group)));
//! host.call(now, group, 1, &nrf_rpc::cbor::encode(&[100.into(), "bar".into()])?)?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
#![forbid(unsafe_code)]

pub mod cbor;
mod conversation;
mod endpoint;
pub mod frame;
mod group;
pub mod packet;
pub mod uart;

pub use conversation::{CONTEXTS, MAX_DEPTH};
pub use endpoint::{Config, Endpoint, Event, MAX_EVENTS};
pub use group::{Group, MAX_GROUPS, MAX_NAME};
pub use packet::Code;

/// Identifies a call, an event or a received command until it has ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Ticket(u64);

/// Why something was not sent, or not answered.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The peer has not announced its id for the group.
    #[error("the peer has not bound this group")]
    Unbound,
    /// The name is empty or above [`MAX_NAME`], or there are [`MAX_GROUPS`] already.
    #[error("a link has at most {MAX_GROUPS} groups, with names of 1 to {MAX_NAME} bytes")]
    Group,
    /// Too many messages are queued or awaiting an answer. Try again after the next event.
    #[error("too many calls are waiting")]
    Busy,
    /// The payload does not fit a frame.
    #[error("a payload holds at most {} bytes", packet::MAX_PAYLOAD)]
    Size,
    /// The id is 0xff, which stands for none.
    #[error("command and event ids run from 0 to 254")]
    Id,
    /// The command has ended, or a call made from it is still open.
    #[error("that command is not waiting for an answer")]
    OutOfTurn,
    /// The conversation is [`MAX_DEPTH`] deep.
    #[error("calls nest at most {MAX_DEPTH} deep")]
    TooDeep,
    /// The reliable transport could not confirm the packet. It may or may not have arrived.
    #[error("the link did not confirm the packet")]
    Unconfirmed,
    /// No response or acknowledgment came in time.
    #[error("no answer from the peer")]
    Timeout,
    /// The peer restarted while this call or event was pending.
    #[error("the peer restarted")]
    PeerRestarted,
    /// The peer sent an error report.
    #[error("the peer reported {0}")]
    Reported(Code),
}
