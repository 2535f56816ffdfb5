//! Ends a command cleanly on Ctrl-C, SIGTERM or a closed pipe.
//!
//! A stream that is left running triggers the firmware's watchdog, so the process must not simply
//! exit. Instead every wait, for the device or for a file, ends with an error, and the verb
//! unwinds.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::{process, thread};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::sys::signal::{SigSet, Signal, raise};
use rpbridge::{Bridge, Error, ErrorKind, Result};

use crate::exit;

type Action = Box<dyn Fn() + Send>;

/// Becomes readable, and stays so, once a stop is requested.
static STOPPED: OnceLock<EventFd> = OnceLock::new();
static ACTION: Mutex<Option<Action>> = Mutex::new(None);
/// The bridge whose streams must be paused before Ctrl-Z suspends the process.
static BRIDGE: Mutex<Option<Bridge>> = Mutex::new(None);

fn bridge() -> MutexGuard<'static, Option<Bridge>> {
    BRIDGE.lock().unwrap_or_else(PoisonError::into_inner)
}

fn action() -> MutexGuard<'static, Option<Action>> {
    ACTION.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A guard that sets the action for a stop request. Without one, a stop ends the process at once.
pub struct Hook(());

impl Hook {
    pub fn new(on_stop: impl Fn() + Send + 'static) -> Self {
        *action() = Some(Box::new(on_stop));
        Self(())
    }

    /// Makes a stop interrupt the bridge's calls.
    pub fn for_bridge(open: Bridge) -> Self {
        *bridge() = Some(open.clone());
        Self::new(move || open.interrupt())
    }
}

impl Drop for Hook {
    /// Clean-up follows, so later stop requests do nothing.
    fn drop(&mut self) {
        *action() = Some(Box::new(|| ()));
        *bridge() = None;
    }
}

/// Turns the first signal into a stop; a second one ends the process. Call it before the process
/// has other threads, which inherit the signal mask.
pub fn catch_signals() -> Result<()> {
    if STOPPED.get().is_some() {
        return Ok(());
    }
    let failed = |errno: Errno| Error::io("cannot catch signals", &errno.into());
    let stopped = EventFd::from_flags(EfdFlags::EFD_CLOEXEC).map_err(failed)?;
    STOPPED.get_or_init(|| stopped);
    let signals = rpbridge_daemon::stop_signals() | Signal::SIGTSTP;
    signals.thread_block().map_err(failed)?;
    spawn(move || {
        wait_for_stop(signals);
        stop();
        wait_for_stop(signals);
        process::exit(exit::INTERRUPTED.into());
    })
}

fn wait_for_stop(signals: SigSet) {
    while signals.wait() == Ok(Signal::SIGTSTP) {
        let pause = || _ = raise(Signal::SIGSTOP);
        match &*bridge() {
            Some(bridge) => bridge.while_quiet(pause),
            None => pause(),
        }
    }
}

fn spawn(body: impl FnOnce() + Send + 'static) -> Result<()> {
    let spawned = thread::Builder::new().spawn(body).map(drop);
    spawned.map_err(|error| Error::io("cannot start a thread", &error))
}

fn stop() {
    if let Some(stopped) = STOPPED.get() {
        // The write fails only when the counter is full, and then the descriptor is already
        // readable.
        _ = stopped.write(1);
    }
    match &*action() {
        Some(action) => action(),
        None => process::exit(exit::INTERRUPTED.into()),
    }
}

/// Fails if a stop has been requested.
pub fn check() -> Result<()> {
    if let Some(stopped) = STOPPED.get() {
        let mut fds = [PollFd::new(stopped.as_fd(), PollFlags::POLLIN)];
        if poll(&mut fds, PollTimeout::ZERO) == Ok(1) {
            return Err(Error::new(ErrorKind::Interrupted, "interrupted"));
        }
    }
    Ok(())
}

/// Waits until `fd` is ready or has failed. A stop interrupts only the wait, so output that can be
/// written at once is still written.
pub fn ready(fd: BorrowedFd<'_>, flags: PollFlags) -> Result<()> {
    let mut fds = vec![PollFd::new(fd, flags)];
    if let Some(stopped) = STOPPED.get() {
        fds.push(PollFd::new(stopped.as_fd(), PollFlags::POLLIN));
    }
    loop {
        match poll(&mut fds, PollTimeout::NONE) {
            Ok(_) if fds[0].any() != Some(false) => return Ok(()),
            Ok(_) => return Err(Error::new(ErrorKind::Interrupted, "interrupted")),
            Err(Errno::EINTR) => {}
            Err(errno) => return Err(Error::io("cannot wait", &io::Error::from(errno))),
        }
    }
}
