//! Explains whole RPBP messages, from the protocol crate's tables.

use std::fmt::Write;

use rpbridge_protocol::cbor::Item;
use rpbridge_protocol::command::{
    FieldInfo, Kind, ReplyShape, Value as Field, request_from_cbor, walk_fields,
};
use rpbridge_protocol::stream::decode_credit;
use rpbridge_protocol::{
    Command, Edge, ErrorFrame, Flags, Frame, Head, MsgType, Reader, Reply, Request, Response,
    Status, Tick,
};
use serde_json::{Value, json};

use super::meaning::{is_hex, meaning};
use crate::decoder::{Fields, Found, format_value};

/// A frame's meaning, built up as text and as fields side by side.
pub(super) struct Explanation {
    text: String,
    fields: Fields,
    problem: Option<&'static str>,
    payload: String,
}

impl Explanation {
    pub(super) fn of_header(head: Head, payload: &[u8]) -> Self {
        let flags: Vec<_> = head.flags.names().collect();
        let mut explanation = Self {
            text: format!("{} ch={} seq={}", head.msg_type, head.channel.0, head.seq.0),
            fields: Fields::new(),
            problem: None,
            payload: hex::encode(payload),
        };
        if !flags.is_empty() {
            let _ = write!(explanation.text, " [{}]", flags.join(","));
        }
        explanation.json_field("type", head.msg_type.to_string());
        explanation.json_field("flags", flags);
        explanation.json_field("channel", head.channel.0);
        explanation.json_field("seq", head.seq.0);
        explanation.json_field("timestamp_us", head.timestamp_us);
        explanation
    }

    /// Adds a field that the text leaves out, or shows in another way.
    fn json_field(&mut self, name: &str, value: impl Into<Value>) {
        self.fields.insert(name.to_owned(), value.into());
    }

    pub(super) fn field(&mut self, name: &str, value: impl Into<Value>) {
        let value = value.into();
        let _ = write!(self.text, " {name}={}", format_value(&value));
        self.json_field(name, value);
    }

    /// Adds a field that the text shows without its name.
    fn unnamed_field(&mut self, name: &str, value: impl ToString) {
        let value = value.to_string();
        let _ = write!(self.text, " {value}");
        self.json_field(name, value);
    }

    /// Records what is wrong with the contents. Only the first problem is kept.
    pub(super) fn problem(&mut self, problem: &'static str) {
        self.problem.get_or_insert(problem);
    }

    pub(super) fn finish(mut self) -> Found {
        let payload = Value::from(std::mem::take(&mut self.payload));
        if let Some(problem) = self.problem {
            let _ = write!(
                self.text,
                " PROBLEM: {problem}; payload={}",
                format_value(&payload)
            );
            self.json_field("problem", problem);
        }
        self.json_field("payload", payload);
        Found::Frame {
            text: self.text,
            fields: self.fields,
        }
    }

    pub(super) fn message(&mut self, Frame { head, payload }: Frame<'_>) {
        let complete = match head.msg_type {
            MsgType::HELLO if payload.is_empty() => Some(()),
            MsgType::HELLO => self.cbor("hello", payload),
            MsgType::CAPABILITIES => self.cbor("capabilities", payload),
            MsgType::CMD_REQUEST => self.request(head.flags, payload),
            MsgType::CMD_RESPONSE => self.response(head.flags, payload),
            MsgType::STREAM_DATA => self.tick(payload).or_else(|| self.data(payload)),
            MsgType::STREAM_CREDIT => self.number("credit", decode_credit(payload)),
            MsgType::EVENT => self.edge(payload).or_else(|| self.data(payload)),
            MsgType::ERROR => self.error(payload),
            MsgType::TIME_SYNC if payload.is_empty() => Some(()),
            MsgType::PONG | MsgType::TIME_SYNC => {
                self.number("received_us", Reader::new(payload).u32())
            }
            _ => self.data(payload),
        };
        if complete.is_none() {
            self.problem("malformed payload");
        }
    }

    fn number(&mut self, name: &str, value: Option<u32>) -> Option<()> {
        self.field(name, value?);
        Some(())
    }

    fn data(&mut self, bytes: &[u8]) -> Option<()> {
        if !bytes.is_empty() {
            self.field("data", hex::encode(bytes));
        }
        Some(())
    }

    fn cbor(&mut self, name: &str, bytes: &[u8]) -> Option<()> {
        // nRF RPC's JSON form of CBOR loses nothing. It reads a list that a null ends.
        let list = [Item::parse(bytes)?.raw(), Item::NULL.raw()].concat();
        self.field(name, nrf_rpc::cbor::decode(&list)?.pop()?);
        Some(())
    }

