//! Long SPI transfers.

use std::io::Read;

use nix::sys::signal::Signal;
use rpbridge_sim::{BusEvent, Options, Wire};

use crate::support::{Process, Served, TIMEOUT, pattern, wait_for};

/// Returns the chip select's edges, and all bytes sent, since the last call.
fn wire(served: &Served) -> (Vec<bool>, Vec<u8>) {
    let (mut selects, mut sent) = (Vec::new(), Vec::new());
    for event in served.sim.handle.take_trace() {
        match event {
            BusEvent::ChipSelect { asserted, .. } => selects.push(asserted),
            BusEvent::SpiTransfer { mosi, .. } => sent.extend(mosi),
            _ => {}
        }
    }
    (selects, sent)
}

fn warmed_up(options: Options) -> Served {
    let served = Served::new(options);
    served.run("spi write 1.0 00").ok();
    wire(&served);
    served
}

#[test]
fn any_length_passes_under_one_chip_select() {
    let served = warmed_up(Options::default());
    for len in [1, 256, 257, 2048, 2049, 600_001, 256 * 1024, 0] {
        std::fs::write(served.path("in"), pattern(len)).unwrap();
        served.run("spi xfer 1.0 -f 30M --in in --out out").ok();
        assert!(
            std::fs::read(served.path("out")).unwrap() == pattern(len),
            "{len}"
        );
        assert!(wire(&served) == (vec![true, false], pattern(len)), "{len}");
    }
}

#[test]
fn a_read_follows_the_bytes_and_the_file() {
    let served = warmed_up(Options::default());
    let piped = served.spawn("spi xfer 1.0 aa --in - --read 300k --out - -f 30M");
    assert!(piped.feed(&[0xbb]).finish().stdout == vec![0; 300 * 1024]);
    let sent = [&[0xaa, 0xbb][..], &[0; 300 * 1024]].concat();
    assert!(wire(&served) == (vec![true, false], sent));
}

#[test]
fn files_are_not_lost_to_a_mistake() {
    let served = warmed_up(Options::default());
    std::fs::write(served.path("keep"), "precious").unwrap();
    let same = served.run("spi xfer 1.0 --in keep --out ./keep");
    same.fails(2, "both input and output");
    served
        .run("spi read 7.0 1 --out keep")
        .fails(2, "no SPI bus 7");
    let absent = served.run("spi xfer 1.0 --in absent --out keep");
    absent.fails(1, "cannot open absent");
    served.run("spi write 1.0 --in .").fails(1, "directory");
    served.run("spi read 1.gp41 1 --out keep").fails(6, "busy");
    served
        .run("--json spi read 1.0 1 --out -")
        .fails(2, "no JSON form");
    assert_eq!(std::fs::read(served.path("keep")).unwrap(), b"precious");
    served.run("spi read 1.0 17M").fails(2, "--out FILE");
    assert_eq!(wire(&served), (vec![], vec![]));
    let full = served.run("spi read 1.0 1M -f 30M --out /dev/full");
    full.fails(1, "No space left");
    wait_for("the release", || wire(&served).0.ends_with(&[false]));
}

#[test]
fn ctrl_c_releases_the_chip_and_a_terminal_shows_progress() {
    let served = warmed_up(Options {
        wire: Wire::FullSpeed,
        ..Options::default()
    });
    let pty = nix::pty::openpty(None, None).unwrap();
    let mut command = served.command("spi read 1.0 64MiB --out /dev/null");
    let transfer = Process::spawn(command.env("TERM", "xterm").stderr(pty.slave));
    let (mut terminal, mut shown) = (std::fs::File::from(pty.master), Vec::new());
    let (started, mut piece) = (std::time::Instant::now(), [0; 256]);
    nix::fcntl::fcntl(
        &terminal,
        nix::fcntl::F_SETFL(nix::fcntl::OFlag::O_NONBLOCK),
    )
    .unwrap();
    while !String::from_utf8_lossy(&shown).contains("/64.00 MiB") {
        assert!(started.elapsed() < TIMEOUT, "{}", shown.escape_ascii());
        match terminal.read(&mut piece) {
            Ok(len) => shown.extend(&piece[..len]),
            Err(_) => std::thread::sleep(std::time::Duration::from_millis(10)),
        }
    }
    transfer.signal(Signal::SIGINT);
    assert_eq!(transfer.finish().code, Some(130));
    wait_for("the release", || wire(&served).0.ends_with(&[false]));
}
