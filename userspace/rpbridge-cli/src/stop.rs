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
use nix::sys::signal::{SigSet, Signal};
use rpbridge::{Error, ErrorKind, Result};

use crate::exit;

type Action = Box<dyn Fn() + Send>;

/// Readable for good once the run is to stop.
static STOPPED: OnceLock<EventFd> = OnceLock::new();
static ACTION: Mutex<Option<Action>> = Mutex::new(None);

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
}

impl Drop for Hook {
    /// What follows is the clean-up, which a stop must not cut short.
    fn drop(&mut self) {
        *action() = Some(Box::new(|| ()));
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
    let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP]);
    signals.thread_block().map_err(failed)?;
    spawn(move || {
        _ = signals.wait();
        stop();
        _ = signals.wait();
        process::exit(exit::INTERRUPTED.into());
    })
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
