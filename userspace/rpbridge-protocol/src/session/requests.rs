//! Sends requests, and matches what comes back to them.

use super::outbox::Outbox;
use super::window::{Cost, Pending, Window};
use super::{Counters, Full, Loss, Notice, Outcome, Peer};
use crate::bytes::{Encode, Reader, Sink, Writer, copy_at};
use crate::clock::{Clock, Exchange, Micros};
use crate::command::{CborRequest, Command, Rates, Request, Response};
use crate::error_frame::ErrorFrame;
use crate::frame::{Channel, Flags, Frame, MAX_PAYLOAD_LEN, MsgType, Seq};
use crate::lz4::Lz4;
use crate::status::Status;
use crate::storage::Storage;

/// How often one request is sent again.
const MAX_RESENDS: u8 = 3;
/// Subsystem, opcode and status.
const RESPONSE_PREFIX_LEN: usize = 3;

/// A command to be sent.
pub(super) struct Call<P> {
    payload: P,
    command: Command,
    cost: Cost,
}

impl<'a> Call<&'a Request<'a>> {
    pub(super) fn known(request: &'a Request<'a>, rates: Rates) -> Self {
        Self {
            payload: request,
            command: request.command(),
            cost: Cost {
                payload_len: request.encoded_len(),
                max_reply_len: RESPONSE_PREFIX_LEN + request.max_result_len(),
                work_us: request.work_us(rates),
                reboots: matches!(request, Request::Reset { .. } | Request::RebootBootsel),
            },
        }
    }
}

impl<'a> Call<&'a [u8]> {
    pub(super) fn unknown(payload: &'a [u8]) -> Option<Self> {
        Some(Self {
            payload,
            command: Command::split(payload)?.0,
            cost: Cost {
                payload_len: payload.len(),
                max_reply_len: MAX_PAYLOAD_LEN,
                work_us: 0,
                reboots: false,
            },
        })
    }
}

/// Something that one request's outcome does not settle.
pub(super) enum SessionProblem {
    /// The device expected another sequence number.
    OutOfStep,
    /// The device wants HELLO, so it is not the one that had it.
    Rebooted,
}

/// The newest command, as it went out. Only it can be sent again without changing the order in
/// which commands run.
#[derive(Debug)]
struct Newest {
    payload: [u8; MAX_PAYLOAD_LEN],
    len: usize,
    flags: Flags,
    seq: Seq,
    resends: u8,
}

#[derive(Debug)]
pub(super) struct Requests<T> {
    pub(super) window: Window<T>,
    pub(super) outbox: Outbox,
    pub(super) clock: Clock,
    pub(super) counters: Counters,
    newest: Newest,
    lz4: Lz4,
}

impl<T: Copy> Requests<T> {
    pub(super) const fn new() -> Self {
        Self {
            window: Window::new(),
            outbox: Outbox::new(),
            clock: Clock::new(),
            counters: Counters::ZERO,
            newest: Newest {
                payload: [0; MAX_PAYLOAD_LEN],
                len: 0,
                flags: Flags::NONE,
                seq: Seq(0),
                resends: 0,
            },
            lz4: Lz4::new(),
        }
    }

    pub(super) fn send(
        &mut self,
        call: Call<impl Encode>,
        tag: T,
        peer: &Peer<impl Storage>,
        max_in_flight: usize,
        now: Micros,
        out: &mut impl Sink,
    ) -> Result<(), Full> {
        if call.cost.payload_len > peer.max_request_len
            || !self.window.admits(call.cost, max_in_flight)
        {
            return Err(Full);
        }
        let newest = &mut self.newest;
        call.payload.encode(&mut Writer::new(&mut newest.payload));
        newest.len = call.cost.payload_len;
        newest.flags = if peer.cbor_requests {
            Flags::CBOR
        } else {
            Flags::NONE
        };
        newest.resends = 0;
        if peer.compresses
            && !peer.cbor_requests
            && let Some(block) = newest
                .payload
                .get(..newest.len)
                .and_then(|p| self.lz4.compress(p))
        {
            copy_at(&mut newest.payload, 0, block);
            newest.len = block.len();
            newest.flags = Flags::COMPRESSED;
        }
        let seq = self.write_newest(now, out);
        self.track(seq, tag, Some(call.command), call.cost, now);
        Ok(())
    }

