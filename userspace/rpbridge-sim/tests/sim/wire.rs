//! The timing of the full-speed wire.

use rpbridge_sim::{Options, Wire};

use crate::host::{Host, SECOND};

fn full_speed(bus_time: bool) -> Host {
    Host::new(Options {
        wire: Wire::FullSpeed,
        bus_time,
        ..Options::default()
    })
}

#[test]
fn a_small_command_is_answered_at_the_end_of_its_frame_if_two_slots_are_left() {
    let mut host = full_speed(true);
    for (offset, end) in [(0, 1000), (890, 1000), (900, 2000)] {
        let start = host.now;
        host.listen(offset);
        host.script("0004 -> 00 8813");
        assert_eq!(host.now - start, end);
    }
    assert_eq!(
        (host.counters().usb_frames, host.sim.next_wakeup()),
        (5, None)
    );
}

#[test]
fn both_directions_share_19_packets_a_frame() {
    let mut host = full_speed(false);
    let before = host.counters().clone();
    for _ in 0..1000 {
        let request = host.next_command("0001 00*2000");
        host.send(&request);
    }
    host.listen(SECOND);
    let after = host.counters();
    let bytes = after.bytes_in + after.bytes_out - before.bytes_in - before.bytes_out;
    assert_eq!(after.usb_packets - before.usb_packets, 19_000);
    assert!((1_190_000..=1_216_000).contains(&bytes), "{bytes}");
}

#[test]
fn commands_take_their_clock_time_unless_it_is_left_out() {
    for (request, clocked) in [
        ("0200 01 0d 00 00 0000 0008", 16_384),
        ("0101 00 50 00 0000 6400", 9090),
        ("0902 00 00*100", 56_000),
        ("0701 00 00 0001", 7760),
    ] {
        let [with, without] = [true, false].map(|bus_time| {
            let mut host = full_speed(bus_time);
            host.ask(request);
            host.now
        });
        assert!(
            (with - without).abs_diff(clocked) < 1000,
            "{request}: {with} and {without}"
        );
    }
}

#[test]
fn running_dmx_stalls_usb_for_23_ms_in_every_48() {
    let mut host = full_speed(true);
    host.script("0802 00 -> 00");
    let start = host.now;
    let mut longest = 0;
    while host.now < start + 48_000 {
        let asked = host.now;
        host.ask("0004");
        longest = longest.max(host.now - asked);
    }
    assert!((23_000..=25_000).contains(&longest), "{longest}");
}
