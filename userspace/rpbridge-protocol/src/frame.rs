//! The frame and its header (§2 to §6).

use core::fmt;
use core::ops::BitOr;

use crate::status::{Status, named_values};

/// The first byte of every frame.
pub const MAGIC: u8 = 0x52;
/// The second byte of every v1 frame.
pub const VERSION: u8 = 0x01;
/// The size of the header.
pub const HEADER_LEN: usize = 16;
/// The size of the trailing CRC.
pub const CRC_LEN: usize = 4;
/// What a frame adds to its payload.
pub const OVERHEAD: usize = HEADER_LEN + CRC_LEN;
/// The most payload in one frame.
pub const MAX_PAYLOAD_LEN: usize = 4096;
/// The size of the largest frame.
pub const MAX_FRAME_LEN: usize = MAX_PAYLOAD_LEN + OVERHEAD;

/// What a frame carries. Minor versions may add types, so any value can be held.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct MsgType(pub u8);

named_values! { MsgType, "TYPE":
    /// Opens a session.
    HELLO = 0x00,
    /// The bare capability map.
    CAPABILITIES = 0x01,
    /// A command.
    CMD_REQUEST = 0x02,
    /// The answer to a command.
    CMD_RESPONSE = 0x03,
    /// Data on a stream channel.
    STREAM_DATA = 0x04,
    /// More credit for a stream channel.
    STREAM_CREDIT = 0x05,
    /// An unsolicited report from the device.
    EVENT = 0x06,
    /// A round-trip probe.
    PING = 0x07,
    /// The answer to a probe.
    PONG = 0x08,
    /// A frame was refused.
    ERROR = 0x09,
    /// Resets a channel to its initial state.
    RESET_CHANNEL = 0x0a,
    /// A probe, or its answer, under another name.
    TIME_SYNC = 0x0b,
}

/// The header's flag bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Flags(pub u8);

impl Flags {
    /// No flag.
    pub const NONE: Self = Self(0);
    /// The payload is CBOR.
    pub const CBOR: Self = Self(1 << 0);
    /// The payload is an LZ4 block.
    pub const COMPRESSED: Self = Self(1 << 1);
    /// Out-of-band precedence, for the control channel.
    pub const URGENT: Self = Self(1 << 2);
    /// More fragments follow.
    pub const FRAGMENT: Self = Self(1 << 3);
    /// The final fragment.
    pub const LAST: Self = Self(1 << 4);
    /// A middle fragment.
    pub const CONTINUATION: Self = Self(1 << 5);
    /// Bits that must be clear in v1.
    pub const RESERVED: Self = Self(0xc0);
    /// The bits that place a frame within a message.
    pub const FRAGMENTATION: Self = Self(Self::FRAGMENT.0 | Self::LAST.0 | Self::CONTINUATION.0);

    /// Whether any bit of `other` is set.
    pub const fn has(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    /// Returns these flags with the bits of `other` cleared.
    #[must_use]
    pub const fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    /// Returns the names of the bits that are set.
    pub fn names(self) -> impl Iterator<Item = &'static str> {
        let names = [
            "CBOR",
            "COMPRESSED",
            "URGENT",
            "FRAGMENT",
            "LAST",
            "CONTINUATION",
        ];
        let bits = names.into_iter().enumerate();
        bits.filter(move |(bit, _)| self.0 >> bit & 1 != 0)
            .map(|(_, name)| name)
    }
}

impl BitOr for Flags {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// A channel number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Channel(pub u16);

impl Channel {
    /// HELLO, commands, probes and errors.
    pub const CONTROL: Self = Self(0);
    /// Events.
    pub const EVENTS: Self = Self(1);
    /// The lowest stream channel.
    pub const FIRST_STREAM: Self = Self(16);
    /// The highest stream channel.
    pub const LAST_STREAM: Self = Self(239);

    /// Whether a stream may use this channel.
    pub fn is_stream(self) -> bool {
        (Self::FIRST_STREAM..=Self::LAST_STREAM).contains(&self)
    }
}

/// A sequence number. It counts per channel and wraps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Seq(pub u16);

impl Seq {
    /// Returns the number after this one.
    #[must_use]
    pub const fn next(self) -> Self {
        Self(self.0.wrapping_add(1))
    }

    /// Returns this number and moves on to the next.
    pub fn advance(&mut self) -> Self {
        core::mem::replace(self, self.next())
    }