    pub(super) fn ping(
        &mut self,
        tag: T,
        max_in_flight: usize,
        now: Micros,
        out: &mut impl Sink,
    ) -> Result<(), Full> {
        const COST: Cost = Cost {
            payload_len: 0,
            max_reply_len: size_of::<u32>(),
            work_us: 0,
            reboots: false,
        };

        if !self.window.admits(COST, max_in_flight) {
            return Err(Full);
        }
        let kind = (MsgType::PING, Flags::NONE);
        let seq = self.outbox.write_request(kind, &(), now, out);
        self.track(seq, tag, None, COST, now);
        Ok(())
    }

    /// Takes a message of the control channel.
    pub(super) fn handle(
        &mut self,
        message: Frame<'_>,
        now: Micros,
        out: &mut impl Sink,
        notify: &mut impl FnMut(Notice<'_, T>),
    ) -> Option<SessionProblem> {
        let finished = match message.head.msg_type {
            MsgType::CMD_RESPONSE => self.response(message, now),
            MsgType::CAPABILITIES => self.capabilities(message, now),
            // The firmware answers TIME_SYNC with PONG; another device may do the reverse.
            MsgType::PONG | MsgType::TIME_SYNC => self.pong(message, now),
            MsgType::ERROR => {
                self.counters.device_errors += 1;
                return self.error(ErrorFrame::decode(message.payload)?, now, out, notify);
            }
            _ => None,
        };
        if let Some((tag, outcome)) = finished {
            notify(Notice::Finished(tag, outcome));
        }
        None
    }

    /// Ends the overtaken requests that are overdue. Returns whether the current one is overdue.
    pub(super) fn expire(
        &mut self,
        timeout: Micros,
        now: Micros,
        notify: &mut impl FnMut(Notice<'_, T>),
    ) -> bool {
        while let Some((_, index)) = self.window.due(timeout).filter(|due| now >= due.0) {
            if self.window.current() == Some(index) {
                return true;
            }
            self.abandon(index, Loss::Timeout, now, notify);
        }
        false
    }

    pub(super) fn abandon_all(
        &mut self,
        loss: Loss,
        now: Micros,
        notify: &mut impl FnMut(Notice<'_, T>),
    ) {
        for _ in 0..self.window.len() {
            self.abandon(0, loss, now, notify);
        }
    }

    fn abandon(
        &mut self,
        index: usize,
        loss: Loss,
        now: Micros,
        notify: &mut impl FnMut(Notice<'_, T>),
    ) {
        let Some(pending) = self.window.remove(index) else {
            return;
        };
        self.outbox.quarantine(pending.seq, now);
        self.counters.timeouts += u64::from(loss == Loss::Timeout);
        let outcome = match loss {
            // The firmware may reboot before its reply is out.
            Loss::Disconnected if pending.cost.reboots => Outcome::Response {
                status: Status::OK,
                result: &[],
                device_us: 0,
            },
            _ => Outcome::Lost(loss),
        };
        notify(Notice::Finished(pending.tag, outcome));
    }

    fn response<'a>(&mut self, message: Frame<'a>, now: Micros) -> Option<(T, Outcome<'a>)> {
        let Frame { head, payload } = message;
        let index = self
            .window
            .position(|p| p.seq == head.seq && p.command.is_some());
        self.counters.stray_replies += u64::from(index.is_none());
        let pending = self.window.answer(index?, now)?;
        let response = Response::decode(head.flags, payload);
        let outcome = match response.filter(|r| Some(r.command) == pending.command) {
            Some(Response { status, result, .. }) => Outcome::Response {
                status,
                result,
                device_us: head.timestamp_us,
            },
            None => {
                self.counters.malformed += 1;
                self.outbox.quarantine(pending.seq, now);
                Outcome::Lost(Loss::Malformed)
            }
        };
        Some((pending.tag, outcome))
    }

    fn capabilities<'a>(&mut self, message: Frame<'a>, now: Micros) -> Option<(T, Outcome<'a>)> {
        let command = Some(Request::GetCapabilities.command());
        let index = self.window.position(|p| p.command == command)?;
        let outcome = Outcome::Response {
            status: Status::OK,
            result: message.payload,
            device_us: message.head.timestamp_us,
        };
        Some((self.window.answer(index, now)?.tag, outcome))
    }

    fn pong(&mut self, message: Frame<'_>, now: Micros) -> Option<(T, Outcome<'static>)> {
        let Frame { head, payload } = message;
        let index = self
            .window
            .position(|p| p.seq == head.seq && p.command.is_none())?;
        let pending = self.window.answer(index, now)?;
        let exchange = Exchange {
            sent: pending.sent_at,
            device_received: Reader::new(payload).u32().unwrap_or(head.timestamp_us),
            device_sent: head.timestamp_us,
            received: now,
        };
        self.clock.add(exchange);
        Some((pending.tag, Outcome::Pong(exchange)))
    }

    /// An ERROR is matched by what it names. Its own sequence number has a counter of its own.
    fn error(
        &mut self,
        error: ErrorFrame<'_>,
        now: Micros,
        out: &mut impl Sink,
        notify: &mut impl FnMut(Notice<'_, T>),
    ) -> Option<SessionProblem> {
        let ErrorFrame { status, reason, .. } = error;
        let control = error.orig_channel == Channel::CONTROL;
        // The firmware names (0, 0) for every bad header that it finds while it rescans.
        let out_of_step = status == Status::EPROTO && !(control && error.orig_seq == Seq(0));
        let problem = out_of_step.then_some(SessionProblem::OutOfStep);
        if !control {
            notify(Notice::ChannelError(error));
            return problem;
        }
        let Some(index) = self.window.position(|p| p.seq == error.orig_seq) else {
            return problem;
        };
        // The number comes from a damaged frame, and may itself be the damage. It is believed only
        // if it names the request whose turn it was.
        let damaged = matches!(status, Status::ECRC | Status::EPROTO | Status::EMSGSIZE);
        if damaged && !self.window.shared && self.window.current() != Some(index) {
            return problem;
        }
        if status == Status::EPERM {
            return Some(SessionProblem::Rebooted);
        }
        let pending = self.window.answer(index, now)?;
        // Only the hub that owns the link can know that the bus is still as it was.
        if status == Status::ECRC && !self.window.shared && self.resend(&pending, now, out) {
            return None;
        }
        let loss = match status {
            Status::ECRC | Status::EPROTO => Some(Loss::Corrupted),
            _ if self.window.shared => Loss::from_status(status),
            _ => None,
        };
        let outcome = loss.map_or(Outcome::Rejected { status, reason }, Outcome::Lost);
        notify(Notice::Finished(pending.tag, outcome));
        problem
    }

    pub(super) fn forbid_resend(&mut self) {
        self.newest.resends = MAX_RESENDS;
    }

    fn resend(&mut self, pending: &Pending<T>, now: Micros, out: &mut impl Sink) -> bool {
        let newest = pending.command.is_some() && pending.seq == self.newest.seq;
        if !newest || self.newest.resends >= MAX_RESENDS {
            return false;
        }
        self.newest.resends += 1;
        self.counters.resends += 1;
        let seq = self.write_newest(now, out);
        self.track(seq, pending.tag, pending.command, pending.cost, now);
        true
    }

    fn write_newest(&mut self, now: Micros, out: &mut impl Sink) -> Seq {
        let kind = (MsgType::CMD_REQUEST, self.newest.flags);
        let payload = self
            .newest
            .payload
            .get(..self.newest.len)
            .unwrap_or_default();
        self.newest.seq = match Command::split(payload) {
            Some((command, args)) if self.newest.flags == Flags::CBOR => {
                let request = CborRequest { command, args };
                self.outbox.write_request(kind, &request, now, out)
            }
            _ => self.outbox.write_request(kind, payload, now, out),
        };
        self.newest.seq
    }

    fn track(&mut self, seq: Seq, tag: T, command: Option<Command>, cost: Cost, now: Micros) {
        self.window.push(Pending {
            seq,
            tag,
            command,
            sent_at: now,
            cost,
            overtaken_at: None,
        });
    }
}
