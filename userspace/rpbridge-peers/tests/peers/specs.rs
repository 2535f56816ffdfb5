use rpbridge_peers::{Address, Flow, Spec};

fn spec(text: &str) -> Spec {
    text.parse().unwrap()
}

#[test]
fn links_and_options_are_read() {
    let serial = spec("nrf-rpc:/dev/ttyACM0,baud=1M,flow=RTSCTS,reliable");
    assert_eq!(
        (serial.baud, serial.flow, &serial.folder[..]),
        (1_000_000, Flow::Hardware, "nrf-rpc-ttyACM0")
    );
    let by_path = "/dev/serial/by-path/pci-0000:00:14.0-usb-0:2:1.4";
    assert_eq!(
        spec(&format!("chpp:{by_path},baud=115.2k")).address,
        Address::Tty(by_path.into())
    );
    assert_eq!(
        spec("sdl:tcp:[::1]:12345").to_string(),
        "sdl:tcp:[::1]:12345"
    );
    assert_eq!(spec("chpp:unix:/run/a.sock,name=../b").folder, "chpp-___b");
}

#[test]
fn nothing_listens_unasked_and_the_default_is_loopback() {
    assert!(!spec("sdl:tcp:12345,role=head-unit").listen);
    let head_unit = spec("sdl:tcp:12345,role=head-unit,listen,secondary=12346");
    assert_eq!(head_unit.address, Address::Tcp("127.0.0.1".into(), 12345));
    assert_eq!(head_unit.secondary, "127.0.0.1:12346".parse().ok());
}

#[test]
fn mistakes_are_named() {
    for (text, complaint) in [
        ("chpp:", "expected a serial port"),
        ("chpp:tcp:host", "expected tcp:HOST:PORT"),
        ("chpp:/dev/x,reliable", "unknown option \"reliable\""),
        ("chpp:/dev/x,baud=0", "baud: expected a rate"),
        ("chpp:/dev/x,flow=xon", "flow: expected none or rtscts"),
        ("chpp:/dev/x,listen", "listen needs"),
        ("chpp:tcp:1,baud=9600", "need a serial port"),
        ("chpp:sim,offer=mine", "offer: expected"),
        ("nrf-rpc:sim,timeout=0", "timeout: expected a time"),
        ("sdl:sim,version=6", "version: expected"),
        (
            "sdl:sim,role=head-unit,secondary=0.0.0.0:1",
            "applications can reach",
        ),
    ] {
        let error = text.parse::<Spec>().unwrap_err().to_string();
        assert!(
            error.starts_with(text) && error.contains(complaint),
            "{error}"
        );
    }
}
