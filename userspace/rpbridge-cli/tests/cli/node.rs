//! A client of a daemon's line or data node.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;

use crate::support::{Sandbox, TIMEOUT};

pub struct Node(BufReader<UnixStream>);

impl Node {
    pub fn open(sandbox: &Sandbox, name: &str) -> Self {
        let stream = UnixStream::connect(sandbox.node(name)).unwrap();
        stream.set_read_timeout(Some(TIMEOUT)).unwrap();
        stream.set_write_timeout(Some(TIMEOUT)).unwrap();
        Self(BufReader::new(stream))
    }

    pub fn stream(&self) -> &UnixStream {
        self.0.get_ref()
    }

    pub fn send(&self, bytes: impl AsRef<[u8]>) {
        self.stream().write_all(bytes.as_ref()).unwrap();
    }

    /// The next line, without its newline; empty at the end.
    #[track_caller]
    pub fn line(&mut self) -> String {
        let mut line = String::new();
        self.0.read_line(&mut line).unwrap();
        line.trim_end_matches('\n').into()
    }

    #[track_caller]
    pub fn ask(&mut self, line: &str) -> String {
        self.send(format!("{line}\n"));
        self.line()
    }

    /// Sends `input`, half-closes, and returns all that comes until the hang-up.
    #[track_caller]
    pub fn finish(mut self, input: impl AsRef<[u8]>) -> String {
        let (mut writer, input) = (self.stream().try_clone().unwrap(), input.as_ref());
        std::thread::scope(|scope| {
            scope.spawn(move || {
                writer.write_all(input).unwrap();
                writer.shutdown(Shutdown::Write).unwrap();
            });
            let mut text = String::new();
            self.0.read_to_string(&mut text).unwrap();
            text
        })
    }
}
