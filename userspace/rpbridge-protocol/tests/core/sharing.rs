//! The sharing rules for buses and pins, checked by what happens on the buses.

use std::time::Duration;

use rpbridge_protocol::hub::{HOLD_IDLE_LIMIT, WAIT_LIMIT};
use rpbridge_protocol::{Pin, Request, Status};
use rpbridge_sim::Options;

use crate::rig::{Failed, LM75_READ, Rig, SECOND, both};

const CS: Pin = Pin(13);
const ADDRESS_EEPROM: Request<'static> = Request::I2cXfer {
    bus: 0,
    addr: 0x50,
    flags: 1,
    tx_len: 2,
    rx_len: 0,
    tx: &[0, 0],
};

fn spi(tx: &[u8], hold: bool) -> Request<'_> {
    Request::spi_xfer(1, CS, tx, 0, hold)
}

#[test]
fn nobody_gets_between_the_messages_of_an_i2c_transfer() {
    for options in both() {
        let mut rig = Rig::new(options);
        let (owner, other) = (rig.join(), rig.join());
        rig.call(owner, ADDRESS_EEPROM).unwrap();
        let waiting = rig.send(other, LM75_READ);
        rig.call(owner, Request::i2c_xfer(0, 0x50, &[], 1, false))
            .unwrap();
        rig.call(owner, Request::i2c_xfer(0, 0x50, &[], 1, true))
            .unwrap();
        rig.wait(waiting).unwrap();
        let mut trace = rig.trace();
        trace.retain(|line| line.contains("st"));
        let expected = [
            "start 0x50 w ack",
            "restart 0x50 r ack",
            "restart 0x50 r ack",
            "stop",
            "start 0x48 w ack",
            "restart 0x48 r ack",
            "stop",
        ];
        assert_eq!(trace, expected.map(|line| format!("i2c0 {line}")));
    }
}

#[test]
fn a_reserved_bus_holds_up_nothing_else() {
    let mut rig = Rig::new(Options::default());
    let (owner, waiter, other) = (rig.join(), rig.join(), rig.join());
    rig.call(owner, ADDRESS_EEPROM).unwrap();
    rig.send(waiter, LM75_READ);
    let start = rig.now;
    rig.call(other, Request::I2cScan { bus: 1 }).unwrap();
    rig.call(other, spi(&[1], false)).unwrap();
    assert_eq!(rig.now, start);
}

#[test]
fn a_one_wire_transaction_lasts_until_the_next_reset_a_get_info_or_a_second_of_silence() {
    let (reset, read) = (
        Request::OneWireReset { idx: 0 },
        Request::OneWireRead { idx: 0, len: 1 },
    );
    let read_rom = Request::OneWireWrite {
        idx: 0,
        data: &[0x33],
    };
    for end in [Some(reset), Some(Request::OneWireGetInfo), None] {
        let mut rig = Rig::new(Options::default());
        let (other, owner) = (rig.join(), rig.join());
        rig.call(owner, reset).unwrap();
        let (waiting, start) = (rig.send(other, reset), rig.now);
        rig.call(owner, read_rom).unwrap();
        assert_eq!(rig.call(owner, read), Ok(vec![0x28]));
        end.map(|end| rig.send(owner, end));
        rig.wait(waiting).unwrap();
        assert_eq!(rig.now - start >= HOLD_IDLE_LIMIT, end.is_none());
        rig.call(other, read_rom).unwrap();
        assert_eq!(rig.call(other, read), Ok(vec![0x28]));
        if end.is_none() {
            assert!(rig.call(owner, read).is_err() && rig.call(owner, read).is_err());
            rig.call(owner, reset).unwrap();
            rig.call(owner, read).unwrap();
        }
    }
}

#[test]
fn a_nack_ends_the_reservation() {
    let mut rig = Rig::new(Options::default());
    let (owner, other) = (rig.join(), rig.join());
    let nobody = Request::i2c_xfer(0, 0x49, &[0], 0, false);
    assert_eq!(rig.call(owner, nobody), Err(Failed::Status(Status::ENODEV)));
    let start = rig.now;
    rig.call(other, LM75_READ).unwrap();
    assert_eq!(rig.now, start);
}

