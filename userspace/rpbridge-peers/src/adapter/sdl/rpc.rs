//! The `rpc` node, which carries one JSON object per line in both directions.

use super::{RPC, Sdl};
use crate::adapter::{Line, LineResult, Refusal};
use crate::node_table::{NodeTable, ReplyTo};
use crate::{ClientId, ResponseLine, parse};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use sdl::{Error, Function, Rpc, RpcKind, Service, SessionId};
use serde_json::{Value as Json, json};
use std::collections::BTreeMap;
use std::time::Duration;

const NOT_REGISTERED: &str = "APPLICATION_NOT_REGISTERED";
/// Requests that may await a response, in each direction.
const MAX_OPEN: usize = 512;
/// JSON from a peer that is longer than this is passed on as text, because a parsed tree could take
/// many times its size.
const MAX_PARSED: usize = 1 << 20;
const KEYS: [&str; 6] = [
    "request",
    "notification",
    "response",
    "session",
    "params",
    "bulk",
];
const FORMS: &str = r#"{"request":FUNCTION}, {"notification":FUNCTION} or {"response":TOKEN}, each with "params", "bulk" and "session" if needed; sessions, heartbeat [SESSION], watch, serve"#;

#[derive(Debug)]
struct Call {
    /// `None` for the daemon's own registration.
    reply: Option<ReplyTo>,
    service: Service,
    deadline: Duration,
}

/// The requests that are open, in both directions.
#[derive(Debug)]
pub(super) struct Calls {
    timeout: Duration,
    outgoing: BTreeMap<(SessionId, i32), Call>,
    last_correlation: i32,
    /// The peer's requests by token: the serving client, the session, and the request without its
    /// contents.
    incoming: BTreeMap<u64, (ClientId, SessionId, Rpc)>,
    last_token: u64,
}

impl Calls {
    pub fn new(timeout: Duration) -> Self {
        Self {
            timeout,
            outgoing: BTreeMap::new(),
            last_correlation: 0,
            incoming: BTreeMap::new(),
            last_token: 0,
        }
    }

    pub fn poll_timeout(&self) -> Option<Duration> {
        self.outgoing.values().map(|call| call.deadline).min()
    }

    pub fn end_session(&mut self, table: &mut NodeTable, id: SessionId, why: &str) {
        self.incoming.retain(|_, (_, session, _)| *session != id);
        self.outgoing.retain(|(session, _), call| {
            if let Some(reply) = call.reply
                && *session == id
            {
                table.answer(reply, &ResponseLine::error("ECONNRESET", why));
            }
            *session != id
        });
    }
}

/// The two messages with which a head unit accepts a registration.
pub(crate) fn accept_registration(request: &Rpc) -> [Rpc; 2] {
    let status =
        json!({"hmiLevel": "FULL", "audioStreamingState": "AUDIBLE", "systemContext": "MAIN"});
    [
        request.result("SUCCESS"),
        Rpc::new(RpcKind::Notification, Function::ON_HMI_STATUS, 0, &status),
    ]
}

fn describe(session: u8, rpc: Rpc) -> Json {
    let mut fields =
        json!({"session": session, "function": rpc.function.0, "name": rpc.function.name()});
    let params = if rpc.json.len() <= MAX_PARSED {
        rpc.params()
    } else {
        None
    };
    match params {
        Some(params) => fields["params"] = params,
        None => fields["text"] = rpc.json.into(),
    }
    if !rpc.bulk.is_empty() {
        fields["bulk"] = BASE64_STANDARD.encode(rpc.bulk).into();
    }
    fields
}

fn function(value: &Json) -> Result<Function, String> {
    let text = match value {
        Json::String(text) => text.clone(),
        other => other.to_string(),
    };
    Function::parse(&text)
        .ok_or_else(|| format!("unknown function {:?}: give its id", parse::excerpt(&text)))
}

