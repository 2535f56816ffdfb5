//! One open link: a serial port or a stream socket.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsRawFd, OwnedFd};

use mio::Interest;
use mio::event::Event;
use mio::net::TcpStream;
use mio::unix::SourceFd;
use nix::sys::socket::{getsockopt, setsockopt, sockopt};
use rpbridge::connection::{Direction, Tap};
use rpbridge::{Micros, now};

use super::serial::SerialGuard;
use crate::Scope;

const CONNECT_TIMEOUT: Micros = 5_000_000;
/// A link that accepts no byte for this long counts as lost.
const STALL_TIMEOUT: Micros = 30_000_000;

/// An open descriptor that is not yet registered as a link.
pub(super) struct NewLink {
    file: File,
    guard: Option<SerialGuard>,
    connecting: bool,
}

impl NewLink {
    pub fn socket(socket: impl Into<OwnedFd>) -> Self {
        Self {
            file: socket.into().into(),
            guard: None,
            connecting: false,
        }
    }

    pub fn serial((file, guard): (File, SerialGuard)) -> Self {
        Self {
            file,
            guard: Some(guard),
            connecting: false,
        }
    }

    /// Wraps a TCP stream. Keep-alive probes detect a vanished peer within half a minute.
    pub fn tcp(stream: TcpStream, connecting: bool) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        setsockopt(&stream, sockopt::KeepAlive, &true)?;
        setsockopt(&stream, sockopt::TcpKeepIdle, &15)?;
        setsockopt(&stream, sockopt::TcpKeepInterval, &5)?;
        setsockopt(&stream, sockopt::TcpKeepCount, &3)?;
        // The send buffer is kept small, because urgent frames cannot overtake what the kernel has
        // buffered.
        setsockopt(&stream, sockopt::SndBuf, &(256 << 10))?;
        Ok(Self {
            connecting,
            ..Self::socket(stream)
        })
    }
}

pub(super) struct Link {
    opened: NewLink,
    pub tap: Option<Tap>,
    readable: bool,
    writable: bool,
    /// What is left of the frame that is being written.
    frame: std::vec::IntoIter<u8>,
    /// When the link last opened, accepted a byte or was given a frame.
    progress: Micros,
}

impl Link {
    pub fn new(opened: NewLink, scope: &Scope, key: usize) -> io::Result<Self> {
        let fd = opened.file.as_raw_fd();
        let interest = Interest::READABLE | Interest::WRITABLE;
        scope
            .registry()
            .register(&mut SourceFd(&fd), scope.token(key), interest)?;
        let ready = !opened.connecting;
        Ok(Self {
            opened,
            tap: None,
            readable: ready,
            writable: ready,
            frame: Vec::new().into_iter(),
            progress: now(),
        })
    }

    pub fn ready(&mut self, event: &Event) {
        let ended = event.is_error() || event.is_read_closed() || event.is_write_closed();
        self.readable |= event.is_readable() || ended;
        self.writable |= event.is_writable() || ended;
    }

    /// Whether the connection is made.
    pub fn is_connected(&mut self) -> io::Result<bool> {
        if self.opened.connecting && self.writable {
            match getsockopt(&self.opened.file, sockopt::SocketError)? {
                0 => self.opened.connecting = false,
                errno => return Err(io::Error::from_raw_os_error(errno)),
            }
        }
        match self.deadline() {
            Some(at) if now() >= at && self.opened.connecting => {
                Err(io::ErrorKind::TimedOut.into())
            }
            _ => Ok(!self.opened.connecting),
        }
    }

    /// Reads the next bytes. The result is empty if none are waiting.
    pub fn read<'a>(&mut self, buffer: &'a mut [u8]) -> io::Result<&'a [u8]> {
        while self.readable {
            match self.opened.file.read(buffer) {
                Ok(0) => return Err(io::Error::other("closed by the other end")),
                Ok(count) => {
                    if let Some(tap) = &mut self.tap {
                        tap(Direction::FromDevice, &buffer[..count]);
                    }
                    return Ok(&buffer[..count]);
                }
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => self.readable = false,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(&[])
    }

    /// Writes frames from `next` until the link is full or `budget` bytes have been written.
    /// Returns whether it wrote anything.
    pub fn write(
        &mut self,
        budget: usize,
        mut next: impl FnMut() -> Option<Vec<u8>>,
    ) -> io::Result<bool> {
        let mut written = 0;
        while written < budget {
            if !self.is_blocked() {
                let Some(frame) = next() else { break };
                (self.frame, self.progress) = (frame.into_iter(), now());
            }
            if !self.writable {
                break;
            }
            match self.opened.file.write(self.frame.as_slice()) {
                Ok(count @ 1..) => {
                    if let Some(tap) = &mut self.tap {
                        tap(Direction::ToDevice, &self.frame.as_slice()[..count]);
                    }
                    self.frame.nth(count - 1);
                    (written, self.progress) = (written + count, now());
                }
                Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => self.writable = false,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        if self.deadline().is_some_and(|at| now() >= at) {
            return Err(io::Error::other(
                "the link has taken no byte for 30 s: check its flow control",
            ));
        }
        Ok(written > 0)
    }

    /// Closes the link without waiting for unsent output.
    pub fn abandon(self) {
        if let Some(guard) = &self.opened.guard {
            guard.discard_output();
        }
    }

    /// Whether a frame is waiting to be written.
    pub fn is_blocked(&self) -> bool {
        self.frame.len() > 0
    }

    /// Returns when the link times out if it makes no progress.
    pub fn deadline(&self) -> Option<Micros> {
        if self.opened.connecting {
            Some(self.progress + CONNECT_TIMEOUT)
        } else if self.is_blocked() {
            Some(self.progress + STALL_TIMEOUT)
        } else {
            None
        }
    }
}
