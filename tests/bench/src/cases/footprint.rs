//! The daemon's memory, and its rest.

use std::thread::sleep;
use std::time::Duration;

use rpbridge::Request;
use rpbridge::protocol::hub::KEEP_ALIVE;
use rpbridge_sim::Options;

use super::Effort;
use crate::crowd::Crowd;
use crate::raw::Raw;
use crate::rig::{Served, wait_for};
use crate::row::{Row, Target};
use crate::{Result, ensure};

/// Waits until the daemon has not run for a while.
fn settle(served: &Served) -> Result {
    wait_for("the daemon to rest", || {
        let before = served.daemon.cpu_time().ok();
        sleep(Duration::from_millis(200));
        served.daemon.cpu_time().ok() == before
    })
}

pub(super) fn memory(effort: Effort) -> Result<Vec<Row>> {
    let served = Served::new(Options::default())?;
    let mib = |kib| kib as f64 / 1024.0;
    let peak = || served.daemon.peak_kib().map(mib);
    let empty_heap = mib(served.daemon.heap_kib()?);
    let empty = peak()?;
    Crowd::connect(&served.nodes("rpbp"), 64)?.work(effort.count(20_000))?;
    let busy = peak()?;

    let mut deaf = Vec::new();
    for _ in 0..64 {
        let mut client = Raw::open(&served.node("rpbp"))?;
        client.stream.set_nonblocking(true)?;
        (0..200).for_each(|_| client.queue(&Request::Echo { data: &[0; 3800] }));
        client.flush()?;
        deaf.push(client);
    }
    // Twice, since a socket's buffer holds about as much as the daemon's side of it takes.
    for _ in 0..2 {
        settle(&served)?;
        for client in &mut deaf {
            ensure!(!client.flush()?, "a client that does not read can write on");
        }
    }
    settle(&served)?;
    let rows = [("pipeline", busy), ("write and never read", peak()?)].map(|(what, mib)| {
        let case = format!("Peak resident memory, 64 clients that {what}");
        Row::new(case, mib, "MiB")
            .beside(empty, "no client")
            .aiming(Target::Limit(8.0))
    });
    // The rest is code, of which each kernel maps more or less ahead.
    let heap = Row::new("The heap in that", mib(served.daemon.heap_kib()?), "MiB")
        .beside(empty_heap, "no client")
        .requiring(Target::Limit(4.0));
    Ok(rows.into_iter().chain([heap]).collect())
}

pub(super) fn idle(effort: Effort) -> Result<Vec<Row>> {
    let served = Served::new(Options::default())?;
    let _clients = Crowd::connect(&served.nodes("rpbp"), 64)?;
    ensure!(served.daemon.threads()? == 1, "other threads go uncounted");
    settle(&served)?;
    let counts = || -> Result<_> { Ok((served.daemon.sleeps()?, served.sim().counters())) };
    let ((sleeps, device), span) = (counts()?, effort.seconds(21));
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
            .beside(probes as f64, "keep-alives")
            .requiring(Target::Limit(2.0 * due as f64)),
    ])
}
