//! Ending a run in good order on Ctrl-C, SIGTERM or a closed pipe.
//!
//! A stream that is left running sets off the firmware's watchdog, so the process must not simply
//! die. Instead every wait, for the device or for a file, ends with an error, and the verb unwinds.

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

/// Readable for good once the run is to stop.
static STOPPED: OnceLock<EventFd> = OnceLock::new();
static ACTION: Mutex<Option<Action>> = Mutex::new(None);
/// What Ctrl-Z must quieten first.
static BRIDGE: Mutex<Option<Bridge>> = Mutex::new(None);

fn bridge() -> MutexGuard<'static, Option<Bridge>> {
    BRIDGE.lock().unwrap_or_else(PoisonError::into_inner)
}

fn action() -> MutexGuard<'static, Option<Action>> {
    ACTION.lock().unwrap_or_else(PoisonError::into_inner)
}

/// While it lives, a stop runs its action. Without one, a stop ends the process at once.
pub struct Hook(());

impl Hook {
    pub fn new(on_stop: impl Fn() + Send + 'static) -> Self {
        *action() = Some(Box::new(on_stop));
        Self(())
    }

    /// A stop interrupts the bridge's calls.
    pub fn for_bridge(open: Bridge) -> Self {
        *bridge() = Some(open.clone());
        Self::new(move || open.interrupt())
    }
}

impl Drop for Hook {
    /// What follows is the clean-up, which a stop must not cut short.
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
        // It fails only when the counter is full, and so readable already.
        _ = stopped.write(1);
    }
    match &*action() {
        Some(action) => action(),
        None => process::exit(exit::INTERRUPTED.into()),
    }
}

/// Fails if the run is to stop.
pub fn check() -> Result<()> {
    let stopped = STOPPED
        .get()
        .map(|fd| [PollFd::new(fd.as_fd(), PollFlags::POLLIN)]);
    match stopped.map(|mut fds| poll(&mut fds, PollTimeout::ZERO)) {
        Some(Ok(1)) => Err(Error::new(ErrorKind::Interrupted, "interrupted")),
        _ => Ok(()),
    }
}

/// Waits until `fd` is ready or has failed. Only a wait is cut short by a stop: output that can be
/// written at once still is.
pub fn ready(fd: BorrowedFd<'_>, flags: PollFlags) -> Result<()> {
    let mut fds = vec![PollFd::new(fd, flags)];
    fds.extend(
        STOPPED
            .get()
            .map(|stopped| PollFd::new(stopped.as_fd(), PollFlags::POLLIN)),
    );
    loop {
        match poll(&mut fds, PollTimeout::NONE) {
            Ok(_) if fds[0].any() != Some(false) => return Ok(()),
            Ok(_) => return Err(Error::new(ErrorKind::Interrupted, "interrupted")),
            Err(Errno::EINTR) => {}
            Err(errno) => return Err(Error::io("cannot wait", &io::Error::from(errno))),
        }
    }
}
