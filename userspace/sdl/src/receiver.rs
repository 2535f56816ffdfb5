//! Turns a transport's bytes into whole messages.

use crate::Fault;
use crate::frame::{Header, Kind, Scan, scan};
use std::collections::VecDeque;
use std::time::Duration;

/// The longest message, in either direction.
pub const MAX_MESSAGE: usize = 32 << 20;
/// The limit on the combined announced size of one transport's unfinished messages. It also limits
/// the transport's send queue.
pub const MAX_BUFFERED: usize = 2 * MAX_MESSAGE;
/// The most unfinished messages on one transport.
pub const MAX_PARTIAL: usize = 64;

/// A control frame, a single frame, or a multi-frame message as if it were a single frame.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Message {
    /// Its header.
    pub header: Header,
    /// Its payload.
    pub payload: Vec<u8>,
}

#[derive(Debug)]
struct Partial {
    header: Header,
    total: usize,
    /// `None` once the message has been dropped, so that its remaining frames cause no more faults.
    data: Option<Vec<u8>>,
    next: u8,
    deadline: Duration,
}

impl Partial {
    fn owns(&self, header: &Header) -> bool {
        let key = |header: &Header| (header.session, header.service, header.message_id);
        key(&self.header) == key(header)
    }
}

/// Finds frames and reassembles messages.
#[derive(Debug)]
pub struct Receiver {
    mtu: usize,
    timeout: Duration,
    input: Vec<u8>,
    /// When the frame at the start of `input` must be whole.
    frame_deadline: Option<Duration>,
    partial: Vec<Partial>,
    output: VecDeque<Result<Message, Fault>>,
}

impl Receiver {
    /// Creates a receiver that accepts payloads up to `mtu`, and waits `timeout` for the rest of a
    /// frame or for a message's next frame.
    pub fn new(mtu: usize, timeout: Duration) -> Self {
        let (input, partial, output) = Default::default();
        Self {
            mtu,
            timeout,
            input,
            frame_deadline: None,
            partial,
            output,
        }
    }

    /// Raises the payload limit to at least `mtu`.
    pub fn allow(&mut self, mtu: usize) {
        self.mtu = self.mtu.max(mtu);
    }

    /// Handles bytes from the transport, which may be split anywhere.
    pub fn handle_input(&mut self, now: Duration, bytes: &[u8]) {
        self.input.extend_from_slice(bytes);
        self.parse(now, false);
    }

    /// Drops the frames and messages that have timed out.
    pub fn handle_timeout(&mut self, now: Duration) {
        // Noise can look like the header of a long frame, which would swallow what follows.
        if self.frame_deadline.is_some_and(|at| at <= now) {
            self.parse(now, true);
        }
        let late = self
            .partial
            .extract_if(.., |partial| partial.deadline <= now);
        for partial in late {
            if partial.data.is_some() {
                self.output.push_back(Err(Fault::Incomplete));
            }
        }
    }

    /// Returns when to call [`Self::handle_timeout`].
    pub fn poll_timeout(&self) -> Option<Duration> {
        self.partial
            .iter()
            .map(|partial| partial.deadline)
            .chain(self.frame_deadline)
            .min()
    }

    /// Returns the next message, or the next report of dropped input.
    pub fn poll(&mut self) -> Option<Result<Message, Fault>> {
        self.output.pop_front()
    }

    fn parse(&mut self, now: Duration, mut overdue: bool) {
        let mut input = std::mem::take(&mut self.input);
        let mut at = 0;
        while at < input.len() {
            match scan(&input[at..], self.mtu) {
                Scan::Frame(header, payload) => {
                    overdue = false;
                    at += header.wire_len() + payload.len();
                    self.handle_frame(now, header, payload);
                }
                Scan::Incomplete if !overdue => break,
                Scan::Noise | Scan::Incomplete => {
                    at += 1;
                    match self.output.back_mut() {
                        Some(Err(Fault::Noise(count))) => *count += 1,
                        _ => self.output.push_back(Err(Fault::Noise(1))),
                    }
                }
            }
        }
        input.drain(..at);
        if input.is_empty() {
            self.frame_deadline = None;
        } else if at > 0 || self.frame_deadline.is_none() {
            self.frame_deadline = Some(now + self.timeout);
        }
        self.input = input;
    }

    fn handle_frame(&mut self, now: Duration, header: Header, payload: &[u8]) {
        let refusal = match (header.flag, header.version) {
            (false, _) => None,
            (true, 1) => Some(Fault::Compressed),
            (true, _) => Some(Fault::Encrypted),
        };
        let whole = || {
            Ok(Message {
                header,
                payload: payload.to_vec(),
            })
        };
        let result = match header.kind {
            // The endpoint answers a request for encryption.
            Kind::Control(_) => Some(whole()),
            Kind::Single => match refusal {
                Some(fault) => Some(Err(fault)),
                None => Some(whole()),
            },
            Kind::First => self.begin(now, header, payload, refusal).map(Err),
            Kind::Consecutive(number) => self.extend(now, header, number, payload, refusal),
        };
        self.output.extend(result);
    }

    fn begin(
        &mut self,
        now: Duration,
        header: Header,
        payload: &[u8],
        refusal: Option<Fault>,
    ) -> Option<Fault> {
        if let Some(index) = self
            .partial
            .iter()
            .position(|partial| partial.owns(&header))
            && self.partial.remove(index).data.is_some()
        {
            self.output.push_back(Err(Fault::Incomplete));
        }
        if self.partial.len() == MAX_PARTIAL {
            return Some(Fault::TooLarge);
        }
        // The frame count that follows is not checked: SDL Core ignores it too.
        let total = u32::from_be_bytes(*payload.first_chunk()?) as usize;
        let reserved: usize = self
            .partial
            .iter()
            .filter(|p| p.data.is_some())
            .map(|p| p.total)
            .sum();
        let fits = total <= MAX_MESSAGE && reserved + total <= MAX_BUFFERED;
        let (data, fault) = match refusal {
            Some(fault) => (None, Some(fault)),
            None if !fits => (None, Some(Fault::TooLarge)),
            None => (Some(Vec::new()), None),
        };
        let deadline = now + self.timeout;
        self.partial.push(Partial {
            header,
            total,
            data,
            next: 1,
            deadline,
        });
        fault
    }

    fn extend(
        &mut self,
        now: Duration,
        header: Header,
        number: u8,
        payload: &[u8],
        refusal: Option<Fault>,
    ) -> Option<Result<Message, Fault>> {
        let Some(index) = self
            .partial
            .iter()
            .position(|partial| partial.owns(&header))
        else {
            return Some(Err(refusal.unwrap_or(Fault::Incomplete)));
        };
        let partial = &mut self.partial[index];
        partial.deadline = now + self.timeout;
        let mut result = None;
        if let Some(mut data) = partial.data.take() {
            let length = data.len() + payload.len();
            let in_place = match number {
                0 => length == partial.total,
                _ => number == partial.next && length < partial.total,
            };
            partial.next = partial.next % u8::MAX + 1;
            if let Some(fault) = refusal {
                result = Some(Err(fault));
            } else if !in_place {
                result = Some(Err(Fault::Incomplete));
            } else {
                data.extend_from_slice(payload);
                partial.data = Some(data);
            }
        }
        if number == 0
            && let Some(payload) = self.partial.remove(index).data
        {
            result = Some(Ok(Message {
                header: Header {
                    kind: Kind::Single,
                    ..header
                },
                payload,
            }));
        }
        result
    }
}
