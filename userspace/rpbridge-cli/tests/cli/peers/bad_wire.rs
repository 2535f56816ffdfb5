//! 10,000 messages over pseudo-terminals, through a relay that loses and damages bytes by seed.

use std::fs::File;
use std::io::{Read, Write};
use std::thread;

use nix::fcntl::OFlag;
use nix::pty::{grantpt, posix_openpt, ptsname_r, unlockpt};
use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};

use super::transcript::Noise;
use super::{Client, info};
use crate::support::{Sandbox, wait_for};

const COUNT: u32 = 10_000;

/// A pseudo-terminal's master, its other side held open, and that side's path.
pub fn pty() -> (File, File, String) {
    use std::os::unix::fs::OpenOptionsExt;

    let master = posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC).unwrap();
    grantpt(&master).and_then(|()| unlockpt(&master)).unwrap();
    let path = ptsname_r(&master).unwrap();
    let port = File::options()
        .read(true)
        .custom_flags(OFlag::O_NOCTTY.bits())
        .open(&path)
        .unwrap();
    (std::os::fd::OwnedFd::from(master).into(), port, path)
}

/// Two ports with a bad wire between them, which lasts as long as they do.
fn bad_wire(seed: u64) -> [(File, String); 2] {
    let ends = [pty(), pty()];
    for (from, to) in [(0, 1), (1, 0)] {
        let mut settings = tcgetattr(&ends[from].1).unwrap();
        cfmakeraw(&mut settings);
        tcsetattr(&ends[from].1, SetArg::TCSANOW, &settings).unwrap();
        let mut noise = Noise::new(seed + from as u64, 50).sparing_the_sequence_bit();
        let (mut from, mut to) = (
            ends[from].0.try_clone().unwrap(),
            ends[to].0.try_clone().unwrap(),
        );
        thread::spawn(move || {
            let mut bytes = [0; 4096];
            while let Ok(count @ 1..) = from.read(&mut bytes)
                && to.write_all(&noise.carry(bytes[..count].to_vec())).is_ok()
            {}
        });
    }
    ends.map(|(_, port, path)| (port, path))
}

/// Sends numbered messages from `a` to `b` of one daemon. `line` and `event_prefix` come before
/// each number.
fn flood(protocol: &str, options: &str, node: &str, line: &'static str, event_prefix: &str) {
    let (sandbox, [(_a, a), (_b, b)]) = (Sandbox::new(), bad_wire(7));
    let attach =
        |path, name| format!("--attach {protocol}:{path},name={name},ack-timeout=20ms{options}");
    let _daemon = sandbox.daemon(
        &format!("{} {}", attach(a, "a"), attach(b, "b")),
        &format!("{protocol}-b/info"),
    );
    let [mut sender, mut watcher] =
        ["a", "b"].map(|end| Client::open(&sandbox, &format!("{protocol}-{end}/{node}")));
    if protocol == "nrf-rpc" {
        assert_eq!(watcher.ask("raw"), "ok");
    }
    watcher.send("watch");
    watcher.until("ok");

    // Every hundredth is long, and so in two fragments for CHPP.
    let message =
        |number: u32| format!("{number:08x}").repeat(if number % 100 == 1 { 300 } else { 1 });
    let mut writer = sender.writer();
    thread::spawn(move || {
        (0..COUNT).try_for_each(|n| writer.write_all(format!("{line} {}\n", message(n)).as_bytes()))
    });
    let answers: Vec<_> = (0..COUNT).map(|_| sender.line()).collect();
    wait_for("the last message", || {
        sender.ask(&format!("{line} ff")) == "ok"
    });

    let mut arrived = Vec::new();
    while let Some(data) = watcher
        .until(event_prefix)
        .rsplit(' ')
        .next()
        .filter(|data| *data != "ff")
    {
        arrived.push(u32::from_str_radix(&data[..8], 16).unwrap());
        assert_eq!(data, message(*arrived.last().unwrap()));
    }
    assert!(
        arrived.is_sorted_by(|a, b| a < b),
        "a message came twice or out of order"
    );
    for (number, answer) in (0..).zip(&answers) {
        let told = answer.starts_with("error E");
        assert!(
            told || answer == "ok" && arrived.binary_search(&number).is_ok(),
            "{number}: {answer}"
        );
    }
    let confirmed = answers.iter().filter(|answer| *answer == "ok").count();
    let counters =
        ["a", "b"].map(|end| info(&sandbox, &format!("{protocol}-{end}"))["counters"].take());
    println!(
        "{protocol}: {} arrived, {confirmed} confirmed, {} {}",
        arrived.len(),
        counters[0],
        counters[1]
    );
    assert!(confirmed > 9000, "{confirmed}");
    assert!(
        counters[0]["resent"].as_u64() > Some(100) && counters[1]["damaged"].as_u64() > Some(30)
    );
}

#[test]
fn chpp_messages_arrive_once_and_in_order_or_their_sender_is_told() {
    flood("chpp", "", "link", "send", "message");
}

#[test]
fn reliable_nrf_rpc_events_arrive_once_and_in_order_or_their_sender_is_told() {
    flood(
        "nrf-rpc",
        ",reliable,group=demo,timeout=2s",
        "demo",
        "event 7 raw",
        "event",
    );
}
