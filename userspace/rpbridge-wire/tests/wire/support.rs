//! Helpers that decode, write captures, and run the external tools that check them.

use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use rpbridge_wire::capture::Recorder;
use rpbridge_wire::{Direction, Entry, Error, Options, Printer, decode};
use serde_json::Value;
use tempfile::NamedTempFile;

use crate::corpus::{Record, records, unhex};

/// The vendor's PING, sequence 42, and its I2C PROBE of 0x50, sequence 2.
pub const PING: &str = "5201070000002a0000000000443322118353e6f9";
pub const PROBE: &str = "5201020000000200040000000000000001000050ec6eca03";

/// The message types of the specification, by number.
pub const TYPES: [&str; 12] = [
    "HELLO",
    "CAPABILITIES",
    "CMD_REQUEST",
    "CMD_RESPONSE",
    "STREAM_DATA",
    "STREAM_CREDIT",
    "EVENT",
    "PING",
    "PONG",
    "ERROR",
    "RESET_CHANNEL",
    "TIME_SYNC",
];

impl Record {
    #[track_caller]
    pub fn word(&self, key: &str) -> &'static str {
        let word = self.words.iter().find(|word| word.0 == key);
        word.unwrap_or_else(|| panic!("{} has no {key}", self.name))
            .1
    }

    #[track_caller]
    pub fn number(&self, key: &str) -> u64 {
        self.word(key).parse().unwrap()
    }

    /// A word that holds bytes, as plain hex.
    pub fn hex(&self, key: &str) -> String {
        hex::encode(unhex(self.word(key)))
    }

    /// A command's arguments or results: the name, and the value in decimal or as plain hex.
    pub fn fields(&self) -> Vec<(&'static str, String)> {
        let bytes = [
            "data", "tx", "rx", "map", "records", "bitmap", "pins", "readings", "samples",
        ];
        let field = |&(key, value): &(&'static str, &str)| {
            let name = key.strip_prefix('.')?;
            let is_bytes = bytes.contains(&name);
            Some((
                name,
                if is_bytes {
                    self.hex(key)
                } else {
                    value.into()
                },
            ))
        };
        self.words.iter().filter_map(field).collect()
    }

    pub fn is_one_frame(&self) -> bool {
        !["stream", "message"].contains(&self.kind)
    }

    /// The reason, or its start, why a `stream`'s first bytes are not a frame.
    pub fn first_damage(&self) -> Option<&'static [&'static str]> {
        match self.number("status") {
            0 => None,
            7 => Some(&["payload length over 4096"]),
            8 => Some(&["CRC mismatch"]),
            _ => Some(&[
                "bytes outside any frame",
                "unknown frame version",
                "reserved flag set",
                "FRAGMENT and LAST both set",
            ]),
        }
    }

    /// The payloads that a `message` adds up to, as plain hex.
    pub fn messages(&self) -> Vec<String> {
        let messages = self.word("messages").split(',');
        messages.map(|text| hex::encode(unhex(text))).collect()
    }
}

/// The bytes of the corpus's record of this kind and name.
pub fn golden(kind: &str, name: &str) -> Vec<u8> {
    let mut found = records().filter(|record| (record.kind, record.name) == (kind, name));
    found.next().expect(name).bytes
}

pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../..")
        .join(path)
}

/// A file of `tests/golden/captures`.
pub fn sample(name: &str) -> Vec<u8> {
    std::fs::read(repository("tests/golden/captures").join(name)).unwrap()
}

/// An input that arrives a fixed number of bytes at a time.
pub struct ChunkedReader<'a>(pub &'a [u8], pub usize);

impl Read for ChunkedReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let len = buffer.len().min(self.1);
        self.0.read(&mut buffer[..len])
    }
}

/// What `decode --json` would print, and how it would end.
pub fn attempt(input: impl Read, options: &Options) -> (Vec<Value>, Result<(), Error>) {
    let mut entries: Vec<Entry> = Vec::new();
    let ended = decode(input, options, &mut entries).map(drop);
    (entries.iter().map(Entry::to_json).collect(), ended)
}

#[track_caller]
pub fn json(input: impl Read) -> Vec<Value> {
    let (entries, ended) = attempt(input, &Options::default());
    ended.unwrap();
    entries
}

/// The message with which `input` is refused.
#[track_caller]
pub fn refusal(input: &[u8]) -> String {
    match attempt(input, &Options::default()) {
        (_, Err(error)) => error.to_string(),
        (entries, Ok(())) => panic!("{:?} gave {entries:?}", String::from_utf8_lossy(input)),
    }
}

/// What `decode` would print.
pub fn printed(input: &[u8], as_json: bool) -> String {
    let mut text = Vec::new();
    let mut printer = Printer::new(&mut text, as_json);
    decode(input, &Options::default(), &mut printer).unwrap();
    drop(printer);
    String::from_utf8(text).unwrap()
}

/// A value as the corpus and tshark write it.
pub fn plain(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Null => "-".into(),
        other => other.to_string(),
    }
}

/// These keys of each entry, with a space between them.
pub fn columns(entries: &[Value], keys: &str) -> Vec<String> {
    let row = |entry: &Value| Vec::from_iter(keys.split(' ').map(|key| plain(&entry[key])));
    entries.iter().map(|entry| row(entry).join(" ")).collect()
}

/// Builds a capture whose records are a millisecond apart.
pub struct CaptureBuilder {
    pub recorder: Recorder,
    pub time: Duration,
}

impl CaptureBuilder {
    pub fn new(limit: usize) -> Self {
        Self {
            recorder: Recorder::new(limit),
            time: Duration::from_secs(1_700_000_000),
        }
    }

    pub fn add(&mut self, link: &str, direction: Direction, bytes: &[u8]) -> &mut Self {
        self.add_of("rpbp", link, direction, bytes)
    }

    pub fn add_of(
        &mut self,
        protocol: &str,
        link: &str,
        way: Direction,
        bytes: &[u8],
    ) -> &mut Self {
        let link = self.recorder.interface(protocol, link);
        self.time += Duration::from_millis(1);
        self.recorder.record(link, way, self.time, bytes);
        self
    }

    pub fn end(&mut self, link: &str) -> &mut Self {
        let link = self.recorder.interface("rpbp", link);
        self.recorder.end(link, self.time);
        self
    }

    /// The bytes since the last call.
    pub fn take(&mut self) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.recorder.write_to(&mut bytes).unwrap();
        bytes
    }
}

impl Default for CaptureBuilder {
    fn default() -> Self {
        Self::new(usize::MAX)
    }
}

/// The output of a shell command, in which `$1` is a file that holds `input`.
#[track_caller]
pub fn tool(command: &str, input: &[u8]) -> Vec<u8> {
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(input).unwrap();
    // The user's own Wireshark settings and plugins stay out of it.
    let home = tempfile::tempdir().unwrap();
    let output = Command::new("bash")
        .args(["-euo", "pipefail", "-c", command, "bash"])
        .arg(file.path())
        .env(
            "DISSECTOR",
            repository("userspace/rpbridge-wire/wireshark/rpbp.lua"),
        )
        .env("HOME", home.path())
        .env_remove("XDG_CONFIG_HOME")
        .stdin(Stdio::null())
        .output()
        .unwrap();
    let complaints = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command}: {complaints}");
    assert!(!complaints.contains("Lua"), "{command}: {complaints}");
    output.stdout
}

#[track_caller]
pub fn tool_lines(command: &str, input: &[u8]) -> Vec<String> {
    let output = String::from_utf8(tool(command, input)).unwrap();
    output.lines().map(str::to_owned).collect()
}
