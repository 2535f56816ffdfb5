//! The UART transport. In reliable mode each frame is acknowledged, or sent again.

use crate::Ticket;
use crate::frame::{Deframer, Frame, SEQUENCE_BIT, checksum};
use crate::packet::Kind;
use std::collections::{HashSet, VecDeque};
use std::time::Duration;

/// Sends of one frame before it is given up.
pub const MAX_ATTEMPTS: u8 = 3;
/// Packets, and link acknowledgments, that may wait to be sent.
pub const MAX_QUEUED: usize = 512;
/// An init that repeats the last frame after so many timeouts is no resend: the peer has rebooted.
const REBOOT_TIMEOUTS: u32 = 20;

/// What a [`Uart`] reports.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A sound packet that is no duplicate.
    Packet(Vec<u8>),
    /// The packet was acknowledged or, in plain mode, has gone out.
    Sent(Ticket),
    /// The packet may not have arrived, or may have arrived twice.
    Unconfirmed(Ticket),
}

/// What has happened on a link.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Sound packets received.
    pub received: u64,
    /// Frames with a bad checksum or length.
    pub damaged: u64,
    /// Frames sent again.
    pub resent: u64,
    /// Frames given up.
    pub unconfirmed: u64,
}

#[derive(Debug)]
struct Outstanding {
    ticket: Ticket,
    packet: Vec<u8>,
    field: u16,
    attempts: u8,
    resend_at: Duration,
    /// The peer may take it for a duplicate, so its acknowledgment proves nothing.
    doubtful: bool,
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
    /// The fields that the peer may hold as that of its last frame.
    remembered: HashSet<u16>,
    events: VecDeque<Event>,
    counters: Counters,
}

impl Uart {
    /// Reliable with a timeout for acknowledgments, plain without. Both ends must agree.
    pub fn new(ack_timeout: Option<Duration>) -> Self {
        Self {
            ack_timeout,
            ..Self::default()
        }
    }

    /// Packets that have not gone out.
    pub fn queued(&self) -> usize {
        self.queue.len()
    }

    /// The counts so far.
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

    /// Withdraws a packet that has not gone out, and says whether there was one.
    pub fn cancel(&mut self, ticket: Ticket) -> bool {
        let index = self.queue.iter().position(|(queued, _)| *queued == ticket);
        index.and_then(|index| self.queue.remove(index)).is_some()
    }

    /// Takes bytes from the link, cut anywhere.
    pub fn handle_input(&mut self, now: Duration, mut bytes: &[u8]) {
        let reliable = self.ack_timeout.is_some();
        let mut deframer = std::mem::take(&mut self.deframer);
        while let Some(frame) = deframer.next(&mut bytes) {
            match frame {
                Ok(Frame { packet: [], field }) if reliable => self.handle_ack(field),
                Ok(frame) if frame.is_sound(reliable) => self.handle_frame(now, frame),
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
        let known = self.remembered.contains(&field);
        let answers = |sent: &mut Outstanding| sent.field == field || flipped(sent) && !known;
        if let Some(sent) = self.outstanding.take_if(answers) {
            self.remembered.clear();
            self.remembered.extend([field, sent.field]);
            self.finish(
                sent.ticket,
                !(sent.doubtful || flipped(&sent) && sent.attempts > 1),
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

    /// When [`Self::poll_transmit`] has something to send again.
    pub fn poll_timeout(&self) -> Option<Duration> {
        self.outstanding.as_ref().map(|sent| sent.resend_at)
    }

    /// The next frame for the link. Look for events afterwards.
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
        let spent = |sent: &mut Outstanding| sent.resend_at <= now && sent.attempts == MAX_ATTEMPTS;
        if let Some(sent) = self.outstanding.take_if(spent) {
            self.remembered.insert(sent.field);
            self.finish(sent.ticket, false);
        }
        if self.outstanding.is_none() {
            self.outstanding = self.take_next(now);
        }
        let sent = self
            .outstanding
            .as_mut()
            .filter(|sent| sent.resend_at <= now)?;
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
        // After a lost frame, the bit's turn can make this one equal the last that the peer saw.
        // No receiver checks that the bit alternates, so it may be chosen.
        if self.remembered.contains(&field) {
            field ^= SEQUENCE_BIT;
        }
        self.sequence = !field & SEQUENCE_BIT;
        let doubtful = self.remembered.contains(&field);
        Some(Outstanding {
            ticket,
            packet,
            field,
            attempts: 0,
            resend_at: now,
            doubtful,
        })
    }

    /// The next thing that has happened.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }
}
