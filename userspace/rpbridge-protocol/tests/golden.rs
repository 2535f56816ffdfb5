//! The golden corpus of `tests/golden/rpbp`, whose README gives the format.
//!
//! Each record's bytes are decoded and described in the corpus's own words, which must then be the
//! rest of its line. Whatever has an encoder must also give the bytes back.

use std::collections::HashSet;
use std::fmt::Display;

use rpbridge_protocol::cbor::Item;
use rpbridge_protocol::command::{
    COMMANDS, CborRequest, CborResponse, FieldInfo, ReplyShape, Value, request_from_cbor,
    walk_fields,
};
use rpbridge_protocol::fragment::Reassembler;
use rpbridge_protocol::hello::{DeviceHello, HelloReply, HostHello};
use rpbridge_protocol::lz4::Lz4;
use rpbridge_protocol::stream::decode_credit;
use rpbridge_protocol::{
    CapabilityMap, Channel, Edge, Encode, ErrorFrame, Flags, Frame, MsgType, Parser, Reader, Reply,
    Request, Response, Status, Tick, crc32c, write_message,
};

#[path = "../../../tests/golden/rpbp/corpus.rs"]
mod corpus;

use corpus::{Record, records, unhex};

/// Goes through a record's words in order.
struct Check<'a> {
    label: String,
    words: std::slice::Iter<'a, (&'static str, &'static str)>,
}

impl Check<'_> {
    fn take(&mut self, key: &str) -> &'static str {
        let word = self.words.next().filter(|(found, _)| *found == key);
        word.unwrap_or_else(|| panic!("{}: the next word is not {key}", self.label))
            .1
    }

    fn is(&mut self, key: &str, value: impl Display) -> &mut Self {
        assert_eq!(value.to_string(), self.take(key), "{}: {key}", self.label);
        self
    }

    fn bytes(&mut self, key: &str, value: &[u8]) -> &mut Self {
        assert_eq!(value, unhex(self.take(key)), "{}: {key}", self.label);
        self
    }

    fn list(&mut self, key: &str, items: impl Iterator<Item = impl Display>) -> &mut Self {
        let text = items
            .map(|item| item.to_string())
            .collect::<Vec<_>>()
            .join(",");
        self.is(key, if text.is_empty() { "-" } else { &text })
    }

    fn encodes(&mut self, value: impl Encode, bytes: &[u8]) -> &mut Self {
        assert_eq!(value.to_bytes(), bytes, "{}: encoded", self.label);
        self
    }

    fn fields(&mut self, fields: &'static [FieldInfo], bytes: &[u8]) {
        for (name, value) in walk_fields(fields, bytes) {
            let key = &format!(".{name}");
            match value {
                Value::Unsigned(number) => self.is(key, number),
                Value::Signed(number) => self.is(key, number),
                Value::Bytes(bytes) => self.bytes(key, bytes),
            };
        }
    }
}

