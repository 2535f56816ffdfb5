//! The stored format. `0.1.0.pcapng` must stay readable, and is never written again.

use rpbridge_wire::Direction::{In, Out};
use serde_json::Value;

use crate::corpus::unhex;
use crate::support::{CaptureBuilder, PING, PROBE, golden, json, sample, tool_lines};

/// A CHPP reset, from `tests/golden/peers`.
const CHPP_RESET: &str = "6843001000000a0000000100000000050100e803de274d32";

#[test]
fn todays_writer_writes_the_stored_bytes() {
    const LINK: &str = "usb:1-2";

    let (reply, ping) = (golden("reply", "i2c-write-then-read"), unhex(PING));
    let mut tape = CaptureBuilder::new(1024);
    let mut capture = tape
        .add(LINK, Out, &golden("request", "i2c-write-then-read"))
        .add(LINK, In, &reply[..10])
        .add_of("chpp", "/dev/ttyUSB0", Out, &unhex(CHPP_RESET))
        .add(
            LINK,
            In,
            &[&reply[10..], &golden("edge", "pin-39-falling")].concat(),
        )
        .add(LINK, Out, &unhex(PROBE)[..18])
        .end(LINK)
        .take();
    // The first of these fills the queue, so the other two are lost.
    let long = golden("request", "spi-longest-write-holding-cs");
    capture.extend(
        tape.add(LINK, Out, &long)
            .add(LINK, Out, &ping)
            .add(LINK, Out, &ping)
            .take(),
    );
    capture.extend(tape.add(LINK, Out, &ping).take());
    assert!(capture == sample("0.1.0.pcapng"));
}

/// Whether `now` has all that `then` had. Objects may gain keys.
fn keeps(now: &Value, then: &Value) -> bool {
    match then.as_object() {
        Some(then) => then.iter().all(|(key, value)| keeps(&now[key], value)),
        None => now == then,
    }
}

#[test]
fn the_stored_capture_decodes_as_it_did() {
    let entries = json(&sample("0.1.0.pcapng")[..]);
    let stored = String::from_utf8(sample("0.1.0.jsonl")).unwrap();
    assert_eq!(entries.len(), stored.lines().count());
    for (entry, line) in entries.iter().zip(stored.lines()) {
        assert!(
            keeps(entry, &serde_json::from_str(line).unwrap()),
            "{entry}"
        );
    }
}

#[test]
fn wireshark_reads_the_stored_capture_without_our_dissector() {
    let fields = "tshark -r \"$1\" -T fields -E separator=, -e frame.time_epoch \
                  -e frame.interface_name -e exported_pdu.prot_name \
                  -e frame.packet_flags_direction -e frame.drop_count -e frame.len";
    assert_eq!(
        tool_lines(fields, &sample("0.1.0.pcapng")),
        [
            "1700000000.001000000,usb:1-2,rpbp,0x00000002,,42",
            "1700000000.002000000,usb:1-2,rpbp,0x00000001,,22",
            "1700000000.003000000,/dev/ttyUSB0,chpp,0x00000002,,36",
            "1700000000.004000000,usb:1-2,rpbp,0x00000001,,57",
            "1700000000.005000000,usb:1-2,rpbp,0x00000002,,30",
            "1700000000.005000000,usb:1-2,rpbp,,,12",
            "1700000000.006000000,usb:1-2,rpbp,0x00000002,,2090",
            "1700000000.008000000,usb:1-2,rpbp,,2,12",
            "1700000000.009000000,usb:1-2,rpbp,0x00000002,,32",
        ]
    );
}
