//! The daemon's memory, and its wake-ups when idle.

use std::thread::sleep;
use std::time::Duration;

use rpbridge::protocol::hub::KEEP_ALIVE;
use rpbridge_sim::Options;

use super::RunLength;
use crate::pool::ClientPool;
use crate::rig::{Served, wait_for};
use crate::row::{Row, Target};
use crate::{Result, ensure};

/// Waits until the daemon has not run for a while.
fn settle(served: &Served) -> Result {
    wait_for("the daemon to go idle", || {
        let before = served.daemon.cpu_time().ok();
        sleep(Duration::from_millis(200));
        served.daemon.cpu_time().ok() == before
    })
}

pub(super) fn memory(length: RunLength) -> Result<Vec<Row>> {
    let served = Served::new(Options::default())?;
    let mib = |kib| kib as f64 / 1024.0;
    let peak = || served.daemon.peak_kib().map(mib);
    let empty_heap = mib(served.daemon.heap_kib()?);
    let empty = peak()?;
    let mut clients = ClientPool::connect(&served.nodes("rpbp"), 64)?;
    clients.work(length.count(20_000))?;
    let resident = Row::new(
        "Peak resident memory, 64 clients that pipeline",
        peak()?,
        "MiB",
    )
    .with_baseline(empty, "no client")
    .with_target(Target::Limit(8.0));
    // The rest is code, and kernels differ in how much of that they map ahead.
    let heap = Row::new("The heap in that", mib(served.daemon.heap_kib()?), "MiB")
        .with_baseline(empty_heap, "no client")
        .with_required_target(Target::Limit(4.0));
    Ok(vec![resident, heap])
}

pub(super) fn idle(length: RunLength) -> Result<Vec<Row>> {
    let served = Served::new(Options::default())?;
    let _clients = ClientPool::connect(&served.nodes("rpbp"), 64)?;
    ensure!(served.daemon.threads()? == 1, "other threads go uncounted");
    settle(&served)?;
    let counts = || -> Result<_> { Ok((served.daemon.sleeps()?, served.sim().counters())) };
    let ((sleeps, device), span) = (counts()?, length.seconds(21));
    let started = rpbridge::now();
    sleep(span);
    let (sleeps_after, device_after) = counts()?;
    let due = (rpbridge::now() - started).div_ceil(KEEP_ALIVE);
    let probes = device_after.frames_in - device.frames_in;
    ensure!(probes <= due, "the idle daemon sent {probes} frames");
    let case = format!("Idle for {} s with 64 clients", span.as_secs());
    // One to send each keep-alive, and one for its answer.
    Ok(vec![
        Row::new(case, (sleeps_after - sleeps) as f64, "wake-ups")
            .with_baseline(probes as f64, "keep-alives")
            .with_required_target(Target::Limit(2.0 * due as f64)),
    ])
}
