//! The `rpbridge sim` verb.

use std::io;

use rpbridge::{Error, ErrorKind, Result};
pub use rpbridge_sim::cli::Args;

pub fn run(args: Args) -> Result<()> {
    rpbridge_sim::cli::run(args).map_err(|error| {
        let kind = match error.kind() {
            io::ErrorKind::InvalidInput => ErrorKind::InvalidInput,
            io::ErrorKind::PermissionDenied => ErrorKind::Permission,
            io::ErrorKind::AddrInUse | io::ErrorKind::ResourceBusy => ErrorKind::Busy,
            _ => ErrorKind::Io,
        };
        Error::new(kind, error.to_string())
    })
}
