//! nRF RPC: a node for each group, through which clients call and serve.

use super::{Adapter, LINK, Line, Outcome, Refusal};
use crate::client::NodeKind;
use crate::desk::{Desk, Reply};
use crate::words::{self, number, split};
use crate::{ClientId, LinkId, Said, Spec};
use nrf_rpc::{Code, Config, Endpoint, Error, Event, Group, Ticket, cbor};
use serde_json::{Value as Json, json};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::Duration;

const GROUP_VERBS: &str = "call ID [ARGS], event ID [ARGS], return TOKEN [ARGS], \
    refuse TOKEN [CODE], callback TOKEN ID [ARGS], raw, watch, serve, json";

/// Who awaits the outcome of a ticket.
#[derive(Debug, Clone, Copy)]
enum Waiter {
    Line(Reply),
    /// A call made while serving the command with this token. Its outcome is news: as an answer it
    /// would stand in line behind an outer call that cannot end without it.
    Callback(ClientId, u64),
}

impl Waiter {
    fn client(self) -> ClientId {
        match self {
            Self::Line(Reply { client, .. }) | Self::Callback(client, _) => client,
        }
    }
}

pub(crate) struct NrfRpc {
    config: Config,
    endpoint: Option<Endpoint>,
    /// The groups that the link's options name, whose nodes outlast the link.
    named: Vec<String>,
    nodes: BTreeMap<Group, String>,
    waiting: HashMap<Ticket, Waiter>,
    /// The peer's commands that clients are serving, by token.
    served: BTreeMap<u64, (ClientId, Ticket)>,
    last_token: u64,
    /// The clients that want payloads as bytes, even those that could be CBOR.
    raw: BTreeSet<ClientId>,
}

pub(crate) fn config(spec: &Spec) -> Result<Config, String> {
    // A full frame of ours goes out, and the acknowledgment may wait for a full one of theirs.
    let usual = Duration::from_millis(50) + spec.wire_time(2 * 1540);
    let ack_timeout = spec
        .option("ack-timeout", words::duration)?
        .unwrap_or(usual);
    let reliable = spec
        .switch("reliable")?
        .unwrap_or(false)
        .then_some(ack_timeout);
    let timeout = spec
        .option("timeout", words::duration)?
        .unwrap_or(Config::default().timeout);
    Ok(Config {
        reliable,
        timeout,
        ..Config::default()
    })
}

/// A JSON array is CBOR values, `raw` and hex are bytes as they are, and nothing is no values.
fn arguments(text: &str) -> Result<Vec<u8>, String> {
    let values: Vec<Json> = match split(text) {
        ("raw", data) => return words::bytes(data),
        ("", _) => Vec::new(),
        _ => serde_json::from_str(text)
            .map_err(|why| format!("expected a JSON array or raw HEX: {why}"))?,
    };
    cbor::encode(&values).map_err(|why| why.to_string())
}

/// `fields`, and then a payload in the form that [`arguments`] reads.
fn with_payload(mut fields: Json, payload: &[u8], raw: bool) -> Json {
    match (!raw).then(|| cbor::decode(payload)).flatten() {
        Some(values) => fields["values"] = values.into(),
        None => (fields["encoding"], fields["data"]) = ("raw".into(), hex::encode(payload).into()),
    }
    fields
}

fn error(error: Error) -> Said {
    let code = match error {
        Error::Unbound | Error::Busy => "EAGAIN",
        Error::Group | Error::Id | Error::OutOfTurn | Error::TooDeep => "EINVAL",
        Error::Size => "EMSGSIZE",
        Error::Unconfirmed => "ECOMM",
        Error::Timeout => "ETIMEDOUT",
        Error::PeerRestarted => "ECONNRESET",
        Error::Reported(_) => "EREMOTEIO",
        _ => "EIO",
    };
    Said::error(code, error)
}

impl From<Error> for Refusal {
    fn from(why: Error) -> Self {
        match why {
            Error::Busy => Self::Full,
            Error::Unbound => {
                Self::NotReady(format!("{why}: check its name, and plain or reliable mode"))
            }
            _ => Self::Error(error(why)),
        }
    }
}

impl NrfRpc {
    pub fn new(spec: &Spec) -> Result<Self, String> {
        let config = Config {
            adopt_groups: true,
            ..config(spec)?
        };
        let (mut trial, mut named) = (Endpoint::new(config.clone()), Vec::new());
        for name in spec.values("group") {
            let group = trial
                .add_group(Duration::ZERO, name, false)
                .map_err(|why| why.to_string())?;
            if usize::from(group.0) == named.len() {
                named.push(name.to_owned());
            }
        }
        let (nodes, waiting, served) = Default::default();
        Ok(Self {
            config,
            endpoint: None,
            named,
            nodes,
            waiting,
            served,
            last_token: 0,
            raw: BTreeSet::new(),
        })
    }

