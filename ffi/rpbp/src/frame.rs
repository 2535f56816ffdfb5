//! Frames: writing, finding and reassembling them.

use core::ffi::{c_int, c_void};
use core::ptr;

use rpbridge_protocol::fragment;
use rpbridge_protocol::{
    Channel, Flags, Frame, Head, MsgType, Parser, Seq, Status, crc32c, write_message,
};

use crate::abi::*;
use crate::raw::{Region, bytes, consume, fill, output, place, size_with};

type Reassembler = fragment::Reassembler<Region>;

impl rpbp_frame {
    fn new(Frame { head, payload }: Frame<'_>) -> Self {
        Self {
            msg_type: head.msg_type.0,
            flags: head.flags.0,
            channel: head.channel.0,
            seq: head.seq.0,
            timestamp_us: head.timestamp_us,
            payload: payload.as_ptr(),
            payload_len: payload.len(),
        }
    }

    /// # Safety
    /// The crate's contract, for as long as the result is used.
    pub(crate) unsafe fn read<'a>(frame: *const Self) -> Option<Frame<'a>> {
        // SAFETY: the caller's promise.
        let frame = unsafe { frame.as_ref() }?;
        let head = Head::new(
            MsgType(frame.msg_type),
            Channel(frame.channel),
            Seq(frame.seq),
        );
        Some(Frame {
            head: head.with_flags(Flags(frame.flags)).at(frame.timestamp_us),
            // SAFETY: the caller's promise.
            payload: unsafe { bytes(frame.payload, frame.payload_len) },
        })
    }
}

/// # Safety
/// As for [`output`].
unsafe fn output_frame(out: *mut rpbp_frame, found: Option<Result<Frame<'_>, Status>>) -> c_int {
    // SAFETY: the caller's promise.
    found.map_or(RPBP_NEED_MORE, |found| unsafe {
        output(out, found.map(rpbp_frame::new))
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn rpbp_crc32c(data: *const u8, len: usize) -> u32 {
    // SAFETY: the crate's contract.
    crc32c(unsafe { bytes(data, len) })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn rpbp_message_encode(
    message: *const rpbp_frame,
    out: *mut u8,
    capacity: usize,
) -> usize {
    // SAFETY: the crate's contract.
    unsafe {
        rpbp_frame::read(message).map_or(0, |Frame { head, payload }| {
            fill(out, capacity, |out| _ = write_message(out, head, payload))
        })
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn rpbp_parser_size() -> usize {
    size_with::<Parser>(0)
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn rpbp_parser_init(memory: *mut c_void, size: usize) -> *mut rpbp_parser {
    // SAFETY: the crate's contract.
    let placed = unsafe { place(memory, size, const { &Parser::new() }) };
    placed.map_or(ptr::null_mut(), |(_, [])| memory.cast())
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn rpbp_parser_next(
    parser: *mut rpbp_parser,
    input: *mut rpbp_input,
    frame: *mut rpbp_frame,
) -> c_int {
    // SAFETY: the crate's contract.
    unsafe {
        let (Some(parser), Some(input), false) = (
            parser.cast::<Parser>().as_mut(),
            input.as_mut(),
            frame.is_null(),
        ) else {
            return Status::EINVAL.0.into();
        };
        let found = consume(input, |input| parser.next(input));
        output_frame(
            frame,
            found.map(|found| found.map_err(|damage| damage.kind.status())),
        )
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn rpbp_parser_give_up(parser: *mut rpbp_parser) -> bool {
    // SAFETY: the crate's contract.
    let parser = unsafe { parser.cast::<Parser>().as_mut() };
    parser.and_then(Parser::give_up).is_some()
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn rpbp_reassembler_size() -> usize {
    size_with::<Reassembler>(1)
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn rpbp_reassembler_init(
    memory: *mut c_void,
    size: usize,
) -> *mut rpbp_reassembler {
    // SAFETY: the crate's contract.
    let placed = unsafe { place(memory, size, &Reassembler::new(&mut [])) };
    placed.map_or(ptr::null_mut(), |(reassembler, [region])| {
        *reassembler.storage_mut() = region;
        memory.cast()
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn rpbp_reassembler_push(
    reassembler: *mut rpbp_reassembler,
    frame: *const rpbp_frame,
    message: *mut rpbp_frame,
) -> c_int {
    // SAFETY: the crate's contract.
    unsafe {
        let (Some(reassembler), Some(frame), false) = (
            reassembler.cast::<Reassembler>().as_mut(),
            rpbp_frame::read(frame),
            message.is_null(),
        ) else {
            return Status::EINVAL.0.into();
        };
        let pushed = reassembler.push(frame).map_err(|error| error.status());
        output_frame(message, pushed.transpose())
    }
}

declared!(
    rpbp_crc32c,
    rpbp_message_encode,
    rpbp_parser_size,
    rpbp_parser_init,
    rpbp_parser_next,
    rpbp_parser_give_up,
    rpbp_reassembler_size,
    rpbp_reassembler_init,
    rpbp_reassembler_push,
);
