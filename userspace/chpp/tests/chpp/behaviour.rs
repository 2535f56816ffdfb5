//! Two endpoints under virtual time.

use crate::transcript::Noise;
use crate::{events, service_config};
use chpp::packet::{Attribute, Nack, Packet, Scan, UNFINISHED, scan};
use chpp::{Config, Endpoint, Error, Event, Handle, Role, Status};
use std::collections::HashMap;
use std::time::Duration;

const WWAN: Handle = Handle(0x10);

struct Pair {
    ends: [Endpoint; 2],
    now: Duration,
    noise: Noise,
}

impl Pair {
    /// A client and a service whose resets cross.
    fn new() -> Self {
        let now = Duration::ZERO;
        let ends = [
            Endpoint::new(Config::default(), now),
            Endpoint::new(service_config(), now),
        ];
        let mut pair = Self {
            ends,
            now,
            noise: Noise::new(0, u32::MAX),
        };
        while pair.exchange() {}
        assert!(matches!(
            events(&mut pair.ends[0])[..],
            [Event::Up, Event::Discovered(_)]
        ));
        assert_eq!(events(&mut pair.ends[1]), [Event::Up]);
        pair
    }

    /// Both ends send at the same moment.
    fn exchange(&mut self) -> bool {
        let sent = self.ends.each_mut().map(|end| end.poll_transmit(self.now));
        let any = sent.iter().any(Option::is_some);
        for (packet, end) in sent.into_iter().zip(self.ends.iter_mut().rev()) {
            if let Some(packet) = packet {
                end.handle_input(self.now, &self.noise.carry(packet));
            }
        }
        any
    }

    fn step(&mut self) -> bool {
        if self.exchange() {
            return true;
        }
        let Some(at) = self.ends.iter().filter_map(Endpoint::poll_timeout).min() else {
            return false;
        };
        self.now = at;
        self.ends.iter_mut().for_each(|end| end.handle_timeout(at));
        true
    }
}

fn body(number: u32) -> Vec<u8> {
    number
        .to_le_bytes()
        .repeat(if number.is_multiple_of(50) { 700 } else { 2 })
}

#[test]
fn messages_both_ways_on_a_bad_wire_arrive_once_and_in_order_or_fail() {
    const COUNT: u32 = 10_000;
    for (seed, one_in) in [(1, 20), (2, 4), (3, 3)] {
        let mut pair = Pair::new();
        pair.noise = Noise::new(seed, one_in);
        let mut next = [0; 2];
        let mut open = [HashMap::new(), HashMap::new()];
        let (mut arrived, mut confirmed) = ([vec![], vec![]], [vec![], vec![]]);
        while pair.step() || next != [COUNT; 2] {
            for (side, role) in [Role::Client, Role::Service].into_iter().enumerate() {
                for event in events(&mut pair.ends[side]) {
                    match event {
                        Event::Notification(message) => {
                            let number =
                                u32::from_le_bytes(*message.payload.first_chunk().unwrap());
                            assert_eq!(message.payload, body(number));
                            arrived[1 - side].push(number);
                        }
                        Event::Delivered(t) => confirmed[side].push(open[side].remove(&t).unwrap()),
                        Event::Failed(ticket, _) => assert!(open[side].remove(&ticket).is_some()),
                        _ => {}
                    }
                }
                if next[side] < COUNT
                    && open[side].len() < 2
                    && let Ok(ticket) = pair.ends[side].notify(role, WWAN, 9, body(next[side]))
                {
                    open[side].insert(ticket, next[side]);
                    next[side] += 1;
                }
            }
        }
        for side in 0..2 {
            assert!(
                open[side].is_empty(),
                "seed {seed}: a sender was never told"
            );
            assert!(arrived[side].is_sorted_by(|a, b| a < b), "seed {seed}");
            assert!(
                confirmed[side]
                    .iter()
                    .all(|n| arrived[side].binary_search(n).is_ok())
            );
            assert!(
                confirmed[side].len() > 5000,
                "seed {seed}: {}",
                confirmed[side].len()
            );
        }
        assert!(pair.noise.harmed > 1000);
    }
}

#[test]
fn a_service_can_ask_its_client_and_answers_may_overtake() {
    let mut pair = Pair::new();
    let tickets = [1, 2].map(|n| {
        pair.ends[1]
            .request(Role::Service, WWAN, 7, vec![n])
            .unwrap()
    });
    while pair.exchange() {}
    for event in events(&mut pair.ends[0]).iter().rev() {
        let Event::Request(request) = event else {
            panic!("{event:?}")
        };
        assert_eq!(request.encode()[1], 4);
        pair.ends[0]
            .respond(request, Status::OK, request.payload.clone())
            .unwrap();
    }
    while pair.exchange() {}
    let answers = events(&mut pair.ends[1])
        .into_iter()
        .map(|event| match event {
            Event::Response(ticket, message) => (ticket, message.encode()),
            other => panic!("{other:?}"),
        });
    let expected = [
        (tickets[1], vec![0x10, 5, 1, 0, 7, 0, 2]),
        (tickets[0], vec![0x10, 5, 0, 0, 7, 0, 1]),
    ];
    assert_eq!(answers.collect::<Vec<_>>(), expected);
}

