//! Whether the kernel module is loaded.

use std::fs;
use std::os::unix::fs::MetadataExt;

const STATE: &str = "/sys/module/rpbridge/initstate";

/// One load of the module. It differs from every earlier load.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Module(u64);

impl Module {
    /// A module counts once it is live: by then it has been offered each device that was free.
    pub(super) fn loaded() -> Option<Self> {
        let inode = fs::metadata(STATE).ok()?.ino();
        (fs::read(STATE).ok()?.trim_ascii() == b"live").then_some(Self(inode))
    }
}
