//! The `rpbridge lock` verb.
//!
//! It takes the lock as one client of the bridge, and serves that one connection to the command
//! through a private daemon. So the command's processes share the lock, and it ends with this one.

use std::collections::HashMap;
use std::ffi::{CString, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;
use std::{fs, io, process, thread};

use nix::errno::Errno;
use nix::spawn::{PosixSpawnAttr, PosixSpawnFileActions, PosixSpawnFlags, posix_spawnp};
use nix::sys::signal::{SigSet, Signal, kill};
use nix::sys::signalfd::{SfdFlags, SignalFd, siginfo};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::Pid;
use rpbridge::ops::lock::Resource;
use rpbridge::{Error, ErrorKind, Result, find};
use rpbridge_daemon::{Daemon, Options, SharedLock, Stop, stop_signals};
use rpbridge_verbs::values;

use crate::Globals;
use crate::terminal::note;

const EXAMPLES: &str = "\
Examples:
  rpbridge lock i2c0 -- sh -c 'rpbridge i2c write 0 0x48 03 && rpbridge i2c read 0 0x48 2'
  rpbridge lock spi0 gpio30 --wait 5min -- pytest tests/flash

The command and its children reach the bridge as the holder, through RPBRIDGE_DEVICE and
RPBRIDGE_RUN_DIR. Programs that use the kernel's own interfaces, such as i2cget, wait like all
others. The exit code is the command's.";

/// Keep buses, pins or the ADC for one command and its children
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// What to lock, all at once, such as i2c0, spi1, gpio30, adc0 or onewire0
    #[arg(required = true, value_name = "RESOURCE", value_parser = values::resource)]
    resources: Vec<Resource>,
    /// The command to run
    #[arg(required = true, last = true)]
    command: Vec<OsString>,
}

enum Event {
    Bridge(Result<PathBuf>),
    Signal(siginfo),
}

pub fn run(args: Args, globals: &Globals) -> Result<()> {
    // The private daemon would look past any other for a name, so it is given the route.
    let device = globals.spec()?.resolve()?.to_string().parse()?;
    let failed = |error: io::Error| Error::io("cannot set up the lock", &error);
    let run_dir = tempfile::Builder::new()
        .prefix("rpbridge-lock-")
        .tempdir_in(short_temp_dir());
    let run_dir = run_dir.map_err(failed)?;
    let mut options = Options::new(run_dir.path());
    options.capture = globals.capture.path().map(Into::into);

    let (sender, events) = mpsc::channel();
    let first_mask = catch_signals(sender.clone()).map_err(failed)?;
    let (stop, request_stop) = Stop::on_call().map_err(failed)?;
    let (resources, wait) = (args.resources, globals.wait);
    let serve = move || {
        let own = sender.clone();
        let report = move |result| _ = own.send(Event::Bridge(result));
        let served = Daemon::new(options).and_then(|mut daemon| {
            daemon.attach_locked(device, SharedLock::new(resources, wait, report));
            daemon.run(&stop, || ())
        });
        if let Err(error) = served {
            _ = sender.send(Event::Bridge(Err(error)));
        }
    };
    let daemon = thread::Builder::new().spawn(serve).map_err(failed)?;

    let code = wait_for_lock(&events).and_then(|folder| {
        link_other_devices(run_dir.path());
        let variables = [
            ("RPBRIDGE_DEVICE", &*folder),
            ("RPBRIDGE_RUN_DIR", run_dir.path()),
        ];
        match spawn(&args.command, &variables, first_mask) {
            Ok(child) => wait_for_exit(child, &events),
            Err(errno) => {
                note(&format!(
                    "cannot run {:?}: {}",
                    args.command[0],
                    errno.desc()
                ));
                Ok(if errno == Errno::ENOENT { 127 } else { 126 })
            }
        }
    });
    request_stop();
    _ = daemon.join();
    drop(run_dir);
    process::exit(code?)
}

/// A socket's path has at most 107 bytes, and those of the nodes add about 65 to this.
fn short_temp_dir() -> PathBuf {
    match std::env::temp_dir() {
        dir if dir.as_os_str().len() <= 40 => dir,
        _ => "/tmp".into(),
    }
}