/// Parses a line. Returns its object, and an RPC with the line's kind, parameters and bulk data.
fn parse(text: &str) -> Result<(Json, Rpc), Refusal> {
    let opens_item = |byte: &u8| matches!(byte, b',' | b'[' | b'{');
    if text.len() > MAX_PARSED && text.bytes().filter(opens_item).count() > MAX_PARSED / 2 {
        return Err(Refusal::Error(ResponseLine::error(
            "EMSGSIZE",
            "the line holds too many JSON values",
        )));
    }
    let line: Json = serde_json::from_str(text).map_err(|why| format!("bad JSON: {why}"))?;
    let mut keys = line
        .as_object()
        .into_iter()
        .flat_map(|object| object.keys());
    if let Some(key) = keys.find(|key| !KEYS.contains(&&key[..])) {
        return Err(Refusal::unknown(key, FORMS));
    }
    let kinds: Vec<_> = RpcKind::ALL
        .into_iter()
        .filter(|kind| !line[kind.name()].is_null())
        .collect();
    let [kind] = kinds[..] else {
        return Err(Refusal::unknown(text, FORMS));
    };
    let mut rpc = Rpc::new(
        kind,
        Function(0),
        0,
        line.get("params").unwrap_or(&json!({})),
    );
    if let Some(bulk) = line.get("bulk") {
        let bytes = bulk
            .as_str()
            .and_then(|text| BASE64_STANDARD.decode(text).ok());
        rpc.bulk = bytes.ok_or("bulk is not base64".to_owned())?;
    }
    Ok((line, rpc))
}

impl Sdl {
    pub(super) fn rpc_line(&mut self, now: Duration, line: Line) -> LineResult {
        match parse::split(line.text) {
            ("sessions", "") => {
                if let Some(apps) = &self.apps {
                    for number in 1..=apps.count() {
                        self.session(number)?;
                    }
                }
                return Ok(Some(ResponseLine::ok(json!({"sessions": self.sessions()}))));
            }
            ("heartbeat", number) => {
                let id = self.session(if number.is_empty() {
                    1
                } else {
                    parse::number(number)?
                })?;
                self.endpoint.send_heartbeat(now, id)?;
                return Ok(Some(ResponseLine::done()));
            }
            _ if !line.text.starts_with('{') => return Err(Refusal::unknown(line.text, FORMS)),
            _ => {}
        }
        // A waiting line is parsed again on every retry, so a long one is not parsed until it can
        // be sent.
        if line.text.len() > MAX_PARSED {
            self.check_uncongested()?;
        }
        let (object, mut rpc) = parse(line.text)?;
        let subject = &object[rpc.kind.name()];
        if rpc.kind == RpcKind::Response {
            let token = parse::number(&subject.to_string())?;
            let open = self
                .calls
                .incoming
                .get(&token)
                .filter(|(server, ..)| *server == line.reply.client);
            let (_, id, request) = open.ok_or(Refusal::stale(token))?;
            self.endpoint.send_rpc(
                *id,
                &Rpc {
                    function: request.function,
                    correlation: request.correlation,
                    ..rpc
                },
            )?;
            self.calls.incoming.remove(&token);
            return Ok(Some(ResponseLine::done()));
        }
        rpc.function = function(subject)?;
        let number = match object.get("session") {
            Some(number) => parse::number(&number.to_string())?,
            None => 1,
        };
        let id = self.session(number)?;
        if rpc.kind == RpcKind::Request {
            self.call(now, id, rpc, Some(line.reply))?;
            return Ok(None);
        }
        self.endpoint.send_rpc(id, &rpc)?;
        Ok(Some(ResponseLine::done()))
    }

    /// Fails unless a session is ready and no session has much bulk data queued.
    fn check_uncongested(&self) -> Result<(), Refusal> {
        let ids = self.endpoint.session_ids();
        if !ids.iter().any(|id| self.session(self.number(*id)).is_ok()) {
            return self.session(1).map(drop);
        }
        let busy = ids
            .into_iter()
            .any(|id| self.endpoint.queued(id, Service::Hybrid).1 > MAX_PARSED);
        if busy || self.calls.outgoing.len() >= MAX_OPEN {
            Err(Refusal::Full)
        } else {
            Ok(())
        }
    }

    pub(super) fn call(
        &mut self,
        now: Duration,
        id: SessionId,
        mut rpc: Rpc,
        reply: Option<ReplyTo>,
    ) -> Result<(), Error> {
        if self.calls.outgoing.len() >= MAX_OPEN && reply.is_some() {
            return Err(Error::Busy);
        }
        // Version 1's correlation ids have little room above 65,000.
        let next = |last: &i32| Some(last % 65_000 + 1);
        let mut ids = std::iter::successors(next(&self.calls.last_correlation), next);
        rpc.correlation = ids
            .find(|n| !self.calls.outgoing.contains_key(&(id, *n)))
            .ok_or(Error::Busy)?;
        self.endpoint.send_rpc(id, &rpc)?;
        self.calls.last_correlation = rpc.correlation;
        let service = if rpc.bulk.is_empty() {
            Service::Rpc
        } else {
            Service::Hybrid
        };
        self.calls.outgoing.insert(
            (id, rpc.correlation),
            Call {
                reply,
                service,
                deadline: now + self.calls.timeout,
            },
        );
        Ok(())
    }

