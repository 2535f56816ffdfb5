//! Packets: a header of five bytes and a payload. Their length comes from the transport.

use std::fmt;

/// The length of the header.
pub const HEADER_LEN: usize = 5;
/// The largest payload that fits a frame.
pub const MAX_PAYLOAD: usize = crate::frame::MAX_PACKET - HEADER_LEN;
/// Stands for a context, group or id that is unknown or has no meaning.
pub const NONE: u8 = 0xff;

/// The first byte of a packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// An event, which expects an acknowledgment.
    Event,
    /// The response to a command.
    Response,
    /// Reports that an event's handler has returned.
    EventAck,
    /// Reports an error in a packet, whose type is in the context field.
    ErrorReport,
    /// Binds a group.
    Init,
    /// A command, whose response goes to this context of the sender's, from 0 to 127.
    Command(u8),
}

impl Kind {
    /// Decodes a packet's first byte. Returns `None` for an unknown type.
    pub fn from_byte(byte: u8) -> Option<Self> {
        match byte {
            0 => Some(Self::Event),
            1 => Some(Self::Response),
            2 => Some(Self::EventAck),
            3 => Some(Self::ErrorReport),
            4 => Some(Self::Init),
            0x80.. => Some(Self::Command(byte & 0x7f)),
            _ => None,
        }
    }

    /// Returns the type's byte on the wire.
    pub fn byte(self) -> u8 {
        match self {
            Self::Event => 0,
            Self::Response => 1,
            Self::EventAck => 2,
            Self::ErrorReport => 3,
            Self::Init => 4,
            Self::Command(context) => 0x80 | context,
        }
    }
}

/// The number in an error report: one of Nordic's errno values, negated.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Code(pub i32);

impl Code {
    /// The group has no such command or event.
    pub const UNKNOWN_ID: Self = Self(-2);
    /// The packet is invalid.
    pub const BAD_MESSAGE: Self = Self(-77);
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            Self::UNKNOWN_ID => write!(f, "error -2 (unknown id)"),
            Self::BAD_MESSAGE => write!(f, "error -77 (bad message)"),
            Self(code) => write!(f, "error {code}"),
        }
    }
}

/// One packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Packet<'a> {
    /// The packet's type.
    pub kind: Kind,
    /// The command or event.
    pub id: u8,
    /// The receiver's context, or [`NONE`].
    pub context: u8,
    /// The sender's id for the group.
    pub source_group: u8,
    /// The receiver's id for the group, or [`NONE`] in a first init.
    pub destination_group: u8,
    /// The bytes after the header.
    pub payload: &'a [u8],
}

impl<'a> Packet<'a> {
    /// Decodes a packet. Returns `None` if it is too short or of an unknown type.
    pub fn decode(bytes: &'a [u8]) -> Option<Self> {
        let (&[kind, id, context, source_group, destination_group], payload) =
            bytes.split_first_chunk()?;
        let kind = Kind::from_byte(kind)?;
        Some(Self {
            kind,
            id,
            context,
            source_group,
            destination_group,
            payload,
        })
    }

    /// Encodes the packet.
    pub fn encode(&self) -> Vec<u8> {
        let header = [
            self.kind.byte(),
            self.id,
            self.context,
            self.source_group,
            self.destination_group,
        ];
        [&header, self.payload].concat()
    }

    /// Returns an error report's code.
    pub fn code(&self) -> Option<Code> {
        Some(Code(i32::from_le_bytes(*self.payload.first_chunk()?)))
    }

    /// Returns an init's lowest and highest protocol version, and its group name.
    pub fn init(&self) -> Option<(u8, u8, &'a [u8])> {
        let (versions, name) = self.payload.split_first()?;
        Some((versions & 0x0f, versions >> 4, name))
    }
}
