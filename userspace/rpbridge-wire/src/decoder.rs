//! What a protocol supplies to be decoded. Buffering, offsets, joining damage into stretches and
//! escaping are done for it.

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
    /// The protocol of this name.
    pub fn named(name: &str) -> Option<Self> {
        PROTOCOLS.iter().find(|known| known.name == name).copied()
    }
}

/// Explains the frames of one link. It sees both directions, so it can remember in one what was
/// agreed in the other. Whatever it remembers must be bounded.
pub trait Decoder {
    /// Says what `bytes`, which are never empty, start with, and how many of them that takes (at
    /// least one). `None` asks for more, and the same bytes come again. With `last` there are no
    /// more: `None` then marks them all as a frame cut short.
    fn scan(&mut self, direction: Direction, bytes: &[u8], last: bool) -> Option<(usize, Found)>;

    /// Bytes are missing from this direction here, so any message under way is lost.
    fn interrupt(&mut self, direction: Direction);
}

/// What a [`Decoder`] found.
#[derive(Clone, Debug, PartialEq)]
pub enum Found {
    /// A frame that passed the link's checks.
    Frame {
        /// One line for a person; [`words`] helps. It may hold a peer's text as it came.
        text: String,
        /// The same for a program. By custom `type` comes first, and `problem` says what is wrong
        /// with the contents, if anything is.
        fields: Fields,
    },
    /// Bytes that are no frame, and why. Neighbours become one stretch, with the first reason.
    Damage(String),
    /// Bytes that may stand between frames and mean nothing.
    Filler,
}

/// `fields` as ` name=value name=value`, with long strings shortened.
pub fn words<'a>(fields: impl IntoIterator<Item = (&'a String, &'a Value)>) -> String {
    let mut text = String::new();
    for (name, value) in fields {
        let _ = write!(text, " {}={}", quoted(name), word(value));
    }
    text
}

/// One value of [`words`].
pub fn word(value: &Value) -> String {
    match value {
        Value::String(text) => quoted(text),
        Value::Array(items) => {
            let items: Vec<_> = items.iter().map(word).collect();
            format!("[{}]", items.join(","))
        }
        Value::Object(map) => match map.get("$bytes") {
            Some(bytes) => word(bytes),
            None => format!("{{{}}}", words(map).trim_start()),
        },
        other => other.to_string(),
    }
}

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
