//! Clients that are killed while they hold a bus, a watch and the stream.

use std::env::current_exe;
use std::path::Path;
use std::process::{self, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::sleep;
use std::time::Duration;

use fastrand::Rng;
use rpbridge::protocol::Channel;
use rpbridge::{ErrorKind, Pin, Request};
use rpbridge_bench::process::Process;
use rpbridge_bench::rig::{Served, open};
use rpbridge_bench::{Result, ensure};

use crate::command::{Command, LOOPBACK};

/// Starts and kills one victim after the other. Returns how many were still alive to be killed.
pub fn kill_while(served: &Served, seed: u64, raging: &AtomicBool) -> Result<u64> {
    let (mut rng, mut kills) = (Rng::with_seed(seed), 0);
    while raging.load(Ordering::Relaxed) {
        let mut command = process::Command::new(current_exe()?);
        command
            .args(["--seed", &rng.u64(..).to_string(), "--victim"])
            .arg(served.node("rpbp"))
            .stderr(Stdio::null());
        let mut victim = Process::spawn(&mut command)?;
        sleep(Duration::from_millis(rng.u64(2..60)));
        kills += u64::from(victim.0.try_wait()?.is_none());
        drop(victim);
        sleep(Duration::from_millis(rng.u64(..100)));
    }
    Ok(kills)
}

/// Takes hold of what it can, and keeps commands in flight until the end.
pub fn live(node: &Path, seed: u64) -> Result {
    let (client, mut rng) = (open(node)?.client()?, Rng::with_seed(seed));
    let (pin, (bus, cs_pin)) = (Pin(31), LOOPBACK);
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
        Request::i2c_xfer(0, 0x48, &[0x00], 0, false),
        Request::spi_xfer(bus, cs_pin, &[0x55], 0, true),
    ];
    for request in holds.iter().filter(|_| rng.u8(..3) > 0) {
        drop(client.port().send(request));
    }
    loop {
        // The workers' numbers are small, and chance keeps these apart.
        let commands = [(); 8].map(|()| Command::new(seed, rng.u64(1 << 32..)));
        let echoes = commands.iter().filter(|command| !command.is_spi);
        echoes.for_each(|command| drop(client.port().send(&command.request())));
        let ended = client.run(client.port().ping()).map_err(|e| e.kind());
        ensure!(ended != Err(ErrorKind::Disconnected), "the bridge is gone");
        sleep(Duration::from_millis(1));
    }
}
