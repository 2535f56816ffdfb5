//! CRC, parser, fragments and LZ4, beyond the golden corpus.

use proptest::collection::vec;
use proptest::prelude::*;
use rpbridge_protocol::escape::Printable;
use rpbridge_protocol::fragment::{FragmentError, Reassembler, write_fragments};
use rpbridge_protocol::lz4::Lz4;
use rpbridge_protocol::{
    Channel, Flags, Frame, Head, MsgType, Parser, Seq, Status, crc, write_message,
};

use crate::rig::frames;

const HEAD: Head = Head::new(MsgType::CMD_RESPONSE, Channel::CONTROL, Seq(0xfffe));

fn reassemble(bytes: &[u8]) -> Vec<Result<Vec<u8>, FragmentError>> {
    let mut reassembler = Reassembler::new(Vec::new());
    let results = frames(bytes).into_iter().filter_map(|(head, payload)| {
        let pushed = reassembler.push(Frame {
            head,
            payload: &payload,
        });
        pushed
            .map(|message| message.map(|m| m.payload.to_vec()))
            .transpose()
    });
    results.collect()
}

#[test]
fn both_crcs_give_the_reference_value() {
    assert_eq!(crc::crc32c(b"123456789"), 0xe306_9283);
    assert_eq!(crc::append_portable(0, b"123456789"), 0xe306_9283);
}

#[test]
fn a_message_of_64_kib_is_reassembled_and_one_byte_more_is_refused() {
    for (len, expected) in [
        (65_536, Ok(vec![7; 65_536])),
        (65_537, Err(FragmentError::TooLong)),
    ] {
        let mut bytes = Vec::new();
        write_message(&mut bytes, HEAD, &vec![7; len][..]);
        assert_eq!(reassemble(&bytes), [expected]);
    }
}

#[test]
fn the_tail_of_a_broken_message_is_not_taken_for_a_message() {
    let mut bytes = Vec::new();
    write_fragments(&mut bytes, HEAD, b"abcde", 1);
    bytes.drain(21..42);
    write_message(&mut bytes, HEAD, b"next");
    assert_eq!(
        reassemble(&bytes),
        [Err(FragmentError::Gap), Ok(b"next".to_vec())]
    );
}

#[test]
fn an_lz4_block_expands_up_to_the_message_limit() {
    // One literal, then a match at offset 1 of 19 + `extra` bytes, then five literals.
    let block = |extra: usize| {
        let run = [vec![0xff; extra / 255], vec![(extra % 255) as u8]].concat();
        [&[0x1f, b'a', 1, 0][..], &run, b"\x50bcdef"].concat()
    };
    let expand = |payload: &[u8]| {
        let head = HEAD.with_flags(Flags::COMPRESSED);
        Lz4::new()
            .expand(Frame { head, payload })
            .map(|m| m.payload.to_vec())
    };
    assert_eq!(expand(&block(0)).unwrap(), b"aaaaaaaaaaaaaaaaaaaabcdef");
    assert_eq!(expand(&block(65_536 - 25)).unwrap().len(), 65_536);
    assert_eq!(expand(&block(65_537 - 25)), Err(Status::EMSGSIZE));
    assert_eq!(expand(&[0x10, b'a', 9, 0]), Err(Status::EPROTO));
}

#[test]
fn text_from_a_device_cannot_steer_a_terminal() {
    let shown = Printable("é\x1b[2J\n\u{202e}\"".as_bytes()).to_string();
    assert_eq!(shown, r#"é\u{1b}[2J\n\u{202e}""#);
    assert_eq!(Printable(b"a\xffb").to_string(), r"a\xffb");
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn the_portable_crc_agrees_with_the_library(seed: u32, bytes in vec(any::<u8>(), 0..300)) {
        prop_assert_eq!(crc::append_portable(seed, &bytes), crc::append(seed, &bytes));
    }

    #[test]
    fn every_frame_is_found_between_any_junk_under_any_split(
        parts in vec((vec(prop_oneof![Just(0x52), Just(1), Just(0), any::<u8>()], 0..40), vec(any::<u8>(), 0..200)), 1..8),
        piece in 1..300usize,
    ) {
        let mut bytes = Vec::new();
        for (junk, payload) in &parts {
            bytes.extend(junk);
            write_message(&mut bytes, HEAD, &payload[..]);
        }
        let (mut parser, mut found, mut skipped) = (Parser::new(), Vec::new(), 0);
        let mut pieces = bytes.chunks(piece);
        while let Some(mut input) = pieces.next().or_else(|| {
            skipped += parser.give_up()?.skipped;
            Some(&[])
        }) {
            while let Some(next) = parser.next(&mut input) {
                match next {
                    Ok(frame) => found.push(frame.payload.to_vec()),
                    Err(damage) => skipped += damage.skipped,
                }
            }
        }
        prop_assert_eq!(skipped, parts.iter().map(|part| part.0.len()).sum::<usize>());
        prop_assert_eq!(found, parts.into_iter().map(|part| part.1).collect::<Vec<_>>());
    }

    #[test]
    fn fragments_add_up_across_the_sequence_wrap(message in vec(any::<u8>(), 0..900), size in 1..200usize) {
        let mut bytes = Vec::new();
        write_fragments(&mut bytes, HEAD, &message[..], size);
        prop_assert_eq!(reassemble(&bytes), [Ok(message)]);
    }
}
