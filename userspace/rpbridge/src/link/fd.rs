//! A link over one descriptor: a Unix socket, or the kernel module's node.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::net::UnixStream;
use std::path::Path;

use mio::unix::SourceFd;
use mio::{Registry, Token};
use nix::sys::socket::{MsgFlags, send};

use super::{Link, interest};

/// A link over one descriptor.
#[derive(Debug)]
pub struct FdLink {
    file: File,
    socket: bool,
    registered: Option<(Registry, Token)>,
    blocked: bool,
}

impl FdLink {
    /// Takes a connected socket.
    ///
    /// # Errors
    ///
    /// Fails if the socket cannot be made non-blocking.
    pub fn from_stream(stream: UnixStream) -> io::Result<Self> {
        stream.set_nonblocking(true)?;
        Ok(Self::new(OwnedFd::from(stream).into(), true))
    }

    /// Connects to a socket without blocking.
    ///
    /// # Errors
    ///
    /// Returns the system's error, which is `WouldBlock` if the listener's queue is full.
    pub fn connect(path: &Path) -> io::Result<Self> {
        Self::from_stream(mio::net::UnixStream::connect(path)?.into())
    }

    /// Opens a character device.
    ///
    /// # Errors
    ///
    /// Returns the system's error if the device cannot be opened for reading and writing.
    pub fn open(path: &Path) -> io::Result<Self> {
        let mut options = File::options();
        options
            .read(true)
            .write(true)
            .custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY);
        Ok(Self::new(options.open(path)?, false))
    }

    fn new(file: File, socket: bool) -> Self {
        Self {
            file,
            socket,
            registered: None,
            blocked: false,
        }
    }

    fn write_once(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.socket {
            // A C program that links the library has not ignored SIGPIPE.
            return Ok(send(self.file.as_raw_fd(), bytes, MsgFlags::MSG_NOSIGNAL)?);
        }
        self.file.write(bytes)
    }
}

impl Link for FdLink {
    fn register(&mut self, registry: &Registry, token: Token) -> io::Result<()> {
        self.registered = Some((registry.try_clone()?, token));
        let fd = self.file.as_raw_fd();
        registry.register(&mut SourceFd(&fd), token, interest(self.blocked))
    }

    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.file.read(buffer)
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.write_once(bytes);
        let blocked = matches!(&written, Err(error) if error.kind() == io::ErrorKind::WouldBlock);
        if blocked != self.blocked {
            self.blocked = blocked;
            if let Some((registry, token)) = &self.registered {
                let fd = self.file.as_raw_fd();
                registry.reregister(&mut SourceFd(&fd), *token, interest(blocked))?;
            }
        }
        written
    }

    fn short_read_drains(&self) -> bool {
        self.socket
    }
}
