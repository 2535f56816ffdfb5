//! Runs a client's command lines, pipelined, and writes one response line for each.

mod cache;
mod locks;
mod node;
mod overlap;

use std::collections::VecDeque;
use std::pin::Pin;
use std::rc::Rc;

use rpbridge::ops::lock;
use rpbridge::protocol::Sink;
use rpbridge::{Error, ErrorKind, Result};

use crate::{Context, Feed, LineEnding, LineSplitter, Outcome, poll_once};
pub use locks::locks_json;
use node::Line;
pub use node::{LineNode, usage_error};
use overlap::KnownState;
pub(crate) use overlap::Overlap;

/// The most bytes in a line. The longest I2C message fits, written as `0xff`s.
pub const MAX_LINE_LEN: usize = 16 * 1024;
/// The most lines of one client that run at once.
pub const MAX_PIPELINE: usize = 64;
/// The most feed lines that one [`Lines::poll`] prints.
const FEED_BURST: usize = 64;

/// Formats an error as a node's response line.
pub fn error_line(error: &Error) -> String {
    format!("error {} {error}\n", error.code())
}

enum Response {
    /// What follows `ok`.
    Ok(String),
    /// A feed has stopped.
    End,
    Feed(Box<Feed>),
}

struct Job {
    future: Pin<Box<dyn Future<Output = Result<Response>>>>,
    result: Option<Result<Response>>,
    overlap: Overlap,
    /// No later line may start until this one has finished.
    exclusive: bool,
    json: bool,
    line_number: u64,
}

/// Runs one client's lines. Each gets one response, in order: `ok` and its result, or `error`, a
/// code and the reason.
pub struct Lines {
    context: Rc<Context>,
    node: LineNode,
    input: LineSplitter,
    /// How many LFs have been read.
    newlines: u64,
    /// The number of the line that was read last.
    line_number: u64,
    /// The line that has been parsed but not started.
    next: Option<Line>,
    jobs: VecDeque<Job>,
    /// Whether the line that started last is a `sleep`.
    last_is_sleep: bool,
    known: KnownState,
    /// The running feed, and whether it prints JSON.
    feed: Option<(Box<Feed>, bool)>,
    /// The buffer for a feed's lines, which is reused to avoid allocations.
    text: String,
    feed_line_number: u64,
    first_error: Option<Error>,
}

impl Lines {
    /// Creates the state for a new client of `node`.
    pub fn new(context: Rc<Context>, node: LineNode) -> Self {
        Self {
            context,
            node,
            input: LineSplitter::new(LineEnding::LfOrCr),
            newlines: 0,
            line_number: 0,
            next: None,
            jobs: VecDeque::new(),
            last_is_sleep: false,
            known: KnownState::default(),
            feed: None,
            feed_line_number: 0,
            text: String::new(),
            first_error: None,
        }
    }

    /// Whether [`take`](Self::take) would consume input.
    pub fn wants_input(&self) -> bool {
        self.next.is_none()
    }

    /// Consumes `input` up to the end of one line, unless a parsed line is still waiting to start.
    /// CR ends a line as LF does, and the empty line within CRLF is skipped like any other.
    pub fn take(&mut self, input: &mut &[u8]) {
        if !self.wants_input() || input.is_empty() {
            return;
        }
        self.line_number = self.newlines + 1;
        if self.input.push_line(input).ends_with(b"\n") {
            self.newlines += 1;
        }
        let complete = self.input.line_len(false).is_some();
        let text_len = self.input.buffered().len() - usize::from(complete);
        if text_len > MAX_LINE_LEN {
            let message = format!("a line has at most {MAX_LINE_LEN} bytes");
            let start = self.input.buffered();
            self.next = Some(self.node.invalid(start, true, Error::invalid(message)));
            self.input.discard_line();
        } else if complete {
            self.parse_buffered(text_len);
        }
    }

    /// Signals the end of the input, which completes a last line that has no newline.
    pub fn end_line(&mut self) {
        if self.wants_input() {
            self.parse_buffered(self.input.buffered().len());
        }
    }

    /// Parses the one line that is buffered, whose length without the terminator is `text_len`.
    fn parse_buffered(&mut self, text_len: usize) {
        let line = self.input.buffered();
        if text_len > 0 {
            self.next = self.node.parse(&line[..text_len]);
        }
        self.input.consume(line.len());
    }

    /// Whether every line has had its response.
    pub fn has_answered_all(&self) -> bool {
        self.input.is_empty() && self.next.is_none() && self.jobs.is_empty()
    }

    /// Whether nothing is left to do but to finish a `sleep`.
    pub fn is_only_sleeping(&self) -> bool {
        self.last_is_sleep && self.input.is_empty() && self.next.is_none()
    }

    /// Whether a watch or a stream is printing.
    pub fn is_feeding(&self) -> bool {
        self.feed.is_some()
    }

    /// Stops a watch or a stream whose reader has gone.
    pub fn drop_feed(&mut self) {
        self.feed = None;
    }

    /// Returns the first error that was reported, with its line number.
    pub fn first_error(&self) -> Option<&Error> {
        self.first_error.as_ref()
    }

    /// Starts one line, responds to one, and prints part of a feed. Returns whether it made
    /// progress.
    pub fn poll(&mut self, out: &mut impl Sink) -> bool {
        self.start() | self.respond(out) | self.print_feed(out)
    }

