//! nRF RPC in its UART form, plain or reliable.

use nrf_rpc::cbor;
use nrf_rpc::frame::{Damage, Deframer, FLAG, Frame, MAX_PACKET};
use nrf_rpc::packet::{Kind, NONE, Packet};
use serde_json::{Value, json};

use super::{data, frame};
use crate::Direction;
use crate::decoder::{Decoder, Found};

/// The longest frame, with every byte escaped.
const MAX_FRAME: usize = 2 * (MAX_PACKET + 3);

/// Whether each direction's last byte was a flag, which may start the next frame too.
#[derive(Default)]
pub(super) struct NrfRpc([bool; 3]);

impl Decoder for NrfRpc {
    fn scan(&mut self, direction: Direction, bytes: &[u8], last: bool) -> Option<(usize, Found)> {
        if matches!((bytes, last), ([FLAG, FLAG, ..], _) | ([FLAG], true)) {
            return Some((1, Found::Filler));
        }
        let flagged = self.0[direction as usize] || bytes[0] == FLAG;
        let (mut deframer, mut rest) = (Deframer::default(), bytes);
        // A link acknowledgment has no checksum of its own, so only its opening flag confirms it.
        let is_valid = |frame: Frame| match frame.packet {
            [] => flagged,
            _ => frame.is_valid(true),
        };
        let (length, why) = match deframer.next(&mut rest) {
            None if bytes.len() > MAX_FRAME => (bytes.len(), Damage::Long.to_string()),
            None if last => (bytes.len(), Damage::Short.to_string()),
            None => return None,
            Some(Ok(found)) if is_valid(found) => {
                self.0[direction as usize] = true;
                return Some((bytes.len() - rest.len(), explain(found)));
            }
            Some(Ok(_)) => (bytes.len() - rest.len() - 1, "bad checksum".to_owned()),
            Some(Err(damage)) => (bytes.len() - rest.len() - 1, damage.to_string()),
        };
        self.interrupt(direction);
        Some((length, Found::Damage(why)))
    }

    fn interrupt(&mut self, direction: Direction) {
        self.0[direction as usize] = false;
    }
}

fn explain(found: Frame) -> Found {
    let checksum = json!({"checksum": format!("{:04x}", found.field)});
    let Some(packet) = Packet::decode(found.packet) else {
        return match data(found.packet) {
            None => frame("LINK_ACK", [checksum, Value::Null]),
            data => frame(
                "UNKNOWN",
                [
                    json!({"data": data, "problem": "no nRF RPC packet"}),
                    checksum,
                ],
            ),
        };
    };
    let given = |byte: u8| if byte == NONE { None } else { Some(byte) };
    let mut fields = json!({
        "id": if packet.kind == Kind::Init { None } else { given(packet.id) },
        "source_group": packet.source_group,
        "destination_group": given(packet.destination_group),
        "source_context": if let Kind::Command(context) = packet.kind { Some(context) } else { None },
        "destination_context": if packet.kind == Kind::ErrorReport { None } else { given(packet.context) },
    });
    match (packet.kind, packet.init(), cbor::decode(packet.payload)) {
        (Kind::Init, Some((lowest, highest, name)), _) => {
            fields["name"] = String::from_utf8_lossy(name).into();
            fields["versions"] = json!([lowest, highest]);
        }
        (Kind::ErrorReport, ..) => {
            fields["about"] = Kind::from_byte(packet.context).map(name).into();
            fields["code"] = packet.code().map(|code| code.0).into();
        }
        (.., Some(values)) => fields["values"] = values.into(),
        _ => fields["data"] = data(packet.payload).into(),
    }
    frame(name(packet.kind), [fields, checksum])
}

fn name(kind: Kind) -> &'static str {
    match kind {
        Kind::Event => "EVENT",
        Kind::Response => "RESPONSE",
        Kind::EventAck => "EVENT_ACK",
        Kind::ErrorReport => "ERROR_REPORT",
        Kind::Init => "INIT",
        Kind::Command(_) => "COMMAND",
    }
}
