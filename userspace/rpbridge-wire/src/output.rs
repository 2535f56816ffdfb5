//! The destinations for decoded entries.

use std::fmt::Write as _;
use std::io::{self, BufWriter, Write};
use std::time::Duration;

use rpbridge_protocol::escape::JsonEscaped;

use crate::{Body, Direction, Entry};

/// Takes entries as they are found.
pub trait Output {
    /// Takes the next entry.
    ///
    /// # Errors
    ///
    /// An error ends the decoding.
    fn entry(&mut self, entry: Entry) -> io::Result<()>;

    /// Flushes the output. It is called before each read, which may block, and at the end.
    ///
    /// # Errors
    ///
    /// An error ends the decoding.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Output for Vec<Entry> {
    fn entry(&mut self, entry: Entry) -> io::Result<()> {
        self.push(entry);
        Ok(())
    }
}

/// Prints one line for each entry. Nothing in the input can start another line or control a
/// terminal.
#[derive(Debug)]
pub struct Printer<W: Write> {
    out: BufWriter<W>,
    json: bool,
    first_time: Option<Duration>,
}

impl<W: Write> Printer<W> {
    /// Creates a printer of text or of JSON objects.
    pub fn new(out: W, json: bool) -> Self {
        Self {
            out: BufWriter::with_capacity(64 << 10, out),
            json,
            first_time: None,
        }
    }

    fn text(&mut self, entry: &Entry) -> String {
        let mut line = match entry.place.time {
            Some(time) => {
                let first = *self.first_time.get_or_insert(time);
                let since = time.abs_diff(first).as_secs_f64();
                format!("{:10.6} ", if time < first { -since } else { since })
            }
            None => format!("{:8} ", entry.offset),
        };
        if let Some(link) = &entry.link {
            let _ = write!(line, "{link} ");
        }
        line += match entry.direction {
            Direction::Out => "> ",
            Direction::In => "< ",
            Direction::Unknown => "",
        };
        match &entry.body {
            Body::Frame { text, .. } => line += text,
            Body::Lost(records) => {
                let _ = write!(line, "LOST {records} records");
            }
            Body::Damage {
                reason,
                start,
                missing,
            } => {
                let _ = write!(line, "DAMAGE at offset {}", entry.offset);
                let _ = match (entry.place.line, entry.place.packet) {
                    (Some(number), _) => write!(line, " (line {number})"),
                    (_, Some(number)) => write!(line, " (packet {number})"),
                    _ => Ok(()),
                };
                let _ = write!(line, ", {} bytes", entry.len);
                if *missing > 0 {
                    let _ = write!(line, " ({missing} not captured)");
                }
                let _ = write!(line, ": {reason}");
                if !start.is_empty() {
                    let more = entry.len > start.len() as u64;
                    let dots = if more { "..." } else { "" };
                    let _ = write!(line, ": {}{dots}", hex::encode(start));
                }
            }
        }
        line
    }
}

impl<W: Write> Output for Printer<W> {
    fn entry(&mut self, entry: Entry) -> io::Result<()> {
        let line = if self.json {
            entry.to_json().to_string()
        } else {
            self.text(&entry)
        };
        writeln!(self.out, "{}", JsonEscaped::new(&line))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
