//! SmartDeviceLink over TCP.

use std::io::Read;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::{Value, json};

use super::{Client, info, simulate};
use crate::support::{Process, Sandbox, wait_for};

fn random(length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(5).fill(&mut bytes);
    bytes
}

fn parse(line: String) -> Value {
    serde_json::from_str(&line).unwrap()
}

/// A daemon that is a head unit in `sdl-car`, and its address.
fn head_unit(sandbox: &Sandbox, options: &str) -> (Process, String) {
    let attach = format!("--attach sdl:tcp:0,role=head-unit,listen,name=car,timeout=60s{options}");
    let daemon = sandbox.daemon(&attach, "sdl-car/rpc");
    let link = info(sandbox, "sdl-car")["link"]
        .as_str()
        .unwrap()
        .to_owned();
    assert!(link.starts_with("sdl:tcp:127.0.0.1:"), "{link}");
    (daemon, link)
}

#[test]
fn ten_mebibytes_of_bulk_data_arrive_intact_while_rpc_goes_on() {
    let (car, phone) = (Sandbox::new(), Sandbox::new());
    let (_head_unit, link) = head_unit(&car, ",mtu=1500");
    let _app = phone.daemon(&format!("--attach {link},name=a,timeout=60s"), "sdl-a/rpc");
    let (mut server, mut app) = (
        Client::open(&car, "sdl-car/rpc"),
        Client::open(&phone, "sdl-a/rpc"),
    );
    server.send("serve");
    server.until(r#"{"type":"ok""#);

    // One connection sends the bulk request first, so a later request that is served before it has
    // overtaken it on the wire.
    let (bulk, mut overtaken) = (random(10 << 20), 0);
    let show = json!({"request": "Show"}).to_string();
    app.send(&json!({"request": "PutFile", "bulk": BASE64_STANDARD.encode(&bulk)}).to_string());
    app.send(&show);
    let mut pending = 2;
    loop {
        let request = parse(server.until(r#"{"type":"request""#));
        server
            .send(&json!({"response": request["token"], "params": {"success": true}}).to_string());
        if let Some(arrived) = request["bulk"].as_str() {
            assert!(BASE64_STANDARD.decode(arrived).unwrap() == bulk);
            break;
        }
        overtaken += 1;
        if pending < 50 {
            app.send(&show);
            pending += 1;
        }
    }
    println!("{overtaken} requests were served one after the other during the transfer");
    assert!(overtaken > 0);
    for _ in 0..=overtaken {
        assert_eq!(parse(app.line())["params"]["success"], true);
    }
}

#[test]
fn video_takes_the_secondary_transport_and_arrives_whole() {
    let (car, phone) = (Sandbox::new(), Sandbox::new());
    let (_head_unit, link) = head_unit(&car, ",secondary=0");
    let mut screen = Client::open(&car, "sdl-car/video");
    wait_for("the reader", || info(&car, "sdl-car")["clients"] == 1);
    let video = random(2 << 20);
    let sender = phone
        .spawn(&format!(
            "-d {link},secondary,video=800x480,timeout=60s sdl video"
        ))
        .feed(&video);
    let mut shown = vec![0; video.len()];
    screen.0.read_exact(&mut shown).unwrap();
    assert!(shown == video);
    assert_eq!(info(&car, "sdl-car")["sessions"][0]["video"], "secondary");
    assert_eq!(sender.finish().ok(), "2097152 bytes sent\n");
    assert_eq!(screen.line(), "");
    wait_for("the session's end", || {
        info(&car, "sdl-car")["sessions"] == json!([])
    });
}

#[test]
fn a_file_goes_to_the_simulated_head_unit_over_a_serial_port_again_and_again() {
    let sandbox = Sandbox::new();
    let (_sim, device) = simulate(&sandbox, "sdl", "pty:port");
    let file = random(300_000);
    std::fs::write(sandbox.path("file"), &file).unwrap();
    for _ in 0..2 {
        let put = sandbox.run(&format!(
            r#"-d {device} sdl request PutFile {{"syncFileName":"a"}} --bulk file"#
        ));
        assert_eq!(
            put.json()["info"],
            format!("300000 bytes, CRC-32 {:08x}", crc32fast::hash(&file))
        );
    }
}

#[test]
fn connections_without_a_session_do_not_keep_an_application_out() {
    let (car, phone) = (Sandbox::new(), Sandbox::new());
    let (_head_unit, link) = head_unit(&car, "");
    let address = link.strip_prefix("sdl:tcp:").unwrap();
    let _idle = [(); 20].map(|()| std::net::TcpStream::connect(address).unwrap());
    let sessions = phone.run(&format!("-d {link} --json sdl sessions")).json();
    assert_eq!(sessions[0]["registered"], true);
}

#[test]
fn a_receiver_that_was_cut_off_says_so() {
    let (car, phone) = (Sandbox::new(), Sandbox::new());
    let (_head_unit, link) = head_unit(&car, "");
    // Nothing reads its output until the stream is over.
    let receiver = car.spawn("sdl video");
    wait_for("the reader", || info(&car, "sdl-car")["clients"] == 1);
    std::fs::write(phone.path("film"), random(8 << 20)).unwrap();
    phone
        .run(&format!("-d {link},timeout=60s sdl video film"))
        .ok();
    receiver.finish().fails(1, "cut off");
}
