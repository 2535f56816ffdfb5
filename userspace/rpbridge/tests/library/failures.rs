//! What every handle does when the bridge fails it, and when it is closed.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use rpbridge::TapDirection;
use rpbridge::ops::gpio::Edges;
use rpbridge::ops::spi::{End, Segment};
use rpbridge::{ErrorKind, OpenOptions, Pin, Request};
use rpbridge_sim::Options;

use crate::rig::{PATIENCE, Rig, everywhere, fails, is_readable};

#[test]
fn an_unplug_ends_a_transfer_a_watch_and_a_stream() {
    everywhere(|rig| {
        let mut watch = rig.watch(&[rig.wired.1], Edges::Both, None).unwrap();
        let mut stream = rig.stream(&[0], 100).unwrap();
        let mut flash = rig.spi(rig.flash.0, 0).unwrap();
        rig.fault("unplug=@20");
        fails(
            flash.exchange(&[Segment::read(1 << 20)]),
            ErrorKind::Disconnected,
            "",
        );
        assert!(is_readable(watch.fd().unwrap(), PATIENCE));
        fails(watch.next_event(None), ErrorKind::Disconnected, "");
        while stream.next_tick(None).is_ok() {}
        fails(stream.next_tick(None), ErrorKind::Disconnected, "");
        fails(rig.adc().unwrap().read(0), ErrorKind::Disconnected, "");
    });
}

#[test]
fn a_lost_reply_fails_its_transfer_and_frees_the_chip_select() {
    let rig = Rig::with_timeout(Options::default(), Duration::from_secs(8));
    let mut looped = rig.spi(1, 0).unwrap();
    looped.set_frequency(1_000_000).unwrap();
    looped.exchange(&[Segment::read(1)]).unwrap();
    rig.fault("lose=@2");
    assert!(looped.exchange(&[Segment::read(100_000)]).is_err());
    looped.frequency().unwrap();
    assert_eq!(rig.trace().last().unwrap(), "cs13 high");
    assert_eq!(looped.exchange(&[Segment::duplex(&[7])]).unwrap(), [7]);
}

#[test]
fn a_device_that_falls_silent_fails_a_long_batch_without_a_wait_for_each_command() {
    let rig = Rig::with_timeout(Options::default(), Duration::from_millis(500));
    let mut batch = rig.batch().unwrap();
    (0..10_000).for_each(|_| _ = batch.adc(0).unwrap());
    rig.fault("mute");
    for result in batch.run() {
        let kind = result.unwrap_err().kind();
        assert!(
            matches!(kind, ErrorKind::Timeout | ErrorKind::Link),
            "{kind:?}"
        );
    }
    assert!(rig.counters().frames_sent < 1000);
}

#[test]
fn closing_leaves_nothing_running_or_held() {
    let (stream, sim) = rpbridge_sim::spawn(Options::default()).unwrap();
    {
        let bridge = OpenOptions::default().open_stream(stream).unwrap();
        let _watch = bridge.watch(&[Pin(31)], Edges::Both, None).unwrap();
        let _stream = bridge.stream(&[0], 100).unwrap();
        let mut flash = bridge.spi(0, 0).unwrap();
        flash.exchange_with(&[], End::Hold, |_| {}).unwrap();
    }
    // STREAM_STOP and UNWATCH.
    let stopped = |c: &rpbridge_sim::Counters| [c.ran(0x05, 0x05), c.ran(0x03, 0x07)] == [1, 1];
    assert!(sim.wait_until(PATIENCE, |record| stopped(&record.counters)));
    assert_eq!(sim.take_trace().last().unwrap().to_string(), "cs17 high");
}

#[test]
fn the_handles_of_a_bridge_are_limited_and_their_places_reused() {
    let rig = Rig::rev_b();
    let mut handles = Vec::from_iter((0..128).map(|_| rig.adc().unwrap()));
    fails(rig.adc(), ErrorKind::Busy, "over 128 handles");
    handles.pop();
    (0..300).for_each(|_| assert_eq!(rig.adc().unwrap().read(2).unwrap().mv, 1000));
}

#[test]
fn commands_that_wait_for_a_bus_run_after_their_client_is_dropped() {
    let rig = Rig::rev_b();
    let mut holder = rig.spi(1, 0).unwrap();
    holder.exchange_with(&[], End::Hold, |_| {}).unwrap();
    let client = rig.client().unwrap();
    let port = client.port().clone();
    drop(port.send(&Request::spi_xfer(1, Pin(13), &[1], 0, false)));
    let awaited = port.send(&Request::spi_xfer(1, Pin(13), &[2], 1, false));
    drop(client);
    let late = port.send(&Request::spi_xfer(1, Pin(13), &[3], 0, false));
    holder.deselect().unwrap();

    let other = rig.client().unwrap();
    let answer = other.run_for(PATIENCE, awaited).unwrap().unwrap();
    assert_eq!(answer.data(), [2]);
    fails(other.run(late), ErrorKind::Disconnected, "dropped");
    let transfers = rig.trace().into_iter().filter(|e| e.contains("xfer"));
    assert_eq!(transfers.count(), 2);
}

#[test]
fn closing_the_bridge_runs_the_commands_that_are_still_queued() {
    let (stream, sim) = rpbridge_sim::spawn(Options::default()).unwrap();
    let bridge = OpenOptions::default().open_stream(stream).unwrap();
    let client = bridge.client().unwrap();
    for _ in 0..1000 {
        drop(
            client
                .port()
                .send(&Request::i2c_xfer(0, 0x48, &[0], 0, true)),
        );
    }
    drop((client, bridge));
    let stops = sim
        .take_trace()
        .into_iter()
        .filter(|e| e.to_string().ends_with("stop"));
    assert_eq!(stops.count(), 1000);
}

#[test]
fn a_tap_that_panics_leaves_the_bridge_working() {
    for fatal in [TapDirection::ToDevice, TapDirection::FromDevice] {
        let (stream, sim) = rpbridge_sim::spawn(Options::default()).unwrap();
        let armed = Arc::new(AtomicBool::new(false));
        let is_armed = Arc::clone(&armed);
        let tap = move |direction, _: &[u8]| {
            assert!(direction != fatal || !is_armed.load(Ordering::SeqCst));
        };
        let options = OpenOptions::new().tap(tap);
        let client = options.open_stream(stream).unwrap().client().unwrap();
        armed.store(true, Ordering::SeqCst);
        for _ in 0..2 {
            let read = client
                .port()
                .send(&Request::i2c_xfer(0, 0x48, &[0], 2, true));
            let answer = client.run_for(PATIENCE, read).unwrap().unwrap();
            assert_eq!(answer.data(), [0x19, 0x00]);
        }
        assert_eq!(sim.violations(), []);
    }
}

#[test]
fn a_panic_while_quiet_resumes_the_bridge() {
    let rig = Rig::rev_b();
    let client = rig.client().unwrap();
    let pause = AssertUnwindSafe(|| rig.while_quiet(|| panic!("in the pause")));
    assert!(catch_unwind(pause).is_err());
    let read = client
        .port()
        .send(&Request::i2c_xfer(0, 0x48, &[0], 2, true));
    let answer = client.run_for(PATIENCE, read).unwrap().unwrap();
    assert_eq!(answer.data(), [0x19, 0x00]);
}