#[test]
fn a_client_that_leaves_gives_back_its_buses_but_outputs_stay() {
    for options in both() {
        let mut rig = Rig::new(options);
        let (owner, other, pin) = (rig.join(), rig.join(), Pin(30));
        rig.call(
            owner,
            Request::GpioConfigure {
                pin,
                dir: 1,
                pull: 0,
            },
        )
        .unwrap();
        rig.call(owner, Request::GpioSet { pin, level: true })
            .unwrap();
        rig.call(owner, ADDRESS_EEPROM).unwrap();
        rig.call(owner, spi(&[1], true)).unwrap();
        rig.trace();
        rig.leave(owner);
        rig.settle();
        assert_eq!(
            rig.trace(),
            ["cs13 high", "i2c0 restart 0x7f r nack", "i2c0 stop"]
        );
        assert_eq!(rig.call(other, Request::GpioGet { pin }).unwrap(), [1]);
        rig.assert_no_violation();
    }
}

#[test]
fn an_idle_holder_loses_the_bus_and_the_rest_of_its_transaction() {
    let mut rig = Rig::new(Options::default());
    let (owner, other) = (rig.join(), rig.join());
    rig.call(owner, spi(&[1], true)).unwrap();
    let start = rig.now;
    rig.call(other, spi(&[2], false)).unwrap();
    assert_eq!(rig.now - start, HOLD_IDLE_LIMIT);
    for hold in [true, true, false] {
        assert_eq!(
            rig.call(owner, spi(&[3], hold)),
            Err(Failed::Status(Status::ECANCELED))
        );
    }
    rig.call(owner, spi(&[4], false)).unwrap();
    let frames = ["01", "02", "04"].map(|byte| ["cs13 low", byte, "cs13 high"]);
    assert_eq!(rig.spi_trace(), frames.concat());
}

#[test]
fn a_holder_that_nobody_waits_for_keeps_the_bus() {
    let mut rig = Rig::new(Options::default());
    let owner = rig.join();
    rig.call(owner, Request::SpiCsAssert { cs_pin: CS })
        .unwrap();
    rig.run_for(100 * SECOND);
    rig.call(owner, spi(&[1], false)).unwrap();
    assert_eq!(rig.spi_trace(), ["cs13 low", "01", "cs13 high"]);
}

#[test]
fn a_wait_for_a_busy_holder_ends_in_ebusy() {
    let mut rig = Rig::new(Options::default());
    let (owner, other) = (rig.join(), rig.join());
    rig.call(owner, spi(&[1], true)).unwrap();
    let (waiting, start) = (
        rig.send(other, Request::SpiCsRelease { cs_pin: CS }),
        rig.now,
    );
    while !rig.inbox.ended.contains_key(&waiting) {
        rig.call(owner, spi(&[1], true)).unwrap();
        rig.run_for(SECOND / 2);
    }
    assert_eq!(
        (rig.wait(waiting), rig.now - start),
        (Err(Failed::Status(Status::EBUSY)), WAIT_LIMIT)
    );
    assert!(!rig.trace().contains(&"cs13 high".to_owned()));
}

#[test]
fn pipelined_transactions_of_several_clients_stay_whole_and_take_turns() {
    for options in both() {
        let mut rig = Rig::new(options);
        let mut last = Vec::new();
        for id in 1..=3 {
            let client = rig.join();
            let chunks = (0..60).map(|n| rig.send(client, spi(&[id], n % 3 != 2)));
            last.extend(chunks.max());
        }
        last.into_iter()
            .for_each(|token| drop(rig.wait(token).unwrap()));
        let trace = rig.spi_trace();
        for frame in trace.chunks(5) {
            assert_eq!(
                frame,
                ["cs13 low", &frame[1], &frame[1], &frame[1], "cs13 high"]
            );
        }
        let early: std::collections::BTreeSet<_> =
            trace.iter().skip(1).step_by(5).take(5).collect();
        assert_eq!((trace.len(), early.len()), (300, 3));
    }
}

