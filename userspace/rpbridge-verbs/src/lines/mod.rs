//! A line in, a line out, with many lines under way.

mod node;
mod overlap;
mod recent;

use std::collections::VecDeque;
use std::pin::Pin;
use std::rc::Rc;

use rpbridge::protocol::Sink;
use rpbridge::{Error, ErrorKind, Result};

use crate::{Context, Feed, LineEnding, LineSplitter, Outcome, poll_once};
use node::Line;
pub use node::{LineNode, usage_error};
use overlap::KnownPins;
pub(crate) use overlap::Overlap;

/// The most bytes in a line. The longest I2C message fits, written as `0xff`s.
pub const MAX_LINE_LEN: usize = 16 * 1024;
/// The most lines of one client that are under way.
pub const MAX_PIPELINE: usize = 64;
/// Lines of a feed for each [`Lines::poll`].
const FEED_BURST: usize = 64;

/// How a failure is told.
pub fn error_line(error: &Error) -> String {
    format!("error {} {error}\n", error.code())
}

enum Answer {
    /// What follows `ok`.
    Ok(String),
    /// A feed has stopped.
    End,
    Feed(Box<Feed>),
}

struct Job {
    future: Pin<Box<dyn Future<Output = Result<Answer>>>>,
    ended: Option<Result<Answer>>,
    overlap: Overlap,
    /// Nothing is started behind it.
    alone: bool,
    json: bool,
    number: u64,
}

/// One client's lines. Each gets one answer, in order: `ok` and its result, or `error`, a code and
/// the reason.
pub struct Lines {
    context: Rc<Context>,
    node: LineNode,
    input: LineSplitter,
    /// How many LFs have been taken, and the number of the line that was taken last.
    newlines: u64,
    number: u64,
    /// Read, but not started.
    next: Option<Result<Line>>,
    jobs: VecDeque<Job>,
    pins: KnownPins,
    /// With whether it prints JSON.
    feed: Option<(Box<Feed>, bool)>,
    /// Where a feed's lines are made, kept so that none of them allocates.
    text: String,
    feed_number: u64,
    first_error: Option<Error>,
}

impl Lines {
    /// For a new client of `node`.
    pub fn new(context: Rc<Context>, node: LineNode) -> Self {
        Self {
            context,
            node,
            input: LineSplitter::new(LineEnding::LfOrCr),
            newlines: 0,
            number: 0,
            next: None,
            jobs: VecDeque::new(),
            pins: KnownPins::default(),
            feed: None,
            feed_number: 0,
            text: String::new(),
            first_error: None,
        }
    }

    /// Whether [`take`](Self::take) would take anything.
    pub fn wants_input(&self) -> bool {
        self.next.is_none()
    }

    /// Takes the bytes up to the end of a line, unless one is waiting for its turn. CR ends a line
    /// as LF does; the blank line between the two is passed over like any other.
    pub fn take(&mut self, input: &mut &[u8]) {
        if !self.wants_input() || input.is_empty() {
            return;
        }
        self.number = self.newlines + 1;
        if self.input.push_line(input).ends_with(b"\n") {
            self.newlines += 1;
        }
        let complete = self.input.line_len(false).is_some();
        let text_len = self.input.buffered().len() - usize::from(complete);
        if text_len > MAX_LINE_LEN {
            let message = format!("a line has at most {MAX_LINE_LEN} bytes");
            self.next = Some(Err(Error::invalid(message)));
            self.input.discard_line();
        } else if complete {
            self.parse_buffered(text_len);
        }
    }

    /// Notes the end of the input, which also ends a last line that has no newline.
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

    /// Whether every line has had its answer.
    pub fn has_answered_all(&self) -> bool {
        self.input.is_empty() && self.next.is_none() && self.jobs.is_empty()
    }

    /// Whether a watch or a stream is printing.
    pub fn is_feeding(&self) -> bool {
        self.feed.is_some()
    }

    /// Stops a watch or a stream whose reader has gone.
    pub fn drop_feed(&mut self) {
        self.feed = None;
    }

    /// The first error that was told, with its line's number.
    pub fn first_error(&self) -> Option<&Error> {
        self.first_error.as_ref()
    }

    /// Starts a line, answers one, and prints some of a feed. Returns whether it did anything.
    pub fn poll(&mut self, out: &mut impl Sink) -> bool {
        self.start() | self.answer(out) | self.print_feed(out)
    }

