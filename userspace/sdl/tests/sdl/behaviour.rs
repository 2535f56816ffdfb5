//! An application and a head unit under virtual time.

use crate::{FIRST, NOW, Pair, WIRE, endpoint, events, frame};
use sdl::frame::{Control, Kind};
use sdl::{Config, Ending, Error, Event, Function, Params, Role, Rpc, RpcKind};
use sdl::{Service, SessionId, Transport, Version};
use serde_json::json;
use std::time::Duration;

fn speaking(major: u8) -> Config {
    Config {
        version: Version(major, 0, 0),
        ..Config::default()
    }
}

fn request(correlation: i32, bulk: Vec<u8>) -> Rpc {
    Rpc {
        bulk,
        ..Rpc::new(
            RpcKind::Request,
            Function::PUT_FILE,
            correlation,
            &json!({}),
        )
    }
}

fn small_frames() -> Pair {
    Pair::new(
        Config::default(),
        Config {
            mtu: 1500,
            ..Config::default()
        },
    )
}

#[test]
fn every_pair_of_versions_agrees_on_the_lower_and_carries_a_long_message() {
    for (ours, theirs) in (1..=5).flat_map(|a| (1..=5).map(move |b| (a, b))) {
        let mut pair = Pair::new(speaking(ours), speaking(theirs));
        let version = Version(ours.min(theirs), 0, 0);
        assert_eq!(pair.app.session(FIRST).unwrap().version, version);
        assert_eq!(pair.head.session(FIRST).unwrap().version, version);
        let long = Rpc::new(
            RpcKind::Request,
            Function(13),
            2,
            &json!({"text": "x".repeat(2000)}),
        );
        pair.app.send_rpc(FIRST, &long).unwrap();
        pair.app.end(NOW, FIRST, Service::Rpc).unwrap();
        assert_eq!(pair.settle().len(), if version.0 <= 2 { 4 } else { 2 });
        let ended = Event::SessionEnded(FIRST, Ending::ByPeer);
        assert_eq!(events(&mut pair.head), [Event::Rpc(FIRST, long), ended]);
    }
}

#[test]
fn version_1_puts_the_header_into_the_json() {
    let json = r#"{"request":{"name":"Show","parameters":{},"correlationID":9}}"#;
    let rpc = Rpc::new(RpcKind::Request, Function(13), 9, &json!({}));
    assert_eq!(rpc.encode(1).unwrap(), json.as_bytes());
    assert_eq!(request(1, vec![1]).encode(1), Err(Error::Version1));
}

#[test]
fn a_payload_of_the_mtu_is_one_frame_and_numbers_roll_over_to_1() {
    let mut pair = small_frames();
    for (correlation, size, frames) in [(2, 1500, 1), (3, 1501, 3), (4, 1500 * 258, 259)] {
        let rpc = request(correlation, vec![7; size - 14]);
        pair.app.send_rpc(FIRST, &rpc).unwrap();
        let kinds: Vec<_> = pair.settle().iter().map(|header| header.kind).collect();
        assert_eq!(kinds.len(), frames);
        assert!(frames < 259 || kinds[254..] == [254, 255, 1, 2, 0].map(Kind::Consecutive));
        assert_eq!(events(&mut pair.head), [Event::Rpc(FIRST, rpc)]);
    }
}

#[test]
fn lower_services_go_first_and_sessions_take_turns() {
    let mut pair = small_frames();
    pair.register();
    pair.app
        .start_service(NOW, FIRST, Service::Video, &Params::default())
        .unwrap();
    pair.settle();
    let bulk = request(2, vec![7; 2000]);
    pair.app.send_rpc(FIRST, &bulk).unwrap();
    pair.app.send_rpc(SessionId(2), &bulk).unwrap();
    pair.app.send_media(FIRST, Service::Video, vec![1]).unwrap();
    pair.app.send_rpc(FIRST, &request(3, vec![])).unwrap();
    pair.app.send_heartbeat(NOW, FIRST).unwrap();
    let order: Vec<_> = pair
        .settle()
        .iter()
        .map(|h| (h.service as u8, h.session.0))
        .collect();
    assert_eq!(
        order,
        [
            &[(0, 1), (7, 1), (11, 1)][..],
            &[(15, 1), (15, 2)].repeat(3)
        ]
        .concat()
    );
    assert!(events(&mut pair.head).ends_with(&[
        Event::Rpc(FIRST, bulk.clone()),
        Event::Rpc(SessionId(2), bulk)
    ]));
}