#[test]
fn each_client_has_its_own_spi_mode_and_rate() {
    for options in both() {
        let mut rig = Rig::new(options);
        let (fast, plain) = (rig.join(), rig.join());
        rig.send(fast, Request::SpiSetMode { bus: 1, mode: 3 });
        rig.send(
            fast,
            Request::SpiSetFreq {
                bus: 1,
                hz: 10_000_000,
            },
        );
        let rounds = [(); 10].map(|()| {
            [
                rig.send(fast, spi(&[1], false)),
                rig.send(plain, spi(&[2], false)),
            ]
        });
        rounds
            .concat()
            .into_iter()
            .for_each(|token| drop(rig.wait(token).unwrap()));
        let trace = rig.trace();
        for settings in [
            "mode=3 hz=9375000 len=1 mosi=01",
            "mode=0 hz=1000000 len=1 mosi=02",
        ] {
            assert_eq!(
                trace.iter().filter(|line| line.contains(settings)).count(),
                10
            );
        }
        assert_eq!(
            rig.call(fast, Request::SpiGetFreq { bus: 1 }).unwrap(),
            9_375_000u32.to_le_bytes()
        );
        assert_eq!(
            rig.call(plain, Request::SpiGetFreq { bus: 1 }).unwrap(),
            1_000_000u32.to_le_bytes()
        );
    }
}

#[test]
fn a_chip_select_that_a_killed_host_left_low_is_raised_first() {
    let mut rig = Rig::new(Options::default());
    let client = rig.join();
    rig.call(client, Request::spi_xfer(1, Pin(14), &[1], 0, true))
        .unwrap();
    rig.kill_host();
    let client = rig.join();
    rig.call(client, spi(&[2], false)).unwrap();
    assert_eq!(
        rig.spi_trace(),
        ["cs14 low", "01", "cs14 high", "cs13 low", "02", "cs13 high"]
    );
}

#[test]
fn a_stop_that_a_killed_host_withheld_comes_with_the_next_transfer() {
    let mut rig = Rig::new(Options::default());
    let client = rig.join();
    rig.call(client, ADDRESS_EEPROM).unwrap();
    rig.kill_host();
    let client = rig.join();
    assert_eq!(rig.call(client, LM75_READ).unwrap(), [2, 0, 0x19, 0x00]);
    assert_eq!(rig.trace().last().unwrap(), "i2c0 stop");
}

#[test]
fn an_edge_goes_to_each_client_that_wants_it() {
    for options in both() {
        let mut rig = Rig::new(options);
        let [rising, all, none] = [(); 3].map(|()| rig.join());
        rig.watch(all, 31, 3);
        rig.watch(rising, 31, 1);
        rig.call(none, Request::GpioUnwatch { pin: Pin(31) })
            .unwrap();
        rig.sim.burst(31, 4, Duration::from_millis(1));
        rig.run_for(SECOND);
        rig.leave(all);
        rig.settle();
        rig.sim.burst(31, 2, Duration::from_millis(1));
        rig.run_for(SECOND);
        assert_eq!(rig.received(all).edges, [(31, true), (31, false)].repeat(2));
        assert_eq!(rig.received(rising).edges, [(31, true)].repeat(3));
        assert_eq!(rig.received(none).edges, []);
        // The last falling edge was not even sent.
        assert_eq!(rig.sim.record().counters.edges_sent, 5);
    }
}

#[test]
fn a_watch_that_a_killed_host_left_is_disarmed() {
    let mut rig = Rig::new(Options::default());
    let client = rig.join();
    rig.watch(client, 31, 3);
    rig.kill_host();
    rig.settle();
    rig.sim.burst(31, 100, Duration::from_millis(10));
    rig.run_for(2 * SECOND);
    assert_eq!(rig.sim.record().counters.edges_sent, 1);
}
