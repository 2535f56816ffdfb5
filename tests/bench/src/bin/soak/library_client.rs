//! Threads that share one connection of the library, run jobs, and come back after a hang-up.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, sleep};
use std::time::Instant;

use rpbridge::{Bridge, Client};
use rpbridge_bench::Result;
use rpbridge_judge::workload::{Job, Manner};

use crate::join;
use crate::run::{LIMIT, Run, connect};

/// Runs a job, unless it takes too long.
pub fn run_job(client: &Client, job: &mut Job) -> Result {
    let ended = client.run_for(LIMIT, job.run(client.port(), async |span| sleep(span)));
    Ok(ended.ok_or_else(|| format!("a job has not ended in {LIMIT:?}: {job:02x?}"))?)
}

fn work(run: &Run, bridge: &Bridge, going: &AtomicBool) -> Result {
    let client = bridge.client()?;
    while going.load(Ordering::Relaxed) && client.port().check_open().is_ok() {
        let (mut job, started) = (run.new_job(Manner::ON_PORT), Instant::now());
        run_job(&client, &mut job)?;
        run.file(job, started)?;
    }
    Ok(())
}

pub fn work_while(run: &Run, folder: &Path, threads: usize, going: &AtomicBool) -> Result {
    while going.load(Ordering::Relaxed) {
        let bridge = connect(folder)?;
        thread::scope(|scope| {
            let threads = (0..threads).map(|_| scope.spawn(|| work(run, &bridge, going)));
            threads.collect::<Vec<_>>().into_iter().try_for_each(join)
        })?;
    }
    Ok(())
}
