//! Byte streams to a bridge, for a mio loop.

mod fd;
#[cfg(feature = "sim")]
mod sim;
mod usb;

use std::io;

use mio::{Interest, Registry, Token};

pub use fd::FdLink;
#[cfg(feature = "sim")]
pub(crate) use sim::SimLink;
pub use usb::UsbLink;

/// What to poll a stream for. Room to write is asked for only while a write is blocked: otherwise
/// each read by the far end would be a wake-up.
pub fn interest(blocked: bool) -> Interest {
    match blocked {
        true => Interest::READABLE | Interest::WRITABLE,
        false => Interest::READABLE,
    }
}

/// A non-blocking byte stream to a bridge. Readiness is edge-triggered, as everywhere in mio.
pub trait Link: Send {
    /// Has `registry` report `token` whenever reading or writing may have become possible.
    fn register(&mut self, registry: &Registry, token: Token) -> io::Result<()>;

    /// Reads as [`io::Read`] does: `Ok(0)` is a hang-up.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize>;

    /// Writes as [`io::Write`] does.
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize>;

    /// Whether a read that leaves room in the buffer has taken all that there was.
    fn short_read_drains(&self) -> bool {
        false
    }

    /// After an error: opens the same device again if it never left, as after a USB reset or a
    /// system suspend, and says whether that worked. The registration carries over.
    fn reopen(&mut self) -> bool {
        false
    }

    /// Whether the link keeps the device from a kernel module that was loaded after it was opened.
    /// Dropping such a link gives the device to the module.
    fn holds_up_module(&self) -> bool {
        false
    }
}
