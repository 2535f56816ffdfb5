//! The host's frames: one gap-free counter per channel, over all types, in wire order.

use crate::bytes::{Encode, Sink};
use crate::clock::Micros;
use crate::fragment::write_message;
use crate::frame::{Channel, Flags, Head, MsgType, Seq};

/// How long after the last loss a reply is still feared.
const QUARANTINE_US: Micros = 60_000_000;
/// How many numbers are kept from use at once.
const MAX_QUARANTINED: usize = 4096;

#[derive(Debug)]
pub(super) struct Outbox {
    next: [Seq; 256],
    /// A bit for each control sequence number whose request was given up unanswered. Its reply may
    /// yet come, so the number must not name another request, after a wrap or a new HELLO.
    quarantined: [u64; 1024],
    quarantined_count: usize,
    quarantine_ends: Micros,
    pub(super) frames: u64,
}

impl Outbox {
    pub(super) const fn new() -> Self {
        Self {
            next: [Seq(0); 256],
            quarantined: [0; 1024],
            quarantined_count: 0,
            quarantine_ends: 0,
            frames: 0,
        }
    }

    /// Writes a frame with its channel's next number, which it returns.
    pub(super) fn write(
        &mut self,
        (msg_type, flags, channel): (MsgType, Flags, Channel),
        payload: &(impl Encode + ?Sized),
        now: Micros,
        out: &mut impl Sink,
    ) -> Seq {
        let counter = self.next.get_mut(usize::from(channel.0));
        let seq = counter.as_deref().copied().unwrap_or_default();
        let head = Head::new(msg_type, channel, seq).with_flags(flags);
        let next = write_message(out, head.at(now as u32), payload);
        if let Some(counter) = counter {
            *counter = next;
        }
        self.frames += 1;
        seq
    }

    /// Writes a control frame whose answer must be told from all others. Numbers that cannot do
    /// that are used up by probes that nobody waits for: those in quarantine, and 0, which the
    /// firmware names in errors that belong to no request.
    pub(super) fn write_request(
        &mut self,
        (msg_type, flags): (MsgType, Flags),
        payload: &(impl Encode + ?Sized),
        now: Micros,
        out: &mut impl Sink,
    ) -> Seq {
        if self.quarantined_count > 0 && now >= self.quarantine_ends {
            self.lift_quarantine();
        }
        loop {
            let [seq, ..] = self.next;
            if seq != Seq(0) && !self.is_quarantined(seq) {
                return self.write((msg_type, flags, Channel::CONTROL), payload, now, out);
            }
            self.write(
                (MsgType::PING, Flags::NONE, Channel::CONTROL),
                &(),
                now,
                out,
            );
        }
    }

    pub(super) fn restart_all(&mut self) {
        self.next.fill(Seq(0));
    }

    pub(super) fn restart(&mut self, channel: Channel) {
        if let Some(counter) = self.next.get_mut(usize::from(channel.0)) {
            *counter = Seq(0);
        }
    }

    pub(super) fn quarantine(&mut self, seq: Seq, now: Micros) {
        if self.quarantined_count >= MAX_QUARANTINED {
            self.lift_quarantine();
        }
        self.quarantined_count += usize::from(!self.is_quarantined(seq));
        self.quarantine_ends = now + QUARANTINE_US;
        if let Some(word) = self.quarantined.get_mut(usize::from(seq.0 / 64)) {
            *word |= 1 << (seq.0 % 64);
        }
    }

    fn is_quarantined(&self, seq: Seq) -> bool {
        let word = self.quarantined.get(usize::from(seq.0 / 64));
        word.is_some_and(|word| word >> (seq.0 % 64) & 1 != 0)
    }

    fn lift_quarantine(&mut self) {
        self.quarantined.fill(0);
        self.quarantined_count = 0;
    }
}
