//! Packets: preamble, header, payload and CRC-32.

/// The bytes that start a packet. The specification implies the other order; no device uses that.
pub const PREAMBLE: [u8; 2] = [0x68, 0x43];
/// The largest payload that is accepted: a link buffer of 1280 bytes less the overhead.
pub const MAX_PAYLOAD: usize = 1266;
/// Preamble and header.
pub const HEADER_LEN: usize = 10;
const CRC_LEN: usize = 4;
/// The flag on each fragment of a datagram but the last.
pub const UNFINISHED: u8 = 0x01;

/// The high nibble of the packet code.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct Attribute(pub u8);

impl Attribute {
    /// Data or a bare acknowledgment.
    pub const NONE: Self = Self(0);
    /// The sender is resetting the link.
    pub const RESET: Self = Self(1);
    /// The answer to a reset.
    pub const RESET_ACK: Self = Self(2);
    /// Asks the transport layer for an echo.
    pub const ECHO_REQUEST: Self = Self(3);
    /// The answer to an echo request.
    pub const ECHO_RESPONSE: Self = Self(4);
}

/// The low nibble of the packet code: an explicit NACK, or the reason for a reset.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct Nack(pub u8);

impl Nack {
    /// Nothing is wrong.
    pub const NONE: Self = Self(0);
    /// The CRC did not match.
    pub const CHECKSUM: Self = Self(1);
    /// The datagram does not fit.
    pub const NO_MEMORY: Self = Self(2);
    /// The length is above the limit.
    pub const HEADER: Self = Self(4);
    /// The sequence number was not the next one.
    pub const ORDER: Self = Self(5);
    /// A round of resets went unanswered.
    pub const TIMEOUT: Self = Self(6);
    /// A packet went unacknowledged.
    pub const RETRIES: Self = Self(7);

    /// Returns a short name for display.
    pub fn name(self) -> &'static str {
        match self.0 {
            0 => "none",
            1 => "checksum",
            2 => "out of memory",
            3 => "busy",
            4 => "bad header",
            5 => "out of order",
            6 => "timeout",
            7 => "too many retries",
            15 => "application layer",
            _ => "unknown",
        }
    }
}

/// One packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct Packet<'a> {
    /// [`UNFINISHED`], or none.
    pub flags: u8,
    /// The packet's type.
    pub attribute: Attribute,
    /// An error report about an earlier packet. This packet's payload is still valid.
    pub nack: Nack,
    /// The sequence number that the sender expects next.
    pub ack: u8,
    /// The packet's sequence number, which is meaningful only if it has a payload.
    pub seq: u8,
    /// At most [`MAX_PAYLOAD`] bytes.
    pub payload: &'a [u8],
}

impl Packet<'_> {
    /// Encodes the packet for the wire.
    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(self.wire_len());
        out.extend(PREAMBLE);
        out.extend([
            self.flags,
            self.attribute.0 << 4 | self.nack.0 & 0x0f,
            self.ack,
            self.seq,
        ]);
        out.extend((self.payload.len() as u16).to_le_bytes());
        out.extend([0, 0]);
        out.extend_from_slice(self.payload);
        let crc = crc32fast::hash(&out[PREAMBLE.len()..]);
        out.extend(crc.to_le_bytes());
        out
    }

    /// Returns the packet's length on the wire.
    pub fn wire_len(&self) -> usize {
        HEADER_LEN + self.payload.len() + CRC_LEN
    }
}

/// What [`scan`] found at the start of its input.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scan<'a> {
    /// The input is empty, or ends within a packet.
    Incomplete,
    /// This many bytes do not start a packet.
    Noise(usize),
    /// A header of [`HEADER_LEN`] bytes that announces this length, above [`MAX_PAYLOAD`].
    Oversize(u16),
    /// A packet whose CRC does not match.
    BadCrc(Packet<'a>),
    /// A valid packet.
    Packet(Packet<'a>),
}

/// Parses the packet, or the noise, at the start of `bytes`.
pub fn scan(bytes: &[u8]) -> Scan<'_> {
    let starts = |at: &usize| {
        bytes[*at] == PREAMBLE[0] && bytes.get(at + 1).is_none_or(|next| *next == PREAMBLE[1])
    };
    let noise = (0..bytes.len()).find(starts).unwrap_or(bytes.len());
    if noise > 0 {
        return Scan::Noise(noise);
    }
    let Some(&[_, _, flags, code, ack, seq, low, high, _, _]) = bytes.first_chunk::<HEADER_LEN>()
    else {
        return Scan::Incomplete;
    };
    let length = u16::from_le_bytes([low, high]);
    if usize::from(length) > MAX_PAYLOAD {
        return Scan::Oversize(length);
    }
    let end = HEADER_LEN + usize::from(length);
    let Some(crc) = bytes.get(end..end + CRC_LEN) else {
        return Scan::Incomplete;
    };
    let (attribute, nack) = (Attribute(code >> 4), Nack(code & 0x0f));
    let packet = Packet {
        flags,
        attribute,
        nack,
        ack,
        seq,
        payload: &bytes[HEADER_LEN..end],
    };
    if crc == crc32fast::hash(&bytes[PREAMBLE.len()..end]).to_le_bytes() {
        Scan::Packet(packet)
    } else {
        Scan::BadCrc(packet)
    }
}
