//! A client of the `rpbp` node that builds and checks its frames by hand, so that the daemon is not
//! tested against its own codec.

use std::io::{BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;

use rpbridge::protocol::crc32c;

use crate::support::TIMEOUT;

pub const HELLO: u8 = 0x00;
pub const REQUEST: u8 = 0x02;
pub const RESPONSE: u8 = 0x03;
pub const STREAM_DATA: u8 = 0x04;
pub const EVENT: u8 = 0x06;
pub const ERROR: u8 = 0x09;

pub const LM75_READ: &[u8] = &[0x01, 0x01, 0, 0x48, 0, 1, 0, 2, 0, 0x00];
pub const LM75_REPLY: &[u8] = &[0x01, 0x01, 0, 2, 0, 0x19, 0x00];

#[derive(Debug, PartialEq, Eq)]
pub struct Frame {
    pub kind: u8,
    pub flags: u8,
    pub channel: u16,
    pub seq: u16,
    pub payload: Vec<u8>,
}

impl Frame {
    /// The status, channel and sequence number that an ERROR frame names.
    #[track_caller]
    pub fn error(&self) -> (u8, u16, u16) {
        assert_eq!((self.kind, self.channel), (ERROR, 0), "{self:x?}");
        let field = |at: usize| u16::from_le_bytes([self.payload[at], self.payload[at + 1]]);
        assert_eq!(usize::from(field(5)), self.payload.len() - 7);
        (self.payload[0], field(1), field(3))
    }
}

pub fn frame(kind: u8, flags: u8, channel: u16, seq: u16, payload: &[u8]) -> Vec<u8> {
    let mut bytes = vec![0x52, 0x01, kind, flags];
    bytes.extend([channel, seq].map(u16::to_le_bytes).concat());
    bytes.extend([payload.len() as u32, 0].map(u32::to_le_bytes).concat());
    bytes.extend(payload);
    bytes.extend(crc32c(&bytes).to_le_bytes());
    bytes
}

pub fn hello(major: u8, nonce: &[u8; 16]) -> Vec<u8> {
    let payload = [
        b"\xa2\x65proto\x83",
        &[major][..],
        b"\x00\x00\x65nonce\x50",
        nonce,
    ]
    .concat();
    frame(HELLO, 1, 0, 0, &payload)
}

pub struct Raw {
    pub stream: UnixStream,
    reader: BufReader<UnixStream>,
    /// The control channel's last sequence number.
    pub seq: u16,
}

impl Raw {
    pub fn connect(node: &Path) -> Self {
        let stream = UnixStream::connect(node).unwrap();
        stream.set_read_timeout(Some(TIMEOUT)).unwrap();
        Self {
            reader: BufReader::new(stream.try_clone().unwrap()),
            stream,
            seq: 0,
        }
    }

    pub fn open(node: &Path) -> Self {
        let mut raw = Self::connect(node);
        raw.write(&hello(1, &[0; 16]));
        assert_eq!(raw.read().kind, HELLO);
        raw
    }

    pub fn write(&mut self, bytes: &[u8]) {
        self.stream.write_all(bytes).unwrap();
    }

    /// Sends a control frame with the next sequence number.
    pub fn send(&mut self, kind: u8, flags: u8, payload: &[u8]) {
        self.seq = self.seq.wrapping_add(1);
        self.write(&frame(kind, flags, 0, self.seq, payload));
    }

    /// The next frame, or `None` at the end of the stream.
    pub fn next(&mut self) -> Option<Frame> {
        let mut bytes = vec![0; 16];
        if self.reader.read(&mut bytes[..1]).unwrap() == 0 {
            return None;
        }
        self.reader.read_exact(&mut bytes[1..]).unwrap();
        let field = |at: usize| u16::from_le_bytes([bytes[at], bytes[at + 1]]);
        let (channel, seq, len) = (field(4), field(6), usize::from(field(8)));
        assert!(bytes.starts_with(&[0x52, 0x01]) && len <= 4096 && field(10) == 0);
        bytes.resize(16 + len + 4, 0);
        self.reader.read_exact(&mut bytes[16..]).unwrap();
        assert_eq!(bytes[16 + len..], crc32c(&bytes[..16 + len]).to_le_bytes());
        Some(Frame {
            kind: bytes[2],
            flags: bytes[3],
            channel,
            seq,
            payload: bytes[16..16 + len].to_vec(),
        })
    }

    #[track_caller]
    pub fn read(&mut self) -> Frame {
        self.next().expect("the daemon hung up")
    }

    /// Runs a command, and returns its reply's payload.
    #[track_caller]
    pub fn call(&mut self, payload: &[u8]) -> Vec<u8> {
        self.send(REQUEST, 0, payload);
        let reply = self.read();
        assert_eq!(
            (reply.kind, reply.channel, reply.seq),
            (RESPONSE, 0, self.seq),
            "{reply:x?}"
        );
        reply.payload
    }

    /// Makes pin 31 an input, and watches both its edges.
    pub fn watch(&mut self) {
        assert_eq!(self.call(&[0x03, 0x01, 31, 0, 2]), [0x03, 0x01, 0]);
        assert_eq!(self.call(&[0x03, 0x06, 31, 3]), [0x03, 0x06, 0]);
    }

    /// Streams four ADC channels at 10 kHz on `channel`.
    pub fn stream_adc(&mut self, channel: u8) {
        let reply = self.call(&[0x05, 0x04, channel, 0, 0x0f, 0, 0x10, 0x27, 0, 0]);
        assert_eq!(reply, [0x05, 0x04, 0, channel, 0]);
    }
}
