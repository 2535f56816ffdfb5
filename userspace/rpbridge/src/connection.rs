//! A [`Link`] and a [`Hub`] joined up, for a mio loop. The library and the daemon both run on it.

use std::io;
use std::time::Duration;

use mio::{Registry, Token};
use rpbridge_protocol::hub::{Deliver, Hub};
use rpbridge_protocol::session::Config;
use rpbridge_protocol::{Micros, Sink};

use crate::link::Link;
use crate::{DeviceInfo, Error, Result};

/// A device that leaves more than this unread is given up.
const MAX_BACKLOG: usize = 256 * 1024;
/// Reads in one call of [`Connection::receive`], so that a flooding device starves nobody.
const READS_PER_TURN: usize = 8;
const READ_LEN: usize = 16 * 1024;

/// Which way bytes went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// From the host.
    ToDevice,
    /// From the device.
    FromDevice,
}

/// Sees every byte on a link, in pieces of any size, as it is written or read.
pub type Tap = Box<dyn FnMut(Direction, &[u8]) + Send>;

/// Bytes that wait for a non-blocking writer.
#[derive(Debug, Default)]
pub struct Backlog {
    bytes: Vec<u8>,
    written: usize,
}

impl Backlog {
    /// How many bytes wait.
    pub fn len(&self) -> usize {
        self.bytes.len() - self.written
    }

    /// Whether none waits.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Drops the bytes that wait.
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.written = 0;
    }

    /// Offers the bytes to `write` until they are gone, or it fails. `WouldBlock` is a failure too.
    pub fn drain(&mut self, mut write: impl FnMut(&[u8]) -> io::Result<usize>) -> io::Result<()> {
        while !self.is_empty() {
            match write(&self.bytes[self.written..]) {
                Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
                Ok(len) => self.written += len,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => {
                    self.bytes.drain(..std::mem::take(&mut self.written));
                    return Err(error);
                }
            }
        }
        self.clear();
        Ok(())
    }
}

impl Sink for Backlog {
    #[inline]
    fn put(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }
}

/// A bridge on a link, shared by up to `CLIENTS` clients.
pub struct Connection<const CLIENTS: usize> {
    /// The hub. Calls on it write to [`out`](Self::out).
    pub hub: Box<Hub<Vec<u8>, CLIENTS>>,
    /// Bytes for the device, until the next [`flush`](Self::flush).
    pub out: Backlog,
    link: Box<dyn Link>,
    tap: Option<Tap>,
    buffer: Box<[u8]>,
    readable: bool,
    /// The link has reported a hang-up or failed a write: read on to its end.
    closing: bool,
    write_failed: bool,
    /// The count of handshakes at the last reopening. One must succeed between two of those, but
    /// none before the first: an earlier program may have left an endpoint halted.
    reopened_after: Option<u64>,
}

impl<const CLIENTS: usize> Connection<CLIENTS> {
    /// Registers the link and says HELLO.
    pub fn start(
        mut link: Box<dyn Link>,
        config: Config,
        tap: Option<Tap>,
        registry: &Registry,
        token: Token,
    ) -> Result<Self> {
        link.register(registry, token)
            .map_err(|e| Error::io("cannot poll the device", &e))?;
        let mut random = [0; 16];
        getrandom::fill(&mut random)
            .map_err(|e| Error::io("no nonce", &io::Error::other(e.to_string())))?;
        let mut connection = Self {
            // As a constant it is copied straight to the heap, and leaves the stack small.
            hub: Box::new(const { Hub::new(Vec::new(), Vec::new(), Vec::new(), Vec::new()) }),
            out: Backlog::default(),
            link,
            tap,
            buffer: vec![0; READ_LEN].into(),
            readable: true,
            closing: false,
            write_failed: false,
            reopened_after: None,
        };
        connection
            .hub
            .start(config, random, crate::now(), &mut connection.out);
        connection.flush();
        Ok(connection)
    }

