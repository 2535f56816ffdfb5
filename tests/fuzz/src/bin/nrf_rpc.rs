//! nRF RPC: frames, packets and CBOR read back as written, and links and nodes bear anything.

#![no_main]

use nrf_rpc::cbor;
use nrf_rpc::frame::{Damage, Deframer, Frame, MAX_PACKET, SEQUENCE_BIT, checksum};
use nrf_rpc::packet::Packet;
use rpbridge_fuzz::Script;
use rpbridge_fuzz::peers::{Subject, run};

const NRF_RPC: Subject = Subject {
    links: &[
        ("nrf-rpc:sim,group=demo", None),
        ("nrf-rpc:sim,group=demo,reliable", None),
        (
            "nrf-rpc:sim,group=demo,reliable",
            Some("nrf-rpc:sim,group=log,reliable"),
        ),
    ],
    lines: &[
        "groups",
        "bind log",
        "watch",
        "serve",
        "json",
        "raw",
        "call 1 [1]",
        "call 2",
        "call 2 raw",
        "call 3 [5]",
        "call 5 [900]",
        "call 9",
        "event 7",
        "event 8",
        "return 1",
        "return 2",
        "refuse 1",
        "callback 1 3 [2]",
        "callback 2 3 [0]",
    ],
    forge,
    is_frame: |bytes| match &frames(bytes, bytes.len())[..] {
        [Ok((packet, field))] => {
            packet.is_empty()
                || Frame {
                    packet,
                    field: *field,
                }
                .is_sound(true)
        }
        _ => false,
    },
    probe: ["demo", "call 1 [100]", "ok [101]"],
};

fn forge(script: &mut Script) -> Vec<u8> {
    let mut packet = vec![script.pick(&[0, 1, 2, 3, 4, 0x80, 0x81, 0xff]), script.u8()];
    packet.extend([(); 3].map(|()| script.pick(&[0, 1, 2, 3, 0x20, 0x80, 0xff])));
    packet.extend(script.bytes());
    packet.truncate(MAX_PACKET);
    let field = checksum(&packet) ^ script.pick(&[0, 0, SEQUENCE_BIT]);
    Frame {
        packet: &packet,
        field,
    }
    .encode()
}

fn frames(bytes: &[u8], piece: usize) -> Vec<Result<(Vec<u8>, u16), Damage>> {
    let (mut deframer, mut found) = (Deframer::default(), Vec::new());
    for mut input in bytes.chunks(piece.max(1)) {
        while let Some(frame) = deframer.next(&mut input) {
            found.push(frame.map(|frame| (frame.packet.to_vec(), frame.field)));
        }
    }
    found
}

fn check_packet(bytes: &[u8]) {
    let Some(packet) = Packet::decode(bytes) else {
        return;
    };
    assert_eq!(packet.encode(), bytes);
    if let Some(values) = cbor::decode(packet.payload) {
        match cbor::encode(&values) {
            Ok(payload) => assert_eq!(cbor::decode(&payload), Some(values)),
            Err(error) => assert_eq!(error, cbor::Error::TooDeep),
        }
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let found = frames(data, data.len());
    assert_eq!(
        frames(data, 1 + data.len() % 7),
        found,
        "the split mattered"
    );
    for (packet, field) in found.into_iter().flatten() {
        check_packet(&packet);
        let again = Frame {
            packet: &packet,
            field,
        }
        .encode();
        assert_eq!(frames(&again, again.len()), [Ok((packet, field))]);
    }
    check_packet(data);
    run(&NRF_RPC, data);
});
