//! The `rpbridge bench` verb.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use rpbridge::protocol::frame::OVERHEAD;
use rpbridge::{Client, Error, ErrorKind, Request, Result};
use serde_json::json;

use crate::{Globals, output};

const ABOUT: &str = "\
Only ECHO commands are sent, so no pin or bus is touched, and each answer is checked. Wire bytes \
are those of whole frames in both directions. USB full speed carries at most 1,216,000 a second, \
and less beside other devices on the same bus.

Examples:
  rpbridge bench
  rpbridge --json bench --seconds 10";

/// Measure the link's latency and throughput
#[derive(Debug, clap::Args)]
#[command(after_help = ABOUT)]
pub struct Args {
    /// How long each of the three cases runs, from 0.01 to 600
    #[arg(long, default_value = "2", value_parser = duration)]
    seconds: Duration,
}

fn duration(text: &str) -> Result<Duration, &'static str> {
    match text.trim().trim_end_matches('s').parse() {
        Ok(seconds @ 0.01..=600.0) => Ok(Duration::from_secs_f64(seconds)),
        _ => Err("give a number from 0.01 to 600"),
    }
}

/// USB full speed in bytes per second: 19 packets of 64 bytes in each millisecond.
const FULL_SPEED: f64 = 1_216_000.0;
/// The header bytes in the payload: subsystem and opcode in the request, plus the status in the
/// reply.
const PREFIXES: [usize; 2] = [2, 3];

struct Case {
    name: &'static str,
    len: usize,
    depth: usize,
}

const CASES: [Case; 3] = [
    Case {
        name: "single",
        len: 1,
        depth: 1,
    },
    Case {
        name: "pipelined",
        len: 1,
        depth: 256,
    },
    // Four replies of this size fit the firmware's FIFO.
    Case {
        name: "bulk",
        len: 1000,
        depth: 16,
    },
];

/// A histogram of one case's round-trip times, in whole microseconds.
#[derive(Default)]
struct Latencies {
    counts: std::collections::BTreeMap<u64, u64>,
    total: u64,
}

impl Latencies {
    fn add(&mut self, latency: Duration) {
        *self.counts.entry(latency.as_micros() as u64).or_default() += 1;
        self.total += 1;
    }

    fn percentile(&self, percent: u64) -> u64 {
        let (rank, mut seen) = ((self.total * percent).div_ceil(100), 0);
        for (&us, count) in &self.counts {
            seen += count;
            if seen >= rank {
                return us;
            }
        }
        0
    }
}

async fn echo(client: &Client, len: usize, depth: usize, duration: Duration) -> Result<Latencies> {
    // Each payload is a window into random bytes, so consecutive ones differ and none can be
    // compressed.
    let mut pattern = vec![0; 2 * len + 256];
    fastrand::fill(&mut pattern);
    let mut payloads = pattern.windows(len).cycle();
    let (end, mut window, mut latencies) = (
        Instant::now() + duration,
        VecDeque::new(),
        Latencies::default(),
    );
    loop {
        let now = Instant::now();
        if now < end || latencies.total == 0 {
            for data in payloads.by_ref().take(depth - window.len()) {
                let pending = client.port().send(&Request::Echo { data });
                window.push_back((data, now, pending));
            }
        }
        let Some((data, sent, pending)) = window.pop_front() else {
            return Ok(latencies);
        };
        if pending.await?.bytes() != data {
            return Err(Error::new(ErrorKind::Link, "an echo came back changed"));
        }
        latencies.add(sent.elapsed());
    }
}

pub fn run(args: &Args, globals: &Globals) -> Result<()> {
    let bridge = globals.open()?;
    let client = bridge.client()?;
    if !globals.json {
        output::line(format_args!(
            "{} on {}",
            bridge.info().serial,
            bridge.link()
        ))?;
        output::line("case       bytes  commands/s    wire B/s  of full speed  median us  p99 us")?;
    }
    for Case { name, len, depth } in CASES {
        let len = len.min(bridge.info().max_request_len - PREFIXES[0]);
        let started = Instant::now();
        let latencies = client.run(echo(&client, len, depth, args.seconds))?;
        let rate = latencies.total as f64 / started.elapsed().as_secs_f64();
        let wire = rate * PREFIXES.map(|n| OVERHEAD + n + len).iter().sum::<usize>() as f64;
        let (share, median, p99) = (
            wire / FULL_SPEED,
            latencies.percentile(50),
            latencies.percentile(99),
        );
        if globals.json {
            output::line(json!({
                "case": name,
                "bytes": len,
                "in_flight": depth,
                "commands": latencies.total,
                "commands_per_second": rate,
                "wire_bytes_per_second": wire,
                "share_of_full_speed": share,
                "median_us": median,
                "p99_us": p99,
            }))?;
        } else {
            let percent = 100.0 * share;
            output::line(format_args!(
                "{name:10}{len:6}{rate:12.0}{wire:12.0}{percent:13.1} %{median:11}{p99:8}"
            ))?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_go_by_rank() {
        let mut latencies = Latencies::default();
        let times = [5000, 9000].into_iter().chain([1000; 97]).chain([20]);
        times.for_each(|us| latencies.add(Duration::from_micros(us)));
        assert_eq!(
            [1, 50, 99].map(|p| latencies.percentile(p)),
            [20, 1000, 5000]
        );
    }
}
