//! Serial ports and pseudo-terminals.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{OpenOptionsExt, symlink};
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, FdFlag, Flock, FlockArg, OFlag, fcntl};
use rpbridge::{Error, ErrorKind, Result};
use rpbridge_peers::{Flow, Spec};
use rustix::termios::{self, ControlModes, InputModes, OptionalActions, QueueSelector};

/// Holds a port's lock, or a pseudo-terminal's other side and its name.
pub(super) enum SerialGuard {
    Port { lock: Flock<File>, flow: Flow },
    Pty { _other_side: File, name: PathBuf },
}

impl SerialGuard {
    /// Discards unsent output. Otherwise closing the port would block the whole daemon while flow
    /// control holds that output back.
    pub fn discard_output(&self) {
        if let Self::Port { lock, .. } = self {
            _ = termios::tcflush(&**lock, QueueSelector::OFlush);
        }
    }
}

impl Drop for SerialGuard {
    fn drop(&mut self) {
        match self {
            Self::Port {
                flow: Flow::Hardware,
                ..
            } => self.discard_output(),
            Self::Port { .. } => {}
            Self::Pty { name, .. } => _ = fs::remove_file(name),
        }
    }
}

/// Opens a port for raw bytes: eight bits, no parity, one stop bit.
pub(super) fn open_port(path: &Path, spec: &Spec) -> Result<(File, SerialGuard)> {
    let failed = |error: io::Error| {
        let (kind, advice) = match error.kind() {
            io::ErrorKind::NotFound => (ErrorKind::NoDevice, "no such serial port"),
            io::ErrorKind::PermissionDenied => (
                ErrorKind::Permission,
                "permission denied: join the port's group",
            ),
            io::ErrorKind::WouldBlock | io::ErrorKind::ResourceBusy => {
                (ErrorKind::Busy, "another program has the port")
            }
            _ => return Error::io("cannot open the port", &error),
        };
        Error::new(kind, advice)
    };
    let flags = OFlag::O_NOCTTY | OFlag::O_NONBLOCK;
    let opened = File::options()
        .read(true)
        .write(true)
        .custom_flags(flags.bits())
        .open(path);
    let not_a_port = || Error::invalid("not a serial port: a socket is written unix:PATH");
    let port = match opened {
        Ok(port) if !termios::isatty(&port) => return Err(not_a_port()),
        Err(error) if error.raw_os_error() == Some(Errno::ENXIO as i32) => return Err(not_a_port()),
        opened => opened.map_err(failed)?,
    };
    let lock = Flock::lock(
        port.try_clone().map_err(failed)?,
        FlockArg::LockExclusiveNonblock,
    );
    let lock = lock.map_err(|(_, errno)| failed(errno.into()))?;
    configure(&port, spec).map_err(|error| Error::io("cannot set up the port", &error))?;
    Ok((
        port,
        SerialGuard::Port {
            lock,
            flow: spec.flow,
        },
    ))
}

/// Makes a pseudo-terminal, and links its other side at `name`, in place of an older link.
pub(super) fn open_pty(name: &Path, spec: &Spec) -> io::Result<(File, SerialGuard)> {
    let pty = nix::pty::openpty(None, None)?;
    fcntl(&pty.master, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
    for side in [&pty.master, &pty.slave] {
        fcntl(side, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC))?;
    }
    // This side stays open, so that other programs can open and close it without causing a hang-up.
    let other_side = File::from(pty.slave);
    configure(&other_side, spec)?;
    if fs::read_link(name).is_ok_and(|target| target.starts_with("/dev/pts")) {
        fs::remove_file(name)?;
    }
    symlink(nix::unistd::ttyname(&other_side)?, name)?;
    Ok((
        pty.master.into(),
        SerialGuard::Pty {
            _other_side: other_side,
            name: name.to_owned(),
        },
    ))
}

fn configure(port: &File, spec: &Spec) -> io::Result<()> {
    let mut settings = termios::tcgetattr(port)?;
    settings.make_raw();
    settings.input_modes -= InputModes::IXOFF | InputModes::IXANY;
    settings.control_modes -= ControlModes::CSTOPB;
    settings.control_modes |= ControlModes::CLOCAL | ControlModes::CREAD;
    settings
        .control_modes
        .set(ControlModes::CRTSCTS, spec.flow == Flow::Hardware);
    settings.set_speed(spec.baud)?;
    termios::tcsetattr(port, OptionalActions::Now, &settings)?;
    // A driver silently ignores the settings that it does not support, so read them back.
    let taken = termios::tcgetattr(port)?;
    if taken.output_speed().abs_diff(spec.baud) > spec.baud / 32 {
        return Err(io::Error::other(format!(
            "it runs at {} baud, not {}",
            taken.output_speed(),
            spec.baud
        )));
    } else if spec.flow == Flow::Hardware && !taken.control_modes.contains(ControlModes::CRTSCTS) {
        return Err(io::Error::other("it has no RTS/CTS flow control"));
    }
    Ok(termios::tcflush(port, QueueSelector::IFlush)?)
}
