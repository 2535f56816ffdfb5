//! One host for the vendor's firmware and for a strict device.

use std::time::Duration;

use rpbridge_protocol::hello::Version;
use rpbridge_protocol::hub::{Delivery, KEEP_ALIVE};
use rpbridge_protocol::session::{Fault, Loss};
use rpbridge_protocol::{Channel, Flags, Head, MsgType, Pin, Request, Seq, Status, write_message};
use rpbridge_sim::{Board, Options, Wire};

use crate::rig::{Failed, LM75_READ, Rig, SECOND, both, frames};

const LM75_RESULT: [u8; 4] = [2, 0, 0x19, 0x00];

fn request_frame(seq: u16, request: Request<'_>) -> Vec<u8> {
    let mut bytes = Vec::new();
    write_message(
        &mut bytes,
        Head::new(MsgType::CMD_REQUEST, Channel::CONTROL, Seq(seq)),
        &request,
    );
    bytes
}

#[test]
fn the_lm75_is_read_on_every_board_and_behaviour() {
    for options in both() {
        for (board, bus) in [(Board::RevB, 0), (Board::Pico2, 0), (Board::Unseen, 2)] {
            let mut rig = Rig::new(Options {
                board,
                ..options.clone()
            });
            let listed = rig
                .hub
                .session()
                .peer()
                .capabilities()
                .i2c()
                .next()
                .unwrap()
                .idx;
            assert_eq!(listed, bus);
            let client = rig.join();
            assert_eq!(
                rig.call(client, Request::i2c_xfer(bus, 0x48, &[0], 2, true))
                    .unwrap(),
                LM75_RESULT
            );
            rig.assert_no_violation();
        }
    }
}

#[test]
fn another_major_version_is_refused_whether_or_not_the_device_notices() {
    let theirs = Version {
        major: 2,
        minor: 0,
        patch: 0,
    };
    for (options, named) in both().into_iter().zip([Some(theirs), None]) {
        let mut rig = Rig::plug(Options {
            proto_major: 2,
            ..options
        });
        rig.settle();
        assert_eq!(rig.hub.session().fault(), Some(Fault::Version(named)));
    }
}

#[test]
fn a_silent_device_is_given_up_after_five_seconds() {
    for fault in ["mute", "deaf"] {
        let mut rig = Rig::plug(Options {
            faults: fault.parse().unwrap(),
            ..Options::default()
        });
        rig.settle();
        assert_eq!(
            (rig.hub.session().fault(), rig.now),
            (Some(Fault::Silent), 5 * SECOND)
        );
    }
}

#[test]
fn replies_left_by_a_killed_host_reach_nobody() {
    let mut rig = Rig::new(Options::default());
    // The old host's HELLO, and commands with the very numbers that the new host will use.
    let mut stale = Vec::new();
    write_message(
        &mut stale,
        Head::new(MsgType::HELLO, Channel::CONTROL, Seq(0)),
        &(),
    );
    (1..20).for_each(|seq| stale.extend(request_frame(seq, Request::Echo { data: b"stale" })));
    assert_eq!(rig.sim.write(rig.now, &stale), stale.len());
    rig.kill_host();
    let client = rig.join();
    for round in 0..20 {
        assert_eq!(
            rig.call(client, Request::Echo { data: &[round] }).unwrap(),
            [round]
        );
    }
}

#[test]
fn half_a_request_stuck_in_the_device_is_flushed_out() {
    let frame = request_frame(
        9,
        Request::Echo {
            data: &[0x52; 4000],
        },
    );
    for options in both() {
        for cut in [1, 9, 16, 100, frame.len() - 40, frame.len() - 1] {
            let mut rig = Rig::new(options.clone());
            rig.out.extend(&frame[..cut]);
            rig.run_for(SECOND / 10);
            rig.kill_host();
            let client = rig.join();
            assert_eq!(
                rig.call(client, LM75_READ).unwrap(),
                LM75_RESULT,
                "cut at {cut}"
            );
        }
    }
}

#[test]
fn half_a_reply_left_in_the_device_is_skipped() {
    // What is left of it holds a header that promises 4096 bytes.
    let data = [
        &[0; 100][..],
        &Head::new(MsgType::PONG, Channel::CONTROL, Seq(1)).to_header(4096),
    ]
    .concat();
    let mut rig = Rig::new(Options::default());
    rig.sim
        .write(rig.now, &request_frame(9, Request::Echo { data: &data }));
    assert_eq!(rig.sim.read(rig.now, &mut [0; 64]), 64);
    rig.kill_host();
    let client = rig.join();
    assert_eq!(rig.call(client, LM75_READ).unwrap(), LM75_RESULT);
}

