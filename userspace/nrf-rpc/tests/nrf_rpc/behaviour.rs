//! Two endpoints under virtual time.

use crate::transcript::Noise;
use crate::{RELIABLE, events};
use nrf_rpc::{Config, Endpoint, Error, Event, Group, MAX_DEPTH, Ticket};
use std::collections::HashMap;
use std::time::Duration;

const DEMO: Group = Group(0);

struct Pair {
    host: Endpoint,
    device: Endpoint,
    now: Duration,
    noise: Noise,
}

fn endpoint(reliable: Option<Duration>, names: &[&str], initiate: bool) -> Endpoint {
    let mut end = Endpoint::new(Config {
        reliable,
        ..Config::default()
    });
    for name in names {
        end.add_group(Duration::ZERO, name, initiate).unwrap();
    }
    end
}

impl Pair {
    fn new(reliable: Option<Duration>) -> Self {
        let [host, device] = [true, false].map(|first| endpoint(reliable, &["demo"], first));
        let mut pair = Self {
            host,
            device,
            now: Duration::ZERO,
            noise: Noise::new(0, u32::MAX),
        };
        pair.settle();
        assert_eq!(events(&mut pair.host), [Event::Bound(DEMO)]);
        assert_eq!(events(&mut pair.device), [Event::Bound(DEMO)]);
        pair
    }

    fn exchange(&mut self) -> bool {
        let sent = [
            self.host.poll_transmit(self.now),
            self.device.poll_transmit(self.now),
        ];
        let any = sent.iter().any(Option::is_some);
        for (frame, end) in sent.into_iter().zip([&mut self.device, &mut self.host]) {
            if let Some(frame) = frame {
                end.handle_input(self.now, &self.noise.carry(frame));
            }
        }
        any
    }

    fn settle(&mut self) {
        while self.exchange() {}
    }

    fn wait(&mut self) -> bool {
        let next = self
            .host
            .poll_timeout()
            .into_iter()
            .chain(self.device.poll_timeout())
            .min();
        self.now = next.unwrap_or(self.now);
        self.host.handle_timeout(self.now);
        self.device.handle_timeout(self.now);
        next.is_some()
    }

    fn call(&mut self, payload: &[u8]) -> Ticket {
        let ticket = self.host.call(self.now, DEMO, 1, payload).unwrap();
        self.settle();
        ticket
    }
}

fn command(end: &mut Endpoint) -> Ticket {
    match events(end).last() {
        Some(Event::Command { ticket, .. }) => *ticket,
        other => panic!("{other:?}"),
    }
}

#[test]
fn calls_on_a_bad_wire_run_once_and_in_order_or_fail() {
    const COUNT: u32 = 10_000;
    for (seed, one_in) in [(1, 20), (2, 8)] {
        let mut pair = Pair::new(RELIABLE);
        pair.noise = Noise::new(seed, one_in).sparing_the_sequence_bit();
        let (mut next, mut open, mut ran, mut answered) = (0u32, HashMap::new(), Vec::new(), 0);
        while next < COUNT || !open.is_empty() {
            if next < COUNT && open.len() < 4 {
                open.insert(
                    pair.host
                        .call(pair.now, DEMO, 1, &next.to_be_bytes())
                        .unwrap(),
                    next,
                );
                next += 1;
            }
            let busy = pair.exchange();
            for event in events(&mut pair.device) {
                if let Event::Command {
                    ticket, payload, ..
                } = event
                {
                    pair.device.respond(ticket, &payload).unwrap();
                    ran.push(payload);
                }
            }
            let outcomes = events(&mut pair.host);
            assert!(
                busy || !outcomes.is_empty() || pair.wait(),
                "a caller was never told"
            );
            for event in outcomes {
                match event {
                    Event::Response(ticket, payload) => {
                        assert_eq!(payload, open.remove(&ticket).unwrap().to_be_bytes());
                        answered += 1;
                    }
                    Event::Failed(ticket, _) => assert!(open.remove(&ticket).is_some()),
                    _ => {}
                }
            }
        }
        assert!(ran.is_sorted_by(|a, b| a < b), "seed {seed}");
        assert!(
            answered > 9500 && pair.noise.harmed > 2000,
            "seed {seed}: {answered}"
        );
    }
}

#[test]
fn a_flipped_sequence_bit_does_not_deliver_twice() {
    let mut pair = Pair::new(RELIABLE);
    pair.host.call(pair.now, DEMO, 1, &[1]).unwrap();
    let mut frame = pair.host.poll_transmit(pair.now).unwrap();
    *frame.iter_mut().nth_back(1).unwrap() ^= 0x80;
    pair.device.handle_input(pair.now, &frame);
    pair.settle();
    pair.now += Duration::from_millis(50);
    pair.settle();
    assert!(matches!(
        events(&mut pair.device)[..],
        [Event::Command { .. }]
    ));
}

