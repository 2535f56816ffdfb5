//! Transactions are whole or stopped, judged by what happens on the buses.

use rpbridge_protocol::hub::{ClientId, HOLD_IDLE_LIMIT};
use rpbridge_protocol::session::Loss;
use rpbridge_protocol::{Encode, Pin, Request, Status};
use rpbridge_sim::Options;

use crate::rig::{Ended, Failed, LM75_READ, Rig, SECOND, both};

const CS: Pin = Pin(13);
const MARKER: [u8; 4] = [0xde, 0xad, 0xbe, 0xef];
const CANCELLED: Ended = Err(Failed::Status(Status::ECANCELED));
const BUSY: Ended = Err(Failed::Status(Status::EBUSY));
const DID_NOT_RUN: Ended = Err(Failed::Lost(Loss::Corrupted));
const PARTLY_RUN: Ended = Err(Failed::Lost(Loss::Interrupted));

pub fn spi(tx: &[u8], hold: bool) -> Request<'_> {
    Request::spi_xfer(1, CS, tx, 0, hold)
}

fn done() -> Ended {
    Ok(vec![0, 0])
}

/// Sends all the pieces without waiting, and returns how each ended.
fn pipeline(rig: &mut Rig, client: ClientId, pieces: &[Request<'_>]) -> Vec<Ended> {
    let tokens: Vec<_> = pieces.iter().map(|piece| rig.send(client, piece)).collect();
    let ended = tokens.into_iter().map(|token| rig.wait(token)).collect();
    rig.settle();
    ended
}

/// A piece that is long enough to be pipelined, and that LZ4 cannot shorten.
fn long_piece(start: [u8; 4]) -> Vec<u8> {
    let noise = (1u32..100).flat_map(|n| n.wrapping_mul(0x9e37_79b1).to_be_bytes());
    start.into_iter().chain(noise).collect()
}

#[test]
fn a_damaged_piece_stops_its_transaction_and_the_error_says_how_far_it_got() {
    let cases = [
        (0, [DID_NOT_RUN, CANCELLED, CANCELLED], &[][..]),
        (
            1,
            [done(), PARTLY_RUN, CANCELLED],
            &["cs13 low", "01", "cs13 high"],
        ),
        (
            2,
            [done(), done(), PARTLY_RUN],
            &["cs13 low", "01", "02", "cs13 high"],
        ),
    ];
    for options in both() {
        for (damaged, expected, trace) in cases.clone() {
            let mut rig = Rig::new(options.clone());
            let client = rig.join();
            let mut data = [&[1][..], &[2], &[3]];
            data[damaged] = &MARKER;
            rig.damaged = Some(MARKER.into());
            let pieces = [spi(data[0], true), spi(data[1], true), spi(data[2], false)];
            assert_eq!(pipeline(&mut rig, client, &pieces), expected);
            assert_eq!(rig.spi_trace(), trace);
            assert_eq!(rig.call(client, spi(&[4], false)), done());
            assert_eq!(rig.spi_trace(), ["cs13 low", "04", "cs13 high"]);
        }
    }
}

#[test]
fn a_piece_that_follows_a_damaged_one_is_no_success() {
    // The firmware also drops what it has read behind a damaged frame.
    let lost = (Err(Failed::Lost(Loss::Timeout)), &["01010101"][..]);
    let ran = (PARTLY_RUN, &["01010101", "03030303"][..]);
    for (options, (last, clocked)) in both().into_iter().zip([lost, ran]) {
        let mut rig = Rig::new(options);
        let client = rig.join();
        rig.damaged = Some(MARKER.into());
        let data = [[1; 4], MARKER, [3; 4]].map(long_piece);
        let pieces = [
            spi(&data[0], true),
            spi(&data[1], true),
            spi(&data[2], false),
        ];
        let next = spi(&[4], false);
        let ended = pipeline(&mut rig, client, &[pieces[0], pieces[1], pieces[2], next]);
        assert_eq!(ended, [done(), PARTLY_RUN, last, done()]);
        let rest = ["cs13 high", "cs13 low", "04", "cs13 high"];
        assert_eq!(rig.spi_trace(), [&["cs13 low"], clocked, &rest].concat());
    }
}

#[test]
fn a_last_piece_that_overtakes_one_whose_reply_is_lost_is_no_success() {
    let mut rig = Rig::new(Options::default());
    let client = rig.join();
    rig.call(client, spi(&[1], true)).unwrap();
    rig.sim.set_faults("lose=@1".parse().unwrap());
    let data = long_piece([2; 4]);
    let ended = pipeline(&mut rig, client, &[spi(&data, true), spi(&[3], false)]);
    assert_eq!(ended, [Err(Failed::Lost(Loss::Timeout)), PARTLY_RUN]);
    assert_eq!(rig.call(client, spi(&[4], false)), done());
}

#[test]
fn the_rest_of_a_transaction_that_never_got_the_bus_does_not_run() {
    let mut rig = Rig::new(Options::default());
    let (holder, client) = (rig.join(), rig.join());
    rig.hub.set_wait_limit(client, SECOND / 2);
    rig.call(holder, spi(&[1], true)).unwrap();
    assert_eq!(rig.call(client, spi(&[2], true)), BUSY);
    rig.call(holder, spi(&[3], false)).unwrap();
    assert_eq!(rig.call(client, spi(&[0x20, 0, 0, 0], false)), CANCELLED);
    assert_eq!(rig.spi_trace(), ["cs13 low", "01", "03", "cs13 high"]);
}

#[test]
fn a_failed_transaction_refuses_every_kind_of_piece_until_it_is_ended() {
    let i2c = |stop| Request::i2c_xfer(0, 0x50, &[0, 0], 0, stop);
    let write = Request::OneWireWrite {
        idx: 0,
        data: &[0xcc],
    };
    let (reset, stop) = (
        Request::OneWireReset { idx: 0 },
        Request::I2cProbe { bus: 0, addr: 0x7f },
    );
    let (select, no_select) = (
        Request::SpiCsAssert { cs_pin: CS },
        Request::spi_xfer(1, Pin::NONE, &[9], 0, false),
    );
    let cases = [
        (
            select,
            vec![spi(&[1], true), select, no_select],
            Request::SpiCsRelease { cs_pin: CS },
            spi(&[2], false),
        ),
        (i2c(false), vec![i2c(false), i2c(false)], stop, LM75_READ),
        (
            reset,
            vec![write, Request::OneWireRead { idx: 0, len: 1 }],
            Request::OneWireGetInfo,
            reset,
        ),
    ];
    for (open, pieces, end, whole) in cases {
        let mut rig = Rig::new(Options::default());
        let (client, other) = (rig.join(), rig.join());
        rig.call(client, open).unwrap();
        rig.call(other, whole).unwrap();
        assert_eq!(rig.now / HOLD_IDLE_LIMIT, 1);
        rig.trace();
        for piece in pieces {
            assert_eq!(rig.call(client, piece), CANCELLED, "{piece:?}");
        }
        assert_ne!(rig.call(client, end), CANCELLED);
        assert_eq!(rig.trace(), [""; 0]);
        rig.call(client, whole).unwrap();
    }
}

#[test]
fn a_piece_that_the_hub_refuses_fails_its_transaction() {
    let mut wrong_length = spi(&[2, 2], true).to_bytes();
    wrong_length.pop();
    let abort = Request::HubAbort {
        subsystem: 2,
        bus: 1,
        cs_pin: CS,
        end: false,
    };
    for piece in [
        wrong_length,
        spi(&[2; 5000], true).to_bytes(),
        abort.to_bytes(),
    ] {
        let mut rig = Rig::new(Options::default());
        let client = rig.join();
        rig.call(client, spi(&[1], true)).unwrap();
        rig.send(client, &piece[..]);
        assert_eq!(rig.call(client, spi(&[3], false)), CANCELLED);
        rig.settle();
        assert_eq!(rig.spi_trace(), ["cs13 low", "01", "cs13 high"]);
    }
}

#[test]
fn a_message_that_waits_behind_a_nack_does_not_run() {
    let mut rig = Rig::new(both()[0].clone());
    let client = rig.join();
    let pieces = [Request::i2c_xfer(0, 0x49, &[0], 0, false), LM75_READ];
    let nack = Err(Failed::Status(Status::ENODEV));
    assert_eq!(
        pipeline(&mut rig, client, &pieces),
        [nack.clone(), CANCELLED]
    );
    assert_eq!(rig.trace(), ["i2c0 start 0x49 w nack", "i2c0 stop"]);
    // A client that has seen the NACK may simply start again.
    assert_eq!(rig.call(client, pieces[0]), nack);
    rig.call(client, LM75_READ).unwrap();
}

#[test]
fn a_second_chip_select_is_refused_and_the_first_goes_on() {
    let mut rig = Rig::new(Options::default());
    let client = rig.join();
    let other = |hold| Request::spi_xfer(1, Pin(14), &[9], 0, hold);
    let pieces = [spi(&[1], true), other(true), spi(&[2], false), other(false)];
    let ended = pipeline(&mut rig, client, &pieces);
    assert_eq!(ended, [done(), BUSY, done(), CANCELLED]);
    assert_eq!(rig.spi_trace(), ["cs13 low", "01", "02", "cs13 high"]);
}

#[test]
fn any_pin_that_a_killed_host_left_low_is_raised_before_it_selects_again() {
    let mut rig = Rig::new(Options::default());
    let transfer = |tx, hold| Request::spi_xfer(1, Pin(30), tx, 0, hold);
    let client = rig.join();
    rig.call(client, transfer(&[1], true)).unwrap();
    rig.kill_host();
    let client = rig.join();
    rig.call(client, transfer(&[2], false)).unwrap();
    let frames = ["01", "02"].map(|byte| ["cs30 low", byte, "cs30 high"]);
    assert_eq!(rig.spi_trace(), frames.concat());
}

#[test]
fn a_new_hello_fails_the_open_transactions() {
    for options in both() {
        let mut rig = Rig::new(options);
        let client = rig.join();
        rig.call(client, spi(&[1], true)).unwrap();
        rig.hub.resume(
            rig.now,
            &mut rig.out,
            &mut |_, _: rpbridge_protocol::hub::Delivery<'_>| {},
        );
        assert_eq!(rig.call(client, spi(&[2], false)), CANCELLED);
        rig.settle();
        assert_eq!(rig.spi_trace(), ["cs13 low", "01", "cs13 high"]);
    }
}

#[test]
fn a_holder_that_waits_for_a_full_link_is_not_idle() {
    let mut rig = Rig::new(both()[0].clone());
    let [holder, waiter, slow] = [(); 3].map(|()| rig.join());
    rig.call(slow, Request::SpiSetFreq { bus: 0, hz: 9000 })
        .unwrap();
    rig.call(slow, Request::spi_xfer(0, Pin(17), &[0], 0, false))
        .unwrap();
    rig.call(holder, spi(&[1], true)).unwrap();
    // This takes 1.8 s, and nothing may be sent behind it.
    rig.send(slow, Request::spi_xfer(0, Pin(17), &[], 2000, false));
    rig.run_for(SECOND / 100);
    let (waiting, last) = (
        rig.send(waiter, spi(&[3], false)),
        rig.send(holder, spi(&[2], false)),
    );
    let start = rig.now;
    assert_eq!((rig.wait(last), rig.wait(waiting)), (done(), done()));
    assert!(rig.now - start > HOLD_IDLE_LIMIT);
}

#[test]
fn a_client_that_leaves_with_its_first_piece_in_flight_has_its_chip_select_released() {
    for options in both() {
        let mut rig = Rig::new(options);
        let client = rig.join();
        rig.call(client, spi(&[1], false)).unwrap();
        rig.trace();
        rig.send(client, spi(&[2], true));
        rig.run_for(0);
        rig.leave(client);
        rig.settle();
        let trace = rig.trace();
        assert_eq!(
            (&*trace[0], &*trace[trace.len() - 1]),
            ("cs13 low", "cs13 high")
        );
    }
}

#[test]
fn the_first_bytes_after_a_bare_select_are_confirmed_before_more_go() {
    let mut rig = Rig::new(Options::spec());
    let client = rig.join();
    rig.call(client, spi(&[1], false)).unwrap();
    rig.call(client, Request::SpiCsAssert { cs_pin: CS })
        .unwrap();
    rig.trace();
    rig.sim.set_faults("flip-out=@100".parse().unwrap());
    rig.send(client, spi(&[2; 300], true));
    let last = rig.send(client, spi(&[3], false));
    // The first is sent again. Without it, the chip would take the 3 for its command.
    rig.wait(last).unwrap();
    let trace = rig.trace();
    assert!(trace[0].contains("mosi=0202"), "{trace:?}");
}

#[test]
fn a_stop_that_a_stuck_bus_prevented_comes_before_the_next_transaction() {
    for options in both() {
        let mut rig = Rig::new(options);
        let (owner, other) = (rig.join(), rig.join());
        rig.call(owner, Request::i2c_xfer(0, 0x48, &[0], 0, false))
            .unwrap();
        rig.sim.set_faults("i2c-stuck".parse().unwrap());
        for client in [owner, other, other] {
            let timed_out = Err(Failed::Status(Status::ETIMEDOUT));
            assert_eq!(rig.call(client, LM75_READ), timed_out);
        }
        rig.run_for(SECOND);
        rig.sim.set_faults(Default::default());
        rig.trace();
        rig.call(other, LM75_READ).unwrap();
        let expected = [
            "i2c0 restart 0x7f r nack",
            "i2c0 stop",
            "i2c0 start 0x48 w ack",
        ];
        assert_eq!(rig.trace()[..3], expected);
    }
}

#[test]
fn a_chip_select_that_the_map_does_not_list_holds_only_its_own_bus_once_that_is_known() {
    let (pin, mut rig) = (Pin(30), Rig::new(Options::default()));
    let (client, other) = (rig.join(), rig.join());
    let (select, last) = (
        Request::SpiCsAssert { cs_pin: pin },
        Request::spi_xfer(0, pin, &[2], 0, false),
    );
    let ended = pipeline(&mut rig, client, &[select, spi(&[1], false), last]);
    assert_eq!(ended, [Ok(vec![]), done(), done()]);
    rig.call(client, select).unwrap();
    assert_eq!(
        (rig.call(other, spi(&[3], false)), rig.call(client, last)),
        (done(), done())
    );
    assert_eq!(rig.now, 0);
}

#[test]
fn a_failed_transaction_refuses_transfers_without_a_chip_select_on_its_own_bus_alone() {
    let mut rig = Rig::new(Options::default());
    let client = rig.join();
    let abort = Request::HubAbort {
        subsystem: 2,
        bus: 1,
        cs_pin: CS,
        end: false,
    };
    let bare = |bus| Request::spi_xfer(bus, Pin::NONE, &[1], 0, false);
    let ended = pipeline(&mut rig, client, &[abort, bare(0), bare(1)]);
    assert_eq!(ended, [Ok(vec![]), done(), CANCELLED]);
}

#[test]
fn a_setting_for_a_transaction_that_has_begun_does_not_say_that_nothing_ran() {
    let mut rig = Rig::new(Options::default());
    let (client, other) = (rig.join(), rig.join());
    rig.call(client, spi(&[1], true)).unwrap();
    let lock = [0xf0, 0x00, 0xff, 0xff, 0xff, 0xff, 1, 0x02, 1];
    rig.call(other, &lock[..]).unwrap();
    assert_eq!(rig.call(client, Request::SpiGetFreq { bus: 1 }), PARTLY_RUN);
}

#[test]
fn a_mode_that_is_set_under_a_selected_chip_waits_for_the_next_piece() {
    let mut rig = Rig::new(Options::default());
    let client = rig.join();
    let mode = |mode| Request::SpiSetMode { bus: 1, mode };
    rig.call(client, spi(&[1], true)).unwrap();
    rig.sent.clear();
    pipeline(&mut rig, client, &[mode(3), mode(0)]);
    assert_eq!(rig.sent, [0; 0]);
    pipeline(&mut rig, client, &[mode(1), spi(&[2], false)]);
    assert!(
        rig.trace()
            .join(" ")
            .contains("mode=1 hz=1000000 len=1 mosi=02")
    );
}

#[test]
fn a_release_of_no_pin_ends_a_failed_transaction_without_a_chip_select() {
    let mut rig = Rig::new(Options::default());
    let (holder, other) = (rig.join(), rig.join());
    let piece = |hold| Request::spi_xfer(1, Pin::NONE, &[1], 0, hold);
    assert_eq!(rig.call(holder, piece(true)), done());
    assert_eq!(rig.call(other, spi(&[2], false)), done());
    assert_eq!(rig.call(holder, piece(true)), CANCELLED);
    let release = Request::SpiCsRelease { cs_pin: Pin::NONE };
    assert_eq!(rig.call(holder, release), Ok(vec![]));
    assert_eq!(rig.call(holder, piece(false)), done());
}
