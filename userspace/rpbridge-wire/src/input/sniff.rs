//! Detects an input's format from its first bytes.

use super::source::Source;
use super::text::{Encoding, is_line_end, visible};
use super::{Error, Format, hex, usbmon};

/// The most bytes that are examined. The format of a live input is decided as early as possible.
const SAMPLE_LEN: usize = 64 << 10;
/// Enough for every magic number, and less than any frame written as hex.
const MIN_SAMPLE_LEN: usize = 12;

const COMPRESSED: [(&[u8], &str); 4] = [
    (b"\x1f\x8b\x08", "gzip"),
    (b"\x28\xb5\x2f\xfd", "zstd"),
    (b"\xfd7zXZ\0", "xz"),
    (b"PK\x03\x04", "zip"),
];

pub(super) fn sniff(
    source: &mut Source<'_>,
    given: Option<Format>,
) -> Result<(Format, Encoding), Error> {
    if let Some(format @ (Format::Raw | Format::Pcap | Format::Pcapng)) = given {
        return Ok((format, Encoding::UTF8));
    }
    loop {
        let last = !source.read()? || source.bytes().len() >= SAMPLE_LEN;
        let sample = source.bytes();
        if sample.len() < MIN_SAMPLE_LEN && !last {
            continue;
        }
        let encoding = Encoding::of(sample);
        if let Some(format) = given {
            return Ok((format, encoding.unwrap_or(Encoding::UTF8)));
        }
        let Some(encoding) = encoding else {
            return Ok((binary_format(sample)?, Encoding::UTF8));
        };
        if let Some(format) = text_format(&encoding.decode(sample), last) {
            return Ok((format, encoding));
        }
    }
}

fn binary_format(sample: &[u8]) -> Result<Format, Error> {
    if let Some((_, name)) = COMPRESSED
        .iter()
        .find(|(magic, _)| sample.starts_with(magic))
    {
        let message = format!("this is a {name} file: unpack it first");
        return Err(Error::Unsupported(message));
    }
    Ok(match sample {
        [0x0a, 0x0d, 0x0d, 0x0a, ..] => Format::Pcapng,
        [0xa1, 0xb2, 0xc3, 0xd4, ..]
        | [0xa1, 0xb2, 0x3c, 0x4d, ..]
        | [0xd4, 0xc3, 0xb2, 0xa1, ..]
        | [0x4d, 0x3c, 0xb2, 0xa1, ..] => Format::Pcap,
        _ => Format::Raw,
    })
}

/// `None` while no whole line holds data: the text so far may be a banner in front of raw bytes.
fn text_format(text: &str, last: bool) -> Option<Format> {
    let whole = text.split_inclusive(is_line_end);
    let mut lines = whole
        .filter(|line| last || line.ends_with(is_line_end))
        .map(visible);
    if lines.clone().any(|line| usbmon::is_line(&line)) {
        Some(Format::Usbmon)
    } else if last || lines.any(|line| hex::holds_bytes(&line)) {
        Some(Format::Hex)
    } else {
        None
    }
}
