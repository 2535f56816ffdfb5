//! The lines that nodes print.

use rpbridge_protocol::escape::JsonEscaped;
use serde_json::{Value as Json, json};
use std::fmt::Display;

/// One line of a node's output: a JSON object whose `type` is `ok`, `error` or the name of an
/// event. Its text form is that type followed by the other values in order.
#[derive(Debug, Clone, PartialEq)]
pub struct ResponseLine(pub Json);

impl ResponseLine {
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

    /// Returns the line's `type`, which is the first word of its text form.
    pub fn word(&self) -> &str {
        self.0["type"].as_str().unwrap_or_default()
    }

    /// Formats the line as JSON, without a newline or any other control character.
    pub fn to_json(&self) -> String {
        printable(self.0.to_string())
    }

    /// Formats the line as text, without a newline or any other control character.
    pub fn to_text(&self) -> String {
        let mut parts = Vec::new();
        for (_, value) in self.0.as_object().into_iter().flatten() {
            match value {
                Json::String(text) if text.is_empty() => {}
                Json::String(text) => parts.push(text.clone()),
                other => parts.push(other.to_string()),
            }
        }
        printable(parts.join(" "))
    }
}

/// Replaces control and invisible characters with JSON escapes, so that a peer's text cannot
/// control a terminal.
pub fn printable(text: String) -> String {
    JsonEscaped::new(&text).to_string()
}
