//! The host's end of a connection.
//!
//! A [`Session`] works with the vendor's firmware and with a strictly conforming device alike.
//! Feed it with `handle_*`, and call [`handle_timeout`](Session::handle_timeout) by
//! [`poll_timeout`](Session::poll_timeout). Bytes for the device go to the [`Sink`] of the call
//! that produced them. A device that stops reading makes them pile up there, so the sink's owner
//! sets a limit and closes the session past it.

mod handshake;
mod inbox;
mod outbox;
mod outcome;
mod peer;
mod requests;
mod window;

pub use outcome::{Fault, Loss, Outcome};
pub use peer::{MAX_NAME_LEN, Peer};
pub use window::MAX_IN_FLIGHT;

use handshake::{Context, Handshake, HandshakeResult};
use inbox::Inbox;
use requests::{Requests, SessionProblem};

use crate::bytes::Sink;
use crate::clock::{Clock, Micros};
use crate::command::{Rates, Request};
use crate::error_frame::ErrorFrame;
use crate::fragment::Reassembler;
use crate::frame::{Channel, Flags, Frame, MsgType};
use crate::hello::NONCE_LEN;
use crate::storage::Storage;

/// How many times longer a daemon or kernel module may take: it may keep a command waiting for
/// another client, and it times out the device itself.
const SHARED_TIMEOUT_FACTOR: Micros = 8;

/// What the owner of a session may tune.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Config {
    /// The timeout: how long a reply may take beyond twice the command's bus time. The other waits are parts or
    /// multiples of it.
    pub patience: Micros,
    /// The most requests in flight, up to [`MAX_IN_FLIGHT`].
    pub max_in_flight: usize,
}

impl Config {
    /// A timeout of two seconds, and a full window.
    pub const DEFAULT: Self = Self {
        patience: 2_000_000,
        max_in_flight: MAX_IN_FLIGHT,
    };
}

impl Default for Config {
    fn default() -> Self {
        Self::DEFAULT
    }
}

