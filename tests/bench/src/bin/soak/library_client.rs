//! A client that pipelines its commands, checks each answer and comes back after a hang-up.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::{Duration, Instant};

use fastrand::Rng;
use rpbridge::{Client, ErrorKind, Reply};
use rpbridge_bench::rig::{Served, wait_for};
use rpbridge_bench::{Result, ensure};

use crate::command::Command;

/// A command that has not ended by then fails the soak.
pub const LIMIT: Duration = Duration::from_secs(30);

/// How one client's commands ended.
#[derive(Default)]
pub struct Journal {
    /// Each command's number, and its error's code if it failed.
    pub ends: Vec<(u64, Option<String>)>,
    pub slowest: Duration,
}

/// Connects as soon as the daemon serves the device.
pub fn connect(served: &Served) -> Result<Client> {
    let mut client = Err("no attempt".into());
    wait_for("the bridge to come back", || {
        client = served.open().and_then(|b| b.client()).map_err(Into::into);
        client.is_ok()
    })?;
    client
}

pub fn run(served: &Served, seed: u64, mut ids: Range<u64>) -> Result<Journal> {
    let (mut journal, mut rng) = (Journal::default(), Rng::with_seed(seed ^ ids.start));
    while !ids.is_empty() {
        let client = connect(served)?;
        let (mut window, mut connected) = (VecDeque::new(), true);
        loop {
            let room = if connected { rng.usize(1..=32) } else { 0 };
            for id in ids.by_ref().take(room.saturating_sub(window.len())) {
                let command = Command::new(seed, id);
                let pending = client.port().send(&command.request());
                window.push_back((id, command, Instant::now(), pending));
            }
            let Some((id, command, sent, pending)) = window.pop_front() else {
                break;
            };
            let ended = client.run_for(LIMIT.saturating_sub(sent.elapsed()), pending);
            let ended = ended.ok_or_else(|| format!("command {id} has not ended in {LIMIT:?}"))?;
            journal.slowest = journal.slowest.max(sent.elapsed());
            match &ended {
                Ok(answer) => {
                    let data = match answer.reply() {
                        Reply::Transfer { rx, .. } => rx,
                        _ => answer.bytes(),
                    };
                    ensure!(data == command.data, "command {id} got {data:02x?}");
                }
                Err(error) => connected &= error.kind() != ErrorKind::Disconnected,
            }
            journal.ends.push((id, ended.err().map(|e| e.code())));
        }
    }
    Ok(journal)
}
