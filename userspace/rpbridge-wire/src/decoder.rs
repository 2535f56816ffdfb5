//! The interface that a protocol implements in order to be decoded. The crate does the buffering,
//! tracks offsets, merges adjacent damage and escapes the output.

use std::fmt::Write;

use serde_json::Value;

use crate::Direction;

/// Every protocol that can be decoded. The first is the default.
pub static PROTOCOLS: &[Protocol] = &[
    crate::rpbp::PROTOCOL,
    crate::peers::CHPP,
    crate::peers::NRF_RPC,
    crate::peers::SDL,
];

/// The most bytes that are held for a [`Decoder`] that asks for more.
pub const MAX_HELD: usize = 4 << 20;

/// Named values, in the order in which they are shown.
pub type Fields = serde_json::Map<String, Value>;

/// A protocol's name and decoder.
#[derive(Clone, Copy, Debug)]
pub struct Protocol {
    /// Its name on the command line and in captures.
    pub name: &'static str,
    /// Makes the decoder for one link.
    pub decoder: fn() -> Box<dyn Decoder>,
}

impl Protocol {
    /// Returns the protocol of this name.
    pub fn named(name: &str) -> Option<Self> {
        PROTOCOLS.iter().find(|known| known.name == name).copied()
    }
}

/// Explains the frames of one link. It sees both directions, so it can remember in one what was
/// agreed in the other. Whatever it remembers must be bounded.
pub trait Decoder {
    /// Identifies what `bytes` start with, and returns its length, which is at least 1. `bytes` is
    /// never empty. Returning `None` asks for more input, and the same bytes are offered again. If
    /// `last` is set there is no more input, and `None` marks all the bytes as a truncated frame.
    fn scan(&mut self, direction: Direction, bytes: &[u8], last: bool) -> Option<(usize, Found)>;

    /// Reports that bytes are missing from this direction, so any partial message is lost.
    fn interrupt(&mut self, direction: Direction);
}

/// What a [`Decoder`] found.
#[derive(Clone, Debug, PartialEq)]
pub enum Found {
    /// A frame that passed the link's checks.
    Frame {
        /// One line for a person, which [`format_fields`] helps to build. It may contain a peer's
        /// unescaped text.
        text: String,
        /// The same information for a program. By convention `type` comes first, and `problem`
        /// describes any error in the contents.
        fields: Fields,
    },
    /// Bytes that are not a frame, and the reason. Adjacent damage is merged and keeps the first
    /// reason.
    Damage(String),
    /// Bytes that may stand between frames and mean nothing.
    Filler,
}

/// Formats `fields` as ` name=value name=value`, with long hex strings shortened.
pub fn format_fields<'a>(fields: impl IntoIterator<Item = (&'a String, &'a Value)>) -> String {
    let mut text = String::new();
    for (name, value) in fields {
        let _ = write!(text, " {}={}", quoted(name), format_value(value));
    }
    text
}

/// Formats one value as [`format_fields`] does.
pub fn format_value(value: &Value) -> String {
    match value {
        Value::String(text) => quoted(text),
        Value::Array(items) => {
            let items: Vec<_> = items.iter().map(format_value).collect();
            format!("[{}]", items.join(","))
        }
        Value::Object(map) => match map.get("$bytes") {
            Some(bytes) => format_value(bytes),
            None => format!("{{{}}}", format_fields(map).trim_start()),
        },
        other => other.to_string(),
    }
}

#[doc(hidden)]
pub use {format_fields as words, format_value as word};

fn quoted(text: &str) -> String {
    const SHOWN_BYTES: usize = 32;

    let plain = |c: char| c.is_ascii_alphanumeric() || "-_.+/".contains(c);
    if text.len() > 2 * SHOWN_BYTES && text.bytes().all(|c| c.is_ascii_hexdigit()) {
        format!("{}...({} bytes)", &text[..2 * SHOWN_BYTES], text.len() / 2)
    } else if !text.is_empty() && text.chars().all(plain) {
        text.to_owned()
    } else {
        Value::from(text).to_string()
    }
}
