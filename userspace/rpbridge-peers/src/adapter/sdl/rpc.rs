//! The `rpc` node: one JSON object a line, both ways.

use super::{RPC, Sdl};
use crate::adapter::{Line, Outcome, Refusal};
use crate::desk::{Desk, Reply};
use crate::{ClientId, Said, words};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use sdl::{Error, Function, Rpc, RpcKind, Service, SessionId};
use serde_json::{Value as Json, json};
use std::collections::BTreeMap;
use std::time::Duration;

const NOT_REGISTERED: &str = "APPLICATION_NOT_REGISTERED";
/// Requests that may await a response, in each direction.
const MAX_OPEN: usize = 512;
/// Longer JSON from a peer is passed on as text: as a tree it could take many times its size.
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
    reply: Option<Reply>,
    service: Service,
    deadline: Duration,
}

/// The requests that are open, in both directions.
#[derive(Debug)]
pub(super) struct Calls {
    timeout: Duration,
    ours: BTreeMap<(SessionId, i32), Call>,
    last_correlation: i32,
    /// By token: the server, the session, and the request without its contents.
    theirs: BTreeMap<u64, (ClientId, SessionId, Rpc)>,
    last_token: u64,
}

impl Calls {
    pub fn new(timeout: Duration) -> Self {
        Self {
            timeout,
            ours: BTreeMap::new(),
            last_correlation: 0,
            theirs: BTreeMap::new(),
            last_token: 0,
        }
    }

    pub fn poll_timeout(&self) -> Option<Duration> {
        self.ours.values().map(|call| call.deadline).min()
    }

    pub fn end_session(&mut self, desk: &mut Desk, id: SessionId, why: &str) {
        self.theirs.retain(|_, (_, session, _)| *session != id);
        self.ours.retain(|(session, _), call| {
            if let Some(reply) = call.reply.filter(|_| *session == id) {
                desk.answer(reply, &Said::error("ECONNRESET", why));
            }
            *session != id
        });
    }
}

/// The two messages with which a head unit accepts a registration.
pub(crate) fn welcome(request: &Rpc) -> [Rpc; 2] {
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
    match Some(&rpc)
        .filter(|rpc| rpc.json.len() <= MAX_PARSED)
        .and_then(Rpc::params)
    {
        Some(params) => fields["params"] = params,
        None => fields["text"] = rpc.json.into(),
    }
    if !rpc.bulk.is_empty() {
        fields["bulk"] = BASE64_STANDARD.encode(rpc.bulk).into();
    }
    fields
}

fn function(value: &Json) -> Result<Function, String> {
    let text = value
        .as_str()
        .map_or_else(|| value.to_string(), str::to_owned);
    Function::parse(&text)
        .ok_or_else(|| format!("unknown function {:?}: give its id", words::excerpt(&text)))
}

