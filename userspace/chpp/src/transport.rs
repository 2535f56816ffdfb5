//! The transport layer: reset, stop-and-wait delivery and fragmentation.

use crate::Error;
use crate::packet::{self, Attribute, Nack, Packet, Scan, UNFINISHED};
use std::collections::VecDeque;
use std::mem;
use std::time::Duration;

/// The longest datagram, in either direction.
pub const MAX_DATAGRAM: usize = 65536;
/// The most datagrams that can be queued for sending.
pub const MAX_QUEUED: usize = 64;
/// How often one packet is sent before the link is reset.
pub const MAX_SENDS: u8 = 5;
/// The payload of each fragment but the last.
pub const FRAGMENT: usize = 1024;
/// Resets are repeated in rounds of this many acknowledgment timeouts.
const ROUND: u32 = 15;
/// AOSP stops sending resets after this many rounds. Two silent ends would never reconnect, so this
/// end continues with one reset per round.
const FAST_ROUNDS: u32 = 3;

/// Identifies a datagram or request until its outcome is known.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Ticket(u64);

/// The settings of a [`Transport`].
#[derive(Debug, Clone)]
pub struct Config {
    /// How long to wait for an acknowledgment. An incoming packet that stalls for four fifths of
    /// this time is dropped, so that a damaged length cannot swallow the resend.
    pub ack_timeout: Duration,
    /// The payload of a reset: version, receive MTU, window and timeout. No peer acts on it.
    pub greeting: [u8; 10],
}

impl Default for Config {
    fn default() -> Self {
        let greeting = [1, 0, 0, 0, 0x00, 0x05, 1, 0, 0xe8, 0x03];
        Self {
            ack_timeout: Duration::from_millis(100),
            greeting,
        }
    }
}

/// What a [`Transport`] reports.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// The reset exchange is done.
    Up,
    /// The link was reset. Each datagram that was not yet `Delivered` is abandoned.
    Down(Error),
    /// A whole datagram from the peer.
    Datagram(Vec<u8>),
    /// The peer has acknowledged all of a datagram.
    Delivered(Ticket),
    /// The answer to [`Transport::echo`].
    Echo(Vec<u8>),
}

/// A link's traffic and error counters.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Valid packets received.
    pub received: u64,
    /// Packets with a bad CRC or length, or cut short.
    pub damaged: u64,
    /// Packets sent again.
    pub resent: u64,
    /// Resets of a working link.
    pub resets: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    /// Our reset is still unanswered after this many timeouts.
    Resetting(u32),
    /// Our reset-ack is unacknowledged.
    Answering,
    Up,
}

/// One end of a link. Both ends are alike.
#[derive(Debug)]
pub struct Transport {
    config: Config,
    state: State,
    counters: Counters,
    events: VecDeque<Event>,

    input: Vec<u8>,
    last_input: Duration,
    expected: u8,
    last_seq: Option<u8>,
    datagram: Vec<u8>,

    queue: VecDeque<(Ticket, Vec<u8>)>,
    next_ticket: u64,
    /// Acknowledged bytes of the first datagram in the queue.
    offset: usize,
    seq: u8,
    /// How often the outstanding packet has gone out; 0 when there is none.
    sends: u8,
    /// When to resend the outstanding packet. `None` means at once.
    resend_at: Option<Duration>,
    ack_due: bool,
    nack: Nack,
    echoes: VecDeque<Vec<u8>>,
}

impl Transport {
    /// Creates a transport, whose first packet is a reset.
    pub fn new(config: Config, now: Duration) -> Self {
        Self {
            config,
            state: State::Resetting(0),
            counters: Counters::default(),
            events: VecDeque::new(),
            input: Vec::new(),
            last_input: now,
            expected: 0,
            last_seq: None,
            datagram: Vec::new(),
            queue: VecDeque::new(),
            next_ticket: 0,
            offset: 0,
            seq: 0,
            sends: 0,
            resend_at: None,
            ack_due: false,
            nack: Nack::NONE,
            echoes: VecDeque::new(),
        }
    }

    /// Whether datagrams are accepted.
    pub fn is_up(&self) -> bool {
        !matches!(self.state, State::Resetting(_))
    }

    /// Returns how many datagrams have not been delivered yet.
    pub fn queued(&self) -> usize {
        self.queue.len()
    }

    /// Returns the link's counters.
    pub fn counters(&self) -> Counters {
        self.counters
    }

