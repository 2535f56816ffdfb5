//! USB/IP's messages, as Linux's `Documentation/usb/usbip_protocol.rst` lays them out.

use std::io;

const HEADER: usize = 48;
/// usbfs allows no more than this to be in flight, by default.
const MAX_TRANSFER: usize = 16 << 20;
const CMD_SUBMIT: u32 = 1;
const CMD_UNLINK: u32 = 2;
const RET_SUBMIT: u32 = 3;
const RET_UNLINK: u32 = 4;

/// How a transfer ended, as the negative Linux errno that USB/IP carries.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum UrbStatus {
    Done = 0,
    Stall = -32,
    Babble = -75,
    Cancelled = -104,
}

/// One transfer that the host has asked for.
pub(super) struct Urb {
    pub id: u32,
    pub endpoint: u8,
    pub is_in: bool,
    pub length: usize,
    pub setup: [u8; 8],
    /// All of an OUT transfer, or what an IN transfer has gathered so far.
    pub data: Vec<u8>,
    /// Bytes that have crossed the cable.
    pub moved: usize,
}

pub(super) enum Command {
    Submit(Urb),
    Unlink { id: u32, target: u32 },
}

/// The first command in `bytes` with its length, once all of it is there.
pub(super) fn parse(bytes: &[u8]) -> io::Result<Option<(Command, usize)>> {
    let Some(header) = bytes.first_chunk::<HEADER>() else {
        return Ok(None);
    };
    let word = |index: usize| u32::from_be_bytes(header.as_chunks().0[index]);
    let (id, is_in, length) = (word(1), word(3) == 1, word(6) as usize);
    match word(0) {
        CMD_UNLINK => Ok(Some((
            Command::Unlink {
                id,
                target: word(5),
            },
            HEADER,
        ))),
        CMD_SUBMIT if length <= MAX_TRANSFER && word(4) < 16 => {
            let end = HEADER + if is_in { 0 } else { length };
            Ok(bytes.get(HEADER..end).map(|data| {
                let (endpoint, setup) = (word(4) as u8, header.as_chunks().0[5]);
                let urb = Urb {
                    id,
                    endpoint,
                    is_in,
                    length,
                    setup,
                    data: data.into(),
                    moved: 0,
                };
                (Command::Submit(urb), end)
            }))
        }
        _ => Err(io::Error::new(
            io::ErrorKind::InvalidData,
            "malformed USB/IP command",
        )),
    }
}

fn put_header(out: &mut Vec<u8>, kind: u32, id: u32, status: UrbStatus, length: usize) {
    let words = [
        kind,
        id,
        0,
        0,
        0,
        status as u32,
        length as u32,
        0,
        0,
        0,
        0,
        0,
    ];
    out.extend_from_slice(words.map(u32::to_be_bytes).as_flattened());
}

impl Urb {
    /// Appends the message that completes this transfer.
    pub fn give_back(self, status: UrbStatus, out: &mut Vec<u8>) {
        put_header(out, RET_SUBMIT, self.id, status, self.moved);
        if self.is_in {
            out.extend_from_slice(&self.data);
        }
    }

    /// Adds bytes to an IN transfer, as far as they fit.
    pub fn fill(&mut self, bytes: &[u8]) {
        self.data
            .extend_from_slice(&bytes[..bytes.len().min(self.length - self.moved)]);
        self.moved = self.data.len();
    }
}

/// Answers an unlink with `Cancelled` if that ends the transfer, or `Done` if it had already
/// completed.
pub(super) fn put_unlinked(out: &mut Vec<u8>, id: u32, status: UrbStatus) {
    put_header(out, RET_UNLINK, id, status, 0);
}
