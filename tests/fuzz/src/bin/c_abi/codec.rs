//! The readers and writers.

use std::ffi::c_char;

use rpbp::abi::{
    RPBP_NEED_MORE, rpbp_capabilities, rpbp_error, rpbp_event, rpbp_frame, rpbp_input, rpbp_reply,
    rpbp_request, rpbp_response,
};
use rpbp::{caps, command, event, frame};
use rpbridge_fuzz::Script;
use rpbridge_protocol::command::COMMANDS;
use rpbridge_protocol::{Encode, Parser, Request, write_message};

use crate::Fenced;

fn assert_within(start: *const u8, len: usize, bytes: &[u8]) {
    let (range, end) = (bytes.as_ptr_range(), start.wrapping_add(len));
    assert!(len == 0 || range.start <= start && end <= range.end);
}

fn assert_text(text: &[c_char]) {
    let len = text.iter().position(|&c| c == 0).expect("no NUL");
    assert!(text[..len].iter().all(|c| (0x20..0x7f).contains(c)));
}

/// The driver indexes its arrays with these counts.
pub fn check_capabilities(caps: &rpbp_capabilities) {
    for text in [&caps.serial[..], &caps.board, &caps.firmware] {
        assert_text(text);
    }
    for bus in &caps.i2c[..caps.i2c_count.into()] {
        assert!(usize::from(bus.rate_count) <= bus.rates_hz.len());
    }
    for bus in &caps.spi[..caps.spi_count.into()] {
        assert!(usize::from(bus.cs_count) <= bus.cs_pins.len() && bus.max_hz > 0);
    }
    assert!(usize::from(caps.onewire_count) <= caps.onewire.len());
    assert!((1..=4096).contains(&caps.max_xfer_len));
    assert!(caps.adc_channels == 0 || (1..=16).contains(&caps.adc_bits));
}

/// Any command with any arguments, which need not fit their fields.
pub fn any_request(script: &mut Script<'_>, data: &[u8]) -> rpbp_request {
    let command = script.pick(COMMANDS).command;
    let [unit, pin, small, flags] = [(); 4].map(|()| script.u8());
    let wide = script.u16();
    rpbp_request {
        command: u16::from_be_bytes([command.subsystem.0, command.opcode]) ^ u16::from(unit / 255),
        bus: unit,
        idx: unit,
        addr: pin,
        pin,
        cs_pin: pin,
        flags,
        mode: small,
        dir: small,
        edges: flags,
        level: flags % 2 == 1,
        channel: small.into(),
        rx_len: wide,
        offset: wide,
        hz: u32::from(wide) << (small % 17),
        mask: u64::from(wide) << (flags % 49),
        data: data.as_ptr(),
        data_len: data.len(),
        ..Default::default()
    }
}

/// Gives `write` just enough room, and one byte too few.
fn check_writer(expected: &[u8], write: impl Fn(*mut u8, usize) -> usize) {
    let len = expected.len();
    let (mut exact, mut short) = (Fenced::new(len), Fenced::new(len - 1));
    assert_eq!(write(exact.start().cast(), len), len);
    assert!(exact.bytes().take(len).eq(expected.iter().copied()));
    assert_eq!(write(short.start().cast(), len - 1), 0);
}

pub fn payload(data: &[u8]) {
    let (start, len) = (data.as_ptr(), data.len());
    let mut script = Script(data);
    let (mut request, mut reply) = (rpbp_request::default(), rpbp_reply::default());
    let (mut error, mut tick) = (rpbp_error::default(), rpbp_event::default());
    let mut capabilities = rpbp_capabilities::default();
    // SAFETY: each pointer is to a live value of its type, or to as many bytes as are given.
    unsafe {
        let decoded = command::rpbp_request_decode(start, len, &mut request) == 0;
        assert_eq!(decoded, Request::decode(data).is_ok());
        if let Ok(expected) = Request::decode(data) {
            assert_within(request.data, request.data_len, data);
            check_writer(&expected.to_bytes(), |out, room| {
                command::rpbp_request_encode(&request, out, room)
            });
        }
        let (request, result) = (any_request(&mut script, data), script.0);
        if command::rpbp_reply_decode(&request, result.as_ptr(), result.len(), &mut reply) == 0 {
            assert_within(reply.data, reply.data_len, result);
        }
        if command::rpbp_error_decode(start, len, &mut error) == 0 {
            assert_within(error.reason, error.reason_len, data);
        }
        event::rpbp_edge_decode(start, len, &mut tick);
        if event::rpbp_tick_decode(start, len, &mut tick) == 0 {
            assert!(usize::from(tick.sample_count) <= tick.samples.len());
        }
        if caps::rpbp_capabilities_decode(start, len, &mut capabilities) == 0 {
            check_capabilities(&capabilities);
        }
    }
}

/// The C parser finds what the Rust one finds, and the writer gives the same bytes back.
pub fn frames(data: &[u8]) {
    let (mut script, mut stream) = (Script(data), Vec::new());
    while !script.0.is_empty() && stream.len() < 8192 {
        write_message(&mut stream, script.head(), &script.bytes()[..]);
    }
    stream.extend(data);
    let (mut judge, mut rest) = (Parser::new(), &stream[..]);
    let mut input = rpbp_input {
        bytes: stream.as_ptr(),
        len: stream.len(),
    };
    // SAFETY: as above, and each object's memory outlives its use.
    unsafe {
        let sizes = [frame::rpbp_parser_size(), frame::rpbp_reassembler_size()];
        let [mut first, mut second] = sizes.map(Fenced::new);
        let parser = frame::rpbp_parser_init(first.start(), sizes[0]);
        let reassembler = frame::rpbp_reassembler_init(second.start(), sizes[1]);
        let [mut found, mut message] = [rpbp_frame::default(); 2];
        while let Some(expected) = judge.next(&mut rest) {
            let status = frame::rpbp_parser_next(parser, &mut input, &mut found);
            assert_eq!(status == 0, expected.is_ok());
            let Ok(expected) = expected else { continue };
            let mut bytes = Vec::new();
            write_message(&mut bytes, expected.head, expected.payload);
            check_writer(&bytes, |out, room| {
                frame::rpbp_message_encode(&found, out, room)
            });
            if frame::rpbp_reassembler_push(reassembler, &found, &mut message) == 0 {
                let payload = std::slice::from_raw_parts(message.payload, message.payload_len);
                assert!(payload.ends_with(expected.payload));
                let mut response = rpbp_response::default();
                if command::rpbp_response_decode(&message, &mut response) == 0 {
                    assert_within(response.result, response.result_len, payload);
                }
            }
        }
        let status = frame::rpbp_parser_next(parser, &mut input, &mut found);
        assert_eq!((status, input.len), (RPBP_NEED_MORE, 0));
    }
}
