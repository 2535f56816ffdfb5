//! LZ4 block payloads (§5). They need the `std` feature; without it nothing is compressed, and a
//! compressed message is refused.
//!
//! A message is compressed as a whole before it is fragmented, and carries no size prefix.

use crate::frame::{Flags, Frame};
use crate::status::Status;

/// The capability feature of a device that takes compressed payloads.
pub const FEATURE: &str = "compression.lz4";

/// A scratch buffer for compression and decompression. It is allocated on first use.
#[derive(Debug, Default)]
pub struct Lz4 {
    #[cfg(feature = "std")]
    scratch: Vec<u8>,
}

impl Lz4 {
    /// Creates an empty buffer, without allocating.
    pub const fn new() -> Self {
        Self {
            #[cfg(feature = "std")]
            scratch: Vec::new(),
        }
    }

    /// Decompresses `message` if it is flagged as compressed.
    ///
    /// # Errors
    ///
    /// Returns `EMSGSIZE` if the result is longer than [`MAX_MESSAGE_LEN`](crate::MAX_MESSAGE_LEN),
    /// `EPROTO` for a broken block, and `ENOTSUP` without `std`.
    pub fn expand<'a>(&'a mut self, message: Frame<'a>) -> Result<Frame<'a>, Status> {
        let Frame { head, payload } = message;
        if !head.flags.has(Flags::COMPRESSED) {
            return Ok(message);
        }
        Ok(Frame {
            head: head.with_flags(head.flags.without(Flags::COMPRESSED)),
            payload: self.decompress(payload)?,
        })
    }
}

#[cfg(feature = "std")]
impl Lz4 {
    /// Compresses `payload` to an LZ4 block. Returns `None` unless that is shorter.
    pub fn compress(&mut self, payload: &[u8]) -> Option<&[u8]> {
        /// Below this, compressing cannot save a USB packet.
        const MIN_COMPRESSED_INPUT: usize = 64;

        if payload.len() < MIN_COMPRESSED_INPUT {
            return None;
        }
        let room = self.room(lz4_flex::block::get_maximum_output_size(payload.len()));
        let len = lz4_flex::block::compress_into(payload, room).ok()?;
        if len >= payload.len() {
            return None;
        }
        room.get(..len)
    }

    fn decompress(&mut self, block: &[u8]) -> Result<&[u8], Status> {
        use lz4_flex::block::{DecompressError, decompress_into};

        let room = self.room(crate::MAX_MESSAGE_LEN);
        match decompress_into(block, room) {
            Ok(len) => room.get(..len).ok_or(Status::EPROTO),
            Err(DecompressError::OutputTooSmall { .. }) => Err(Status::EMSGSIZE),
            Err(_) => Err(Status::EPROTO),
        }
    }

    fn room(&mut self, len: usize) -> &mut [u8] {
        if self.scratch.len() < len {
            self.scratch.resize(len, 0);
        }
        self.scratch.get_mut(..len).unwrap_or_default()
    }
}

#[cfg(not(feature = "std"))]
impl Lz4 {
    /// Always returns `None`, because this build cannot compress.
    pub fn compress(&mut self, _payload: &[u8]) -> Option<&[u8]> {
        None
    }

    fn decompress(&mut self, _block: &[u8]) -> Result<&[u8], Status> {
        Err(Status::ENOTSUP)
    }
}
