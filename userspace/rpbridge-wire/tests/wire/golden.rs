//! `decode` over the golden corpus.

use rpbridge_wire::{Format, Options};
use serde_json::{Value, json};

use crate::corpus::{Record, records, unhex};
use crate::support::{self, ChunkedReader, PING, TYPES, attempt, columns, golden, plain, printed};

fn raw(bytes: &[u8], piece: usize) -> Vec<Value> {
    let options = Options {
        format: Some(Format::Raw),
        ..Options::default()
    };
    let (entries, ended) = attempt(ChunkedReader(bytes, piece), &options);
    ended.unwrap();
    entries
}

fn check_header(record: &Record, entry: &Value) {
    let kind = record.number("type") as usize;
    let name = TYPES.get(kind).map(|name| name.to_string());
    assert_eq!(entry["type"], name.unwrap_or(format!("TYPE_{kind:#04x}")));
    let names = "CBOR COMPRESSED URGENT FRAGMENT LAST CONTINUATION".split(' ');
    let set = names
        .zip(0..)
        .filter(|f| record.number("flags") >> f.1 & 1 != 0);
    assert_eq!(entry["flags"], Value::from_iter(set.map(|flag| flag.0)));
    for (ours, theirs) in [
        ("channel", "channel"),
        ("seq", "seq"),
        ("timestamp_us", "time"),
    ] {
        assert_eq!(entry[ours], record.number(theirs), "{ours}");
    }
    let payload = &record.bytes[16..][..record.number("len") as usize];
    assert_eq!(entry["payload"], hex::encode(payload));
    assert_eq!(entry["length"], record.bytes.len());
}

fn check_command(record: &Record, entry: &Value, group: &str) {
    assert_eq!(entry["subsystem"], record.number("subsys"));
    assert_eq!(entry["opcode"], record.number("opcode"));
    for (name, value) in record.fields() {
        match name {
            "map" => assert_eq!(entry[group]["board"], "rpbridge-rev-B"),
            _ => assert_eq!(plain(&entry[group][name]), value, "{name}"),
        }
    }
}

fn check_meaning(record: &Record, entry: &Value) {
    let n = |key| record.number(key);
    let version = |list: &Value| list.to_string().replace(',', ".").replace(['[', ']'], "");
    match record.kind {
        "frame" | "unreadable" | "bad-request" | "bad-reply" => {}
        "host-hello" | "device-hello" => {
            assert_eq!(version(&entry["hello"]["proto"]), record.word("proto"));
            assert_eq!(
                plain(&entry["hello"]["nonce"]["$bytes"]),
                record.word("nonce")
            );
        }
        "pong" => assert_eq!(entry["received_us"], n("at")),
        "credit" => assert_eq!(entry["credit"], n("bytes")),
        "error" => {
            assert_eq!(entry["status_code"], n("status"));
            assert_eq!(entry["orig_channel"], n("orig_channel"));
            assert_eq!(entry["orig_seq"], n("orig_seq"));
            assert_eq!(hex::encode(plain(&entry["reason"])), record.hex("reason"));
        }
        "edge" => assert_eq!(
            entry["edge"],
            json!({"pin": n("pin"), "rising": n("rising") == 1, "device_us": n("at")})
        ),
        "tick" => {
            assert_eq!(entry["tick"]["device_us"], n("at"));
            assert_eq!(entry["tick"]["mask"], n("mask"));
            let samples = entry["tick"]["samples"].to_string();
            assert_eq!(samples.replace(['{', '}', '"'], ""), record.word("samples"));
        }
        "lz4" if n("status") == 0 => assert_eq!(entry["args"]["data"], record.hex("plain")[4..]),
        "lz4" => assert!(plain(&entry["problem"]).contains("LZ4")),
        "request" => check_command(record, entry, "args"),
        "reply" => {
            assert_eq!(entry["status_code"], n("status"));
            check_command(record, entry, "result");
        }
        "capabilities" => {
            let map = entry.get("result").unwrap_or(&entry["capabilities"]);
            assert_eq!(map["board"], record.word("board"));
            let pins = map["buses"]["gpio"][0]["pins"].to_string();
            assert_eq!(pins, format!("[{}]", record.word("gpio")));
        }
        other => panic!("the corpus has a new kind: {other}"),
    }
}

