//! One connection to a node: its input, its answers in order, and its backlog.

use crate::Said;
use rpbridge_verbs::LineSplitter;
use serde_json::json;
use std::collections::VecDeque;
use std::time::Duration;

/// Unanswered lines of one client. It is not read beyond them.
pub const MAX_PIPELINE: usize = 64;
/// Unread bytes of one client. Beyond them its lines are not read, and news for it is counted.
pub const MAX_BACKLOG: usize = 4 << 20;
/// How long data waits for a reader that takes none of it.
const HOLD: Duration = Duration::from_secs(2);

/// What a node carries.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum NodeKind {
    /// Lines of words.
    Words,
    /// Lines of JSON, which may be long.
    Json,
    /// Bytes from the client, and one line when they are through.
    Sink,
    /// Bytes for the client.
    Source,
}

#[derive(Debug)]
pub(crate) struct Client {
    pub node: String,
    pub kind: NodeKind,
    pub json: bool,
    pub watching: bool,
    pub serving: bool,
    /// It has shut its writing side.
    pub ended: bool,
    /// It is hung up on once its output is written.
    pub closing: bool,
    /// Since when its next line, or its data, has been held back.
    pub parked: Option<Duration>,

    pub input: LineSplitter,

    /// The answers from number `answered` on; `None` is not known yet.
    answers: VecDeque<Option<Vec<u8>>>,
    answered: u64,
    output: VecDeque<u8>,
    /// When it last took output, or had none to take.
    took: Duration,
    lost: u64,
}

impl Client {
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
            took: Duration::ZERO,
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

    /// The number that the next line's answer will have.
    pub fn next_answer(&self) -> u64 {
        self.answered + self.answers.len() as u64
    }

    pub fn expect_answer(&mut self) {
        self.answers.push_back(None);
    }

    pub fn awaits_answers(&self) -> bool {
        !self.answers.is_empty()
    }

    pub fn answer(&mut self, number: u64, said: &Said) {
        let line = self.render(said);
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

    /// Gives every open line this answer.
    pub fn answer_all(&mut self, said: &Said) {
        (self.answered..self.next_answer()).for_each(|number| self.answer(number, said));
    }

    /// Prints news, unless the client is too far behind.
    pub fn tell(&mut self, said: &Said) -> bool {
        let room = self.output.len() < MAX_BACKLOG && !self.closing;
        if room {
            self.output.extend(&self.render(said));
        } else {
            self.lost += 1;
        }
        room
    }

    /// Passes on data, unless the client is too far behind.
    pub fn pour(&mut self, now: Duration, bytes: &[u8]) -> bool {
        if self.output.is_empty() {
            self.took = now;
        }
        let room = self.output.len() < MAX_BACKLOG;
        if room && !self.closing {
            self.output.extend(bytes);
        }
        room
    }

    /// Until when more data should wait for it, if it is behind.
    pub fn holds_until(&self) -> Option<Duration> {
        (self.kind == NodeKind::Source && self.output.len() >= MAX_BACKLOG / 2)
            .then(|| self.took + HOLD)
    }

    /// Ends the connection after a last line, which a reader of raw bytes does not get.
    pub fn close(&mut self, last: &Said) {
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
        self.took = now;
        self.output.drain(..count);
        if self.lost > 0 && self.output.len() < MAX_BACKLOG {
            let lost = Said::new("lost", json!({"count": std::mem::take(&mut self.lost)}));
            self.output.extend(&self.render(&lost));
        } else if self.output.is_empty() {
            self.output.shrink_to(MAX_BACKLOG / 16);
        }
    }

    /// Whether nothing more will be said to it.
    pub fn is_done(&self) -> bool {
        let listens = self.watching || matches!(self.kind, NodeKind::Sink | NodeKind::Source);
        let finished = self.ended && self.input.is_empty() && self.answers.is_empty() && !listens;
        self.output.is_empty() && (self.closing || finished)
    }

    fn render(&self, said: &Said) -> Vec<u8> {
        let mut line = if self.json {
            said.to_json()
        } else {
            said.to_text()
        };
        line.push('\n');
        line.into_bytes()
    }
}
