//! The `rpbp` node is a conforming device, although the vendor's firmware is behind it.

use std::net::Shutdown;
use std::time::Duration;

use rpbridge_sim::Options;

use crate::raw::*;
use crate::support::{Served, TIMEOUT};

const EPERM: u8 = 3;
const ENOENT: u8 = 4;
const EMSGSIZE: u8 = 7;
const ECRC: u8 = 8;
const EPROTO: u8 = 9;
const ENOTSUP: u8 = 10;
const EOVERFLOW: u8 = 14;

fn open() -> (Raw, Served) {
    let served = Served::new(Options::default());
    (Raw::open(&served.node("rpbp")), served)
}

fn contains(bytes: &[u8], part: &[u8]) -> bool {
    bytes.windows(part.len()).any(|window| window == part)
}

#[test]
fn hello_comes_first_checks_the_version_and_echoes_the_nonce() {
    let served = Served::new(Options::default());
    let mut raw = Raw::connect(&served.node("rpbp"));
    raw.send(REQUEST, 0, LM75_READ);
    assert_eq!(raw.read().error(), (EPERM, 0, 1));
    raw.write(&hello(2, &[1; 16]));
    assert_eq!(raw.read().error(), (ENOTSUP, 0, 0));

    // Until the next HELLO, nothing is answered.
    raw.send(0x07, 0, &[]);
    raw.write(&hello(1, b"sixteen byte str"));
    let reply = raw.read();
    assert_eq!((reply.kind, reply.flags, reply.seq), (HELLO, 1, 0));
    for part in [
        &b"\x65nonce\x50sixteen byte str"[..],
        b"\x66serial\x48\x01\x02\x03\x04\x05\x06\x07\x08",
        b"\x68features",
    ] {
        assert!(contains(&reply.payload, part));
    }
    raw.seq = 0;
    assert_eq!(raw.call(LM75_READ), LM75_REPLY);
}

#[test]
fn the_capability_map_is_the_devices_own() {
    let (mut raw, _served) = open();
    let reply = raw.call(&[0x00, 0x00]);
    let map = reply
        .strip_prefix(b"\xa4\x61s\x00\x61o\x00\x62st\x00\x61r")
        .unwrap();
    assert_eq!(
        (map.len(), rpbridge::protocol::crc32c(map)),
        (1617, 0xfdf3_6247)
    );
}

