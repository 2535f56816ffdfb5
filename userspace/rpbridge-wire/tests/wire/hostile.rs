//! Malformed and malicious inputs.

use std::io::{self, Read};

use fastrand::Rng;
use rpbridge_protocol::crc32c;
use rpbridge_wire::Direction::In;
use rpbridge_wire::{Options, PROTOCOLS};
use serde_json::Value;

use crate::corpus::{Record, records, unhex};
use crate::support::{CaptureBuilder, PING, attempt, json, printed, sample, tool};

fn mutate(random: &mut Rng, bytes: &mut Vec<u8>) {
    for _ in 0..random.usize(1..4) {
        let at = random.usize(..=bytes.len());
        match random.u8(..5) {
            0 => bytes.insert(at, random.u8(..)),
            1 if random.bool() => bytes.truncate(at),
            _ if at == bytes.len() => {}
            1 => drop(bytes.remove(at)),
            2 => bytes[at] = [0, 0xff, b'*', b'\n', 0x9f][random.usize(..5)],
            _ => bytes[at] ^= 1 << random.u8(..8),
        }
    }
}

/// `frame`'s header on another payload, with the right length and CRC.
fn reframed(frame: &[u8], payload: &[u8]) -> Vec<u8> {
    let len = (payload.len() as u32).to_le_bytes();
    let body = [&frame[..8], &len, &frame[12..16], payload].concat();
    [&body[..], &crc32c(&body).to_le_bytes()].concat()
}

/// The corpus's short frames, `rounds` times over, with valid framing but corrupted contents.
pub fn corrupted_frames(rounds: usize) -> Vec<Vec<u8>> {
    let mut random = Rng::with_seed(2);
    let short = records().filter(|record| record.is_one_frame() && record.bytes.len() < 400);
    let short = Vec::from_iter(short);
    let spoil = |Record { bytes, .. }: &Record| {
        let mut payload = bytes[16..bytes.len() - 4].to_vec();
        mutate(&mut random, &mut payload);
        reframed(bytes, &payload)
    };
    short
        .iter()
        .cycle()
        .take(rounds * short.len())
        .map(spoil)
        .collect()
}

#[test]
fn any_payload_gives_one_entry() {
    let frames = corrupted_frames(40);
    let entries = json(&frames.concat()[..]);
    assert_eq!(entries.len(), frames.len());
    assert!(entries.iter().all(|entry| entry["ok"] == true));
}

#[test]
fn corrupted_files_of_every_format_end_in_entries_or_a_message() {
    let bytes = unhex(PING).repeat(4);
    let seeds = [
        sample("0.1.0.pcapng")[..700].to_vec(),
        tool(
            "editcap -F pcap -r \"$1\" - 224-232",
            &sample("usbmon.pcap"),
        ),
        tool("sed -n '1,4p;224,236p' \"$1\"", &sample("usbmon.txt")),
        tool("hexdump -C \"$1\"", &[&bytes[..], &[0; 64]].concat()),
        tool("xxd -i \"$1\"", &bytes),
        bytes,
    ];
    let mut random = Rng::with_seed(3);
    for seed in seeds {
        let mut frames = 0;
        for round in 0..400 {
            let mut input = seed.clone();
            mutate(&mut random, &mut input);
            let options = Options {
                protocol: (round % 2 == 1).then(|| PROTOCOLS[random.usize(..PROTOCOLS.len())]),
                ..Options::default()
            };
            let (entries, ended) = attempt(&input[..], &options);
            frames += entries.iter().filter(|entry| entry["ok"] == true).count();
            assert!(!ended.is_err_and(|error| error.to_string().contains(char::is_control)));
        }
        assert!(frames > 20, "only {frames} frames: the seed is no good");
    }
}

#[test]
fn a_devices_text_cannot_start_a_line_or_steer_a_terminal() {
    let nasty = "a\nb\x1b[2J\u{9b}\u{202e}\"";
    let payload = [&[9, 0, 0, 1, 0, nasty.len() as u8, 0], nasty.as_bytes()].concat();
    let error = reframed(&unhex("52010900000001000000000000000000"), &payload);
    let capture = CaptureBuilder::default().add(nasty, In, &error).take();
    for as_json in [false, true] {
        let line = printed(&capture, as_json);
        assert!(
            line.trim_end().bytes().all(|c| matches!(c, b' '..=b'~')),
            "{line:?}"
        );
    }
    let entry: Value = serde_json::from_str(&printed(&capture, true)).unwrap();
    assert!(entry["reason"] == nasty && entry["link"] == nasty);
}

#[test]
fn a_line_without_end_is_refused() {
    let (_, ended) = attempt(io::repeat(b'5').take(17 << 20), &Options::default());
    assert_eq!(
        ended.unwrap_err().to_string(),
        "line 1: the line is longer than 16 MiB"
    );
}
