//! `--capture` and `monitor` on the peers' links.

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use super::with_long_ack_timeout;
use crate::support::{Sandbox, wait_for};

/// A command of each protocol, and some fields of the frame that answers it.
fn exchanges() -> [(&'static str, &'static str, Value); 3] {
    [
        (
            "chpp",
            "loopback c0ffee",
            json!({"type": "RESPONSE", "data": "c0ffee"}),
        ),
        (
            "nrf-rpc",
            "call demo 1 100",
            json!({"type": "RESPONSE", "values": [101]}),
        ),
        (
            "sdl",
            "request ListFiles",
            json!({"rpc": "response", "name": "ListFiles"}),
        ),
    ]
}

fn is_answer(line: &str, fields: &Value) -> bool {
    let entry: Value = serde_json::from_str(line).unwrap();
    assert_eq!(entry["ok"], true, "{entry}");
    let mut fields = fields.as_object().unwrap().iter();
    entry["direction"] == "in" && fields.all(|(key, value)| entry[key] == *value)
}

#[test]
fn a_verbs_capture_decodes_without_being_told_the_protocol() {
    let sandbox = Sandbox::new();
    for (protocol, verb, answer) in exchanges() {
        let device = format!("{protocol}:sim{}", with_long_ack_timeout(protocol));
        sandbox
            .run(&format!("-d {device} --capture seen {protocol} {verb}"))
            .ok();
        let decoded = sandbox.run("decode --json seen").ok();
        let answers = decoded.lines().filter(|line| is_answer(line, &answer));
        assert_eq!(answers.count(), 1, "{decoded}");
    }
}

#[test]
fn a_daemon_shows_each_link_live_and_keeps_them_all_in_one_file() {
    let sandbox = Sandbox::new();
    let attach =
        exchanges().map(|(name, ..)| format!("--attach {name}:sim{}", with_long_ack_timeout(name)));
    let daemon = sandbox.daemon(
        &format!("--capture all {}", attach.join(" ")),
        "sdl-sim/rpc",
    );
    for (protocol, verb, answer) in exchanges() {
        let mut monitor = sandbox.spawn(&format!(
            "-d {protocol}:sim --json monitor --capture {protocol}"
        ));
        wait_for("the monitor to see some exchanges", || {
            sandbox.run(&format!("{protocol} {verb}")).ok();
            std::fs::metadata(sandbox.path(protocol)).is_ok_and(|copy| copy.len() > 1000)
        });
        while !is_answer(&monitor.line(), &answer) {}
        sandbox
            .run(&format!("--capture own {protocol} {verb}"))
            .fails(2, "monitor --capture");
    }
    daemon.signal(Signal::SIGTERM);
    daemon.finish().ok();
    let decoded = sandbox.run("decode --json all").ok();
    for (_, _, answer) in exchanges() {
        assert!(
            decoded.lines().any(|line| is_answer(line, &answer)),
            "{decoded}"
        );
    }
}
