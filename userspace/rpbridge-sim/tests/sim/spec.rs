//! The conforming device, and the violations that it records.

use rpbridge_protocol::lz4::Lz4;
use rpbridge_protocol::{CapabilityMap, Channel, Frame, MsgType};
use rpbridge_sim::{OddMap, Options, ViolationKind};

use crate::firmware::assert_frames;
use crate::host::{Host, SECOND, command, frame, hello, hex};

const REPLY: MsgType = MsgType::CMD_RESPONSE;

#[test]
fn hello_echoes_the_nonce_and_refuses_another_major() {
    let greeting = |major| {
        frame(
            MsgType::HELLO,
            1,
            0,
            0,
            &format!("a2 6570726f746f 83{major}0000 656e6f6e6365 50 5a*16"),
        )
    };
    let mut host = Host::silent(Options::spec());
    let reply = host.exchange(&greeting("01")).remove(0).payload;
    assert!(
        reply
            .windows(23)
            .any(|window| window == hex("656e6f6e6365 50 5a*16"))
    );
    assert_eq!(host.exchange(&greeting("02"))[0].payload[0], 10);
    assert_eq!(host.exchange(&command(1, "0004")), []);

    let mut host = Host::silent(Options {
        proto_major: 2,
        ..Options::spec()
    });
    assert_eq!(host.exchange(&greeting("01"))[0].payload[0], 10);
    assert_eq!(host.exchange(&command(1, "0004")), []);
    assert_eq!(host.counters().violations, 0);
}

#[test]
fn a_broken_rule_gets_an_error_and_is_reported() {
    let mut bad_crc = command(1, "0004");
    bad_crc[17] ^= 1;
    for (bytes, error) in [
        (command(0, "0004"), "09 0000 0000"),
        (command(2, "0004"), "09 0000 0200"),
        (command(1, "0100 00"), "07 0000 0100"),
        (
            frame(MsgType::CMD_REQUEST, 0, 16, 0, "0004"),
            "09 1000 0000",
        ),
        (
            frame(MsgType::CMD_REQUEST, 2, 0, 1, "20 0004"),
            "0a 0000 0100",
        ),
        (frame(MsgType::PONG, 0, 0, 1, ""), "09 0000 0100"),
        (bad_crc, "08 0000 0100"),
    ] {
        let mut host = Host::new(Options::spec());
        let answer = host.exchange(&bytes).remove(0);
        assert_eq!(
            (answer.head.msg_type, &answer.payload[..5]),
            (MsgType::ERROR, &hex(error)[..])
        );
        let kinds: Vec<_> = host
            .sim
            .record()
            .violations
            .iter()
            .map(|v| v.kind)
            .collect();
        assert_eq!(
            (kinds, host.counters().commands),
            (vec![ViolationKind::Spec], 0)
        );
    }
}

#[test]
fn an_unknown_opcode_and_injected_damage_are_not_the_hosts_fault() {
    let mut host = Host::new(Options::spec());
    assert_eq!(
        host.exchange(&command(1, "0b00"))[0].payload[..5],
        hex("04 0000 0100")
    );
    host.sim.set_faults("flip-out=@18".parse().unwrap());
    assert_eq!(host.exchange(&command(2, "0004"))[0].payload[0], 8);
    assert_eq!(host.counters().violations, 0);
}

#[test]
fn hello_ends_streams_and_watches_but_keeps_pins() {
    let mut host = Host::new(Options::spec());
    host.script(
        "0301 1e 01 00 -> 00
         0301 1f 00 00 -> 00
         0306 1f 03    -> 00
         0504 1000 01 00 e8030000 -> 00 1000",
    );
    host.handshake();
    host.script("0302 1e 01 -> 00\n0303 1f -> 00 01");
    assert_eq!(host.listen(SECOND), []);
}

#[test]
fn streams_open_with_the_advertised_credit_and_return_to_it_on_a_reset() {
    let mut host = Host::new(Options::spec());
    let reply = host.ask("0000");
    assert_eq!(
        CapabilityMap::parse(&reply[1..])
            .unwrap()
            .initial_credit(Channel(16)),
        4096
    );
    host.script("0504 1000 01 00 10270000 -> 00 1000");
    assert_eq!(host.listen(SECOND).len(), 512);
    host.send(&frame(MsgType::RESET_CHANNEL, 0, 16, 0, ""));
    let ticks = host.listen(SECOND);
    assert_eq!((ticks.len(), ticks[0].head.seq.0), (512, 0));
}

#[test]
fn requests_may_be_fragmented_or_cbor() {
    let mut host = Host::new(Options::spec());
    let replies = host.exchange(&command(1, "0001 33*5000"));
    assert_frames(
        &replies,
        &[(REPLY, 0, 1, "000100 33*4093"), (REPLY, 0, 2, "33*907")],
    );
    assert_eq!([replies[0].head.flags.0, replies[1].head.flags.0], [8, 16]);
    let replies = host.exchange(&frame(MsgType::CMD_REQUEST, 1, 0, 3, "a2 617300 616f04"));
    assert_frames(
        &replies,
        &[(REPLY, 0, 3, "a4 617300 616f04 62737400 6172 428813")],
    );
}

#[test]
fn replies_are_fragmented_or_compressed_on_request() {
    let mut host = Host::new(Options {
        fragment_replies: Some(3),
        ..Options::spec()
    });
    assert_frames(
        &host.exchange(&command(1, "0004")),
        &[(REPLY, 0, 1, "000400"), (REPLY, 0, 2, "8813")],
    );

    let mut host = Host::new(Options {
        lz4: true,
        ..Options::spec()
    });
    let request = frame(MsgType::CMD_REQUEST, 2, 0, 1, "3f 000141 0100 51 50 41*5");
    let reply = host.exchange(&request).remove(0);
    assert_eq!(reply.head.flags.0, 2);
    let compressed = Frame {
        head: reply.head,
        payload: &reply.payload,
    };
    assert_eq!(
        Lz4::new().expand(compressed).unwrap().payload,
        hex("000100 41*106")
    );
}

#[test]
fn nothing_is_dropped_while_the_host_does_not_read() {
    let mut host = Host::new(Options::spec());
    let read = "0200 01 0d 00 00 0000 0008";
    host.sim.write(
        0,
        &[command(1, read), command(2, read), command(3, read)].concat(),
    );
    host.pause_reading(60 * SECOND);
    assert_eq!(host.listen(0).len(), 3);
}

#[test]
fn odd_maps_reach_the_host_and_only_the_huge_one_overflows_the_firmware() {
    use OddMap::{Absurd, Deep, Documented, Empty, Huge, Truncated};

    for odd in [Documented, Absurd, Huge, Deep, Truncated, Empty] {
        let map = odd.bytes(&Options::default());
        assert_eq!(
            CapabilityMap::parse(&map).is_some(),
            !matches!(odd, Deep | Truncated),
            "{odd:?}"
        );
        for (options, prefix) in [(Options::default(), 13), (Options::spec(), 3)] {
            let mut host = Host::silent(Options {
                capabilities: Some(map.clone()),
                ..options
            });
            let frames = host.exchange(&[hello(), command(1, "0000")].concat());
            let reply: Vec<u8> = frames
                .into_iter()
                .skip(1)
                .flat_map(|frame| frame.payload)
                .collect();
            match (odd, prefix) {
                (Huge, 13) => assert_eq!(reply, [0, 0, 7]),
                _ => assert!(reply.get(prefix..) == Some(&map), "{odd:?}"),
            }
        }
    }
}
