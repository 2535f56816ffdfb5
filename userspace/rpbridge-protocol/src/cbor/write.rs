//! Writes CBOR with definite lengths and the shortest integers.

use super::{ARRAY, BYTES, MAP, TEXT, UINT};
use crate::bytes::{Encode, Sink};

/// Writes CBOR items to a sink, one after another.
#[derive(Debug)]
pub struct Cbor<'a, W>(pub &'a mut W);

impl<W: Sink> Cbor<'_, W> {
    /// Writes an unsigned integer.
    pub fn uint(&mut self, value: impl Into<u64>) -> &mut Self {
        self.head(UINT, value.into())
    }

    /// Writes a byte string that holds the wire form of `value`.
    pub fn bytes(&mut self, value: &(impl Encode + ?Sized)) -> &mut Self {
        self.head(BYTES, value.encoded_len() as u64).raw(value)
    }

    /// Writes a text string.
    pub fn text(&mut self, value: &str) -> &mut Self {
        self.head(TEXT, value.len() as u64).raw(value.as_bytes())
    }

    /// Opens an array. `len` items must follow.
    pub fn array(&mut self, len: usize) -> &mut Self {
        self.head(ARRAY, len as u64)
    }

    /// Opens a map. `len` keys must follow, each with its value.
    pub fn map(&mut self, len: usize) -> &mut Self {
        self.head(MAP, len as u64)
    }

    /// Writes bytes that are already CBOR.
    pub fn raw(&mut self, item: &(impl Encode + ?Sized)) -> &mut Self {
        item.encode(self.0);
        self
    }

    fn head(&mut self, major: u8, argument: u64) -> &mut Self {
        let (info, width) = match argument {
            0..24 => (argument as u8, 0),
            24..0x100 => (24, 1),
            0x100..0x1_0000 => (25, 2),
            0x1_0000..0x1_0000_0000 => (26, 4),
            _ => (27, 8),
        };
        let digits = argument.to_be_bytes();
        self.raw(&(
            major << 5 | info,
            digits.get(8 - width..).unwrap_or_default(),
        ))
    }
}
