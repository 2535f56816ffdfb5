//! The frame parser, against its CRC alone and against the usual way to write one.

use std::hint::black_box;

use rpbridge::protocol::crc::append_portable;
use rpbridge::protocol::{Channel, Head, MsgType, Parser, Seq, write_message};

use super::RunLength;
use super::throughput::random_bytes;
use crate::row::{Row, Target};
use crate::timing::interleaved_medians;
use crate::{Result, ensure};

const FRAMES: usize = 64;
const FRAME_LEN: usize = 16 + 4096 + 4;
/// As the daemon reads a link. Every fourth frame is split, and has to be copied.
const READ_LEN: usize = 16 << 10;

fn is_sound(frame: &[u8], crc: impl Fn(&[u8]) -> u32) -> bool {
    let parts = frame.split_last_chunk();
    parts.is_some_and(|(body, sum)| crc(body) == u32::from_le_bytes(*sum))
}

fn ours(stream: &[u8]) -> usize {
    let (mut parser, mut frames) = (Parser::new(), 0);
    for mut input in stream.chunks(READ_LEN) {
        while let Some(found) = parser.next(&mut input) {
            frames += usize::from(black_box(found).is_ok());
        }
    }
    frames
}

fn crc_alone(stream: &[u8]) -> usize {
    let frames = stream.chunks(FRAME_LEN);
    frames.filter(|f| is_sound(f, crc32c::crc32c)).count()
}

/// It is given the whole stream at once, and copies nothing.
fn byte_table(mut stream: &[u8]) -> usize {
    let mut frames = 0;
    while let Some(&[0x52, 0x01, _, _, _, _, _, _, a, b, c, d]) = stream.first_chunk() {
        let Some(frame) = stream.split_off(..20 + u32::from_le_bytes([a, b, c, d]) as usize) else {
            break;
        };
        frames += usize::from(is_sound(frame, |body| append_portable(0, body)));
    }
    frames
}

pub(super) fn rpbp(length: RunLength) -> Result<Vec<Row>> {
    let mut stream = Vec::new();
    for (payload, seq) in random_bytes(FRAMES * 4096).chunks(4096).zip(0..) {
        let head = Head::new(MsgType::CMD_RESPONSE, Channel::CONTROL, Seq(seq));
        write_message(&mut stream, head, payload);
    }
    let run = |parse: fn(&[u8]) -> usize| {
        ensure!(parse(black_box(&stream)) == FRAMES, "a frame was missed");
        Ok(())
    };
    let times = interleaved_medians(
        length.seconds(3),
        [&mut || run(ours), &mut || run(crc_alone), &mut || {
            run(byte_table)
        }],
    )?;
    let [ours, crc_alone, byte_table] = times.map(|time| stream.len() as f64 / time / 1e6);
    let row = Row::new("Parsing 4 KiB frames", ours, "MB/s");
    Ok(vec![
        row.clone()
            .with_baseline(crc_alone, "the `crc32c` crate alone")
            .with_target(Target::AtLeast(0.8)),
        row.with_baseline(byte_table, "a byte-table parser")
            .with_target(Target::AtLeast(20.0)),
    ])
}
