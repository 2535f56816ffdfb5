//! Asking the daemon to stop.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};

/// Becomes readable when the daemon is to stop.
#[derive(Clone, Debug)]
pub struct Stop(pub(crate) Arc<OwnedFd>);

impl Stop {
    /// Stops on SIGTERM, SIGINT or SIGHUP. It blocks those signals for the calling thread and the
    /// threads that it starts, so call it before there are others.
    pub fn on_signals() -> io::Result<Self> {
        let signals = SigSet::from_iter([Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP]);
        signals.thread_block()?;
        let fd = SignalFd::with_flags(&signals, SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK)?;
        Ok(Self(Arc::new(fd.as_fd().try_clone_to_owned()?)))
    }

    /// Stops when the returned function is called, from any thread.
    pub fn on_call() -> io::Result<(Self, impl Fn() + Send + 'static)> {
        let fd = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
        let stop = Self(Arc::new(fd.as_fd().try_clone_to_owned()?));
        Ok((stop, move || _ = fd.write(1)))
    }
}
