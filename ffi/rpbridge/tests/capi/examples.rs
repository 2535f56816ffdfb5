//! The examples and the guide's programs, under Valgrind.

use std::os::unix::net::UnixStream;
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use rpbridge_sim::Options;

use crate::support::{Bench, installed, read};

#[track_caller]
fn prints(example: &str, expected: &str) {
    let mut bench = Bench::new();
    let sim = bench.simulate(Options::spec());
    assert_eq!(bench.run(format!("examples/{example}.c")), expected);
    assert_eq!(sim.violations(), []);
}

#[test]
fn eeprom() {
    prints("eeprom", "hello\n");
}

#[test]
fn flash() {
    prints("flash", "id ef 40 14, 65536 bytes erased\n");
}

#[test]
fn events() {
    let edges = "pin 31 rose\npin 31 fell\n".repeat(2);
    prints("events", &format!("{edges}ADC 2 averages 1241\n"));
}

#[test]
fn thermometers() {
    prints("thermometers", "21.500 C\n-10.125 C\n");
}

struct Daemon(Child);

impl Drop for Daemon {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

#[test]
fn a_bridge_of_a_daemon_is_listed_and_opens_by_a_prefix_of_its_serial() {
    let bench = Bench::new();
    let mut daemon = bench.command(installed("bin/rpbridge"));
    daemon.args(["daemon", "--attach", "sim:pico2"]);
    let _daemon = Daemon(daemon.stderr(Stdio::null()).spawn().unwrap());
    let started = Instant::now();
    while UnixStream::connect(bench.path("run/RPB-0102030405060708/info")).is_err() {
        assert!(started.elapsed().as_secs() < 60, "the daemon did not start");
        std::thread::sleep(Duration::from_millis(10));
    }

    let listed = bench.run("examples/list.c");
    let entry = "RPB-0102030405060708 through daemon, USB port none
  board: rpbridge-pico2
  I2C buses: 0
  SPI buses: 0
  GPIO pins: 8 9 10 11 12 13 14 15
";
    assert!(listed.starts_with(entry), "{listed}");
    let eeprom = bench.compile("examples/eeprom.c");
    assert_eq!(bench.valgrind(&eeprom, &["010203"]), "hello\n");
}

/// A `c` block is the file that its first line names. In a `console` block, each `$` line must print
/// the lines that follow it.
#[test]
fn the_guide_does_what_it_says() {
    let (bench, guide) = (Bench::new(), read("docs/guide-c.md"));
    let mut programs = 0;
    for block in guide.split("```").skip(1).step_by(2) {
        match block.split_once('\n').unwrap() {
            ("c", source) => {
                let name = source.split(' ').nth(1).unwrap();
                bench.valgrind(&bench.compile(bench.write(name, source)), &["sim"]);
                programs += 1;
            }
            ("console", session) => {
                for step in format!("\n{}", session.trim_end()).split("\n$ ").skip(1) {
                    let (command, expected) = step.split_once('\n').unwrap_or((step, ""));
                    let printed = bench.shell(&format!("{command} 2>&1 || true"));
                    assert_eq!(printed.trim_end(), expected, "{command}");
                }
            }
            (language, _) => assert_eq!(language, "sh"),
        }
    }
    assert_ne!(programs, 0);
}
