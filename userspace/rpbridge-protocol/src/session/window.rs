//! The requests in flight: whether one more fits, and when each is overdue.

use crate::clock::Micros;
use crate::command::Command;
use crate::frame::{OVERHEAD, Seq};

/// The most requests in flight.
pub const MAX_IN_FLIGHT: usize = 128;

/// The firmware drops or cuts a reply that does not fit this FIFO.
const DEVICE_TX_FIFO: usize = 4096;
/// The firmware can lose a frame with more payload than this if anything follows it at once.
const MAX_PIPELINED_PAYLOAD_LEN: usize = 3841;
/// Request bytes in flight after which no request is added. It is a little over two full
/// transfers, which keeps the wire busy, and small, so that a newcomer's request is soon reached.
const REQUEST_BYTES: usize = 4200;
/// Both byte limits towards a daemon or kernel module, which has no FIFO to overrun.
const SHARED_BYTES: usize = 64 * 1024;
/// Bus time in flight after which only a second request is added, again for a newcomer's sake.
const QUEUED_WORK_US: u64 = 4000;
/// The firmware's watchdog fires after 3 s in one pass over its queue.
const MAX_WORK_US: u64 = 1_000_000;

/// What a request takes of the window.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cost {
    pub(super) payload_len: usize,
    pub(super) max_reply_len: usize,
    pub(super) work_us: u32,
    /// The device reboots after it, and loses any reply that it has not sent by then.
    pub(super) reboots: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Pending<T> {
    pub(super) seq: Seq,
    pub(super) tag: T,
    /// `None` for a probe.
    pub(super) command: Option<Command>,
    pub(super) sent_at: Micros,
    pub(super) cost: Cost,
    /// When a later request was answered first. The firmware keeps order, so this one is lost;
    /// another device may just be slow with it.
    pub(super) overtaken_at: Option<Micros>,
}

/// Oldest first. Those that were overtaken are at the front.
#[derive(Debug)]
pub(super) struct Window<T> {
    ring: [Option<Pending<T>>; MAX_IN_FLIGHT],
    head: usize,
    len: usize,
    request_bytes: usize,
    reply_bytes: usize,
    work_us: u64,
    last_reply_at: Micros,
    pub(super) shared: bool,
}

impl<T: Copy> Window<T> {
    pub(super) const fn new() -> Self {
        Self {
            ring: [const { None }; MAX_IN_FLIGHT],
            head: 0,
            len: 0,
            request_bytes: 0,
            reply_bytes: 0,
            work_us: 0,
            last_reply_at: 0,
            shared: false,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn get(&self, index: usize) -> Option<&Pending<T>> {
        if index >= self.len {
            return None;
        }
        self.ring.get(self.place(index))?.as_ref()
    }

    pub(super) fn position(&self, wanted: impl Fn(&Pending<T>) -> bool) -> Option<usize> {
        (0..self.len).find(|&index| self.get(index).is_some_and(&wanted))
    }

    /// The request that a device which keeps order is working on.
    pub(super) fn current(&self) -> Option<usize> {
        self.position(|pending| pending.overtaken_at.is_none())
    }

    /// Whether the newest request must be answered before a single byte follows it.
    pub(super) fn is_sealed(&self) -> bool {
        self.get(self.len.wrapping_sub(1)).is_some_and(|newest| {
            newest.cost.reboots
                || !self.shared && newest.cost.payload_len > MAX_PIPELINED_PAYLOAD_LEN
        })
    }

    pub(super) fn admits(&self, cost: Cost, max_in_flight: usize) -> bool {
        if self.len == 0 {
            return true;
        }
        if self.len >= max_in_flight.min(MAX_IN_FLIGHT) || cost.reboots || self.is_sealed() {
            return false;
        }
        if self.shared {
            return self.request_bytes.max(self.reply_bytes) < SHARED_BYTES;
        }
        self.request_bytes < REQUEST_BYTES
            && self.reply_bytes + cost.max_reply_len + OVERHEAD <= DEVICE_TX_FIFO
            && (self.len < 2 || self.work_us < QUEUED_WORK_US)
            && (cost.work_us == 0 || self.work_us + u64::from(cost.work_us) < MAX_WORK_US)
    }

    /// Adds a request that [`admits`](Self::admits) has let in.
    pub(super) fn push(&mut self, pending: Pending<T>) {
        self.replace(self.len, Some(pending));
        self.len += 1;
        self.request_bytes += pending.cost.payload_len + OVERHEAD;
        self.reply_bytes += pending.cost.max_reply_len + OVERHEAD;
        self.work_us += u64::from(pending.cost.work_us);
    }

    pub(super) fn remove(&mut self, index: usize) -> Option<Pending<T>> {
        self.get(index)?;
        // The older ones each move up by one place.
        let mut moved = None;
        for position in 0..=index {
            moved = self.replace(position, moved);
        }
        let pending = moved?;
        self.head = self.place(1);
        self.len -= 1;
        self.request_bytes -= pending.cost.payload_len + OVERHEAD;
        self.reply_bytes -= pending.cost.max_reply_len + OVERHEAD;
        self.work_us -= u64::from(pending.cost.work_us);
        Some(pending)
    }

    /// Removes a request that the device has answered.
    pub(super) fn answer(&mut self, index: usize, now: Micros) -> Option<Pending<T>> {
        self.last_reply_at = now;
        for older in 0..index {
            let place = self.place(older);
            if let Some(Some(pending)) = self.ring.get_mut(place) {
                pending.overtaken_at.get_or_insert(now);
            }
        }
        self.remove(index)
    }

    /// The request that is due first, and when. The device runs one command at a time, so a
    /// request's time starts when the one before it is answered.
    pub(super) fn due(&self, timeout: Micros) -> Option<(Micros, usize)> {
        let last = self.current().unwrap_or(self.len);
        let deadlines = (0..=last).filter_map(|index| {
            let pending = self.get(index)?;
            let idle_deadline = match pending.overtaken_at {
                Some(overtaken_at) => overtaken_at + timeout / 8,
                None => pending.sent_at.max(self.last_reply_at) + timeout,
            };
            Some((idle_deadline + 2 * u64::from(pending.cost.work_us), index))
        });
        deadlines.min()
    }

    fn place(&self, index: usize) -> usize {
        self.head.wrapping_add(index) % MAX_IN_FLIGHT
    }

    fn replace(&mut self, index: usize, new: Option<Pending<T>>) -> Option<Pending<T>> {
        let place = self.place(index);
        core::mem::replace(self.ring.get_mut(place)?, new)
    }
}
