//! LED strips, DMX and I2S.

use rpbridge::ErrorKind;
use rpbridge::ops::led::PixelFormat;
use rpbridge_sim::Board;

use crate::rig::{Rig, fails, on, pattern};

const VENDORS: &[Board] = &[Board::RevB, Board::Pico2];

#[test]
fn a_strip_gets_green_first_and_is_not_blanked_between_frames() {
    on(VENDORS, |rig| {
        let mut strip = rig.led(0).unwrap();
        strip.show(PixelFormat::Rgb, &[1, 2, 3, 4, 5, 6]).unwrap();
        let before = rig.sim.outputs();
        assert_eq!(before.led, [2, 1, 3, 5, 4, 6]);
        strip.show(PixelFormat::Rgb, &[7, 8, 9, 4, 5, 6]).unwrap();
        assert_eq!(rig.sim.outputs().led_refreshes, before.led_refreshes + 1);
        strip.write(3, &[10]).unwrap();
        assert_eq!(rig.sim.outputs().led, [8, 7, 9, 5, 10, 6]);
        fails(
            strip.write(5, &[0, 0]),
            ErrorKind::InvalidInput,
            "ends at byte 7",
        );
        strip.clear().unwrap();
        assert_eq!(rig.sim.outputs().led, [0; 6]);
    });
}

#[test]
fn every_frame_of_a_film_is_shown() {
    on(VENDORS, |rig| {
        let (mut strip, film, mut shown) = (rig.led(0).unwrap(), pattern(40 * 768), Vec::new());
        strip.configure(PixelFormat::Grb, 256).unwrap();
        let before = rig.sim.outputs().led_refreshes;
        strip.play(&film, |done| shown.push(done)).unwrap();
        assert_eq!(shown, Vec::from_iter((1..=40).map(|frame| frame * 768)));
        let after = rig.sim.outputs();
        assert_eq!(
            (after.led_refreshes - before, &after.led[..]),
            (40, &film[39 * 768..])
        );
    });
}

#[test]
fn dmx_sends_its_slots_with_the_timing_that_was_set() {
    on(VENDORS, |rig| {
        let (mut dmx, slots) = (rig.dmx(0).unwrap(), pattern(512));
        dmx.set_slots(1, &slots).unwrap();
        dmx.set_timing(None, Some(20)).unwrap();
        dmx.start().unwrap();
        rig.wait_until(|record| record.outputs.dmx_frames > 0);
        assert_eq!(rig.sim.outputs().dmx, [&[0][..], &slots].concat());
        let info = dmx.info().unwrap();
        assert_eq!((info.running, info.break_us, info.mark_us), (true, 100, 20));
        dmx.stop().unwrap();
        assert!(!dmx.info().unwrap().running);
    });
}

#[test]
fn i2s_starts_its_clocks_before_it_plays_every_sample() {
    on(VENDORS, |rig| {
        let (mut i2s, pcm, mut played) = (rig.i2s(0).unwrap(), pattern(20_000), 0);
        i2s.configure(96_000).unwrap();
        i2s.play(&pcm, |done| played = done).unwrap();
        assert!(rig.sim.outputs().i2s == pcm && played == 20_000);
        assert_eq!(
            i2s.info().map(|info| (info.hz, info.running)),
            Ok((96_000, true))
        );
        i2s.stop().unwrap();
        assert!(!i2s.info().unwrap().running);
    });
}

#[test]
fn bad_arguments_stay_on_the_host() {
    let rig = Rig::rev_b();
    rig.refuses("1 to 256 pixels, not 257", || {
        rig.led(0)?.configure(PixelFormat::Rgb, 257)
    });
    rig.refuses("4-byte pixels", || {
        rig.led(0)?.show(PixelFormat::Grbw, &[0; 6])
    });
    rig.refuses("no DMX slot 513", || rig.dmx(0)?.set_slots(512, &[0, 0]));
    rig.refuses("no DMX slot", || rig.dmx(0)?.set_slots(usize::MAX, &[0, 0]));
    rig.refuses("at least 88 µs", || rig.dmx(0)?.set_timing(Some(87), None));
    rig.refuses("8000 to 96000 Hz", || rig.i2s(0)?.configure(7999));
    rig.refuses("4-byte sample pairs", || rig.i2s(0)?.play(&[0; 6], drop));
}

#[test]
fn a_board_without_them_says_so() {
    on(&[Board::Unseen], |rig| {
        rig.refuses("no LED strip 0: the board has none", || rig.led(0));
        rig.refuses("no DMX transmitter 0", || rig.dmx(0));
        rig.refuses("no I2S transmitter 0", || rig.i2s(0));
    });
}
