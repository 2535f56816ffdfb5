//! Captures that Wireshark's tools have rewritten, and damaged captures.

use rpbridge_wire::Direction::{In, Out};
use rpbridge_wire::{Options, Protocol};

use crate::corpus::unhex;
use crate::support::{
    CaptureBuilder, ChunkedReader, PING, PROBE, attempt, columns, golden, json, refusal, tool,
};

fn conversation() -> Vec<u8> {
    let reply = golden("reply", "i2c-write-then-read");
    CaptureBuilder::default()
        .add("one", Out, &unhex(PROBE))
        .add("one", In, &reply[..10])
        .add("two", Out, &unhex(PING))
        .add("one", In, &reply[10..])
        .take()
}

#[test]
fn a_frame_has_the_link_time_and_packet_of_its_first_byte() {
    for piece in [1, usize::MAX] {
        assert_eq!(
            columns(
                &json(ChunkedReader(&conversation(), piece)),
                "link direction packet time seq"
            ),
            [
                "one out 1 1700000000.001 2",
                "two out 3 1700000000.003 42",
                "one in 2 1700000000.002 16"
            ]
        );
    }
}

#[test]
fn what_wireshark_saves_reads_the_same() {
    let capture = conversation();
    for command in [
        "editcap -a 2:remark --capture-comment remark \"$1\" -",
        "tshark -r \"$1\" -w -",
        "mergecap -w - \"$1\"",
    ] {
        assert_eq!(
            json(&tool(command, &capture)[..]),
            json(&capture[..]),
            "{command}"
        );
    }
}

#[test]
fn captures_that_were_joined_stay_apart() {
    let probe = unhex(PROBE);
    let first = CaptureBuilder::default()
        .add("one", Out, &probe[..18])
        .take();
    let second = CaptureBuilder::default()
        .add("two", Out, &probe[18..])
        .take();
    assert_eq!(
        columns(&json(&[first, second].concat()[..]), "link ok length"),
        ["one false 18", "two false 6"]
    );
}

#[test]
fn a_snap_length_shows_as_missing_bytes() {
    // The tags take 12 bytes.
    let snapped = tool("editcap -s 32 \"$1\" -", &conversation());
    assert_eq!(
        columns(&json(&snapped[..]), "link ok length missing"),
        ["one false 24 4", "two true 20 -", "one true 27 -"]
    );
}

#[test]
fn damage_is_shown_before_the_answer_to_it() {
    let capture = CaptureBuilder::default()
        .add("one", Out, &golden("stream", "flipped-payload")[..25])
        .add("one", In, &golden("error", "bad-crc"))
        .add("one", Out, &unhex(PING))
        .take();
    assert_eq!(
        columns(&json(&capture[..]), "packet type"),
        ["1 -", "2 ERROR", "3 PING"]
    );
}

#[test]
fn a_capture_cut_anywhere_keeps_its_whole_records() {
    let mut tape = CaptureBuilder::default();
    let first = tape.add("one", Out, &unhex(PING)).take();
    let second = tape.add("one", Out, &unhex(PROBE)).take();
    for len in 1..second.len() {
        let entries = json(&[&first, &second[..len]].concat()[..]);
        let cut = format!(
            "{} {len} the capture ends in the middle of a record",
            first.len()
        );
        assert_eq!(columns(&entries, "offset length error"), ["0 20 -", &cut]);
    }
}

#[test]
fn reading_goes_on_behind_a_damaged_record() {
    let mut tape = CaptureBuilder::default();
    let [first, mut second, third] = [(); 3].map(|()| tape.add("one", Out, &unhex(PING)).take());
    second[5] ^= 0x01;
    let damage = format!(
        "{} {} the capture file is damaged",
        first.len(),
        second.len()
    );
    assert_eq!(
        columns(
            &json(&[first, second, third].concat()[..]),
            "offset length error"
        ),
        ["0 20 -", &damage, "20 20 -"]
    );
}

#[test]
fn a_capture_of_something_else_says_what_it_holds() {
    let ethernet = tool("text2pcap -q \"$1\" -", b"0000 00 11 22 33 44 55 66 77\n");
    assert!(refusal(&ethernet).contains("holds only link type 1 (ETHERNET)"));
    let options = Options {
        protocol: Protocol::named("chpp"),
        ..Options::default()
    };
    let (entries, ended) = attempt(&conversation()[..], &options);
    assert!(entries.is_empty() && ended.unwrap_err().to_string().ends_with("protocol rpbp"));
}
