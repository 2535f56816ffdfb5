//! Opens a bridge's nodes to the seat's user.
//!
//! logind names that user in the ACL of the USB device, and updates the ACL when the seat's user
//! changes. The daemon holds the device, so its nodes must copy that ACL or the user would be
//! locked out.

use std::fs;
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::path::{Path, PathBuf};

use mio::Interest;
use mio::unix::SourceFd;
use rustix::fs::{XattrFlags, getxattr, inotify, lsetxattr};
use rustix::io::Errno;

use crate::{Folder, Scope};

/// The key of the events after which [`Seat::update`] is due.
pub(crate) const SEAT_KEY: usize = Scope::KEYS - 1;

// From linux/posix_acl.h and linux/posix_acl_xattr.h.
const ACL: &str = "system.posix_acl_access";
const VERSION: u32 = 2;
const OWNER: u16 = 0x01;
const USER: u16 = 0x02;
const GROUP: u16 = 0x04;
const MASK: u16 = 0x10;
const OTHER: u16 = 0x20;
const NO_ID: u32 = u32::MAX;
const READ_WRITE: u16 = 0o6;
const READ_SEARCH: u16 = 0o5;
const MAX_XATTR_LEN: usize = 64 * 1024;

pub(crate) struct Seat {
    device: PathBuf,
    changes: OwnedFd,
    has_group: bool,
}

impl Seat {
    /// Makes `folder` follow the device on `usb_port`, if the daemon was asked to do so.
    pub(crate) fn follow(folder: &Folder, scope: &Scope, usb_port: Option<&str>) -> Option<Self> {
        if !scope.shared.seat {
            return None;
        }
        let port = usb_port?;
        let mut plugged = rpbridge::find::usb_devices().into_iter();
        let device = plugged.find(|device| device.port == port)?.usbfs_node();
        match Self::watch(device, scope) {
            Ok(seat) => {
                seat.update(folder);
                Some(seat)
            }
            Err(error) => {
                tracing::warn!("usb:{port}: cannot follow the seat: {error}");
                None
            }
        }
    }

    fn watch(device: PathBuf, scope: &Scope) -> io::Result<Self> {
        let changes =
            inotify::init(inotify::CreateFlags::CLOEXEC | inotify::CreateFlags::NONBLOCK)?;
        inotify::add_watch(&changes, &device, inotify::WatchFlags::ATTRIB)?;
        let fd = changes.as_raw_fd();
        scope.registry().register(
            &mut SourceFd(&fd),
            scope.token(SEAT_KEY),
            Interest::READABLE,
        )?;
        Ok(Self {
            device,
            changes,
            has_group: scope.run_dir().has_group(),
        })
    }

    /// Copies the device's ACL to the folder. Connected clients stay connected, just as they would
    /// keep an open device.
    pub(crate) fn update(&self, folder: &Folder) {
        while rustix::io::read(&self.changes, &mut [0; 1024]).is_ok() {}
        if let Err(error) = copy_users(&self.device, folder.current_path(), self.has_group) {
            let path = folder.path().display();
            tracing::warn!("cannot open {path} to the seat's user: {error}");
        }
    }
}

fn copy_users(device: &Path, folder: &Path, has_group: bool) -> io::Result<()> {
    let mut acl = vec![0; MAX_XATTR_LEN];
    let users = match getxattr(device, ACL, &mut acl[..]) {
        Ok(len) => admitted_users(&acl[..len]),
        Err(Errno::NODATA | Errno::NOENT | Errno::NOTSUP) => Vec::new(),
        Err(errno) => return Err(errno.into()),
    };
    let set = |path: &Path, owner, guests| {
        let group = if has_group { guests } else { 0 };
        let mut entries = vec![(OWNER, owner, NO_ID)];
        entries.extend(users.iter().map(|&user| (USER, guests, user)));
        entries.push((GROUP, group, NO_ID));
        if !users.is_empty() {
            entries.push((MASK, guests, NO_ID));
        }
        entries.push((OTHER, 0, NO_ID));
        lsetxattr(path, ACL, &encode(&entries), XattrFlags::empty())
    };
    for node in fs::read_dir(folder)? {
        set(&node?.path(), READ_WRITE, READ_WRITE)?;
    }
    Ok(set(folder, 0o7, READ_SEARCH)?)
}

/// Returns the users to whom an ACL grants both read and write access.
fn admitted_users(acl: &[u8]) -> Vec<u32> {
    let (entries, _) = acl
        .get(size_of_val(&VERSION)..)
        .unwrap_or_default()
        .as_chunks();
    let entries = entries.iter().map(|&[t0, t1, p0, p1, id @ ..]: &[u8; 8]| {
        let admits = u16::from_le_bytes([p0, p1]) & READ_WRITE == READ_WRITE;
        (u16::from_le_bytes([t0, t1]), admits, u32::from_le_bytes(id))
    });
    let unmasked = entries
        .clone()
        .any(|(tag, admits, _)| tag == MASK && admits);
    let users = entries.filter(|&(tag, admits, _)| tag == USER && admits && unmasked);
    users.map(|(.., user)| user).collect()
}

fn encode(entries: &[(u16, u16, u32)]) -> Vec<u8> {
    let mut acl = VERSION.to_le_bytes().to_vec();
    for (tag, permissions, id) in entries {
        acl.extend(tag.to_le_bytes());
        acl.extend(permissions.to_le_bytes());
        acl.extend(id.to_le_bytes());
    }
    acl
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;

    fn tool(program: &str, options: &[&str], path: &Path) -> String {
        let output = Command::new(program).args(options).arg(path).output();
        let output = output.expect("the package acl is installed");
        assert!(output.status.success(), "{output:?}");
        let text = String::from_utf8(output.stdout).unwrap();
        text.split_whitespace().collect::<Vec<_>>().join(",")
    }

    #[test]
    fn just_the_users_who_may_read_and_write_the_device_are_let_in() {
        let dir = tempfile::tempdir().unwrap();
        let (device, folder) = (dir.path().join("device"), dir.path().join("folder"));
        fs::write(&device, "").unwrap();
        fs::create_dir(&folder).unwrap();
        fs::write(folder.join("node"), "").unwrap();
        let follow = |acl: &str, has_group| {
            let acl = format!("u::rw,g::rw,o::r{acl}");
            tool("setfacl", &["--set", &acl], &device);
            copy_users(&device, &folder, has_group).unwrap();
            [&folder, &folder.join("node")].map(|path| tool("getfacl", &["-cnp"], path))
        };

        assert_eq!(
            follow(",u:1001:rw,u:1002:r,g:1003:rw", true),
            [
                "user::rwx,user:1001:r-x,group::r-x,mask::r-x,other::---",
                "user::rw-,user:1001:rw-,group::rw-,mask::rw-,other::---"
            ]
        );
        assert_eq!(
            follow(",u:1002:rw", false)[1],
            "user::rw-,user:1002:rw-,group::---,mask::rw-,other::---"
        );
        for nobody in [",u:1002:rw,m::r", ""] {
            assert_eq!(follow(nobody, true)[0], "user::rwx,group::r-x,other::---");
        }
    }
}
