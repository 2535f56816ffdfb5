//! A client that never reads, one that floods, and a lack of descriptors leave the others served.

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use nix::sys::signal::Signal;
use rpbridge_sim::Options;

use crate::raw::{LM75_READ, LM75_REPLY, REQUEST, Raw, frame};
use crate::support::{Process, SERIAL, Sandbox, Served, TIMEOUT, wait_for};

fn connect(node: &Path) -> UnixStream {
    let stream = UnixStream::connect(node).unwrap();
    stream.set_read_timeout(Some(TIMEOUT)).unwrap();
    stream
}

fn read_line(stream: &UnixStream) -> String {
    let mut line = String::new();
    BufReader::with_capacity(1, stream)
        .read_line(&mut line)
        .unwrap();
    line
}

#[track_caller]
fn assert_served(mut stream: &UnixStream) {
    stream.write_all(b"xfer w1@0x48 0x00 r2\n").unwrap();
    assert_eq!(read_line(stream), "ok 0x19 0x00\n");
}

fn status(daemon: &Process, label: &str) -> String {
    let status = std::fs::read_to_string(format!("/proc/{}/status", daemon.child.id())).unwrap();
    let value = status.lines().find_map(|line| line.strip_prefix(label));
    value.unwrap().split_whitespace().next().unwrap().into()
}

fn heap_kib(daemon: &Process) -> u64 {
    status(daemon, "RssAnon:").parse().unwrap()
}

/// A daemon that spins is never found asleep ten times in a row.
fn await_sleep(daemon: &Process) {
    let mut naps = 0;
    wait_for("the daemon to sleep", || {
        naps = (naps + 1) * u32::from(status(daemon, "State:") == "S");
        naps == 10
    });
}

#[test]
fn a_line_client_that_never_reads_is_blocked_and_loses_no_answer() {
    let served = Served::new(Options::default());
    let (good, mut deaf) = (
        connect(&served.node("i2c0")),
        connect(&served.node("spi1.0")),
    );
    assert_served(&good);
    let before = heap_kib(&served.daemon);
    // Each line has 10 kB for an answer: 10 MB in all.
    let text = b"xfer 00 --read 2000\n".repeat(1000);
    deaf.write_all(&text).unwrap();
    let ran = || served.sim.handle.counters().ran(0x02, 0x00);
    wait_for("the first transfer", || ran() > 0);
    await_sleep(&served.daemon);
    assert_served(&good);
    assert!(ran() < 500, "{} transfers ran for nobody", ran());
    assert!(heap_kib(&served.daemon) < before + 1024);

    let answer = format!("ok{}", " 0x00".repeat(2000));
    let answers = BufReader::new(deaf).lines().take(1000);
    assert_eq!(
        answers.filter(|l| l.as_ref().unwrap() == &answer).count(),
        1000
    );
}

#[test]
fn a_stream_that_nobody_reads_costs_its_own_ticks_and_nothing_else() {
    let served = Served::new(Options::default());
    let (good, mut deaf) = (connect(&served.node("i2c0")), connect(&served.node("adc0")));
    deaf.write_all(b"stream 0 1 2 3 --rate 10kHz\n").unwrap();
    wait_for("more ticks than any buffer holds", || {
        assert_served(&good);
        served.sim.handle.counters().ticks_sent > 15_000
    });
    let mut rows = BufReader::new(deaf).lines().skip(1).take(15_000);
    assert!(
        rows.any(|row| !row.unwrap().ends_with(",0")),
        "a gap is told"
    );
    assert_eq!(served.sim.handle.counters().watchdog_bites, 0);
}

#[test]
fn a_command_waits_for_one_window_of_a_flood_and_not_for_all_of_it() {
    let served = Served::new(Options::default());
    let node = served.node("rpbp");
    let (mut flooder, mut good) = (Raw::open(&node), Raw::open(&node));
    let probe = [0x01, 0x00, 0, 0x50];
    let flood = (1..=1000).flat_map(|seq| frame(REQUEST, 0, 0, seq, &probe));
    // Stopped, the daemon finds the whole flood waiting ahead of the command.
    served.daemon.signal(Signal::SIGSTOP);
    wait_for("the stop", || status(&served.daemon, "State:") == "T");
    flooder.write(&flood.collect::<Vec<_>>());
    good.send(REQUEST, 0, LM75_READ);
    served.daemon.signal(Signal::SIGCONT);
    assert_eq!(good.read().payload, LM75_REPLY);
    (1..=1000).for_each(|seq| assert_eq!(flooder.read().seq, seq));

    let trace = served.sim.handle.take_trace();
    let mut starts = (trace.iter().map(ToString::to_string)).filter(|e| e.contains(" start "));
    let ahead = starts.position(|start| start.contains("0x48")).unwrap();
    assert!(ahead <= 128, "{ahead} commands went first");
}

#[test]
fn an_endless_line_and_a_storm_of_connections_leave_nothing_behind() {
    let served = Served::new(Options::default());
    let (good, mut endless) = (connect(&served.node("i2c0")), connect(&served.node("i2c0")));
    assert_served(&good);
    assert_served(&endless);
    let folder = format!("/proc/{}/fd", served.daemon.child.id());
    let descriptors = || std::fs::read_dir(&folder).unwrap().count();
    let before = (descriptors(), heap_kib(&served.daemon));
    for _ in 0..40 {
        endless.write_all(&[b'x'; 100_000]).unwrap();
        for node in ["rpbp", "info", "gpio", "led0", "monitor"] {
            (0..4).for_each(|_| _ = connect(&served.node(node)).write(b"R\x01"));
        }
        assert_served(&good);
    }
    assert!(read_line(&endless).starts_with("error EINVAL a line has at most"));
    endless.write_all(b"\n").unwrap();
    assert_served(&endless);
    wait_for("the descriptors to close", || descriptors() == before.0);
    assert!(heap_kib(&served.daemon) < before.1 + 2048);
}

#[test]
fn out_of_descriptors_each_node_says_so_and_a_replugged_bridge_comes_back() {
    let sandbox = Sandbox::new();
    let sim = sandbox.sim(Options::default());
    let script = format!("ulimit -n 64; exec rpbridge daemon --attach {}", sim.device);
    let daemon = Process::spawn(sandbox.program("sh").args(["-c", &script]));
    let node = |name| sandbox.path("run").join(SERIAL).join(name);
    wait_for("the nodes", || node("i2c0").exists());
    let good = connect(&node("i2c0"));
    assert_served(&good);
    let crowd: Vec<_> = (0..64).map(|_| connect(&node("gpio"))).collect();
    assert!(read_line(&crowd[63]).contains("too many clients"));
    for name in ["i2c0", "led0", "info"] {
        let mut refusal = String::new();
        connect(&node(name)).read_to_string(&mut refusal).unwrap();
        assert!(refusal.contains("too many clients"), "{name}: {refusal}");
    }
    await_sleep(&daemon);
    assert_served(&good);
    let mut first = &crowd[0];
    first
        .set_read_timeout(Some(Duration::from_millis(1)))
        .unwrap();
    let still_open = first.read(&mut [0]).unwrap_err();
    assert_eq!(still_open.kind(), ErrorKind::WouldBlock);

    sim.handle.unplug();
    assert_eq!(read_line(&good), "");
    wait_for("the nodes", || UnixStream::connect(node("i2c0")).is_ok());
    assert_served(&connect(&node("i2c0")));
}
