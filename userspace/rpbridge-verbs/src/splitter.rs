//! Splits a client's byte stream into lines, for the bus nodes and the peer nodes.

/// The most buffer capacity that is kept after a long line.
const KEPT_CAPACITY: usize = 256 * 1024;

/// Which bytes end a line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum LineEnding {
    /// Only LF ends a line.
    #[default]
    Lf,
    /// CR ends a line too, so CRLF ends a line and then an empty one.
    LfOrCr,
}

impl LineEnding {
    /// Returns the length of the first complete line in `bytes`, with its terminator.
    fn line_len(self, bytes: &[u8]) -> Option<usize> {
        let is_end = |&byte: &u8| byte == b'\n' || byte == b'\r' && self == Self::LfOrCr;
        Some(bytes.iter().position(is_end)? + 1)
    }
}

/// Buffers input that arrives in arbitrary pieces, and finds the lines in it.
///
/// A line stays buffered until it is consumed, so the caller can retry it. The caller also enforces
/// the length limit, by calling [`discard_line`](Self::discard_line).
#[derive(Debug, Default)]
pub struct LineSplitter {
    ending: LineEnding,
    buffer: Vec<u8>,
    /// How many bytes at the start of `buffer` are known to hold no terminator.
    searched: usize,
    /// Whether input is being dropped up to the end of a discarded line.
    skipping: bool,
}

impl LineSplitter {
    /// Creates an empty splitter.
    pub fn new(ending: LineEnding) -> Self {
        Self {
            ending,
            ..Self::default()
        }
    }

    /// Appends `bytes`, except those that belong to a discarded line.
    pub fn push(&mut self, mut bytes: &[u8]) {
        if self.skipping {
            let Some(len) = self.ending.line_len(bytes) else {
                return;
            };
            self.skipping = false;
            bytes = &bytes[len..];
        }
        self.buffer.extend_from_slice(bytes);
    }

    /// Pushes `input` up to and including its first terminator. Advances `input` past those bytes
    /// and returns them.
    pub fn push_line<'a>(&mut self, input: &mut &'a [u8]) -> &'a [u8] {
        let len = self.ending.line_len(input).unwrap_or(input.len());
        let (piece, rest) = input.split_at(len);
        *input = rest;
        self.push(piece);
        piece
    }

    /// Returns the bytes that have not been consumed.
    pub fn buffered(&self) -> &[u8] {
        &self.buffer
    }

    /// Whether nothing is buffered.
    pub fn is_empty(&self) -> bool {
        self.buffer.is_empty()
    }

    /// Returns the length of the first line with its terminator, if the line is complete. Once the
    /// input has ended, the last line needs no terminator.
    pub fn line_len(&mut self, input_ended: bool) -> Option<usize> {
        if let Some(len) = self.ending.line_len(&self.buffer[self.searched..]) {
            self.searched += len - 1;
            return Some(self.searched + 1);
        }
        self.searched = self.buffer.len();
        if input_ended && !self.is_empty() {
            Some(self.buffer.len())
        } else {
            None
        }
    }

    /// Removes the first `len` buffered bytes.
    pub fn consume(&mut self, len: usize) {
        self.buffer.drain(..len);
        self.buffer.shrink_to(KEPT_CAPACITY);
        self.searched = 0;
    }

    /// Drops the first line, including any part of it that has not arrived yet, and frees its
    /// memory.
    pub fn discard_line(&mut self) {
        let len = self.line_len(false);
        self.skipping = len.is_none();
        self.consume(len.unwrap_or(self.buffer.len()));
        self.buffer.shrink_to_fit();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn take_lines(splitter: &mut LineSplitter, input_ended: bool, lines: &mut Vec<String>) {
        while let Some(len) = splitter.line_len(input_ended) {
            assert_eq!(splitter.line_len(input_ended), Some(len));
            lines.push(String::from_utf8(splitter.buffered()[..len].to_vec()).unwrap());
            splitter.consume(len);
        }
    }

    #[test]
    fn lines_are_the_same_however_the_input_is_cut() {
        let input = b"a\r\nbc\rd\ne";
        for (ending, expected) in [
            (LineEnding::Lf, &["a\r\n", "bc\rd\n", "e"][..]),
            (LineEnding::LfOrCr, &["a\r", "\n", "bc\r", "d\n", "e"]),
        ] {
            for piece_len in 1..=input.len() {
                let (mut splitter, mut lines) = (LineSplitter::new(ending), Vec::new());
                for piece in input.chunks(piece_len) {
                    splitter.push(piece);
                    take_lines(&mut splitter, false, &mut lines);
                }
                take_lines(&mut splitter, true, &mut lines);
                assert_eq!(lines, expected);
            }
        }
    }

    #[test]
    fn a_discarded_line_is_dropped_up_to_its_end() {
        let input = b"long line\nnext\n";
        for cut in 1..=input.len() {
            let mut splitter = LineSplitter::default();
            splitter.push(&input[..cut]);
            splitter.discard_line();
            input[cut..]
                .chunks(2)
                .for_each(|piece| splitter.push(piece));
            assert_eq!(splitter.buffered(), b"next\n");
        }
    }
}
