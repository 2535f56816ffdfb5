//! `wireshark/rpbp.lua`, run by tshark.

use std::collections::{BTreeSet, HashMap};

use rpbridge_protocol::command::Subsystem;
use rpbridge_wire::Direction::{In, Out};
use serde_json::Value;

use crate::corpus::{Record, records, unhex};
use crate::hostile::corrupted_frames;
use crate::support::{
    CaptureBuilder, PING, columns, golden, json, plain, sample, tool, tool_lines,
};

const TSHARK: &str = "tshark -X lua_script:\"$DISSECTOR\" -r \"$1\"";

/// The values of each field over all of a link's packets. Numbers are decimal.
type Seen = HashMap<String, Vec<String>>;

/// Dissects a capture, and fails if the dissector does.
fn dissect(capture: &[u8], fields: impl IntoIterator<Item = String>) -> HashMap<String, Seen> {
    let always = [
        "frame.interface_name",
        "_ws.lua.error",
        "_ws.expert.message",
        "cbor.type.textstring",
    ];
    let fields = fields.into_iter().map(|field| format!("rpbp.{field}"));
    let fields = BTreeSet::from_iter(fields.chain(always.map(String::from)));
    let options = String::from_iter(fields.iter().map(|field| format!(" -e {field}")));
    let output = tool(&format!("{TSHARK} -T json{options}"), capture);
    let mut links: HashMap<String, Seen> = HashMap::new();
    for packet in serde_json::from_slice::<Vec<Value>>(&output).unwrap() {
        let layers = packet["_source"]["layers"].as_object().unwrap();
        assert!(!layers.contains_key("_ws.lua.error"), "{layers:?}");
        let seen = links.entry(plain(&layers[always[0]][0])).or_default();
        for (field, values) in layers {
            let decimal = |text: String| match text.strip_prefix("0x") {
                Some(digits) => u64::from_str_radix(digits, 16).unwrap().to_string(),
                None => text,
            };
            let values = values.as_array().unwrap().iter().map(plain).map(decimal);
            let field = field.trim_start_matches("rpbp.");
            seen.entry(field.into()).or_default().extend(values);
        }
    }
    links
}

fn all<'a>(seen: &'a Seen, field: &str) -> &'a [String] {
    seen.get(field).map_or(&[], Vec::as_slice)
}

fn label(record: &Record) -> String {
    format!("{} {}", record.kind, record.name)
}

/// The fields that the dissector must give for a record. Several values have commas between them.
fn wanted(record: &Record) -> Vec<(String, String)> {
    let mut pairs = match record.kind {
        "pong" => "pong.received_us=at",
        "credit" => "credit.bytes=bytes",
        "error" => "error.status=status error.orig_channel=orig_channel error.orig_seq=orig_seq",
        "edge" => "edge.pin=pin edge.rising=rising edge.device_us=at",
        "tick" => "tick.device_us=at tick.mask=mask tick.count=count",
        "request" => "subsystem=subsys opcode=opcode",
        "reply" => "subsystem=subsys opcode=opcode status=status",
        "stream" => "seq=frames",
        _ => "",
    }
    .to_owned();
    if record.is_one_frame() {
        pairs += " type=type flags=flags channel=channel seq=seq timestamp_us=time len=len";
    }
    let pairs = pairs.split(' ').filter_map(|pair| pair.split_once('='));
    let mut wanted =
        Vec::from_iter(pairs.map(|(field, key)| (field.into(), record.word(key).into())));
    let mut add = |field: &str, value| wanted.push((field.into(), value));
    match record.kind {
        "error" => add(
            "error.reason",
            String::from_utf8(unhex(record.word("reason"))).unwrap(),
        ),
        "lz4" => add("expanded", record.hex("plain")),
        "tick" => {
            let samples = record.word("samples").split(',').map(|sample| &sample[2..]);
            add("tick.sample", Vec::from_iter(samples).join(","));
        }
        "request" | "reply" => {
            // The decoder takes its names from the protocol crate, and the dissector must agree.
            add("command", plain(&json(&record.bytes[..])[0]["command"]));
            let subsystem = Subsystem(record.number("subsys") as u8).to_string();
            let subsystem = subsystem.to_lowercase();
            for (name, value) in record.fields().into_iter().filter(|field| field.0 != "map") {
                add(&format!("{subsystem}.{name}"), value);
            }
        }
        "message" => {
            let fragmented = record.number("status") == 0 && record.name != "one-frame";
            let messages = record.messages().into_iter().filter(|_| fragmented);
            add("reassembled", Vec::from_iter(messages).join(","));
        }
        _ => {}
    }
    wanted
}

