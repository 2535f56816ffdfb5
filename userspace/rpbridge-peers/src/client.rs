//! One connection to a node: its input, its answers in order, and its backlog.

use crate::ResponseLine;
use rpbridge_verbs::LineSplitter;
use serde_json::json;
use std::collections::VecDeque;
use std::time::Duration;

/// The most unanswered lines of one client. At this limit its input is no longer read.
pub const MAX_PIPELINE: usize = 64;
/// The most unread output of one client. At this limit its input is no longer read, and its events
/// are dropped and counted.
pub const MAX_BACKLOG: usize = 4 << 20;
/// How long data waits for a reader that takes none of it.
const READER_TIMEOUT: Duration = Duration::from_secs(2);

/// What a node carries.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum NodeKind {
    /// Lines of plain text.
    Text,
    /// Lines of JSON, which may be long.
    Json,
    /// Raw bytes from the client, answered by one line when all have been sent.
    Sink,
    /// Bytes for the client.
    Source,
}

#[derive(Debug)]
pub(crate) struct NodeClient {
    pub node: String,
    pub kind: NodeKind,
    pub json: bool,
    pub watching: bool,
    pub serving: bool,
    /// The client has shut down its writing side.
    pub ended: bool,
    /// The connection is closed once its output has been written.
    pub closing: bool,
    /// The time since which the client's next line or data has been waiting.
    pub parked: Option<Duration>,

    pub input: LineSplitter,

    /// The responses from number `answered` on. `None` is one that is still pending.
    answers: VecDeque<Option<Vec<u8>>>,
    answered: u64,
    output: VecDeque<u8>,
    /// When the client last read output, or last had none to read.
    last_read: Duration,
    lost: u64,
}

impl NodeClient {
    pub fn new(node: &str, kind: NodeKind) -> Self {
        Self {
            node: node.to_owned(),
            kind,
            json: kind == NodeKind::Json,
            watching: false,
            serving: false,
            ended: false,
            closing: false,
            parked: None,
            input: LineSplitter::default(),
            answers: VecDeque::new(),
            answered: 0,
            output: VecDeque::new(),
            last_read: Duration::ZERO,
            lost: 0,
        }
    }

    pub fn feed(&mut self, bytes: &[u8]) {
        if self.kind != NodeKind::Source && !self.closing {
            self.input.push(bytes);
        }
    }

    /// Whether another line may be started.
    pub fn has_room(&self) -> bool {
        !self.closing && self.answers.len() < MAX_PIPELINE && self.output.len() < MAX_BACKLOG
    }

    /// Returns the number that the next line's answer will have.
    pub fn next_answer(&self) -> u64 {
        self.answered + self.answers.len() as u64
    }

    pub fn expect_answer(&mut self) {
        self.answers.push_back(None);
    }

    pub fn awaits_answers(&self) -> bool {
        !self.answers.is_empty()
    }

    pub fn answer(&mut self, number: u64, response: &ResponseLine) {
        let line = self.render(response);
        let index = number.checked_sub(self.answered);
        if let Some(slot @ None) = index.and_then(|index| self.answers.get_mut(index as usize)) {
            *slot = Some(line);
        }
        while let Some(line) = self.answers.front_mut().and_then(Option::take) {
            self.output.extend(&line);
            self.answers.pop_front();
            self.answered += 1;
        }
    }

    /// Gives every pending line this response.
    pub fn answer_all(&mut self, response: &ResponseLine) {
        for number in self.answered..self.next_answer() {
            self.answer(number, response);
        }
    }

    /// Queues an event, unless the client is too far behind. Returns whether it was queued.
    pub fn send_event(&mut self, response: &ResponseLine) -> bool {
        let room = self.output.len() < MAX_BACKLOG && !self.closing;
        if room {
            self.output.extend(&self.render(response));
        } else {
            self.lost += 1;
        }
        room
    }

    /// Queues raw data, unless the client is too far behind. Returns whether it had room.
    pub fn send_data(&mut self, now: Duration, bytes: &[u8]) -> bool {
        if self.output.is_empty() {
            self.last_read = now;
        }
        let room = self.output.len() < MAX_BACKLOG;
        if room && !self.closing {
            self.output.extend(bytes);
        }
        room
    }

    /// Returns the time until which more data should wait for this client, if it is behind.
    pub fn holds_until(&self) -> Option<Duration> {
        if self.kind == NodeKind::Source && self.output.len() >= MAX_BACKLOG / 2 {
            Some(self.last_read + READER_TIMEOUT)
        } else {
            None
        }
    }

    /// Ends the connection after a last line, which a reader of raw bytes does not get.
    pub fn close(&mut self, last: &ResponseLine) {
        if !self.closing && self.kind != NodeKind::Source {
            self.output.extend(&self.render(last));
        }
        self.closing = true;
        self.input = LineSplitter::default();
        self.parked = None;
    }

    pub fn output(&self) -> &[u8] {
        self.output.as_slices().0
    }

    pub fn written(&mut self, now: Duration, count: usize) {
        self.last_read = now;
        self.output.drain(..count);
        if self.lost > 0 && self.output.len() < MAX_BACKLOG {
            let lost = ResponseLine::new("lost", json!({"count": std::mem::take(&mut self.lost)}));
            self.output.extend(&self.render(&lost));
        } else if self.output.is_empty() {
            self.output.shrink_to(MAX_BACKLOG / 16);
        }
    }

    /// Whether the client has had all the output that it will ever get.
    pub fn is_done(&self) -> bool {
        let listens = self.watching || matches!(self.kind, NodeKind::Sink | NodeKind::Source);
        let finished = self.ended && self.input.is_empty() && self.answers.is_empty() && !listens;
        self.output.is_empty() && (self.closing || finished)
    }

    fn render(&self, response: &ResponseLine) -> Vec<u8> {
        let mut line = if self.json {
            response.to_json()
        } else {
            response.to_text()
        };
        line.push('\n');
        line.into_bytes()
    }
}
