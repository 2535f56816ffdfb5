//! Holds the clients' journals against the device's ledger, and looks at the daemon at rest.

use std::collections::BTreeMap;
use std::fmt;
use std::thread::sleep;
use std::time::Duration;

use rpbridge::Request;
use rpbridge::ops::adc;
use rpbridge::protocol::Encode;
use rpbridge_bench::rig::{Served, wait_for};
use rpbridge_bench::{Result, ensure};
use rpbridge_sim::Handle;

use crate::command::{Command, LOOPBACK, MARK};
use crate::worker::{Journal, connect};

/// The errors that a fault may give, and whether the command may then have run.
const ERRORS: [(&str, bool); 6] = [
    ("ECRC", false),
    // A strict device says this of a frame whose length field was hit.
    ("EMSGSIZE", false),
    ("ETIMEDOUT", true),
    ("EIO", true),
    ("ECANCELED", true),
    ("ENOTCONN", true),
];

#[derive(Default)]
pub struct Totals {
    answered: u64,
    errors: BTreeMap<String, u64>,
    slowest: Duration,
}

impl Totals {
    /// Fails unless each command ran as often as its client was told.
    pub fn audit(sim: &Handle, seed: u64, journals: &[Journal]) -> Result<Self> {
        let mut totals = Self::default();
        for journal in journals {
            totals.slowest = totals.slowest.max(journal.slowest);
            for (id, code) in &journal.ends {
                let runs = sim.times_run(&Command::new(seed, *id).request().to_bytes());
                let Some(code) = code else {
                    ensure!(runs == 1, "command {id} was answered, and ran {runs} times");
                    totals.answered += 1;
                    continue;
                };
                let known = ERRORS.iter().find(|error| error.0 == code);
                let fits = known.is_some_and(|&(_, may_have_run)| runs <= may_have_run.into());
                ensure!(fits, "command {id} ended in {code}, and ran {runs} times");
                *totals.errors.entry(code.clone()).or_default() += 1;
            }
        }
        // The killed clients have left no journals.
        let is_ours = |payload: &Vec<u8>| payload.windows(MARK.len()).any(|part| part == MARK);
        let repeated = sim.repeats().into_iter().find(is_ours);
        ensure!(repeated.is_none(), "{repeated:02x?} ran twice");
        let few_fail = totals.failed() < totals.answered / 10;
        ensure!(
            few_fail,
            "the faults do not explain so many errors: {totals}"
        );
        Ok(totals)
    }

    pub fn failed(&self) -> u64 {
        self.errors.values().sum()
    }
}

impl fmt::Display for Totals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} right answers", self.answered)?;
        for (code, count) in &self.errors {
            write!(f, ", {count} {code}")?;
        }
        let slowest = self.slowest.as_secs_f64();
        write!(f, "; none ran twice; the slowest took {slowest:.1} s")
    }
}

/// The daemon with one client, which has found nothing held by any other.
pub struct Rest {
    pub descriptors: usize,
    pub heap_kib: u64,
}

impl Rest {
    pub fn await_on(served: &Served) -> Result<Self> {
        let mut last = None;
        // The last faults may still be working themselves out.
        wait_for("the buses and the stream to be free", || {
            last = Some(Self::look(served));
            matches!(last, Some(Ok(_)))
        })
        .map_err(|error| format!("{error}: {:?}", last.take().and_then(Result::err)))?;
        last.ok_or("no attempt")?
    }

    fn look(served: &Served) -> Result<Self> {
        let (client, (bus, cs_pin)) = (connect(served)?, LOOPBACK);
        client.call(&Request::i2c_xfer(0, 0x48, &[0x00], 2, true))?;
        client.call(&Request::spi_xfer(bus, cs_pin, &[0xaa], 1, false))?;
        client.run(async { adc::stream(client.port(), &[0], 100).await?.stop().await })?;
        let ticks = served.sim().counters().ticks_sent;
        sleep(Duration::from_millis(100));
        client.run(client.port().ping())?;
        let quiet = served.sim().counters().ticks_sent == ticks;
        ensure!(quiet, "a stream is still running");
        Ok(Self {
            descriptors: served.daemon.descriptors()?,
            heap_kib: served.daemon.heap_kib()?,
        })
    }
}
