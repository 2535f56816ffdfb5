//! One device's folder of listening sockets.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use mio::Interest;
use mio::net::{UnixListener, UnixStream};
use nix::errno::Errno;
use rpbridge::{Error, Result};

use crate::Scope;
use crate::monitor::{LISTENER_KEY, MONITOR_NODE};
use crate::run_dir::{UNPUBLISHED, remove_folder};

/// The longest path in a socket address.
const MAX_PATH_LEN: usize = 107;

/// What [`Folder::accept`] found.
#[derive(Debug)]
pub enum Accepted {
    /// A new client.
    Client(UnixStream),
    /// A client that was sent the refusal, because the daemon is out of descriptors.
    TurnedAway,
    /// No client is waiting.
    Nobody,
}

/// A device's folder and its nodes. Dropping it removes them.
pub struct Folder {
    scope: Scope,
    name: String,
    /// The folder's path now. [`publish`](Self::publish) renames it to `path`.
    current_path: PathBuf,
    path: PathBuf,
    nodes: BTreeMap<usize, (String, UnixListener)>,
}

impl Folder {
    /// Creates a folder that stays hidden until it is published, so that a script never sees it
    /// without its nodes. If another device has `name`, it gets `name@2`, `name@3` and so on. It
    /// has the `monitor` node from the start, so a service can have only one folder at a time.
    ///
    /// # Errors
    ///
    /// Fails if `name` is not a plain file name, or if the folder or its `monitor` node cannot be
    /// created.
    pub fn create(scope: &Scope, name: &str) -> Result<Self> {
        check_name(name)?;
        let run_dir = scope.run_dir();
        let mut names = (2..).map(|n| format!("{name}@{n}"));
        let mut name = name.to_owned();
        while !run_dir.names.borrow_mut().insert(name.clone()) {
            name = names.next().unwrap_or_default();
        }
        let folder = Self {
            scope: scope.clone(),
            current_path: run_dir
                .path()
                .join(format!("{UNPUBLISHED}{}", scope.number)),
            path: run_dir.path().join(&name),
            name,
            nodes: BTreeMap::new(),
        };
        run_dir
            .create_folder(&folder.current_path)
            .map_err(|e| cannot_create(&folder.path, &e))?;
        let monitor = folder.listen(MONITOR_NODE, LISTENER_KEY)?;
        scope.shared.observers.monitors(scope.number).open(monitor);
        Ok(folder)
    }

    /// Returns the path at which clients find the folder.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Returns the folder's current path, whether or not it is published.
    pub(crate) fn current_path(&self) -> &Path {
        &self.current_path
    }

    /// Renames the folder to its public name, replacing any that a crashed daemon left.
    ///
    /// # Errors
    ///
    /// Fails if the folder cannot be renamed.
    pub fn publish(&mut self) -> Result<()> {
        remove_folder(&self.path);
        fs::rename(&self.current_path, &self.path).map_err(|e| cannot_create(&self.path, &e))?;
        self.current_path.clone_from(&self.path);
        Ok(())
    }

    /// Adds a node, whose new clients are announced by events with `key`.
    ///
    /// # Errors
    ///
    /// Fails if `name` is not a plain file name, the path is too long for a socket, or the socket
    /// cannot be created.
    pub fn add(&mut self, name: &str, key: usize) -> Result<()> {
        let listener = self.listen(name, key)?;
        self.nodes.insert(key, (name.to_owned(), listener));
        Ok(())
    }

    fn listen(&self, name: &str, key: usize) -> Result<UnixListener> {
        check_name(name)?;
        let (path, published) = (self.current_path.join(name), self.path.join(name));
        if published.as_os_str().len() > MAX_PATH_LEN {
            return Err(Error::invalid(format!(
                "{} is over the {MAX_PATH_LEN} bytes of a socket's path: use a shorter run folder",
                published.display()
            )));
        }
        let listen = || {
            let mut listener = UnixListener::bind(&path)?;
            self.scope.run_dir().protect_socket(&path)?;
            self.scope.registry().register(
                &mut listener,
                self.scope.token(key),
                Interest::READABLE,
            )?;
            Ok(listener)
        };
        listen().map_err(|error| cannot_create(&published, &error))
    }

    /// Removes a node. The service must disconnect its clients.
    pub fn remove(&mut self, key: usize) {
        if let Some((name, _)) = self.nodes.remove(&key) {
            let _ = fs::remove_file(self.current_path.join(name));
        }
    }

    /// Accepts the next client of a node. After an event, call this until it returns
    /// [`Accepted::Nobody`].
    pub fn accept(&self, key: usize, refusal: &[u8]) -> Accepted {
        let Some((_, listener)) = self.nodes.get(&key) else {
            return Accepted::Nobody;
        };
        accept(&self.scope, listener, refusal)
    }
}

pub(crate) fn accept(scope: &Scope, listener: &UnixListener, refusal: &[u8]) -> Accepted {
    let error = match listener.accept() {
        Ok((stream, _)) => return Accepted::Client(stream),
        Err(error) => Errno::from_raw(error.raw_os_error().unwrap_or(0)),
    };
    if !matches!(error, Errno::EMFILE | Errno::ENFILE) {
        return Accepted::Nobody;
    }
    // Free the spare descriptor in order to reject the client. Otherwise it would wait in the queue
    // for ever, with those behind it.
    let mut spare = scope.run_dir().spare.borrow_mut();
    *spare = None;
    let accepted = match listener.accept() {
        Ok((stream, _)) => {
            crate::socket::reject(stream, refusal);
            Accepted::TurnedAway
        }
        Err(_) => Accepted::Nobody,
    };
    *spare = File::open("/").ok();
    accepted
}

impl Drop for Folder {
    fn drop(&mut self) {
        remove_folder(&self.current_path);
        self.scope
            .shared
            .observers
            .monitors(self.scope.number)
            .close();
        self.scope.run_dir().names.borrow_mut().remove(&self.name);
    }
}

/// A name may come from a device, and must not lead out of the run folder.
fn check_name(name: &str) -> Result<()> {
    let plain = |byte: u8| byte.is_ascii_graphic() && byte != b'/';
    if name.is_empty() || name.starts_with('.') || !name.bytes().all(plain) {
        return Err(Error::invalid(format!(
            "{name:?} cannot be the name of a node"
        )));
    }
    Ok(())
}

fn cannot_create(path: &Path, error: &io::Error) -> Error {
    Error::io(format_args!("cannot create {}", path.display()), error)
}
