//! Locks on nodes, in batches and round a command.

use nix::sys::signal::Signal;
use rpbridge::{Bridge, Request};
use rpbridge_sim::Options;
use serde_json::{Value, json};

use crate::node::Node;
use crate::raw::{LM75_READ, LM75_REPLY, REQUEST, Raw};
use crate::support::{Process, Sandbox, Served, spi_trace};

/// Starts `rpbridge lock` round a command that lasts until its input ends.
fn hold(sandbox: &Sandbox, resources: &str) -> Process {
    let mut command = sandbox.command(&format!("lock {resources} -- sh -c"));
    let mut holder = Process::spawn(command.arg("echo held; exec cat"));
    assert_eq!(holder.line(), "held");
    holder
}

#[test]
fn jobs_of_several_transactions_do_not_disturb_each_other() {
    let served = Served::new(Options::default());
    let (_daemon, above) = served.stack();
    // The LM75's temperature, hysteresis and limit.
    let registers = [(0, "0x19"), (2, "0x4b"), (3, "0x50")];
    let sandboxes = [&served.sandbox, &above, &above];
    std::thread::scope(|scope| {
        for ((register, value), sandbox) in registers.into_iter().zip(sandboxes) {
            let job = format!("lock\nwrite 0x48 0{register}\nread 0x48 1\nunlock\n");
            scope.spawn(move || {
                let answers = Node::open(sandbox, "i2c0").finish(job.repeat(300));
                assert_eq!(answers, format!("ok\nok\nok {value}\nok\n").repeat(300));
            });
        }
    });
}

#[test]
fn an_error_and_info_name_the_holder_on_every_path() {
    let served = Served::new(Options::default());
    let (_daemon, above) = served.stack();
    for holding in [&served.sandbox, &above] {
        let mut batch = holding.spawn("batch").feed(b"lock i2c0 GP30\n");
        assert_eq!(batch.line(), "ok");
        let holder = format!("rpbridge (pid {})", batch.child.id());
        let locks = json!([
            { "resource": "gpio30", "holder": holder },
            { "resource": "i2c0", "holder": holder },
        ]);
        for sandbox in [&served.sandbox, &above] {
            for command in ["i2c scan 0", "gpio set 30=1", "lock spi0 i2c0 -- true"] {
                let ended = sandbox.run(&format!("--wait 0 {command}"));
                ended.fails(6, &format!("locked by {holder}"));
            }
            assert!(
                sandbox
                    .run("info")
                    .ok()
                    .ends_with(&format!("locked    i2c0 by {holder}\n"))
            );
            assert_eq!(sandbox.run("--json info").json()["locks"], locks);
        }
        let info: Value = serde_json::from_str(&Node::open(&served, "info").line()).unwrap();
        assert_eq!(info["locks"], locks);
        batch.signal(Signal::SIGKILL);
        served.run("lock i2c0 gpio30 -- true").ok();
    }
    let mut node = Node::open(&served, "adc0");
    assert_eq!(node.ask("lock"), "ok");
    let ended = served.run("--wait 10ms adc read 0");
    ended.fails(6, &format!("(pid {})", std::process::id()));
}

#[test]
fn a_lock_ends_when_its_client_closes_although_lines_are_left() {
    let served = Served::new(Options::default());
    for lines in ["lock\nsleep 1h", "lock\nsleep 1h\nunlock"] {
        assert_eq!(Node::open(&served, "i2c0").ask(lines), "ok");
        served.run("i2c scan 0").ok();
    }
}

#[test]
fn a_command_and_its_children_use_the_bridge_as_the_holder() {
    let served = Served::new(Options::default());
    let script = "rpbridge lock i2c0 -- sh -ec '
        rpbridge i2c write 0 0x48 03
        rpbridge -d RPB-01 lock i2c0 spi1 -- rpbridge i2c read 0 0x48 1
        test -S $RPBRIDGE_RUN_DIR/RPB-0102030405060708/i2c0
        rpbridge -d run/RPB-0102030405060708 --wait 0 spi write 1.0 00
        rpbridge -d run/RPB-0102030405060708 --wait 0 i2c scan 0 || exit 4$?'";
    let ended = served.shell(script);
    ended.fails(46, "locked by rpbridge (pid");
    assert_eq!(ended.stdout, b"0x50\n");
    assert_eq!(served.run("--json info").json()["locks"], json!([]));
}

#[test]
fn without_a_daemon_the_children_share_one_bridge() {
    let script = "rpbridge -d sim lock i2c0 -- sh -c 'rpbridge i2c write 0 0x48 03; rpbridge i2c read 0 0x48 1'";
    assert_eq!(Sandbox::new().shell(script).ok(), "0x50\n");
}