    /// Queues a datagram. [`Event::Delivered`] or [`Event::Down`] follows.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Size`] if the datagram is empty or too long, [`Error::NotReady`] before the
    /// reset exchange has finished, and [`Error::Busy`] if the queue is full.
    pub fn send(&mut self, datagram: Vec<u8>) -> Result<Ticket, Error> {
        if datagram.is_empty() || datagram.len() > MAX_DATAGRAM {
            return Err(Error::Size);
        } else if !self.is_up() {
            return Err(Error::NotReady);
        } else if self.queue.len() >= MAX_QUEUED {
            return Err(Error::Busy);
        }
        self.next_ticket += 1;
        self.queue.push_back((Ticket(self.next_ticket), datagram));
        Ok(Ticket(self.next_ticket))
    }

    /// Asks the peer's transport layer to echo `payload`. It is sent once, and a peer may be built
    /// without the feature.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Size`] if the payload does not fit one packet, and [`Error::Busy`] if the
    /// queue is full.
    pub fn echo(&mut self, payload: &[u8]) -> Result<(), Error> {
        if payload.len() > packet::MAX_PAYLOAD {
            return Err(Error::Size);
        }
        self.queue_echo(Packet {
            attribute: Attribute::ECHO_REQUEST,
            payload,
            ..Packet::default()
        })
    }

    fn queue_echo(&mut self, packet: Packet) -> Result<(), Error> {
        if self.echoes.len() >= MAX_QUEUED {
            return Err(Error::Busy);
        }
        self.echoes.push_back(packet.encode());
        Ok(())
    }

    /// Handles bytes from the link, which may be split anywhere.
    pub fn handle_input(&mut self, now: Duration, bytes: &[u8]) {
        let mut input = mem::take(&mut self.input);
        let pause = now.saturating_sub(mem::replace(&mut self.last_input, now));
        let held = input.len();
        input.extend_from_slice(bytes);
        let mut at = 0;
        // This process may itself have caused the pause, so a packet that turns out to be valid is
        // kept.
        let stale = held > 0 && pause >= self.config.ack_timeout * 4 / 5;
        if stale && !matches!(packet::scan(&input), Scan::Packet(_)) {
            self.counters.damaged += 1;
            at = held;
        }
        loop {
            at += match packet::scan(&input[at..]) {
                Scan::Incomplete => break,
                Scan::Noise(length) => length,
                Scan::Oversize(_) => {
                    self.damaged(Nack::HEADER);
                    packet::HEADER_LEN
                }
                // An echo is meant to expose errors on the wire, so its CRC is not checked.
                Scan::BadCrc(packet) | Scan::Packet(packet) if self.handle_echo(packet) => {
                    packet.wire_len()
                }
                Scan::BadCrc(packet) => {
                    self.damaged(Nack::CHECKSUM);
                    packet.wire_len()
                }
                Scan::Packet(packet) => {
                    self.handle_packet(packet);
                    packet.wire_len()
                }
            };
        }
        input.drain(..at);
        self.input = input;
    }

    fn damaged(&mut self, nack: Nack) {
        self.counters.damaged += 1;
        if self.is_up() {
            self.answer(nack);
        }
    }

    fn answer(&mut self, nack: Nack) {
        self.ack_due = true;
        self.nack = nack;
    }

    fn handle_echo(&mut self, packet: Packet) -> bool {
        match packet.attribute {
            // If the peer asks faster than the link can carry, echoes are dropped as on a bad wire.
            Attribute::ECHO_REQUEST => {
                let _ = self.queue_echo(Packet {
                    attribute: Attribute::ECHO_RESPONSE,
                    ..packet
                });
            }
            Attribute::ECHO_RESPONSE => self.events.push_back(Event::Echo(packet.payload.to_vec())),
            _ => return false,
        }
        true
    }

    fn handle_packet(&mut self, packet: Packet) {
        self.counters.received += 1;
        self.last_seq = Some(packet.seq);
        match (packet.attribute, self.state) {
            (Attribute::RESET, _) => {
                self.restart(State::Answering, Error::PeerReset);
                self.expected = packet.seq.wrapping_add(1);
                self.events.push_back(Event::Up);
            }
            (Attribute::RESET_ACK, State::Resetting(_) | State::Answering) => {
                // While answering, the resets have crossed and both ends are in step already.
                if !self.is_up() {
                    self.events.push_back(Event::Up);
                }
                self.expected = packet.seq.wrapping_add(1);
                self.advance();
                self.answer(Nack::NONE);
            }
            (Attribute::NONE, State::Answering | State::Up) => {
                self.handle_ack(packet);
                if !packet.payload.is_empty() {
                    self.handle_payload(packet);
                }
            }
            _ => {}
        }
    }

