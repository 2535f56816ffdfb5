//! The folder that holds every device's folder.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::fs::{self, DirBuilder, File, Permissions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, PermissionsExt, lchown};
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::{Flock, FlockArg};
use nix::unistd::{AccessFlags, Gid, access};
use rpbridge::{Error, ErrorKind, Result};

/// The name prefix of a folder that is still being filled.
pub(crate) const UNPUBLISHED: &str = ".rpbridge-";

/// Returns the first folder in the clients' search list that this user can write to or create.
///
/// # Errors
///
/// Fails if none of them is writable.
pub fn default_run_dir() -> Result<PathBuf> {
    let usable = |dir: &PathBuf| {
        let existing = dir.ancestors().find(|dir| dir.exists());
        access(existing.unwrap_or(Path::new(".")), AccessFlags::W_OK).is_ok()
    };
    let advice = "no run folder is writable: give --run-dir, or set RPBRIDGE_RUN_DIR";
    let found = rpbridge::find::run_dirs().into_iter().find(usable);
    found.ok_or_else(|| Error::new(ErrorKind::Permission, advice))
}

/// The run folder, locked for as long as this lives. The lock dies with the process.
#[derive(Debug)]
pub struct RunDir {
    path: PathBuf,
    group: Option<Gid>,
    /// The names of the folders that are in use.
    pub(crate) names: RefCell<BTreeSet<String>>,
    /// A spare descriptor, which is closed when one is needed to accept and reject a client.
    pub(crate) spare: RefCell<Option<File>>,
    _lock: Flock<File>,
}

impl RunDir {
    /// Creates the folder if need be. Only the user, and `group` if given, may use what is in it.
    pub(crate) fn lock(path: &Path, group: Option<Gid>) -> Result<Self> {
        let failed = |error: io::Error| {
            let message = format!("cannot use {} as the run folder: {error}", path.display());
            match error.kind() {
                io::ErrorKind::PermissionDenied => Error::new(ErrorKind::Permission, message),
                _ => Error::new(ErrorKind::Io, message),
            }
        };
        if !path.is_dir() {
            if let Some(parent) = path.parent() {
                fs::create_dir_all(parent).map_err(failed)?;
            }
            create_dir(path, group).map_err(failed)?;
        }
        let folder = File::open(path).map_err(failed)?;
        let lock = Flock::lock(folder, FlockArg::LockExclusiveNonblock).map_err(|(_, errno)| {
            let running = format!("another daemon is already running on {}", path.display());
            match errno {
                Errno::EWOULDBLOCK => Error::new(ErrorKind::Busy, running),
                _ => failed(errno.into()),
            }
        })?;
        let run_dir = Self {
            path: path.to_owned(),
            group,
            names: RefCell::default(),
            spare: RefCell::new(File::open("/").ok()),
            _lock: lock,
        };
        run_dir.sweep(UNPUBLISHED);
        Ok(run_dir)
    }

    /// Returns the folder's path.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Removes the folders that a crashed daemon left and whose names start with `prefix`. It only
    /// ever removes sockets, and folders that are then empty.
    pub fn sweep(&self, prefix: &str) {
        for entry in fs::read_dir(&self.path).into_iter().flatten().flatten() {
            let name = entry.file_name().to_string_lossy().into_owned();
            if name.starts_with(prefix) && !self.names.borrow().contains(&name) {
                remove_folder(&entry.path());
            }
        }
    }

    pub(crate) fn has_group(&self) -> bool {
        self.group.is_some()
    }

    pub(crate) fn create_folder(&self, path: &Path) -> io::Result<()> {
        create_dir(path, self.group)
    }

    /// Sets a socket's group and mode. Until then, its folder's mode keeps other users out.
    pub(crate) fn protect_socket(&self, path: &Path) -> io::Result<()> {
        protect(path, self.group, 0o660)
    }
}

fn create_dir(path: &Path, group: Option<Gid>) -> io::Result<()> {
    DirBuilder::new().mode(0o700).create(path)?;
    protect(path, group, 0o750)
}

fn protect(path: &Path, group: Option<Gid>, mode: u32) -> io::Result<()> {
    if let Some(group) = group {
        lchown(path, None, Some(group.as_raw()))?;
    }
    let mode = if group.is_some() { mode } else { mode & 0o700 };
    fs::set_permissions(path, Permissions::from_mode(mode))
}

/// Removes a folder of sockets. Anything that cannot be removed causes an error when its name is
/// next needed.
pub(crate) fn remove_folder(path: &Path) {
    if path.is_symlink() {
        return;
    }
    for entry in fs::read_dir(path).into_iter().flatten().flatten() {
        if entry.file_type().is_ok_and(|kind| kind.is_socket()) {
            let _ = fs::remove_file(entry.path());
        }
    }
    let _ = fs::remove_dir(path);
}