#[test]
fn lock_reports_how_its_command_ended_and_leaves_nothing_behind() {
    let served = Served::new(Options::default());
    served
        .run("lock i2c9 -- touch ran")
        .fails(2, "no I2C bus 9");
    served
        .run("lock uart0 -- touch ran")
        .fails(2, "named like i2c0");
    assert!(!served.path("ran").exists());
    let long = "TMPDIR=$PWD/$(printf %080d); mkdir $TMPDIR; export TMPDIR";
    served
        .shell(&format!("{long}; rpbridge lock i2c0 -- rpbridge ping"))
        .ok();
    served.run("lock i2c0 -- ./absent").fails(127, "cannot run");
    let folder = served.run("lock i2c0 -- printenv RPBRIDGE_RUN_DIR").ok();
    assert!(!std::path::Path::new(folder.trim_end()).exists());

    let mut holder = hold(&served, "i2c0");
    // `wait` would close it, and the command could end by that first.
    let _input = holder.child.stdin.take();
    holder.signal(Signal::SIGTERM);
    assert_eq!(holder.child.wait().unwrap().code(), Some(143));
    let mut holder = hold(&served, "i2c0");
    served.sim.handle.remove();
    let mut message = [0; 26];
    let stderr = holder.child.stderr.as_mut().unwrap();
    std::io::Read::read_exact(stderr, &mut message).unwrap();
    assert_eq!(&message, b"rpbridge: the lock is lost");
    holder.finish().ok();
}

#[test]
fn a_thread_that_waits_for_one_bus_holds_up_no_other() {
    let served = Served::new(Options::default());
    let holder = hold(&served, "spi1");
    let bridge = Bridge::open(&served.node("rpbp").to_string_lossy()).unwrap();
    bridge.set_wait_limit(crate::support::TIMEOUT);
    let (waiter, pin) = (bridge.client().unwrap(), rpbridge::Pin(30));
    let transfer = Request::spi_xfer(1, rpbridge::Pin(13), &[1], 0, false);
    let queued = [
        transfer,
        Request::GpioConfigure {
            pin,
            dir: 1,
            pull: 0,
        },
    ];
    let queued = queued.map(|request| waiter.port().send(&request));

    let mut flash = bridge.spi(0, 0).unwrap();
    for _ in 0..50 {
        flash.write_read(&[0x9f], &mut [0; 3]).unwrap();
    }
    assert_eq!(
        spi_trace(&served.sim).join(" "),
        ["cs17 low 9f000000 cs17 high"; 50].join(" ")
    );
    holder.finish().ok();
    for pending in queued {
        waiter.run(pending).unwrap();
    }
    assert_eq!(
        spi_trace(&served.sim),
        ["cs13 low", "01", "cs13 high", "gpio30 low"]
    );
}

#[test]
fn a_raw_client_that_waits_for_a_hub_below_holds_up_no_other_and_keeps_its_order() {
    let served = Served::new(Options::default());
    let (_daemon, above) = served.stack();
    let holder = hold(&served, "i2c0");
    let mut raw = Raw::open(&above.node("rpbp"));
    raw.send(REQUEST, 0, LM75_READ);
    (0..200).for_each(|byte| raw.send(REQUEST, 0, &[0x00, 0x01, byte]));
    assert_eq!(
        above.run("spi xfer 0.0 9f --read 3").ok(),
        "0xef 0x40 0x14\n"
    );
    holder.finish().ok();
    assert_eq!(raw.read().payload, LM75_REPLY);
    for byte in 0..200 {
        assert_eq!(raw.read().payload, [0x00, 0x01, 0, byte]);
    }
}

#[test]
fn waiters_above_keep_their_order_while_the_hub_below_hands_them_back() {
    let served = Served::new(Options::default());
    let (_daemon, above) = served.stack();
    let holder = hold(&served, "spi1");
    // Each is offered to the hub below again after a second, the first before the second.
    let mut nodes = [
        "lock --wait 1min\nwrite 01\nunlock\n",
        "wait-limit 1min\nwrite 02\n",
    ]
    .map(|lines| {
        let node = Node::open(&above, "spi1.0");
        node.send(lines);
        above.run("ping").ok();
        std::thread::sleep(std::time::Duration::from_millis(600));
        node
    });
    holder.finish().ok();
    assert_eq!([nodes[1].line(), nodes[1].line()], ["ok", "ok"]);
    let trace = spi_trace(&served.sim).join(" ");
    assert_eq!(trace, "cs13 low 01 cs13 high cs13 low 02 cs13 high");
}
