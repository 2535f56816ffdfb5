//! A verb's result, and its three forms: for a person, on one line, and as JSON.

use std::fmt::{Display, Write};

use rpbridge::Error;
use rpbridge::json_text;
use rpbridge::protocol::escape::Printable;
use serde_json::{Value, json};

#[derive(Debug)]
enum Body {
    Bytes(Vec<u8>),
    /// The data from each read message of an I2C transfer.
    Reads(Vec<Vec<u8>>),
    Rows(Vec<String>, Value),
}

/// A verb's result.
#[derive(Debug)]
pub struct Report {
    body: Body,
    /// A table that replaces the rows in the text form.
    table: Option<String>,
    /// Set if the verb has failed but its result is still worth showing.
    pub failure: Option<Error>,
}

impl Report {
    fn new(body: Body) -> Self {
        Self {
            body,
            table: None,
            failure: None,
        }
    }

    pub(crate) fn bytes(data: Vec<u8>) -> Self {
        Self::new(Body::Bytes(data))
    }

    pub(crate) fn reads(reads: Vec<Vec<u8>>) -> Self {
        Self::new(Body::Reads(reads))
    }

    pub(crate) fn rows(rows: impl IntoIterator<Item = String>, json: Value) -> Self {
        Self::new(Body::Rows(rows.into_iter().collect(), json))
    }

    /// A report of values on one row.
    pub(crate) fn words(words: impl IntoIterator<Item = impl Display>, json: Value) -> Self {
        let row = join_with_spaces(words);
        let rows = if row.is_empty() { vec![] } else { vec![row] };
        Self::rows(rows, json)
    }

    /// One value, which has its name only in JSON.
    pub(crate) fn value(name: &str, value: impl Into<Value>) -> Self {
        let value = value.into();
        Self::words([word(&value)], json!({ name: value }))
    }

    /// An object, shown as `name=value` words.
    pub(crate) fn fields(object: Value) -> Self {
        Self::rows([fields(&object)], object)
    }

    /// Objects, each shown as a row of `name=value` words.
    pub(crate) fn records(name: &str, objects: Vec<Value>) -> Self {
        Self::rows(objects.iter().map(fields), json!({ name: objects }))
    }

    pub(crate) fn with_table(self, table: String) -> Self {
        let table = Some(table);
        Self { table, ..self }
    }

    fn each_row(&self) -> Vec<String> {
        let reads = match &self.body {
            Body::Bytes(data) => std::slice::from_ref(data),
            Body::Reads(reads) => reads,
            Body::Rows(rows, _) => return rows.clone(),
        };
        let reads = reads.iter().filter(|data| !data.is_empty());
        reads.map(|data| hex(data)).collect()
    }

    /// Formats the result as zero or more whole lines for a person.
    pub fn text(&self) -> String {
        match &self.table {
            Some(table) => table.clone(),
            None => self.each_row().into_iter().map(|row| row + "\n").collect(),
        }
    }

    /// Formats the result as the text that follows `ok` on a node.
    pub fn line(&self) -> String {
        self.each_row().join(match self.body {
            Body::Rows(..) => "; ",
            _ => " ",
        })
    }

    /// Formats the result as one JSON object.
    pub fn json(&self) -> String {
        match &self.body {
            // This is formatted directly, because a `Value` would take 72 bytes per data byte.
            Body::Bytes(data) => format!("{{\"data\":{data:?}}}").replace(' ', ""),
            Body::Reads(reads) => json!({ "reads": reads }).to_string(),
            Body::Rows(_, json) => json_text(json),
        }
    }
}

/// An empty report.
impl From<()> for Report {
    fn from((): ()) -> Self {
        Self::rows([], json!({}))
    }
}

fn hex(data: &[u8]) -> String {
    let mut text = String::with_capacity(5 * data.len());
    for byte in data {
        _ = write!(text, "{byte:#04x} ");
    }
    text.pop();
    text
}

pub(crate) fn join_with_spaces(words: impl IntoIterator<Item = impl Display>) -> String {
    let words: Vec<_> = words.into_iter().map(|word| word.to_string()).collect();
    words.join(" ")
}

fn word(value: &Value) -> String {
    match value {
        Value::Null => "-".into(),
        Value::Bool(flag) => u8::from(*flag).to_string(),
        Value::String(text) => Printable(text.as_bytes()).to_string(),
        _ => json_text(value),
    }
}

fn fields(object: &Value) -> String {
    let fields = object.as_object().into_iter().flatten();
    join_with_spaces(
        fields.map(|(name, value)| format!("{}={}", Printable(name.as_bytes()), word(value))),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_devices_text_cannot_act_on_a_terminal() {
        let object = json!({ "fw\n": "\x1b[2J\u{9b}\u{202e}😀" });
        let report = Report::fields(object.clone());
        assert_eq!(report.line(), r"fw\n=\u{1b}[2J\u{9b}\u{202e}😀");
        let json = report.json();
        assert_eq!(json, r#"{"fw\n":"\u001b[2J\u009b\u202e\ud83d\ude00"}"#);
        assert_eq!(serde_json::from_str::<Value>(&json).unwrap(), object);
    }
}