fn check_each(wanted: impl Fn(&str) -> bool, mut body: impl FnMut(&Record, &mut Check<'_>)) {
    let mut count = 0;
    for record in records().filter(|record| wanted(record.kind)) {
        let label = format!("{} {}", record.kind, record.name);
        let mut check = Check {
            label,
            words: record.words.iter(),
        };
        body(&record, &mut check);
        assert_eq!(check.words.next(), None, "{}: unchecked", check.label);
        count += 1;
    }
    assert!(count > 0);
}

#[test]
fn valid_frames_mean_what_their_lines_say() {
    let mut last_request = Vec::new();
    check_each(
        |kind| !matches!(kind, "stream" | "message"),
        |record, check| {
            let (mut parser, mut input) = (Parser::new(), record.bytes.as_slice());
            let frame @ Frame { head, payload } = parser.next(&mut input).unwrap().unwrap();
            check
                .is("type", head.msg_type.0)
                .is("flags", head.flags.0)
                .is("channel", head.channel.0);
            check
                .is("seq", head.seq.0)
                .is("time", head.timestamp_us)
                .is("len", payload.len());
            let mut written = Vec::new();
            write_message(&mut written, head, payload);
            assert_eq!(written, record.bytes, "{}", check.label);
            match record.kind {
                "request" => last_request = request(frame, check),
                "reply" => reply(Request::decode(&last_request).unwrap(), frame, check),
                "capabilities" => capabilities(frame, check),
                kind => other_payload(kind, frame, check),
            }
        },
    );
}

fn request(Frame { head, payload }: Frame<'_>, check: &mut Check<'_>) -> Vec<u8> {
    let mut binary = payload.to_vec();
    if head.flags.has(Flags::CBOR) {
        binary.clear();
        request_from_cbor(payload, &mut binary).unwrap();
    }
    let request = Request::decode(&binary).unwrap();
    let (command, args) = (request.command(), &binary[2..]);
    if head.flags.has(Flags::CBOR) {
        check.encodes(CborRequest { command, args }, payload);
    }
    check
        .is("subsys", command.subsystem.0)
        .is("opcode", command.opcode)
        .encodes(request, &binary);
    check.fields(command.info().unwrap().args, args);
    binary
}

fn reply(request: Request<'_>, Frame { head, payload }: Frame<'_>, check: &mut Check<'_>) {
    let response @ Response {
        command,
        status,
        result,
    } = Response::decode(head.flags, payload).unwrap();
    assert_eq!(command, request.command(), "{}", check.label);
    check
        .is("subsys", command.subsystem.0)
        .is("opcode", command.opcode)
        .is("status", status.0);
    match head.flags.has(Flags::CBOR) {
        true => check.encodes(CborResponse(response), payload),
        false => check.encodes(response, payload),
    };
    if status.is_ok() {
        let reply = request.decode_reply(result).unwrap();
        // An SPI transfer of no bytes has not even a length for its result.
        if !(result.is_empty() && request.reply_shape() == ReplyShape::Transfer) {
            check
                .encodes(reply, result)
                .fields(request.reply_shape().fields(), result);
        }
    }
}

fn capabilities(Frame { head, payload }: Frame<'_>, check: &mut Check<'_>) {
    let bare = match head.msg_type {
        MsgType::CAPABILITIES => payload,
        _ => Response::decode(head.flags, payload).unwrap().result,
    };
    let map = CapabilityMap::parse(bare).unwrap();
    let selects = map
        .spi()
        .flat_map(|spi| spi.cs_pins().map(move |pin| format!("{}:{pin}", spi.idx)));
    check.is("map_len", bare.len()).is("map_crc", crc32c(bare));
    check
        .is("board", map.identity().unwrap().board)
        .is("features", map.features().count());
    check
        .list("i2c", map.i2c().map(|i2c| i2c.idx))
        .list("cs", selects);
    check
        .list("gpio", map.gpio().unwrap().pins.iter())
        .list("pwm", map.pwm().unwrap().pins.iter());
    check.is("credit16", map.initial_credit(Channel(16)));
}

fn device_hello(payload: &[u8], check: &mut Check<'_>) {
    let hello = DeviceHello::decode(payload).unwrap();
    let (identity, features) = (hello.identity, &hello.features().collect::<Vec<_>>());
    check
        .is("proto", identity.proto)
        .is("fw", identity.fw)
        .is("board", identity.board);
    check
        .bytes("serial", &identity.serial.0)
        .bytes("nonce", hello.nonce.unwrap_or_default());
    check.list("features", features.iter());
    if let Some(nonce) = hello.nonce {
        check.encodes(
            HelloReply {
                identity,
                nonce,
                features,
            },
            payload,
        );
    } else if Item::parse(payload).unwrap().entries().count() == 4 {
        check.encodes(identity, payload);
    }
}

fn other_payload(kind: &str, frame: Frame<'_>, check: &mut Check<'_>) {
    let Frame { head, payload } = frame;
    match kind {
        "frame" => {}
        "host-hello" => {
            let hello = HostHello::decode(payload).unwrap();
            check
                .is("proto", hello.proto)
                .is("impl", hello.implementation);
            check.bytes("nonce", hello.nonce).encodes(hello, payload);
        }
        "device-hello" => device_hello(payload, check),
        "pong" => _ = check.is("at", Reader::new(payload).u32().unwrap()),
        "credit" => _ = check.is("bytes", decode_credit(payload).unwrap()),
        "error" => {
            let error = ErrorFrame::decode(payload).unwrap();
            check
                .is("status", error.status.0)
                .is("orig_channel", error.orig_channel.0);
            check
                .is("orig_seq", error.orig_seq.0)
                .bytes("reason", error.reason)
                .encodes(error, payload);
        }
        "edge" => {
            let edge = Edge::decode(payload).unwrap();
            check
                .is("pin", edge.pin)
                .is("rising", u8::from(edge.rising));
            check.is("at", edge.device_us).encodes(edge, payload);
        }
        "tick" => {
            let tick = Tick::decode(payload).unwrap();
            let samples = tick
                .samples()
                .map(|(channel, raw)| format!("{channel}:{raw}"));
            check
                .is("at", tick.device_us)
                .is("mask", tick.mask)
                .is("count", tick.count);
            check.list("samples", samples).encodes(tick, payload);
        }
        "lz4" => {
            let mut lz4 = Lz4::new();
            let plain = lz4.expand(frame).map(|plain| plain.payload);
            check.is("status", plain.err().unwrap_or(Status::OK).0);
            check.bytes("plain", plain.unwrap_or_default());
        }
        "bad-request" => _ = check.is("status", Request::decode(payload).unwrap_err().status().0),
        "bad-reply" => {
            let reply = Response::decode(head.flags, payload).and_then(|response| {
                Reply::decode(response.command.info().unwrap().result, response.result)
            });
            assert_eq!(reply, None, "{}", check.label);
        }
        "unreadable" => {
            let read = match head.msg_type {
                MsgType::HELLO => DeviceHello::decode(payload).is_some(),
                MsgType::ERROR => ErrorFrame::decode(payload).is_some(),
                MsgType::EVENT => Edge::decode(payload).is_some(),
                MsgType::STREAM_DATA => Tick::decode(payload).is_some(),
                MsgType::STREAM_CREDIT => decode_credit(payload).is_some(),
                other => panic!("{other} has no decoder"),
            };
            assert!(!read, "{}", check.label);
        }
        _ => panic!("unknown kind {kind}"),
    }
}

#[test]
fn frames_are_recovered_after_damage_however_the_bytes_are_split() {
    for piece in [1, 2, 7, 16, 64, usize::MAX] {
        check_each(
            |kind| kind == "stream",
            |record, check| {
                let (mut parser, mut status, mut frames) = (Parser::new(), None, Vec::new());
                for mut input in record.bytes.chunks(piece) {
                    while let Some(found) = parser.next(&mut input) {
                        match found {
                            Ok(frame) => frames.push(frame.head.seq.0),
                            Err(damage) => _ = status.get_or_insert(damage.kind.status()),
                        }
                    }
                }
                check
                    .is("status", status.unwrap_or(Status::OK).0)
                    .list("frames", frames.iter());
            },
        );
    }
}

#[test]
fn fragments_add_up_to_whole_messages_or_to_none() {
    check_each(
        |kind| kind == "message",
        |record, check| {
            let (mut parser, mut input) = (Parser::new(), record.bytes.as_slice());
            let (mut reassembler, mut status, mut messages) =
                (Reassembler::new(Vec::new()), None, Vec::new());
            while let Some(frame) = parser.next(&mut input) {
                match reassembler.push(frame.unwrap()) {
                    Ok(message) => messages.extend(message.map(|message| message.payload.to_vec())),
                    Err(error) => _ = status.get_or_insert(error.status()),
                }
            }
            check.is("status", status.unwrap_or(Status::OK).0);
            let wanted: Vec<_> = check.take("messages").split(',').map(unhex).collect();
            assert_eq!(messages, wanted, "{}", check.label);
        },
    );
}

#[test]
fn a_long_message_is_split_as_the_corpus_shows() {
    for name in ["one-byte-over-a-frame", "64-kib"] {
        let record = records().find(|record| record.name == name).unwrap();
        let first = Parser::new()
            .next(&mut record.bytes.as_slice())
            .unwrap()
            .unwrap()
            .head;
        let mut written = Vec::new();
        write_message(
            &mut written,
            first.with_flags(Flags::NONE),
            unhex(record.words[1].1).as_slice(),
        );
        assert_eq!(written, record.bytes, "{name}");
    }
}

#[test]
fn the_corpus_has_every_type_flag_combination_and_command() {
    let (mut types, mut flags, mut commands) = (HashSet::new(), HashSet::new(), HashSet::new());
    for Record { kind, bytes, .. } in records() {
        types.insert(bytes[2]);
        flags.insert(bytes[3]);
        match kind {
            "request" if bytes[3] == 0 => commands.insert((kind, bytes[16], bytes[17])),
            "reply" if bytes[3] == 0 && bytes[18] == 0 => {
                commands.insert((kind, bytes[16], bytes[17]))
            }
            _ => false,
        };
    }
    assert!((0..=u8::MAX).all(|n| MsgType(n).name().is_none() || types.contains(&n)));
    assert!((0..64).all(|combination| flags.contains(&combination)));
    for info in COMMANDS {
        let has = |kind| commands.contains(&(kind, info.command.subsystem.0, info.command.opcode));
        assert!(
            has("request") && (has("reply") || info.result == ReplyShape::Cbor),
            "{}",
            info.command
        );
    }
}
