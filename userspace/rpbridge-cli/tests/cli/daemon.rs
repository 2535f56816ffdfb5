//! The daemon as a process: its folder, its devices and its clients.

use std::fs;
use std::io::{ErrorKind, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::thread;

use nix::sys::signal::Signal;
use rpbridge::Bridge;
use rpbridge_sim::Options;

use crate::raw::{LM75_READ, LM75_REPLY, REQUEST, RESPONSE, Raw, frame};
use crate::support::{Process, SERIAL, Sandbox, Served, TIMEOUT, wait_for};

fn names(dir: &Path) -> Vec<String> {
    let entries = fs::read_dir(dir)
        .unwrap()
        .map(|entry| entry.unwrap().file_name());
    let mut names: Vec<_> = entries.map(|name| name.into_string().unwrap()).collect();
    names.sort();
    names
}

fn info(node: &Path) -> serde_json::Value {
    let line = std::io::read_to_string(UnixStream::connect(node).unwrap()).unwrap();
    assert_eq!(line.find('\n'), Some(line.len() - 1));
    serde_json::from_str(&line).unwrap()
}

#[test]
fn eight_clients_pipeline_100_000_commands_against_the_strict_device() {
    const EACH: u32 = 12_500;
    let served = Served::new(Options {
        ledger: true,
        ..Options::spec()
    });
    let echo = |client: u8, n: u32| [&[0x00, 0x01, client], &n.to_le_bytes()[..]].concat();
    thread::scope(|scope| {
        for client in 0..8 {
            let mut raw = Raw::open(&served.node("rpbp"));
            let mut writer = raw.stream.try_clone().unwrap();
            let requests =
                (1..=EACH).flat_map(move |n| frame(REQUEST, 0, 0, n as u16, &echo(client, n)));
            scope.spawn(move || writer.write_all(&requests.collect::<Vec<_>>()).unwrap());
            scope.spawn(move || {
                for n in 1..=EACH {
                    let reply = raw.read();
                    assert_eq!((reply.kind, reply.seq), (RESPONSE, n as u16));
                    assert_eq!(
                        reply.payload,
                        [&[0x00, 0x01, 0], &echo(client, n)[2..]].concat()
                    );
                }
            });
        }
    });
    let sim = &served.sim.handle;
    assert_eq!(
        (sim.counters().ran(0x00, 0x01), sim.repeats().len()),
        (100_000, 0)
    );
    assert_eq!(sim.violations(), []);
}

#[test]
fn info_is_one_json_line_and_then_the_end() {
    let served = Served::new(Options::default());
    let info = info(&served.node("info"));
    assert_eq!(
        (&info["serial"], &info["board"]),
        (&SERIAL.into(), &"rpbridge-rev-B".into())
    );
    assert_eq!(
        info["capabilities"]["buses"]["spi"][1]["cs_pins"],
        serde_json::json!([13, 14, 15])
    );
    assert_eq!(
        (
            &info["counters"]["handshakes"],
            &info["counters"]["timeouts"]
        ),
        (&1.into(), &0.into())
    );
}

#[test]
fn sockets_are_closed_to_others_unless_a_group_is_named() {
    let group = nix::unistd::getegid().as_raw();
    for (args, folder, socket) in [
        (String::new(), 0o700, 0o600),
        (format!("--group {group}"), 0o750, 0o660),
    ] {
        let sandbox = Sandbox::new();
        let script = format!("umask 0; exec rpbridge daemon --attach sim {args}");
        let _daemon = Process::spawn(sandbox.program("sh").args(["-c", &script]));
        let dir = sandbox.path("run").join(SERIAL);
        wait_for("the folder", || dir.exists());
        let access = |path: &Path| {
            path.metadata()
                .map(|m| (m.permissions().mode() & 0o7777, m.gid()))
                .unwrap()
        };
        assert_eq!(
            [access(&sandbox.path("run")), access(&dir)],
            [(folder, group); 2]
        );
        assert!(
            names(&dir)
                .iter()
                .all(|name| access(&dir.join(name)) == (socket, group))
        );
    }
}

#[test]
fn sigterm_stops_streams_and_watches_releases_buses_and_removes_the_nodes() {
    let Served {
        daemon,
        sim,
        sandbox,
    } = Served::new(Options::default());
    let mut raw = Raw::open(&sandbox.path("run").join(SERIAL).join("rpbp"));
    raw.watch();
    raw.call(&[0x02, 0x04, 17]);
    raw.stream_adc(16);
    daemon.signal(Signal::SIGTERM);
    daemon.finish().ok();
    while raw.next().is_some() {}
    let counters = sim.handle.counters();
    assert_eq!((counters.ran(0x05, 0x05), counters.ran(0x03, 0x07)), (1, 1));
    assert_eq!(
        sim.handle.take_trace().last().unwrap().to_string(),
        "cs17 high"
    );
    assert_eq!(names(&sandbox.path("run")), [""; 0]);
}

#[test]
fn a_second_daemon_is_refused_and_a_crashed_ones_sockets_are_replaced() {
    let Served {
        daemon,
        sim,
        sandbox,
    } = Served::new(Options::default());
    let (run, node) = (
        sandbox.path("run"),
        sandbox.path("run").join(SERIAL).join("rpbp"),
    );
    let second = sandbox.run("daemon --attach sim");
    assert!(
        second.code != Some(0) && second.stderr.contains("already running"),
        "{second:?}"
    );
    assert_eq!(Raw::open(&node).call(LM75_READ), LM75_REPLY);

    drop(daemon);
    assert_eq!(
        UnixStream::connect(&node).unwrap_err().kind(),
        ErrorKind::ConnectionRefused
    );
    assert_eq!(rpbridge::find::served(&run), []);
    fs::rename(run.join(SERIAL), run.join("RPB-FFFFFFFFFFFFFFFF")).unwrap();
    fs::create_dir(run.join("RPB-notes")).unwrap();
    fs::write(run.join("RPB-notes/mine"), "keep").unwrap();
    let _daemon = sandbox.daemon(
        &format!("--attach {}", sim.device),
        &format!("{SERIAL}/rpbp"),
    );
    assert_eq!(Raw::open(&node).call(LM75_READ), LM75_REPLY);
    assert_eq!(names(&run), [SERIAL, "RPB-notes"]);
}

#[test]
fn an_unplug_fails_what_is_in_flight_and_a_replug_brings_the_nodes_back() {
    let served = Served::new(Options::default());
    let (sim, node) = (&served.sim.handle, served.node("rpbp"));
    for _ in 0..3 {
        let (mut busy, mut idle) = (Raw::open(&node), Raw::open(&node));
        let ran = sim.counters().ran(0x01, 0x01);
        sim.set_faults("lose=@1".parse().unwrap());
        busy.send(REQUEST, 0, LM75_READ);
        assert!(sim.wait_until(TIMEOUT, |record| record.counters.ran(0x01, 0x01) > ran));
        sim.remove();
        assert_eq!(busy.read().error(), (15, 0, 1));
        assert_eq!((busy.next(), idle.next()), (None, None));
        assert!(!node.exists());

        sim.set_faults("none".parse().unwrap());
        sim.plug();
        wait_for("the node", || node.exists());
        assert_eq!(Raw::open(&node).call(LM75_READ), LM75_REPLY);
    }
}

#[test]
fn devices_with_the_same_serial_get_folders_of_their_own_and_a_mute_one_holds_up_nobody() {
    let sandbox = Sandbox::new();
    let mute = sandbox.sim(Options {
        faults: "mute".parse().unwrap(),
        ..Options::default()
    });
    let attach = format!(
        "--attach {} --attach unix:absent --attach sim --attach sim:pico2",
        mute.device
    );
    let _daemon = sandbox.daemon(&attach, &format!("{SERIAL}@2/info"));
    let folders = rpbridge::find::served(&sandbox.path("run"));
    let mut boards: Vec<_> = folders
        .iter()
        .map(|s| info(&s.folder.join("info"))["board"].to_string())
        .collect();
    boards.sort();
    assert_eq!(boards, ["\"rpbridge-pico2\"", "\"rpbridge-rev-B\""]);
}

#[test]
fn what_can_never_work_is_refused_at_the_start() {
    let sandbox = Sandbox::new();
    sandbox
        .run("daemon --attach sim:nope")
        .fails(2, "no simulated board");
    sandbox
        .run("daemon --attach usb:x")
        .fails(2, "names no device");
    sandbox
        .run("daemon --group no-such-group")
        .fails(2, "no such group");
}

#[test]
fn a_client_that_floods_garbage_or_never_reads_harms_nobody() {
    let served = Served::new(Options::spec());
    let node = served.node("rpbp");
    let garbage: Vec<u8> = (0..1u32 << 16)
        .map(|n| (n.wrapping_mul(0x9e37_79b9) >> 24) as u8)
        .collect();
    let echoes: Vec<u8> = (1..=4000)
        .flat_map(|seq| {
            frame(
                REQUEST,
                0,
                0,
                seq,
                &[[0x00, 0x01], [7; 2]].concat().repeat(250),
            )
        })
        .collect();
    let (mut noisy, mut deaf) = (Raw::open(&node), Raw::open(&node));
    deaf.stream.set_nonblocking(true).unwrap();
    let (mut good, mut written) = (Raw::open(&node), 0);
    for _ in 0..200 {
        noisy.write(&garbage[..2000]);
        written += deaf.stream.write(&echoes[written..]).unwrap_or(0);
        assert_eq!(good.call(LM75_READ), LM75_REPLY);
    }
    assert!(
        written < echoes.len() / 2,
        "a full buffer blocks the writer"
    );
    assert_eq!(noisy.read().error().0, 9);
    assert_eq!(served.sim.handle.violations(), []);
}

#[test]
fn commands_written_just_before_a_close_still_run() {
    let served = Served::new(Options::default());
    let mut raw = Raw::open(&served.node("rpbp"));
    raw.write(
        &(1..=500)
            .flat_map(|seq| frame(REQUEST, 0, 0, seq, LM75_READ))
            .collect::<Vec<_>>(),
    );
    drop(raw);
    assert!(
        served
            .sim
            .handle
            .wait_until(TIMEOUT, |record| record.counters.ran(0x01, 0x01) == 500)
    );
    wait_for("the client to be dropped", || {
        info(&served.node("info"))["clients"] == 0
    });
}

#[test]
fn out_of_descriptors_newcomers_are_refused_at_once_and_the_rest_are_served() {
    let sandbox = Sandbox::new();
    let _daemon = Process::spawn(
        sandbox
            .program("sh")
            .args(["-c", "ulimit -n 64; exec rpbridge daemon --attach sim"]),
    );
    let node = sandbox.path("run").join(SERIAL).join("rpbp");
    wait_for("the node", || node.exists());
    let mut first = Raw::open(&node);
    let crowd: Vec<_> = (0..64)
        .map(|_| UnixStream::connect(&node).unwrap())
        .collect();
    let refused = Bridge::open(node.to_str().unwrap()).unwrap_err();
    assert!(
        refused.to_string().contains("too many clients"),
        "{refused}"
    );
    assert_eq!(first.call(LM75_READ), LM75_REPLY);
    drop(crowd);
    wait_for("room", || Bridge::open(node.to_str().unwrap()).is_ok());
}

#[test]
fn the_client_after_the_limit_is_refused() {
    use nix::sys::resource::{Resource, getrlimit, setrlimit};

    let (_, hard) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, hard, hard).unwrap();
    let served = Served::new(Options::default());
    wait_for("an empty house", || {
        info(&served.node("info"))["clients"] == 0
    });
    let mut crowd: Vec<_> = (0..1024).map(|_| Raw::open(&served.node("rpbp"))).collect();
    assert_eq!(
        Raw::connect(&served.node("rpbp")).read().error(),
        (11, 0, 0)
    );
    assert_eq!(crowd[1023].call(LM75_READ), LM75_REPLY);
}