#[test]
fn each_valid_frame_means_what_its_line_says() {
    let mut count = 0;
    for record in records().filter(Record::is_one_frame) {
        println!("{} {}", record.kind, record.name);
        let entries = support::json(&record.bytes[..]);
        let [entry] = &entries[..] else {
            panic!("{entries:?}");
        };
        assert_eq!(entry["ok"], true);
        check_header(&record, entry);
        check_meaning(&record, entry);
        let has_problem = entry.get("problem").is_some();
        match record.kind {
            "frame" | "lz4" => {}
            "bad-request" | "bad-reply" => assert!(has_problem),
            // A later version may give an event, a stream or a HELLO other contents.
            "unreadable" => assert!(
                has_problem || entry.get("data").is_some() || record.name == "hello-without-proto"
            ),
            _ => assert!(!has_problem, "{entry}"),
        }
        count += 1;
    }
    assert!(count > 250);
}

#[test]
fn damage_is_marked_with_its_offset_and_decoding_goes_on() {
    for record in records().filter(|record| record.kind == "stream") {
        println!("{}", record.name);
        let entries = raw(&record.bytes, usize::MAX);
        for piece in [1, 7, 64] {
            assert_eq!(raw(&record.bytes, piece), entries);
        }
        let mut offset = 0;
        for entry in &entries {
            assert_eq!(entry["offset"], offset, "every byte is accounted for");
            offset += entry["length"].as_u64().unwrap();
        }
        assert_eq!(offset, record.bytes.len() as u64);
        let (frames, damage): (Vec<_>, Vec<_>) = entries.into_iter().partition(|e| e["ok"] == true);
        assert_eq!(columns(&frames, "seq").join(","), record.word("frames"));
        let reasons = columns(&damage, "error");
        match record.first_damage() {
            Some(wanted) => assert!(wanted.iter().any(|start| reasons[0].starts_with(start))),
            None if record.name == "back-to-back" => assert_eq!(reasons, [""; 0]),
            None => assert!(reasons[0].starts_with("frame cut short")),
        }
    }
}

#[test]
fn fragments_add_up_and_broken_messages_do_not() {
    for record in records().filter(|record| record.kind == "message") {
        println!("{}", record.name);
        let (mut messages, mut collected, mut broken) = (Vec::new(), String::new(), false);
        for entry in raw(&record.bytes, usize::MAX) {
            collected += &plain(&entry["payload"]);
            // These payloads are not real replies, which does not matter here.
            if entry
                .get("problem")
                .is_some_and(|p| p != "malformed payload")
            {
                (collected, broken) = (String::new(), true);
            } else if entry.get("fragment_len").is_none() {
                let len = entry.get("reassembled_len");
                assert!(len.is_none_or(|len| len == collected.len() / 2));
                messages.push(std::mem::take(&mut collected));
            }
        }
        assert_eq!(messages, record.messages());
        assert_eq!(broken, record.number("status") != 0);
    }
}

#[test]
fn a_ping_between_two_fragments_of_a_reply_breaks_nothing() {
    let reply = golden("message", "two-fragments");
    let both_ends = [&reply[..22], &unhex(PING), &reply[22..]].concat();
    assert_eq!(
        columns(&raw(&both_ends, 64), "type reassembled_len problem"),
        ["CMD_RESPONSE - -", "PING - -", "CMD_RESPONSE 3 -"]
    );
}

#[test]
fn the_text_names_commands_and_what_their_numbers_stand_for() {
    let line = |kind, name| printed(&golden(kind, name), false).trim().to_owned();
    let wanted = [
        (
            line("request", "i2c-write-without-stop"),
            "I2C XFER bus=1 addr=0x50 flags=0x01(no-stop) tx_len=3 rx_len=0 tx=0120aa",
        ),
        (line("reply", "i2c-nack"), "I2C XFER ENODEV data=0000"),
        (line("reply", "i2c-scan"), "(0x48,0x50)"),
        (
            line("request", "gpio-configure"),
            "GPIO CONFIGURE pin=30 dir=1(output) pull=2(down)",
        ),
        (line("reply", "gpio-get-mask"), "levels=0x8000000000(39)"),
        (line("reply", "adc-temp-below-zero"), "centi_celsius=-1018"),
        (line("reply", "i2c-longest-read"), "ff...(2048 bytes)"),
        (
            line("bad-request", "argument-missing"),
            "I2C PROBE bus=0 PROBLEM: wrong argument length; payload=010000",
        ),
    ];
    for (line, end) in wanted {
        assert!(line.ends_with(end), "{line}");
    }
    assert_eq!(
        printed(&golden("stream", "flipped-payload"), false),
        "       0 DAMAGE at offset 0, 25 bytes: CRC mismatch (reads as CMD_REQUEST ch=0 seq=1 SYS \
         ECHO): 5201020000000100050000000000000000014969210afe0262\n      25 PING ch=0 seq=77\n"
    );
}
