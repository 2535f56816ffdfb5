//! What a head unit makes of frames that break the rules.

use crate::{FIRST, NOW, Pair, WIRE, endpoint, events, frame};
use sdl::frame::{Control, Kind};
use sdl::{Config, Endpoint, Event, Fault, Params, Role, Transport};
use serde_json::json;
use std::time::Duration;

const LIST_FILES: &str = "510700010000000e000000010000002200000001000000027b7d";

fn head_unit() -> Endpoint {
    Pair::new(Config::default(), Config::default()).head
}

fn feed(head: &mut Endpoint, frames: &[&str]) -> Vec<Fault> {
    head.handle_input(
        NOW,
        WIRE,
        &hex::decode(frames.concat().replace(' ', "")).unwrap(),
    );
    let fault = |event| {
        if let Event::Dropped(_, fault) = event {
            fault
        } else {
            panic!("{event:?}")
        }
    };
    events(head).into_iter().map(fault).collect()
}

fn answer(head: &mut Endpoint, transport: Transport) -> (Kind, serde_json::Value) {
    let bytes = head.poll_transmit(transport).unwrap();
    let (header, payload) = frame(&bytes);
    (header.kind, Params::decode(payload).unwrap().to_json())
}

#[test]
fn encryption_is_refused_with_a_reason() {
    let mut head = head_unit();
    let frames = [
        "580b0101 00000000 00000005",
        "59070001 00000001 00000006 ff",
        "52070001 00000008 00000007 00000002 00000002",
        "5b070101 00000001 00000007 ff",
        "5b070001 00000001 00000007 ff",
    ];
    assert_eq!(feed(&mut head, &frames), [Fault::Encrypted; 3]);
    let reason = json!({"reason": "encryption is not supported"});
    assert_eq!(
        answer(&mut head, WIRE),
        (Kind::Control(Control::StartNak), reason)
    );
}

#[test]
fn a_wrong_hash_id_does_not_end_the_session() {
    let mut head = head_unit();
    assert_eq!(
        feed(
            &mut head,
            &["50070401 00000011 00000002 11000000 10686173684964 00 09000100 00"]
        ),
        []
    );
    let (kind, params) = answer(&mut head, WIRE);
    assert_eq!(
        (kind, &params["rejectedParams"]),
        (Kind::Control(Control::EndNak), &json!(["hashId"]))
    );
    assert!(head.session(FIRST).is_some());
}

#[test]
fn another_connection_cannot_speak_for_a_session() {
    let (mut head, other) = (head_unit(), Transport(1));
    head.add_transport(other);
    head.handle_input(
        NOW,
        other,
        &hex::decode(format!("{LIST_FILES}500007010000000000000001")).unwrap(),
    );
    assert_eq!(
        events(&mut head),
        [Event::Dropped(other, Fault::NotRunning)]
    );
    assert_eq!(
        answer(&mut head, other).0,
        Kind::Control(Control::RegisterNak)
    );
}

#[test]
fn a_message_with_a_frame_missing_or_a_false_size_is_dropped() {
    let first = "52070001 00000008 00000007 00000003 00000003";
    let [one, two, last] = ["01", "02", "00"].map(|n| format!("5307{n}01 00000001 00000007 ff"));
    for frames in [
        &[first, &two, &last][..],
        &[first, &one, &last],
        &[first, &one, &two, &two, &last],
        &[&last],
    ] {
        assert_eq!(feed(&mut head_unit(), frames), [Fault::Incomplete]);
    }
    let mut head = head_unit();
    assert_eq!(feed(&mut head, &[first, &one]), []);
    head.handle_timeout(head.poll_timeout().unwrap());
    assert_eq!(feed(&mut head, &[]), [Fault::Incomplete]);
    assert_eq!(
        feed(
            &mut head,
            &["51070001 0000000c 00000008 00000022 00000001 ffffffff"]
        ),
        [Fault::Malformed]
    );
}

#[test]
fn reassembly_stops_at_its_limits() {
    let first = |id: u32, size: u32| format!("52070001 00000008 {id:08x} {size:08x} 00000002");
    let mut head = head_unit();
    assert_eq!(
        feed(&mut head, &[&first(1, (32 << 20) + 1)]),
        [Fault::TooLarge]
    );
    assert_eq!(
        feed(&mut head, &[&first(2, 32 << 20), &first(3, 32 << 20)]),
        []
    );
    assert_eq!(feed(&mut head, &[&first(4, 1)]), [Fault::TooLarge]);
    let mut head = head_unit();
    let faults: Vec<_> = (1..=65)
        .flat_map(|id| feed(&mut head, &[&first(id, 9)]))
        .collect();
    assert_eq!(faults, [Fault::TooLarge]);
}

#[test]
fn sessions_stop_at_their_limit() {
    let mut head = head_unit();
    head.handle_input(
        NOW,
        WIRE,
        &hex::decode("1007010000000000".repeat(40)).unwrap(),
    );
    assert_eq!(head.session_ids().len(), 32);
    let answers = std::iter::from_fn(|| head.poll_transmit(WIRE));
    assert_eq!(
        answers
            .filter(|bytes| frame(bytes).0.kind == Kind::Control(Control::StartNak))
            .count(),
        9
    );
}

#[test]
fn a_frame_after_any_noise_arrives() {
    let mut rng = fastrand::Rng::with_seed(1);
    let false_header = hex::decode("510700010001ffff00000001").unwrap();
    let random = (0..200).map(|_| (0..rng.usize(1..2000)).map(|_| rng.u8(..)).collect());
    for noise in random.chain([false_header]) {
        let mut head = head_unit();
        head.handle_input(
            NOW,
            WIRE,
            &[noise, hex::decode(LIST_FILES).unwrap()].concat(),
        );
        if let Some(at) = head.poll_timeout() {
            head.handle_timeout(at);
        }
        assert!(matches!(
            events(&mut head)[..],
            [Event::Dropped(_, Fault::Noise(_)), Event::Rpc(..)]
        ));
    }
}

#[test]
fn sessions_of_vanished_applications_make_room_for_a_new_one() {
    let start = hex::decode("1007010000000000").unwrap();
    for version in [2, 4] {
        let version = sdl::Version(version, 0, 0);
        let mut head = endpoint(
            Role::HeadUnit,
            Config {
                version,
                ..Config::default()
            },
        );
        head.handle_input(NOW, WIRE, &start.repeat(32));
        let mut answers = Vec::new();
        for seconds in [1, 8, 15] {
            let now = Duration::from_secs(seconds);
            head.handle_timeout(now);
            events(&mut head);
            head.handle_input(now, WIRE, &start);
            let seen = events(&mut head);
            answers.push(
                seen.iter()
                    .any(|event| matches!(event, Event::SessionStarted(_))),
            );
        }
        assert_eq!(answers, [false, version.0 == 2, true], "{version}");
    }
}

#[test]
fn heartbeats_stop_when_the_application_turns_out_too_old_for_them() {
    let mut head = endpoint(Role::HeadUnit, Config::default());
    head.handle_input(NOW, WIRE, &hex::decode("1007010000000000").unwrap());
    head.send_heartbeat(NOW, FIRST).unwrap();
    let version_2 = "210700010000000e000000010000002200000001000000027b7d";
    head.handle_input(NOW, WIRE, &hex::decode(version_2).unwrap());
    assert_eq!(head.poll_timeout(), None);
}
