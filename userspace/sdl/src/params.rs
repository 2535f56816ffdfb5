//! The BSON payloads of control frames.

use bson::raw::{CStr, RawArrayBuf, RawBson, RawBsonRef, RawDocument, RawDocumentBuf};
use serde_json::Value as Json;

/// The longest control payload that is read.
const MAX_LEN: usize = 16384;

/// The types that the protocol uses.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Value {
    /// A string.
    Text(String),
    /// A 32-bit integer.
    I32(i32),
    /// A 64-bit integer.
    I64(i64),
    /// An array of the others.
    List(Vec<Value>),
}

impl Value {
    /// `None` for a type that the protocol does not use.
    fn from_bson(value: RawBsonRef, nested: bool) -> Option<Self> {
        match value {
            RawBsonRef::String(text) => Some(Self::Text(text.to_owned())),
            RawBsonRef::Int32(number) => Some(Self::I32(number)),
            RawBsonRef::Int64(number) => Some(Self::I64(number)),
            RawBsonRef::Array(items) if !nested => {
                let items = items
                    .into_iter()
                    .map(|item| Self::from_bson(item.ok()?, true));
                items.collect::<Option<_>>().map(Self::List)
            }
            _ => None,
        }
    }

    fn to_bson(&self) -> RawBson {
        match self {
            Self::Text(text) => RawBson::String(text.clone()),
            Self::I32(number) => RawBson::Int32(*number),
            Self::I64(number) => RawBson::Int64(*number),
            Self::List(items) => {
                RawBson::Array(RawArrayBuf::from_iter(items.iter().map(Self::to_bson)))
            }
        }
    }

    fn to_json(&self) -> Json {
        match self {
            Self::Text(text) => text[..].into(),
            Self::I32(number) => (*number).into(),
            Self::I64(number) => (*number).into(),
            Self::List(items) => items.iter().map(Self::to_json).collect(),
        }
    }

    /// Returns the value if it is an integer of either width.
    pub fn integer(&self) -> Option<i64> {
        match *self {
            Self::I32(number) => Some(number.into()),
            Self::I64(number) => Some(number),
            _ => None,
        }
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

/// A control frame's parameters, in the order of the wire.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Params(pub Vec<(String, Value)>);

impl Params {
    /// Decodes a control frame's payload. Returns `None` unless it is empty or BSON of at most 16
    /// KiB. Values of other types are omitted. A payload of four bytes is the bare `hashId` of the
    /// versions before 5.
    pub fn decode(payload: &[u8]) -> Option<Self> {
        let mut params = Self::default();
        if payload.len() > MAX_LEN {
            return None;
        } else if let Ok(hash) = payload.try_into() {
            return Some(params.with("hashId", Value::I32(i32::from_be_bytes(hash))));
        } else if !payload.is_empty() {
            for element in RawDocument::from_bytes(payload).ok()? {
                let (key, value) = element.ok()?;
                if let Some(value) = Value::from_bson(value, false) {
                    params.0.push((key.as_str().to_owned(), value));
                }
            }
        }
        Some(params)
    }

    /// Encodes the parameters as BSON, or as an empty payload if there are none. A key that
    /// contains a NUL is omitted.
    pub fn encode(&self) -> Vec<u8> {
        let mut document = RawDocumentBuf::new();
        for (key, value) in &self.0 {
            if let Ok(key) = <&CStr>::try_from(&key[..]) {
                document.append(key, value.to_bson());
            }
        }
        if document.is_empty() {
            Vec::new()
        } else {
            document.into_bytes()
        }
    }

    /// Appends a parameter.
    pub fn with(mut self, key: &str, value: impl Into<Value>) -> Self {
        self.0.push((key.to_owned(), value.into()));
        self
    }

    /// Returns the first value of that name.
    pub fn get(&self, key: &str) -> Option<&Value> {
        self.0
            .iter()
            .find(|(name, _)| name == key)
            .map(|(_, value)| value)
    }

    /// Returns the value of `key` if it is a string.
    pub fn text(&self, key: &str) -> Option<&str> {
        match self.get(key)? {
            Value::Text(text) => Some(text),
            _ => None,
        }
    }

    /// Returns the value of `key` if it is an integer of either width.
    pub fn integer(&self, key: &str) -> Option<i64> {
        self.get(key)?.integer()
    }

    /// Returns the value of `key` if it is an array.
    pub fn list(&self, key: &str) -> Option<&[Value]> {
        match self.get(key)? {
            Value::List(items) => Some(items),
            _ => None,
        }
    }

    /// Converts the parameters to a JSON object for display.
    pub fn to_json(&self) -> Json {
        self.0
            .iter()
            .map(|(key, value)| (key.clone(), value.to_json()))
            .collect()
    }
}
