//! A client of a line node.

use std::io::{BufRead, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::thread;

use crate::rig::TIMEOUT;
use crate::{Result, ensure};

/// A connection to a line node.
#[derive(Debug)]
pub struct LineClient(BufReader<UnixStream>);

impl LineClient {
    /// Connects.
    pub fn open(node: &Path) -> Result<Self> {
        let stream = UnixStream::connect(node)?;
        stream.set_read_timeout(Some(TIMEOUT))?;
        Ok(Self(BufReader::new(stream)))
    }

    /// Writes text, which must include its newlines.
    pub fn send(&mut self, text: &str) -> Result {
        Ok(self.0.get_mut().write_all(text.as_bytes())?)
    }

    /// Returns the next whole line, or `None` after a hang-up.
    pub fn receive(&mut self) -> Result<Option<String>> {
        let mut line = String::new();
        match self.0.read_line(&mut line) {
            Err(error) if error.kind() != ErrorKind::ConnectionReset => Err(error.into()),
            _ => Ok(line.strip_suffix('\n').map(Into::into)),
        }
    }

    /// Sends a line `count` times without waiting, and checks that each gets a bare `ok`.
    pub fn repeat(&mut self, line: &str, count: usize) -> Result {
        let mut stream = self.0.get_ref().try_clone()?;
        let text = format!("{line}\n").repeat(count);
        // A failed write shows up below as a missing answer.
        thread::spawn(move || stream.write_all(text.as_bytes()));
        for number in 1..=count {
            let answer = self.receive()?;
            ensure!(
                answer.as_deref() == Some("ok"),
                "line {number} got {answer:?}"
            );
        }
        Ok(())
    }
}
