//! The messages of the RPC and hybrid services.

use crate::Error;
use serde_json::{Value as Json, json};
use std::fmt;

/// The type of an RPC.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RpcKind {
    /// A request, which expects a response with its correlation id.
    Request = 0,
    /// The response to a request.
    Response = 1,
    /// A notification, which expects no response.
    Notification = 2,
}

impl RpcKind {
    /// All types, in the order of their numbers.
    pub const ALL: [Self; 3] = [Self::Request, Self::Response, Self::Notification];

    /// Returns the type's name, which is also its JSON key in version 1.
    pub fn name(self) -> &'static str {
        ["request", "response", "notification"][self as usize]
    }
}

/// A function id, of 28 bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Function(pub u32);

const NAMES: [(u32, &str); 5] = [
    (1, "RegisterAppInterface"),
    (13, "Show"),
    (32, "PutFile"),
    (34, "ListFiles"),
    (32768, "OnHMIStatus"),
];

impl Function {
    /// Registers an application. It must succeed before any other request.
    pub const REGISTER_APP_INTERFACE: Self = Self(1);
    /// Stores its bulk data as a file.
    pub const PUT_FILE: Self = Self(32);
    /// Lists those files.
    pub const LIST_FILES: Self = Self(34);
    /// Tells an application whether it is seen and heard.
    pub const ON_HMI_STATUS: Self = Self(32768);
    const MASK: u32 = 0x0fff_ffff;

    /// Parses a number, or one of the names that [`Self::name`] returns.
    pub fn parse(text: &str) -> Option<Self> {
        for (id, name) in NAMES {
            if name.eq_ignore_ascii_case(text) {
                return Some(Self(id));
            }
        }
        match text.parse() {
            Ok(id @ ..=Self::MASK) => Some(Self(id)),
            _ => None,
        }
    }

    /// Returns the function's name, if it is one of the few that this crate knows.
    pub fn name(self) -> Option<&'static str> {
        NAMES
            .iter()
            .find(|(id, _)| *id == self.0)
            .map(|(_, name)| *name)
    }
}

impl fmt::Display for Function {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.name() {
            Some(name) => f.write_str(name),
            None => self.0.fmt(f),
        }
    }
}

/// A request, response or notification.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Rpc {
    /// The RPC's type.
    pub kind: RpcKind,
    /// The function id.
    pub function: Function,
    /// Pairs a response with its request.
    pub correlation: i32,
    /// The parameters. A peer may send text that is not JSON.
    pub json: String,
    /// The bulk data that follows the parameters.
    pub bulk: Vec<u8>,
}

impl Rpc {
    /// Creates an RPC without bulk data.
    pub fn new(kind: RpcKind, function: Function, correlation: i32, params: &Json) -> Self {
        Self {
            kind,
            function,
            correlation,
            json: params.to_string(),
            bulk: Vec::new(),
        }
    }

    /// Creates a RegisterAppInterface request with only the mandatory parameters.
    pub fn registration(correlation: i32, name: &str, id: &str) -> Self {
        let params = json!({
            "syncMsgVersion": {"majorVersion": 5, "minorVersion": 1, "patchVersion": 0},
            "appName": name,
            "appID": id,
            "isMediaApplication": false,
            "languageDesired": "EN-US",
            "hmiDisplayLanguageDesired": "EN-US",
        });
        Self::new(
            RpcKind::Request,
            Function::REGISTER_APP_INTERFACE,
            correlation,
            &params,
        )
    }

    /// Builds the response to this request.
    pub fn response(&self, params: &Json) -> Self {
        Self::new(RpcKind::Response, self.function, self.correlation, params)
    }

    /// Builds a response that carries only a result code.
    pub fn result(&self, code: &str) -> Self {
        self.response(&json!({"success": code == "SUCCESS", "resultCode": code}))
    }

    /// Parses the parameters. Returns `None` if they are not JSON. Empty text counts as an empty
    /// object.
    pub fn params(&self) -> Option<Json> {
        if self.json.is_empty() {
            Some(json!({}))
        } else {
            serde_json::from_str(&self.json).ok()
        }
    }

    /// Whether this is the response to a registration that succeeded.
    pub fn is_registration_accepted(&self) -> bool {
        (self.kind, self.function) == (RpcKind::Response, Function::REGISTER_APP_INTERFACE)
            && self
                .params()
                .is_some_and(|params| params["success"] == true)
    }

    /// Decodes a whole message that arrived in frames of `version`. Returns `None` if it is
    /// malformed.
    pub fn decode(version: u8, mut payload: Vec<u8>) -> Option<Self> {
        if version == 1 {
            return Self::decode_envelope(&payload);
        }
        let word = |index: usize| {
            Some(u32::from_be_bytes(
                *payload.get(index * 4..)?.first_chunk()?,
            ))
        };
        let (first, correlation, json_len) = (word(0)?, word(1)? as i32, word(2)? as usize);
        let kind = *RpcKind::ALL.get(first as usize >> 28)?;
        let json = str::from_utf8(payload[12..].get(..json_len)?)
            .ok()?
            .to_owned();
        payload.drain(..12 + json_len);
        Some(Self {
            kind,
            function: Function(first & Function::MASK),
            correlation,
            json,
            bulk: payload,
        })
    }

    /// Encodes the RPC for frames of `version`.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Version1`] if `version` is 1 and cannot carry this RPC.
    pub fn encode(&self, version: u8) -> Result<Vec<u8>, Error> {
        if version == 1 {
            return self.encode_envelope().ok_or(Error::Version1);
        }
        let first = (self.kind as u32) << 28 | self.function.0 & Function::MASK;
        let header = [first, self.correlation as u32, self.json.len() as u32].map(u32::to_be_bytes);
        Ok([header.as_flattened(), self.json.as_bytes(), &self.bulk].concat())
    }

    /// Version 1 has no binary header: kind, name and correlation id are part of the JSON. A
    /// function whose name is unknown here becomes function 0 with the whole envelope.
    fn decode_envelope(payload: &[u8]) -> Option<Self> {
        let envelope: Json = serde_json::from_slice(payload).ok()?;
        let kind = RpcKind::ALL
            .into_iter()
            .find(|kind| envelope[kind.name()].is_object())?;
        let body = &envelope[kind.name()];
        let correlation = body["correlationID"]
            .as_i64()
            .unwrap_or(0)
            .try_into()
            .ok()?;
        Some(match Function::parse(body["name"].as_str()?) {
            Some(function) => Self::new(
                kind,
                function,
                correlation,
                body.get("parameters").unwrap_or(&json!({})),
            ),
            None => Self::new(kind, Function(0), correlation, &envelope),
        })
    }

    fn encode_envelope(&self) -> Option<Vec<u8>> {
        if !self.bulk.is_empty() {
            return None;
        }
        let name = self.function.name()?;
        let mut body = json!({"name": name, "parameters": self.params()?});
        if self.kind != RpcKind::Notification {
            body["correlationID"] = self.correlation.into();
        }
        Some(json!({self.kind.name(): body}).to_string().into_bytes())
    }
}
