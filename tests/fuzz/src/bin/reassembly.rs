//! A message that comes out is exactly an unbroken run of the fragments that went in. Whatever came
//! before, a sound message gets through, compressed or not.

#![no_main]

use rpbridge_fuzz::{Script, sound_frames};
use rpbridge_protocol::fragment::{Reassembler, write_fragments};
use rpbridge_protocol::lz4::Lz4;
use rpbridge_protocol::{Channel, Flags, Frame, Head, MAX_MESSAGE_LEN, MsgType, Seq};

/// Checks `message` against the frames that ended with it.
fn check(message: Frame<'_>, history: &[(Head, Vec<u8>)]) {
    assert!(message.payload.len() <= MAX_MESSAGE_LEN);
    assert!(!message.head.flags.has(Flags::FRAGMENTATION));
    let (last, _) = history[history.len() - 1];
    let count = usize::from(last.seq.0.wrapping_sub(message.head.seq.0)) + 1;
    let run = &history[history.len() - count..];
    for (position, (head, _)) in (0..).zip(run) {
        assert_eq!(head.seq.0, message.head.seq.0.wrapping_add(position));
        assert_eq!((head.msg_type, head.channel), (last.msg_type, last.channel));
        let ends = usize::from(position) == count - 1;
        assert_eq!(head.flags.has(Flags::LAST), ends && count > 1);
    }
    let parts: Vec<_> = run.iter().map(|(_, payload)| &payload[..]).collect();
    assert_eq!(message.payload, parts.concat());
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (mut script, mut history) = (Script(data), Vec::<(Head, Vec<u8>)>::new());
    let (mut reassembler, mut lz4) = (Reassembler::new(Vec::new()), Lz4::new());
    while let Some(step) = script.step().filter(|_| history.len() < 64) {
        let head = match history.last() {
            Some(&(last, _)) if step >= 0x40 => Head {
                seq: last.seq.next(),
                ..last.with_flags(Flags(step).without(Flags::RESERVED))
            },
            _ => script.head(),
        };
        let payload = script.bytes();
        // The parser lets neither of these through.
        if payload.len() > 4096 || head.flags.has(Flags::FRAGMENT) && head.flags.has(Flags::LAST) {
            continue;
        }
        history.push((head, payload));
        let payload = &history[history.len() - 1].1;
        if let Ok(Some(message)) = reassembler.push(Frame { head, payload }) {
            check(message, &history);
            if let Ok(plain) = lz4.expand(message) {
                assert!(plain.payload.len() <= MAX_MESSAGE_LEN);
                assert!(!plain.head.flags.has(Flags::COMPRESSED));
            }
        }
    }

    // One whole frame ends whatever was under way.
    let mut head = Head::new(MsgType::CMD_RESPONSE, Channel::CONTROL, Seq(0xfffe));
    _ = reassembler.push(Frame { head, payload: &[] });
    let block = lz4.compress(data).map(<[u8]>::to_vec);
    if block.is_some() {
        head.flags = Flags::COMPRESSED;
    }
    let (mut wire, mut messages) = (Vec::new(), Vec::new());
    let fragment_len = 16 + usize::from(Script(data).u8());
    write_fragments(
        &mut wire,
        head,
        block.as_deref().unwrap_or(data),
        fragment_len,
    );
    for &(head, ref payload) in &sound_frames(&wire) {
        if let Some(message) = reassembler.push(Frame { head, payload }).unwrap() {
            messages.push(lz4.expand(message).unwrap().payload.to_vec());
        }
    }
    assert_eq!(messages, [data]);
});