/// Turns the stop signals and SIGCHLD into events, and returns the signal mask as it was.
fn catch_signals(sender: Sender<Event>) -> io::Result<SigSet> {
    let (first_mask, signals) = (SigSet::thread_get_mask()?, stop_signals() | Signal::SIGCHLD);
    signals.thread_block()?;
    let source = SignalFd::with_flags(&signals, SfdFlags::SFD_CLOEXEC)?;
    thread::Builder::new().spawn(move || {
        while let Ok(Some(signal)) = source.read_signal() {
            _ = sender.send(Event::Signal(signal));
        }
    })?;
    Ok(first_mask)
}

fn wait_for_lock(events: &Receiver<Event>) -> Result<PathBuf> {
    loop {
        match events.recv() {
            Ok(Event::Bridge(result)) => return result,
            // This process may have inherited children through an `exec`.
            Ok(Event::Signal(info)) if info.ssi_signo == Signal::SIGCHLD as u32 => {}
            _ => return Err(Error::new(ErrorKind::Interrupted, "interrupted")),
        }
    }
}

/// Lets the command find the devices of other daemons, although it looks in `run_dir` alone. The
/// locked bridge's name is taken there already.
fn link_other_devices(run_dir: &Path) {
    for dir in find::run_dirs() {
        for entry in fs::read_dir(dir).into_iter().flatten().flatten() {
            if let Ok(target) = entry.path().canonicalize() {
                _ = std::os::unix::fs::symlink(target, run_dir.join(entry.file_name()));
            }
        }
    }
}

/// Starts the command with the signal mask `mask`, which `std::process::Command` cannot set.
fn spawn(command: &[OsString], variables: &[(&str, &Path)], mask: SigSet) -> nix::Result<Pid> {
    let c_string = |bytes: &[u8]| CString::new(bytes).or(Err(Errno::EINVAL));
    let mut environment: HashMap<_, _> = std::env::vars_os().collect();
    environment.extend(
        variables
            .iter()
            .map(|&(name, path)| (name.into(), path.into())),
    );
    let environment = (environment.iter())
        .map(|(name, value)| c_string(&[name.as_bytes(), b"=", value.as_bytes()].concat()))
        .collect::<nix::Result<Vec<_>>>()?;
    let words = command.iter().map(|word| c_string(word.as_bytes()));
    let words = words.collect::<nix::Result<Vec<_>>>()?;
    let mut attributes = PosixSpawnAttr::init()?;
    attributes.set_sigmask(&mask)?;
    // Rust's runtime ignores SIGPIPE, and the command would inherit that.
    attributes.set_sigdefault(&Signal::SIGPIPE.into())?;
    attributes.set_flags(
        PosixSpawnFlags::POSIX_SPAWN_SETSIGMASK | PosixSpawnFlags::POSIX_SPAWN_SETSIGDEF,
    )?;
    let files = PosixSpawnFileActions::init()?;
    posix_spawnp(&words[0], &files, &attributes, &words, &environment)
}

/// Passes signals on to the command, and returns its exit code as a shell would.
fn wait_for_exit(child: Pid, events: &Receiver<Event>) -> Result<i32> {
    let failed = |errno: Errno| Error::io("cannot wait for the command", &errno.into());
    loop {
        match waitpid(child, Some(WaitPidFlag::WNOHANG)).map_err(failed)? {
            WaitStatus::Exited(_, code) => return Ok(code),
            WaitStatus::Signaled(_, signal, _) => return Ok(128 + signal as i32),
            _ => {}
        }
        // No SIGCHLD comes if this process was started with it ignored.
        match events.recv_timeout(Duration::from_secs(1)) {
            Ok(Event::Bridge(Err(error))) => note(&format!("the lock is lost: {error}")),
            // Only a signal from another process is passed on: the terminal's reach the command too.
            Ok(Event::Signal(info)) if info.ssi_code <= 0 => {
                _ = kill(child, Signal::try_from(info.ssi_signo as i32).ok());
            }
            _ => {}
        }
    }
}
