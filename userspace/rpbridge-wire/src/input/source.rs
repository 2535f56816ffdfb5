//! A window on the input.

use std::io::{ErrorKind, Read};

use crate::Error;
use crate::links::Links;

const READ_LEN: usize = 64 << 10;

/// The bytes that have been read and not yet used. Its users bound how many those are.
pub(super) struct Source<'a> {
    input: &'a mut dyn Read,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    offset: u64,
    ended: bool,
}

impl<'a> Source<'a> {
    pub(super) fn new(input: &'a mut dyn Read) -> Self {
        Self {
            input,
            buffer: Vec::new(),
            start: 0,
            end: 0,
            offset: 0,
            ended: false,
        }
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    /// Where [`bytes`](Self::bytes) start in the input.
    pub(super) fn offset(&self) -> u64 {
        self.offset
    }

    pub(super) fn consume(&mut self, len: usize) {
        self.start += len;
        self.offset += len as u64;
    }

    /// Reads once. Returns `false` at the end of the input.
    pub(super) fn read(&mut self) -> Result<bool, Error> {
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        if self.buffer.len() < self.end + READ_LEN {
            self.buffer.resize(self.end + READ_LEN, 0);
        }
        while !self.ended {
            match self.input.read(&mut self.buffer[self.end..][..READ_LEN]) {
                Ok(0) => self.ended = true,
                Ok(len) => {
                    self.end += len;
                    return Ok(true);
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(Error::Read(error)),
            }
        }
        Ok(false)
    }

    /// Like [`read`](Self::read), but first flushes the entries found so far.
    pub(super) fn more(&mut self, links: &mut Links<'_>) -> Result<bool, Error> {
        links.flush()?;
        self.read()
    }

    /// Reads until `len` bytes are there. Returns `false` if the input ends first.
    pub(super) fn need(&mut self, len: usize, links: &mut Links<'_>) -> Result<bool, Error> {
        while self.bytes().len() < len {
            if !self.more(links)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
