//! The frame parser finds what a naive search finds, however its input is split, and accounts for
//! every byte.

#![no_main]

use rpbridge_fuzz::Script;
use rpbridge_protocol::crc::append_portable;
use rpbridge_protocol::{MAX_FRAME_LEN, Parser, write_message};

/// The offset and bytes of each frame, straight from §2, §3 and §8.
fn search(bytes: &[u8]) -> Vec<(u64, Vec<u8>)> {
    let frame_at = |rest: &[u8]| {
        let &[0x52, 0x01, _, flags, _, _, _, _, a, b, c, d] = rest.first_chunk()? else {
            return None;
        };
        let len = u32::from_le_bytes([a, b, c, d]) as usize;
        let frame = rest.get(..20 + len).filter(|_| len <= 4096)?;
        let (body, crc) = frame.split_last_chunk()?;
        let sound = flags < 0x40 && flags & 0x18 != 0x18;
        (sound && append_portable(0, body) == u32::from_le_bytes(*crc)).then(|| body.to_vec())
    };
    let (mut at, mut frames) = (0, Vec::new());
    while at < bytes.len() {
        let frame = frame_at(&bytes[at..]);
        let len = frame.as_ref().map_or(1, |body| body.len() + 4);
        frames.extend(frame.map(|body| (at as u64, body)));
        at += len;
    }
    frames
}

fn parse(bytes: &[u8], piece: usize) -> Vec<(u64, Vec<u8>)> {
    let (mut parser, mut at, mut frames) = (Parser::new(), 0, Vec::new());
    let mut pieces = bytes.chunks(piece);
    loop {
        let mut input = match pieces.next() {
            Some(piece) => piece,
            None if parser.give_up().is_some() => {
                at += 1;
                &[]
            }
            None => break,
        };
        while let Some(found) = parser.next(&mut input) {
            at += match found {
                Ok(frame) => {
                    let header = frame.head.to_header(frame.payload.len() as u32);
                    frames.push((at, [&header, frame.payload].concat()));
                    20 + frame.payload.len() as u64
                }
                Err(damage) => {
                    assert!(damage.offset == at && damage.skipped > 0, "{damage:?}");
                    damage.skipped as u64
                }
            };
        }
        assert!(input.is_empty() && parser.held() < MAX_FRAME_LEN);
    }
    assert_eq!(at, bytes.len() as u64, "bytes went missing");
    frames
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    // The input as it is, and then read as sound frames with anything between them.
    let (mut script, mut stream) = (Script(data), data.to_vec());
    let piece = usize::from(script.u8()) + 1;
    while let Some(step) = script.step().filter(|_| stream.len() < 16 << 10) {
        match step % 3 {
            0 => _ = write_message(&mut stream, script.head(), &script.bytes()[..]),
            1 => stream.extend(script.bytes()),
            _ => stream.truncate(stream.len().saturating_sub(script.u8().into())),
        }
    }
    let expected = search(&stream);
    assert_eq!(parse(&stream, piece), expected);
    assert_eq!(parse(&stream, usize::MAX), expected);
});