    pub(super) fn expire_calls(&mut self, table: &mut NodeTable) {
        let mut expired = Vec::new();
        self.calls.outgoing.retain(|&(id, _), call| {
            // Bulk data may take any time to go out.
            if call.deadline <= table.now && call.service == Service::Hybrid {
                call.deadline = table.now + self.calls.timeout;
                if self.endpoint.queued(id, Service::Hybrid).0 == 0 {
                    call.service = Service::Rpc;
                }
            }
            if call.deadline <= table.now {
                expired.push((id, call.reply));
            }
            call.deadline > table.now
        });
        for (id, reply) in expired {
            match reply {
                Some(reply) => table.answer(
                    reply,
                    &ResponseLine::error("ETIMEDOUT", "no response from the peer"),
                ),
                None => self.app_registered(table, id, Err("no response".to_owned())),
            }
            self.endpoint.probe(table.now, id);
        }
    }

    pub(super) fn handle_rpc(&mut self, table: &mut NodeTable, id: SessionId, rpc: Rpc) {
        let number = self.number(id);
        match rpc.kind {
            RpcKind::Notification => table.publish(
                RPC,
                &ResponseLine::new("notification", describe(number, rpc)),
            ),
            RpcKind::Request => self.handle_request(table, id, rpc),
            RpcKind::Response => match self
                .calls
                .outgoing
                .remove(&(id, rpc.correlation))
                .map(|call| call.reply)
            {
                Some(Some(reply)) => {
                    let response = describe(number, rpc);
                    if self.registers && response["params"]["resultCode"] == NOT_REGISTERED {
                        self.app_registered(table, id, Err("the head unit has lost it".to_owned()));
                    }
                    table.answer(reply, &ResponseLine::ok(response));
                }
                Some(None) if rpc.is_registration_accepted() => {
                    self.app_registered(table, id, Ok(()))
                }
                Some(None) => {
                    self.app_registered(table, id, Err(rpc.json.chars().take(200).collect()))
                }
                None => self.dropped += 1,
            },
        }
    }

    fn handle_request(&mut self, table: &mut NodeTable, id: SessionId, rpc: Rpc) {
        let request = Rpc::new(rpc.kind, rpc.function, rpc.correlation, &Json::Null);
        let registered = self
            .endpoint
            .session(id)
            .is_some_and(|session| session.registered);
        let registration = rpc.function == Function::REGISTER_APP_INTERFACE;
        let code = match table.server(RPC) {
            _ if self.apps.is_none() && self.registers && registration && !registered => {
                table.announce(&ResponseLine::new("registration", describe(id.0, rpc)));
                for rpc in accept_registration(&request) {
                    self.answer(id, &rpc);
                }
                return;
            }
            _ if self.apps.is_none() && !registration && !registered => NOT_REGISTERED,
            None => "UNSUPPORTED_REQUEST",
            Some(server) => {
                self.calls.last_token += 1;
                let mut fields = describe(self.number(id), rpc);
                fields["token"] = self.calls.last_token.into();
                if self.calls.incoming.len() < MAX_OPEN
                    && table.send_event(server, &ResponseLine::new("request", fields))
                {
                    self.calls
                        .incoming
                        .insert(self.calls.last_token, (server, id, request));
                    return;
                }
                "REJECTED"
            }
        };
        self.answer(id, &request.result(code));
    }

    pub(super) fn server_left(&mut self, client: ClientId) {
        let incoming = std::mem::take(&mut self.calls.incoming).into_iter();
        let (orphans, others): (BTreeMap<_, _>, _) =
            incoming.partition(|(_, (to, ..))| *to == client);
        self.calls.incoming = others;
        for (_, id, request) in orphans.values() {
            self.answer(*id, &request.result("ABORTED"));
        }
    }

    /// Sends a response. It is dropped and counted if the peer has sent thousands of requests
    /// without reading.
    fn answer(&mut self, id: SessionId, rpc: &Rpc) {
        self.dropped += u64::from(self.endpoint.send_rpc(id, rpc).is_err());
    }
}
