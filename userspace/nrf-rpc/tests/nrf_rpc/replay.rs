//! Each end of each recorded exchange, byte for byte.

use crate::transcript::links;
use crate::{RELIABLE, TRANSCRIPT, events};
use nrf_rpc::{Code, Config, Endpoint, Error, Event, Group, Ticket};
use std::collections::VecDeque;
use std::time::Duration;

/// The commands received so far that have no answer yet.
type Commands = Vec<Ticket>;

/// Plays the other side of a link. `act` does what the recorded program did before a line.
fn replay(
    link: usize,
    side: &str,
    last: u32,
    act: impl Fn(&mut Endpoint, Duration, u32, &mut Commands),
) -> Vec<Event> {
    let mut now = Duration::ZERO;
    let mut end = Endpoint::new(Config {
        reliable: [None, RELIABLE][link],
        rotate_contexts: false,
        ..Config::default()
    });
    let names: &[_] = if side == "host" {
        &["demo", "log"]
    } else {
        &["bt_rpc", "demo", "log"]
    };
    for name in names {
        end.add_group(now, name, side == "host").unwrap();
    }
    let (mut seen, mut commands, mut sent) = (Vec::new(), Vec::new(), VecDeque::new());
    let lines = links(TRANSCRIPT).remove(link);
    for line in lines
        .iter()
        .filter(|line| line.name.contains(".uart") && line.number <= last)
    {
        if line.from == side {
            act(&mut end, now, line.number, &mut commands);
            sent.extend(std::iter::from_fn(|| end.poll_transmit(now)));
            if sent.is_empty() {
                now += Duration::from_millis(50);
                assert_eq!(end.poll_timeout(), Some(now), "{}", line.name);
                sent.extend(end.poll_transmit(now));
            }
            assert_eq!(
                sent.pop_front().as_ref(),
                Some(&line.bytes),
                "{}",
                line.name
            );
        } else if !line.lost() {
            line.bytes
                .chunks(3)
                .for_each(|chunk| end.handle_input(now, chunk));
        }
        sent.extend(std::iter::from_fn(|| end.poll_transmit(now)));
        for event in events(&mut end) {
            if let Event::Command { ticket, .. } = event {
                commands.push(ticket);
            }
            seen.push(event);
        }
    }
    sent.extend(end.poll_transmit(now + Duration::from_millis(50)));
    assert!(sent.is_empty(), "unrecorded: {sent:02x?}");
    seen.extend(events(&mut end));
    seen
}

fn outcomes(seen: &[Event]) -> Vec<String> {
    let describe = |event: &Event| match event {
        Event::Response(_, payload) => Some(hex::encode(payload)),
        Event::Acknowledged(_) => Some("acknowledged".to_owned()),
        Event::Failed(_, why) => Some(why.to_string()),
        Event::Notice { id, payload, .. } => Some(format!("event {id} {}", hex::encode(payload))),
        _ => None,
    };
    seen.iter().filter_map(describe).collect()
}

#[test]
fn host_calls_as_the_real_one_did_in_plain_mode() {
    let (demo, log) = (Group(0), Group(1));
    let seen = replay(0, "host", 25, |host, now, line, commands| {
        let mut call =
            |group, id, payload: &[u8]| assert!(host.call(now, group, id, payload).is_ok());
        match line {
            5 => call(demo, 1, b"\x18\x64\x63bar\xf6"),
            7 => call(log, 4, &[0xf6]),
            9 => call(demo, 2, &[0x7e, 0x7d, 0x20, 0xff]),
            12 => host.acknowledge(demo, 7, None),
            13 => call(demo, 3, &[1, 0xf6]),
            15 => host.respond(commands.pop().unwrap(), &[0, 0xf6]).unwrap(),
            17 => call(demo, 5, &[0x18, 90, 0xf6]),
            18 => call(log, 3, &[0, 0xf6]),
            21 => drop(host.emit(now, demo, 9, &[1, 0xf6])),
            24 => call(demo, 0x63, &[0xf6]),
            _ => {}
        }
    });
    let unknown = "the peer reported error -2 (unknown id)";
    let expected = [
        "1865f6",
        "f6",
        "7e7d20ff",
        "event 7 182af6",
        "01f6",
        "00f6",
        "185af6",
        unknown,
        unknown,
    ];
    assert_eq!(outcomes(&seen), expected);
}

#[test]
fn device_answers_as_the_real_one_did_in_plain_mode() {
    let demo = Group(1);
    let seen = replay(0, "device", 31, |device, now, line, commands| {
        let mut respond =
            |payload: &[u8]| device.respond(commands.pop().unwrap(), payload).unwrap();
        match line {
            6 => respond(&[0x18, 101, 0xf6]),
            8 => respond(&[0xf6]),
            10 => respond(&[0x7e, 0x7d, 0x20, 0xff]),
            11 => drop(device.emit(now, demo, 7, &[0x18, 42, 0xf6])),
            14 => drop(device.call_back(now, commands[0], demo, 3, &[0, 0xf6])),
            16 => respond(&[1, 0xf6]),
            19 => respond(&[0, 0xf6]),
            20 => respond(&[0x18, 90, 0xf6]),
            22 => device.acknowledge(demo, 9, Some(Code::UNKNOWN_ID)),
            25 => device
                .refuse(commands.pop().unwrap(), Code::UNKNOWN_ID)
                .unwrap(),
            _ => {}
        }
    });
    assert_eq!(outcomes(&seen), ["acknowledged", "00f6", "event 9 01f6"]);
}

#[test]
fn host_resends_and_gives_up_as_the_real_one_did_in_reliable_mode() {
    let seen = replay(1, "host", 52, |host, now, line, _| match line {
        40 => drop(host.call(now, Group(0), 1, b"\x18\x64\x63bar\xf6")),
        44 => drop(host.emit(now, Group(0), 7, &[5, 0xf6])),
        50 => drop(host.emit(now, Group(0), 7, &[6, 0xf6])),
        _ => {}
    });
    assert_eq!(
        outcomes(&seen),
        ["1865f6", "acknowledged", &Error::Unconfirmed.to_string()]
    );
}

#[test]
fn device_takes_a_resent_event_once_in_reliable_mode() {
    let seen = replay(1, "device", 52, |device, _, line, commands| match line {
        42 => device
            .respond(commands.pop().unwrap(), &[0x18, 101, 0xf6])
            .unwrap(),
        46 => device.acknowledge(Group(1), 7, None),
        _ => {}
    });
    assert_eq!(outcomes(&seen), ["event 7 05f6"]);
}
