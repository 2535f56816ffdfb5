//! Each end of each recorded exchange. Message ids and a NAK's wording are the sender's to choose.

use crate::transcript::{Line, links};
use crate::{FIRST, NOW, WIRE, endpoint, events, frame};
use sdl::frame::{Control, Header, Kind};
use sdl::{
    Config, Ending, Endpoint, Event, Function, Params, Role, Rpc, RpcKind, Service, Value, Version,
};
use serde_json::json;

const TRANSCRIPT: &str = include_str!("../../../../tests/golden/peers/sdl.txt");

#[test]
fn every_recorded_frame_decodes_and_encodes_back() {
    let lines = links(TRANSCRIPT).concat();
    assert_eq!(lines.len(), 40);
    for line in lines {
        let (header, payload) = frame(&line.bytes);
        let again = match (header.kind, header.service) {
            (Kind::Control(_), _) if payload.len() != 4 => {
                Params::decode(payload).unwrap().encode()
            }
            (Kind::Single, Service::Rpc | Service::Hybrid) => {
                Rpc::decode(header.version, payload.to_vec())
                    .unwrap()
                    .encode(header.version)
                    .unwrap()
            }
            _ => payload.to_vec(),
        };
        assert_eq!(header.encode(&again), line.bytes, "{}", line.name);
    }
}

fn comparable(bytes: &[u8]) -> (Header, String) {
    let (mut header, payload) = frame(bytes);
    header.message_id = match header.kind {
        Kind::Control(Control::HeartbeatAck) => header.message_id,
        Kind::Control(_) => 0,
        _ => header.message_id.min(1),
    };
    match Params::decode(payload).filter(|params| params.text("reason").is_some()) {
        Some(params) => (header, params.0.into_iter().map(|(key, _)| key).collect()),
        None => (header, hex::encode(payload)),
    }
}

fn replay(
    lines: &[Line],
    role: Role,
    config: Config,
    act: impl Fn(&mut Endpoint, u32),
) -> Vec<Event> {
    let mut end = endpoint(
        role,
        Config {
            require_registration: false,
            ..config
        },
    );
    for line in lines {
        if (line.from == "app") == (role == Role::Application) {
            act(&mut end, line.number);
            let sent = end
                .poll_transmit(WIRE)
                .unwrap_or_else(|| panic!("{} is missing", line.name));
            assert_eq!(comparable(&sent), comparable(&line.bytes), "{}", line.name);
        } else {
            assert_eq!(
                end.poll_transmit(WIRE),
                None,
                "unrecorded before {}",
                line.name
            );
            line.bytes
                .chunks(5)
                .for_each(|chunk| end.handle_input(NOW, WIRE, chunk));
        }
    }
    assert_eq!(end.poll_transmit(WIRE), None);
    let seen = events(&mut end);
    assert!(
        !seen.iter().any(|event| matches!(event, Event::Dropped(..))),
        "{seen:?}"
    );
    seen
}

fn list_files(correlation: i32) -> Rpc {
    Rpc::new(
        RpcKind::Request,
        Function::LIST_FILES,
        correlation,
        &json!({}),
    )
}

fn put_file(correlation: i32, name: &str, bulk: Vec<u8>) -> Rpc {
    let params = json!({"syncFileName": name, "fileType": "BINARY"});
    Rpc {
        bulk,
        ..Rpc::new(RpcKind::Request, Function::PUT_FILE, correlation, &params)
    }
}

fn ramp() -> Vec<u8> {
    (0..3000).map(|n| n as u8).collect()
}

#[test]
fn head_unit_answers_the_java_app_as_core_did() {
    let config = Config {
        mtu: 1500,
        ..Config::default()
    };
    let seen = replay(
        &links(TRANSCRIPT)[0],
        Role::HeadUnit,
        config,
        |head, line| match line {
            4 => head
                .send_rpc(FIRST, &list_files(1).result("SUCCESS"))
                .unwrap(),
            10 => head.send_heartbeat(NOW, FIRST).unwrap(),
            _ => {}
        },
    );
    assert!(seen.contains(&Event::Rpc(FIRST, put_file(3, "b", ramp()))));
    assert!(seen.contains(&Event::Media(FIRST, Service::Video, vec![0, 0, 0, 1, 0x67])));
    assert_eq!(
        seen.last(),
        Some(&Event::SessionEnded(FIRST, Ending::ByPeer))
    );
}

