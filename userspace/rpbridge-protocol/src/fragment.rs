//! Splits messages into frames and reassembles them (§7).

use core::fmt;

use crate::bytes::{Encode, Sink, Writer, copy_at};
use crate::crc;
use crate::frame::{Flags, Frame, HEADER_LEN, Head, MAX_PAYLOAD_LEN, OVERHEAD, Seq};
use crate::status::Status;
use crate::storage::{Buffer, Storage};

/// The largest message that is reassembled or decompressed.
pub const MAX_MESSAGE_LEN: usize = 64 * 1024;

/// A frame up to this length is built on the stack. Most frames are, and one CRC and one `put` cost
/// far less than one of each for every field.
const SHORT_FRAME_LEN: usize = 64;

/// Writes a message as one frame or, if it is too long, as fragments. Returns the sequence number
/// after the last one used.
pub fn write_message(out: &mut impl Sink, head: Head, payload: &(impl Encode + ?Sized)) -> Seq {
    write_fragments(out, head, payload, MAX_PAYLOAD_LEN)
}

/// Like [`write_message`], but with at most `fragment_len` bytes of payload in each frame.
pub fn write_fragments(
    out: &mut impl Sink,
    head: Head,
    payload: &(impl Encode + ?Sized),
    fragment_len: usize,
) -> Seq {
    let len = payload.encoded_len();
    if len <= fragment_len.min(SHORT_FRAME_LEN - OVERHEAD) {
        let mut frame = [0; SHORT_FRAME_LEN];
        (head.to_header(len as u32), payload).encode(&mut Writer::new(&mut frame));
        let crc = crc::crc32c(frame.get(..HEADER_LEN + len).unwrap_or_default());
        copy_at(&mut frame, HEADER_LEN + len, &crc.to_le_bytes());
        out.put(frame.get(..OVERHEAD + len).unwrap_or_default());
        return head.seq.next();
    }
    let mut framer = Framer {
        out,
        head,
        fragment_len: fragment_len.clamp(1, MAX_PAYLOAD_LEN),
        message_left: len,
        frame_left: 0,
        crc: 0,
    };
    framer.open(Flags::NONE);
    payload.encode(&mut framer);
    framer.out.put(&framer.crc.to_le_bytes());
    framer.head.seq
}

/// Puts headers and CRCs into a payload as it passes through.
struct Framer<'a, W> {
    out: &'a mut W,
    head: Head,
    fragment_len: usize,
    /// Bytes that belong to frames not yet opened.
    message_left: usize,
    frame_left: usize,
    crc: u32,
}

impl<W: Sink> Framer<'_, W> {
    fn open(&mut self, flag_if_last: Flags) {
        self.frame_left = self.message_left.min(self.fragment_len);
        self.message_left -= self.frame_left;
        let position = match self.message_left {
            0 => flag_if_last,
            _ => Flags::FRAGMENT,
        };
        let head = self.head.with_flags(self.head.flags | position);
        let header = head.to_header(self.frame_left as u32);
        self.head.seq.advance();
        self.crc = crc::crc32c(&header);
        self.out.put(&header);
    }
}

impl<W: Sink> Sink for Framer<'_, W> {
    fn put(&mut self, mut bytes: &[u8]) {
        loop {
            let count = bytes.len().min(self.frame_left);
            let part = bytes.split_off(..count).unwrap_or_default();
            self.frame_left -= count;
            self.crc = crc::append(self.crc, part);
            self.out.put(part);
            if bytes.is_empty() || self.message_left == 0 {
                return;
            }
            self.out.put(&self.crc.to_le_bytes());
            self.open(Flags::LAST);
        }
    }
}

/// Why a frame cannot be part of a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FragmentError {
    /// A fragment's sequence number does not follow the one before.
    Gap,
    /// Another message began before this one ended.
    Interleaved,
    /// A middle or last fragment came without a first.
    Orphan,
    /// The message is over [`MAX_MESSAGE_LEN`], or over its storage.
    TooLong,
}

