//! What a guest remembers of a request, without a table.

use crate::bytes::{Encode, Sink};
use crate::command::{CborResponse, Command, Request, Response, Subsystem};
use crate::fragment::write_message;
use crate::frame::{Channel, Flags, Head, MsgType, Seq};
use crate::status::Status;

/// All that is needed to answer a request. It travels as the hub's token.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ticket {
    pub(super) seq: Seq,
    pub(super) msg_type: MsgType,
    pub(super) flags: Flags,
    pub(super) command: Command,
    /// Counts resets of the control channel, which cancel what was in flight.
    pub(super) epoch: u8,
}

impl Ticket {
    pub(super) fn to_token(self) -> u64 {
        let ([low, high], Command { subsystem, opcode }) = (self.seq.0.to_le_bytes(), self.command);
        let (kind, flags) = (self.msg_type.0, self.flags.0);
        u64::from_le_bytes([low, high, kind, flags, subsystem.0, opcode, self.epoch, 0])
    }

    pub(super) fn from_token(token: u64) -> Self {
        let [low, high, kind, flags, subsystem, opcode, epoch, _] = token.to_le_bytes();
        Self {
            seq: Seq(u16::from_le_bytes([low, high])),
            msg_type: MsgType(kind),
            flags: Flags(flags),
            command: Command {
                subsystem: Subsystem(subsystem),
                opcode,
            },
            epoch,
        }
    }

    pub(super) fn head(self, msg_type: MsgType) -> Head {
        Head::new(msg_type, Channel::CONTROL, self.seq)
    }

    pub(super) fn respond(
        self,
        status: Status,
        result: impl Encode,
        device_us: u32,
        out: &mut impl Sink,
    ) {
        let command = self.command;
        let response = Response {
            command,
            status,
            result,
        };
        let head = self.head(MsgType::CMD_RESPONSE).at(device_us);
        // As on the firmware, a result that is CBOR comes in the CBOR envelope.
        let maps = [
            Request::GetCapabilities.command(),
            Request::GetIdentity.command(),
        ];
        if self.flags.has(Flags::CBOR) || status.is_ok() && maps.contains(&command) {
            write_message(out, head.with_flags(Flags::CBOR), &CborResponse(response));
        } else {
            write_message(out, head, &response);
        }
    }
}
