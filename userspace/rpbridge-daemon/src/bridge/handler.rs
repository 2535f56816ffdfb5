//! The interface of every node except `rpbp`.

use rpbridge::Micros;

use crate::Socket;

/// What [`NodeHandler::poll`] did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PollStatus {
    /// The handler made progress, and is polled again soon.
    Progress,
    /// The handler had nothing to do. It is polled again when its socket or its port has an event.
    Idle,
    /// The handler has finished. Its requests are sent and its output is written, and then the
    /// connection is closed.
    Done,
}

/// Handles one connection to a node. It turns the client's bytes into requests on a
/// [`Port`](rpbridge::Port), and turns responses and events into bytes.
pub(crate) trait NodeHandler {
    /// Does a little work, without blocking.
    ///
    /// A handler bounds its own memory: it takes no input while it has many requests in flight, and
    /// neither input nor events while the socket [is backed up](Socket::is_backed_up). It outlives
    /// a client that [is gone](Socket::is_gone), so that what the client wrote before closing still
    /// runs. When the bridge is lost, the port is closed and the handler is polled a few more times
    /// to report that.
    fn poll(&mut self, socket: &mut Socket) -> PollStatus;

    /// Returns and clears the time at which the handler must be polled even if no event arrives.
    fn take_alarm(&self) -> Option<Micros> {
        None
    }
}

/// A handler that writes fixed bytes and closes the connection.
pub(crate) struct StaticReply(pub(crate) Vec<u8>);

impl NodeHandler for StaticReply {
    fn poll(&mut self, socket: &mut Socket) -> PollStatus {
        rpbridge_protocol::Sink::put(&mut socket.output, &self.0);
        PollStatus::Done
    }
}
