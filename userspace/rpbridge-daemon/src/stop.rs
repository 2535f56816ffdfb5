//! Ways to ask the daemon to stop.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};

/// Returns SIGTERM, SIGINT, SIGQUIT and, unless the process was started with `nohup`, SIGHUP.
pub fn stop_signals() -> SigSet {
    // A signal that is blocked in order to wait for it arrives even if it is ignored.
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let ignored = ignored.and_then(|mask| u128::from_str_radix(mask.trim(), 16).ok());
    let nohup = ignored.is_some_and(|mask| mask >> (Signal::SIGHUP as u32 - 1) & 1 != 0);
    let mut signals = Signal::SIGTERM | Signal::SIGINT | Signal::SIGQUIT;
    if !nohup {
        signals.add(Signal::SIGHUP);
    }
    signals
}

/// A descriptor that becomes readable when the daemon should stop.
#[derive(Clone, Debug)]
pub struct Stop(pub(crate) Arc<OwnedFd>);

impl Stop {
    /// Stops on the [`stop_signals`]. It blocks those for the calling thread and the threads that
    /// it starts, so call it before there are others.
    ///
    /// # Errors
    ///
    /// Fails if the signals cannot be blocked or the descriptor cannot be created.
    pub fn on_signals() -> io::Result<Self> {
        let signals = stop_signals();
        signals.thread_block()?;
        let fd = SignalFd::with_flags(&signals, SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK)?;
        Ok(Self(Arc::new(fd.as_fd().try_clone_to_owned()?)))
    }

    /// Stops when the returned function is called, from any thread.
    ///
    /// # Errors
    ///
    /// Fails if the descriptor cannot be created.
    pub fn on_call() -> io::Result<(Self, impl Fn() + Send + 'static)> {
        let fd = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
        let stop = Self(Arc::new(fd.as_fd().try_clone_to_owned()?));
        Ok((stop, move || _ = fd.write(1)))
    }
}
