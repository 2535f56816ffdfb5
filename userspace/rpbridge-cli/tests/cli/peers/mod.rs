//! CHPP, nRF RPC and SmartDeviceLink through the real daemon, sockets and pseudo-terminals.

mod bad_wire;
mod captures;
mod docs;
mod links;
mod sdl;
#[path = "../../../../../tests/golden/peers/transcript.rs"]
mod transcript;
mod verbs;

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;

use serde_json::Value;

use crate::support::{Process, Sandbox, TIMEOUT, wait_for};

struct Client(BufReader<UnixStream>);

impl Client {
    /// Waits for a node such as `chpp-a/link` to be there.
    #[track_caller]
    fn open(sandbox: &Sandbox, node: &str) -> Self {
        let mut stream = None;
        wait_for(node, || {
            stream = UnixStream::connect(sandbox.path("run").join(node)).ok();
            stream.is_some()
        });
        let stream = stream.unwrap();
        stream.set_read_timeout(Some(TIMEOUT)).unwrap();
        Self(BufReader::new(stream))
    }

    fn writer(&self) -> UnixStream {
        self.0.get_ref().try_clone().unwrap()
    }

    fn send(&mut self, line: &str) {
        self.0
            .get_mut()
            .write_all(format!("{line}\n").as_bytes())
            .unwrap();
    }

    /// Reads the next line, which is empty at the end of the stream.
    #[track_caller]
    fn line(&mut self) -> String {
        let mut line = String::new();
        self.0.read_line(&mut line).unwrap();
        line.trim_end().to_owned()
    }

    /// Skips lines until one has this prefix.
    #[track_caller]
    fn until(&mut self, start: &str) -> String {
        loop {
            let line = self.line();
            assert!(!line.is_empty(), "hung up before {start}");
            if line.starts_with(start) {
                return line;
            }
        }
    }

    #[track_caller]
    fn ask(&mut self, line: &str) -> String {
        self.send(line);
        self.line()
    }
}

fn info(sandbox: &Sandbox, folder: &str) -> Value {
    serde_json::from_str(&Client::open(sandbox, &format!("{folder}/info")).line()).unwrap()
}

/// Starts a simulated peer, and returns it with its name for `-d`. Resends are delayed, so that a
/// stall does not reset the link.
fn simulate(sandbox: &Sandbox, protocol: &str, link: &str) -> (Process, String) {
    let mut sim = sandbox.spawn(&format!(
        "{protocol} sim {link}{}",
        with_long_ack_timeout(protocol)
    ));
    let device = sim.line() + with_long_ack_timeout(protocol);
    (sim, device)
}

fn with_long_ack_timeout(protocol: &str) -> &'static str {
    if protocol == "sdl" {
        ",timeout=60s"
    } else {
        ",timeout=60s,ack-timeout=1s"
    }
}
