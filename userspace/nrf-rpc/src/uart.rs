//! The UART transport. In reliable mode each frame is acknowledged, or sent again.

use crate::Ticket;
use crate::frame::{Deframer, Frame, SEQUENCE_BIT, checksum};
use crate::packet::Kind;
use std::collections::{HashSet, VecDeque};
use std::time::Duration;

/// How often one frame is sent before it is abandoned.
pub const MAX_ATTEMPTS: u8 = 3;
/// The most packets, and the most link acknowledgments, that can be queued for sending.
pub const MAX_QUEUED: usize = 512;
/// An init that repeats the last frame after this many timeouts is not a resend. It means that the
/// peer has rebooted.
const REBOOT_TIMEOUTS: u32 = 20;

/// What a [`Uart`] reports.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A valid packet that is not a duplicate.
    Packet(Vec<u8>),
    /// The packet was acknowledged or, in plain mode, has gone out.
    Sent(Ticket),
    /// The packet may not have arrived, or may have arrived twice.
    Unconfirmed(Ticket),
}

/// A link's traffic and error counters.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Valid packets received.
    pub received: u64,
    /// Frames with a bad checksum or length.
    pub damaged: u64,
    /// Frames sent again.
    pub resent: u64,
    /// Frames abandoned without confirmation.
    pub unconfirmed: u64,
}

#[derive(Debug)]
struct Outstanding {
    ticket: Ticket,
    packet: Vec<u8>,
    field: u16,
    attempts: u8,
    resend_at: Duration,
    /// The peer may mistake the frame for a duplicate, so its acknowledgment proves nothing.
    maybe_duplicate: bool,
}

/// One end of a serial link.
#[derive(Debug, Default)]
pub struct Uart {
    /// `None` in plain mode.
    ack_timeout: Option<Duration>,
    deframer: Deframer,
    last_received: Option<(u16, Duration)>,
    acks: VecDeque<u16>,
    queue: VecDeque<(Ticket, Vec<u8>)>,
    outstanding: Option<Outstanding>,
    sequence: u16,
    /// The checksum fields that the peer may have stored as that of the last frame it received.
    peer_last_fields: HashSet<u16>,
    events: VecDeque<Event>,
    counters: Counters,
}

impl Uart {
    /// Creates a transport, in reliable mode if `ack_timeout` is given and otherwise in plain mode.
    /// Both ends must use the same mode.
    pub fn new(ack_timeout: Option<Duration>) -> Self {
        Self {
            ack_timeout,
            ..Self::default()
        }
    }

    /// Returns how many packets have not been sent yet.
    pub fn queued(&self) -> usize {
        self.queue.len()
    }

    /// Returns the link's counters.
    pub fn counters(&self) -> Counters {
        self.counters
    }

    /// Queues a packet. `Sent` or `Unconfirmed` follows, the latter at once if the queue is full.
    pub fn send(&mut self, ticket: Ticket, packet: Vec<u8>) {
        if self.queue.len() < MAX_QUEUED {
            self.queue.push_back((ticket, packet));
        } else {
            self.finish(ticket, false);
        }
    }

    /// Removes a packet that has not been sent yet. Returns whether there was one.
    pub fn cancel(&mut self, ticket: Ticket) -> bool {
        let index = self.queue.iter().position(|(queued, _)| *queued == ticket);
        index.and_then(|index| self.queue.remove(index)).is_some()
    }

    /// Handles bytes from the link, which may be split anywhere.
    pub fn handle_input(&mut self, now: Duration, mut bytes: &[u8]) {
        let reliable = self.ack_timeout.is_some();
        let mut deframer = std::mem::take(&mut self.deframer);
        while let Some(frame) = deframer.next(&mut bytes) {
            match frame {
                Ok(Frame { packet: [], field }) if reliable => self.handle_ack(field),
                Ok(frame) if frame.is_valid(reliable) => self.handle_frame(now, frame),
                _ => self.counters.damaged += 1,
            }
        }
        self.deframer = deframer;
    }