    fn endpoint(&mut self) -> Result<&mut Endpoint, Error> {
        self.endpoint.as_mut().ok_or(Error::Unbound)
    }

    fn node(&self, group: Group) -> &str {
        self.nodes.get(&group).map_or("", |node| node)
    }

    fn describe(&self, group: Group) -> Json {
        let name = self
            .endpoint
            .as_ref()
            .and_then(|endpoint| endpoint.group_name(group));
        let bound = self
            .endpoint
            .as_ref()
            .is_some_and(|endpoint| endpoint.is_bound(group));
        json!({"node": self.node(group), "name": name.map(String::from_utf8_lossy), "bound": bound})
    }

    fn groups(&self) -> Json {
        self.nodes
            .keys()
            .map(|group| self.describe(*group))
            .collect()
    }

    fn drain(&mut self, desk: &mut Desk) {
        while let Some(event) = self.endpoint.as_mut().and_then(Endpoint::poll_event) {
            self.handle_event(desk, event);
        }
        // A command whose server has left is refused, once the calls made from it have ended.
        if let Some(endpoint) = &mut self.endpoint {
            self.served.retain(|_, (server, ticket)| {
                desk.clients.contains_key(server)
                    || endpoint.refuse(*ticket, Code::UNKNOWN_ID).is_err()
            });
        }
    }

    fn handle_event(&mut self, desk: &mut Desk, event: Event) -> Option<()> {
        match event {
            Event::Bound(group) => {
                let name = String::from_utf8_lossy(self.endpoint.as_ref()?.group_name(group)?);
                let node = self
                    .nodes
                    .entry(group)
                    .or_insert_with(|| desk.add_node(&name, NodeKind::Words));
                desk.announce(&Said::new("up", json!({"node": node})));
            }
            Event::Response(ticket, payload) => {
                let raw = self.raw.contains(&self.waiting.get(&ticket)?.client());
                self.end(
                    desk,
                    ticket,
                    Said::ok(with_payload(json!({}), &payload, raw)),
                )?
            }
            Event::Acknowledged(ticket) => self.end(desk, ticket, Said::done())?,
            Event::Failed(ticket, why) => self.end(desk, ticket, error(why))?,
            Event::Command {
                ticket,
                group,
                id,
                payload,
                within,
            } => {
                let caller = within
                    .and_then(|call| self.waiting.get(&call))
                    .map(|w| w.client());
                let server = caller.filter(|caller| desk.serves(*caller));
                let server = server.or_else(|| desk.server(self.node(group)));
                self.last_token += 1;
                let fields = with_payload(
                    json!({"token": self.last_token, "node": self.node(group), "id": id}),
                    &payload,
                    server.is_some_and(|server| self.raw.contains(&server)),
                );
                match server {
                    Some(server) if desk.tell(server, &Said::new("command", fields)) => {
                        self.served.insert(self.last_token, (server, ticket));
                    }
                    _ => self
                        .endpoint
                        .as_mut()?
                        .refuse(ticket, Code::UNKNOWN_ID)
                        .ok()?,
                }
            }
            Event::Cancelled(ticket) => {
                let token = *self
                    .served
                    .iter()
                    .find(|(_, (_, served))| *served == ticket)?
                    .0;
                let (server, _) = self.served.remove(&token)?;
                desk.tell(server, &Said::new("cancelled", json!({"token": token})));
            }
            Event::Notice { group, id, payload } => {
                let mut heard = false;
                for watcher in desk.watchers(self.node(group)) {
                    let raw = self.raw.contains(&watcher);
                    let news = Said::new("event", with_payload(json!({"id": id}), &payload, raw));
                    heard |= desk.tell(watcher, &news);
                }
                self.endpoint.as_mut()?.acknowledge(
                    group,
                    id,
                    (!heard).then_some(Code::UNKNOWN_ID),
                );
            }
            _ => {}
        }
        Some(())
    }

    fn end(&mut self, desk: &mut Desk, ticket: Ticket, said: Said) -> Option<()> {
        match self.waiting.remove(&ticket)? {
            Waiter::Line(reply) => desk.answer(reply, &said),
            Waiter::Callback(client, token) => {
                let mut fields = json!({"token": token});
                for (key, value) in said.0.as_object()? {
                    fields[if key == "type" { "outcome" } else { key }] = value.clone();
                }
                desk.tell(client, &Said::new("result", fields));
            }
        }
        Some(())
    }

    fn link_line(&mut self, now: Duration, line: Line) -> Outcome {
        let fields = match split(line.text) {
            ("groups", "") => json!({"groups": self.groups()}),
            ("bind", name) => {
                let group = self.endpoint()?.add_group(now, name, true)?;
                self.endpoint()?
                    .is_bound(group)
                    .then_some(())
                    .ok_or(Error::Unbound)?;
                json!({"node": self.node(group)})
            }
            _ => {
                return Err(Refusal::unknown(
                    line.text,
                    "groups, bind NAME, watch, json",
                ));
            }
        };
        Ok(Some(Said::ok(fields)))
    }

