//! Frames: a big-endian header and a payload, with neither sync word nor checksum.
//!
//! An MTU is the size of a payload, as in every real implementation. The specification counts the
//! header too.

use std::fmt;

/// The MTU of versions 1 and 2.
pub const OLD_MTU: usize = 1488;
/// The MTU of later versions, unless another is agreed.
pub const DEFAULT_MTU: usize = 131_072;
/// The largest MTU that is accepted from a peer.
pub const MAX_MTU: usize = 1 << 20;

/// The head unit's number for a session. 0 asks for a new one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct SessionId(pub u8);

impl fmt::Display for SessionId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The service that a frame belongs to. Services with lower numbers are sent first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Service {
    /// Heartbeats and transport registration.
    Control = 0x00,
    /// Requests, responses and notifications. Starting it starts the session.
    Rpc = 0x07,
    /// PCM samples.
    Audio = 0x0a,
    /// H.264.
    Video = 0x0b,
    /// RPC with bulk data.
    Hybrid = 0x0f,
}

impl Service {
    /// Whether it is audio or video.
    pub fn is_media(self) -> bool {
        matches!(self, Self::Audio | Self::Video)
    }

    /// Returns the service's name in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Control => "control",
            Self::Rpc => "rpc",
            Self::Audio => "audio",
            Self::Video => "video",
            Self::Hybrid => "hybrid",
        }
    }
}

/// What a control frame asks or answers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Control {
    /// Checks that the peer is alive.
    Heartbeat = 0x00,
    /// Asks to start a service.
    Start = 0x01,
    /// The service has started.
    StartAck = 0x02,
    /// The service was not started.
    StartNak = 0x03,
    /// Asks to end a service.
    End = 0x04,
    /// The service has ended.
    EndAck = 0x05,
    /// The service was not ended.
    EndNak = 0x06,
    /// Asks to use this transport as a session's secondary transport.
    Register = 0x07,
    /// The secondary transport is accepted.
    RegisterAck = 0x08,
    /// The secondary transport is refused.
    RegisterNak = 0x09,
    /// Says where the secondary transport is.
    TransportUpdate = 0xfd,
    /// No longer used.
    DataAck = 0xfe,
    /// Answers a heartbeat.
    HeartbeatAck = 0xff,
}

impl Control {
    fn from_byte(byte: u8) -> Option<Self> {
        use Control::*;
        let low = [Heartbeat, Start, StartAck, StartNak, End, EndAck, EndNak];
        let high = [
            Register,
            RegisterAck,
            RegisterNak,
            TransportUpdate,
            DataAck,
            HeartbeatAck,
        ];
        low.into_iter()
            .chain(high)
            .find(|control| *control as u8 == byte)
    }
}

/// The frame type, with the info byte where that has a meaning.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// Manages a service.
    Control(Control),
    /// A whole message.
    Single,
    /// Announces a message: its size and its number of frames.
    First,
    /// One part of an announced message. Parts are numbered from 1 to 255, wrapping to 1, and the
    /// last is 0.
    Consecutive(u8),
}

/// A frame's header, without the payload size.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Header {
    /// From 1 to 5.
    pub version: u8,
    /// Encrypted or, in version 1, compressed.
    pub flag: bool,
    /// The frame type.
    pub kind: Kind,
    /// Its service.
    pub service: Service,
    /// Its session.
    pub session: SessionId,
    /// Joins the frames of a message. Version 1 has none.
    pub message_id: u32,
}

impl Header {
    /// Returns the header's length on the wire.
    pub fn wire_len(&self) -> usize {
        if self.version == 1 { 8 } else { 12 }
    }

    /// Encodes a frame with this header and `payload`.
    pub fn encode(&self, payload: &[u8]) -> Vec<u8> {
        let (kind, info) = match self.kind {
            Kind::Control(control) => (0, control as u8),
            Kind::Single => (1, 0),
            Kind::First => (2, 0),
            Kind::Consecutive(number) => (3, number),
        };
        let mut out = Vec::with_capacity(12 + payload.len());
        let first = self.version << 4 | u8::from(self.flag) << 3 | kind;
        out.extend([first, self.service as u8, info, self.session.0]);
        out.extend((payload.len() as u32).to_be_bytes());
        out.extend(self.message_id.to_be_bytes());
        out.truncate(self.wire_len());
        out.extend_from_slice(payload);
        out
    }
}

/// What [`scan`] found at the start of its input.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scan<'a> {
    /// The input is empty, or ends within a frame.
    Incomplete,
    /// No frame starts at the first byte.
    Noise,
    /// A frame and its payload.
    Frame(Header, &'a [u8]),
}

/// Reads the frame at the start of `bytes`, whose payload may be `mtu` bytes long.
pub fn scan(bytes: &[u8], mtu: usize) -> Scan<'_> {
    if bytes
        .first()
        .is_some_and(|first| !matches!((first >> 4, first & 7), (1..=5, 0..=3)))
    {
        return Scan::Noise;
    }
    let Some((&[first, service, info, session, size @ ..], rest)) = bytes.split_first_chunk::<8>()
    else {
        return Scan::Incomplete;
    };
    let (version, size) = (first >> 4, u32::from_be_bytes(size) as usize);
    let kind = match (first & 7, size) {
        (0, _) => Control::from_byte(info).map(Kind::Control),
        (1, 1..) => Some(Kind::Single),
        (2, 8) => Some(Kind::First),
        (3, 1..) => Some(Kind::Consecutive(info)),
        _ => None,
    };
    let services = [
        Service::Control,
        Service::Rpc,
        Service::Audio,
        Service::Video,
        Service::Hybrid,
    ];
    let service = services.into_iter().find(|known| *known as u8 == service);
    let fits = size <= if version <= 2 { OLD_MTU } else { mtu };
    let (Some(kind), Some(service), true) = (kind, service, fits) else {
        return Scan::Noise;
    };
    let (message_id, rest) = match rest.split_first_chunk() {
        _ if version == 1 => (0, rest),
        Some((id, rest)) => (u32::from_be_bytes(*id), rest),
        None => return Scan::Incomplete,
    };
    let (flag, session) = (first & 8 != 0, SessionId(session));
    let header = Header {
        version,
        flag,
        kind,
        service,
        session,
        message_id,
    };
    match rest.get(..size) {
        Some(payload) => Scan::Frame(header, payload),
        None => Scan::Incomplete,
    }
}