    /// Returns how far this number is past `expected`, or `None` if it is in the half of the circle
    /// behind.
    pub fn ahead_of(self, expected: Self) -> Option<u16> {
        Some(self.0.wrapping_sub(expected.0)).filter(|&distance| distance < 0x8000)
    }
}

/// The header fields that a sender chooses: all but the magic, the version and the length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Head {
    /// What the frame carries.
    pub msg_type: MsgType,
    /// How the payload is to be read.
    pub flags: Flags,
    /// The channel.
    pub channel: Channel,
    /// The sequence number.
    pub seq: Seq,
    /// The sender's clock, in microseconds.
    pub timestamp_us: u32,
}

impl Head {
    /// Creates a head without flags and with a timestamp of zero.
    pub const fn new(msg_type: MsgType, channel: Channel, seq: Seq) -> Self {
        Self {
            msg_type,
            flags: Flags::NONE,
            channel,
            seq,
            timestamp_us: 0,
        }
    }

    /// Returns this head with other flags.
    #[must_use]
    pub const fn with_flags(self, flags: Flags) -> Self {
        Self { flags, ..self }
    }

    /// Returns this head with another timestamp.
    #[must_use]
    pub const fn at(self, timestamp_us: u32) -> Self {
        Self {
            timestamp_us,
            ..self
        }
    }

    /// Returns the header of a frame with `payload_len` bytes of payload.
    pub fn to_header(self, payload_len: u32) -> [u8; HEADER_LEN] {
        let (kind, flags) = (self.msg_type.0, self.flags.0);
        let [c0, c1] = self.channel.0.to_le_bytes();
        let [s0, s1] = self.seq.0.to_le_bytes();
        let [l0, l1, l2, l3] = payload_len.to_le_bytes();
        let [t0, t1, t2, t3] = self.timestamp_us.to_le_bytes();
        [
            MAGIC, VERSION, kind, flags, c0, c1, s0, s1, l0, l1, l2, l3, t0, t1, t2, t3,
        ]
    }

    /// Reads a header: its fields as they stand, and the payload length if it passes every check.
    pub fn from_header(header: &[u8; HEADER_LEN]) -> (Self, Result<usize, HeaderError>) {
        let [
            magic,
            version,
            kind,
            flags,
            c0,
            c1,
            s0,
            s1,
            l0,
            l1,
            l2,
            l3,
            t0,
            t1,
            t2,
            t3,
        ] = *header;
        let flags = Flags(flags);
        let head = Self {
            msg_type: MsgType(kind),
            flags,
            channel: Channel(u16::from_le_bytes([c0, c1])),
            seq: Seq(u16::from_le_bytes([s0, s1])),
            timestamp_us: u32::from_le_bytes([t0, t1, t2, t3]),
        };
        let len = u32::from_le_bytes([l0, l1, l2, l3]);
        let checked = if magic != MAGIC {
            Err(HeaderError::Magic)
        } else if version != VERSION {
            Err(HeaderError::Version(version))
        } else if flags.has(Flags::RESERVED) {
            Err(HeaderError::ReservedFlags)
        } else if flags.has(Flags::FRAGMENT) && flags.has(Flags::LAST) {
            Err(HeaderError::FragmentAndLast)
        } else if len > MAX_PAYLOAD_LEN as u32 {
            Err(HeaderError::TooLong(len))
        } else {
            Ok(len as usize)
        };
        (head, checked)
    }
}

/// Why sixteen bytes are not a header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HeaderError {
    /// The first byte is not [`MAGIC`].
    Magic,
    /// The second byte is not [`VERSION`].
    Version(u8),
    /// Flag bit 6 or 7 is set.
    ReservedFlags,
    /// FRAGMENT and LAST are both set.
    FragmentAndLast,
    /// The payload length is over [`MAX_PAYLOAD_LEN`].
    TooLong(u32),
}

impl HeaderError {
    /// Returns the status that a device answers with (§12).
    pub fn status(self) -> Status {
        match self {
            Self::TooLong(_) => Status::EMSGSIZE,
            _ => Status::EPROTO,
        }
    }

    /// Returns a short description of the cause.
    pub fn reason(self) -> &'static str {
        match self {
            Self::Magic => "bytes outside any frame",
            Self::Version(_) => "unknown frame version",
            Self::ReservedFlags => "reserved flag set",
            Self::FragmentAndLast => "FRAGMENT and LAST both set",
            Self::TooLong(_) => "payload length over 4096",
        }
    }
}

impl fmt::Display for HeaderError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.reason())
    }
}

impl core::error::Error for HeaderError {}

/// A frame with a valid CRC, or a message reassembled from such frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame<'a> {
    /// The header's fields. A reassembled message has those of its first fragment.
    pub head: Head,
    /// The payload.
    pub payload: &'a [u8],
}