    fn handle_ack(&mut self, packet: Packet) {
        if self.sends == 0 {
            return;
        }
        if packet.ack == self.seq.wrapping_add(1) {
            self.advance();
        } else if packet.nack != Nack::ORDER {
            // ORDER is the answer to a duplicate of the previous packet. Resending in response
            // would duplicate this packet too, and so every later one.
            self.resend_at = None;
        }
    }

    /// Moves on to the next packet once the outstanding one has been acknowledged.
    fn advance(&mut self) {
        (self.seq, self.sends, self.resend_at) = (self.seq.wrapping_add(1), 0, None);
        if mem::replace(&mut self.state, State::Up) != State::Up {
            return;
        }
        self.offset += FRAGMENT;
        if let Some((ticket, datagram)) = self.queue.front()
            && self.offset >= datagram.len()
        {
            self.events.push_back(Event::Delivered(*ticket));
            self.queue.pop_front();
            self.offset = 0;
        }
    }

    fn handle_payload(&mut self, packet: Packet) {
        if packet.seq != self.expected {
            return self.answer(Nack::ORDER);
        } else if self.datagram.len() + packet.payload.len() > MAX_DATAGRAM {
            // The sender runs into its retry limit, and so learns of the loss.
            return self.answer(Nack::NO_MEMORY);
        }
        self.expected = self.expected.wrapping_add(1);
        self.answer(Nack::NONE);
        self.datagram.extend_from_slice(packet.payload);
        if packet.flags & UNFINISHED == 0 {
            self.events
                .push_back(Event::Datagram(mem::take(&mut self.datagram)));
        }
    }

    fn restart(&mut self, state: State, why: Error) {
        if self.is_up() {
            self.counters.resets += 1;
            self.events.push_back(Event::Down(why));
        }
        self.state = state;
        self.queue.clear();
        self.datagram.clear();
        (self.offset, self.seq, self.sends, self.resend_at) = (0, 0, 0, None);
        (self.ack_due, self.nack) = (false, Nack::NONE);
    }

    /// Returns when [`Self::poll_transmit`] next has something to resend.
    pub fn poll_timeout(&self) -> Option<Duration> {
        self.resend_at
    }

    /// Returns the next packet for the link. Call this last, so that acknowledgments ride on data.
    /// Poll for events afterwards, because the retry limit is detected here.
    pub fn poll_transmit(&mut self, now: Duration) -> Option<Vec<u8>> {
        if let Some(echo) = self.echoes.pop_front() {
            return Some(echo);
        }
        let due = self.resend_at.is_none_or(|at| at <= now);
        if due && self.sends >= MAX_SENDS {
            self.restart(State::Resetting(0), Error::RetryLimit);
            self.nack = Nack::RETRIES;
        }
        if let State::Resetting(timeouts) = self.state {
            if !due {
                return None;
            }
            return Some(self.reset_packet(now, timeouts));
        }
        let mut packet = Packet {
            ack: self.expected,
            nack: self.nack,
            ..Packet::default()
        };
        if due && self.state == State::Answering {
            // A peer that missed the reset-ack repeats its reset. One that has it would ignore a
            // second, but acknowledges the same bytes as stale data.
            if self.sends == 0 {
                packet.attribute = Attribute::RESET_ACK;
            }
            packet.payload = &self.config.greeting;
        } else if due && let Some((_, datagram)) = self.queue.front() {
            let rest = &datagram[self.offset..];
            packet.flags = if rest.len() > FRAGMENT { UNFINISHED } else { 0 };
            packet.payload = &rest[..rest.len().min(FRAGMENT)];
            packet.seq = self.seq;
        } else if !self.ack_due {
            return None;
        }
        if !packet.payload.is_empty() {
            self.counters.resent += u64::from(self.sends > 0);
            self.sends += 1;
            self.resend_at = Some(now + self.config.ack_timeout);
        }
        (self.ack_due, self.nack) = (false, Nack::NONE);
        Some(packet.encode())
    }

    fn reset_packet(&mut self, now: Duration, timeouts: u32) -> Vec<u8> {
        let wait = if timeouts < ROUND * FAST_ROUNDS {
            1
        } else {
            ROUND
        };
        self.state = State::Resetting((timeouts + wait).min(ROUND * FAST_ROUNDS));
        self.resend_at = Some(now + self.config.ack_timeout * wait);
        let new_round = timeouts > 0 && timeouts.is_multiple_of(ROUND);
        let packet = Packet {
            attribute: Attribute::RESET,
            nack: if new_round {
                Nack::TIMEOUT
            } else {
                mem::take(&mut self.nack)
            },
            ack: self.last_seq.map_or(0, |seq| seq.wrapping_add(1)),
            payload: &self.config.greeting,
            ..Packet::default()
        };
        packet.encode()
    }

    /// Returns the next event.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }
}
