use crate::{FAR, LINK, NEAR, Rig};

#[test]
fn calls_take_json_or_raw_bytes_and_errors_end_them() {
    let mut rig = Rig::simulated("nrf-rpc:sim");
    assert_eq!(rig.node_names(NEAR), "demo info link log");
    let demo = rig.open(NEAR, "demo");
    for (line, answer) in [
        (r#"call 1 [100, "bar"]"#, "ok [101]"),
        ("call 4", "ok []"),
        ("call 2 raw 7e 7d 20 ff", "ok raw 7e7d20ff"),
        (
            r#"call 2 [{"$bytes":"00ff"},{"a":null}]"#,
            r#"ok [{"$bytes":"00ff"},{"a":null}]"#,
        ),
        (
            "call 0x63",
            "error EREMOTEIO the peer reported error -2 (unknown id)",
        ),
        (
            "event 9 [1]",
            "error EREMOTEIO the peer reported error -2 (unknown id)",
        ),
        ("call 256", "error EINVAL 256 is out of range"),
        ("watch\nevent 7 [42]", "ok\nevent 7 [42]\nok"),
    ] {
        assert_eq!(rig.ask(demo, line), answer);
    }
    rig.write(demo, "call 5 [6000]\n");
    rig.wait(5);
    assert_eq!(rig.read(demo), "error ETIMEDOUT no answer from the peer");
}

#[test]
fn a_caller_that_serves_gets_its_callbacks_at_every_depth() {
    let mut rig = Rig::simulated("nrf-rpc:sim");
    let (bystander, caller) = (
        rig.open_as(NEAR, "demo", "serve"),
        rig.open_as(NEAR, "demo", "serve"),
    );
    assert_eq!(rig.ask(caller, "call 3 [3]"), "command 1 demo 3 [2]");
    assert_eq!(rig.ask(caller, "callback 1 3 [1]"), "command 2 demo 3 [0]");
    assert_eq!(rig.ask(caller, "return 2 [0]"), "result 1 ok [1]");
    assert_eq!(rig.ask(caller, "return 1 [2]"), "ok [3]\nok\nok\nok");
    assert_eq!(rig.read(bystander), "");
}

#[test]
fn a_client_serves_the_peers_calls_until_it_leaves() {
    let mut rig = Rig::pair("nrf-rpc:sim,reliable,group=ot", "nrf-rpc:sim,reliable");
    let (caller, server) = (rig.open(NEAR, "ot"), rig.open_as(FAR, "ot", "serve"));
    rig.write(caller, "call 1 [1]\ncall 2\ncall 3\n");
    assert_eq!(
        rig.read(server),
        "command 1 ot 1 [1]\ncommand 2 ot 2 []\ncommand 3 ot 3 []"
    );
    assert_eq!(rig.ask(server, "refuse 2 -22\nreturn 1 [true]"), "ok\nok");
    rig.close(server);
    let reported = "error EREMOTEIO the peer reported error";
    assert_eq!(
        rig.read(caller),
        format!("ok [true]\n{reported} -22\n{reported} -2 (unknown id)")
    );
}

#[test]
fn a_reboot_ends_the_waiting_call_and_the_node_goes_on() {
    let mut rig = Rig::simulated("nrf-rpc:sim");
    let demo = rig.open(NEAR, "demo");
    rig.write(demo, "call 5 [1000]\n");
    rig.peers[FAR].link_down(rig.now, LINK, "reboot");
    rig.peers[FAR].link_up(rig.now, LINK);
    rig.settle();
    assert_eq!(
        rig.ask(demo, "call 1 [1]"),
        "error ECONNRESET the peer restarted\nok [2]"
    );
}

#[test]
fn bind_makes_a_node_with_a_safe_name_or_says_why_not() {
    let mut rig = Rig::pair("nrf-rpc:sim", "nrf-rpc:sim");
    let link = rig.open(NEAR, "link");
    assert_eq!(
        rig.ask(link, "bind ../link\nbind link"),
        "ok ___link\nok link-2"
    );
    assert_eq!(rig.node_names(FAR), "___link info link link-2");
    rig.cut = true;
    rig.write(link, "bind nfc\n");
    rig.wait(5);
    assert!(
        rig.read(link)
            .starts_with("error ETIMEDOUT the peer has not bound this group")
    );
}

#[test]
fn a_client_that_says_raw_gets_bytes_that_look_like_cbor_as_they_are() {
    let mut rig = Rig::simulated("nrf-rpc:sim");
    let [plain, raw] = [(); 2].map(|()| rig.open_as(NEAR, "demo", "watch"));
    assert_eq!(rig.ask(raw, "raw"), "ok");
    assert_eq!(rig.ask(plain, "call 2 raw 1800f6"), "ok [0]");
    assert_eq!(rig.ask(raw, "call 2 raw 1800f6"), "ok raw 1800f6");
    assert_eq!(rig.ask(plain, "event 7 raw 1800f6"), "event 7 [0]\nok");
    assert_eq!(rig.read(raw), "event 7 raw 1800f6");
}
