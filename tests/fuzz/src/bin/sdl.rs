//! SmartDeviceLink: frames, BSON and RPCs read back as written, and links and nodes bear anything.

#![no_main]

use rpbridge_fuzz::Script;
use rpbridge_fuzz::peers::{Subject, run};
use sdl::frame::{MAX_MTU, Scan, scan};
use sdl::{Function, Params, Rpc, RpcKind, Value};

const SDL: Subject = Subject {
    links: &[
        ("sdl:sim", None),
        ("sdl:sim,version=1", None),
        ("sdl:sim,version=3", None),
        (
            "sdl:sim,app=a,app=b,secondary",
            Some("sdl:sim,role=head-unit,mtu=1488,secondary=1"),
        ),
        (
            "sdl:sim,register=no,version=4",
            Some("sdl:sim,role=head-unit,register=no"),
        ),
    ],
    lines: &[
        "sessions",
        "heartbeat",
        "watch",
        "serve",
        r#"{"request":"#,
        r#"{"request":1}"#,
        r#"{"request":"Show","session":2}"#,
        r#"{"notification":32768}"#,
        r#"{"request":32,"params":{"syncFileName":"a"},"bulk":"AAEC"}"#,
        r#"{"response":1,"params":{"success":true}}"#,
        r#"{"response":2}"#,
    ],
    forge,
    is_frame: |bytes| match scan(bytes, MAX_MTU) {
        Scan::Frame(header, payload) => header.wire_len() + payload.len() == bytes.len(),
        _ => false,
    },
    probe: ["rpc", r#"{"request":"ListFiles"}"#, "filenames"],
};

fn params(script: &mut Script) -> Params {
    let mut params = Params::default();
    for _ in 0..script.u8() % 4 {
        let key = script.pick(&[
            "protocolVersion",
            "hashId",
            "mtu",
            "tcpIpAddress",
            "tcpPort",
            "videoServiceTransports",
            "width",
            "reason",
        ]);
        let value = match script.u8() % 4 {
            0 => script
                .pick(&["5.0.0", "5.2.0", "4.0.0", "9.9.9", "127.0.0.1", "\x1b"])
                .into(),
            1 => Value::I32(script.pick(&[-1, 0, 64, 0x10001, 0x20001])),
            2 => Value::I64(i64::from(script.u16()) << (script.u8() % 48)),
            _ => Value::List(vec![Value::I32(script.pick(&[1, 2, 3]))]),
        };
        params = params.with(key, value);
    }
    params
}

fn forge(script: &mut Script) -> Vec<u8> {
    let (version, kind) = (
        script.pick(&[5, 5, 4, 3, 2, 1]),
        script.pick(&[0, 0, 1, 2, 3, 8, 9]),
    );
    let payload = match script.u8() % 4 {
        _ if kind == 2 => [script.u16().into(), 1].map(u32::to_be_bytes).concat(),
        0 => params(script).encode(),
        1 => {
            let (kind, function) = (script.pick(&RpcKind::ALL), script.pick(&[1, 32, 34, 7]));
            let params = serde_json::json!({"success": script.u8() > 63});
            let rpc = Rpc::new(
                kind,
                Function(function),
                i32::from(script.u8()) - 1,
                &params,
            );
            rpc.encode(version).unwrap_or_default()
        }
        _ => script.bytes(),
    };
    let service = script.pick(&[7, 7, 0, 0x0a, 0x0b, 0x0f]);
    let info = script.pick(&[0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 0xfd, 0xfe, 0xff]);
    let mut frame = vec![version << 4 | kind, service, info, script.u8() % 3];
    frame.extend((payload.len() as u32).to_be_bytes());
    if version > 1 {
        frame.extend([0, 0, 0, script.u8() % 4]);
    }
    [frame, payload].concat()
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (mut version, mut payload) = (1 + data.len() as u8 % 2, data);
    if let found @ Scan::Frame(header, contents) = scan(data, MAX_MTU) {
        assert_eq!(scan(&header.encode(contents), MAX_MTU), found);
        (version, payload) = (header.version, contents);
    }
    if let Some(params) = Params::decode(payload) {
        assert_eq!(Params::decode(&params.encode()), Some(params));
    }
    // Version 1 is JSON, which has many ways to write one thing.
    if let Some(rpc) = Rpc::decode(version, payload.to_vec()).filter(|_| version > 1) {
        assert_eq!(rpc.encode(version).as_deref(), Ok(payload));
    }
    run(&SDL, data);
});
