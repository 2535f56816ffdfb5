//! UART frames: a packet and its checksum, escaped, between two flags.

use crc::{CRC_16_MCRF4XX, Crc, Table};

/// The longest packet: Nordic's buffer of 1536 bytes less the checksum.
pub const MAX_PACKET: usize = 1534;
/// In reliable mode this bit of the checksum field alternates from packet to packet.
pub const SEQUENCE_BIT: u16 = 0x8000;
/// The byte before and after each frame.
pub const FLAG: u8 = 0x7e;
const ESCAPE: u8 = 0x7d;
const ESCAPED: u8 = 0x20;

/// Computes a packet's checksum. Nordic calls it CCITT, but it is CRC-16/MCRF4XX.
pub fn checksum(packet: &[u8]) -> u16 {
    static CRC: Crc<u16, Table<16>> = Crc::<u16, Table<16>>::new(&CRC_16_MCRF4XX);
    CRC.checksum(packet)
}

/// Splits off the bytes before the next flag or escape.
fn split_plain<'a>(bytes: &mut &'a [u8]) -> &'a [u8] {
    let length = memchr::memchr2(FLAG, ESCAPE, bytes).unwrap_or(bytes.len());
    bytes.split_off(..length).unwrap_or_default()
}

/// One frame. Without a packet it is a link acknowledgment.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Frame<'a> {
    /// The packet that the frame carries.
    pub packet: &'a [u8],
    /// The checksum field.
    pub field: u16,
}

impl Frame<'_> {
    /// Encodes the frame for the wire.
    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(self.packet.len() + 32);
        out.push(FLAG);
        for mut rest in [self.packet, &self.field.to_le_bytes()] {
            out.extend_from_slice(split_plain(&mut rest));
            while let Some(byte) = rest.split_off_first() {
                out.extend([ESCAPE, byte ^ ESCAPED]);
                out.extend_from_slice(split_plain(&mut rest));
            }
        }
        out.push(FLAG);
        out
    }

    /// Whether the field matches the packet, in the given mode.
    pub fn is_valid(&self, reliable: bool) -> bool {
        let unchecked = if reliable { SEQUENCE_BIT } else { 0 };
        (checksum(self.packet) ^ self.field) & !unchecked == 0
    }

    #[doc(hidden)]
    pub fn is_sound(&self, reliable: bool) -> bool {
        self.is_valid(reliable)
    }
}

/// Why the bytes before a flag are not a frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Damage {
    /// The frame has only one byte, or ends in an escape.
    #[error("frame cut short")]
    Short,
    /// The packet is longer than [`MAX_PACKET`].
    #[error("frame above {} bytes", MAX_PACKET + 2)]
    Long,
}

/// Finds frames in a stream of bytes.
#[derive(Debug, Default)]
pub struct Deframer {
    body: Vec<u8>,
    escape: bool,
    overflow: bool,
    ended: bool,
}

impl Deframer {
    /// Consumes `input` up to the end of the next frame, or all of it.
    pub fn next<'a>(&'a mut self, input: &mut &[u8]) -> Option<Result<Frame<'a>, Damage>> {
        if self.ended {
            self.body.clear();
            (self.escape, self.overflow, self.ended) = (false, false, false);
        }
        loop {
            if !self.escape {
                let (plain, room) = (split_plain(input), MAX_PACKET + 2 - self.body.len());
                self.overflow |= plain.len() > room;
                self.body.extend_from_slice(&plain[..plain.len().min(room)]);
            }
            let byte = *input.split_off_first()?;
            match byte {
                FLAG if self.body.is_empty() && !self.escape => {}
                FLAG => break,
                ESCAPE if !self.escape => self.escape = true,
                _ if self.body.len() == MAX_PACKET + 2 => self.overflow = true,
                _ => {
                    self.escape = false;
                    self.body.push(byte ^ ESCAPED);
                }
            }
        }
        self.ended = true;
        Some(match self.body.split_last_chunk() {
            _ if self.overflow => Err(Damage::Long),
            Some((packet, field)) if !self.escape => Ok(Frame {
                packet,
                field: u16::from_le_bytes(*field),
            }),
            _ => Err(Damage::Short),
        })
    }

    /// Whether a frame has begun and not ended.
    pub fn is_inside_frame(&self) -> bool {
        !self.ended && (self.escape || !self.body.is_empty())
    }
}