#[test]
fn every_frame_length_passes_pipelined_without_overrunning_a_fifo() {
    for options in both() {
        let mut rig = Rig::new(options);
        let client = rig.join();
        let data: Vec<u8> = (0..4093).map(|n| (n % 251) as u8).collect();
        let lens = (0..200)
            .chain((200..3800).step_by(61))
            .chain(3830..3850)
            .chain(4085..=4093);
        let sent: Vec<_> = lens
            .map(|len| (len, rig.send(client, Request::Echo { data: &data[..len] })))
            .collect();
        for (len, token) in sent {
            assert_eq!(rig.wait(token).unwrap(), data[..len]);
        }
        rig.assert_no_violation();
        assert!(
            frames(&rig.sent)
                .iter()
                .all(|(head, _)| head.flags.without(Flags::CBOR) == Flags::NONE)
        );
    }
}

#[test]
fn unread_replies_always_fit_the_devices_fifo() {
    let mut rig = Rig::new(Options::default());
    let (client, mut out) = (rig.hub.join().unwrap(), Vec::new());
    let read = rpbridge_protocol::Encode::to_bytes(&Request::Echo { data: &[0; 1000] });
    let offers = (0..10).map(|token| rig.hub.submit(client, token, &read, rig.now, &mut out));
    // Four replies of 1023 bytes fit into 4096.
    assert_eq!(
        offers
            .filter(|a| *a == rpbridge_protocol::hub::Admission::Sent)
            .count(),
        4
    );
}

#[test]
fn small_commands_share_usb_frames() {
    let mut rig = Rig::new(Options {
        wire: Wire::FullSpeed,
        ..Options::default()
    });
    let (client, pin) = (rig.join(), Pin(30));
    rig.call(
        client,
        Request::GpioConfigure {
            pin,
            dir: 1,
            pull: 0,
        },
    )
    .unwrap();
    let start = rig.now;
    let last = (0..5000)
        .map(|n| {
            rig.send(
                client,
                Request::GpioSet {
                    pin,
                    level: n % 2 == 0,
                },
            )
        })
        .max();
    rig.wait(last.unwrap()).unwrap();
    // The wire carries 25.8 of them in a frame, and one at a time would take 5000 frames.
    assert!(rig.now - start < 250_000, "{} us", rig.now - start);
}

#[test]
fn sequence_numbers_have_no_gap_across_the_wrap() {
    let mut rig = Rig::new(Options::spec());
    let client = rig.join();
    let tokens: Vec<_> = (0..66_000u32)
        .map(|n| {
            rig.send(
                client,
                Request::Echo {
                    data: &n.to_le_bytes(),
                },
            )
        })
        .collect();
    for (n, token) in (0u32..).zip(tokens) {
        assert_eq!(rig.wait(token).unwrap(), n.to_le_bytes());
    }
    rig.assert_no_violation();
    let seqs = frames(&rig.sent).into_iter().map(|(head, _)| head.seq.0);
    assert!(seqs.enumerate().all(|(count, seq)| count as u16 == seq));
}

#[test]
fn slow_commands_get_their_time_even_when_queued() {
    let mut rig = Rig::new(Options {
        wire: Wire::FullSpeed,
        ..Options::default()
    });
    let client = rig.join();
    let write = Request::OneWireWrite {
        idx: 0,
        data: &[0; 3800],
    };
    let tokens = [write, write, Request::Uptime].map(|request| rig.send(client, request));
    tokens
        .into_iter()
        .for_each(|token| drop(rig.wait(token).unwrap()));
    assert!(rig.now > 4 * SECOND);
    rig.assert_no_violation();
}

#[test]
fn commands_that_would_trap_the_firmware_are_kept_from_it() {
    let mut rig = Rig::new(Options {
        wire: Wire::FullSpeed,
        ..Options::default()
    });
    let (client, other) = (rig.join(), rig.join());
    let play = Request::I2sWrite {
        idx: 0,
        samples: &[0; 400],
    };
    rig.call(client, Request::SpiSetFreq { bus: 1, hz: 4000 })
        .unwrap();
    for (request, status) in [
        (play, Status::EPERM),
        (
            Request::spi_xfer(1, Pin(13), &[], 2048, false),
            Status::EINVAL,
        ),
        (Request::SpiSetFreq { bus: 1, hz: 2306 }, Status::EINVAL),
        (
            Request::spi_xfer(0, Pin(18), &[0], 0, false),
            Status::EINVAL,
        ),
        (Request::Echo { data: &[0; 4094] }, Status::EMSGSIZE),
        (Request::Echo { data: &[0; 5000] }, Status::EMSGSIZE),
    ] {
        assert_eq!(rig.call(client, request), Err(Failed::Status(status)));
    }
    rig.call(client, Request::I2sStart { idx: 0 }).unwrap();
    rig.call(client, play).unwrap();
    // Another client stops it in the middle of a run of writes.
    let writes = [(); 10].map(|()| rig.send(client, play));
    rig.call(other, Request::I2sStop { idx: 0 }).unwrap();
    assert_eq!(rig.wait(writes[9]), Err(Failed::Status(Status::EPERM)));
    rig.assert_no_violation();
}

