//! Where links come from: dialling out, or listening.

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use mio::Interest;
use mio::net::{TcpListener, TcpStream, UnixListener, UnixStream};
use rpbridge::{Error, ErrorKind, Result};
use rpbridge_peers::{Address, Spec};

use super::link::Opened;
use super::serial;
use crate::Scope;

/// Opens a spec's link, as often as it is lost.
pub(super) struct Dialler {
    /// Looked up once, since a look-up would hold up the loop. Each attempt takes the next.
    addresses: Vec<SocketAddr>,
    /// One end of the socket pair to a simulated peer.
    given: Option<UnixStream>,
}

impl Dialler {
    pub fn new(spec: &Spec, given: Option<UnixStream>) -> Result<Self> {
        Ok(Self {
            addresses: resolve(spec)?,
            given,
        })
    }

    /// How many attempts it takes to try everything.
    pub fn choices(&self) -> usize {
        self.addresses.len().max(1)
    }

    pub fn dial(&mut self, spec: &Spec) -> Result<Opened> {
        match &spec.address {
            Address::Tty(path) => serial::open_port(path, spec).map(Opened::serial),
            Address::Pty(path) => {
                let pty = serial::open_pty(path, spec);
                pty.map(Opened::serial)
                    .map_err(|e| Error::io("cannot make the pseudo-terminal", &e))
            }
            Address::Unix(path) => UnixStream::connect(path)
                .map(Opened::socket)
                .map_err(|e| cannot_connect(&e)),
            Address::Tcp(..) => {
                let address = self.addresses[0];
                self.addresses.rotate_left(1);
                connect(address)
            }
            Address::Sim => {
                let gone = || Error::new(ErrorKind::NoDevice, "the simulated peer is gone");
                self.given.take().map(Opened::socket).ok_or_else(gone)
            }
        }
    }
}

pub(super) fn connect(address: SocketAddr) -> Result<Opened> {
    TcpStream::connect(address)
        .and_then(|stream| Opened::tcp(stream, true))
        .map_err(|e| cannot_connect(&e))
}

pub(super) fn cannot_connect(error: &io::Error) -> Error {
    let kind = match error.kind() {
        io::ErrorKind::PermissionDenied => ErrorKind::Permission,
        _ => ErrorKind::NoDevice,
    };
    Error::new(kind, format!("cannot connect: {error}"))
}

/// Not empty for a TCP link.
fn resolve(spec: &Spec) -> Result<Vec<SocketAddr>> {
    let Address::Tcp(host, port) = &spec.address else {
        return Ok(Vec::new());
    };
    let found = (&host[..], *port).to_socket_addrs().map(Vec::from_iter);
    let found = found.ok().filter(|addresses| !addresses.is_empty());
    found.ok_or_else(|| {
        Error::new(
            ErrorKind::NoDevice,
            format!("cannot find the host {host:?}"),
        )
    })
}

pub(super) enum Listener {
    Tcp(TcpListener),
    Unix(UnixListener, PathBuf),
}

impl Listener {
    /// Listens at the spec's address, and fills in a port that was left to the kernel.
    pub fn bind(spec: &mut Spec) -> Result<Self> {
        let addresses = resolve(spec)?;
        match &mut spec.address {
            Address::Tcp(_, port) => {
                let mut address = addresses[0];
                let listener = Self::bind_tcp(&mut address)?;
                *port = address.port();
                Ok(listener)
            }
            Address::Unix(path) => {
                Self::bind_unix(path).map_err(|e| cannot_listen(path.display(), &e))
            }
            _ => Err(Error::invalid("only a socket can listen")),
        }
    }

    pub fn bind_tcp(address: &mut SocketAddr) -> Result<Self> {
        let bound =
            TcpListener::bind(*address).and_then(|listener| Ok((listener.local_addr()?, listener)));
        let (local, listener) = bound.map_err(|error| cannot_listen(*address, &error))?;
        *address = local;
        Ok(Self::Tcp(listener))
    }

    fn bind_unix(path: &Path) -> io::Result<Self> {
        let socket = path
            .symlink_metadata()
            .is_ok_and(|file| file.file_type().is_socket());
        if socket
            && UnixStream::connect(path)
                .is_err_and(|e| e.kind() == io::ErrorKind::ConnectionRefused)
        {
            std::fs::remove_file(path)?;
        }
        Ok(Self::Unix(UnixListener::bind(path)?, path.to_owned()))
    }

    pub fn register(&mut self, scope: &Scope, key: usize) -> Result<()> {
        let source: &mut dyn mio::event::Source = match self {
            Self::Tcp(listener) => listener,
            Self::Unix(listener, _) => listener,
        };
        let registered = scope
            .registry()
            .register(source, scope.token(key), Interest::READABLE);
        registered.map_err(|error| Error::io("cannot poll", &error))
    }

    pub fn accept(&self) -> io::Result<Opened> {
        match self {
            Self::Tcp(listener) => Opened::tcp(listener.accept()?.0, false),
            Self::Unix(listener, _) => Ok(Opened::socket(listener.accept()?.0)),
        }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Self::Unix(_, path) = self {
            let _ = std::fs::remove_file(path);
        }
    }
}

fn cannot_listen(place: impl std::fmt::Display, error: &io::Error) -> Error {
    let kind = match error.kind() {
        io::ErrorKind::AddrInUse => ErrorKind::Busy,
        io::ErrorKind::PermissionDenied => ErrorKind::Permission,
        _ => ErrorKind::Io,
    };
    Error::new(kind, format!("cannot listen on {place}: {error}"))
}
