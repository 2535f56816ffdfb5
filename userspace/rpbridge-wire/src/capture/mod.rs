//! Writes link traffic as pcapng, in the format that `docs/captures.md` specifies.
//!
//! A [`Recorder`] has no I/O and a bounded queue; it serves a monitor's socket. A [`CaptureFile`]
//! is a recorder with a file.

pub(crate) mod blocks;
mod file;
mod recorder;

pub use file::{CaptureFile, CapturedLink, create_private};
pub use recorder::{Interface, Recorder, unix_time};