#[test]
fn video_waits_for_registration() {
    let (app, head) = (
        endpoint(Role::Application, Config::default()),
        endpoint(Role::HeadUnit, Config::default()),
    );
    let mut pair = Pair { app, head };
    pair.app.start_session(NOW, WIRE).unwrap();
    pair.settle();
    pair.app
        .start_service(NOW, FIRST, Service::Video, &Params::default())
        .unwrap();
    pair.settle();
    let why =
        Ending::Refused(Params::default().with("reason", "the application is not registered"));
    assert_eq!(
        events(&mut pair.app)[1],
        Event::ServiceEnded(FIRST, Service::Video, why)
    );
}

#[test]
fn a_correlation_id_that_is_negative_or_in_use_is_refused() {
    let mut pair = small_frames();
    for correlation in [5, 5, -1] {
        pair.app
            .send_rpc(FIRST, &request(correlation, vec![]))
            .unwrap();
    }
    pair.settle();
    assert_eq!(events(&mut pair.head).len(), 1);
    let refusals = [5, -1].map(|id| Event::Rpc(FIRST, request(id, vec![]).result("INVALID_ID")));
    assert_eq!(events(&mut pair.app), refusals);
}

#[test]
fn version_3_sends_heartbeats_and_silence_ends_the_session() {
    let mut pair = Pair::new(speaking(3), Config::default());
    assert_eq!(pair.head.poll_timeout(), None);
    let period = Duration::from_secs(7);
    assert_eq!(pair.app.poll_timeout(), Some(period));
    pair.app.handle_timeout(period);
    pair.settle();
    for (periods, control) in [(1, Control::Heartbeat), (2, Control::End)] {
        assert_eq!(pair.head.poll_timeout(), Some(period * periods));
        pair.head.handle_timeout(period * periods);
        assert_eq!(
            frame(&pair.head.poll_transmit(WIRE).unwrap()).0.kind,
            Kind::Control(control)
        );
    }
    assert_eq!(
        events(&mut pair.head),
        [Event::SessionEnded(FIRST, Ending::Timeout)]
    );
}

#[test]
fn an_unanswered_start_times_out() {
    let mut app = endpoint(Role::Application, Config::default());
    app.start_session(NOW, WIRE).unwrap();
    app.handle_timeout(app.poll_timeout().unwrap());
    assert_eq!(
        events(&mut app),
        [Event::SessionRefused(WIRE, Ending::Timeout)]
    );
}

#[test]
fn video_takes_the_secondary_transport_and_ends_with_it() {
    let (address, second) = ("127.0.0.1:12345".parse().unwrap(), Transport(1));
    let head = endpoint(
        Role::HeadUnit,
        Config {
            secondary: Some(address),
            ..Config::default()
        },
    );
    let mut pair = Pair {
        app: endpoint(Role::Application, Config::default()),
        head,
    };
    assert_eq!(pair.register()[1], Event::SecondaryOffered(FIRST, address));
    pair.app.add_transport(second);
    pair.head.add_transport(second);
    pair.app.register_secondary(FIRST, second).unwrap();
    pair.settle();
    pair.app
        .start_service(NOW, FIRST, Service::Video, &Params::default())
        .unwrap();
    pair.settle();
    assert_eq!(
        pair.head
            .session(FIRST)
            .unwrap()
            .stream_transport(Service::Video),
        Some(second)
    );

    pair.app.remove_transport(second);
    let lost = Event::ServiceEnded(FIRST, Service::Video, Ending::TransportLost);
    assert_eq!(events(&mut pair.app).last(), Some(&lost));
    assert!(pair.app.session(FIRST).is_some());
    pair.head.remove_transport(WIRE);
    let ended = Event::SessionEnded(FIRST, Ending::TransportLost);
    assert!(events(&mut pair.head).ends_with(&[lost, ended, Event::TransportUnused(second)]));
}
