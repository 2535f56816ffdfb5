//! Time sync.

use rpbridge_protocol::clock::{Clock, Exchange};
use rpbridge_protocol::stream::GapCounter;

#[test]
fn offset_and_delay_follow_the_four_timestamps() {
    let exchange = Exchange {
        sent: 1000,
        device_received: 51_200,
        device_sent: 51_300,
        received: 1500,
    };
    assert_eq!((exchange.delay(), exchange.offset_us()), (400, 50_000));
}

#[test]
fn a_drifting_clock_is_followed_through_wraps_and_slow_exchanges() {
    // 80 ppm fast, and a minute before its first wrap.
    let device = |host: u64| (host + host * 80 / 1_000_000 + (1 << 32) - 60_000_000) as u32;
    let (mut clock, mut rng) = (Clock::new(), fastrand::Rng::with_seed(1));
    for round in 0..1000 {
        let sent = round * 10_000_000;
        let (there, back) = (
            rng.u64(400..600),
            if round % 3 == 0 {
                30_000
            } else {
                rng.u64(400..600)
            },
        );
        clock.add(Exchange {
            sent,
            device_received: device(sent + there),
            device_sent: device(sent + there + 20),
            received: sent + there + 20 + back,
        });
        let event = sent + 9_000_000;
        let error = clock
            .to_host(device(event), event + 5000)
            .unwrap()
            .abs_diff(event);
        assert!(
            round < 16 || error <= 200,
            "{error} us off in round {round}"
        );
    }
    assert!(
        (75_000..85_000).contains(&clock.drift_ppb()),
        "{}",
        clock.drift_ppb()
    );
}

#[test]
fn missing_ticks_are_counted_across_the_wrap_and_jitter_is_not() {
    let mut gaps = GapCounter::new(10_000);
    let missed = [u32::MAX - 149, u32::MAX - 19, 50, 450].map(|time| gaps.note(time));
    assert_eq!(missed, [0, 0, 0, 3]);
}
