//! SmartDeviceLink frames, with their BSON and the start of each RPC.

use std::collections::VecDeque;

use sdl::frame::{Control, DEFAULT_MTU, Header, Kind, MAX_MTU, Scan, scan};
use sdl::{MAX_PARTIAL, Params, Rpc, Service, SessionId};
use serde_json::{Value, json};

use super::{data, frame, unfinished};
use crate::Direction;
use crate::decoder::{Decoder, Found};

#[derive(Default)]
pub(super) struct Sdl {
    /// The largest MTU that a head unit has announced.
    mtu: usize,
    /// The messages whose next frame holds the RPC header.
    announced: VecDeque<(Direction, SessionId, u32)>,
}

impl Decoder for Sdl {
    fn scan(&mut self, direction: Direction, bytes: &[u8], last: bool) -> Option<(usize, Found)> {
        match scan(bytes, self.mtu.clamp(DEFAULT_MTU, MAX_MTU)) {
            Scan::Incomplete => unfinished(last),
            Scan::Noise => Some((1, Found::Damage("no frame header".to_owned()))),
            Scan::Frame(header, payload) => Some((
                header.wire_len() + payload.len(),
                self.explain(direction, header, payload),
            )),
        }
    }

    fn interrupt(&mut self, direction: Direction) {
        self.announced.retain(|(way, ..)| *way != direction);
    }
}

impl Sdl {
    fn explain(&mut self, direction: Direction, header: Header, payload: &[u8]) -> Found {
        let key = (direction, header.session, header.message_id);
        let is_rpc = matches!(header.service, Service::Rpc | Service::Hybrid);
        let raw = || json!({"data": data(payload)});
        let (kind, mut contents) = match header.kind {
            Kind::Control(control) => (name(control), self.params(payload)),
            Kind::Single if is_rpc => {
                let malformed = || json!({"data": data(payload), "problem": "malformed RPC"});
                ("SINGLE", rpc(header, payload).unwrap_or_else(malformed))
            }
            Kind::Single => ("SINGLE", raw()),
            Kind::First => {
                self.announced.truncate(MAX_PARTIAL);
                self.announced.push_front(key);
                let word = |bytes: Option<&[u8; 4]>| bytes.copied().map(u32::from_be_bytes);
                (
                    "FIRST",
                    json!({"total": word(payload.first_chunk()), "frames": word(payload.last_chunk())}),
                )
            }
            Kind::Consecutive(_) => {
                let first = self.announced.iter().position(|known| *known == key);
                let mut contents = None;
                if let Some(index) = first {
                    self.announced.remove(index);
                    if is_rpc {
                        contents = rpc(header, payload);
                    }
                }
                ("CONSECUTIVE", contents.unwrap_or_else(raw))
            }
        };
        if header.flag {
            let hidden = if header.version == 1 {
                "compressed"
            } else {
                "encrypted"
            };
            contents = json!({hidden: true, "data": data(payload), "problem": format!("{hidden} frames are not supported")});
        }
        let fields = json!({
            "version": header.version,
            "service": header.service.name(),
            "session": header.session.0,
            "message_id": if header.version > 1 { Some(header.message_id) } else { None },
            "number": if let Kind::Consecutive(number) = header.kind { Some(number) } else { None },
            "size": payload.len(),
        });
        frame(kind, [fields, contents])
    }

    fn params(&mut self, payload: &[u8]) -> Value {
        match Params::decode(payload) {
            Some(_) if payload.is_empty() => Value::Null,
            Some(params) => {
                if let Some(Ok(mtu)) = params.integer("mtu").map(usize::try_from) {
                    self.mtu = self.mtu.max(mtu);
                }
                json!({"params": params.to_json()})
            }
            None => json!({"data": data(payload), "problem": "malformed BSON"}),
        }
    }
}

fn rpc(header: Header, payload: &[u8]) -> Option<Value> {
    let rpc = Rpc::decode(header.version, payload.to_vec())?;
    Some(json!({
        "rpc": rpc.kind.name(),
        "function": rpc.function.0,
        "name": rpc.function.name(),
        "correlation": rpc.correlation,
        "params": rpc.params().unwrap_or_else(|| rpc.json[..].into()),
        "bulk": data(&rpc.bulk),
    }))
}

fn name(control: Control) -> &'static str {
    match control {
        Control::Heartbeat => "HEARTBEAT",
        Control::Start => "START_SERVICE",
        Control::StartAck => "START_SERVICE_ACK",
        Control::StartNak => "START_SERVICE_NAK",
        Control::End => "END_SERVICE",
        Control::EndAck => "END_SERVICE_ACK",
        Control::EndNak => "END_SERVICE_NAK",
        Control::Register => "REGISTER_TRANSPORT",
        Control::RegisterAck => "REGISTER_TRANSPORT_ACK",
        Control::RegisterNak => "REGISTER_TRANSPORT_NAK",
        Control::TransportUpdate => "TRANSPORT_UPDATE",
        Control::DataAck => "SERVICE_DATA_ACK",
        Control::HeartbeatAck => "HEARTBEAT_ACK",
    }
}
