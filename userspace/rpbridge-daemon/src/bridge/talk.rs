//! The interface of a node that is not RPBP.

use rpbridge::Micros;

use crate::Socket;

/// What [`Talk::poll`] did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Talked {
    /// Something. It is polled again soon.
    Progress,
    /// Nothing. It is polled again when its socket or its port has news.
    Idle,
    /// It has finished. Its requests are sent, its output is written, and then it is hung up on.
    Done,
}

/// One connection to a node, which turns the client's bytes into requests on a
/// [`Port`](rpbridge::Port), and answers and notices into bytes.
pub(crate) trait Talk {
    /// Does a little work, without blocking.
    ///
    /// It bounds its own memory: it takes no input while it has many requests under way, and
    /// neither input nor notices while the socket [is backed up](Socket::is_backed_up). It is not
    /// dropped just because the client [is gone](Socket::is_gone), so that what was written before
    /// the close is carried out. When the bridge is lost, the port is closed and it is polled a
    /// last few times, to say so.
    fn poll(&mut self, socket: &mut Socket) -> Talked;

    /// When it must be polled again even without news. Asking resets it.
    fn take_alarm(&self) -> Option<Micros> {
        None
    }
}

/// Writes some bytes and hangs up.
pub(crate) struct Say(pub(crate) Vec<u8>);

impl Talk for Say {
    fn poll(&mut self, socket: &mut Socket) -> Talked {
        rpbridge_protocol::Sink::put(&mut socket.output, &self.0);
        Talked::Done
    }
}
