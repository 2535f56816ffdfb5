//! Finds frames in a byte stream, however it is split and whatever damage it has taken.

use core::fmt;

use crate::bytes::copy_at;
use crate::crc::crc32c;
use crate::frame::{Frame, HEADER_LEN, Head, HeaderError, MAGIC, MAX_FRAME_LEN, OVERHEAD};
use crate::status::Status;

/// Bytes that the parser had to skip.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Damage {
    /// What is wrong.
    pub kind: DamageKind,
    /// Where it starts, counted from the first byte that the parser was given.
    pub offset: u64,
    /// How many bytes were skipped. A bad frame loses only its first byte, because its length
    /// cannot be trusted and a good frame may start inside it.
    pub skipped: usize,
}

/// The kinds of [`Damage`]. A [`Head`] in one has not passed a CRC check.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DamageKind {
    /// Bytes that do not start a frame. One run may be reported in several pieces.
    Noise,
    /// A header that fails a check.
    Header(Head, HeaderError),
    /// A frame that fails its CRC.
    Crc {
        /// The header's fields.
        head: Head,
        /// The size of the frame, by its header.
        frame_len: usize,
    },
    /// A frame whose end never came; see [`Parser::give_up`].
    Truncated,
}

impl DamageKind {
    /// Returns the status that a device answers with (§12).
    pub fn status(self) -> Status {
        match self {
            Self::Noise | Self::Truncated => Status::EPROTO,
            Self::Header(_, error) => error.status(),
            Self::Crc { .. } => Status::ECRC,
        }
    }

    /// Returns a short description of the cause.
    pub fn reason(self) -> &'static str {
        match self {
            Self::Noise => HeaderError::Magic.reason(),
            Self::Header(_, error) => error.reason(),
            Self::Crc { .. } => "CRC mismatch",
            Self::Truncated => "frame cut short",
        }
    }

    /// Returns the damaged frame's header fields, if it got that far.
    pub fn head(self) -> Option<Head> {
        match self {
            Self::Header(head, _) | Self::Crc { head, .. } => Some(head),
            Self::Noise | Self::Truncated => None,
        }
    }
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at offset {}", self.kind.reason(), self.offset)
    }
}

impl core::error::Error for Damage {}

/// What some bytes start with.
enum Scan {
    /// This many bytes are needed to decide.
    Need(usize),
    Frame(Head, usize),
    Damage(DamageKind, usize),
}

#[inline]
fn scan(bytes: &[u8]) -> Scan {
    let noise = bytes.iter().take_while(|&&byte| byte != MAGIC).count();
    if noise > 0 {
        return Scan::Damage(DamageKind::Noise, noise);
    }
    let Some(header) = bytes.first_chunk() else {
        return Scan::Need(HEADER_LEN);
    };
    let (head, frame_len) = match Head::from_header(header) {
        (head, Ok(payload_len)) => (head, payload_len + OVERHEAD),
        (head, Err(error)) => return Scan::Damage(DamageKind::Header(head, error), 1),
    };
    match bytes.get(..frame_len).and_then(<[u8]>::split_last_chunk) {
        None => Scan::Need(frame_len),
        Some((body, crc)) if crc32c(body) == u32::from_le_bytes(*crc) => {
            Scan::Frame(head, frame_len)
        }
        Some(_) => Scan::Damage(DamageKind::Crc { head, frame_len }, 1),
    }
}

/// A streaming frame parser. It copies only frames that arrive in pieces, and holds one at most.
#[derive(Clone)]
pub struct Parser {
    buffer: [u8; MAX_FRAME_LEN],
    start: usize,
    end: usize,
    offset: u64,
}

impl Parser {
    /// Creates a parser at offset 0.
    pub const fn new() -> Self {
        Self {
            buffer: [0; MAX_FRAME_LEN],
            start: 0,
            end: 0,
            offset: 0,
        }
    }

    /// Takes the next frame or damage off `input`. `None` means that all of `input` is used up and
    /// more is needed.
    #[inline]
    pub fn next<'a, 'i: 'a>(
        &'a mut self,
        input: &mut &'i [u8],
    ) -> Option<Result<Frame<'a>, Damage>> {
        loop {
            let direct = self.held() == 0;
            let found = scan(if direct { input } else { self.held_bytes() });
            let len = match found {
                Scan::Need(_) if input.is_empty() => return None,
                Scan::Need(len) => {
                    self.fill(len, input);
                    continue;
                }
                Scan::Frame(_, len) | Scan::Damage(_, len) => len,
            };
            let offset = self.offset;
            self.offset = offset.wrapping_add(len as u64);
            let bytes = if direct {
                input.split_off(..len)?
            } else {
                self.start += len;
                self.buffer.get(self.start - len..self.start)?
            };
            return match found {
                Scan::Frame(head, _) => {
                    let payload = bytes.get(HEADER_LEN..)?.split_last_chunk::<4>()?.0;
                    Some(Ok(Frame { head, payload }))
                }
                Scan::Damage(kind, skipped) => Some(Err(Damage {
                    kind,
                    offset,
                    skipped,
                })),
                Scan::Need(_) => None,
            };
        }
    }

    /// Stops waiting for the rest of a frame, at the end of the input or after a stall. Call
    /// [`next`](Self::next) afterwards: whole frames may be waiting behind the false start.
    pub fn give_up(&mut self) -> Option<Damage> {
        if self.held() == 0 {
            return None;
        }
        let offset = self.offset;
        self.start += 1;
        self.offset = offset.wrapping_add(1);
        Some(Damage {
            kind: DamageKind::Truncated,
            offset,
            skipped: 1,
        })
    }

    /// Returns how many bytes have been taken in but not yet accounted for.
    pub fn held(&self) -> usize {
        self.end - self.start
    }

    /// Returns the offset of the first byte not yet accounted for.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// Forgets the bytes that are held.
    pub fn clear(&mut self) {
        self.offset = self.offset.wrapping_add(self.held() as u64);
        self.start = self.end;
    }

    fn held_bytes(&self) -> &[u8] {
        self.buffer.get(self.start..self.end).unwrap_or_default()
    }

    /// This is never inlined, because its bounds check would merge with the caller's and the
    /// optimiser would then keep a panic.
    #[inline(never)]
    fn move_to_front(&mut self) {
        let (start, end) = (self.start, self.end);
        if start <= end && end <= MAX_FRAME_LEN {
            self.buffer.copy_within(start..end, 0);
            (self.start, self.end) = (0, end - start);
        }
    }

    /// Moves bytes from `input` until `len` are held, or `input` is empty.
    fn fill(&mut self, len: usize, input: &mut &[u8]) {
        if self.start > 0 {
            self.move_to_front();
        }
        let count = len.saturating_sub(self.held()).min(input.len());
        let bytes = input.split_off(..count).unwrap_or_default();
        if copy_at(&mut self.buffer, self.end, bytes) {
            self.end += bytes.len();
        }
    }
}

impl Default for Parser {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Parser {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Parser({} bytes held at {})", self.held(), self.offset)
    }
}