    fn handle_frame(&mut self, now: Duration, frame: Frame) {
        if let Some(timeout) = self.ack_timeout {
            if self.acks.len() == MAX_QUEUED {
                return;
            }
            self.acks.push_back(frame.field);
            let init = frame.packet.first() == Some(&Kind::Init.byte());
            if let Some((field, at)) = self.last_received.replace((frame.field, now))
                && field == frame.field
                && !(init && now > at + timeout * REBOOT_TIMEOUTS)
            {
                return;
            }
        }
        self.counters.received += 1;
        self.events.push_back(Event::Packet(frame.packet.to_vec()));
    }

    fn handle_ack(&mut self, field: u16) {
        // No checksum covers the sequence bit. An acknowledgment that differs in it alone shows
        // that the peer took the frame, and that it would take a resend for a new one.
        let flipped = |sent: &Outstanding| sent.field ^ field == SEQUENCE_BIT;
        let known = self.peer_last_fields.contains(&field);
        let answers = |sent: &mut Outstanding| sent.field == field || flipped(sent) && !known;
        if let Some(sent) = self.outstanding.take_if(answers) {
            self.peer_last_fields.clear();
            self.peer_last_fields.extend([field, sent.field]);
            self.finish(
                sent.ticket,
                !(sent.maybe_duplicate || flipped(&sent) && sent.attempts > 1),
            );
        }
    }

    fn finish(&mut self, ticket: Ticket, confirmed: bool) {
        self.counters.unconfirmed += u64::from(!confirmed);
        self.events.push_back(if confirmed {
            Event::Sent(ticket)
        } else {
            Event::Unconfirmed(ticket)
        });
    }

    /// Returns when [`Self::poll_transmit`] next has something to resend.
    pub fn poll_timeout(&self) -> Option<Duration> {
        self.outstanding.as_ref().map(|sent| sent.resend_at)
    }

    /// Returns the next frame for the link. Poll for events afterwards.
    pub fn poll_transmit(&mut self, now: Duration) -> Option<Vec<u8>> {
        let Some(timeout) = self.ack_timeout else {
            let (ticket, packet) = self.queue.pop_front()?;
            self.finish(ticket, true);
            return Some(
                Frame {
                    packet: &packet,
                    field: checksum(&packet),
                }
                .encode(),
            );
        };
        if let Some(field) = self.acks.pop_front() {
            return Some(Frame { packet: &[], field }.encode());
        }
        let exhausted =
            |sent: &mut Outstanding| sent.resend_at <= now && sent.attempts == MAX_ATTEMPTS;
        if let Some(sent) = self.outstanding.take_if(exhausted) {
            self.peer_last_fields.insert(sent.field);
            self.finish(sent.ticket, false);
        }
        if self.outstanding.is_none() {
            self.outstanding = self.take_next(now);
        }
        let sent = self.outstanding.as_mut()?;
        if sent.resend_at > now {
            return None;
        }
        self.counters.resent += u64::from(sent.attempts > 0);
        sent.attempts += 1;
        sent.resend_at = now + timeout;
        Some(
            Frame {
                packet: &sent.packet,
                field: sent.field,
            }
            .encode(),
        )
    }

    fn take_next(&mut self, now: Duration) -> Option<Outstanding> {
        let (ticket, packet) = self.queue.pop_front()?;
        let mut field = checksum(&packet) & !SEQUENCE_BIT | self.sequence;
        // After a lost frame, alternating the bit can make this field equal the last one that the
        // peer saw. No receiver checks that the bit alternates, so it can be flipped.
        if self.peer_last_fields.contains(&field) {
            field ^= SEQUENCE_BIT;
        }
        self.sequence = !field & SEQUENCE_BIT;
        let maybe_duplicate = self.peer_last_fields.contains(&field);
        Some(Outstanding {
            ticket,
            packet,
            field,
            attempts: 0,
            resend_at: now,
            maybe_duplicate,
        })
    }

    /// Returns the next event.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }
}
