//! What holds for the nodes of every protocol.

use crate::{FAR, NEAR, Rig};
use rpbridge_peers::{MAX_CLIENTS, MAX_PIPELINE};

#[test]
fn lines_may_have_crlf_blanks_and_no_last_newline() {
    let mut rig = Rig::simulated("chpp:sim");
    let link = rig.open(NEAR, "link");
    for byte in "\u{feff}loopback 01\r\n\r\n  \nloopback  0xC0, 0xff EE\nloopback 2".bytes() {
        rig.write(link, [byte]);
    }
    rig.write(link, []);
    assert_eq!(rig.read(link), "ok 01\nok c0ffee\nok 02");
    assert!(rig.hung_up(link));
}

#[test]
fn a_bad_or_overlong_line_gets_an_error_and_the_connection_goes_on() {
    let mut rig = Rig::simulated("chpp:sim");
    let link = rig.open(NEAR, "link");
    assert!(
        rig.ask(link, "\x1b[2J")
            .starts_with(r#"error EINVAL cannot read "\u{1b}[2J": this node takes"#)
    );
    assert_eq!(
        rig.ask(link, "loopback abc"),
        r#"error EINVAL expected hex bytes, found "abc""#
    );
    rig.write(link, b"\xff\n");
    (0..40).for_each(|_| rig.write(link, [b'a'; 65536]));
    let expected = "error EINVAL the line is not UTF-8\nerror EMSGSIZE the line is too long\nok 01";
    assert_eq!(rig.ask(link, "\nloopback 01"), expected);
}

#[test]
fn answers_keep_the_order_of_their_lines() {
    let mut rig = Rig::simulated("nrf-rpc:sim");
    let demo = rig.open(NEAR, "demo");
    assert_eq!(rig.ask(demo, "call 5 [900]\ncall 1 [1]\njson"), "");
    rig.wait(1);
    assert_eq!(rig.read(demo), "ok [900]\nok [2]\n{\"type\":\"ok\"}");
}

#[test]
fn a_flooding_client_is_blocked_and_another_gets_its_turn() {
    let mut rig = Rig::simulated("nrf-rpc:sim");
    let (flood, other) = (rig.open(NEAR, "demo"), rig.open(NEAR, "demo"));
    rig.write(flood, "call 5 [1000]\n".repeat(MAX_PIPELINE * 4));
    assert!(!rig.peers[NEAR].wants_input(flood));
    rig.write(other, "call 1 [1]\n");
    rig.wait(1);
    assert_eq!(rig.read(other), "ok [2]");
    rig.wait(8);
    assert_eq!(
        rig.read(flood)
            .lines()
            .filter(|line| *line == "ok [1000]")
            .count(),
        MAX_PIPELINE * 4
    );
}

#[test]
fn a_watcher_that_does_not_read_is_told_how_much_it_lost() {
    let mut rig = Rig::pair("chpp:sim", "chpp:sim");
    let (watcher, sender) = (rig.open_as(NEAR, "link", "watch"), rig.open(FAR, "link"));
    rig.sockets.get_mut(&watcher).unwrap().not_reading = true;
    let line = format!("send {}", "ab".repeat(60_000));
    (0..40).for_each(|_| assert_eq!(rig.ask(sender, &line), "ok"));
    rig.sockets.get_mut(&watcher).unwrap().not_reading = false;
    rig.settle();
    let heard = rig.read(watcher);
    assert_eq!(
        (heard.lines().count(), heard.lines().last()),
        (36, Some("lost 5"))
    );
}

#[test]
fn a_client_past_the_limit_is_refused() {
    let mut rig = Rig::simulated("chpp:sim");
    let clients: Vec<_> = (0..=MAX_CLIENTS).map(|_| rig.open(NEAR, "link")).collect();
    assert_eq!(
        rig.read(clients[MAX_CLIENTS]),
        "error EMFILE a link has at most 128 clients"
    );
    assert_eq!(rig.ask(clients[MAX_CLIENTS - 1], "loopback 01"), "ok 01");
}

#[test]
fn a_lost_link_is_reported_to_every_client_and_watchers_stay() {
    let mut rig = Rig::simulated("chpp:sim");
    let (watcher, idle, busy) = (
        rig.open_as(NEAR, "link", "watch"),
        rig.open(NEAR, "link"),
        rig.open(NEAR, "gnss"),
    );
    rig.cut = true;
    rig.write(busy, "capabilities\n");
    rig.unplug();
    assert_eq!(rig.read(busy), "error ENOLINK unplugged\ndown unplugged");
    assert_eq!(rig.read(idle), "down unplugged");
    assert!(rig.hung_up(busy) && rig.hung_up(idle));
    assert_eq!(rig.node_names(NEAR), "info link");
    assert_eq!(
        rig.ask(watcher, "time"),
        "down unplugged\nerror ENOLINK unplugged"
    );
    assert_eq!(rig.info(NEAR)["connected"], false);
    rig.cut = false;
    rig.plug();
    assert_eq!(rig.read(watcher), "up");
    assert_eq!(rig.node_names(NEAR), "echo gnss info link wifi wwan");
}

#[test]
fn an_idle_link_needs_no_timer() {
    for spec in ["chpp:sim", "nrf-rpc:sim", "sdl:sim"] {
        assert_eq!(
            Rig::simulated(spec).peers[NEAR].poll_timeout(),
            None,
            "{spec}"
        );
    }
}

#[test]
fn bidi_overrides_are_escaped_in_text_and_in_json() {
    let mut rig = Rig::simulated("nrf-rpc:sim");
    let demo = rig.open(NEAR, "demo");
    let echo = "call 2 [\"é\u{202e}\u{2066}\u{200b}\"]";
    assert_eq!(rig.ask(demo, echo), r#"ok ["é\u202e\u2066\u200b"]"#);
    rig.ask(demo, "json");
    let line = rig.ask(demo, echo);
    assert!(line.contains(r#"["é\u202e\u2066\u200b"]"#), "{line}");
}