#[test]
fn a_request_to_no_service_times_out() {
    let mut pair = Pair::new();
    let ticket = pair.ends[0]
        .request(Role::Client, Handle(0x20), 1, vec![])
        .unwrap();
    while pair.step() {}
    assert_eq!(
        events(&mut pair.ends[0]),
        [Event::Failed(ticket, Error::Timeout)]
    );
    assert_eq!(pair.now, Duration::from_secs(5));
}

#[test]
fn a_peer_that_reboots_ends_the_requests_and_is_discovered_again() {
    let mut pair = Pair::new();
    let ticket = pair.ends[0].request(Role::Client, WWAN, 9, vec![]).unwrap();
    pair.ends[1] = Endpoint::new(service_config(), pair.now);
    while pair.step() {}
    let seen = events(&mut pair.ends[0]);
    let why = Error::PeerReset;
    assert_eq!(
        seen[..3],
        [Event::Failed(ticket, why), Event::Down(why), Event::Up]
    );
    assert!(matches!(&seen[3..], [Event::Discovered(list)] if list.len() == 3));
}

#[test]
fn a_packet_that_does_not_acknowledge_causes_an_immediate_resend() {
    let Pair {
        ends: [mut client, _],
        now,
        ..
    } = Pair::new();
    client.send_handleless(b"x").unwrap();
    let first = client.poll_transmit(now).unwrap();
    assert_eq!(client.poll_transmit(now), None);
    client.handle_input(
        now,
        &Packet {
            ack: 2,
            ..Packet::default()
        }
        .encode(),
    );
    assert_eq!(client.poll_transmit(now), Some(first));
}

#[test]
fn unanswered_resets_slow_down_but_never_stop() {
    let mut client = Endpoint::new(Config::default(), Duration::ZERO);
    let mut sent = Vec::new();
    let mut now = Duration::ZERO;
    while now < Duration::from_secs(8) {
        sent.push((now.as_millis(), client.poll_transmit(now).unwrap()[3]));
        now = client.poll_timeout().unwrap();
    }
    assert_eq!(sent[14..17], [(1400, 0x10), (1500, 0x16), (1600, 0x10)]);
    assert_eq!(
        sent[44..],
        [(4400, 0x10), (4500, 0x16), (6000, 0x16), (7500, 0x16)]
    );
}

#[test]
fn an_endless_datagram_is_refused_at_the_limit() {
    let Pair {
        ends: [_, mut service],
        now,
        ..
    } = Pair::new();
    let nacks = (2..70).map(|seq| {
        let (flags, attribute) = (UNFINISHED, Attribute::NONE);
        let packet = Packet {
            flags,
            attribute,
            seq,
            ack: 2,
            nack: Nack::NONE,
            payload: &[0; 1024],
        };
        service.handle_input(now, &packet.encode());
        let answer = service.poll_transmit(now).unwrap();
        let Scan::Packet(answer) = scan(&answer) else {
            panic!()
        };
        answer.nack
    });
    assert_eq!(
        nacks.take(65).collect::<Vec<_>>(),
        [&[Nack::NONE; 64][..], &[Nack::NO_MEMORY]].concat()
    );
}

#[test]
fn a_damaged_length_does_not_swallow_the_resend() {
    let Pair {
        ends: [mut client, mut service],
        now,
        ..
    } = Pair::new();
    client.send_handleless(b"x").unwrap();
    let mut damaged = client.poll_transmit(now).unwrap();
    damaged[7] = 3;
    service.handle_input(now, &damaged);
    let later = client.poll_timeout().unwrap();
    service.handle_input(later, &client.poll_transmit(later).unwrap());
    assert_eq!(events(&mut service), [Event::Handleless(b"x".to_vec())]);
}

#[test]
fn discovery_that_is_due_while_the_queue_is_full_follows_later() {
    let mut client = Endpoint::new(Config::default(), Duration::ZERO);
    let mut peer = chpp::Transport::new(Default::default(), Duration::ZERO);
    let mut discoveries = 0;
    let mut settle = |client: &mut Endpoint, now| {
        while let Some(packet) = client.poll_transmit(now) {
            peer.handle_input(now, &packet);
            while let Some(packet) = peer.poll_transmit(now) {
                client.handle_input(now, &packet);
            }
        }
        while let Some(event) = peer.poll_event() {
            let request = chpp::transport::Event::Datagram(vec![0x0f, 0, discoveries, 0, 1, 0]);
            discoveries += u8::from(event == request);
        }
        discoveries
    };
    assert_eq!(settle(&mut client, Duration::ZERO), 1);

    let request = chpp::Message::decode(&[0x10, 0, 0, 0, 7, 0]).unwrap();
    while client.respond(&request, Status::OK, Vec::new()).is_ok() {}
    let late = client.poll_timeout().unwrap();
    client.handle_timeout(late);
    assert_eq!(settle(&mut client, late), 2);
}
