//! Batches.

use rpbridge::ops::gpio::Pull;
use rpbridge::ops::spi::Segment;
use rpbridge::{ErrorKind, Pin, Reply, Request};
use rpbridge_sim::{Board, Options};

use crate::rig::{Rig, everywhere, fails, on};

#[test]
fn commands_run_in_order_and_a_failure_is_its_own() {
    everywhere(|rig| {
        let (out, back) = rig.wired;
        rig.output(out, false).unwrap();
        rig.input(back, Pull::None).unwrap();
        let mut batch = rig.batch().unwrap();
        for round in 0..150 {
            batch.set_pin(out, round % 3 == 0).unwrap();
            batch.i2c(rig.i2c, 0x49, &[], 1).unwrap();
            batch.get_pin(back).unwrap();
            batch.i2c(rig.i2c, 0x48, &[0], 2).unwrap();
            assert_eq!(batch.adc(2), Ok(round * 5 + 4));
        }
        let mut results = Vec::new();
        assert_eq!(rig.commands(|| results = batch.run()), 750);
        assert_eq!(results.len(), 750);
        for (round, results) in results.chunks(5).enumerate() {
            let reply = |index: usize| results[index].as_ref().unwrap().reply();
            fails(results[1].clone(), ErrorKind::Nack, "0x49");
            assert_eq!(
                reply(2),
                Reply::Level {
                    level: round % 3 == 0
                }
            );
            assert_eq!(results[3].as_ref().unwrap().data(), [0x19, 0x00]);
            assert!(matches!(reply(4), Reply::AdcSample { mv: 1000, .. }));
        }
        assert_eq!(batch.run(), results);
        batch.clear();
        assert_eq!(batch.run(), []);
    });
}

#[test]
fn commands_do_not_wait_for_the_reply_before_them() {
    let rig = Rig::rev_b();
    rig.output(Pin(30), false).unwrap();
    let mut batch = rig.batch().unwrap();
    (0..20).for_each(|n| _ = batch.set_pin(Pin(30), n % 2 == 0).unwrap());
    let before = rig.counters();
    rig.fault("mute");
    std::thread::scope(|scope| {
        let running = scope.spawn(|| batch.run());
        rig.wait_until(|_| rig.counters().frames_sent >= before.frames_sent + 20);
        assert_eq!(rig.counters().timeouts, 0);
        rig.interrupt();
        for result in running.join().unwrap() {
            fails(result, ErrorKind::Interrupted, "");
        }
    });
}

#[test]
fn each_spi_transfer_has_the_settings_of_its_chip() {
    on(&[Board::RevB], |rig| {
        let (plain, mut fast) = (rig.spi(1, 0).unwrap(), rig.spi(1, 1).unwrap());
        fast.set_mode(3).unwrap();
        fast.set_frequency(10_000_000).unwrap();
        let mut batch = rig.batch().unwrap();
        batch.spi(&fast, Segment::duplex(&[1])).unwrap();
        batch.spi(&plain, Segment::duplex(&[2])).unwrap();
        batch.command(&Request::SpiSetMode { bus: 1, mode: 2 });
        batch.spi(&plain, Segment::duplex(&[3])).unwrap();
        let read = batch
            .run()
            .into_iter()
            .flat_map(|r| r.unwrap().data().to_vec());
        assert!(read.eq([1, 2, 3]));
        rig.saw(
            "cs14 low, spi1 xfer mode=3 hz=9375000 len=1 mosi=01 miso=01, cs14 high, \
             cs13 low, spi1 xfer mode=0 hz=1000000 len=1 mosi=02 miso=02, cs13 high, \
             cs13 low, spi1 xfer mode=0 hz=1000000 len=1 mosi=03 miso=03, cs13 high",
        );
        rig.refuses("1 to 2048 bytes, not 2049", || {
            batch.spi(&plain, Segment::read(2049))
        });
        assert_eq!(batch.len(), 4);
    });
}

#[test]
fn after_an_unplug_each_command_has_its_answer_or_an_error_and_none_ran_twice() {
    let rig = Rig::new(Options {
        ledger: true,
        ..Options::default()
    });
    let mut batch = rig.batch().unwrap();
    let numbers = (0..1000u16).map(u16::to_le_bytes);
    numbers
        .clone()
        .for_each(|n| _ = batch.command(&Request::Echo { data: &n }));
    rig.fault("unplug=@500");
    let results = batch.run();
    let answered = results.iter().take_while(|result| result.is_ok()).count();
    assert!((1..500).contains(&answered) && results.len() == 1000);
    for (index, (result, number)) in results.into_iter().zip(numbers).enumerate() {
        match index < answered {
            true => assert_eq!(result.unwrap().data(), number),
            false => fails(result, ErrorKind::Disconnected, ""),
        }
    }
    assert_eq!(rig.sim.repeats(), [[0; 0]; 0]);
}
