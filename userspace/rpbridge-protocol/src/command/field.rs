//! The fields that arguments and results are made of.

use crate::bytes::{Encode, Reader, Sink};
use crate::frame::Channel;
use crate::pin::Pin;

/// A field's form on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// An unsigned little-endian integer of this many bytes.
    Unsigned(u8),
    /// A signed little-endian integer of two bytes.
    I16,
    /// All the remaining bytes.
    Bytes,
}

/// A field's name and form.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FieldInfo {
    /// The name, as in [`Request`](super::Request) and [`Reply`](super::Reply).
    pub name: &'static str,
    /// The form.
    pub kind: Kind,
}

/// A field's value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value<'a> {
    /// Of a [`Kind::Unsigned`].
    Unsigned(u64),
    /// Of a [`Kind::I16`].
    Signed(i16),
    /// Of a [`Kind::Bytes`].
    Bytes(&'a [u8]),
}

/// Names the values in `bytes`, for as long as they last.
pub fn walk_fields<'a>(
    fields: &'static [FieldInfo],
    bytes: &'a [u8],
) -> impl Iterator<Item = (&'static str, Value<'a>)> + Clone {
    let mut reader = Reader::new(bytes);
    fields.iter().map_while(move |field| {
        let value = match field.kind {
            Kind::Unsigned(width) => {
                let digits = reader.take(width.into())?.iter();
                Value::Unsigned(digits.rfold(0, |sum, &digit| sum << 8 | u64::from(digit)))
            }
            Kind::I16 => Value::Signed(reader.i16()?),
            Kind::Bytes => Value::Bytes(reader.rest()),
        };
        Some((field.name, value))
    })
}

pub(super) trait Field<'a>: Encode + Sized {
    const KIND: Kind;

    fn read(reader: &mut Reader<'a>) -> Option<Self>;
}

macro_rules! fields {
    ($($type:ty, $kind:expr, $read:expr;)*) => {$(
        impl<'a> Field<'a> for $type {
            const KIND: Kind = $kind;

            fn read(reader: &mut Reader<'a>) -> Option<Self> {
                $read(reader)
            }
        }
    )*};
}

fields! {
    u8, Kind::Unsigned(1), Reader::u8;
    u16, Kind::Unsigned(2), Reader::u16;
    u32, Kind::Unsigned(4), Reader::u32;
    u64, Kind::Unsigned(8), Reader::u64;
    i16, Kind::I16, Reader::i16;
    bool, Kind::Unsigned(1), |r: &mut Reader<'a>| r.u8().map(|byte| byte != 0);
    Pin, Kind::Unsigned(1), |r: &mut Reader<'a>| r.u8().map(Pin);
    Channel, Kind::Unsigned(2), |r: &mut Reader<'a>| r.u16().map(Channel);
    &'a [u8], Kind::Bytes, |r: &mut Reader<'a>| Some(r.rest());
}

impl Encode for bool {
    fn encode(&self, out: &mut impl Sink) {
        u8::from(*self).encode(out);
    }
}

impl Encode for Channel {
    fn encode(&self, out: &mut impl Sink) {
        self.0.encode(out);
    }
}

/// The [`FieldInfo`]s of a declaration's fields, whose types may use the lifetime `'a`.
macro_rules! field_infos {
    ($a:lifetime; $($name:ident: $type:ty),*) => {{
        struct Fields<$a>(core::marker::PhantomData<&$a ()>);
        impl<$a> Fields<$a> {
            const INFOS: &'static [FieldInfo] = &[$(FieldInfo {
                name: stringify!($name),
                kind: <$type as Field<$a>>::KIND,
            }),*];
        }
        Fields::INFOS
    }};
}
pub(super) use field_infos;
