//! The model on a thread, behind sockets.

use std::io::{ErrorKind, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::time::Duration;

use rpbridge_sim::{Options, Wire, listen, spawn};

use crate::host::{command, hello, hex};

pub const TIMEOUT: Duration = Duration::from_secs(60);

fn connect(path: &Path) -> UnixStream {
    let stream = UnixStream::connect(path).unwrap();
    stream.set_read_timeout(Some(TIMEOUT)).unwrap();
    stream
}

fn read_payload(mut stream: &UnixStream) -> Vec<u8> {
    let mut header = [0; 16];
    stream.read_exact(&mut header).unwrap();
    let length = u16::from_le_bytes([header[8], header[9]]).into();
    let mut rest = vec![0; length + 4];
    stream.read_exact(&mut rest).unwrap();
    rest[..length].into()
}

fn ask(mut stream: &UnixStream, bytes: &[u8]) -> Vec<u8> {
    stream.write_all(bytes).unwrap();
    read_payload(stream)
}

#[test]
fn a_spawned_device_outlives_its_handle_and_ends_with_its_stream() {
    for wire in [Wire::Instant, Wire::FullSpeed] {
        let (stream, _) = spawn(Options {
            wire,
            ..Options::default()
        })
        .unwrap();
        ask(&stream, &hello());
        assert_eq!(ask(&stream, &command(1, "0004")), hex("000400 8813"));
    }
    let (stream, handle) = spawn(Options::default()).unwrap();
    drop(stream);
    handle.join().unwrap();
}

#[test]
fn a_long_pipeline_is_answered_in_order_even_after_a_half_close() {
    let (stream, handle) = spawn(Options::spec()).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let commands =
                (1..3000).flat_map(|seq| command(seq, &format!("0001 {seq:04x} 00*300")));
            (&stream)
                .write_all(&hello().into_iter().chain(commands).collect::<Vec<_>>())
                .unwrap();
            stream.shutdown(Shutdown::Write).unwrap();
        });
        read_payload(&stream);
        (1..3000u16).for_each(|seq| assert_eq!(read_payload(&stream)[3..5], seq.to_be_bytes()));
    });
    assert_eq!(handle.violations(), []);
}

#[test]
fn the_next_host_inherits_late_replies_and_half_a_frame() {
    let folder = tempfile::tempdir().unwrap();
    let path = &folder.path().join("bridge");
    let handle = listen(path, Options::default()).unwrap();
    let mut first = connect(path);
    ask(&first, &hello());
    first.shutdown(Shutdown::Read).unwrap();
    let cut = command(2, "0001 bb");
    first
        .write_all(&[&command(1, "0001 aa"), &cut[..9]].concat())
        .unwrap();
    drop(first);

    let second = connect(path);
    assert_eq!(read_payload(&second), hex("000100 aa"));
    assert_eq!(ask(&second, &cut[9..]), hex("000100 bb"));
    handle.stop();
    assert!(!path.exists());
}

#[test]
fn a_listening_device_hangs_up_when_it_leaves_and_then_serves_again() {
    let folder = tempfile::tempdir().unwrap();
    let path = &folder.path().join("bridge");
    let handle = listen(path, Options::default()).unwrap();
    let leave: [&dyn Fn(&UnixStream); 4] = [
        &|_| handle.reboot(),
        &|_| handle.unplug(),
        &|_| handle.remove(),
        &|stream| assert_eq!(ask(stream, &command(1, "0008 14")), [0, 8, 0]),
    ];
    for leave in leave {
        let mut stream = connect(path);
        assert_eq!(
            ask(&stream, &command(1, "0004"))[0],
            3,
            "a fresh boot wants a HELLO"
        );
        ask(&stream, &hello());
        leave(&stream);
        assert_eq!(stream.read(&mut [0]).unwrap(), 0);
        handle.plug();
    }
    let counters = handle.counters();
    assert_eq!(
        (counters.reboots, counters.unplugs, counters.connections),
        (2, 2, 4)
    );
    handle.stop();
}

#[test]
fn only_a_stale_socket_is_replaced() {
    let folder = tempfile::tempdir().unwrap();
    let (socket, file) = (folder.path().join("socket"), folder.path().join("file"));
    drop(UnixListener::bind(&socket).unwrap());
    std::fs::write(&file, "precious").unwrap();
    let handle = listen(&socket, Options::default()).unwrap();
    for taken in [&socket, &file] {
        assert_eq!(
            listen(taken, Options::default()).unwrap_err().kind(),
            ErrorKind::AddrInUse
        );
        assert!(taken.exists());
    }
    handle.stop();
}

#[test]
fn a_thread_that_was_kept_waiting_loses_no_tick() {
    let (stream, handle) = spawn(Options::default()).unwrap();
    ask(&stream, &hello());
    ask(&stream, &command(1, "0504 1000 02 00 e8030000"));
    handle.with(|_| std::thread::sleep(Duration::from_millis(700)));
    (0..1000u16).for_each(|index| assert_eq!(read_payload(&stream)[6..], index.to_le_bytes()));
    assert_eq!(handle.violations(), []);
}

#[test]
fn a_handle_drives_a_pin_of_a_sleeping_device() {
    let (stream, handle) = spawn(Options::default()).unwrap();
    ask(&stream, &hello());
    ask(&stream, &command(1, "0301 25 00 00"));
    ask(&stream, &command(2, "0306 25 03"));
    assert!(handle.drive_pin(37, Some(true)) && !handle.drive_pin(5, Some(true)));
    assert_eq!(read_payload(&stream)[..4], hex("03 00 25 01"));
    assert!(handle.wait_until(TIMEOUT, |record| record.counters.edges_sent == 1));
}
