//! From a transport's bytes to whole messages.

use crate::Fault;
use crate::frame::{Header, Kind, Scan, scan};
use std::collections::VecDeque;
use std::time::Duration;

/// The longest message, in either direction.
pub const MAX_MESSAGE: usize = 32 << 20;
/// The announced sizes of one transport's unfinished messages together; also its send queue.
pub const MAX_BUFFERED: usize = 2 * MAX_MESSAGE;
/// Unfinished messages on one transport.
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
    /// `None` once the message is dropped, so that its other frames cause no more complaints.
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

/// Finds frames and puts messages together.
#[derive(Debug)]
pub struct Receiver {
    mtu: usize,
    patience: Duration,
    input: Vec<u8>,
    /// When the frame at the start of `input` must be whole.
    frame_deadline: Option<Duration>,
    partial: Vec<Partial>,
    output: VecDeque<Result<Message, Fault>>,
}

impl Receiver {
    /// Accepts payloads up to `mtu`, and waits `patience` for the rest of a frame or for a
    /// message's next frame.
    pub fn new(mtu: usize, patience: Duration) -> Self {
        let (input, partial, output) = Default::default();
        Self {
            mtu,
            patience,
            input,
            frame_deadline: None,
            partial,
            output,
        }
    }

    /// Accepts payloads up to `mtu` as well.
    pub fn allow(&mut self, mtu: usize) {
        self.mtu = self.mtu.max(mtu);
    }

    /// Takes bytes, cut anywhere.
    pub fn handle_input(&mut self, now: Duration, bytes: &[u8]) {
        self.input.extend_from_slice(bytes);
        self.parse(now, false);
    }

    /// Gives up on what is overdue.
    pub fn handle_timeout(&mut self, now: Duration) {
        // Noise can look like the header of a long frame, which would swallow what follows.
        if self.frame_deadline.is_some_and(|at| at <= now) {
            self.parse(now, true);
        }
        let late = self
            .partial
            .extract_if(.., |partial| partial.deadline <= now);
        self.output
            .extend(late.filter_map(|partial| partial.data.map(|_| Err(Fault::Incomplete))));
    }

    /// When to call [`Self::handle_timeout`].
    pub fn poll_timeout(&self) -> Option<Duration> {
        self.partial
            .iter()
            .map(|partial| partial.deadline)
            .chain(self.frame_deadline)
            .min()
    }

    /// The next message, or the next loss.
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
        let deadline = self
            .frame_deadline
            .filter(|_| at == 0)
            .unwrap_or(now + self.patience);
        self.frame_deadline = (!input.is_empty()).then_some(deadline);
        self.input = input;
    }

    fn handle_frame(&mut self, now: Duration, header: Header, payload: &[u8]) {
        let refusal = if header.version == 1 {
            Fault::Compressed
        } else {
            Fault::Encrypted
        };
        let refusal = header.flag.then_some(refusal);
        let whole = || {
            Ok(Message {
                header,
                payload: payload.to_vec(),
            })
        };
        let result = match header.kind {
            // The endpoint answers a request for encryption.
            Kind::Control(_) => Some(whole()),
            Kind::Single => Some(refusal.map_or_else(whole, Err)),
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
        {
            self.output.extend(
                self.partial
                    .remove(index)
                    .data
                    .map(|_| Err(Fault::Incomplete)),
            );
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
        let fault = refusal.or((!fits).then_some(Fault::TooLarge));
        let (data, deadline) = (fault.is_none().then(Vec::new), now + self.patience);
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
        partial.deadline = now + self.patience;
        let mut result = None;
        if let Some(mut data) = partial.data.take() {
            let length = data.len() + payload.len();
            let in_place = match number {
                0 => length == partial.total,
                _ => number == partial.next && length < partial.total,
            };
            partial.next = partial.next % u8::MAX + 1;
            if let Some(fault) = refusal.or((!in_place).then_some(Fault::Incomplete)) {
                result = Some(Err(fault));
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
