//! The envelope of a CMD_RESPONSE, binary (§10.1) or CBOR (§10.2).

use super::{Command, ReplyShape, cbor::command_of};
use crate::bytes::{Encode, Sink};
use crate::cbor::{Cbor, Item};
use crate::frame::Flags;
use crate::status::Status;

/// The answer to a command. `R` is the result: bytes when read, and anything that encodes, such as
/// a [`Reply`](super::Reply), when written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Response<R> {
    /// The command that is answered.
    pub command: Command,
    /// How it went.
    pub status: Status,
    /// The result.
    pub result: R,
}

impl<'a> Response<&'a [u8]> {
    /// Reads a payload in the form that its frame's `flags` say. A device may also flag a binary
    /// envelope because its result is CBOR.
    pub fn decode(flags: Flags, payload: &'a [u8]) -> Option<Self> {
        let map = flags
            .has(Flags::CBOR)
            .then(|| Item::parse(payload))
            .flatten();
        if let Some(map) = map {
            let result = map.get("r").map(|r| r.bytes().unwrap_or(r.raw()));
            return Some(Self {
                command: command_of(map)?,
                status: Status(map.at("st").uint()?),
                result: result.unwrap_or_default(),
            });
        }
        let (command, rest) = Command::split(payload)?;
        let (&status, result) = rest.split_first()?;
        Some(Self {
            command,
            status: Status(status),
            result,
        })
    }
}

/// The binary form.
impl<R: Encode> Encode for Response<R> {
    fn encode(&self, out: &mut impl Sink) {
        ((self.command, self.status.0), &self.result).encode(out);
    }
}

/// Encodes a response in the CBOR form. A result that is a CBOR map becomes `r` as it is; any other
/// goes into a byte string.
#[derive(Clone, Copy, Debug)]
pub struct CborResponse<R>(pub Response<R>);

impl<R: Encode> Encode for CborResponse<R> {
    fn encode(&self, out: &mut impl Sink) {
        let Response {
            command,
            status,
            ref result,
        } = self.0;
        let has_result = result.encoded_len() > 0;
        let cbor = &mut Cbor(out);
        cbor.map(3 + usize::from(has_result));
        cbor.text("s").uint(command.subsystem.0);
        cbor.text("o").uint(command.opcode);
        cbor.text("st").uint(status.0);
        if !has_result {
            return;
        }
        cbor.text("r");
        match command.info().map(|info| info.result) {
            Some(ReplyShape::Cbor) if status.is_ok() => cbor.raw(result),
            _ => cbor.bytes(result),
        };
    }
}