macro_rules! counters {
    ($($(#[$doc:meta])* $name:ident,)*) => {
        /// What has happened on a session.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct Counters {
            $($(#[$doc])* pub $name: u64,)*
        }

        impl Counters {
            const ZERO: Self = Self { $($name: 0),* };

            /// Each counter's name and value.
            pub fn iter(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
                [$((stringify!($name), self.$name)),*].into_iter()
            }
        }
    };
}

counters! {
    /// Frames written for the device.
    frames_sent,
    /// Frames from the device with a good CRC.
    frames_received,
    /// Frames from the device with a bad CRC.
    crc_errors,
    /// Bytes from the device that were in no good frame.
    skipped_bytes,
    /// Good frames whose contents made no sense.
    malformed,
    /// ERROR frames.
    device_errors,
    /// Replies that nobody was waiting for.
    stray_replies,
    /// Requests that got no reply in time.
    timeouts,
    /// Requests sent again after the device said that they had not run.
    resends,
    /// Handshakes completed.
    handshakes,
}

/// What a session tells its owner. `T` is the tag that a request was sent with.
#[derive(Clone, Copy, Debug)]
pub enum Notice<'a, T> {
    /// A request has ended.
    Finished(T, Outcome<'a>),
    /// An EVENT message, and the clock by which to read the time in it.
    Event(Frame<'a>, &'a Clock),
    /// A STREAM_DATA message, and the clock by which to read the time in it.
    StreamData(Frame<'a>, &'a Clock),
    /// An ERROR about the event channel or a stream channel.
    ChannelError(ErrorFrame<'a>),
}

/// The request was not sent. Try again after the next `handle_*` call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Full;

#[derive(Clone, Copy, Debug)]
enum Phase {
    New,
    Handshake(Handshake),
    Ready,
    /// The device has lost count of the frames. HELLO follows when those in flight have ended.
    Resyncing,
    Ended(Fault),
}

/// The host's end of a connection.
#[derive(Debug)]
pub struct Session<S, T> {
    inbox: Inbox<S>,
    core: Core<S, T>,
}

/// All but the inbox, from which the message at hand is borrowed.
#[derive(Debug)]
struct Core<S, T> {
    phase: Phase,
    config: Config,
    nonce: [u8; NONCE_LEN],
    peer: Peer<S>,
    requests: Requests<T>,
}

impl<S: Storage, T: Copy> Session<S, T> {
    /// A session that has not started. It needs room for four messages: the capability map, and
    /// one being reassembled on each of the control, event and stream channels.
    pub const fn new(map: S, control: S, events: S, stream: S) -> Self {
        Self {
            inbox: Inbox::new(control, events, stream),
            core: Core {
                phase: Phase::New,
                config: Config::DEFAULT,
                nonce: [0; NONCE_LEN],
                peer: Peer::new(map),
                requests: Requests::new(),
            },
        }
    }

    /// The four storages, for replacing before [`start`](Self::start).
    pub fn storage_mut(&mut self) -> [&mut S; 4] {
        let reassemblers = self.inbox.reassemblers.each_mut();
        let [control, events, stream] = reassemblers.map(Reassembler::storage_mut);
        [&mut self.core.peer.map.storage, control, events, stream]
    }

    /// Says HELLO for the first time. `random` seeds the nonces.
    pub fn start(&mut self, config: Config, random: [u8; 16], now: Micros, out: &mut impl Sink) {
        self.core.config = config;
        self.core.nonce = random;
        self.restart(now, out, &mut |_| {});
    }

    /// Says HELLO again, as after a resume or a USB reset. Requests in flight end as interrupted.
    pub fn restart(
        &mut self,
        now: Micros,
        out: &mut impl Sink,
        notify: &mut impl FnMut(Notice<'_, T>),
    ) {
        self.inbox.parser.clear();
        self.core.shake_hands(Loss::Interrupted, now, out, notify);
    }

    /// Ends the session for good. Requests in flight end as disconnected, except that a reboot
    /// command has succeeded.
    pub fn close(&mut self, fault: Fault, now: Micros, notify: &mut impl FnMut(Notice<'_, T>)) {
        self.core.close(fault, now, notify);
    }

    /// Whether requests can be sent, room permitting.
    pub fn is_ready(&self) -> bool {
        matches!(self.core.phase, Phase::Ready)
    }

    /// Why the session has ended, if it has.
    pub fn fault(&self) -> Option<Fault> {
        match self.core.phase {
            Phase::Ended(fault) => Some(fault),
            _ => None,
        }
    }

    /// The device.
    pub fn peer(&self) -> &Peer<S> {
        &self.core.peer
    }

    /// The device's clock, as the probes so far have shown it.
    pub fn clock(&self) -> &Clock {
        &self.core.requests.clock
    }

    /// What has happened so far.
    pub fn counters(&self) -> Counters {
        Counters {
            frames_sent: self.core.requests.outbox.frames,
            ..self.core.requests.counters
        }
    }

    /// How many requests have not ended.
    pub fn in_flight(&self) -> usize {
        self.core.requests.window.len()
    }

    /// The longest request that the device takes, with its subsystem and opcode.
    pub fn max_request_len(&self) -> usize {
        self.core.peer.max_request_len
    }

    /// Sends a command. Its outcome comes with `tag`, and its timeout is scaled by `rates`. It must
    /// be no longer than [`max_request_len`](Self::max_request_len), or it is never sent.
    pub fn send(
        &mut self,
        (request, rates): (&Request<'_>, Rates),
        tag: T,
        now: Micros,
        out: &mut impl Sink,
    ) -> Result<(), Full> {
        let limit = self.window_limit()?;
        let call = requests::Call::known(request, rates);
        self.core
            .requests
            .send(call, tag, &self.core.peer, limit, now, out)
    }

    /// As [`send`](Self::send), for the binary form of a command that v1 does not have.
    pub fn send_unknown(
        &mut self,
        payload: &[u8],
        tag: T,
        now: Micros,
        out: &mut impl Sink,
    ) -> Result<(), Full> {
        let limit = self.window_limit()?;
        let call = requests::Call::unknown(payload).ok_or(Full)?;
        self.core
            .requests
            .send(call, tag, &self.core.peer, limit, now, out)
    }

    /// Keeps the command that was just sent from being sent again if it is damaged.
    pub(crate) fn forbid_resend(&mut self) {
        self.core.requests.forbid_resend();
    }

    /// Sends a probe. Its answer also feeds the [`clock`](Self::clock).
    pub fn ping(&mut self, tag: T, now: Micros, out: &mut impl Sink) -> Result<(), Full> {
        let limit = self.window_limit()?;
        self.core.requests.ping(tag, limit, now, out)
    }

    /// Grants a stream more credit.
    pub fn grant(
        &mut self,
        channel: Channel,
        bytes: u32,
        now: Micros,
        out: &mut impl Sink,
    ) -> Result<(), Full> {
        self.check_unsealed()?;
        let kind = (MsgType::STREAM_CREDIT, Flags::NONE, channel);
        self.core.requests.outbox.write(kind, &bytes, now, out);
        Ok(())
    }

    /// Sends RESET_CHANNEL (§14). For the control channel, requests in flight end as interrupted.
    /// The firmware leaves streams untouched: restart one with `STREAM_STOP` and `STREAM_START`.
    pub fn reset_channel(
        &mut self,
        channel: Channel,
        now: Micros,
        out: &mut impl Sink,
        notify: &mut impl FnMut(Notice<'_, T>),
    ) -> Result<(), Full> {
        self.check_unsealed()?;
        let requests = &mut self.core.requests;
        let kind = (MsgType::RESET_CHANNEL, Flags::NONE, channel);
        let seq = requests.outbox.write(kind, &(), now, out);
        requests.outbox.restart(channel);
        if channel == Channel::CONTROL {
            // The firmware acknowledges with what looks like a reply to GET_CAPABILITIES.
            requests.outbox.quarantine(seq, now);
            requests.abandon_all(Loss::Interrupted, now, notify);
        }
        Ok(())
    }

    /// Takes bytes from the device, split in any way.
    pub fn handle_input(
        &mut self,
        mut input: &[u8],
        now: Micros,
        out: &mut impl Sink,
        notify: &mut impl FnMut(Notice<'_, T>),
    ) {
        if !input.is_empty() {
            self.inbox.last_input_at = now;
        }
        while let Some(message) = self
            .inbox
            .next(&mut input, &mut self.core.requests.counters)
        {
            if let Some(message) = message {
                self.core.handle(message, now, out, notify);
            }
        }
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next needed.
    pub fn poll_timeout(&self) -> Option<Micros> {
        let phase = match &self.core.phase {
            Phase::New | Phase::Ended(_) => return None,
            Phase::Handshake(handshake) => Some(handshake.deadline()),
            Phase::Ready | Phase::Resyncing => {
                let due = self.core.requests.window.due(self.core.timeout());
                due.map(|due| due.0)
            }
        };
        [phase, self.stall_deadline()].into_iter().flatten().min()
    }

    /// Acts on whatever is overdue. Feed any input that is waiting first.
    pub fn handle_timeout(
        &mut self,
        now: Micros,
        out: &mut impl Sink,
        notify: &mut impl FnMut(Notice<'_, T>),
    ) {
        if self
            .stall_deadline()
            .is_some_and(|deadline| now >= deadline)
        {
            while self.inbox.parser.give_up().is_some() {
                self.core.requests.counters.skipped_bytes += 1;
                self.handle_input(&[], now, out, notify);
            }
        }
        self.core.handle_timeout(now, out, notify);
    }

    /// The firmware cuts a frame short when its FIFO is full, and whole ones may follow the cut one.
    fn stall_deadline(&self) -> Option<Micros> {
        (self.inbox.parser.held() > 0).then(|| self.inbox.last_input_at + self.core.timeout() / 4)
    }

    fn window_limit(&self) -> Result<usize, Full> {
        if !self.is_ready() {
            return Err(Full);
        }
        Ok(self.core.config.max_in_flight)
    }

    fn check_unsealed(&self) -> Result<(), Full> {
        let open = self.is_ready() && !self.core.requests.window.is_sealed();
        if open { Ok(()) } else { Err(Full) }
    }
}

impl<S: Storage, T: Copy> Core<S, T> {
    fn timeout(&self) -> Micros {
        let factor = if self.peer.is_shared() {
            SHARED_TIMEOUT_FACTOR
        } else {
            1
        };
        self.config.patience.saturating_mul(factor)
    }

    fn handle(
        &mut self,
        message: Frame<'_>,
        now: Micros,
        out: &mut impl Sink,
        notify: &mut impl FnMut(Notice<'_, T>),
    ) {
        let (channel, clock) = (message.head.channel, &self.requests.clock);
        match (self.phase, message.head.msg_type) {
            (Phase::New | Phase::Ended(_), _) => {}
            (_, MsgType::EVENT) if channel == Channel::EVENTS => {
                notify(Notice::Event(message, clock))
            }
            (_, MsgType::STREAM_DATA) if channel.is_stream() => {
                notify(Notice::StreamData(message, clock))
            }
            _ if channel != Channel::CONTROL => {}
            (Phase::Handshake(mut handshake), _) => {
                let result = handshake.handle(message, &mut self.context(now, out));
                self.conclude(handshake, result);
            }
            (Phase::Ready | Phase::Resyncing, _) => {
                match self.requests.handle(message, now, out, notify) {
                    Some(SessionProblem::OutOfStep) => self.phase = Phase::Resyncing,
                    Some(SessionProblem::Rebooted) => self.close(Fault::Rebooted, now, notify),
                    None => {}
                }
                self.resync_if_drained(now, out, notify);
            }
        }
    }

    fn handle_timeout(
        &mut self,
        now: Micros,
        out: &mut impl Sink,
        notify: &mut impl FnMut(Notice<'_, T>),
    ) {
        if let Phase::Handshake(mut handshake) = self.phase {
            let result = handshake.handle_timeout(&mut self.context(now, out));
            self.conclude(handshake, result);
        } else if self.requests.expire(self.timeout(), now, notify) {
            // Nothing comes back at all. Half a frame stuck in the device would explain that.
            self.shake_hands(Loss::Timeout, now, out, notify);
        }
        self.resync_if_drained(now, out, notify);
    }

    fn resync_if_drained(
        &mut self,
        now: Micros,
        out: &mut impl Sink,
        notify: &mut impl FnMut(Notice<'_, T>),
    ) {
        if matches!(self.phase, Phase::Resyncing) && self.requests.window.len() == 0 {
            self.shake_hands(Loss::Interrupted, now, out, notify);
        }
    }

    fn shake_hands(
        &mut self,
        loss: Loss,
        now: Micros,
        out: &mut impl Sink,
        notify: &mut impl FnMut(Notice<'_, T>),
    ) {
        if !matches!(self.phase, Phase::Ended(_)) {
            self.requests.abandon_all(loss, now, notify);
            self.phase = Phase::Handshake(Handshake::start(&mut self.context(now, out)));
        }
    }

    fn conclude(&mut self, handshake: Handshake, result: HandshakeResult) {
        self.phase = match result {
            None => Phase::Handshake(handshake),
            Some(Err(fault)) => Phase::Ended(fault),
            Some(Ok(())) => {
                self.requests.counters.handshakes += 1;
                self.requests.window.shared = self.peer.is_shared();
                Phase::Ready
            }
        };
    }

    fn close(&mut self, fault: Fault, now: Micros, notify: &mut impl FnMut(Notice<'_, T>)) {
        if !matches!(self.phase, Phase::Ended(_)) {
            self.phase = Phase::Ended(fault);
            self.requests.abandon_all(Loss::Disconnected, now, notify);
        }
    }

    fn context<'a, W>(&'a mut self, now: Micros, out: &'a mut W) -> Context<'a, S, W> {
        Context {
            peer: &mut self.peer,
            outbox: &mut self.requests.outbox,
            nonce: &mut self.nonce,
            timeout: self.config.patience,
            now,
            out,
        }
    }
}
