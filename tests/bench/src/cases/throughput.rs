//! How much of the wire is filled, and how it is shared.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use rpbridge::ops::spi::{self, ChipSelect, Device, Segment};
use rpbridge::{Client, Request};
use rpbridge_sim::Options;

use super::RunLength;
use crate::lines::LineClient;
use crate::pool::ClientPool;
use crate::raw::{GPIO_CONFIGURE, GPIO_SET};
use crate::rig::{Served, full_speed};
use crate::row::{Row, Target};
use crate::timing::{median, percentile, seconds};
use crate::{Result, ensure};

/// Bytes a second: 19 packets of 64 bytes in each millisecond, for both directions together.
const CEILING: f64 = 1_216_000.0;
const GPIO_SET_BYTES: f64 = 47.0;

/// Returns the answers a second with `depth` commands in flight. It stops when `keep_going` is false.
pub(super) fn pipeline(
    client: &Client,
    request: &Request<'_>,
    depth: usize,
    mut keep_going: impl FnMut() -> bool,
) -> Result<f64> {
    let (mut window, mut answers) = (VecDeque::new(), 0.0);
    let elapsed = seconds(|| {
        client.run(async {
            loop {
                if keep_going() {
                    window.resize_with(depth, || client.port().send(request));
                }
                let Some(pending) = window.pop_front() else {
                    return Ok(());
                };
                pending.await?;
                answers += 1.0;
            }
        })
    })?;
    Ok(answers / elapsed)
}

pub(super) fn gpio(length: RunLength) -> Result<Vec<Row>> {
    let served = Served::new(full_speed())?;
    let client = served.open()?.client()?;
    client.call(&GPIO_CONFIGURE)?;
    let rate = |depth, span: Duration| {
        let end = Instant::now() + span;
        pipeline(&client, &GPIO_SET, depth, || Instant::now() < end)
    };
    let (pipelined, singly) = (rate(256, length.seconds(4))?, rate(1, length.seconds(2))?);
    let (mut connection, lines) = (
        LineClient::open(&served.node("gpio"))?,
        length.count(60_000),
    );
    let as_lines = lines as f64 / seconds(|| connection.repeat("set 30=1", lines))?;
    let row = Row::new("Pipelined GPIO SET, full speed", pipelined, "commands/s");
    Ok(vec![
        row.clone()
            .with_baseline(CEILING / GPIO_SET_BYTES, "the wire's ceiling")
            .with_target(Target::AtLeast(0.85)),
        row.with_baseline(singly, "one at a time")
            .with_target(Target::AtLeast(20.0)),
        Row::new(
            "The same as lines on the `gpio` node",
            as_lines,
            "commands/s",
        )
        .with_baseline(CEILING / GPIO_SET_BYTES, "the wire's ceiling")
        .with_target(Target::AtLeast(0.85)),
    ])
}

/// The SPI bus whose MOSI is wired to its MISO, at 20 MHz or a little less.
pub(super) fn loopback(client: &Client) -> Result<Device> {
    let hz = client.run(spi::set_frequency(client.port(), 1, 20_000_000))?;
    Ok(Device::new(client.port(), 1, ChipSelect::Index(0))?.running_at(hz))
}

/// Runs one segment under one chip select.
pub(super) fn transfer(client: &Client, device: Device, segment: Segment<'_>) -> Result {
    let rx = client.run(spi::transfer(client.port(), device, &[segment]))?;
    let sent = segment.tx.iter().chain(std::iter::repeat(&0));
    let looped = rx.iter().eq(sent.take(segment.rx_len));
    ensure!(looped, "the SPI loopback gave other bytes");
    Ok(())
}

/// Bytes that cannot be compressed.
pub(super) fn random_bytes(len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(1).fill(&mut bytes);
    bytes
}

pub(super) fn spi(length: RunLength) -> Result<Vec<Row>> {
    let served = Served::new(Options {
        bus_time: false,
        ..full_speed()
    })?;
    let client = served.open()?.client()?;
    let (device, data) = (loopback(&client)?, random_bytes(length.count(1 << 20)));
    let row = |(name, segment)| {
        let runs = (0..length.count(3)).map(|_| seconds(|| transfer(&client, device, segment)));
        let rate = data.len() as f64 / median(runs.collect::<Result<_>>()?);
        let case = format!("{} KiB SPI {name}, full speed", data.len().div_ceil(1024));
        Ok(Row::new(case, rate, "B/s")
            .with_baseline(CEILING, "the wire's ceiling")
            .with_target(Target::AtLeast(0.9)))
    };
    let (write, read) = (Segment::write(&data), Segment::read(data.len()));
    [("write", write), ("read", read)]
        .map(row)
        .into_iter()
        .collect()
}

pub(super) fn clients(length: RunLength) -> Result<Vec<Row>> {
    let served = Served::new(full_speed())?;
    let (nodes, span) = (served.nodes("rpbp"), length.seconds(3));
    let (mut one, mut many) = (
        ClientPool::connect(&nodes, 1)?,
        ClientPool::connect(&nodes, 64)?,
    );
    let (alone, rates) = (one.rates(span)?[0], many.rates(span)?);
    let total = rates.iter().sum();
    let (slowest, fastest) = (percentile(rates.clone(), 0), percentile(rates, 100));
    Ok(vec![
        Row::new("64 clients pipelining, full speed", total, "commands/s")
            .with_baseline(alone, "1 client")
            .with_target(Target::AtLeast(0.9)),
        Row::new("The slowest of those", slowest, "commands/s")
            .with_baseline(fastest, "the fastest")
            .with_target(Target::AtLeast(0.9)),
    ])
}
