//! Reads CBOR in place, without recursion.

use super::{ARRAY, BYTES, MAP, SIMPLE, TAG, TEXT, UINT};
use crate::bytes::Reader;

/// How deeply arrays and maps may nest.
pub const MAX_DEPTH: usize = 16;

const BREAK: u8 = 0xff;

/// Reads a major type and its argument, which is `None` for an indefinite length. Tags are skipped.
fn head(reader: &mut Reader<'_>) -> Option<(u8, Option<u64>)> {
    loop {
        let initial = reader.u8()?;
        let major = initial >> 5;
        let argument = match initial & 0x1f {
            small @ 0..24 => small.into(),
            24 => reader.u8().filter(|&n| major != SIMPLE || n >= 32)?.into(),
            25 => u16::from_be_bytes(reader.array()?).into(),
            26 => u32::from_be_bytes(reader.array()?).into(),
            27 => u64::from_be_bytes(reader.array()?),
            31 if (BYTES..=MAP).contains(&major) => return Some((major, None)),
            _ => return None,
        };
        if major != TAG {
            return Some((major, Some(argument)));
        }
    }
}

fn take_break(reader: &mut Reader<'_>) -> bool {
    reader.remaining().first() == Some(&BREAK) && reader.u8().is_some()
}

fn skip_string(reader: &mut Reader<'_>, major: u8, len: Option<u64>) -> Option<()> {
    if let Some(len) = len {
        return reader.take(len.try_into().ok()?).map(drop);
    }
    while !take_break(reader) {
        let (_, len) = head(reader).filter(|chunk| chunk.0 == major)?;
        reader.take(len?.try_into().ok()?)?;
    }
    Some(())
}

/// What an open array or map still needs.
#[derive(Clone, Copy)]
enum Open {
    Items(u32),
    ArrayBreak,
    MapBreak,
    MapValue,
}

/// Skips one well-formed item.
fn skip(reader: &mut Reader<'_>) -> Option<()> {
    let mut stack = [Open::Items(1); MAX_DEPTH + 1];
    let mut depth = 0;
    loop {
        let open = stack.get_mut(depth)?;
        let closed = match *open {
            Open::Items(left) => left == 0,
            Open::ArrayBreak | Open::MapBreak => take_break(reader),
            Open::MapValue => false,
        };
        if closed {
            let Some(outer) = depth.checked_sub(1) else {
                return Some(());
            };
            depth = outer;
            continue;
        }
        *open = match *open {
            Open::Items(left) => Open::Items(left - 1),
            Open::ArrayBreak => Open::ArrayBreak,
            Open::MapBreak => Open::MapValue,
            Open::MapValue => Open::MapBreak,
        };
        let inner = match head(reader)? {
            (ARRAY, Some(len)) => Open::Items(len.try_into().ok()?),
            (MAP, Some(len)) => Open::Items(len.checked_mul(2)?.try_into().ok()?),
            (ARRAY, None) => Open::ArrayBreak,
            (MAP, None) => Open::MapBreak,
            (major @ (BYTES | TEXT), len) => {
                skip_string(reader, major, len)?;
                continue;
            }
            _ => continue,
        };
        depth += 1;
        *stack.get_mut(depth)? = inner;
    }
}

/// One well-formed CBOR item. An accessor for a different type returns `None` or an empty iterator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Item<'a>(&'a [u8]);

impl<'a> Item<'a> {
    /// CBOR's `null`, which stands in for an item that is missing.
    pub const NULL: Self = Self(&[0xf6]);

    /// Checks that `bytes` are exactly one item, nested no deeper than [`MAX_DEPTH`].
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let mut reader = Reader::new(bytes);
        let item = Self::read(&mut reader)?;
        match reader.remaining() {
            [] => Some(item),
            _ => None,
        }
    }

    fn read(reader: &mut Reader<'a>) -> Option<Self> {
        let start = reader.remaining();
        skip(reader)?;
        start
            .get(..start.len() - reader.remaining().len())
            .map(Self)
    }

    /// Returns the encoded item.
    pub fn raw(self) -> &'a [u8] {
        self.0
    }

    /// Returns the value of an unsigned integer that fits `T`.
    pub fn uint<T: TryFrom<u64>>(self) -> Option<T> {
        self.open(UINT)?.0?.try_into().ok()
    }

    /// Returns the value of `true` or `false`.
    pub fn bool(self) -> Option<bool> {
        match self.0 {
            [0xf4] => Some(false),
            [0xf5] => Some(true),
            _ => None,
        }
    }

    /// Returns the contents of a byte string of definite length.
    pub fn bytes(self) -> Option<&'a [u8]> {
        self.string(BYTES)
    }

    /// Returns the contents of a text string of definite length.
    pub fn text(self) -> Option<&'a str> {
        core::str::from_utf8(self.string(TEXT)?).ok()
    }

    /// Whether this is an array.
    pub fn is_array(self) -> bool {
        self.open(ARRAY).is_some()
    }

    /// Whether this is a map.
    pub fn is_map(self) -> bool {
        self.open(MAP).is_some()
    }

    /// Returns the members of an array.
    pub fn items(self) -> Items<'a> {
        self.children(ARRAY)
    }

    /// Returns the keys and values of a map.
    pub fn entries(self) -> impl Iterator<Item = (Self, Self)> + Clone {
        let mut children = self.children(MAP);
        core::iter::from_fn(move || children.next().zip(children.next()))
    }

    /// Returns the first value that a map has for a text key.
    pub fn get(self, key: &str) -> Option<Self> {
        let mut entries = self.entries();
        let (_, value) = entries.find(|(k, _)| k.string(TEXT) == Some(key.as_bytes()))?;
        Some(value)
    }

    /// Like [`get`](Self::get), but returns [`NULL`](Self::NULL) for a missing key.
    #[must_use]
    pub fn at(self, key: &str) -> Self {
        self.get(key).unwrap_or(Self::NULL)
    }

    fn open(self, major: u8) -> Option<(Option<u64>, Reader<'a>)> {
        let mut reader = Reader::new(self.0);
        let (found, argument) = head(&mut reader)?;
        if found != major {
            return None;
        }
        Some((argument, reader))
    }

    fn string(self, major: u8) -> Option<&'a [u8]> {
        match self.open(major)? {
            (Some(_), reader) => Some(reader.remaining()),
            (None, _) => None,
        }
    }

    fn children(self, major: u8) -> Items<'a> {
        match self.open(major) {
            Some((_, reader)) => Items(reader),
            None => Items(Reader::new(&[])),
        }
    }
}

/// The members of an array. They end with its bytes, or at the break that closes it.
#[derive(Clone, Debug)]
pub struct Items<'a>(Reader<'a>);

impl<'a> Iterator for Items<'a> {
    type Item = Item<'a>;

    fn next(&mut self) -> Option<Item<'a>> {
        Item::read(&mut self.0)
    }
}
