//! Standard output. `println!` would panic on a closed pipe, and block Ctrl-C on a full one.

use std::fmt::Display;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use nix::errno::Errno;
use nix::libc::PIPE_BUF;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use rpbridge::{Error, Result};

use crate::stop;

/// Prints a line, unbuffered. On a closed pipe the error ends the run quietly.
pub fn line(text: impl Display) -> Result<()> {
    self::text(&format!("{text}\n"))
}

/// Like [`line`], but for text that has its own newlines.
pub fn text(text: &str) -> Result<()> {
    write(io::stdout().as_fd(), text.as_bytes())
}

/// Fails as a write would if the reader has closed the pipe. It is for commands that have nothing
/// to write for a while.
pub fn check_reader() -> Result<()> {
    let stdout = io::stdout();
    let mut fds = [PollFd::new(stdout.as_fd(), PollFlags::empty())];
    match poll(&mut fds, PollTimeout::ZERO) {
        Ok(1) => Err(Error::io("cannot write the output", &Errno::EPIPE.into())),
        _ => Ok(()),
    }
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