#[test]
fn an_event_that_repeats_the_one_before_a_lost_one_still_arrives() {
    let mut pair = Pair::new(RELIABLE);
    pair.host.emit(pair.now, DEMO, 7, b"same").unwrap();
    pair.settle();
    pair.host.emit(pair.now, DEMO, 7, b"lost").unwrap();
    while pair.host.poll_transmit(pair.now).is_some() {
        pair.wait();
    }
    pair.host.emit(pair.now, DEMO, 7, b"same").unwrap();
    pair.settle();
    let notice = Event::Notice {
        group: DEMO,
        id: 7,
        payload: b"same".to_vec(),
    };
    assert_eq!(events(&mut pair.device), [notice.clone(), notice]);
}

#[test]
fn a_late_response_does_not_reach_the_next_caller() {
    let mut pair = Pair::new(None);
    let first = pair.call(b"first");
    let slow = command(&mut pair.device);
    pair.wait();
    assert_eq!(
        (pair.now.as_secs(), events(&mut pair.host)),
        (5, vec![Event::Failed(first, Error::Timeout)])
    );
    let second = pair.call(b"second");
    let quick = command(&mut pair.device);
    pair.device.respond(slow, b"first").unwrap();
    pair.device.respond(quick, b"second").unwrap();
    pair.settle();
    assert_eq!(
        events(&mut pair.host),
        [Event::Response(second, b"second".to_vec())]
    );
}

#[test]
fn a_response_that_comes_twice_does_not_reach_the_next_caller() {
    let mut pair = Pair::new(None);
    let first = pair.call(b"first");
    let served = command(&mut pair.device);
    pair.device.respond(served, b"first").unwrap();
    let response = pair.device.poll_transmit(pair.now).unwrap();
    pair.host.handle_input(pair.now, &response);
    pair.call(b"second");
    pair.host.handle_input(pair.now, &response);
    assert_eq!(
        events(&mut pair.host),
        [Event::Response(first, b"first".to_vec())]
    );
}

#[test]
fn a_rebooted_peer_ends_waiting_calls_and_gets_its_new_id() {
    let mut pair = Pair::new(None);
    let ticket = pair.call(&[]);
    pair.device = endpoint(None, &["bt_rpc", "demo"], true);
    pair.settle();
    assert_eq!(
        events(&mut pair.host),
        [
            Event::Failed(ticket, Error::PeerRestarted),
            Event::Bound(DEMO)
        ]
    );
    pair.call(&[]);
    assert!(matches!(
        events(&mut pair.device).last(),
        Some(Event::Command {
            group: Group(1),
            ..
        })
    ));
}

#[test]
fn a_rebooted_peer_that_only_answers_is_bound_again_after_a_timeout() {
    let mut pair = Pair::new(None);
    pair.device = endpoint(None, &["demo"], false);
    pair.call(&[]);
    assert!(!pair.device.is_bound(DEMO));
    pair.wait();
    pair.settle();
    assert!(pair.device.is_bound(DEMO));
    assert_eq!(pair.host.poll_timeout(), None);
}

#[test]
fn calls_nest_to_the_limit_and_unwind_last_in_first_out() {
    let mut pair = Pair::new(None);
    let mut levels = vec![(pair.call(&[]), command(&mut pair.device))];
    for depth in 1..MAX_DEPTH {
        let caller = if depth % 2 == 1 {
            &mut pair.device
        } else {
            &mut pair.host
        };
        let within = levels[depth - 1].1;
        let call = caller.call_back(pair.now, within, DEMO, 3, &[]).unwrap();
        assert_eq!(caller.respond(within, &[]), Err(Error::OutOfTurn));
        pair.settle();
        levels.push((
            call,
            command(if depth % 2 == 1 {
                &mut pair.host
            } else {
                &mut pair.device
            }),
        ));
    }
    let innermost = levels[MAX_DEPTH - 1].1;
    assert_eq!(
        pair.host.call_back(pair.now, innermost, DEMO, 3, &[]),
        Err(Error::TooDeep)
    );
    for (depth, (call, served)) in levels.into_iter().enumerate().rev() {
        let server = if depth % 2 == 1 {
            &mut pair.host
        } else {
            &mut pair.device
        };
        server.respond(served, &[depth as u8]).unwrap();
        pair.settle();
        let caller = if depth % 2 == 1 {
            &mut pair.device
        } else {
            &mut pair.host
        };
        assert_eq!(events(caller), [Event::Response(call, vec![depth as u8])]);
    }
}

#[test]
fn limits_are_refused_at_once() {
    let Pair { mut host, now, .. } = Pair::new(None);
    assert_eq!(host.call(now, DEMO, 1, &[0; 1530]), Err(Error::Size));
    assert_eq!(host.call(now, DEMO, 0xff, &[]), Err(Error::Id));
    assert_eq!(host.call(now, Group(1), 1, &[]), Err(Error::Unbound));
    assert_eq!(
        (0..40)
            .filter(|_| host.call(now, DEMO, 1, &[0; 1529]).is_ok())
            .count(),
        32
    );
    assert_eq!(
        (0..99)
            .filter(|n| host.add_group(now, &n.to_string(), false).is_ok())
            .count(),
        63
    );
}
