use crate::{FAR, LINK, NEAR, Rig};
use chpp::{Config, Descriptor, Endpoint, Event, Service, Standard, Uuid, Version};

#[test]
fn the_basic_and_standard_services_answer() {
    let mut rig = Rig::simulated("chpp:sim");
    rig.wait(2);
    let (link, gnss, echo) = (
        rig.open(NEAR, "link"),
        rig.open(NEAR, "gnss"),
        rig.open(NEAR, "echo"),
    );
    assert_eq!(
        rig.ask(link, "time\necho c0ffee\necho 01"),
        "ok 2000000000\nok c0ffee\nok 01"
    );
    assert_eq!(rig.ask(link, "watch\nsend 6869"), "ok\nok\nmessage 6869");
    assert_eq!(rig.ask(gnss, "open\ncapabilities\nclose"), "ok\nok 1\nok");
    assert_eq!(
        rig.ask(gnss, "request 0x77"),
        "error EREMOTEIO the service answered: bad command (1)"
    );
    assert!(rig.ask(echo, "open").starts_with("error ENOTSUP"));
    assert!(
        rig.ask(echo, &format!("request 1 {}", "00".repeat(65531)))
            .starts_with("error EMSGSIZE")
    );
    let longest = "5a".repeat(65530);
    assert_eq!(
        rig.ask(echo, &format!("request 1 {longest}")),
        format!("ok {longest}")
    );
}

#[test]
fn a_client_serves_an_offered_service_and_both_ends_ask_and_notify() {
    let mut rig = Rig::pair("chpp:sim", "chpp:sim,offer=gnss:0x21");
    let (user, chip) = (
        rig.open_as(NEAR, "gnss", "serve\nwatch"),
        rig.open_as(FAR, "offer-gnss", "serve\nwatch"),
    );
    assert_eq!(rig.ask(user, "capabilities"), "ok 33");
    for (asker, server) in [(user, chip), (chip, user)] {
        rig.write(asker, "request 9 0102\n");
        assert_eq!(rig.ask(server, "reply 1 0 03"), "request 1 9 0102\nok");
        assert_eq!(rig.ask(asker, "notify 8 04"), "ok 03\nok");
        assert!(
            rig.ask(server, "reply 1 0")
                .starts_with("notification 8 04\nerror ENOENT")
        );
    }
    rig.write(user, "request 9\n");
    rig.close(chip);
    assert_eq!(
        rig.read(user),
        "error EREMOTEIO the service answered: timeout (6)"
    );
}

/// Joins a bare endpoint to the near peer, and returns the commands that it is asked.
fn run(rig: &mut Rig, chip: &mut Endpoint) -> Vec<u16> {
    let mut commands = Vec::new();
    loop {
        let sent = rig.peers[NEAR].poll_transmit(rig.now, LINK);
        sent.iter()
            .for_each(|packet| chip.handle_input(rig.now, packet));
        while let Some(event) = chip.poll_event() {
            if let Event::Request(request) = event {
                commands.push(request.command);
                chip.respond(&request, chpp::Status::OK, Vec::new())
                    .unwrap();
            }
        }
        match chip.poll_transmit(rig.now) {
            Some(packet) => rig.peers[NEAR].link_input(rig.now, LINK, &packet),
            None if sent.is_none() => break,
            None => {}
        }
    }
    rig.settle();
    commands
}

fn boot(rig: &mut Rig, descriptors: Vec<Descriptor>) -> (Endpoint, Vec<u16>) {
    rig.cut = true;
    let services = descriptors.into_iter().map(|descriptor| Service {
        descriptor,
        capabilities: None,
    });
    let mut chip = Endpoint::new(
        Config {
            services: services.collect(),
            discover: false,
            ..Config::default()
        },
        rig.now,
    );
    let commands = run(rig, &mut chip);
    (chip, commands)
}

#[test]
fn a_service_is_open_while_any_client_holds_it_across_a_reset_too() {
    let mut rig = Rig::simulated("chpp:sim");
    let (first, second) = (rig.open(NEAR, "wwan"), rig.open(NEAR, "wwan"));
    assert_eq!(
        [first, second].map(|client| rig.ask(client, "open")),
        ["ok", "ok"]
    );
    let (mut chip, commands) = boot(&mut rig, vec![Standard::Wwan.descriptor()]);
    assert_eq!(commands, [0]);
    rig.peers[NEAR].client_closed(rig.now, first);
    assert_eq!(run(&mut rig, &mut chip), [0u16; 0]);
    rig.peers[NEAR].client_closed(rig.now, second);
    assert_eq!(run(&mut rig, &mut chip), [1]);
}

#[test]
fn a_peers_names_stay_in_the_folder_and_take_no_other_nodes_place() {
    let mut rig = Rig::simulated("chpp:sim");
    let named = |name: &str| Descriptor {
        uuid: Uuid(1),
        name: name.into(),
        version: Version(1, 0, 0),
    };
    let names = [
        "../../etc/x",
        "..",
        "",
        "info",
        "monitor",
        "GNSS",
        "-rf",
        "a\x1b\u{9b}\n",
    ]
    .map(named);
    boot(
        &mut rig,
        [&names[..], &[Standard::Gnss.descriptor()]].concat(),
    );
    assert_eq!(
        rig.node_names(NEAR),
        "_ __ ______etc_x _rf a___ gnss gnss-2 info info-2 link monitor-2"
    );
    let link = rig.open(NEAR, "link");
    let listed = rig.ask(link, "services");
    assert!(
        listed.contains(r#""name":"a\u001b\u009b\n""#) && listed.contains(r#""gnss","handle":24"#),
        "{listed}"
    );
}

#[test]
fn a_silent_peer_fails_the_sender_and_then_times_out() {
    let mut rig = Rig::simulated("chpp:sim");
    let link = rig.open(NEAR, "link");
    rig.cut = true;
    rig.write(link, "time\n");
    rig.wait(1);
    assert_eq!(
        rig.ask(link, "time"),
        "error ECONNRESET no acknowledgment after 5 sends"
    );
    rig.wait(5);
    assert_eq!(
        rig.read(link),
        "error ETIMEDOUT the peer has not answered the reset"
    );
    rig.cut = false;
    rig.wait(2);
    assert_eq!(rig.ask(link, "loopback 01"), "ok 01");
}
