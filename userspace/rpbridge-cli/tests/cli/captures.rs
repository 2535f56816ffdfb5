//! `--capture`, `decode` and `monitor`. Wireshark's tools and `socat` say what was on the wire.

use std::fs;
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;

use nix::sys::signal::Signal;
use rpbridge_sim::Options;
use serde_json::Value;

use crate::raw::{LM75_READ, LM75_REPLY, Raw};
use crate::support::{Process, SERIAL, Sandbox, Served, TIMEOUT, repository, wait_for};

const PROBE: &str = "52 01 02 00 00 00 02 00 04 00 00 00 00 00 00 00 01 00 00 50 ec 6e ca 03\n";

fn decoded(sandbox: &Sandbox, file: &str) -> Vec<Value> {
    let lines = sandbox.run(&format!("decode --json {file}")).ok();
    let entry = |line| serde_json::from_str(line).unwrap();
    lines.lines().map(entry).collect()
}

fn is_lm75_reply(entry: &Value) -> bool {
    entry["direction"] == "in" && entry["result"]["rx"] == "1900"
}

/// Starts a monitor, and waits until the daemon has accepted it.
fn monitor(served: &Served, capture: &str, args: &str) -> Process {
    let monitor = served.spawn(&format!("monitor --capture {capture} {args}"));
    wait_for("the monitor", || served.path(capture).exists());
    monitor
}

#[test]
fn a_commands_capture_holds_the_bytes_that_a_relay_saw() {
    let sandbox = Sandbox::new();
    let sim = sandbox.sim(Options::default());
    let to = sim.device.replace("unix:", "UNIX:");
    let relay = ["-r", "2.bin", "-R", "1.bin", "UNIX-LISTEN:relay", &to];
    let relay = Process::spawn(sandbox.program("socat").args(relay));
    wait_for("the relay", || {
        let run = sandbox.run("-d unix:relay --capture seen.pcapng info");
        run.code == Some(0)
    });
    relay.finish();
    // The relay may have passed on a last reply that the command did not wait for.
    sandbox
        .shell(
            "for way in 1 2; do
                tshark -r seen.pcapng -Y \"frame.packet_flags_direction == $way\" \
                    -T fields -e exported_pdu.exported_pdu | xxd -r -p >$way.seen
             done
             cmp 2.seen 2.bin
             test $(stat -c %s 1.seen) -gt 1617
             cmp -n $(stat -c %s 1.seen) 1.seen 1.bin",
        )
        .ok();
    let mode = fs::metadata(sandbox.path("seen.pcapng"))
        .unwrap()
        .permissions();
    assert_eq!(mode.mode() & 0o777, 0o600);
}

#[test]
fn a_command_that_fails_still_leaves_its_capture() {
    let sandbox = Sandbox::new();
    let sim = sandbox.sim(Options {
        proto_major: 2,
        ..Options::default()
    });
    let run = sandbox.run(&format!("-d {} --capture seen info", sim.device));
    assert_eq!(run.code, Some(7));
    assert_eq!(decoded(&sandbox, "seen")[1]["hello"]["proto"][0], 2);
}

#[test]
fn a_capture_that_cannot_be_made_is_refused_and_a_full_disk_stops_nothing() {
    let sandbox = Sandbox::new();
    for verb in ["-d sim info", "daemon --run-dir run --attach sim"] {
        let run = sandbox.run(&format!("--capture no/such {verb}"));
        run.fails(1, "cannot create the capture no/such");
    }
    sandbox
        .run("--capture seen list")
        .fails(2, "opens no device");
    assert!(!sandbox.path("seen").exists());
    let run = sandbox.run("-d sim --capture /dev/full info");
    assert!(run.ok().contains(SERIAL) && run.stderr.contains("No space left"));
}

#[test]
fn the_daemons_capture_survives_a_replug_a_second_daemon_and_a_crash() {
    let sandbox = Sandbox::new();
    let sim = sandbox.sim(Options {
        lz4: true,
        fragment_replies: Some(500),
        ..Options::spec()
    });
    let args = format!("--capture seen --attach {} --attach sim:pico2", sim.device);
    let daemon = sandbox.daemon(&args, &format!("{SERIAL}@2/rpbp"));
    let read_both = || {
        for folder in [SERIAL.to_owned(), format!("{SERIAL}@2")] {
            let node = sandbox.path("run").join(folder).join("rpbp");
            wait_for("the node", || UnixStream::connect(&node).is_ok());
            assert_eq!(Raw::open(&node).call(LM75_READ), LM75_REPLY);
        }
    };
    read_both();
    let rival = sandbox.run(&format!("daemon --run-dir run {args}"));
    assert_eq!(rival.code, Some(6));
    let folders = || fs::read_dir(sandbox.path("run")).unwrap().flatten();
    sim.handle.remove();
    wait_for("the unplug", || {
        folders().filter(|f| f.path().is_dir()).count() == 1
    });
    sim.handle.plug();
    read_both();
    daemon.signal(Signal::SIGKILL);
    daemon.finish();

    let entries = decoded(&sandbox, "seen");
    assert!(
        entries
            .iter()
            .all(|e| e["ok"] == true && e["problem"].is_null())
    );
    assert!(entries.iter().any(|e| e["reassembled_len"].is_u64()));
    for link in [&sim.device[..], "sim:pico2"] {
        let replies = entries
            .iter()
            .filter(|e| e["link"] == link && is_lm75_reply(e));
        assert_eq!(replies.count(), 2, "{link}");
    }
    let dissector = repository("userspace/rpbridge-wire/wireshark/rpbp.lua");
    let judged = sandbox.shell(&format!(
        "capinfos seen | grep -o 'interfaces in file.*'
         HOME=$PWD tshark -X lua_script:'{}' -r seen -Y 'rpbp.i2c.rx || _ws.expert' -T fields -e rpbp.i2c.rx",
        dissector.display()
    ));
    assert_eq!(
        judged.ok(),
        format!("interfaces in file: 2\n{}", "1900\n".repeat(4))
    );
}

