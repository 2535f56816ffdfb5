//! `make bench`: runs each case beside its baseline, and prints a Markdown table.

use std::fs::read_to_string;
use std::process::ExitCode;

use clap::Parser;
use clap::builder::PossibleValuesParser;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use rpbridge_bench::cases::{CASES, RunLength};
use rpbridge_bench::{Result, ensure, row};

/// Measure the daemon, the library and the codecs against the simulator
#[derive(Parser)]
struct Args {
    /// Run briefly, and judge only what does not depend on speed
    #[arg(long)]
    quick: bool,
    /// The cases to run [default: all]
    #[arg(value_parser = PossibleValuesParser::new(CASES.iter().map(|case| case.0)))]
    cases: Vec<String>,
}

fn machine() -> Result<String> {
    let cpus = read_to_string("/proc/cpuinfo")?;
    let mut models = cpus.lines().filter(|line| line.starts_with("model name"));
    let model = models.find_map(|line| Some(line.split_once(": ")?.1));
    Ok(format!(
        "{} cores of {}, Linux {}, load {} at the start. Every device is simulated.",
        std::thread::available_parallelism()?,
        model.unwrap_or(std::env::consts::ARCH),
        read_to_string("/proc/sys/kernel/osrelease")?.trim(),
        read_to_string("/proc/loadavg")?
            .split(' ')
            .next()
            .unwrap_or("?"),
    ))
}

fn run(args: &Args) -> Result {
    let (_, hard) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, hard, hard)?;
    println!("{}\n\n{}", machine()?, row::HEAD);
    let wanted = |name| args.cases.is_empty() || args.cases.iter().any(|case| case == name);
    let mut failures = 0;
    for (name, case) in CASES.iter().filter(|case| wanted(case.0)) {
        let rows = case(RunLength { quick: args.quick });
        for row in rows.map_err(|error| format!("{name}: {error}"))? {
            failures += usize::from(row.fails());
            println!(
                "{}",
                if args.quick {
                    row.without_speed_target()
                } else {
                    row
                }
            );
        }
    }
    ensure!(failures == 0, "{failures} of the required targets missed");
    Ok(())
}

fn main() -> ExitCode {
    let ran = run(&Args::parse()).inspect_err(|error| eprintln!("rpbridge-bench: {error}"));
    ran.map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