    fn start(&mut self) -> bool {
        let ending = self.feed.as_ref().is_some_and(|feed| feed.0.will_end());
        let (overlap, json) = match &self.next {
            None => return false,
            Some(Line::Verb { verb, .. }) if verb.is_feed() && ending => return false,
            Some(Line::Verb { verb, json }) => (verb.overlap(), *json),
            Some(Line::Sleep(_) | Line::Lock(_)) => (Overlap::Never, false),
            Some(Line::Help(_) | Line::Unlock(_) | Line::WaitLimit(_) | Line::Invalid(..)) => {
                (Overlap::Always, false)
            }
        };
        let exclusive = !self.known.allow(overlap);
        if let Some(last) = self.jobs.back()
            && (exclusive || last.exclusive || self.jobs.len() >= MAX_PIPELINE)
        {
            return false;
        }
        let Some(line) = self.next.take() else {
            return false;
        };
        self.last_is_sleep = matches!(line, Line::Sleep(_));
        let mut future = Box::pin(run(Rc::clone(&self.context), line, self.is_feeding()));
        // The job must send all its commands in this poll: it is not polled again until the lines
        // before it have their responses.
        let result = poll_once(future.as_mut());
        self.jobs.push_back(Job {
            future,
            result,
            overlap,
            exclusive,
            json,
            line_number: self.line_number,
        });
        true
    }

    fn respond(&mut self, out: &mut impl Sink) -> bool {
        let Some(job) = self.jobs.front_mut() else {
            return false;
        };
        let Some(result) = job.result.take().or_else(|| poll_once(job.future.as_mut())) else {
            return false;
        };
        let (json, line_number) = (job.json, job.line_number);
        self.known.learn(job.overlap, result.is_ok());
        self.jobs.pop_front();
        if self.has_answered_all() {
            self.known = KnownState::default();
        }
        match result {
            Ok(Response::Ok(result)) => put_ok(&result, out),
            Ok(Response::End) => out.put(b"end\n"),
            Ok(Response::Feed(feed)) => {
                let header = if json { None } else { feed.header() };
                put_ok(&header.unwrap_or_default(), out);
                (self.feed, self.feed_line_number) = (Some((feed, json)), line_number);
            }
            Err(error) => self.report_error(error, line_number, out),
        }
        true
    }

    fn print_feed(&mut self, out: &mut impl Sink) -> bool {
        let Some((feed, json)) = &mut self.feed else {
            return false;
        };
        self.text.clear();
        let mut caught_up = false;
        for _ in 0..FEED_BURST {
            match feed.try_next() {
                Ok(Some(item)) => feed.print(item, *json, &mut self.text),
                Ok(None) => {
                    caught_up = true;
                    break;
                }
                Err(error) => {
                    out.put(self.text.as_bytes());
                    self.feed = None;
                    self.report_error(error, self.feed_line_number, out);
                    return true;
                }
            }
        }
        out.put(self.text.as_bytes());
        if caught_up && feed.is_over(&self.context) {
            self.end_feed();
            return true;
        }
        !self.text.is_empty()
    }

    fn end_feed(&mut self) {
        if let Some((feed, json)) = self.feed.take() {
            let stop = async { feed.stop().await.map(|()| Response::End) };
            self.jobs.push_back(Job {
                future: Box::pin(stop),
                result: None,
                overlap: Overlap::Always,
                exclusive: true,
                json,
                line_number: self.feed_line_number,
            });
        }
    }

    fn report_error(&mut self, error: Error, line_number: u64, out: &mut impl Sink) {
        out.put(error_line(&error).as_bytes());
        if self.first_error.is_none() {
            self.first_error = Some(error.context(format_args!("line {line_number}")));
        }
    }
}

fn put_ok(result: &str, out: &mut impl Sink) {
    let gap = if result.is_empty() { "" } else { " " };
    for part in ["ok", gap, result, "\n"] {
        out.put(part.as_bytes());
    }
}

async fn run(context: Rc<Context>, line: Line, feeding: bool) -> Result<Response> {
    let done = |()| String::new();
    let result = match line {
        Line::Invalid(error, held) => {
            if let Some(held) = held {
                held.abort(&context);
            }
            context.abort_transactions();
            return Err(error);
        }
        Line::Help(text) => text,
        Line::Sleep(time) => context.sleep(time).await.map(done)?,
        Line::Lock(locks) => locks.lock(&context).await.map(done)?,
        Line::Unlock(locks) => locks.unlock(&context).await.map(done)?,
        Line::WaitLimit(limit) => lock::set_wait_limit(&context.port, limit).await.map(done)?,
        Line::Verb { verb, .. } if feeding && verb.is_feed() => {
            let message = "this connection has a watch or a stream already: open another";
            return Err(Error::new(ErrorKind::Busy, message));
        }
        Line::Verb { verb, json } => match verb.run(&context).await {
            Ok(Outcome::Feed(feed)) => return Ok(Response::Feed(Box::new(feed))),
            Ok(Outcome::Report(report)) => match report.failure {
                Some(error) => return Err(error),
                None if json => report.json(),
                None => report.line(),
            },
            Err(error) => {
                if error.kind() == ErrorKind::InvalidInput {
                    context.abort_transactions();
                }
                return Err(error);
            }
        },
    };
    Ok(Response::Ok(result))
}
