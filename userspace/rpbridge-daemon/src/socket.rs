//! One client's connection, buffered both ways.

use std::io::{self, Read, Write};

use mio::event::Event;
use mio::net::UnixStream;
use rpbridge::connection::Backlog;
use rpbridge::link::interest;

use crate::Scope;

const INPUT_LEN: usize = 4096;

/// A client's connection.
///
/// It reads only when its input has been used up, so a client that writes faster than it is served
/// blocks. The owner bounds [`output`](Self::output) in the same way: it stops taking input while
/// [`is_backed_up`](Self::is_backed_up).
pub struct Socket {
    /// Bytes for the client, until the next [`flush`](Self::flush).
    pub output: Backlog,
    stream: UnixStream,
    scope: Scope,
    key: usize,
    input: Box<[u8]>,
    start: usize,
    end: usize,
    readable: bool,
    writable: bool,
    wants_writable: bool,
    /// The client has shut down its writing side, though its last bytes may not be read yet.
    closing: bool,
    ended: bool,
    gone: bool,
}

impl Socket {
    /// With this much buffered output a client counts as not reading. The kernel's socket buffer
    /// holds far more ahead of it.
    pub const BACKED_UP: usize = 8 * 1024;

    /// Registers `stream`, so that its events come with `key`.
    ///
    /// # Errors
    ///
    /// Fails if the stream cannot be registered for polling.
    pub fn new(mut stream: UnixStream, scope: &Scope, key: usize) -> io::Result<Self> {
        scope
            .registry()
            .register(&mut stream, scope.token(key), interest(false))?;
        Ok(Self {
            output: Backlog::default(),
            stream,
            scope: scope.clone(),
            key,
            input: vec![0; INPUT_LEN].into(),
            start: 0,
            end: 0,
            readable: true,
            writable: true,
            wants_writable: false,
            closing: false,
            ended: false,
            gone: false,
        })
    }

    /// Records a readiness event. It must not be one that was meant for an earlier socket with the
    /// same key.
    pub fn ready(&mut self, event: &Event) {
        self.gone |= event.is_write_closed() || event.is_error();
        self.closing |= event.is_read_closed() || self.gone;
        self.readable |= event.is_readable() || self.closing;
        self.writable |= event.is_writable();
    }

    /// Calls `take` with the client's next bytes, which may be empty, and with the output buffer.
    /// Bytes that it leaves in the slice are offered again.
    pub fn with_input<T>(&mut self, take: impl FnOnce(&mut &[u8], &mut Backlog) -> T) -> T {
        self.fill();
        let mut input = &self.input[self.start..self.end];
        let result = take(&mut input, &mut self.output);
        self.start = self.end - input.len();
        result
    }

    /// Whether [`with_input`](Self::with_input) has bytes to give.
    pub fn has_input(&mut self) -> bool {
        self.fill();
        self.start < self.end
    }

    /// Whether the client will write no more, and all that it wrote has been taken.
    pub fn is_input_over(&mut self) -> bool {
        !self.has_input() && self.ended
    }

    /// Whether the client has closed both directions. What it wrote before can still be taken, and
    /// output is thrown away.
    pub fn is_gone(&self) -> bool {
        self.gone
    }

    /// Whether the client has [too much](Self::BACKED_UP) to read.
    pub fn is_backed_up(&self) -> bool {
        self.output.len() >= Self::BACKED_UP
    }

    /// Writes as much output as the client takes.
    pub fn flush(&mut self) {
        if self.writable && !self.gone && self.write().is_err() {
            (self.gone, self.closing, self.readable) = (true, true, true);
        }
        if self.gone {
            self.output.clear();
        }
    }

    fn write(&mut self) -> io::Result<()> {
        match self.output.drain(|bytes| self.stream.write(bytes)) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => self.writable = false,
            written => written?,
        }
        if self.wants_writable == self.writable {
            self.wants_writable = !self.writable;
            let (token, interest) = (self.scope.token(self.key), interest(self.wants_writable));
            let registry = self.scope.registry();
            registry.reregister(&mut self.stream, token, interest)?;
        }
        Ok(())
    }

    fn fill(&mut self) {
        if self.start < self.end || !self.readable || self.ended {
            return;
        }
        match self.stream.read(&mut self.input) {
            Ok(len @ 1..) => {
                (self.start, self.end) = (0, len);
                // A short read has drained the socket, unless an end of file is still to come.
                self.readable = len == INPUT_LEN || self.closing;
            }
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => self.readable = false,
            Ok(0) | Err(_) => self.ended = true,
        }
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        self.flush();
        discard_input(&mut self.stream);
    }
}

/// Sends a new client `refusal` and hangs up.
pub(crate) fn reject(mut stream: UnixStream, refusal: &[u8]) {
    let _ = stream.write(refusal);
    discard_input(&mut stream);
}

/// Discards unread input. Closing without doing so would give the client a reset instead of an end
/// of file.
fn discard_input(stream: &mut UnixStream) {
    // After this the client can add nothing, so the copy ends.
    if stream.shutdown(std::net::Shutdown::Read).is_ok() {
        let _ = io::copy(stream, &mut io::sink());
    }
}
