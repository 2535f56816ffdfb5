//! A client that sends its commands as bursts of lines, as a script does.

use std::ops::Range;
use std::time::Instant;

use fastrand::Rng;
use rpbridge_bench::lines::Talker;
use rpbridge_bench::rig::{Served, wait_for};
use rpbridge_bench::{Result, ensure};

use crate::command::{AS_LINE, Command};
use crate::worker::{Journal, LIMIT};

fn words(seed: u64, id: u64) -> String {
    let bytes = Command::new(seed, id).data.into_iter();
    bytes.map(|byte| format!(" {byte:#04x}")).collect()
}

pub fn run(served: &Served, seed: u64, ids: Range<u64>) -> Result<Journal> {
    let (mut journal, mut rng) = (Journal::default(), Rng::with_seed(seed ^ ids.start));
    let mut ids = ids.start + AS_LINE..ids.end + AS_LINE;
    while !ids.is_empty() {
        let mut talker = Err("no attempt".into());
        wait_for("the node to come back", || {
            talker = Talker::open(&served.node("spi1.0"));
            talker.is_ok()
        })?;
        let (mut talker, mut connected) = (talker?, true);
        while connected && !ids.is_empty() {
            let burst = ids.by_ref().take(rng.usize(1..=16));
            let burst: Vec<_> = burst.map(|id| (id, words(seed, id))).collect();
            let text: String = burst
                .iter()
                .map(|line| format!("xfer{}\n", line.1))
                .collect();
            let sent = Instant::now();
            connected = talker.say(&text).is_ok();
            for (id, words) in burst {
                let answer = talker.hear()?;
                connected &= answer.is_some();
                let answer = answer.unwrap_or("error ENOTCONN a hang-up".into());
                let error = answer
                    .strip_prefix("error ")
                    .and_then(|e| e.split_once(' '));
                let right = answer.strip_prefix("ok") == Some(&words);
                ensure!(right || error.is_some(), "line {id} got {answer}");
                journal.ends.push((id, error.map(|(code, _)| code.into())));
            }
            journal.slowest = journal.slowest.max(sent.elapsed());
            ensure!(journal.slowest < LIMIT, "a line took over {LIMIT:?}");
        }
    }
    Ok(journal)
}