    fn request(&mut self, flags: Flags, payload: &[u8]) -> Option<()> {
        let mut converted = Vec::new();
        let mut binary = payload;
        if flags.has(Flags::CBOR) {
            if let Err(error) = request_from_cbor(payload, &mut converted) {
                self.problem(error.reason());
                return self.cbor("cbor", payload);
            }
            binary = &converted;
        }
        if let Err(error) = Request::decode(binary) {
            self.problem(error.reason());
        }
        let (command, args) = Command::split(binary)?;
        self.command(command);
        self.values("args", command, command.info()?.args, args);
        Some(())
    }

    fn response(&mut self, flags: Flags, payload: &[u8]) -> Option<()> {
        let Response {
            command,
            status,
            result,
        } = Response::decode(flags, payload)?;
        self.command(command);
        self.status(status);
        let info = match command.info() {
            Some(info) if status.is_ok() => info,
            _ => return self.data(result),
        };
        // RESET_CHANNEL is answered like a GET_CAPABILITIES that has no map.
        if info.result == ReplyShape::Cbor && result.is_empty() {
            return Some(());
        }
        if info.result == ReplyShape::Cbor || flags.has(Flags::CBOR) && is_own_item(result, payload)
        {
            return self.cbor("result", result);
        }
        self.values("result", command, info.result.fields(), result);
        Reply::decode(info.result, result).map(drop)
    }

    fn command(&mut self, command: Command) {
        self.unnamed_field("command", command);
        self.json_field("subsystem", command.subsystem.0);
        self.json_field("opcode", command.opcode);
    }

    fn status(&mut self, status: Status) {
        self.unnamed_field("status", status);
        self.json_field("status_code", status.0);
    }

    fn values(
        &mut self,
        group: &str,
        command: Command,
        layout: &'static [FieldInfo],
        bytes: &[u8],
    ) {
        let (mut values, mut meanings) = (Fields::new(), Fields::new());
        for (name, field) in walk_fields(layout, bytes) {
            let value = match field {
                Field::Unsigned(number) => Value::from(number),
                Field::Signed(number) => number.into(),
                Field::Bytes(bytes) => hex::encode(bytes).into(),
            };
            let _ = match field {
                Field::Bytes([]) => Ok(()),
                Field::Unsigned(0) if name == "reserved" => Ok(()),
                Field::Unsigned(n) if is_hex(name) => write!(self.text, " {name}={n:#04x}"),
                _ => write!(self.text, " {name}={}", format_value(&value)),
            };
            if let Some(meaning) = meaning(command, name, field) {
                let _ = write!(
                    self.text,
                    "({})",
                    format_value(&meaning).trim_matches(['[', ']'])
                );
                meanings.insert(name.to_owned(), meaning);
            }
            values.insert(name.to_owned(), value);
        }
        self.json_field(group, values);
        if !meanings.is_empty() {
            self.json_field("meaning", meanings);
        }
        let widths = layout.iter().map(|field| match field.kind {
            Kind::Unsigned(width) => usize::from(width),
            Kind::I16 => 2,
            Kind::Bytes => bytes.len(),
        });
        if let Some(surplus @ [_, ..]) = bytes.get(widths.sum()..) {
            self.field("surplus", hex::encode(surplus));
        }
    }

    fn tick(&mut self, payload: &[u8]) -> Option<()> {
        let tick = Tick::decode(payload)?;
        let samples: Fields = tick
            .samples()
            .map(|(channel, raw)| (channel.to_string(), raw.into()))
            .collect();
        // The ADC's is the only stream of v1, but the channel does not say what it carries.
        if u32::from(tick.count) != tick.mask.count_ones() || tick.data.len() != 2 * samples.len() {
            return None;
        }
        let (device_us, mask) = (tick.device_us, tick.mask);
        self.field(
            "tick",
            json!({"device_us": device_us, "mask": mask, "samples": samples}),
        );
        Some(())
    }

    fn edge(&mut self, payload: &[u8]) -> Option<()> {
        let Edge {
            pin,
            rising,
            device_us,
        } = Edge::decode(payload)?;
        self.field(
            "edge",
            json!({"pin": pin.0, "rising": rising, "device_us": device_us}),
        );
        Some(())
    }

    fn error(&mut self, payload: &[u8]) -> Option<()> {
        let error = ErrorFrame::decode(payload)?;
        self.status(error.status);
        self.field("orig_channel", error.orig_channel.0);
        self.field("orig_seq", error.orig_seq.0);
        self.field("reason", String::from_utf8_lossy(error.reason));
        Some(())
    }
}

/// Whether a CBOR response's `r` is something other than the binary result in a byte string.
fn is_own_item(result: &[u8], payload: &[u8]) -> bool {
    Item::parse(payload).is_some_and(|map| map.get("r").is_some_and(|r| r.raw() == result))
}
