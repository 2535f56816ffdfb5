//! The payload of an ERROR frame (§12).

use crate::bytes::{Encode, Reader, Sink};
use crate::frame::{Channel, Seq};
use crate::status::Status;

/// The longest reason. A longer one is cut when it is encoded.
pub const MAX_REASON_LEN: usize = 255;

/// Why a frame was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ErrorFrame<'a> {
    /// The cause.
    pub status: Status,
    /// The refused frame's channel.
    pub orig_channel: Channel,
    /// The refused frame's sequence number.
    pub orig_seq: Seq,
    /// A message for a person. It is untrusted, so display it through
    /// [`Printable`](crate::escape::Printable).
    pub reason: &'a [u8],
}

impl<'a> ErrorFrame<'a> {
    /// Decodes the payload. Returns `None` if it is truncated.
    pub fn decode(payload: &'a [u8]) -> Option<Self> {
        let mut reader = Reader::new(payload);
        Some(Self {
            status: Status(reader.u8()?),
            orig_channel: Channel(reader.u16()?),
            orig_seq: Seq(reader.u16()?),
            reason: reader.u16().and_then(|len| reader.take(len.into()))?,
        })
    }
}

impl Encode for ErrorFrame<'_> {
    fn encode(&self, out: &mut impl Sink) {
        let reason = self.reason.get(..MAX_REASON_LEN).unwrap_or(self.reason);
        (self.status.0, (self.orig_channel.0, self.orig_seq.0)).encode(out);
        (reason.len() as u16, reason).encode(out);
    }
}
