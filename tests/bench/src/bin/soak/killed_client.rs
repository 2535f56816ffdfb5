//! Clients that are killed while they hold some of a lock, a bus, a watch and the stream.

use std::env::current_exe;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::sleep;
use std::time::{Duration, Instant};

use fastrand::Rng;
use rpbridge::protocol::Channel;
use rpbridge::{Client, ErrorKind, Pin, Request};
use rpbridge_bench::process::Process;
use rpbridge_bench::rig::open;
use rpbridge_bench::{Result, ensure};
use rpbridge_judge::workload::{Job, Manner, Recipe};

use crate::echo;
use crate::run::Run;

/// Starts and kills one client after the other. Returns how many were still alive to be killed.
pub fn kill_while(run: &Run, seed: u64, going: &AtomicBool) -> Result<u64> {
    let (mut rng, mut kills) = (Rng::with_seed(seed), 0);
    while going.load(Ordering::Relaxed) {
        let (job, started) = (run.new_job(Manner::ON_PORT), Instant::now());
        let mut command = Command::new(current_exe()?);
        command
            .arg(format!("--seed={}", run.recipe.seed))
            .arg(format!("--job={}", job.number))
            .args((!run.recipe.locks).then_some("--no-locks"))
            .arg("--killed-client")
            .arg(run.folders[rng.usize(..2)].join("rpbp"))
            .stderr(Stdio::null());
        let mut client = Process::spawn(&mut command)?;
        sleep(Duration::from_millis(rng.u64(2..60)));
        kills += u64::from(client.0.try_wait()?.is_none());
        drop(client);
        run.file(job, started)?;
        sleep(Duration::from_millis(rng.u64(..200)));
    }
    Ok(kills)
}

/// Takes hold of what it can, starts its job, and keeps commands in flight until the end.
pub fn work(node: &Path, recipe: &Recipe, number: u32) -> Result {
    let (client, mut rng) = (open(node)?.client()?, Rng::with_seed(number.into()));
    let pin = Pin(31);
    let holds = [
        Request::GpioConfigure {
            pin,
            dir: 0,
            pull: 0,
        },
        Request::GpioWatch { pin, edges: 3 },
        Request::AdcStreamStart {
            channel: Channel::FIRST_STREAM,
            mask: 0x0f,
            reserved: 0,
            hz: 2000,
        },
    ];
    for request in holds.iter().filter(|_| rng.u8(..3) > 0) {
        drop(client.port().send(request));
    }
    // It gets no further than the job's pause, which is mostly inside a transaction.
    let mut job = Job::new(recipe, number);
    let pause = async |_| _ = echo_for_ever(&client, rng.clone());
    client.run(job.run(client.port(), pause));
    Ok(())
}

/// Returns only when the bridge is gone.
fn echo_for_ever(client: &Client, mut rng: Rng) -> Result {
    loop {
        for _ in 0..6 {
            let data = &echo::data(rng.u64(..));
            drop(client.port().send(&Request::Echo { data }));
        }
        let ended = client.run(client.port().ping()).map_err(|e| e.kind());
        ensure!(ended != Err(ErrorKind::Disconnected), "the bridge is gone");
        sleep(Duration::from_millis(1));
    }
}
