use crate::{FAR, LINK, NEAR, Rig};
use rpbridge_peers::ClientId;
use serde_json::{Value as Json, json};

const HEAD_UNIT: &str = "sdl:sim,role=head-unit";

fn ask(rig: &mut Rig, client: ClientId, line: Json) -> Json {
    serde_json::from_str(&rig.ask(client, &line.to_string())).unwrap()
}

fn read(rig: &mut Rig, client: ClientId) -> Json {
    serde_json::from_str(&rig.read(client)).unwrap()
}

#[test]
fn requests_carry_json_and_bulk_data_in_every_version() {
    for version in ["2", "3", "4", "5.0.0", "5.4.0"] {
        let mut rig = Rig::simulated(&format!("sdl:sim,version={version}"));
        let rpc = rig.open(NEAR, "rpc");
        let put =
            json!({"request": "PutFile", "params": {"syncFileName": "a"}, "bulk": "MTIzNDU2Nzg5"});
        assert_eq!(
            ask(&mut rig, rpc, put)["params"]["info"],
            "9 bytes, CRC-32 cbf43926"
        );
        let params = json!({"success": true, "resultCode": "SUCCESS", "filenames": ["a"]});
        let listed = json!({"type": "ok", "session": 1, "function": 34, "name": "ListFiles", "params": params});
        assert_eq!(ask(&mut rig, rpc, json!({"request": 34})), listed);
    }
}

#[test]
fn mistakes_in_a_line_are_named() {
    let mut rig = Rig::simulated("sdl:sim");
    let rpc = rig.open(NEAR, "rpc");
    for (line, complaint) in [
        (json!({"request": "Nothing"}), "unknown function"),
        (json!({"request": 13, "parms": {}}), "cannot read \"parms\""),
        (json!({"request": 13, "bulk": "!"}), "bulk is not base64"),
        (
            json!({"request": 13, "session": 2}),
            "the sessions are 1 to 1",
        ),
        (json!({"response": 4}), "4 awaits no answer"),
        (
            json!({"request": 13, "params": vec![0; 600_000]}),
            "the line holds too many JSON values",
        ),
    ] {
        let answer = ask(&mut rig, rpc, line);
        assert!(
            answer["message"].as_str().unwrap().starts_with(complaint),
            "{answer}"
        );
    }
}

#[test]
fn a_client_of_the_head_unit_serves_several_applications() {
    let mut rig = Rig::pair("sdl:sim,app=Radio,app=Maps:77", HEAD_UNIT);
    assert_eq!(rig.node_names(FAR), "audio audio2 info rpc video video2");
    let app = rig.open_as(NEAR, "rpc", "watch");
    assert_eq!(
        ask(&mut rig, app, json!({"request": 13}))["params"]["resultCode"],
        "UNSUPPORTED_REQUEST"
    );
    let head = rig.open_as(FAR, "rpc", "serve");
    rig.write(
        app,
        format!(
            "{}\n",
            json!({"request": 13, "session": 2, "params": {"a": 1}})
        ),
    );
    let request = json!({"type": "request", "session": 2, "function": 13, "name": "Show", "params": {"a": 1}, "token": 1});
    assert_eq!(read(&mut rig, head), request);
    ask(
        &mut rig,
        head,
        json!({"response": 1, "params": {"success": true}}),
    );
    assert_eq!(read(&mut rig, app)["params"], json!({"success": true}));
    ask(&mut rig, head, json!({"notification": 32768, "session": 2}));
    assert_eq!(read(&mut rig, app)["name"], "OnHMIStatus");
    rig.write(app, "{\"request\":13}\n");
    rig.wait(10);
    assert_eq!(read(&mut rig, app)["code"], "ETIMEDOUT");
}

