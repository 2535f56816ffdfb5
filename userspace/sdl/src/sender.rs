//! Turns queued messages into frames, in order of priority.

use crate::frame::{Control, Header, Kind};
use crate::{Error, MAX_BUFFERED, MAX_MESSAGE, Service, SessionId};
use std::collections::{BTreeMap, VecDeque};

/// The most messages in one transport's queue.
const MAX_QUEUED: usize = 4096;

#[derive(Debug)]
struct Outgoing {
    header: Header,
    payload: Vec<u8>,
    mtu: usize,
    /// Frames that have gone out, the first frame included.
    frames: usize,
}

impl Outgoing {
    /// The next frame, and whether it is the last.
    fn next_frame(&mut self) -> (Vec<u8>, bool) {
        let (total, index) = (self.payload.len(), self.frames);
        self.frames += 1;
        if self.header.kind != Kind::Single || total <= self.mtu {
            return (self.header.encode(&self.payload), true);
        }
        let count = total.div_ceil(self.mtu);
        if index == 0 {
            let sizes = [total as u32, count as u32].map(u32::to_be_bytes);
            return (
                Header {
                    kind: Kind::First,
                    ..self.header
                }
                .encode(sizes.as_flattened()),
                false,
            );
        }
        let number = if index == count {
            0
        } else {
            (index - 1) % 255 + 1
        };
        let part = &self.payload[(index - 1) * self.mtu..total.min(index * self.mtu)];
        (
            Header {
                kind: Kind::Consecutive(number as u8),
                ..self.header
            }
            .encode(part),
            index == count,
        )
    }
}

/// One session's messages of one priority, in order.
#[derive(Debug, Default)]
struct Lane {
    messages: VecDeque<Outgoing>,
    bytes: usize,
    /// When it last sent, so that the sessions take turns.
    turn: u64,
}

/// One transport's queue. Each frame is chosen afresh, so a long message holds up an urgent one by
/// one frame at most.
#[derive(Debug, Default)]
pub(crate) struct Sender {
    lanes: BTreeMap<(u8, SessionId), Lane>,
    turn: u64,
}

impl Sender {
    pub fn push(&mut self, header: Header, payload: Vec<u8>, mtu: usize) -> Result<(), Error> {
        let data = header.kind == Kind::Single;
        if payload.len() > MAX_MESSAGE || data && payload.is_empty() {
            return Err(Error::Size);
        }
        let bytes: usize = self.lanes.values().map(|lane| lane.bytes).sum();
        let messages: usize = self.lanes.values().map(|lane| lane.messages.len()).sum();
        // Data leaves room for control frames.
        let limit = if data { MAX_QUEUED / 2 } else { MAX_QUEUED };
        if messages >= limit || data && bytes + payload.len() > MAX_BUFFERED {
            return Err(Error::Busy);
        }
        let priority = match (header.kind, header.service) {
            // The end of a session follows all else that it has queued.
            (Kind::Control(Control::End), Service::Rpc) => u8::MAX,
            // The offer of a secondary transport must not overtake the start of its session.
            (Kind::Control(Control::TransportUpdate), _) => Service::Rpc as u8,
            (_, service) => service as u8,
        };
        let lane = self.lanes.entry((priority, header.session)).or_default();
        lane.bytes += payload.len();
        lane.messages.push_back(Outgoing {
            header,
            payload,
            mtu,
            frames: 0,
        });
        Ok(())
    }

    pub fn poll(&mut self) -> Option<Vec<u8>> {
        let (&key, lane) = self
            .lanes
            .iter_mut()
            .min_by_key(|(key, lane)| (key.0, lane.turn))?;
        self.turn += 1;
        lane.turn = self.turn;
        let (frame, last) = lane.messages.front_mut()?.next_frame();
        if last {
            lane.bytes -= lane.messages.pop_front()?.payload.len();
        }
        if lane.messages.is_empty() {
            self.lanes.remove(&key);
        }
        Some(frame)
    }

    /// Returns how many messages and bytes are queued.
    pub fn queued(&self, session: SessionId, service: Service) -> (usize, usize) {
        let lane = self.lanes.get(&(service as u8, session));
        lane.map_or((0, 0), |lane| (lane.messages.len(), lane.bytes))
    }

    /// Drops the data of a service or, for RPC, of the whole session.
    pub fn discard(&mut self, session: SessionId, service: Service) {
        self.lanes.retain(|&(priority, owner), lane| {
            if owner == session && (service == Service::Rpc || priority == service as u8) {
                lane.messages
                    .retain(|message| message.header.kind != Kind::Single);
                lane.bytes = lane
                    .messages
                    .iter()
                    .map(|message| message.payload.len())
                    .sum();
            }
            !lane.messages.is_empty()
        });
    }
}