#[test]
fn a_transmitter_that_an_earlier_host_started_may_be_written_to() {
    let mut rig = Rig::new(Options::default());
    let client = rig.join();
    rig.call(client, Request::I2sStart { idx: 0 }).unwrap();
    rig.kill_host();
    let client = rig.join();
    rig.call(
        client,
        Request::I2sWrite {
            idx: 0,
            samples: &[1; 400],
        },
    )
    .unwrap();
    assert_eq!(rig.sim.record().outputs.i2s, [1; 400]);
}

#[test]
fn a_reset_goes_alone_with_time_for_its_reply() {
    let mut rig = Rig::new(Options {
        wire: Wire::FullSpeed,
        ..Options::default()
    });
    let client = rig.join();
    let before = [(); 30].map(|()| rig.send(client, Request::Echo { data: &[0; 100] }));
    rig.call(client, Request::Reset { delay_ms: 0 }).unwrap();
    assert!(before.into_iter().all(|token| rig.wait(token).is_ok()));
    assert_eq!(frames(&rig.sent).last().unwrap().1, [0x00, 0x08, 20]);
}

#[test]
fn a_disconnect_is_success_for_a_reset_and_failure_for_anything_else() {
    let lost = Err(Failed::Lost(Loss::Disconnected));
    for (request, expected) in [
        (Request::Reset { delay_ms: 20 }, Ok(vec![])),
        (Request::Uptime, lost),
    ] {
        let mut rig = Rig::new(Options::default());
        rig.sim.set_faults("unplug=@1".parse().unwrap());
        let client = rig.join();
        assert_eq!(rig.call(client, request), expected);
    }
}

#[test]
fn lz4_and_fragmented_replies_work_where_a_device_uses_them() {
    let mut rig = Rig::new(Options {
        lz4: true,
        fragment_replies: Some(16),
        ..Options::spec()
    });
    let client = rig.join();
    let data: Vec<u8> = (0..3000).map(|n| (n % 50) as u8).collect();
    let before = rig.sent.len();
    assert_eq!(
        rig.call(client, Request::Echo { data: &data }).unwrap(),
        data
    );
    assert!(rig.sent.len() - before < 200);
    rig.assert_no_violation();
}

#[test]
fn an_idle_hub_wakes_only_for_its_keep_alive() {
    let mut rig = Rig::new(Options::default());
    assert_eq!(rig.hub.poll_timeout(), Some(rig.now + KEEP_ALIVE));
    let before = rig.sim.record().counters.frames_in;
    rig.run_for(60 * SECOND);
    assert_eq!(rig.sim.record().counters.frames_in - before, 6);
}

#[test]
fn a_resume_restores_what_clients_had_and_reports_the_gap() {
    for options in both() {
        let mut rig = Rig::new(options);
        let client = rig.join();
        rig.watch(client, 31, 3);
        rig.call(
            client,
            Request::I2cSetFreq {
                bus: 0,
                hz: 400_000,
            },
        )
        .unwrap();
        rig.call(client, crate::streams::start(16, 1000)).unwrap();
        rig.run_for(SECOND / 100);
        rig.hub.suspend(rig.now, &mut rig.out);
        rig.settle();
        // Nobody reads for a minute, and the pin moves.
        rig.sim.burst(31, 1000, Duration::from_millis(1));
        rig.now += 60 * SECOND;
        rig.sim.advance(rig.now);
        rig.sim.usb_reset();
        rig.hub
            .resume(rig.now, &mut rig.out, &mut |c, d: Delivery<'_>| {
                rig.inbox.take(c, d)
            });
        rig.run_for(SECOND);
        rig.sim.drive_pin(31, Some(true));
        rig.run_for(SECOND);

        let received = rig.received(client);
        assert_eq!(
            (&received.edges[..], received.edges_lost),
            (&[(31, true)][..], 1)
        );
        assert!(received.ticks > 1900 && received.ticks_missed >= 60_000);
        assert_eq!(rig.sim.record().counters.ran(0x01, 0x03), 2);
        rig.assert_no_violation();
    }
}
