//! Where links come from: dialling out, or listening.

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use mio::Interest;
use mio::net::{TcpListener, TcpStream, UnixListener, UnixStream};
use rpbridge::{Error, ErrorKind, Result};
use rpbridge_peers::{Address, Spec};

use super::link::NewLink;
use super::serial;
use crate::Scope;

/// Opens a spec's link, and reopens it whenever it is lost.
pub(super) struct Dialler {
    /// The host's addresses, which are resolved once because a look-up blocks the event loop. Each
    /// attempt uses the next one.
    addresses: Vec<SocketAddr>,
    /// One end of the socket pair to a simulated peer.
    sim_socket: Option<UnixStream>,
}

impl Dialler {
    pub fn new(spec: &Spec, sim_socket: Option<UnixStream>) -> Result<Self> {
        Ok(Self {
            addresses: resolve(spec)?,
            sim_socket,
        })
    }

    /// Returns how many attempts it takes to try every address.
    pub fn address_count(&self) -> usize {
        self.addresses.len().max(1)
    }

    pub fn dial(&mut self, spec: &Spec) -> Result<NewLink> {
        match &spec.address {
            Address::Tty(path) => serial::open_port(path, spec).map(NewLink::serial),
            Address::Pty(path) => {
                let pty = serial::open_pty(path, spec);
                pty.map(NewLink::serial)
                    .map_err(|e| Error::io("cannot make the pseudo-terminal", &e))
            }
            Address::Unix(path) => UnixStream::connect(path)
                .map(NewLink::socket)
                .map_err(|e| cannot_connect(&e)),
            Address::Tcp(..) => {
                let address = self.addresses[0];
                self.addresses.rotate_left(1);
                connect(address)
            }
            Address::Sim => {
                let gone = || Error::new(ErrorKind::NoDevice, "the simulated peer is gone");
                self.sim_socket.take().map(NewLink::socket).ok_or_else(gone)
            }
        }
    }
}

pub(super) fn connect(address: SocketAddr) -> Result<NewLink> {
    TcpStream::connect(address)
        .and_then(|stream| NewLink::tcp(stream, true))
        .map_err(|e| cannot_connect(&e))
}

pub(super) fn cannot_connect(error: &io::Error) -> Error {
    let kind = match error.kind() {
        io::ErrorKind::PermissionDenied => ErrorKind::Permission,
        _ => ErrorKind::NoDevice,
    };
    Error::new(kind, format!("cannot connect: {error}"))
}

/// Resolves a TCP link's host to at least one address. Any other link has none.
fn resolve(spec: &Spec) -> Result<Vec<SocketAddr>> {
    let Address::Tcp(host, port) = &spec.address else {
        return Ok(Vec::new());
    };
    if let Ok(found) = (&host[..], *port).to_socket_addrs()
        && found.len() > 0
    {
        return Ok(found.collect());
    }
    Err(Error::new(
        ErrorKind::NoDevice,
        format!("cannot find the host {host:?}"),
    ))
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

    pub fn accept(&self) -> io::Result<NewLink> {
        match self {
            Self::Tcp(listener) => NewLink::tcp(listener.accept()?.0, false),
            Self::Unix(listener, _) => Ok(NewLink::socket(listener.accept()?.0)),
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
