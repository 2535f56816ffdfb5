//! The events that a bridge sends by itself, and the bounded queue that holds them.

use std::collections::VecDeque;

use rpbridge_protocol::hub::Delivery;
use rpbridge_protocol::{Micros, Pin, Status};

/// An edge on a watched pin.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct EdgeEvent {
    /// The pin.
    pub pin: Pin,
    /// Whether it went high.
    pub rising: bool,
    /// Its time on the device's 32-bit microsecond clock.
    pub device_us: u32,
    /// Its time on the host's clock; see [`now`](crate::now).
    pub host_us: Micros,
}

/// One sample of each streamed ADC channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tick {
    /// Its time on the device's 32-bit microsecond clock.
    pub device_us: u32,
    /// Its time on the host's clock; see [`now`](crate::now).
    pub host_us: Micros,
    /// How many ticks are missing before this one, wherever they were lost.
    pub missed: u32,
    present: u8,
    raw: [u16; 8],
}

impl Tick {
    /// The raw sample of an ADC channel, if the tick has one.
    pub fn sample(&self, channel: u8) -> Option<u16> {
        let raw = self.raw.get(usize::from(channel))?;
        let present = self.present & (1 << channel) != 0;
        present.then_some(*raw)
    }

    /// Each channel that is present, ascending, with its raw sample.
    pub fn samples(&self) -> impl Iterator<Item = (u8, u16)> + use<> {
        let tick = *self;
        (0..8).filter_map(move |channel| Some((channel, tick.sample(channel)?)))
    }
}

/// An event that a bridge sends by itself, not as the answer to a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// An edge.
    Edge(EdgeEvent),
    /// This many edges were lost here, of any watched pin. An unknown number is given as 1.
    EdgesLost(u32),
    /// A tick of the stream.
    Tick(Tick),
    /// The stream has ended although the client did not stop it. The status says why.
    StreamEnded(Status),
}

#[derive(Debug)]
pub(super) struct Notices {
    queue: VecDeque<Notice>,
    limit: usize,
    /// Ticks that were dropped because the queue was full. The next queued tick reports them.
    missed_ticks: u32,
}

impl Notices {
    pub(super) fn new(limit: usize) -> Self {
        Self {
            queue: VecDeque::new(),
            limit,
            missed_ticks: 0,
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    pub(super) fn pop(&mut self) -> Option<Notice> {
        self.queue.pop_front()
    }

    pub(super) fn push(&mut self, delivery: Delivery<'_>) {
        let full = self.queue.len() >= self.limit;
        match delivery {
            Delivery::Edge { .. } if full => self.lose_edges(1),
            Delivery::Edge { edge, host_us } => self.queue.push_back(Notice::Edge(EdgeEvent {
                pin: edge.pin,
                rising: edge.rising,
                device_us: edge.device_us,
                host_us,
            })),
            Delivery::EdgesLost(count) => self.lose_edges(count),
            Delivery::Tick { missed, .. } if full => {
                self.missed_ticks = self.missed_ticks.saturating_add(missed).saturating_add(1);
            }
            Delivery::Tick {
                tick,
                host_us,
                missed,
            } => {
                let mut owned = Tick {
                    device_us: tick.device_us,
                    host_us,
                    missed: missed.saturating_add(std::mem::take(&mut self.missed_ticks)),
                    present: 0,
                    raw: [0; 8],
                };
                for (channel, raw) in tick.samples() {
                    owned.present |= 1 << channel;
                    owned.raw[usize::from(channel)] = raw;
                }
                self.queue.push_back(Notice::Tick(owned));
            }
            Delivery::StreamEnded(status) => {
                self.missed_ticks = 0;
                self.queue.push_back(Notice::StreamEnded(status));
            }
            Delivery::Finished { .. } => {}
        }
    }

    /// Losses in a row share one entry, so a full queue grows by one at most.
    fn lose_edges(&mut self, count: u32) {
        match self.queue.back_mut() {
            Some(Notice::EdgesLost(lost)) => *lost = lost.saturating_add(count),
            _ => self.queue.push_back(Notice::EdgesLost(count)),
        }
    }
}