#[test]
fn head_unit_answers_the_javascript_app_as_core_did() {
    let seen = replay(
        &links(TRANSCRIPT)[1],
        Role::HeadUnit,
        Config::default(),
        |_, _| {},
    );
    assert!(seen.contains(&Event::Rpc(FIRST, put_file(1, "js", vec![1, 2]))));
}

#[test]
fn head_unit_negotiates_as_core_did() {
    let old = Config {
        version: Version(4, 0, 0),
        ..Config::default()
    };
    replay(&links(TRANSCRIPT)[2], Role::HeadUnit, old, |_, _| {});
    replay(
        &links(TRANSCRIPT)[3],
        Role::HeadUnit,
        Config::default(),
        |_, _| {},
    );
}

#[test]
fn application_speaks_as_the_java_app_did() {
    let config = Config {
        version: Version(5, 2, 0),
        ..Config::default()
    };
    let video = Params::default()
        .with("videoProtocol", "RAW")
        .with("width", Value::I32(1024))
        .with("height", Value::I32(576))
        .with("videoCodec", "H264");
    let seen = replay(
        &links(TRANSCRIPT)[0],
        Role::Application,
        config,
        |app, line| {
            match line {
                1 => app.start_session(NOW, WIRE),
                3 => app.send_rpc(FIRST, &list_files(1)),
                5 => app.send_rpc(FIRST, &put_file(2, "a", vec![0xde, 0xad, 0xbe, 0xef])),
                6 => app.send_rpc(FIRST, &put_file(3, "b", ramp())),
                12 => app.send_heartbeat(NOW, FIRST),
                14 => app.start_service(NOW, FIRST, Service::Video, &video),
                16 => app.send_media(FIRST, Service::Video, vec![0, 0, 0, 1, 0x67]),
                17 => app.end(NOW, FIRST, Service::Video),
                19 => app.end(NOW, FIRST, Service::Rpc),
                _ => Ok(()),
            }
            .unwrap()
        },
    );
    assert_eq!(seen[1], Event::Rpc(FIRST, list_files(1).result("SUCCESS")));
    assert_eq!(
        seen.last(),
        Some(&Event::SessionEnded(FIRST, Ending::Asked))
    );
}

#[test]
fn application_falls_back_to_version_4_as_the_java_app_did() {
    let mut lines = links(TRANSCRIPT).remove(2);
    // Java offers 5.4.1, and this crate 5.4.0.
    *lines[0].bytes.iter_mut().nth_back(2).unwrap() = b'0';
    replay(&lines, Role::Application, Config::default(), |app, line| {
        match line {
            30 => app.start_session(NOW, WIRE),
            32 => app.send_rpc(FIRST, &list_files(5)),
            _ => app.end(NOW, FIRST, Service::Rpc),
        }
        .unwrap()
    });
}

#[test]
fn application_understands_what_core_told_the_javascript_app() {
    let lines = links(TRANSCRIPT).remove(1);
    let mut app = endpoint(Role::Application, Config::default());
    app.start_session(NOW, WIRE).unwrap();
    app.poll_transmit(WIRE);
    app.handle_input(NOW, WIRE, &lines[1].bytes);
    for answer in [6, 4] {
        app.start_service(NOW, FIRST, Service::Audio, &Params::default())
            .unwrap();
        assert_eq!(
            comparable(&app.poll_transmit(WIRE).unwrap()),
            comparable(&lines[3].bytes)
        );
        app.handle_input(NOW, WIRE, &lines[answer].bytes);
    }
    app.end(NOW, FIRST, Service::Rpc).unwrap();
    assert_eq!(
        comparable(&app.poll_transmit(WIRE).unwrap()),
        comparable(&lines[7].bytes)
    );
    let refusal =
        Params::default().with("reason", "Cannot start an unprotected service of type 10. ");
    let granted = Params::default().with("mtu", Value::I64(131_072));
    let expected = [
        Event::ServiceEnded(FIRST, Service::Audio, Ending::Refused(refusal)),
        Event::ServiceStarted(FIRST, Service::Audio, granted),
    ];
    assert_eq!(events(&mut app)[1..], expected);
}
