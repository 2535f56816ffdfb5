//! The lines that nodes print.

use rpbridge_protocol::escape::JsonEscaped;
use serde_json::{Value as Json, json};
use std::fmt::Display;

/// One line from a node: a JSON object whose `type` is `ok`, `error` or a kind of news. As text it
/// is that word and the other values in order.
#[derive(Debug, Clone, PartialEq)]
pub struct Said(pub Json);

impl Said {
    pub(crate) fn new(word: &str, fields: Json) -> Self {
        let mut object = serde_json::Map::from_iter([("type".to_owned(), word.into())]);
        if let Json::Object(fields) = fields {
            object.extend(fields.into_iter().filter(|(_, value)| !value.is_null()));
        }
        Self(object.into())
    }

    pub(crate) fn ok(fields: Json) -> Self {
        Self::new("ok", fields)
    }

    pub(crate) fn done() -> Self {
        Self::ok(Json::Null)
    }

    /// `code` is the name of an errno value.
    pub(crate) fn error(code: &str, message: impl Display) -> Self {
        Self::new(
            "error",
            json!({"code": code, "message": message.to_string()}),
        )
    }

    /// Its first word.
    pub fn word(&self) -> &str {
        self.0["type"].as_str().unwrap_or_default()
    }

    /// As JSON, without a newline or any other control character.
    pub fn to_json(&self) -> String {
        printable(self.0.to_string())
    }

    /// As text, without a newline or any other control character.
    pub fn to_text(&self) -> String {
        let values = self
            .0
            .as_object()
            .into_iter()
            .flat_map(|object| object.values());
        let words = values.map(|value| {
            value
                .as_str()
                .map_or_else(|| value.to_string(), str::to_owned)
        });
        printable(
            words
                .filter(|word| !word.is_empty())
                .collect::<Vec<_>>()
                .join(" "),
        )
    }
}

/// Replaces control and invisible characters with JSON escapes, so that a peer's text cannot
/// control a terminal.
pub fn printable(text: String) -> String {
    JsonEscaped::new(&text).to_string()
}