fn check_verdict(record: &Record, seen: &Seen) {
    let (problems, damage) = (all(seen, "problem").len(), all(seen, "damage").len());
    let first_note = all(seen, "_ws.expert.message").first();
    assert!(damage == 0 || record.kind == "stream");
    match record.kind {
        "frame" | "unreadable" | "message" => {}
        "stream" => match record.first_damage() {
            Some(reasons) => assert!(reasons.contains(&&first_note.unwrap()[..])),
            None => assert_eq!(damage > 0, record.name != "back-to-back"),
        },
        "bad-request" | "bad-reply" => assert_eq!(problems, 1),
        "lz4" => assert_eq!(problems > 0, record.number("status") != 0),
        _ => assert_eq!(problems, 0, "{first_note:?}"),
    }
    if record.kind.ends_with("hello") || record.kind == "capabilities" {
        assert!(all(seen, "cbor.type.textstring").contains(&"proto".into()));
    }
}

#[test]
fn the_golden_corpus_means_what_it_says_however_it_is_split() {
    for piece in [usize::MAX, 13] {
        let mut tape = CaptureBuilder::default();
        for record in records() {
            let piece = piece.max(record.bytes.len() / 20);
            for bytes in record.bytes.chunks(piece) {
                tape.add(&label(&record), In, bytes);
            }
            tape.end(&label(&record));
        }
        let fields = records()
            .flat_map(|record| wanted(&record))
            .map(|field| field.0);
        let links = dissect(
            &tape.take(),
            fields.chain(["problem".into(), "damage".into()]),
        );
        for record in records() {
            println!("{}", label(&record));
            let seen = &links[&label(&record)];
            for (field, value) in wanted(&record) {
                assert_eq!(all(seen, &field).join(","), value, "{field}");
            }
            check_verdict(&record, seen);
        }
    }
}

#[test]
fn spoilt_payloads_raise_no_lua_error() {
    let (mut tape, frames) = (CaptureBuilder::default(), corrupted_frames(8));
    for frame in &frames {
        tape.add("one", In, frame);
    }
    let links = dissect(&tape.take(), ["seq".into()]);
    assert_eq!(links["one"]["seq"].len(), frames.len());
}

#[test]
fn the_stored_capture_reads_the_same_in_one_pass_and_in_two() {
    let fields =
        "-Y rpbp -T fields -E separator='|' -e frame.number -e _ws.col.Source -e _ws.col.Info";
    for passes in ["", "-2"] {
        assert_eq!(
            tool_lines(
                &format!("{TSHARK} {passes} {fields}"),
                &sample("0.1.0.pcapng")
            ),
            [
                "1|host|CMD_REQUEST ch=0 seq=16 I2C XFER bus=0 addr=0x48 flags=0x00 tx_len=1 rx_len=2 tx=00",
                "2|usb:1-2|(part of a frame)",
                "4|usb:1-2|CMD_RESPONSE ch=0 seq=16 I2C XFER OK rx_len=2 rx=1900; \
                 EVENT ch=1 seq=65535 pin=39 rising=0 device_us=4294967295",
                "5|host|(part of a frame)",
                "6|usb:1-2|DAMAGE at offset 30, 18 bytes: frame cut short",
                "7|host|CMD_REQUEST ch=0 seq=24 SPI XFER bus=1 cs_pin=13 flags=0x01 tx_len=2048 rx_len=0 \
                 tx=a5a5a5a5a5a5a5a5a5a5a5a5a5a5a5a5...",
                "8|usb:1-2|LOST 2 records",
                "9|host|PING ch=0 seq=42",
            ]
        );
    }
}

#[test]
fn replies_and_errors_are_tied_to_their_requests_on_each_link() {
    let capture = CaptureBuilder::default()
        .add("one", Out, &unhex(PING))
        .add("two", Out, &unhex(PING))
        .add("one", Out, &golden("request", "vendor-echo"))
        .add("one", In, &golden("pong", "pong"))
        .add("one", In, &golden("error", "before-hello"))
        .take();
    let fields = "-T fields -E separator=, -e rpbp.reply_in -e rpbp.request_in";
    let ties = |options| tool_lines(&format!("{TSHARK} {options} {fields}"), &capture);
    assert_eq!(ties("-2 -Y rpbp"), ["4,", ",", "5,", ",1", ",3"]);
    assert_eq!(ties("-2"), [",", ",", ",", ",1", ",3"]);
}

#[test]
fn usbmon_gives_the_frames_that_decode_finds() {
    let pcap = sample("usbmon.pcap");
    let wanted = columns(&json(&pcap[..]), "seq offset payload");
    assert_eq!(wanted.len(), 8);
    let fields = "-Y 'rpbp.seq || rpbp.damage' -T fields -E separator=/s \
                  -e rpbp.seq -e rpbp.offset -e rpbp.payload";
    let bulk_only = tool("tshark -r \"$1\" -Y 'usb.transfer_type == 3' -w -", &pcap);
    for (capture, passes) in [(&pcap, ""), (&bulk_only, "-2")] {
        assert_eq!(
            tool_lines(&format!("{TSHARK} {passes} {fields}"), capture),
            wanted
        );
    }
}
