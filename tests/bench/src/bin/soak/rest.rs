//! Looks at the daemons when their clients have gone.

use std::collections::BTreeSet;
use std::thread::sleep;
use std::time::{Duration, Instant};

use rpbridge::ops::adc;
use rpbridge_bench::{Result, ensure};
use rpbridge_judge::workload::{CHIPS, Manner};

use crate::library_client::run_job;
use crate::run::{Run, connect, retry};

/// Both daemons with one client of the upper one, which has found nothing held by any other.
pub struct Rest {
    pub descriptors: [usize; 2],
    pub heap_kib: [u64; 2],
}

impl Rest {
    pub fn await_on(run: &Run) -> Result<Self> {
        // The last faults may still be working themselves out.
        retry("the buses and the stream to be free", || Self::look(run))
    }

    fn look(run: &Run) -> Result<Self> {
        let (client, sim) = (connect(&run.folders[1])?.client()?, run.served.sim());
        let mut untried = BTreeSet::from(CHIPS);
        while !untried.is_empty() {
            let (mut job, started) = (run.new_job(&[Manner::Library]), Instant::now());
            run_job(&client, &mut job)?;
            let mut free = true;
            for record in &job.records {
                free &= record.errors().all(|code| code == "ENODEV");
                untried.remove(&(record.transaction.bus, record.transaction.cs_pin));
            }
            run.file(job, started)?;
            ensure!(free, "a job failed");
        }
        client.run(async { adc::stream(client.port(), &[0], 100).await?.stop().await })?;
        let ticks = sim.counters().ticks_sent;
        sleep(Duration::from_millis(100));
        client.run(client.port().ping())?;
        let quiet = sim.counters().ticks_sent == ticks;
        ensure!(quiet, "a stream is still running");
        let (lower, upper) = (&run.served.daemon, &run.upper);
        Ok(Self {
            descriptors: [lower.descriptors()?, upper.descriptors()?],
            heap_kib: [lower.heap_kib()?, upper.heap_kib()?],
        })
    }
}
