//! What an installation takes from the binary: readiness, manual pages and completions.

use std::os::unix::net::UnixDatagram;

use crate::support::{Process, SERIAL, Sandbox, TIMEOUT};

#[test]
fn systemd_is_notified_once_the_nodes_exist() {
    let sandbox = Sandbox::new();
    let systemd = UnixDatagram::bind(sandbox.path("notify")).unwrap();
    systemd.set_read_timeout(Some(TIMEOUT)).unwrap();
    let mut command = sandbox.command("daemon --attach sim --attach unix:nothing");
    command.env("NOTIFY_SOCKET", sandbox.path("notify"));
    let daemon = Process::spawn(command.env("JOURNAL_STREAM", "8:1"));

    let mut message = [0; 64];
    let len = systemd.recv(&mut message).unwrap();
    assert_eq!(&message[..len], b"READY=1\n");
    assert!(sandbox.path("run").join(SERIAL).join("rpbp").exists());

    daemon.signal(nix::sys::signal::Signal::SIGTERM);
    let log = daemon.finish().stderr;
    assert!(log.starts_with("<4>unix:nothing: no device"), "{log}");
    assert!(log.contains("\n<6>ready in "), "{log}");
}

#[test]
fn man_shows_a_verbs_options_and_examples() {
    let script = "rpbridge man-pages . && man --warnings -l rpbridge.1 rpbridge-daemon.1 && ls";
    let shown = Sandbox::new().shell(&format!("export LC_ALL=C MANWIDTH=120; {script}"));
    let text = shown.ok();
    assert_eq!(shown.stderr, "");
    for part in [
        "\nEXIT CODES\n",
        "--run-dir",
        "\nEXAMPLES\n",
        " rpbridge daemon --group rpbridge\n",
    ] {
        assert!(text.contains(part), "no {part:?} in {text}");
    }
    assert!(!text.contains("man-pages"));
}

#[test]
fn bash_completes_a_verbs_option() {
    let script = "source <(rpbridge completions bash); set +eu
        COMP_WORDS=(rpbridge daemon --ru) COMP_CWORD=2
        _rpbridge rpbridge --ru daemon; echo \"${COMPREPLY[@]}\"";
    assert_eq!(Sandbox::new().shell(script).ok(), "--run-dir\n");
}
