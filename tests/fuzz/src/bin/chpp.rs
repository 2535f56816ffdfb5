//! CHPP: packets, messages and descriptors read back as written, and links and nodes bear anything.

#![no_main]

use chpp::packet::{Attribute, MAX_PAYLOAD, Nack, Packet, Scan, scan};
use chpp::{Descriptor, Message};
use rpbridge_fuzz::Script;
use rpbridge_fuzz::peers::{Subject, run};

const CHPP: Subject = Subject {
    links: &[
        ("chpp:sim", None),
        (
            "chpp:sim,offer=gnss:1",
            Some("chpp:sim,offer=wifi,offer=a:000102030405060708090a0b0c0d0e0f"),
        ),
    ],
    lines: &[
        "services",
        "loopback 00",
        "time",
        "echo 00",
        "send 00",
        "watch",
        "serve",
        "json",
        "open",
        "close",
        "capabilities",
        "request 1",
        "request 2",
        "request 7",
        "notify 1",
        "reply 1 0",
        "reply 2 3",
    ],
    forge,
    is_frame: |bytes| matches!(scan(bytes), Scan::Packet(packet) if packet.wire_len() == bytes.len()),
    probe: ["link", "loopback c0ffee", "ok c0ffee"],
};

fn forge(script: &mut Script) -> Vec<u8> {
    let (code, ack, seq) = (script.u8(), script.u8() % 8, script.u8() % 8);
    let mut payload = script.bytes();
    payload.truncate(MAX_PAYLOAD);
    let packet = Packet {
        flags: code & 1,
        attribute: Attribute(script.pick(&[0, 0, 0, 1, 2, 3, 4, 5])),
        nack: Nack(code >> 4),
        ack,
        seq,
        payload: &payload,
    };
    packet.encode()
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut datagram = data;
    if let Scan::Packet(packet) | Scan::BadCrc(packet) = scan(data) {
        assert_eq!(scan(&packet.encode()), Scan::Packet(packet));
        datagram = packet.payload;
    }
    if let Some(message) = Message::decode(datagram) {
        assert_eq!(Message::decode(&message.encode()).as_ref(), Some(&message));
        for descriptor in Descriptor::decode_list(&message.payload) {
            let again = &Descriptor::decode_list(&descriptor.encode())[0];
            assert_eq!(
                (again.uuid, again.version),
                (descriptor.uuid, descriptor.version)
            );
        }
    }
    run(&CHPP, data);
});
