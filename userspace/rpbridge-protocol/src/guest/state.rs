//! The private device's state, and what the client's messages do to it.

use super::deferral::Deferral;
use super::ticket::Ticket;
use super::{Context, MAX_LOSS_PER_FRAME};
use crate::bytes::{Encode, Sink};
use crate::command::values::MAX_ECHO_LEN;
use crate::command::{Command, Request, request_from_cbor};
use crate::fragment::write_message;
use crate::frame::{Channel, Flags, Frame, Head, MsgType, Seq};
use crate::hello::{HUB_FEATURE, HelloReply, SHARED_FEATURE};
use crate::hub::{Admission, ClientId, Hub, RETRY};
use crate::responder::Incoming;
use crate::session::Outcome;
use crate::status::Status;
use crate::storage::{Buffer, Storage};
use crate::stream::Tick;

const FEATURES: [&str; 6] = [
    "cbor",
    "credit-fc",
    "events",
    "time-sync",
    SHARED_FEATURE,
    HUB_FEATURE,
];
/// A longer nonce is not echoed, so that the HELLO reply is always one frame.
const MAX_NONCE_LEN: usize = 256;

/// The client's view of its stream.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stream {
    pub(super) channel: Channel,
    pub(super) seq: Seq,
    pub(super) credit: u32,
}

/// All but the responder, from which the request at hand is borrowed.
#[derive(Debug)]
pub(super) struct State {
    pub(super) id: ClientId,
    pub(super) epoch: u8,
    pub(super) event_seq: Seq,
    /// Events that were lost and that the client has yet to hear of.
    pub(super) unreported: u32,
    pub(super) stream: Option<Stream>,
    /// The stream that the `STREAM_START` in flight will open, with the credit that it has so far.
    pub(super) next_stream: Option<Stream>,
    /// The latest reading of the device's clock, for frames that do not come from the device.
    pub(super) device_us: u32,
    pub(super) deferral: Deferral,
}

impl State {
    pub(super) const fn new(id: ClientId, device_us: u32) -> Self {
        Self {
            id,
            epoch: 0,
            event_seq: Seq(0),
            unreported: 0,
            stream: None,
            next_stream: None,
            device_us,
            deferral: Deferral::new(),
        }
    }

    pub(super) fn ticket(&self, head: Head, payload: &[u8]) -> Ticket {
        let command = Command::split(payload).map(|split| split.0);
        Ticket {
            seq: head.seq,
            msg_type: head.msg_type,
            flags: head.flags,
            command: command.unwrap_or(Request::GetCapabilities.command()),
            epoch: self.epoch,
        }
    }

    /// Offers a new command, and keeps its binary form in `held` if it must wait.
    pub(super) fn command<H: Storage, const N: usize>(
        &mut self,
        Frame { head, payload }: Frame<'_>,
        held: &mut Buffer<impl Storage>,
        cx: &mut Context<'_, Hub<H, N>, impl Sink, impl Sink>,
    ) -> (Ticket, Admission) {
        let too_long = Outcome::rejected(Status::EMSGSIZE, "the command is too long");
        if !head.flags.has(Flags::CBOR) {
            let ticket = self.ticket(head, payload);
            return match self.offer(ticket, payload, cx) {
                Admission::Full | Admission::Wait if !held.set(payload) => {
                    (ticket, Admission::Finished(too_long))
                }
                admission => (ticket, admission),
            };
        }
        held.clear();
        let converted = request_from_cbor(payload, held);
        let mut ticket = self.ticket(head, held.bytes());
        let outcome = match converted {
            Ok(()) if held.overflowed() => too_long,
            Ok(()) => return (ticket, self.offer(ticket, held.bytes(), cx)),
            Err(error) => Outcome::rejected(error.status(), error.reason()),
        };
        // It never became a command, so an ERROR frame answers it.
        ticket.msg_type = MsgType::ERROR;
        (ticket, Admission::Finished(outcome))
    }

    pub(super) fn offer<H: Storage, const N: usize>(
        &mut self,
        ticket: Ticket,
        payload: &[u8],
        cx: &mut Context<'_, Hub<H, N>, impl Sink, impl Sink>,
    ) -> Admission {
        let admission = self.submit(ticket, payload, cx);
        // The guest's own answers leave nothing in flight.
        if admission == Admission::Sent && cx.hub.is_deferring() && cx.hub.in_flight(self.id) > 0 {
            self.deferral.keep(ticket, payload);
        }
        admission
    }