#[test]
fn each_kind_of_bad_frame_gets_one_error_and_the_connection_goes_on() {
    let (mut raw, served) = open();
    let changed = |seq, at: usize, byte| {
        let mut bytes = frame(REQUEST, 0, 0, seq, LM75_READ);
        bytes[at] = byte;
        bytes
    };
    type Corrupt<'a> = &'a dyn Fn(u16) -> Vec<u8>;
    let cases: [(Corrupt<'_>, u8); 12] = [
        (&|seq| changed(seq, 20, 0x52), ECRC),
        (&|seq| changed(seq, 1, 2), EPROTO),
        (&|seq| changed(seq, 9, 0x20), EMSGSIZE),
        (&|seq| frame(REQUEST, 0x40, 0, seq, LM75_READ), EPROTO),
        (&|seq| frame(REQUEST, 0x18, 0, seq, LM75_READ), EPROTO),
        (&|seq| frame(REQUEST, 0x10, 0, seq, LM75_READ), EPROTO),
        (&|seq| frame(0x42, 0, 0, seq, &[]), EPROTO),
        (&|seq| frame(RESPONSE, 0, 0, seq, &[]), EPROTO),
        (&|seq| frame(REQUEST, 0, 0, seq, &[0x0b, 0x00]), ENOENT),
        (&|seq| frame(REQUEST, 0, 0, seq, &[0x01, 0x63]), ENOENT),
        (&|seq| frame(REQUEST, 0, 0, seq, &[0x01]), EMSGSIZE),
        (&|seq| frame(REQUEST, 0, 0, seq, &[0x01, 0x00, 0]), EMSGSIZE),
    ];
    for (bytes, status) in cases {
        raw.seq += 1;
        raw.write(&bytes(raw.seq));
        assert_eq!(raw.read().error(), (status, 0, raw.seq));
        assert_eq!(raw.call(LM75_READ), LM75_REPLY);
    }
    raw.write(b"GET / HTTP/1.1\r\n\r\n");
    assert_eq!(raw.read().error(), (EPROTO, 0, 0));
    assert_eq!(raw.call(LM75_READ), LM75_REPLY);
    let counters = served.sim.handle.counters();
    assert_eq!((counters.errors_out, counters.ran(0x01, 0x01)), (0, 13));
}

#[test]
fn a_replay_or_a_gap_is_refused_and_does_not_run() {
    let (mut raw, served) = open();
    (0..3).for_each(|_| drop(raw.call(LM75_READ)));
    for seq in [2, 3, 9] {
        raw.write(&frame(REQUEST, 0, 0, seq, LM75_READ));
        assert_eq!(raw.read().error(), (EPROTO, 0, seq));
    }
    assert_eq!(raw.call(LM75_READ), LM75_REPLY);
    assert_eq!(served.sim.handle.counters().ran(0x01, 0x01), 4);

    raw.send(0x0a, 0, &[]);
    raw.seq = u16::MAX;
    assert_eq!(raw.call(LM75_READ), LM75_REPLY);
}

#[test]
fn fragments_are_reassembled_before_the_firmware_sees_them() {
    let (mut raw, _served) = open();
    for (flags, part) in [0x08, 0x20, 0x28, 0x10]
        .into_iter()
        .zip(LM75_READ.chunks(3))
    {
        raw.send(REQUEST, flags, part);
    }
    let reply = raw.read();
    assert_eq!((reply.seq, &reply.payload[..]), (1, LM75_REPLY));

    raw.send(REQUEST, 0x08, &[0x00, 0x01]);
    raw.seq += 1;
    raw.send(REQUEST, 0x10, b"lost");
    assert_eq!(raw.read().error(), (EPROTO, 0, raw.seq));
    assert_eq!(raw.call(LM75_READ), LM75_REPLY);
}

#[test]
fn a_message_of_64_kib_goes_both_ways_and_a_longer_one_is_refused() {
    let (mut raw, _served) = open();
    let echo: Vec<u8> = [0x00, 0x01]
        .into_iter()
        .chain((0..65_534).map(|n| (n % 251) as u8))
        .collect();
    for (n, part) in echo.chunks(4096).enumerate() {
        raw.send(REQUEST, if n == 15 { 0x10 } else { 0x08 }, part);
    }
    let mut reply = Vec::new();
    for seq in 1..=17 {
        let fragment = raw.read();
        assert_eq!(
            (fragment.seq, fragment.flags),
            (seq, if seq == 17 { 0x10 } else { 0x08 })
        );
        reply.extend(fragment.payload);
    }
    assert!(reply[..3] == [0x00, 0x01, 0] && reply[3..] == echo[2..]);

    (0..40).for_each(|n| raw.send(REQUEST, if n == 39 { 0x10 } else { 0x08 }, &echo[..4096]));
    assert_eq!(raw.read().error(), (EMSGSIZE, 0, 16 + 17));
    assert_eq!(raw.call(LM75_READ), LM75_REPLY);
}

#[test]
fn cbor_commands_are_translated() {
    let (mut raw, _served) = open();
    let by_position = b"\xa3\x61s\x01\x61o\x00\x61a\x82\x00\x18\x48";
    let by_name = b"\xa3\x61s\x01\x61o\x00\x61a\xa2\x64addr\x18\x49\x63bus\x00";
    for (request, status) in [(&by_position[..], 0), (by_name, 15)] {
        raw.send(REQUEST, 1, request);
        let reply = raw.read();
        assert_eq!(
            (reply.flags, reply.payload),
            (
                1,
                [&b"\xa3\x61s\x01\x61o\x00\x62st"[..], &[status]].concat()
            )
        );
    }
    raw.send(REQUEST, 1, b"\xa2\x61s\x0b\x61o\x00");
    assert_eq!(raw.read().error(), (ENOENT, 0, 3));
}

#[test]
fn probes_are_answered_under_both_names() {
    let (mut raw, _served) = open();
    for kind in [0x07, 0x0b] {
        raw.send(kind, 0, &[]);
        let pong = raw.read();
        assert_eq!(
            (pong.kind, pong.seq, pong.payload.len()),
            (0x08, raw.seq, 4)
        );
    }
}

#[test]
fn a_stream_has_the_clients_own_channel_and_credit() {
    let (mut raw, served) = open();
    raw.stream_adc(77);
    // 585 ticks of 14 bytes fit the first 8192 bytes of credit.
    for seq in 0..585 {
        let tick = raw.read();
        assert_eq!(
            (tick.kind, tick.channel, tick.payload.len()),
            (STREAM_DATA, 77, 14)
        );
        assert!(tick.seq >= seq);
    }
    let sent = served.sim.handle.counters().ticks_sent;
    assert!(
        served
            .sim
            .handle
            .wait_until(TIMEOUT, |r| r.counters.ticks_sent > sent + 100)
    );
    assert_eq!(raw.call(LM75_READ), LM75_REPLY);

    raw.write(&frame(0x05, 0, 77, 0, &12u32.to_le_bytes()));
    assert!(
        raw.read().seq > 600,
        "the ticks that found no credit leave a gap"
    );
    assert_eq!(raw.call(&[0x05, 0x05, 77, 0]), [0x05, 0x05, 0]);
}

#[test]
fn a_watcher_that_does_not_read_is_told_what_it_lost_and_slows_nobody() {
    const EDGES: u32 = 30_000;
    let (mut slow, served) = open();
    let (mut quick, mut driver) = (
        Raw::open(&served.node("rpbp")),
        Raw::open(&served.node("rpbp")),
    );
    slow.watch();
    quick.watch();
    driver.call(&[0x03, 0x01, 30, 1, 0]);
    for round in 0..EDGES / 30 {
        (1..=30).for_each(|n| driver.send(REQUEST, 0, &[0x03, 0x02, 30, n % 2]));
        for n in 1..=30 {
            driver.read();
            let edge = quick.read();
            assert_eq!(
                (edge.kind, edge.channel, edge.seq),
                (EVENT, 1, (round * 30 + n - 1) as u16)
            );
            assert_eq!(edge.payload[..4], [0x03, 0x00, 31, n as u8 % 2]);
        }
    }
    let (mut next, mut lost) = (0, 0);
    while u32::from(next) < EDGES {
        let frame = slow.read();
        if frame.kind == EVENT {
            assert_eq!(frame.seq, next);
            next += 1;
        } else {
            let (status, channel, last) = frame.error();
            assert_eq!((status, channel), (EOVERFLOW, 1));
            lost += last + 1 - next;
            next = last + 1;
        }
    }
    assert!(lost > 0 && u32::from(next) == EDGES);
}

#[test]
fn a_half_close_still_gets_its_answers_and_edges() {
    let (mut raw, served) = open();
    (0..100).for_each(|_| raw.send(REQUEST, 0, LM75_READ));
    raw.write(&[0x52, 0x01, 0x02]);
    raw.stream.shutdown(Shutdown::Write).unwrap();
    let frames: Vec<_> = std::iter::from_fn(|| raw.next()).collect();
    assert_eq!(
        frames
            .iter()
            .filter(|frame| frame.payload == LM75_REPLY)
            .count(),
        100
    );
    assert_eq!(frames.iter().filter(|frame| frame.kind == ERROR).count(), 1);

    let mut watcher = Raw::open(&served.node("rpbp"));
    watcher.watch();
    watcher.stream.shutdown(Shutdown::Write).unwrap();
    served.sim.handle.burst(31, 5, Duration::from_millis(20));
    (0..5).for_each(|_| assert_eq!(watcher.read().kind, EVENT));
}
