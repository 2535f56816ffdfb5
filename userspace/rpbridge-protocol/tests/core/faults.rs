//! A damaged link.

use std::time::Duration;

use rpbridge_protocol::session::Loss;
use rpbridge_protocol::{Pin, Request};
use rpbridge_sim::Options;

use crate::rig::{Failed, Rig, SECOND, both};

#[test]
fn under_any_fault_a_command_gets_its_own_answer_or_an_error_and_runs_at_most_once() {
    let faults = [
        "flip=1e-4",
        "drop=1e-4",
        "stray=1e-4",
        "lose=0.01",
        "late=0.002,delay=2500",
    ];
    for (options, (seed, fault)) in both()
        .into_iter()
        .flat_map(|o| (0..).zip(faults).map(move |f| (o.clone(), f)))
    {
        let mut rig = Rig::new(Options {
            seed,
            ledger: true,
            ..options
        });
        rig.sim.set_faults(fault.parse().unwrap());
        let clients = [(); 4].map(|()| rig.join());
        let data = |n: u32| n.to_le_bytes().repeat(1 + n as usize % 7);
        let tokens: Vec<_> = (0..3000)
            .map(|n| rig.send(clients[n as usize % 4], Request::Echo { data: &data(n) }))
            .collect();
        let mut answered = 0;
        for (n, token) in (0..).zip(tokens) {
            let ended = rig.wait(token);
            let runs = rig
                .sim
                .record()
                .times_run(&[&[0x00, 0x01], &data(n)[..]].concat());
            match ended {
                Ok(echo) => {
                    assert_eq!((echo, runs), (data(n), 1));
                    answered += 1;
                }
                Err(Failed::Lost(Loss::Corrupted)) => assert_eq!(runs, 0, "{fault}"),
                Err(_) => assert!(runs <= 1, "{fault}"),
            }
        }
        assert!(
            rig.sim.record().counters.faults > 0 && answered > 1500,
            "{fault}: {answered}"
        );
        assert_eq!(rig.sim.record().repeats(), [[0u8; 0]; 0]);
        assert_eq!(rig.hub.session().fault(), None);
    }
}

#[test]
fn a_lone_request_that_is_damaged_on_its_way_succeeds_all_the_same() {
    for options in both() {
        let mut rig = Rig::new(options);
        let client = rig.join();
        rig.sim.set_faults("flip-out=@20".parse().unwrap());
        assert_eq!(
            rig.call(client, Request::Echo { data: b"hello" }).unwrap(),
            b"hello"
        );
        assert_eq!(rig.hub.session().counters().resends, 1);
    }
}

#[test]
fn a_lost_reply_costs_only_its_own_request() {
    let mut rig = Rig::new(Options::default());
    let client = rig.join();
    rig.sim.set_faults("lose=@2".parse().unwrap());
    let tokens = [1, 2, 3].map(|byte| rig.send(client, Request::Echo { data: &[byte] }));
    let expected = [Ok(vec![1]), Err(Failed::Lost(Loss::Timeout)), Ok(vec![3])];
    assert_eq!(tokens.map(|token| rig.wait(token)), expected);
    assert_eq!(
        (rig.now, rig.hub.session().counters().handshakes),
        (SECOND / 4, 1)
    );
}

#[test]
fn a_transfer_never_runs_with_another_clients_settings_or_chip_select() {
    let mut rig = Rig::new(Options::default());
    let clients = [0, 1].map(|n| (rig.join(), n));
    rig.call(clients[1].0, Request::SpiSetMode { bus: 1, mode: 1 })
        .unwrap();
    rig.sim.set_faults("flip-out=2e-3".parse().unwrap());
    let mut last = [0; 2];
    for hold in [true, false].repeat(300) {
        last = clients
            .map(|(client, n)| rig.send(client, Request::spi_xfer(1, Pin(13 + n), &[n], 0, hold)));
    }
    last.into_iter().for_each(|token| drop(rig.wait(token)));
    let (mut low, mut transfers) = (Vec::new(), 0);
    for line in rig.trace() {
        match line.split_once(' ').unwrap() {
            (pin, "low") => low.push(pin.to_owned()),
            (pin, "high") => low.retain(|other| other != pin),
            _ => {
                let n = usize::from(line.contains("mosi=01"));
                assert!(line.contains(["mode=0", "mode=1"][n]), "{line}");
                assert_eq!(low, [["cs13", "cs14"][n]]);
                transfers += 1;
            }
        }
    }
    assert!(transfers > 600 && rig.sim.record().counters.faults > 20);
}

#[test]
fn every_edge_that_was_sent_is_delivered_or_counted() {
    let mut rig = Rig::new(Options::default());
    let client = rig.join();
    rig.watch(client, 31, 3);
    rig.sim.burst(31, 2, Duration::from_millis(1));
    rig.run_for(SECOND);
    for (faults, edges) in [("flip-in=1e-3", 2000), ("none", 2)] {
        rig.sim.set_faults(faults.parse().unwrap());
        rig.sim.burst(31, edges, Duration::from_millis(1));
        rig.run_for(3 * SECOND);
    }
    let received = rig.received(client);
    assert!(received.edges_lost > 10);
    assert_eq!(received.edges.len() as u32 + received.edges_lost, 2004);
}
