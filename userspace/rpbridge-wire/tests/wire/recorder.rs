//! Writing captures when the reader is slow, or gone.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::path::Path;
use std::sync::mpsc;

use rpbridge_wire::Direction::{In, Out};
use rpbridge_wire::capture::CaptureFile;

use crate::corpus::unhex;
use crate::support::{CaptureBuilder, PING, PROBE, columns, golden, json, tool_lines};

/// Takes `room` more bytes, and then would block.
struct Slow {
    taken: Vec<u8>,
    room: usize,
}

impl Write for Slow {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let len = bytes.len().min(self.room);
        self.room -= len;
        self.taken.extend(&bytes[..len]);
        (len > 0)
            .then_some(len)
            .ok_or(io::ErrorKind::WouldBlock.into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// How many frames a capture holds, and how many records it says that it lost.
fn account(capture: &[u8]) -> (u64, u64) {
    let entries = json(capture);
    let lost = Vec::from_iter(entries.iter().filter_map(|entry| entry["lost"].as_u64()));
    let frames = entries.iter().filter(|entry| entry["ok"] == true).count();
    assert_eq!(frames + lost.len(), entries.len(), "nothing is damaged");
    (frames as u64, lost.iter().sum())
}

fn create(path: impl AsRef<Path>) -> (CaptureFile, mpsc::Receiver<String>) {
    let (sender, reports) = mpsc::channel();
    let report = move |problem: &str| sender.send(problem.to_owned()).unwrap();
    (CaptureFile::create(path.as_ref(), report).unwrap(), reports)
}

#[test]
fn each_record_reaches_a_slow_reader_or_is_counted() {
    let mut random = fastrand::Rng::with_seed(1);
    let (mut tape, ping) = (CaptureBuilder::new(2048), unhex(PING));
    let mut reader = Slow {
        taken: Vec::new(),
        room: 0,
    };
    for _ in 0..2000 {
        tape.add(["one", "two"][random.usize(..2)], Out, &ping);
        reader.room = random.usize(..80);
        _ = tape.recorder.write_to(&mut reader);
    }
    let rest = tape.take();
    assert!(rest.len() < 2048 + 256, "the queue is bounded");
    let capture = [reader.taken, rest].concat();
    let (frames, lost) = account(&capture);
    assert!(frames > 0 && lost > 0 && frames + lost == 2000);
    let counts = tool_lines("tshark -r \"$1\" -T fields -e frame.drop_count", &capture);
    assert_eq!(
        counts.iter().flat_map(|n| n.parse::<u64>()).sum::<u64>(),
        lost
    );
}

#[test]
fn a_piece_of_any_length_is_kept_whole() {
    let frames = golden("frame", "payload-of-4096").repeat(100);
    let capture = CaptureBuilder::default().add("one", In, &frames).take();
    assert_eq!(account(&capture), (100, 0));
    assert_eq!(
        tool_lines("capinfos -Trc \"$1\" | cut -f2", &capture),
        ["7"]
    );
}

#[test]
fn a_link_that_comes_back_starts_afresh_and_a_twin_gets_its_own_name() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("capture");
    let (file, reports) = create(&path);
    let probe = unhex(PROBE);
    file.link("rpbp", "one").record(Out, &probe[..18]);
    let (again, twin) = (file.link("rpbp", "one"), file.link("rpbp", "one"));
    again.record(Out, &probe);
    twin.record(Out, &probe);
    // Read while it is open, as after a crash.
    assert_eq!(
        columns(&json(File::open(&path).unwrap()), "link ok length"),
        ["one false 18", "one true 24", "one@2 true 24"]
    );
    drop((file, again, twin));
    assert_eq!(reports.iter().count(), 0);
}

#[test]
fn a_full_disk_is_reported_once_and_the_loss_at_the_end() {
    let (file, reports) = create("/dev/full");
    let link = file.link("rpbp", "one");
    (0..5).for_each(|_| link.record(Out, &unhex(PING)));
    drop((file, link));
    let reports = Vec::from_iter(reports);
    assert!(reports[0].contains("No space left") && reports[0].ends_with("the traffic goes on"));
    assert_eq!(reports[1..], ["the capture /dev/full lacks 5 records"]);
}

#[test]
fn a_pipe_that_nobody_reads_does_not_hold_up_the_traffic() {
    let (mut reader, writer) = io::pipe().unwrap();
    let (file, _reports) = create(format!("/proc/self/fd/{}", writer.as_raw_fd()));
    drop(writer);
    let (link, frame) = (file.link("rpbp", "one"), golden("frame", "payload-of-4096"));
    (0..400).for_each(|_| link.record(In, &frame));
    let mut capture = Vec::new();
    std::thread::scope(|scope| {
        scope.spawn(|| reader.read_to_end(&mut capture).unwrap());
        drop((file, link));
    });
    let (frames, lost) = account(&capture);
    assert!(lost > 0 && frames + lost == 400);
}