    pub(super) fn submit<H: Storage, const N: usize>(
        &mut self,
        ticket: Ticket,
        payload: &[u8],
        cx: &mut Context<'_, Hub<H, N>, impl Sink, impl Sink>,
    ) -> Admission {
        let (token, request) = (ticket.to_token(), Request::decode(payload).ok());
        let resume = request == Some(Request::HubResume);
        if self.deferral.skipping && !resume {
            return match cx.hub.in_flight(self.id) {
                0 => Admission::Finished(RETRY),
                _ => Admission::Wait,
            };
        }
        if ticket.msg_type != MsgType::CMD_REQUEST {
            return cx.hub.ping(self.id, token, cx.now, cx.to_device);
        }
        // The hardware could not carry the longer echoes that reassembly allows.
        let local = match request {
            Some(Request::Echo { data }) if data.len() > MAX_ECHO_LEN => Some(data),
            Some(Request::GetCapabilities | Request::HubResume) => Some(&[][..]),
            _ => None,
        };
        if let Some(mut result) = local {
            if cx.hub.in_flight(self.id) > 0 {
                return Admission::Wait;
            }
            if resume {
                (self.deferral.to_hub, self.deferral.skipping) = (true, false);
                cx.hub.mark_as_hub(self.id);
            }
            if request == Some(Request::GetCapabilities) {
                result = cx.hub.session().peer().capabilities().item().raw();
            }
            ticket.respond(Status::OK, result, self.device_us, cx.to_client);
            return Admission::Sent;
        }
        let admission = cx.hub.submit(self.id, token, payload, cx.now, cx.to_device);
        if let (Admission::Sent, Some(Request::AdcStreamStart { channel, .. })) =
            (admission, request)
        {
            self.next_stream = Some(Stream::new(channel, cx.hub));
        }
        admission
    }

    pub(super) fn control<H: Storage, const N: usize>(
        &mut self,
        incoming: Incoming<'_>,
        cx: &mut Context<'_, Hub<H, N>, impl Sink, impl Sink>,
    ) {
        match incoming {
            Incoming::Hello { nonce } => {
                *self = Self::new(cx.hub.renew(self.id, cx.now, cx.to_device), self.device_us);
                let hello = HelloReply {
                    identity: cx.hub.session().peer().identity(),
                    nonce: if nonce.len() > MAX_NONCE_LEN {
                        &[]
                    } else {
                        nonce
                    },
                    features: &FEATURES,
                };
                let head = Head::new(MsgType::HELLO, Channel::CONTROL, Seq(0));
                write_message(
                    cx.to_client,
                    head.with_flags(Flags::CBOR).at(self.device_us),
                    &hello,
                );
            }
            Incoming::Credit { channel, bytes } => {
                for stream in self.streams_on(channel) {
                    stream.credit = stream.credit.saturating_add(bytes);
                }
            }
            Incoming::Reset(Channel::CONTROL) => self.epoch = self.epoch.wrapping_add(1),
            Incoming::Reset(Channel::EVENTS) => self.event_seq = Seq(0),
            Incoming::Reset(channel) => {
                for stream in self.streams_on(channel) {
                    *stream = Stream::new(channel, cx.hub);
                }
            }
            _ => {}
        }
    }

    pub(super) fn streams_on(&mut self, channel: Channel) -> impl Iterator<Item = &mut Stream> {
        let streams = self.stream.iter_mut().chain(&mut self.next_stream);
        streams.filter(move |stream| stream.channel == channel)
    }

    pub(super) fn tick(&mut self, tick: Tick<'_>, missed: u32, room: bool, out: &mut impl Sink) {
        let Some(stream) = &mut self.stream else {
            return;
        };
        stream.seq.0 = stream
            .seq
            .0
            .wrapping_add(missed.min(MAX_LOSS_PER_FRAME) as u16);
        let head = Head::new(MsgType::STREAM_DATA, stream.channel, stream.seq.advance());
        let left = stream.credit.checked_sub(tick.encoded_len() as u32);
        if let (Some(left), true) = (left, room) {
            stream.credit = left;
            stream.seq = write_message(out, head.at(tick.device_us), &tick);
        }
    }
}

impl Stream {
    pub(super) fn new<H: Storage, const N: usize>(channel: Channel, hub: &Hub<H, N>) -> Self {
        Self {
            channel,
            seq: Seq(0),
            credit: hub.session().peer().capabilities().initial_credit(channel),
        }
    }
}
