//! A connection to one of a peer's nodes.

use std::io::{self, BufRead, BufReader, Write};
use std::net::Shutdown;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::path::Path;

use nix::poll::PollFlags;
use rpbridge::{Error, ErrorKind, Result};
use rpbridge_peers::ResponseLine;

use crate::{output, stop};

pub struct Node(BufReader<UnixStream>);

fn lost(error: io::Error) -> Error {
    Error::new(
        ErrorKind::Disconnected,
        format!("the node is gone: {error}"),
    )
}

/// Converts a line of type `error` or `down` to an error.
pub fn failure(code: &str, message: &str) -> Error {
    let kind = match code {
        "EINVAL" | "EMSGSIZE" => ErrorKind::InvalidInput,
        "ETIMEDOUT" => ErrorKind::Timeout,
        "ENOLINK" | "ENOTCONN" | "ENODEV" => ErrorKind::Disconnected,
        "ECONNRESET" | "ECOMM" | "EPROTO" => ErrorKind::Link,
        "EBUSY" | "EMFILE" => ErrorKind::Busy,
        "ENOTSUP" => ErrorKind::Unsupported,
        _ => ErrorKind::Device,
    };
    Error::new(kind, rpbridge_peers::printable(message.to_owned()))
}

impl Node {
    pub fn connect(path: &Path) -> Result<Self> {
        let failed = |error: io::Error| {
            let kind = match error.kind() {
                io::ErrorKind::PermissionDenied => ErrorKind::Permission,
                _ => ErrorKind::NoDevice,
            };
            Error::new(kind, format!("cannot open {}: {error}", path.display()))
        };
        let stream = UnixStream::connect(path).map_err(failed)?;
        stream.set_nonblocking(true).map_err(failed)?;
        Ok(Self(BufReader::with_capacity(64 << 10, stream)))
    }

    pub fn try_clone(&self) -> Result<Self> {
        Ok(Self(BufReader::new(
            self.0.get_ref().try_clone().map_err(lost)?,
        )))
    }

    pub fn write(&mut self, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            stop::ready(self.0.get_ref().as_fd(), PollFlags::POLLOUT)?;
            match self.0.get_ref().write(bytes) {
                Ok(count) => bytes = &bytes[count..],
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                Err(error) => return Err(lost(error)),
            }
        }
        Ok(())
    }

    pub fn end_input(&self) {
        // It fails only if the node has hung up, which the next read shows.
        _ = self.0.get_ref().shutdown(Shutdown::Write);
    }

    /// Waits for input and returns it. An empty slice marks the end.
    fn fill(&mut self) -> Result<&[u8]> {
        loop {
            match self.0.fill_buf() {
                Ok(_) => return Ok(self.0.buffer()),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    stop::ready(self.0.get_ref().as_fd(), PollFlags::POLLIN)?;
                }
                Err(error) => return Err(lost(error)),
            }
        }
    }

    /// Copies the node's output to `out` until the node hangs up.
    pub fn copy_to(&mut self, out: impl AsFd) -> Result<()> {
        while let bytes @ [_, ..] = self.fill()? {
            output::write(out.as_fd(), bytes)?;
            self.0.consume(self.0.buffer().len());
        }
        Ok(())
    }

    /// Reads the next line, without its newline.
    pub fn line(&mut self) -> Result<String> {
        let mut line = Vec::new();
        while line.last() != Some(&b'\n') {
            let mut bytes = self.fill()?;
            match bytes.read_until(b'\n', &mut line) {
                Ok(count @ 1..) => self.0.consume(count),
                _ => return Err(lost(io::ErrorKind::UnexpectedEof.into())),
            }
        }
        Ok(String::from_utf8_lossy(line.trim_ascii_end()).into_owned())
    }

    /// Reads the next line of JSON. An `error` line becomes an `Err`.
    pub fn read(&mut self) -> Result<ResponseLine> {
        let line = self.line()?;
        let response = ResponseLine(
            serde_json::from_str(&line)
                .map_err(|_| failure(line.split(' ').nth(1).unwrap_or(""), &line))?,
        );
        match (
            response.word(),
            response.0["code"].as_str(),
            response.0["message"].as_str(),
        ) {
            ("error", Some(code), Some(message)) => Err(failure(code, message)),
            _ => Ok(response),
        }
    }

    /// Sends a line and waits for its answer.
    pub fn ask(&mut self, line: &str) -> Result<ResponseLine> {
        if line.contains('\n') {
            return Err(Error::invalid("an argument contains a line break"));
        }
        // Other write errors are ignored, because a node prints the reason before it hangs up.
        match self.write(format!("{line}\n").as_bytes()) {
            Err(error) if error.kind() == ErrorKind::Interrupted => return Err(error),
            _ => {}
        }
        loop {
            let response = self.read()?;
            match response.word() {
                "ok" => return Ok(response),
                "down" => {
                    return Err(failure(
                        "ENOLINK",
                        response.0["reason"].as_str().unwrap_or_default(),
                    ));
                }
                _ => {}
            }
        }
    }
}
