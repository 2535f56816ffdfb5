//! `make soak`: clients share the daemon while the link is damaged, replies are lost, the device
//! reboots and is unplugged, and other clients are killed.

mod audit;
mod command;
mod talker;
mod victim;
mod worker;

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Instant;

use clap::Parser;
use rpbridge_bench::rig::Served;
use rpbridge_bench::{Result, ensure};
use rpbridge_sim::{Behaviour, Faults, Options};

use audit::{Rest, Totals};
use worker::Journal;

/// Two of them use a line node, and the others the library.
const WORKERS: u64 = 8;
/// Chances are for each byte or each command. Reboots and unplugs go by count, so that a short run
/// has them too.
const FAULTS: &str = "flip=2e-6,drop=1e-6,stray=1e-6,lose=2e-4,late=2e-5,delay=300,\
                      reboot=/19001,unplug=/23003";
/// The share of the commands after which the daemon's buffers have grown.
const WARM_UP: u64 = 10;
/// The C library keeps some freed memory. A leak of two bytes a command would pass this.
const HEAP_SLACK_KIB: u64 = 512;

/// Run commands through the daemon under faults, and account for each one
#[derive(Parser)]
struct Args {
    /// How many commands, half on the vendor's firmware and half on a strict device
    #[arg(long, default_value_t = 1_000_000)]
    #[arg(value_parser = clap::value_parser!(u64).range(50_000..=2_000_000))]
    commands: u64,
    /// Seeds the faults and the commands. How the clients interleave is up to the scheduler
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Be a client of this node that is about to be killed
    #[arg(long, hide = true)]
    victim: Option<PathBuf>,
}

/// Runs the commands numbered from `first` on, and returns the journals and the number of kills.
fn storm(served: &Served, seed: u64, first: u64, count: u64) -> Result<(Vec<Journal>, u64)> {
    served.sim().set_faults(FAULTS.parse()?);
    let raging = AtomicBool::new(true);
    let outcome = thread::scope(|scope| {
        let killer = scope.spawn(|| victim::kill_while(served, seed + first, &raging));
        let ids = |n| first + count * n / WORKERS..first + count * (n + 1) / WORKERS;
        let work = |n| if n < 2 { talker::run } else { worker::run };
        let workers = (0..WORKERS).map(|n| scope.spawn(move || work(n)(served, seed, ids(n))));
        let workers: Vec<_> = workers.collect();
        let journals: Vec<_> = workers.into_iter().map(|worker| worker.join()).collect();
        raging.store(false, Ordering::Relaxed);
        let journals = journals.into_iter().map(|j| j.map_err(|_| "a panic")?);
        let kills = killer.join().map_err(|_| "a panic")?;
        Ok((journals.collect::<Result<_>>()?, kills?))
    });
    served.sim().set_faults(Faults::default());
    outcome
}

fn soak(served: &Served, seed: u64, commands: u64) -> Result<String> {
    let started = Instant::now();
    let cold = Rest::await_on(served)?;
    let few = commands / WARM_UP;
    let (mut journals, first_kills) = storm(served, seed, 0, few)?;
    let warm = Rest::await_on(served)?;
    let (more, kills) = storm(served, seed, few, commands - few)?;
    let end = Rest::await_on(served)?;
    journals.extend(more);
    let totals = Totals::audit(served.sim(), seed, &journals)?;
    let (device, kills) = (served.sim().counters(), first_kills + kills);
    let report = format!(
        "  {totals}\n  \
         {} faults, among them {} reboots and {} unplugs; {kills} clients killed; {:.0} s\n  \
         descriptors: {} at the start, {} at the end\n  \
         heap: {} KiB at the start, {} after a tenth, {} at the end",
        device.faults,
        device.reboots,
        device.unplugs,
        started.elapsed().as_secs_f64(),
        cold.descriptors,
        end.descriptors,
        cold.heap_kib,
        warm.heap_kib,
        end.heap_kib,
    );
    let faults = [device.reboots, device.unplugs, kills, totals.failed()];
    ensure!(!faults.contains(&0), "a kind of fault never came\n{report}");
    ensure!(device.watchdog_bites == 0, "the watchdog bit\n{report}");
    let tidy =
        end.descriptors == cold.descriptors && end.heap_kib <= warm.heap_kib + HEAP_SLACK_KIB;
    ensure!(tidy, "the daemon leaks\n{report}");
    Ok(report)
}

fn run(args: Args) -> Result {
    if let Some(node) = args.victim {
        return victim::live(&node, args.seed);
    }
    let on = |behaviour| -> Result {
        let served = Served::new(Options {
            behaviour,
            seed: args.seed,
            ledger: true,
            ..Options::default()
        })?;
        let name = format!("{behaviour:?}, seed {}", args.seed);
        let report = soak(&served, args.seed, args.commands / 2)
            .map_err(|error| format!("the daemon's log:\n{}\n{name}: {error}", served.log()))?;
        println!("{name}:\n{report}");
        Ok(())
    };
    // Most of the time is spent waiting for timeouts, so the two run side by side.
    thread::scope(|scope| {
        let strict = scope.spawn(|| on(Behaviour::Spec));
        on(Behaviour::Firmware).and(strict.join().map_err(|_| "a panic")?)
    })
}

fn main() -> ExitCode {
    let ran = run(Args::parse()).inspect_err(|error| eprintln!("rpbridge-soak: {error}"));
    ran.map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
