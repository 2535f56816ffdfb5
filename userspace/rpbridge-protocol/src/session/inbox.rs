//! From the device's bytes to whole, decompressed messages.

use super::Counters;
use crate::clock::Micros;
use crate::fragment::{FragmentError, Reassembler};
use crate::frame::{Channel, Flags, Frame, MsgType};
use crate::lz4::Lz4;
use crate::parser::{DamageKind, Parser};
use crate::storage::Storage;

#[derive(Debug)]
pub(super) struct Inbox<S> {
    pub(super) parser: Parser,
    /// For the control channel, the event channel and the stream.
    pub(super) reassemblers: [Reassembler<S>; 3],
    lz4: Lz4,
    pub(super) last_input_at: Micros,
}

impl<S: Storage> Inbox<S> {
    pub(super) const fn new(control: S, events: S, stream: S) -> Self {
        Self {
            parser: Parser::new(),
            reassemblers: [
                Reassembler::new(control),
                Reassembler::new(events),
                Reassembler::new(stream),
            ],
            lz4: Lz4::new(),
            last_input_at: 0,
        }
    }

    /// Takes the next frame off `input`. `Some(None)` means that it did not complete a message.
    pub(super) fn next<'a, 'i: 'a>(
        &'a mut self,
        input: &mut &'i [u8],
        counters: &mut Counters,
    ) -> Option<Option<Frame<'a>>> {
        let frame = match self.parser.next(input)? {
            Ok(frame) => frame,
            Err(damage) => {
                counters.skipped_bytes += damage.skipped as u64;
                counters.crc_errors += u64::from(matches!(damage.kind, DamageKind::Crc { .. }));
                return Some(None);
            }
        };
        counters.frames_received += 1;
        let [control, events, stream] = &mut self.reassemblers;
        let reassembler = match frame.head.channel {
            Channel::CONTROL => control,
            Channel::EVENTS => events,
            _ => stream,
        };
        let whole = !frame.head.flags.has(Flags::FRAGMENTATION);
        let message = match frame.head.msg_type {
            // An ERROR has a counter of its own and may come at any time.
            MsgType::ERROR if whole => Ok(Some(frame)),
            _ => reassembler.push(frame),
        };
        counters.malformed += u64::from(message.is_err());
        let message = match message {
            // The end of the message before it was lost, which is no fault of this one.
            Err(FragmentError::Interleaved) if whole => Some(frame),
            other => other.ok().flatten(),
        };
        let expanded = message.map(|message| self.lz4.expand(message));
        counters.malformed += u64::from(matches!(expanded, Some(Err(_))));
        Some(expanded.and_then(Result::ok))
    }
}