#[test]
fn a_refused_registration_is_the_reason_given_and_is_tried_again() {
    let mut rig = Rig::pair("sdl:sim", "sdl:sim,role=head-unit,register=no");
    let app = rig.open(NEAR, "rpc");
    rig.write(app, "sessions\n");
    rig.wait(5);
    assert!(rig.read(app).contains("RegisterAppInterface failed"));
    let head = rig.open_as(FAR, "rpc", "serve");
    rig.wait(2);
    assert_eq!(read(&mut rig, head)["params"]["appName"], "rpbridge");
    rig.ask(head, r#"{"response":1,"params":{"success":true}}"#);
    assert_eq!(rig.info(NEAR)["sessions"][0]["registered"], true);
}

#[test]
fn video_flows_from_one_writer_to_the_readers_and_its_end_is_confirmed() {
    let mut rig = Rig::pair("sdl:sim", HEAD_UNIT);
    let (reader, writer) = (rig.open(FAR, "video"), rig.open(NEAR, "video"));
    let second = rig.open(NEAR, "video");
    assert_eq!(rig.read(second), "error EBUSY another client is writing");
    rig.write(writer, "frame 1,");
    rig.write(writer, "frame 2");
    rig.write(writer, []);
    assert_eq!(
        (rig.read(reader), rig.read(writer)),
        ("frame 1,frame 2".into(), "ok 15".into())
    );
    assert!(rig.hung_up(reader) && rig.hung_up(writer));
}

#[test]
fn a_writer_blocks_while_the_link_takes_nothing() {
    let mut rig = Rig::simulated("sdl:sim");
    let writer = rig.open(NEAR, "audio");
    let mut written = 0;
    while rig.peers[NEAR].wants_input(writer) {
        rig.peers[NEAR].client_input(writer, &[0; 65536]);
        rig.peers[NEAR].advance(rig.now);
        written += 65536;
        assert!(written < 1 << 20);
    }
    rig.write(writer, []);
    assert_eq!(rig.read(writer), format!("ok {written}"));
}

#[test]
fn an_encrypted_frame_is_refused_in_the_log_and_to_watchers() {
    let mut rig = Rig::simulated("sdl:sim");
    let rpc = rig.open_as(NEAR, "rpc", "watch");
    rig.peers[NEAR].link_input(
        rig.now,
        LINK,
        &hex::decode("590700010000000100000006ff").unwrap(),
    );
    rig.settle();
    assert_eq!(
        read(&mut rig, rpc)["reason"],
        "refused an encrypted frame: encryption is not supported"
    );
    assert!(rig.log[0].contains("encrypted"));
    assert_eq!(rig.info(NEAR)["counters"]["encrypted"], 1);
}

#[test]
fn the_session_is_registered_again_after_the_link_returns() {
    let mut rig = Rig::simulated("sdl:sim");
    let rpc = rig.open_as(NEAR, "rpc", "watch");
    rig.unplug();
    rig.plug();
    let heard = rig.read(rpc);
    let words: Vec<_> = heard
        .lines()
        .map(|line| line.split('"').nth(3).unwrap())
        .collect();
    assert_eq!(words, ["down", "ended", "up", "notification"]);
}

#[test]
fn a_head_unit_that_restarted_behind_a_live_link_gets_a_new_session() {
    for version in [2, 5] {
        let mut rig = Rig::simulated(&format!("sdl:sim,version={version}"));
        let rpc = rig.open(NEAR, "rpc");
        rig.peers[FAR].link_down(rig.now, LINK, "restart");
        rig.peers[FAR].link_up(rig.now, LINK);
        rig.write(rpc, "{\"request\":\"Show\"}\n");
        rig.wait(20);
        assert_eq!(read(&mut rig, rpc)["code"], "ETIMEDOUT");
        rig.write(rpc, "{\"request\":\"Show\"}\n");
        assert_eq!(read(&mut rig, rpc)["params"]["success"], true, "{version}");
    }
}

#[test]
fn an_application_that_the_head_unit_has_forgotten_registers_again() {
    let mut rig = Rig::simulated("sdl:sim,version=1");
    let rpc = rig.open(NEAR, "rpc");
    rig.peers[FAR].link_down(rig.now, LINK, "restart");
    rig.peers[FAR].link_up(rig.now, LINK);
    // Noise that reads as StartService gives our session's id to a session that has not registered.
    rig.peers[FAR].link_input(rig.now, LINK, &hex::decode("1007010000000000").unwrap());
    rig.settle();
    let mut result = || {
        let answer = ask(&mut rig, rpc, json!({"request": "Show"}));
        rig.wait(30);
        answer["params"]["resultCode"].clone()
    };
    assert_eq!(result(), "APPLICATION_NOT_REGISTERED");
    assert_eq!(result(), "SUCCESS");
}

#[test]
fn the_fastest_reader_sets_the_pace_and_one_that_stops_is_cut_off() {
    let mut rig = Rig::pair("sdl:sim", HEAD_UNIT);
    let (slow, writer) = (rig.open(FAR, "video"), rig.open(NEAR, "video"));
    rig.sockets.get_mut(&slow).unwrap().not_reading = true;
    let wanted = |rig: &mut Rig| rig.peers[FAR].wants_link_input(rig.now, LINK);
    let send = |rig: &mut Rig, mebibytes: usize| {
        (0..16 * mebibytes).for_each(|_| rig.write(writer, [b'v'; 65536]));
    };
    send(&mut rig, 3);
    assert!(!wanted(&mut rig));

    rig.wait(1);
    rig.peers[FAR].client_written(slow, 1);
    rig.wait(1);
    assert!(!wanted(&mut rig), "it has taken something");
    let fast = rig.open(FAR, "video");
    assert!(wanted(&mut rig));
    rig.close(fast);
    rig.wait(1);
    assert!(wanted(&mut rig), "it has taken nothing for two seconds");

    send(&mut rig, 2);
    assert_eq!(rig.info(FAR)["counters"]["overruns"], 1);
    rig.sockets.get_mut(&slow).unwrap().not_reading = false;
    rig.settle();
    assert!(rig.hung_up(slow));
}

#[test]
fn a_lost_secondary_transport_is_tried_again_for_the_next_stream() {
    let mut rig = Rig::pair("sdl:sim,secondary", &format!("{HEAD_UNIT},secondary=5000"));
    let secondary = rpbridge_peers::LinkId(u32::MAX);
    let connect = "Connect(LinkId(4294967295), 127.0.0.1:5000)";
    assert_eq!(rig.log, [connect]);
    rig.peers[NEAR].link_down(rig.now, secondary, "refused");
    rig.wait(10);

    let writer = rig.open(NEAR, "video");
    assert_eq!(rig.log, [connect; 2]);
    rig.peers[NEAR].link_down(rig.now, secondary, "refused");
    rig.write(writer, "frame");
    assert_eq!(rig.info(NEAR)["sessions"][0]["video"], "primary");
    assert_eq!(rig.log.len(), 2);
}
