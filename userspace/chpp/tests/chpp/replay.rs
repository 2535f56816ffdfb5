//! Each end of each recorded exchange, byte for byte.

use crate::transcript::{Line, links};
use crate::{events, service_config};
use chpp::packet::{Packet, Scan, scan};
use chpp::{
    Config, Descriptor, Endpoint, Error, Event, Handle, Message, Role, Standard, Status, command,
};
use std::time::Duration;

const TRANSCRIPT: &str = include_str!("../../../../tests/golden/peers/chpp.txt");
const GREETING_2024: [u8; 10] = [1, 0, 0, 0, 0, 0, 0, 0, 0, 0];

fn packet(line: &Line) -> Packet<'_> {
    match scan(&line.bytes) {
        Scan::Packet(packet) => packet,
        other => panic!("{}: {other:?}", line.name),
    }
}

#[test]
fn every_recorded_packet_decodes_and_encodes_back() {
    let real: Vec<_> = links(TRANSCRIPT)
        .concat()
        .into_iter()
        .filter(|l| !l.composed())
        .collect();
    assert_eq!(real.len(), 70);
    for line in &real {
        let packet = packet(line);
        assert_eq!(packet.encode(), line.bytes, "{}", line.name);
        if line.name.contains("handle") || line.name.contains("discovery") {
            let message = Message::decode(packet.payload).unwrap();
            assert_eq!(message.encode(), packet.payload, "{}", line.name);
        }
        if line.name.contains("discovery_rsp") {
            let list = Descriptor::decode_list(&packet.payload[6..]);
            assert_eq!(list, Standard::ALL.map(Standard::descriptor));
            assert_eq!(
                list[2].uuid.to_string(),
                "3a6411a2-505b-4442-afdb-418e3a74faf4"
            );
        }
    }
}

/// Plays the other side of `lines`. `act` does what the recorded program did before a line.
fn replay(
    lines: &[Line],
    side: &str,
    config: Config,
    mut act: impl FnMut(&mut Endpoint, &Line),
) -> Vec<Event> {
    let mut now = Duration::ZERO;
    let mut endpoint = Endpoint::new(config, now);
    let mut seen = Vec::new();
    for (index, line) in lines.iter().enumerate() {
        if line.name.contains("timesync_req") {
            let time = packet(&lines[index + 1]).payload[6..].try_into().unwrap();
            now = Duration::from_nanos(u64::from_le_bytes(time));
        }
        if line.from != side && !line.lost() {
            // An end that is still booting has sent nothing, so only later turns must be over.
            if index > 1 {
                assert_eq!(
                    endpoint.poll_transmit(now),
                    None,
                    "unrecorded before {}",
                    line.name
                );
            }
            line.bytes
                .chunks(7)
                .for_each(|chunk| endpoint.handle_input(now, chunk));
        } else if line.from == side && !line.composed() {
            act(&mut endpoint, line);
            let sent = endpoint.poll_transmit(now).or_else(|| {
                now += Duration::from_millis(100);
                assert_eq!(endpoint.poll_timeout(), Some(now), "{}", line.name);
                endpoint.poll_transmit(now)
            });
            assert_eq!(
                sent.map(hex::encode),
                Some(hex::encode(&line.bytes)),
                "{}",
                line.name
            );
        }
        for event in events(&mut endpoint) {
            if let Event::Request(request) = &event {
                endpoint
                    .respond(request, Status::BAD_COMMAND, Vec::new())
                    .unwrap();
            }
            seen.push(event);
        }
    }
    assert_eq!(endpoint.poll_transmit(now), None);
    seen
}

#[test]
fn service_answers_as_the_2022_service_did() {
    replay(
        &links(TRANSCRIPT)[0],
        "service",
        service_config(),
        |_, _| {},
    );
}

#[test]
fn service_answers_as_the_2024_service_did() {
    let mut config = service_config();
    config.transport.greeting = GREETING_2024;
    replay(&links(TRANSCRIPT)[1], "service", config, |_, _| {});
}

#[test]
fn service_meets_bad_input_and_silence_as_the_real_one_did() {
    let seen = replay(
        &links(TRANSCRIPT)[2],
        "service",
        service_config(),
        |_, _| {},
    );
    let once = Event::Handleless(b"hi".to_vec());
    assert_eq!(seen, [Event::Up, once, Event::Down(Error::RetryLimit)]);
}

#[test]
fn client_asks_as_the_2022_client_did() {
    let seen = replay(
        &links(TRANSCRIPT)[0],
        "client",
        Config::default(),
        |client, line| {
            let mut ask = |handle, command, payload: &[u8]| {
                client
                    .request(Role::Client, handle, command, payload.to_vec())
                    .unwrap();
            };
            match line.number {
                9 => ask(Handle::LOOPBACK, 0, b"hello"),
                12 => ask(
                    Handle::LOOPBACK,
                    0,
                    &(0..1100).map(|n| n as u8).collect::<Vec<_>>(),
                ),
                19 | 30 => ask(Handle::TIMESYNC, command::GET_TIME, &[]),
                21 => ask(Handle(0x10), command::OPEN, &[]),
                24 => ask(Handle(0x10), command::CAPABILITIES, &[]),
                27 => ask(Handle(0x10), command::CLOSE, &[]),
                33 => client.echo(&[0xc0, 0xff, 0xee]).unwrap(),
                35 => ask(Handle::LOOPBACK, 0, &[0xaa, 0xbb]),
                41 => ask(Handle::LOOPBACK, 0, &[0xcc]),
                // The recorded client repeated its discovery, and chose these transactions freely.
                6 | 45 | 47 => drop(client.send(&Message::decode(packet(line).payload).unwrap())),
                _ => {}
            }
        },
    );
    assert!(seen.contains(&Event::Discovered(
        Standard::ALL.map(Standard::descriptor).to_vec()
    )));
    assert!(seen.contains(&Event::Echo(vec![0xc0, 0xff, 0xee])));
    let answers = seen.iter().filter_map(|event| match event {
        Event::Response(_, message) => Some((message.status.0, message.payload.len())),
        _ => None,
    });
    let lengths = [108, 5, 1100, 8, 0, 4, 0, 8, 2, 1].map(|length| (0, length));
    assert_eq!(
        answers.collect::<Vec<_>>(),
        [&lengths[..], &[(1, 0)]].concat()
    );
}

#[test]
fn client_asks_as_the_2024_client_did() {
    let mut config = Config::default();
    config.transport.greeting = GREETING_2024;
    replay(&links(TRANSCRIPT)[1], "client", config, |client, line| {
        if line.number == 57 {
            client
                .request(Role::Client, Handle::LOOPBACK, 0, vec![1, 2, 3, 4])
                .unwrap();
        }
    });
}