impl FragmentError {
    /// Returns the status that a device answers with (§12).
    pub fn status(self) -> Status {
        match self {
            Self::TooLong => Status::EMSGSIZE,
            _ => Status::EPROTO,
        }
    }

    /// Returns a short description of the cause.
    pub fn reason(self) -> &'static str {
        match self {
            Self::Gap => "fragment out of sequence",
            Self::Interleaved => "message inside a fragmented message",
            Self::Orphan => "fragment without a first fragment",
            Self::TooLong => "message over 65536 bytes",
        }
    }
}

impl fmt::Display for FragmentError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.reason())
    }
}

impl core::error::Error for FragmentError {}

#[derive(Clone, Copy, Debug)]
enum State {
    Idle,
    Collecting {
        first: Head,
        next: Seq,
    },
    /// The rest of a broken message is being skipped. A middle fragment can look like a first one,
    /// so the tail would otherwise be taken for a message.
    Discarding,
}

/// Reassembles the fragments of one channel.
#[derive(Debug)]
pub struct Reassembler<S> {
    buffer: Buffer<S>,
    state: State,
}

impl<S: Storage> Reassembler<S> {
    /// Creates a reassembler that collects messages in `storage`.
    pub const fn new(storage: S) -> Self {
        Self {
            buffer: Buffer::new(storage),
            state: State::Idle,
        }
    }

    /// Returns the storage, which may be replaced while no message is being collected.
    pub fn storage_mut(&mut self) -> &mut S {
        &mut self.buffer.storage
    }

    /// Whether part of a message has been collected.
    pub fn is_collecting(&self) -> bool {
        matches!(self.state, State::Collecting { .. })
    }

    /// Discards any partial message.
    pub fn reset(&mut self) {
        self.state = State::Idle;
    }

    /// Abandons the message that a refused frame with these flags belonged to.
    pub fn refuse(&mut self, flags: Flags) {
        self.state = if more_follow(flags) {
            State::Discarding
        } else {
            State::Idle
        };
    }

    /// Takes the channel's next frame, and returns the message if it is now complete. A message of
    /// one frame is not copied.
    ///
    /// # Errors
    ///
    /// Fails if the frame does not continue the current message, or makes it too long. The rest of
    /// the broken message is then dropped silently.
    pub fn push<'a>(&'a mut self, frame: Frame<'a>) -> Result<Option<Frame<'a>>, FragmentError> {
        let Head { flags, seq, .. } = frame.head;
        let whole = !flags.has(Flags::FRAGMENTATION);
        let state = self.state;
        self.refuse(flags);
        let first = match state {
            State::Idle | State::Discarding if whole => return Ok(Some(frame)),
            State::Discarding => return Ok(None),
            State::Idle if flags.has(Flags::LAST | Flags::CONTINUATION) => {
                return Err(FragmentError::Orphan);
            }
            State::Idle => {
                self.buffer.clear();
                frame.head.with_flags(flags.without(Flags::FRAGMENTATION))
            }
            State::Collecting { first, .. }
                if whole
                    || first.msg_type != frame.head.msg_type
                    || first.channel != frame.head.channel =>
            {
                return Err(FragmentError::Interleaved);
            }
            State::Collecting { next, .. } if seq != next => return Err(FragmentError::Gap),
            State::Collecting { first, .. } => first,
        };
        self.buffer.put(frame.payload);
        if self.buffer.overflowed() {
            return Err(FragmentError::TooLong);
        }
        if more_follow(flags) {
            let next = seq.next();
            self.state = State::Collecting { first, next };
            return Ok(None);
        }
        Ok(Some(Frame {
            head: first,
            payload: self.buffer.bytes(),
        }))
    }
}

fn more_follow(flags: Flags) -> bool {
    flags.has(Flags::FRAGMENT | Flags::CONTINUATION) && !flags.has(Flags::LAST)
}
