//! `rpbridge decode`, on any input and for each protocol: one safe line for each entry, the same
//! frames however the input is split, and no byte of a raw input left unexplained.

#![no_main]

use rpbridge_fuzz::{Script, Trickle};
use rpbridge_protocol::write_message;
use rpbridge_wire::{Entry, Format, Options, Output, PROTOCOLS, Printer, decode};

fn entries(bytes: &[u8], piece: usize, options: &Options) -> (Option<Format>, Vec<Entry>) {
    let mut entries: Vec<Entry> = Vec::new();
    let summary = decode(Trickle { bytes, piece }, options, &mut entries).ok();
    if let Some(summary) = summary {
        let frames = entries.iter().filter(|entry| entry.is_ok()).count();
        assert_eq!(summary.frames, frames as u64);
    }
    (summary.map(|summary| summary.format), entries)
}

fn check_printing(entries: &[Entry], json: bool) {
    let mut printed = Vec::new();
    let mut printer = Printer::new(&mut printed, json);
    for entry in entries {
        printer.entry(entry.clone()).unwrap();
    }
    drop(printer);
    let text = String::from_utf8(printed).unwrap();
    assert_eq!(text.lines().count(), entries.len());
    for (line, entry) in text.lines().zip(entries) {
        assert!(!line.contains(char::is_control), "{line:?}");
        if json {
            let object: serde_json::Value = serde_json::from_str(line).unwrap();
            assert_eq!(object["ok"], entry.is_ok());
        }
    }
}

fn check(bytes: &[u8], options: Options) {
    let (format, found) = entries(bytes, usize::MAX, &options);
    check_printing(&found, bytes.len().is_multiple_of(2));
    if format == Some(Format::Raw) {
        let mut at = 0;
        for entry in &found {
            assert!(entry.offset >= at && entry.len > 0, "{entry:?}");
            // Other protocols may have filler between their frames.
            assert!(entry.offset == at || entry.protocol != Some("rpbp"));
            at = entry.offset + entry.len;
        }
        assert!(at <= bytes.len() as u64);
    }
    if format.is_some() {
        let (_, again) = entries(bytes, 1 + bytes.len() % 61, &Options { format, ..options });
        let sound = |entries: Vec<Entry>| entries.into_iter().filter(Entry::is_ok);
        assert!(sound(found).eq(sound(again)), "the split mattered");
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    // The last byte chooses, so that any file is a seed.
    let choice = usize::from(data.last().copied().unwrap_or(0));
    let mut options = Options::default();
    if choice >= 0xf0 {
        // Frames with a good CRC, which alone reach the code that explains payloads.
        let (mut script, mut stream) = (Script(data), Vec::new());
        while !script.0.is_empty() && stream.len() < 16 << 10 {
            write_message(&mut stream, script.head(), &script.bytes()[..]);
        }
        options.format = Some(Format::Raw);
        return check(&stream, options);
    }
    options.protocol = PROTOCOLS.get(choice / 16 % 8).copied();
    check(data, options);
});
