//! A client that pipelines echoes. They touch no bus, so the simulator's ledger says if they ran.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::sleep;
use std::time::{Duration, Instant};

use fastrand::Rng;
use rpbridge::Request;
use rpbridge::protocol::Encode;
use rpbridge_bench::{Result, ensure};
use rpbridge_judge::may_have_run;
use rpbridge_sim::Handle;

use crate::run::{LIMIT, connect};

/// Starts the data of every echo, to tell it from those that the daemon sends by itself.
const MARK: &[u8] = b"soak";
/// The pause between bursts leaves most of the faults to the transactions.
const PAUSE: Duration = Duration::from_millis(25);

/// The data of the echo with this number, which is unlike any other.
pub fn data(number: u64) -> Vec<u8> {
    let mut rng = Rng::with_seed(number);
    let mut data = [MARK, &number.to_le_bytes()].concat();
    let longest = match rng.u8(..) {
        0 => 4081,
        1..8 => 200,
        _ => 16,
    };
    data.extend((0..rng.usize(..=longest)).map(|_| rng.u8(..)));
    data
}

/// How the echoes ended.
#[derive(Default)]
pub struct Journal {
    answered: Vec<u64>,
    /// The numbers of those that failed, by their error's code.
    failed: BTreeMap<String, Vec<u64>>,
}

/// Sends bursts of echoes, checks each answer and comes back after a hang-up.
pub fn send_while(folder: &Path, seed: u64, going: &AtomicBool, journal: &mut Journal) -> Result {
    let (mut rng, mut client) = (Rng::with_seed(seed), connect(folder)?.client()?);
    while going.load(Ordering::Relaxed) {
        if client.port().check_open().is_err() {
            client = connect(folder)?.client()?;
        }
        let (sent, mut burst) = (Instant::now(), Vec::new());
        for _ in 0..rng.usize(1..=32) {
            let number = rng.u64(..);
            let data = &data(number);
            burst.push((number, client.port().send(&Request::Echo { data })));
        }
        for (number, pending) in burst {
            match client.run_for(LIMIT.saturating_sub(sent.elapsed()), pending) {
                None => return Err(format!("echo {number} has not ended in {LIMIT:?}").into()),
                Some(Err(error)) => journal.failed.entry(error.code()).or_default().push(number),
                Some(Ok(answer)) => {
                    let got = answer.bytes();
                    ensure!(got == data(number), "echo {number} got {got:02x?}");
                    journal.answered.push(number);
                }
            }
        }
        sleep(PAUSE);
    }
    Ok(())
}

impl Journal {
    /// Fails unless each echo ran as often as its client was told.
    pub fn audit(&self, sim: &Handle) -> Result {
        let runs = |number| {
            sim.times_run(
                &Request::Echo {
                    data: &data(number),
                }
                .to_bytes(),
            )
        };
        for &number in &self.answered {
            let runs = runs(number);
            ensure!(
                runs == 1,
                "echo {number} was answered, and ran {runs} times"
            );
        }
        for (code, numbers) in &self.failed {
            // No other client can hold up an echo.
            let most = may_have_run(code)
                .filter(|_| code != "EBUSY")
                .map(u32::from);
            for &number in numbers {
                let runs = runs(number);
                let fits = most.is_some_and(|most| runs <= most);
                ensure!(fits, "echo {number} ended in {code}, and ran {runs} times");
            }
        }
        // The killed clients have left no journals.
        let is_ours = |payload: &Vec<u8>| payload.windows(MARK.len()).any(|part| part == MARK);
        let repeated = sim.repeats().into_iter().find(is_ours);
        ensure!(repeated.is_none(), "{repeated:02x?} ran twice");
        let failed: usize = self.failed.values().map(Vec::len).sum();
        let few_fail = failed < self.answered.len() / 10;
        ensure!(few_fail, "the faults do not explain so many failed echoes");
        Ok(())
    }
}

impl fmt::Display for Journal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "echoes: {} right answers", self.answered.len())?;
        for (code, numbers) in &self.failed {
            write!(f, ", {} {code}", numbers.len())?;
        }
        Ok(())
    }
}
