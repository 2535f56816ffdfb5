//! What the fuzz targets in `src/bin` share.

pub mod guests;
pub mod peers;
mod script;

pub use script::Script;

use std::io::{self, Read};

use rpbridge_protocol::{Head, Parser};

/// The frames in bytes that we wrote, and which must therefore hold nothing else.
pub fn sound_frames(mut bytes: &[u8]) -> Vec<(Head, Vec<u8>)> {
    let (mut parser, mut frames) = (Parser::new(), Vec::new());
    while let Some(found) = parser.next(&mut bytes) {
        let frame = found.expect("we wrote a damaged frame");
        frames.push((frame.head, frame.payload.to_vec()));
    }
    assert_eq!(parser.held(), 0, "we wrote half a frame");
    frames
}

/// A reader that gives at most `piece` bytes at a time, as a pipe may.
pub struct Trickle<'a> {
    /// What is left.
    pub bytes: &'a [u8],
    /// The most bytes in one read.
    pub piece: usize,
}

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = buffer.len().min(self.piece);
        self.bytes.read(&mut buffer[..len])
    }
}
