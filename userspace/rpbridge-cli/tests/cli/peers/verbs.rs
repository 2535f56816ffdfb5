//! The verbs without a daemon, and `decode`.

use serde_json::{Value, json};

use super::transcript::links;
use crate::support::{Sandbox, repository};

#[test]
fn chpp_verbs_print_what_the_peer_says() {
    let sandbox = Sandbox::new();
    let run = |args: &str| sandbox.run(&format!("-d chpp:sim chpp {args}"));
    let gnss =
        "node=gnss handle=18 name=GNSS uuid=3a6411a2-505b-4442-afdb-418e3a74faf4 version=1.0.0";
    assert_eq!(run("services").ok().lines().nth(2), Some(gnss));
    assert_eq!(run("loopback 0xC0,0xFF ee").ok(), "c0ffee\n");
    assert_eq!(
        run("capabilities 0x10 --json").json(),
        json!({"capabilities": 1})
    );
    assert_eq!(run("request Echo 1 0102").ok(), "0102\n");
    assert_eq!(run("open wifi").ok(), "");
    assert_eq!(run("info --json").json()["ready"], true);
    run("request gnss 0x77").fails(13, "bad command");
    run("open radio").fails(12, "it has: wwan, wifi, gnss, echo");
    let mut talk = sandbox
        .spawn("-d chpp:sim chpp talk echo")
        .feed(b"watch\nnotify 5 aa\n");
    assert_eq!(
        [talk.line(), talk.line(), talk.line()],
        ["ok", "ok", "notification 5 aa"]
    );
}

#[test]
fn nrf_rpc_verbs_give_and_show_cbor_as_json() {
    let sandbox = Sandbox::new();
    let run = |args: &str| sandbox.run(&format!("-d nrf-rpc:sim,reliable nrf-rpc {args}"));
    assert_eq!(
        run(r#"call demo 2 -1 0x10 "bar" {"$bytes":"00"}"#).ok(),
        "[-1,16,\"bar\",{\"$bytes\":\"00\"}]\n"
    );
    assert_eq!(
        run("call log 1 100 --json").json(),
        json!({"values": [101]})
    );
    assert_eq!(run("call demo 2 --raw 01f6").ok(), "raw 01f6\n");
    assert_eq!(
        run("groups").ok(),
        "node=demo name=demo bound=true\nnode=log name=log bound=true\n"
    );
    run("call demo 99").fails(13, "error -2 (unknown id)");
    run("call demo 1 bar").fails(2, "text needs its quotes");
    sandbox
        .run("-d nrf-rpc:sim,timeout=100ms nrf-rpc call demo 5 60000")
        .fails(9, "no answer");
}

#[test]
fn sdl_verbs_print_the_response_and_fail_with_it() {
    let sandbox = Sandbox::new();
    assert_eq!(
        sandbox
            .run("-d sdl:sim,version=3 --json sdl sessions")
            .json()[0]["version"],
        "3.0.0"
    );
    assert_eq!(
        sandbox
            .run("-d sdl:sim,version=1 sdl request ListFiles")
            .json()["filenames"],
        json!([])
    );
    sandbox
        .run("-d sdl:sim sdl request PutFile")
        .fails(13, "INVALID_DATA");
    sandbox
        .run("-d sdl:sim,register=no sdl audio /dev/null")
        .fails(13, "the application is not registered");
    sandbox
        .run("-d sdl:sim sdl video --session 2 /dev/null")
        .fails(
            12,
            r#"no node "video2"; it has ["audio","info","rpc","video"]"#,
        );
}

fn decode(sandbox: &Sandbox, protocol: &str, bytes: &[u8]) -> Vec<Value> {
    std::fs::write(sandbox.path("bytes"), bytes).unwrap();
    let output = sandbox
        .run(&format!("decode --protocol {protocol} --json bytes"))
        .stdout;
    String::from_utf8(output)
        .unwrap()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

/// The frames that the real implementations sent.
fn recorded(protocol: &str) -> Vec<(u32, Vec<u8>)> {
    let text =
        std::fs::read_to_string(repository(&format!("tests/golden/peers/{protocol}.txt"))).unwrap();
    let real = links(&text)
        .concat()
        .into_iter()
        .filter(|line| !line.composed() && !line.name.contains(".pkt"));
    real.map(|line| (line.number, line.bytes)).collect()
}

#[test]
fn decode_explains_every_recorded_frame() {
    let sandbox = Sandbox::new();
    let expected = json!({
        "chpp": {
            "5": {"type": "RESPONSE", "service": "discovery"},
            "14": {"type": "FRAGMENT", "seq": 5},
            "20": {"nanoseconds": 0x18f2_e1c2_3adb_3170_u64},
            "48": {"command": 0x77, "status": "bad command"},
            "76": {"type": "RESET", "error": "too many retries"},
        },
        "nrf-rpc": {
            "5": {"type": "COMMAND", "id": 1, "values": [100, "bar"]},
            "9": {"data": "7e7d20ff"},
            "28": {"type": "ERROR_REPORT", "about": "RESPONSE", "code": -77},
            "35": {"type": "INIT", "name": "log"},
            "37": {"type": "LINK_ACK", "checksum": "dfe3"},
        },
        "sdl": {
            "1": {"type": "START_SERVICE", "version": 1, "params": {"protocolVersion": "5.2.0"}},
            "6": {"type": "FIRST", "total": 3052, "frames": 3},
            "7": {"name": "PutFile", "params": {"syncFileName": "b", "fileType": "BINARY"}},
            "23": {"service": "rpc", "bulk": "0102"},
            "31": {"params": {"hashId": 0x10001}},
        },
    });
    for (protocol, expected) in expected.as_object().unwrap() {
        let (numbers, frames): (Vec<_>, Vec<_>) = recorded(protocol).into_iter().unzip();
        let entries = decode(&sandbox, protocol, &frames.concat());
        assert_eq!(entries.len(), frames.len(), "{protocol}");
        assert!(
            entries
                .iter()
                .all(|entry| entry["ok"] == true && entry["problem"].is_null())
        );
        for (number, fields) in expected.as_object().unwrap() {
            let entry = &entries[numbers.binary_search(&number.parse().unwrap()).unwrap()];
            assert!(
                fields
                    .as_object()
                    .unwrap()
                    .iter()
                    .all(|(key, value)| entry[key] == *value),
                "{entry}"
            );
        }
    }
}

#[test]
fn decode_marks_damage_with_its_offset_and_goes_on() {
    let sandbox = Sandbox::new();
    for (protocol, at) in [("chpp", 6), ("chpp", 12), ("nrf-rpc", 3), ("sdl", 1)] {
        let frame = recorded(protocol).remove(0).1;
        let mut damaged = frame.clone();
        damaged[at] ^= 0x40;
        let entries = decode(
            &sandbox,
            protocol,
            &[&frame[..], &damaged, &frame, &frame[..5]].concat(),
        );
        let seen: Vec<_> = entries
            .iter()
            .map(|entry| (entry["ok"] == true, entry["offset"].as_u64().unwrap()))
            .collect();
        let length = frame.len() as u64;
        assert_eq!(
            seen,
            [
                (true, 0),
                (false, length),
                (true, 2 * length),
                (false, 3 * length)
            ],
            "{protocol}"
        );
    }
}
