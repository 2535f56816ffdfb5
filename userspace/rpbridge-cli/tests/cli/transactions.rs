//! Transactions of several lines, judged by what reaches the bus.

use rpbridge_sim::Options;

use crate::node::Node;
use crate::support::{Sandbox, Served, spi_trace};

/// The first two words of each answer.
fn codes(answers: &str) -> Vec<String> {
    let code = |line: &str| line.split(' ').take(2).collect::<Vec<_>>().join(" ");
    answers.lines().map(code).collect()
}

#[test]
fn all_lines_of_a_holder_that_lost_the_bus_fail_until_it_ends_the_transaction() {
    let served = Served::new(Options::default());
    let (_daemon, above) = served.stack();
    let cases = [
        (
            "write 01 --hold",
            "read 1 --hold\nwrite 20 --hold\nwrite 20\n",
            "error ECANCELED",
        ),
        ("select", "read 1\nwrite 20\ndeselect\n", "ok"),
    ];
    for sandbox in [&served.sandbox, &above] {
        for (open, rest, last) in cases {
            let mut holder = Node::open(sandbox, "spi1.0");
            assert_eq!(holder.ask(open), "ok");
            served.run("spi write 1.1 02").ok();
            let answers = holder.finish(format!("{rest}write 03\n"));
            assert_eq!(
                codes(&answers),
                ["error ECANCELED", "error ECANCELED", last, "ok"]
            );
            assert!(
                answers
                    .lines()
                    .next()
                    .unwrap()
                    .contains("may have partly run")
            );
            let trace = spi_trace(&served.sim).join(" ").replace(" 01", "");
            assert_eq!(
                trace,
                "cs13 low cs13 high cs14 low 02 cs14 high cs13 low 03 cs13 high"
            );
        }
    }
}

#[test]
fn the_lines_after_one_that_found_the_bus_busy_do_not_run() {
    let served = Served::new(Options::default());
    for (open, end) in [("write 02 00 10 00 --hold", ""), ("select", "deselect\n")] {
        let (mut holder, mut node) = (Node::open(&served, "spi0.0"), Node::open(&served, "spi0.0"));
        assert_eq!(holder.ask("lock"), "ok");
        assert_eq!(node.ask("wait-limit 0"), "ok");
        assert!(node.ask(open).starts_with("error EBUSY"));
        assert_eq!(holder.ask("unlock"), "ok");
        let answers = node.finish(format!("write 20 00 00 00\n{end}"));
        assert_eq!(codes(&answers)[0], "error ECANCELED");
        assert_eq!(spi_trace(&served.sim), [""; 0]);
    }
}

#[test]
fn a_line_that_cannot_run_stops_the_transaction_that_it_is_part_of() {
    let overlong = format!("spi write 1.0 {} --hold", "00".repeat(9000));
    let bad = [
        "spi write 1.0 0g --hold",
        "spi write 1.0 02 --hold --mode 7",
        "spi write --hold 1.0 0g",
        "--json spi write 1.0 02 --holt",
        "spi write 1.7 02 --hold",
        "spi write one 02 --hold",
        &overlong,
    ];
    for line in bad {
        for (first, trace) in [
            (
                "spi write 1.0 01 --hold",
                &["cs13 low", "01", "cs13 high"][..],
            ),
            ("help", &[]),
        ] {
            let sandbox = Sandbox::new();
            let sim = sandbox.sim(Options::default());
            let lines = format!("{first}\n{line}\nspi write 1.0 20\n");
            let batch = sandbox.spawn(&format!("-d {} batch", sim.device));
            let answers = String::from_utf8(batch.feed(lines.as_bytes()).finish().stdout).unwrap();
            assert_eq!(codes(&answers)[1..], ["error EINVAL", "error ECANCELED"]);
            assert_eq!(spi_trace(&sim), trace);
        }
    }
}

#[test]
fn a_batch_cannot_select_two_chips_of_one_bus() {
    let served = Served::new(Options::default());
    let lines = b"spi write 1.0 01 --hold\nspi write 1.1 02\nspi write 1.0 03\nspi write 1.1 04\n";
    let ended = served.spawn("batch").feed(lines).finish();
    ended.fails(6, "holds another chip select");
    let trace = spi_trace(&served.sim).join(" ");
    assert_eq!(trace, "cs13 low 01 03 cs13 high cs14 low 04 cs14 high");
}

#[test]
fn an_address_and_a_read_that_fit_one_command_go_as_one() {
    let served = Served::new(Options::default());
    let read = served.run("spi xfer 1.0 03001000 --read 300").ok();
    assert_eq!(read.split_whitespace().collect::<Vec<_>>(), ["0x00"; 300]);
    assert_eq!(
        spi_trace(&served.sim),
        ["cs13 low", "03001000", "cs13 high"]
    );
}

#[test]
fn clients_that_closed_while_asleep_keep_no_newcomer_out() {
    for lines in ["sleep 1h\n", "sleep 1h\nuptime\n"] {
        let served = Served::new(Options::default());
        for _ in 0..rpbridge_daemon::MAX_CLIENTS {
            let mut node = Node::open(&served, "sys");
            assert_eq!(node.ask(&format!("wait-limit 1\n{lines}")), "ok");
        }
        served.run("ping").ok();
    }
}

#[test]
fn an_invalid_line_stops_a_one_wire_transaction_until_the_next_reset() {
    let served = Served::new(Options::default());
    for bad in ["write 1g", "read 10MiB"] {
        let answers = Node::open(&served, "onewire0")
            .finish(format!("reset\nwrite cc\n{bad}\nwrite 22\nreset\n"));
        assert_eq!(
            codes(&answers),
            ["ok 1", "ok", "error EINVAL", "error ECANCELED", "ok 1"]
        );
        assert!(!spi_trace(&served.sim).join(" ").contains("22"));
    }
}

#[test]
fn selecting_any_pin_reserves_only_the_bus_that_is_named() {
    let served = Served::new(Options::default());
    let mut batch = served.spawn("batch").feed(b"spi select 0.gp30\n");
    assert_eq!(batch.line(), "ok");
    served.run("--wait 0 spi write 1.0 01").ok();
    served
        .run("--wait 0 spi write 0.0 01")
        .fails(6, "another client");
}
