//! The Context Hub Peripheral Protocol (CHPP), as client and as service, without I/O or clock.
//!
//! [`packet`] is the wire format, [`Transport`] delivers datagrams over it in order, and
//! [`Endpoint`] adds the application layer. `handle_*` feeds them and `poll_*` drains them. Every
//! `now` is the time since an origin that the caller chooses.
//!
//! ```
//! use chpp::{Config, Endpoint, Event, Service, Standard};
//! use std::time::Duration;
//!
//! let now = Duration::ZERO;
//! let mut client = Endpoint::new(Config::default(), now);
//! let services = vec![Service::standard(Standard::Gnss, 1)];
//! let mut chip = Endpoint::new(Config { services, discover: false, ..Config::default() }, now);
//! while let Some(packet) = client.poll_transmit(now) {
//!     chip.handle_input(now, &packet);
//!     while let Some(packet) = chip.poll_transmit(now) {
//!         client.handle_input(now, &packet);
//!     }
//! }
//! assert_eq!(client.poll_event(), Some(Event::Up));
//! assert_eq!(client.poll_event(), Some(Event::Discovered(vec![Standard::Gnss.descriptor()])));
//! ```
#![forbid(unsafe_code)]

mod discovery;
mod endpoint;
mod message;
pub mod packet;
pub mod transport;

pub use discovery::{Descriptor, MAX_SERVICES, Standard, Uuid, Version};
pub use endpoint::{Config, Endpoint, Event, MAX_PENDING, Service};
pub use message::{Handle, Kind, Message, Role, Status, command};
pub use transport::{Ticket, Transport};

/// Why something was not sent, or not answered.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The reset exchange has not finished.
    #[error("the peer has not answered the reset")]
    NotReady,
    /// Too many messages are queued or awaiting a response. Try again after the next event.
    #[error("too many messages are waiting")]
    Busy,
    /// The datagram is empty or above [`transport::MAX_DATAGRAM`].
    #[error("a datagram holds 1 to {} bytes", transport::MAX_DATAGRAM)]
    Size,
    /// The peer reset the link. The message may or may not have arrived.
    #[error("the peer reset the link")]
    PeerReset,
    /// A packet went unacknowledged, so this end reset the link. It may or may not have arrived.
    #[error("no acknowledgment after {} sends", transport::MAX_SENDS)]
    RetryLimit,
    /// The request arrived, but no response followed in time.
    #[error("no response from the peer")]
    Timeout,
}
