//! The RPBP decoder: frames, fragments and compression. [`message`] explains what they carry.

mod meaning;
mod message;

use std::collections::HashMap;

use rpbridge_protocol::fragment::{FragmentError, Reassembler};
use rpbridge_protocol::frame::{HEADER_LEN, OVERHEAD};
use rpbridge_protocol::lz4::Lz4;
use rpbridge_protocol::parser::DamageKind;
use rpbridge_protocol::{Channel, Command, Flags, Frame, Head, MsgType, Parser, Status};

use crate::Direction;
use crate::decoder::{Decoder, Found, Protocol};
use message::Explanation;

pub(crate) const PROTOCOL: Protocol = Protocol {
    name: "rpbp",
    decoder: || Box::<Rpbp>::default(),
};

/// The most fragmented messages that are followed at once on a link.
const MAX_IN_PROGRESS: usize = 32;

#[derive(Default)]
struct Rpbp {
    parser: Parser,
    messages: Messages,
}

#[derive(Default)]
struct Messages {
    in_progress: HashMap<(Direction, Channel), Reassembler<Vec<u8>>>,
    lz4: Lz4,
}

impl Decoder for Rpbp {
    fn scan(&mut self, direction: Direction, bytes: &[u8], last: bool) -> Option<(usize, Found)> {
        self.parser.clear();
        let (len, kind) = match self.parser.next(&mut &bytes[..]) {
            Some(Ok(frame)) => {
                let found = self.messages.explain(direction, frame);
                return Some((frame.payload.len() + OVERHEAD, found));
            }
            Some(Err(damage)) => (damage.skipped, damage.kind),
            None if last => (1, DamageKind::Truncated),
            None => return None,
        };
        let mut reason = kind.reason().to_owned();
        if let Some((header, payload)) = bytes.split_first_chunk::<HEADER_LEN>()
            && let (head, Ok(payload_len)) = Head::from_header(header)
        {
            self.messages.abandon(direction, head);
            reason += &describe_damaged(head, &payload[..payload_len.min(payload.len())]);
        }
        Some((len, Found::Damage(reason)))
    }

    fn interrupt(&mut self, direction: Direction) {
        for (key, message) in &mut self.messages.in_progress {
            if key.0 == direction || direction == Direction::Unknown {
                message.refuse(Flags::FRAGMENT);
            }
        }
    }
}

/// Which run of fragments a frame belongs to. In a stream that holds both ends' frames, a request
/// between two fragments of a reply breaks no rule, so there the type tells who sent it (§4).
fn key(direction: Direction, head: Head) -> (Direction, Channel) {
    let from_host = matches!(
        head.msg_type,
        MsgType::CMD_REQUEST | MsgType::STREAM_CREDIT | MsgType::PING | MsgType::RESET_CHANNEL
    );
    match direction {
        Direction::Unknown if from_host => (Direction::Out, head.channel),
        _ => (direction, head.channel),
    }
}

/// Describes a damaged frame by what its header claims.
fn describe_damaged(head: Head, payload: &[u8]) -> String {
    let binary = !head
        .flags
        .has(Flags::CBOR | Flags::COMPRESSED | Flags::FRAGMENTATION);
    let has_command =
        binary && matches!(head.msg_type, MsgType::CMD_REQUEST | MsgType::CMD_RESPONSE);
    let command = match Command::split(payload) {
        Some((command, _)) if has_command => format!(" {command}"),
        _ => String::new(),
    };
    let (kind, channel, seq) = (head.msg_type, head.channel.0, head.seq.0);
    format!(" (reads as {kind} ch={channel} seq={seq}{command})")
}

impl Messages {
    /// Abandons a message with a damaged fragment. A middle fragment looks like a first one, so the
    /// rest must be skipped.
    fn abandon(&mut self, direction: Direction, head: Head) {
        if head.flags.has(Flags::FRAGMENTATION) && self.in_progress.len() < MAX_IN_PROGRESS {
            let mut message = Reassembler::new(Vec::new());
            message.refuse(head.flags);
            self.in_progress.insert(key(direction, head), message);
        }
    }

    fn explain(&mut self, direction: Direction, frame: Frame<'_>) -> Found {
        let Frame { head, payload } = frame;
        let mut explanation = Explanation::of_header(head, payload);
        let key = key(direction, head);
        let is_fragment = head.flags.has(Flags::FRAGMENTATION);
        let continues = is_fragment && !head.flags.has(Flags::LAST);
        let known = self.in_progress.remove(&key);
        let mut message = known.unwrap_or_else(|| Reassembler::new(Vec::new()));
        let whole = match message.push(frame) {
            Ok(whole) => whole,
            Err(error @ FragmentError::Interleaved) if !is_fragment => {
                explanation.problem(error.reason());
                Some(frame)
            }
            Err(error) => {
                explanation.problem(error.reason());
                None
            }
        };
        if let Some(whole) = whole {
            if is_fragment {
                explanation.field("reassembled_len", whole.payload.len());
            }
            match self.lz4.expand(whole) {
                Ok(plain) => {
                    if whole.head.flags.has(Flags::COMPRESSED) {
                        explanation.field("expanded_len", plain.payload.len());
                    }
                    explanation.message(plain);
                }
                Err(Status::EMSGSIZE) => explanation.problem("LZ4 block expands past 65536 bytes"),
                Err(_) => explanation.problem("broken LZ4 block"),
            }
        } else {
            explanation.field("fragment_len", payload.len());
            if !message.is_collecting() {
                explanation.problem("part of a broken message");
            }
        }
        if continues && self.in_progress.len() < MAX_IN_PROGRESS {
            self.in_progress.insert(key, message);
        } else if continues {
            explanation.problem("too many fragmented messages at once to follow");
        }
        explanation.finish()
    }
}
