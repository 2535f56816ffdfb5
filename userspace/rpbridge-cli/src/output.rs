//! Standard output. `println!` would panic on a closed pipe, and block Ctrl-C on a full one.

use std::fmt::Display;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use nix::errno::Errno;
use nix::libc::PIPE_BUF;
use nix::poll::PollFlags;
use rpbridge::{Error, Result};

use crate::stop;

/// Prints a line, unbuffered. On a closed pipe the error ends the run quietly.
pub fn line(text: impl Display) -> Result<()> {
    write(io::stdout().as_fd(), format!("{text}\n").as_bytes())
}

/// Writes all of `bytes`, unless the run is stopped while `fd` is full.
pub fn write(fd: BorrowedFd<'_>, mut bytes: &[u8]) -> Result<()> {
    while !bytes.is_empty() {
        stop::ready(fd, PollFlags::POLLOUT)?;
        // A pipe that polls writable takes this much without blocking.
        match nix::unistd::write(fd, &bytes[..bytes.len().min(PIPE_BUF)]) {
            Ok(written) => bytes = &bytes[written..],
            Err(Errno::EINTR | Errno::EAGAIN) => {}
            Err(errno) => return Err(Error::io("cannot write the output", &errno.into())),
        }
    }
    Ok(())
}