#[test]
fn the_wait_for_a_fifos_reader_can_be_interrupted() {
    let sandbox = Sandbox::new();
    sandbox.shell("mkfifo fifo").ok();
    for verb in ["-d sim info", "daemon --run-dir run --attach sim"] {
        let waiting = sandbox.spawn(&format!("--capture fifo {verb}"));
        let state = format!("/proc/{}/stat", waiting.child.id());
        wait_for("its sleep", || {
            fs::read_to_string(&state).unwrap().contains(") S ")
        });
        waiting.signal(Signal::SIGTERM);
        assert_ne!(waiting.finish().code, Some(0));
    }
}

#[test]
fn decode_prints_each_frame_as_it_arrives() {
    let sandbox = Sandbox::new();
    let mut decode = sandbox.spawn("decode").feed(PROBE.as_bytes());
    assert_eq!(
        decode.line(),
        "       0 CMD_REQUEST ch=0 seq=2 I2C PROBE bus=0 addr=0x50"
    );
    decode.close_stdout();
    assert_eq!(decode.feed(PROBE.as_bytes()).finish().code, Some(0));
}

#[test]
fn decode_succeeds_on_damage_and_names_the_file_and_line_of_bad_text() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("noisy"), format!("ff ff\n{PROBE}")).unwrap();
    let verdicts = Vec::from_iter(decoded(&sandbox, "noisy").iter().map(|e| e["ok"].clone()));
    assert_eq!(verdicts, [false, true]);
    fs::write(sandbox.path("wrong"), format!("{PROBE}5z\n")).unwrap();
    sandbox
        .run("decode wrong")
        .fails(2, "wrong: line 2: '5z' is not hex");
    sandbox.run("decode absent").fails(1, "cannot open absent");
    let nothing = sandbox.spawn("decode -").feed(b"00 11").finish();
    nothing.fails(0, "no frame in standard input, read as hex");
}

#[test]
fn a_monitor_shows_another_clients_traffic_until_the_device_goes() {
    let served = Served::new(Options::default());
    let mut text = monitor(&served, "other", "-d RPB-01");
    let mut json = monitor(&served, "seen", "--json");
    assert_eq!(Raw::open(&served.node("rpbp")).call(LM75_READ), LM75_REPLY);
    while !text.line().ends_with("I2C XFER OK rx_len=2 rx=1900") {}
    while !is_lm75_reply(&serde_json::from_str(&json.line()).unwrap()) {}

    json.signal(Signal::SIGTERM);
    json.finish();
    assert!(decoded(&served, "seen").iter().any(is_lm75_reply));
    served.shell("capinfos seen").ok();
    served.sim.handle.remove();
    text.finish().fails(10, "the device is gone");
}

#[test]
fn a_monitor_that_does_not_read_delays_nobody_and_is_told_what_it_lost() {
    let served = Served::new(Options::default());
    let mut stuck = monitor(&served, "seen", "");
    stuck.signal(Signal::SIGSTOP);
    let mut client = Raw::open(&served.node("rpbp"));
    let echo = [&[0x00, 0x01][..], &[0xa5; 3000]].concat();
    for _ in 0..300 {
        assert_eq!(client.call(&echo).len(), 3003);
    }
    stuck.signal(Signal::SIGCONT);
    while !stuck.line().contains(" LOST ") {}
    assert_eq!(client.call(LM75_READ), LM75_REPLY);
    while !stuck.line().ends_with("rx=1900") {}
}

#[test]
fn a_ninth_monitor_is_refused_until_one_leaves() {
    let served = Served::new(Options::default());
    let connect = || {
        let mut stream = UnixStream::connect(served.node("monitor")).unwrap();
        stream.set_read_timeout(Some(TIMEOUT)).unwrap();
        let mut start = [0; 4];
        stream.read_exact(&mut start).unwrap();
        (start == [0x0a, 0x0d, 0x0d, 0x0a]).then_some(stream)
    };
    let mut eight = Vec::from_iter((0..8).map(|_| connect().unwrap()));
    served.run("monitor").fails(6, "too many monitors");
    eight.pop();
    wait_for("a free place", || connect().is_some());
}

#[test]
fn a_monitor_without_a_daemon_says_what_to_do() {
    let run = Sandbox::new().run("-d sim monitor");
    run.fails(3, "start one, or give --capture to the command itself");
}

#[test]
fn the_guides_first_example_and_filters_work() {
    let guide = fs::read_to_string(repository("docs/captures.md")).unwrap();
    let blocks = Vec::from_iter(guide.split("```").skip(1).step_by(2));
    let sandbox = Sandbox::new();
    let printed = sandbox.shell(blocks[0].strip_prefix("sh").unwrap()).ok();
    // Times and sequence numbers vary.
    for line in blocks[1].trim().lines() {
        assert!(
            printed.contains(&line[line.find("I2C").unwrap()..]),
            "{printed}"
        );
    }
    let rows = guide.lines().filter(|line| line.starts_with("| `rpbp."));
    let filters = rows.flat_map(|row| row.split('|').nth(1).unwrap().split('`').skip(1).step_by(2));
    let filters = Vec::from_iter(filters).join(" || ");
    let dissector = repository("userspace/rpbridge-wire/wireshark/rpbp.lua");
    let shown = sandbox.shell(&format!(
        "HOME=$PWD tshark -X lua_script:'{}' -r lm75.pcapng -Y '{filters}'",
        dissector.display()
    ));
    assert!(shown.ok().contains("rx=1900"));
}
