//! LZ4 block payloads (§5). They need the `std` feature; without it nothing is compressed, and a
//! compressed message is refused.
//!
//! A message is compressed as a whole before it is fragmented, and carries no size prefix.

use crate::frame::{Flags, Frame};
use crate::status::Status;

/// The capability feature of a device that takes compressed payloads.
pub const FEATURE: &str = "compression.lz4";

/// Room to compress and decompress in. It is allocated on first use.
#[derive(Debug, Default)]
pub struct Lz4 {
    #[cfg(feature = "std")]
    scratch: Vec<u8>,
}

impl Lz4 {
    /// No room yet.
    pub const fn new() -> Self {
        Self {
            #[cfg(feature = "std")]
            scratch: Vec::new(),
        }
    }

    /// Decompresses `message` if it is flagged as compressed.
    ///
    /// # Errors
    /// `EMSGSIZE` past [`MAX_MESSAGE_LEN`](crate::MAX_MESSAGE_LEN), `EPROTO` for a broken block,
    /// and `ENOTSUP` without `std`.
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
    /// `payload` as an LZ4 block, if that is shorter.
    pub fn compress(&mut self, payload: &[u8]) -> Option<&[u8]> {
        /// Below this, compressing cannot save a USB packet.
        const WORTHWHILE: usize = 64;

        if payload.len() < WORTHWHILE {
            return None;
        }
        let room = self.room(lz4_flex::block::get_maximum_output_size(payload.len()));
        let len = lz4_flex::block::compress_into(payload, room).ok()?;
        room.get(..len).filter(|_| len < payload.len())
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
    /// Always `None` in this build.
    pub fn compress(&mut self, _payload: &[u8]) -> Option<&[u8]> {
        None
    }

    fn decompress(&mut self, _block: &[u8]) -> Result<&[u8], Status> {
        Err(Status::ENOTSUP)
    }
}