/// The line's object, and an RPC with its kind, parameters and bulk data.
fn parse(text: &str) -> Result<(Json, Rpc), Refusal> {
    let opens_item = |byte: &u8| matches!(byte, b',' | b'[' | b'{');
    if text.len() > MAX_PARSED && text.bytes().filter(opens_item).count() > MAX_PARSED / 2 {
        return Err(Refusal::Error(Said::error(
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
    pub(super) fn rpc_line(&mut self, now: Duration, line: Line) -> Outcome {
        match words::split(line.text) {
            ("sessions", "") => {
                (1..=self.apps.as_ref().map_or(0, |apps| apps.count()))
                    .try_for_each(|n| self.session(n).map(drop))?;
                return Ok(Some(Said::ok(json!({"sessions": self.sessions()}))));
            }
            ("heartbeat", number) => {
                let id = self.session(if number.is_empty() {
                    1
                } else {
                    words::number(number)?
                })?;
                self.endpoint.send_heartbeat(now, id)?;
                return Ok(Some(Said::done()));
            }
            _ if !line.text.starts_with('{') => return Err(Refusal::unknown(line.text, FORMS)),
            _ => {}
        }
        // A line that has to wait is read again each time, so a long one waits unread.
        if line.text.len() > MAX_PARSED {
            self.await_quiet()?;
        }
        let (object, mut rpc) = parse(line.text)?;
        let subject = &object[rpc.kind.name()];
        if rpc.kind == RpcKind::Response {
            let token = words::number(&subject.to_string())?;
            let open = self
                .calls
                .theirs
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
            self.calls.theirs.remove(&token);
            return Ok(Some(Said::done()));
        }
        rpc.function = function(subject)?;
        let id = self.session(
            object
                .get("session")
                .map_or(Ok(1), |n| words::number(&n.to_string()))?,
        )?;
        if rpc.kind == RpcKind::Request {
            self.call(now, id, rpc, Some(line.reply))?;
            return Ok(None);
        }
        self.endpoint.send_rpc(id, &rpc)?;
        Ok(Some(Said::done()))
    }

    /// Whether there is a session, and no bulk data is waiting in any.
    fn await_quiet(&self) -> Result<(), Refusal> {
        let ids = self.endpoint.session_ids();
        if !ids.iter().any(|id| self.session(self.number(*id)).is_ok()) {
            return self.session(1).map(drop);
        }
        let busy = ids
            .into_iter()
            .any(|id| self.endpoint.queued(id, Service::Hybrid).1 > MAX_PARSED);
        if busy || self.calls.ours.len() >= MAX_OPEN {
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
        reply: Option<Reply>,
    ) -> Result<(), Error> {
        if self.calls.ours.len() >= MAX_OPEN && reply.is_some() {
            return Err(Error::Busy);
        }
        // Version 1 has no room for much more.
        let next = |last: &i32| Some(last % 65_000 + 1);
        let mut ids = std::iter::successors(next(&self.calls.last_correlation), next);
        rpc.correlation = ids
            .find(|n| !self.calls.ours.contains_key(&(id, *n)))
            .ok_or(Error::Busy)?;
        self.endpoint.send_rpc(id, &rpc)?;
        self.calls.last_correlation = rpc.correlation;
        let service = if rpc.bulk.is_empty() {
            Service::Rpc
        } else {
            Service::Hybrid
        };
        self.calls.ours.insert(
            (id, rpc.correlation),
            Call {
                reply,
                service,
                deadline: now + self.calls.timeout,
            },
        );
        Ok(())
    }

    pub(super) fn expire_calls(&mut self, desk: &mut Desk) {
        let mut late = Vec::new();
        self.calls.ours.retain(|&(id, _), call| {
            // Bulk data may take any time to go out.
            if call.deadline <= desk.now && call.service == Service::Hybrid {
                call.deadline = desk.now + self.calls.timeout;
                if self.endpoint.queued(id, Service::Hybrid).0 == 0 {
                    call.service = Service::Rpc;
                }
            }
            late.extend((call.deadline <= desk.now).then_some((id, call.reply)));
            call.deadline > desk.now
        });
        for (id, reply) in late {
            match reply {
                Some(reply) => desk.answer(
                    reply,
                    &Said::error("ETIMEDOUT", "no response from the peer"),
                ),
                None => self.app_registered(desk, id, Err("no response".to_owned())),
            }
            self.endpoint.probe(desk.now, id);
        }
    }

    pub(super) fn handle_rpc(&mut self, desk: &mut Desk, id: SessionId, rpc: Rpc) {
        let number = self.number(id);
        match rpc.kind {
            RpcKind::Notification => {
                desk.publish(RPC, &Said::new("notification", describe(number, rpc)))
            }
            RpcKind::Request => self.handle_request(desk, id, rpc),
            RpcKind::Response => match self
                .calls
                .ours
                .remove(&(id, rpc.correlation))
                .map(|call| call.reply)
            {
                Some(Some(reply)) => {
                    let response = describe(number, rpc);
                    if self.registers && response["params"]["resultCode"] == NOT_REGISTERED {
                        self.app_registered(desk, id, Err("the head unit has lost it".to_owned()));
                    }
                    desk.answer(reply, &Said::ok(response));
                }
                Some(None) if rpc.is_registration_accepted() => {
                    self.app_registered(desk, id, Ok(()))
                }
                Some(None) => {
                    self.app_registered(desk, id, Err(rpc.json.chars().take(200).collect()))
                }
                None => self.dropped += 1,
            },
        }
    }

    fn handle_request(&mut self, desk: &mut Desk, id: SessionId, rpc: Rpc) {
        let request = Rpc::new(rpc.kind, rpc.function, rpc.correlation, &Json::Null);
        let registered = self
            .endpoint
            .session(id)
            .is_some_and(|session| session.registered);
        let registration = rpc.function == Function::REGISTER_APP_INTERFACE;
        let code = match desk.server(RPC) {
            _ if self.apps.is_none() && self.registers && registration && !registered => {
                desk.announce(&Said::new("registration", describe(id.0, rpc)));
                return welcome(&request)
                    .iter()
                    .for_each(|rpc| self.answer(id, rpc));
            }
            _ if self.apps.is_none() && !registration && !registered => NOT_REGISTERED,
            None => "UNSUPPORTED_REQUEST",
            Some(server) => {
                self.calls.last_token += 1;
                let mut fields = describe(self.number(id), rpc);
                fields["token"] = self.calls.last_token.into();
                if self.calls.theirs.len() < MAX_OPEN
                    && desk.tell(server, &Said::new("request", fields))
                {
                    self.calls
                        .theirs
                        .insert(self.calls.last_token, (server, id, request));
                    return;
                }
                "REJECTED"
            }
        };
        self.answer(id, &request.result(code));
    }

    pub(super) fn server_left(&mut self, client: ClientId) {
        let theirs = std::mem::take(&mut self.calls.theirs).into_iter();
        let (orphans, others): (BTreeMap<_, _>, _) =
            theirs.partition(|(_, (to, ..))| *to == client);
        self.calls.theirs = others;
        orphans
            .values()
            .for_each(|(_, id, request)| self.answer(*id, &request.result("ABORTED")));
    }

    /// A peer that asks thousands of times without reading loses answers.
    fn answer(&mut self, id: SessionId, rpc: &Rpc) {
        self.dropped += u64::from(self.endpoint.send_rpc(id, rpc).is_err());
    }
}