    /// The bridge's identity and capabilities, once the first handshake is done.
    pub fn info(&self) -> Option<DeviceInfo> {
        self.hub
            .is_open()
            .then(|| DeviceInfo::new(self.hub.session().peer()))
    }

    /// Why the connection has ended, if it has.
    pub fn failure(&self) -> Option<Error> {
        self.hub.session().fault().map(Error::from)
    }

    /// See [`Link::holds_up_module`].
    pub fn holds_up_module(&self) -> bool {
        self.link.holds_up_module()
    }

    /// Notes an event for the link's token.
    pub fn ready(&mut self, event: &mio::event::Event) {
        self.closing |= event.is_read_closed() || event.is_error();
        self.readable |= self.closing || event.is_readable() || !self.link.short_read_drains();
    }

    /// When [`receive`](Self::receive) is next needed, even without an event.
    pub fn deadline(&self) -> Option<Micros> {
        if self.readable && self.hub.session().fault().is_none() {
            return Some(0);
        }
        self.hub.poll_timeout()
    }

    /// Feeds the hub with what the device has sent, and with the time.
    pub fn receive(&mut self, deliver: &mut impl Deliver) {
        let mut now = crate::now();
        // A deadline counts only against input that was looked for after it had passed.
        let overdue = self
            .hub
            .poll_timeout()
            .is_some_and(|deadline| now >= deadline);
        self.readable |= overdue;
        let checked_at = now;
        for _ in 0..READS_PER_TURN {
            if !self.readable || self.hub.session().fault().is_some() {
                break;
            }
            match self.link.read(&mut self.buffer) {
                Ok(len @ 1..) => {
                    let drained = len < READ_LEN && self.link.short_read_drains();
                    self.readable = self.closing || !drained;
                    now = crate::now();
                    let bytes = &self.buffer[..len];
                    if let Some(tap) = &mut self.tap {
                        tap(Direction::FromDevice, bytes);
                    }
                    self.hub.handle_input(bytes, now, &mut self.out, deliver);
                }
                Err(e) if e.kind() == io::ErrorKind::Interrupted => {}
                Err(e) if e.kind() == io::ErrorKind::WouldBlock && !self.write_failed => {
                    self.readable = false;
                }
                _ => self.recover(now, deliver),
            }
        }
        if self.out.len() > MAX_BACKLOG {
            self.hub.close(now, deliver);
        } else if overdue {
            self.hub.handle_timeout(checked_at, &mut self.out, deliver);
        }
    }

    /// Writes as much of [`out`](Self::out) as the link takes. A failure shows at the next
    /// [`receive`](Self::receive), after the replies that came before it.
    pub fn flush(&mut self) {
        let (link, tap) = (&mut self.link, &mut self.tap);
        let written = self.out.drain(|bytes| {
            let len = link.write(bytes)?;
            if let Some(tap) = tap {
                tap(Direction::ToDevice, &bytes[..len]);
            }
            Ok(len)
        });
        if written.is_err_and(|error| error.kind() != io::ErrorKind::WouldBlock) {
            (self.readable, self.closing, self.write_failed) = (true, true, true);
            self.out.clear();
        }
    }

    fn recover(&mut self, now: Micros, deliver: &mut impl Deliver) {
        let handshakes = Some(self.hub.session().counters().handshakes);
        self.out.clear();
        if handshakes > self.reopened_after && self.link.reopen() {
            self.reopened_after = handshakes;
            (self.closing, self.write_failed) = (false, false);
            self.hub.resume(crate::now(), &mut self.out, deliver);
        } else {
            self.hub.close(now, deliver);
        }
    }
}

/// The timeout for a poll that must end by `deadline`.
pub fn timeout_until(deadline: Option<Micros>) -> Option<Duration> {
    deadline.map(|deadline| Duration::from_micros(deadline.saturating_sub(crate::now())))
}
