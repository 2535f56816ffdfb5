//! An endpoint's events and errors.

use crate::{MAX_MESSAGE, Params, Rpc, Service, SessionId, Transport};
use std::net::SocketAddr;

/// What an [`Endpoint`](crate::Endpoint) reports.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// The session's RPC service has started.
    SessionStarted(SessionId),
    /// The head unit did not start a session on this transport.
    SessionRefused(Transport, Ending),
    /// The session and all its services are over.
    SessionEnded(SessionId, Ending),
    /// RegisterAppInterface has succeeded, so audio and video may start.
    Registered(SessionId),
    /// Audio or video has started, with the parameters of the acknowledgment.
    ServiceStarted(SessionId, Service, Params),
    /// Audio or video is over, or did not start.
    ServiceEnded(SessionId, Service, Ending),
    /// A message of the RPC or hybrid service.
    Rpc(SessionId, Rpc),
    /// Audio or video data.
    Media(SessionId, Service, Vec<u8>),
    /// The head unit accepts a secondary transport for the session at this address.
    SecondaryOffered(SessionId, SocketAddr),
    /// The session may use its secondary transport.
    SecondaryRegistered(SessionId),
    /// No session uses this secondary transport any more, so the caller should close it.
    TransportUnused(Transport),
    /// Input was dropped. The transport stays open.
    Dropped(Transport, Fault),
}

/// Why a session or service is over, or never began.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Ending {
    /// This end asked for it.
    #[error("ended as asked")]
    Asked,
    /// The peer asked for it.
    #[error("ended by the peer")]
    ByPeer,
    /// The peer sent a NAK with these parameters.
    #[error("refused by the peer: {}", .0.to_json())]
    Refused(Params),
    /// The peer answered neither a request nor a heartbeat.
    #[error("no answer from the peer")]
    Timeout,
    /// Its transport was removed.
    #[error("the link was lost")]
    TransportLost,
}

/// Why input was dropped.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    /// This many bytes were skipped to find the next header.
    #[error("skipped {0} bytes that start no frame")]
    Noise(usize),
    /// The encryption flag was set.
    #[error("refused an encrypted frame: encryption is not supported")]
    Encrypted,
    /// Version 1's compression flag was set.
    #[error("refused a compressed frame: compression is not supported")]
    Compressed,
    /// A message is longer than [`MAX_MESSAGE`], or too many messages or bytes are being
    /// reassembled.
    #[error("dropped a message that exceeds the reassembly limits")]
    TooLarge,
    /// Frames were missing, out of order or late, or did not add up to the announced size.
    #[error("dropped a multi-frame message that did not arrive whole")]
    Incomplete,
    /// The session or service is not running on this transport.
    #[error("dropped a frame for a session or service that is not running")]
    NotRunning,
    /// The RPC header or the BSON is invalid.
    #[error("dropped a malformed message")]
    Malformed,
}

/// Why something was not sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// There is no such transport, session or service.
    #[error("the session or service is not running")]
    NotRunning,
    /// The service is already running or starting.
    #[error("the service is running already")]
    Running,
    /// Only the other role does this, or the session's version lacks it.
    #[error("not possible in this role and protocol version")]
    Unsupported,
    /// The head unit wants the service on a secondary transport, and none is registered.
    #[error("the head unit allows this service on a secondary transport only")]
    NeedsSecondary,
    /// Too much is queued, or there are too many sessions.
    #[error("too much is waiting to be sent")]
    Busy,
    /// The message is empty or above [`MAX_MESSAGE`].
    #[error("a message holds 1 to {MAX_MESSAGE} bytes")]
    Size,
    /// Version 1 cannot carry this RPC.
    #[error("protocol version 1 carries only functions known by name, and no bulk data")]
    Version1,
}
