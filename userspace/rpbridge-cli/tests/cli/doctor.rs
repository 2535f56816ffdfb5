//! `rpbridge doctor`, as far as it needs no USB. tests/vm/scenarios/plug-and-play.sh has the rest.

use nix::sys::signal::Signal;
use rpbridge_sim::Options;
use serde_json::Value;

use crate::support::{Finished, SERIAL, Sandbox, Served};

#[track_caller]
fn finding(run: &Finished, code: &str) -> Value {
    let text = String::from_utf8_lossy(&run.stdout);
    let mut all = text
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap());
    let found = all.find(|finding| finding["code"] == code);
    found.unwrap_or_else(|| panic!("no {code} in {text}"))
}

#[test]
fn a_served_bridge_is_usable() {
    let served = Served::new(Options::default());
    let report = served.run(&format!("-d {SERIAL} doctor")).ok();
    assert!(
        report.contains("ok    the daemon is running on "),
        "{report}"
    );
    let verdict = format!("{SERIAL} (rpbridge-rev-B) passes its self-test, via daemon\n");
    assert!(report.ends_with(&verdict), "{report}");
}

#[test]
fn a_daemon_without_bridges_is_seen_until_it_dies() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.spawn("daemon --attach unix:nothing");
    let report = || String::from_utf8(sandbox.run("-d sim doctor").stdout).unwrap();
    crate::support::wait_for("the daemon", || report().contains("daemon is running"));
    daemon.signal(Signal::SIGKILL);
    daemon.finish();
    assert!(!report().contains("daemon is running"));
}

#[test]
fn a_failing_self_test_is_named() {
    let sandbox = Sandbox::new();
    let sim = sandbox.sim(Options {
        failing_selftests: 0b1100,
        ..Options::default()
    });
    let run = sandbox.run(&format!("--json -d {} doctor", sim.device));
    run.fails(13, "is not usable");
    let finding = finding(&run, "selftest-failed");
    assert_eq!(finding["level"], "fail");
    assert_eq!(finding["device"], *sim.device);
    assert!(
        finding["message"]
            .to_string()
            .contains("in clock, temperature:")
    );
}

#[test]
fn each_cause_has_its_code_and_exit_status() {
    let sandbox = Sandbox::new();
    let newer = sandbox.sim(Options {
        proto_major: 2,
        ..Options::default()
    });
    for (device, code, status) in [
        ("FFFF", "absent", 3),
        ("unix:nothing", "absent", 3),
        (&newer.device, "wrong-version", 7),
    ] {
        let run = sandbox.run(&format!("--json -d {device} doctor"));
        run.fails(status, "usable");
        assert_eq!(finding(&run, code)["level"], "fail");
    }
    sandbox.run("-d usb:x doctor").fails(2, "names no device");
}