    fn start(&mut self) -> bool {
        let ending = self.feed.as_ref().is_some_and(|feed| feed.0.will_end());
        let (overlap, json) = match &self.next {
            None => return false,
            Some(Ok(Line::Verb { verb, .. })) if verb.is_feed() && ending => return false,
            Some(Ok(Line::Verb { verb, json })) => (verb.overlap(), *json),
            Some(Ok(Line::Sleep(_))) => (Overlap::Never, false),
            Some(Ok(Line::Help(_)) | Err(_)) => (Overlap::Always, false),
        };
        let alone = !self.pins.allow(overlap);
        let blocked = |last: &Job| alone || last.alone || self.jobs.len() >= MAX_PIPELINE;
        if self.jobs.back().is_some_and(blocked) {
            return false;
        }
        let Some(line) = self.next.take() else {
            return false;
        };
        let mut future = Box::pin(run(Rc::clone(&self.context), line, self.is_feeding()));
        // Only this poll may send. The next comes when the lines before it have their answers.
        let ended = poll_once(future.as_mut());
        self.jobs.push_back(Job {
            future,
            ended,
            overlap,
            alone,
            json,
            number: self.number,
        });
        true
    }

    fn answer(&mut self, out: &mut impl Sink) -> bool {
        let Some(job) = self.jobs.front_mut() else {
            return false;
        };
        let Some(ended) = job.ended.take().or_else(|| poll_once(job.future.as_mut())) else {
            return false;
        };
        let (json, number) = (job.json, job.number);
        self.pins.learn(job.overlap, ended.is_ok());
        self.jobs.pop_front();
        if self.has_answered_all() {
            self.pins = KnownPins::default();
        }
        match ended {
            Ok(Answer::Ok(result)) => put_ok(&result, out),
            Ok(Answer::End) => out.put(b"end\n"),
            Ok(Answer::Feed(feed)) => {
                let header = feed.header().filter(|_| !json);
                put_ok(&header.unwrap_or_default(), out);
                (self.feed, self.feed_number) = (Some((feed, json)), number);
            }
            Err(error) => self.tell(error, number, out),
        }
        true
    }

    fn print_feed(&mut self, out: &mut impl Sink) -> bool {
        let Some((feed, json)) = &mut self.feed else {
            return false;
        };
        let text = &mut self.text;
        text.clear();
        let mut printed = (0..FEED_BURST).map(|_| {
            let item = feed.try_next()?;
            Ok(item.map(|item| feed.print(item, *json, text)))
        });
        let paused = printed.find(|printed| !matches!(printed, Ok(Some(()))));
        out.put(text.as_bytes());
        match paused {
            Some(Err(error)) => {
                self.feed = None;
                self.tell(error, self.feed_number, out);
            }
            Some(Ok(_)) if feed.is_over(&self.context) => self.end_feed(),
            _ => return !self.text.is_empty(),
        }
        true
    }

    fn end_feed(&mut self) {
        if let Some((feed, json)) = self.feed.take() {
            let stop = async { feed.stop().await.map(|()| Answer::End) };
            self.jobs.push_back(Job {
                future: Box::pin(stop),
                ended: None,
                overlap: Overlap::Always,
                alone: true,
                json,
                number: self.feed_number,
            });
        }
    }

    fn tell(&mut self, error: Error, number: u64, out: &mut impl Sink) {
        out.put(error_line(&error).as_bytes());
        self.first_error
            .get_or_insert_with(|| error.context(format_args!("line {number}")));
    }
}

fn put_ok(result: &str, out: &mut impl Sink) {
    let gap = if result.is_empty() { "" } else { " " };
    for part in ["ok", gap, result, "\n"] {
        out.put(part.as_bytes());
    }
}

async fn run(context: Rc<Context>, line: Result<Line>, feeding: bool) -> Result<Answer> {
    let result = match line? {
        Line::Help(text) => text,
        Line::Sleep(time) => context.sleep(time).await.map(|()| String::new())?,
        Line::Verb { verb, .. } if feeding && verb.is_feed() => {
            let message = "this connection has a watch or a stream already: open another";
            return Err(Error::new(ErrorKind::Busy, message));
        }
        Line::Verb { verb, json } => match verb.run(&context).await? {
            Outcome::Feed(feed) => return Ok(Answer::Feed(Box::new(feed))),
            Outcome::Report(report) => match report.failure {
                Some(error) => return Err(error),
                None if json => report.json(),
                None => report.line(),
            },
        },
    };
    Ok(Answer::Ok(result))
}
