//! The CBOR form of a request (§10.2).
//!
//! The specification leaves the members of `a` open. Here an array holds the binary form's fields
//! in order, and a map holds them by the names in [`COMMANDS`](super::COMMANDS).

use super::{Command, Kind, RequestError, Subsystem, Value, walk_fields};
use crate::bytes::{Encode, Sink};
use crate::cbor::{Cbor, Item};

pub(super) fn command_of(map: Item<'_>) -> Option<Command> {
    Some(Command {
        subsystem: Subsystem(map.at("s").uint()?),
        opcode: map.at("o").uint()?,
    })
}

/// Encodes a command and its binary arguments in the CBOR form.
#[derive(Clone, Copy, Debug)]
pub struct CborRequest<'a> {
    /// The command.
    pub command: Command,
    /// Its arguments, as in the binary form.
    pub args: &'a [u8],
}

impl Encode for CborRequest<'_> {
    fn encode(&self, out: &mut impl Sink) {
        let cbor = &mut Cbor(out);
        cbor.map(2 + usize::from(!self.args.is_empty()));
        cbor.text("s").uint(self.command.subsystem.0);
        cbor.text("o").uint(self.command.opcode);
        if self.args.is_empty() {
            return;
        }
        let Some(info) = self.command.info() else {
            cbor.text("a").array(1).bytes(self.args);
            return;
        };
        let values = walk_fields(info.args, self.args);
        cbor.text("a").array(values.clone().count());
        for (_, value) in values {
            match value {
                Value::Unsigned(number) => cbor.uint(number),
                Value::Signed(number) => cbor.uint(number.cast_unsigned()),
                Value::Bytes(bytes) => cbor.bytes(bytes),
            };
        }
    }
}

/// Writes the binary form of a request that came as CBOR. On an error, part may have been written.
pub fn request_from_cbor(payload: &[u8], out: &mut impl Sink) -> Result<(), RequestError> {
    let map = Item::parse(payload).ok_or(RequestError::Cbor)?;
    let command = command_of(map).ok_or(RequestError::Cbor)?;
    let info = command.info().ok_or(RequestError::Unknown(command))?;
    let args = map.at("a");
    if !(args.is_array() || args.is_map() || args == Item::NULL) {
        return Err(RequestError::Cbor);
    }
    command.encode(out);
    let mut positional = args.items();
    for field in info.args {
        match (
            field.kind,
            positional.next().or_else(|| args.get(field.name)),
        ) {
            (Kind::Bytes, None) => {}
            (Kind::Bytes, Some(item)) => out.put(item.bytes().ok_or(RequestError::Cbor)?),
            (_, None) => return Err(RequestError::Length(command)),
            (Kind::I16, Some(item)) => put_number(item, 2, out)?,
            (Kind::Unsigned(width), Some(item)) => put_number(item, width, out)?,
        }
    }
    match positional.next() {
        Some(_) => Err(RequestError::Length(command)),
        None => Ok(()),
    }
}

fn put_number(item: Item<'_>, width: u8, out: &mut impl Sink) -> Result<(), RequestError> {
    let digits = item.uint::<u64>().ok_or(RequestError::Cbor)?.to_le_bytes();
    match digits.split_at_checked(width.into()) {
        Some((low, high)) if high.iter().all(|&digit| digit == 0) => {
            out.put(low);
            Ok(())
        }
        _ => Err(RequestError::Cbor),
    }
}