    fn group_line(&mut self, now: Duration, group: Group, line: Line) -> Outcome {
        let (verb, rest) = split(line.text);
        let (first, rest) = split(rest);
        let ticket = match verb {
            "call" => self
                .endpoint()?
                .call(now, group, number(first)?, &arguments(rest)?)?,
            "event" => self
                .endpoint()?
                .emit(now, group, number(first)?, &arguments(rest)?)?,
            "raw" if first.is_empty() => {
                self.raw.insert(line.reply.client);
                return Ok(Some(Said::done()));
            }
            "return" | "refuse" | "callback" => {
                self.serve_line(now, group, line.reply.client, (verb, number(first)?, rest))?;
                return Ok(Some(Said::done()));
            }
            _ => return Err(Refusal::unknown(line.text, GROUP_VERBS)),
        };
        self.waiting.insert(ticket, Waiter::Line(line.reply));
        Ok(None)
    }

    fn serve_line(
        &mut self,
        now: Duration,
        group: Group,
        client: ClientId,
        words: (&str, u64, &str),
    ) -> Result<(), Refusal> {
        let (verb, token, rest) = words;
        let served = self
            .served
            .get(&token)
            .filter(|(server, _)| *server == client);
        let &(_, ticket) = served.ok_or(Refusal::stale(token))?;
        let endpoint = self.endpoint()?;
        match (verb, split(rest)) {
            ("callback", (id, rest)) => {
                let call =
                    endpoint.call_back(now, ticket, group, number(id)?, &arguments(rest)?)?;
                self.waiting.insert(call, Waiter::Callback(client, token));
                return Ok(());
            }
            ("return", _) => endpoint.respond(ticket, &arguments(rest)?)?,
            (_, ("", _)) => endpoint.refuse(ticket, Code::UNKNOWN_ID)?,
            _ => endpoint.refuse(ticket, Code(number(rest)?))?,
        }
        self.served.remove(&token);
        Ok(())
    }
}

impl Adapter for NrfRpc {
    fn start(&mut self, desk: &mut Desk) {
        desk.add_node(LINK, NodeKind::Words);
        for (id, name) in (0..).zip(&self.named) {
            self.nodes
                .insert(Group(id), desk.add_node(name, NodeKind::Words));
        }
    }

    fn link_up(&mut self, desk: &mut Desk, _: LinkId) {
        let endpoint = self.endpoint.insert(Endpoint::new(self.config.clone()));
        // `new` has tried these very names.
        self.named
            .iter()
            .for_each(|name| _ = endpoint.add_group(desk.now, name, true));
    }

    fn link_down(&mut self, desk: &mut Desk, _: LinkId, why: &str) {
        if self.endpoint.take().is_some() {
            self.waiting.clear();
            self.served.clear();
            let learned = self.nodes.split_off(&Group(self.named.len() as u8));
            learned
                .values()
                .for_each(|node| desk.remove_node(node, why));
            desk.link_lost(why);
        }
    }

    fn link_input(&mut self, desk: &mut Desk, _: LinkId, bytes: &[u8]) {
        if let Some(endpoint) = &mut self.endpoint {
            endpoint.handle_input(desk.now, bytes);
        }
        self.drain(desk);
    }

    fn poll_transmit(&mut self, desk: &mut Desk, _: LinkId) -> Option<Vec<u8>> {
        let frame = self.endpoint.as_mut()?.poll_transmit(desk.now);
        self.drain(desk);
        frame
    }

    fn poll_timeout(&self) -> Option<Duration> {
        self.endpoint.as_ref()?.poll_timeout()
    }

    fn handle_timeout(&mut self, desk: &mut Desk) {
        if let Some(endpoint) = &mut self.endpoint {
            endpoint.handle_timeout(desk.now);
        }
        self.drain(desk);
    }

    fn line(&mut self, desk: &mut Desk, line: Line) -> Outcome {
        match self.nodes.iter().find(|(_, node)| *node == line.node) {
            Some((&group, _)) => self.group_line(desk.now, group, line),
            None => self.link_line(desk.now, line),
        }
    }

    fn client_left(&mut self, desk: &mut Desk, client: ClientId) {
        self.raw.remove(&client);
        self.drain(desk);
    }

    fn info(&self) -> Json {
        let counters = self
            .endpoint
            .as_ref()
            .map(Endpoint::counters)
            .unwrap_or_default();
        json!({
            "reliable": self.config.reliable.is_some(),
            "groups": self.groups(),
            "counters": {
                "received": counters.received,
                "damaged": counters.damaged,
                "resent": counters.resent,
                "unconfirmed": counters.unconfirmed,
                "ignored": self.endpoint.as_ref().map_or(0, Endpoint::ignored),
            },
        })
    }
}
