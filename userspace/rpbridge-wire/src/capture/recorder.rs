//! Queues a capture for a reader that may be slow.

use std::io::{self, Write};
use std::time::{Duration, SystemTime};

use super::blocks::{self, Record};
use crate::Direction;

/// The most link bytes in one record. Longer pieces take several.
const MAX_RECORD_LEN: usize = 64 << 10;

const MAX_NAMES: usize = 1000;

/// Returns the current time, for use as a record's timestamp.
pub fn unix_time() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

/// One link of a capture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interface(u32);

#[derive(Debug)]
struct RecordedLink {
    name: String,
    protocol: String,
    /// A break record that did not fit the queue: the number of lost records, and the time of the
    /// last.
    pending_break: Option<(u64, Duration)>,
}

/// Queues a pcapng stream. Records that do not fit are left out whole, and a record that says how
/// many takes their place as soon as there is room.
#[derive(Debug)]
pub struct Recorder {
    /// Whole blocks.
    queue: Vec<u8>,
    /// How much of the queue has been written.
    written: usize,
    limit: usize,
    links: Vec<RecordedLink>,
    /// Set from a full queue until it is half empty, so that losses come in few, long runs.
    dropping: bool,
    lost: u64,
}

impl Recorder {
    /// Creates a capture without links. It queues `limit` bytes, plus at most one more record.
    pub fn new(limit: usize) -> Self {
        let mut queue = Vec::new();
        blocks::section(&mut queue);
        Self {
            queue,
            written: 0,
            limit,
            links: Vec::new(),
            dropping: false,
            lost: 0,
        }
    }

    /// Returns the interface of the link with this name and protocol, which is added if it is new.
    /// After 1000 links, further ones share the name `others`.
    pub fn interface(&mut self, protocol: &str, name: &str) -> Interface {
        let known = self.find(protocol, name).is_some();
        let name = if known || self.links.len() < MAX_NAMES {
            name
        } else {
            "others"
        };
        self.find(protocol, name).unwrap_or_else(|| {
            blocks::interface(&mut self.queue, name);
            self.links.push(RecordedLink {
                name: name.to_owned(),
                protocol: protocol.to_owned(),
                pending_break: None,
            });
            Interface(self.links.len() as u32 - 1)
        })
    }

    pub(super) fn find(&self, protocol: &str, name: &str) -> Option<Interface> {
        let same = |link: &RecordedLink| link.name == name && link.protocol == protocol;
        self.links
            .iter()
            .position(same)
            .map(|index| Interface(index as u32))
    }

    /// Records bytes that crossed a link.
    pub fn record(&mut self, link: Interface, direction: Direction, time: Duration, bytes: &[u8]) {
        for piece in bytes.chunks(MAX_RECORD_LEN) {
            self.push(link, time, Record::Bytes(direction, piece));
        }
    }

    /// Records that a link has ended. It may carry bytes again later.
    pub fn end(&mut self, link: Interface, time: Duration) {
        self.push(link, time, Record::Break(0));
    }

    /// Whether bytes wait to be written.
    pub fn is_pending(&self) -> bool {
        self.written < self.queue.len()
    }

    /// Whether more than half of the limit is in use.
    pub fn is_half_full(&self) -> bool {
        self.queue.len() > self.limit / 2
    }

    /// Returns how many records were dropped or have not been written completely.
    pub fn unwritten(&self) -> u64 {
        let waiting = blocks::walk(&self.queue).filter(|block| block.0 == blocks::PACKET);
        self.lost + waiting.count() as u64
    }

    /// Writes until the queue is empty.
    ///
    /// # Errors
    ///
    /// Returns the writer's error, including `WouldBlock`. What was not written stays queued.
    pub fn write_to(&mut self, out: &mut impl Write) -> io::Result<()> {
        while self.is_pending() {
            match out.write(&self.queue[self.written..]) {
                Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
                Ok(len) => self.advance(len),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Marks a partly written block as unwritten, and returns how much of it had been written.
    pub(super) fn rewind(&mut self) -> usize {
        std::mem::take(&mut self.written)
    }

    fn push(&mut self, Interface(id): Interface, time: Duration, what: Record<'_>) {
        let Some(link) = self.links.get_mut(id as usize) else {
            return;
        };
        self.dropping |= self.queue.len() >= self.limit;
        if self.dropping {
            let lost = u64::from(matches!(what, Record::Bytes(..)));
            link.pending_break = Some((
                link.pending_break
                    .map_or(0, |pending_break| pending_break.0)
                    + lost,
                time,
            ));
            self.lost += lost;
        } else {
            blocks::record(&mut self.queue, id, &link.protocol, time, what);
        }
    }

    fn advance(&mut self, len: usize) {
        self.written += len;
        let mut whole = 0;
        for (_, len) in blocks::walk(&self.queue[..self.written]) {
            whole += len;
        }
        self.queue.drain(..whole);
        self.written -= whole;
        if self.dropping && !self.is_half_full() {
            self.dropping = false;
            for (link, id) in self.links.iter_mut().zip(0..) {
                if let Some((lost, time)) = link.pending_break.take() {
                    blocks::record(
                        &mut self.queue,
                        id,
                        &link.protocol,
                        time,
                        Record::Break(lost),
                    );
                }
            }
        }
    }
}
