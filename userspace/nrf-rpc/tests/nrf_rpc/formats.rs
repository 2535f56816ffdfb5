//! Packets, frames and CBOR.

use crate::TRANSCRIPT;
use crate::transcript::links;
use nrf_rpc::cbor;
use nrf_rpc::frame::{Damage, Deframer, Frame, checksum};
use nrf_rpc::packet::Packet;
use serde_json::json;

#[test]
fn every_recorded_frame_decodes_and_encodes_back() {
    let mut frames = 0;
    for (lines, reliable) in links(TRANSCRIPT).iter().zip([false, true]) {
        let mut packet: &[u8] = &[];
        for line in lines {
            if line.name.contains(".pkt") {
                packet = &line.bytes;
                assert_eq!(Packet::decode(packet).unwrap().encode(), packet);
                continue;
            }
            let mut deframer = Deframer::default();
            let frame = deframer.next(&mut &line.bytes[..]).unwrap().unwrap();
            assert_eq!(frame.packet, std::mem::take(&mut packet), "{}", line.name);
            assert!(
                frame.packet.is_empty() || frame.is_sound(reliable),
                "{}",
                line.name
            );
            assert_eq!(frame.encode(), line.bytes);
            frames += 1;
        }
    }
    assert_eq!(frames, 52);
}

#[test]
fn checksum_and_escaping_match_nordics_example() {
    assert_eq!(checksum(b"123456789"), 0x6f91);
    let packet = &hex::decode("8001ff0000617ef6").unwrap();
    let frame = Frame {
        packet,
        field: checksum(packet),
    }
    .encode();
    assert_eq!(hex::encode(frame), "7e8001ff0000617d5ef66d727e");
}

#[test]
fn one_flag_may_end_a_bad_frame_and_start_a_good_one() {
    let bytes = [
        &[0; 1537][..],
        &[0x7e, 1, 0x7e, 1, 2, 0x7d, 0x7e, 0x7e, 9, 1, 0, 0x7e],
    ]
    .concat();
    let (mut deframer, input) = (Deframer::default(), &mut &bytes[..]);
    for damage in [Damage::Long, Damage::Short, Damage::Short] {
        assert_eq!(deframer.next(input), Some(Err(damage)));
    }
    assert_eq!(
        deframer.next(input),
        Some(Ok(Frame {
            packet: &[9],
            field: 1
        }))
    );
}

#[test]
fn json_stands_for_cbor_both_ways() {
    for (values, bytes) in [
        (json!([]), "f6"),
        (json!([100, "bar"]), "186463626172f6"),
        (json!([null, true, -1, 1.5]), "f6f520f93e00f6"),
        (
            json!([u64::MAX, {"$int": "-18446744073709551616"}]),
            "1bffffffffffffffff3bfffffffffffffffff6",
        ),
        (
            json!([{"$bytes": "01020304"}, {"$float": "-inf"}]),
            "4401020304f9fc00f6",
        ),
        (
            json!([{"a": [2]}, {"$map": [[1, 2]]}, {"$tag": [1, 0]}]),
            "a161618102a10102c100f6",
        ),
        (
            json!([{"$map": [["$", 1]]}, {"$map": [["a", 1], ["a", 2]]}]),
            "a1612401a2616101616102f6",
        ),
    ] {
        let values = values.as_array().unwrap();
        assert_eq!(hex::encode(cbor::encode(values).unwrap()), bytes);
        assert_eq!(
            cbor::decode(&hex::decode(bytes).unwrap()).as_ref(),
            Some(values)
        );
    }
}

#[test]
fn bad_cbor_and_bad_json_are_refused() {
    let deep = format!("{}00f6", "81".repeat(33));
    for raw in ["", "01", "18f6", "7e7d20ff", "9bfffffffffffffffff6", &deep] {
        assert_eq!(cbor::decode(&hex::decode(raw).unwrap()), None, "{raw}");
    }
    for bad in [
        json!({"$bytes": "abc"}),
        json!({"$bytes": "ab", "x": 1}),
        json!({"$x": 1}),
    ] {
        assert!(matches!(cbor::encode(&[bad]), Err(cbor::Error::Special(_))));
    }
    let deep = (0..33).fold(json!(0), |inner, _| json!([inner]));
    assert_eq!(cbor::encode(&[deep]), Err(cbor::Error::TooDeep));
}
