//! CHPP packets, down to the basic services' contents.

use chpp::packet::{Attribute, Nack, PREAMBLE, Packet, Scan, UNFINISHED, scan};
use chpp::{Descriptor, Handle, Kind, Message, Role, Status, command};
use serde_json::{Value, json};

use super::{data, frame, unfinished};
use crate::Direction;
use crate::decoder::{Decoder, Found};

/// The last data packet of a direction.
#[derive(Clone, Copy)]
struct Fragment {
    seq: u8,
    continued: bool,
    unfinished: bool,
}

#[derive(Default)]
pub(super) struct Chpp([Option<Fragment>; 3]);

impl Decoder for Chpp {
    fn scan(&mut self, direction: Direction, bytes: &[u8], last: bool) -> Option<(usize, Found)> {
        // The length field may be the damaged part, so the search resumes right after the preamble.
        let damage = |why: String| Some((PREAMBLE.len(), Found::Damage(why)));
        match scan(bytes) {
            Scan::Incomplete => unfinished(last),
            Scan::Noise(length) => Some((length, Found::Damage("no preamble".to_owned()))),
            Scan::Oversize(length) => damage(format!("length {length} is above the limit")),
            Scan::BadCrc(_) => damage("bad CRC".to_owned()),
            Scan::Packet(packet) => Some((packet.wire_len(), self.explain(direction, packet))),
        }
    }

    fn interrupt(&mut self, direction: Direction) {
        self.0[direction as usize] = None;
    }
}

impl Chpp {
    fn explain(&mut self, direction: Direction, packet: Packet) -> Found {
        let unfinished = packet.flags & UNFINISHED != 0;
        let raw = || json!({"data": data(packet.payload)});
        let (kind, contents) = match packet.attribute {
            Attribute::RESET | Attribute::RESET_ACK => {
                self.0 = Default::default();
                (
                    if packet.attribute == Attribute::RESET {
                        "RESET"
                    } else {
                        "RESET_ACK"
                    },
                    raw(),
                )
            }
            Attribute::ECHO_REQUEST => ("ECHO_REQUEST", raw()),
            Attribute::ECHO_RESPONSE => ("ECHO_RESPONSE", raw()),
            Attribute::NONE if packet.payload.is_empty() => (
                if packet.nack == Nack::NONE {
                    "ACK"
                } else {
                    "NACK"
                },
                raw(),
            ),
            Attribute::NONE => {
                let before = &mut self.0[direction as usize];
                let continued =
                    before.is_some_and(|before| match packet.seq.wrapping_sub(before.seq) {
                        0 => before.continued,
                        1 => before.unfinished,
                        _ => false,
                    });
                *before = Some(Fragment {
                    seq: packet.seq,
                    continued,
                    unfinished,
                });
                if continued {
                    ("FRAGMENT", raw())
                } else {
                    datagram(packet.payload)
                }
            }
            Attribute(other) => ("UNKNOWN", json!({"problem": format!("attribute {other}")})),
        };
        let mut header = json!({"seq": null, "ack": packet.ack});
        if !packet.payload.is_empty() {
            header["seq"] = packet.seq.into();
        }
        if packet.nack != Nack::NONE {
            header["error"] = packet.nack.name().into();
        }
        if unfinished {
            header["more"] = true.into();
        }
        frame(kind, [header, contents])
    }
}

fn datagram(bytes: &[u8]) -> (&'static str, Value) {
    let message = match (bytes, Message::decode(bytes)) {
        ([0, rest @ ..], _) => return ("HANDLELESS", json!({"data": data(rest)})),
        (_, Some(message)) => message,
        ([1, kind @ 0..=1, rest @ ..], _) => {
            let contents = json!({"handle": 1, "service": "loopback", "data": data(rest)});
            return (["REQUEST", "RESPONSE"][usize::from(*kind)], contents);
        }
        _ => {
            return (
                "DATA",
                json!({"data": data(bytes), "problem": "no application header"}),
            );
        }
    };
    let service = match message.handle {
        Handle::LOOPBACK => Some("loopback"),
        Handle::TIMESYNC => Some("timesync"),
        Handle::DISCOVERY => Some("discovery"),
        _ => None,
    };
    let mut fields = json!({
    "handle": message.handle.0,
    "service": service,
    "from": if message.from == Role::Client { "client" } else { "service" },
    "transaction": message.transaction,
    "command": message.command,
    });
    if message.status != Status::OK {
        fields["status"] = message.status.name().into();
    }
    match (
        message.kind,
        message.handle,
        message.command,
        message.payload[..].try_into(),
    ) {
        (Kind::Response, Handle::TIMESYNC, command::GET_TIME, Ok(time)) => {
            fields["nanoseconds"] = u64::from_le_bytes(time).into();
        }
        (Kind::Response, Handle::DISCOVERY, command::DISCOVER, _) => {
            let entry = |d: Descriptor| json!({"name": d.name, "uuid": d.uuid.to_string(), "version": d.version.to_string()});
            fields["services"] = Descriptor::decode_list(&message.payload)
                .into_iter()
                .map(entry)
                .collect();
        }
        _ => fields["data"] = data(&message.payload).into(),
    }
    let kind = match message.kind {
        Kind::Request => "REQUEST",
        Kind::Response => "RESPONSE",
        Kind::Notification => "NOTIFICATION",
    };
    (kind, fields)
}
