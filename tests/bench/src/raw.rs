//! An RPBP client without the library's thread, so that it measures little except the server.

use std::io::{ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;

use rpbridge::connection::Backlog;
use rpbridge::protocol::hello::HostHello;
use rpbridge::protocol::{Channel, Flags, Head, MsgType, Parser, Response, Seq, write_message};
use rpbridge::{Pin, Request};

use crate::rig::TIMEOUT;
use crate::{Result, ensure};

/// Makes the pin of [`GPIO_SET`] an output.
pub const GPIO_CONFIGURE: Request<'static> = Request::GpioConfigure {
    pin: Pin(30),
    dir: 1,
    pull: 0,
};
/// The small command: 24 bytes out and 23 back.
pub const GPIO_SET: Request<'static> = Request::GpioSet {
    pin: Pin(30),
    level: true,
};

/// A connection whose commands must all succeed, in order.
#[derive(Debug)]
pub struct RawClient {
    /// The socket. It may be made non-blocking.
    pub stream: UnixStream,
    parser: Parser,
    buffer: Box<[u8]>,
    out: Backlog,
    next: Seq,
    awaited: Seq,
}

impl RawClient {
    /// Connects, sends HELLO and prepares for [`GPIO_SET`].
    pub fn open(socket: &Path) -> Result<Self> {
        let stream = UnixStream::connect(socket)?;
        stream.set_read_timeout(Some(TIMEOUT))?;
        let mut raw = Self {
            stream,
            parser: Parser::new(),
            buffer: vec![0; 16 << 10].into(),
            out: Backlog::default(),
            next: Seq(0),
            awaited: Seq(0),
        };
        let head = Head::new(MsgType::HELLO, Channel::CONTROL, raw.next.advance());
        let hello = HostHello::new(&[0; 16]);
        write_message(&mut raw.out, head.with_flags(Flags::CBOR), &hello);
        raw.call(&GPIO_CONFIGURE)?;
        Ok(raw)
    }

    /// How many commands have not been answered.
    pub fn in_flight(&self) -> usize {
        self.next.0.wrapping_sub(self.awaited.0).into()
    }

    /// Adds a command to those that the next [`flush`](Self::flush) writes.
    pub fn queue(&mut self, request: &Request<'_>) {
        let head = Head::new(MsgType::CMD_REQUEST, Channel::CONTROL, self.next);
        self.next = write_message(&mut self.out, head, request);
    }

    /// Writes as much as the socket takes.
    pub fn flush(&mut self) -> Result {
        match self.out.drain(|bytes| self.stream.write(bytes)) {
            Err(error) if error.kind() != ErrorKind::WouldBlock => Err(error.into()),
            _ => Ok(()),
        }
    }

    /// Reads once, and returns how many answers that completed. `None` if nothing came.
    pub fn receive(&mut self) -> Result<Option<usize>> {
        let len = match self.stream.read(&mut self.buffer) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(None),
            read => read?,
        };
        ensure!(len > 0, "the server hung up");
        let (mut input, mut answers) = (&self.buffer[..len], 0);
        while let Some(frame) = self.parser.next(&mut input).transpose()? {
            let head = frame.head;
            let ok = head.msg_type == MsgType::HELLO
                || head.msg_type == MsgType::CMD_RESPONSE
                    && Response::decode(head.flags, frame.payload)
                        .is_some_and(|r| r.status.is_ok());
            ensure!(ok && head.seq == self.awaited.advance(), "got {frame:x?}");
            answers += 1;
        }
        Ok(Some(answers))
    }

    /// Runs one command on a blocking socket.
    pub fn call(&mut self, request: &Request<'_>) -> Result {
        self.queue(request);
        self.flush()?;
        while self.in_flight() > 0 {
            self.receive()?.ok_or("no answer")?;
        }
        Ok(())
    }
}
