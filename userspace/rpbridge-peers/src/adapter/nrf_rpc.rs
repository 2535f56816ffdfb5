//! nRF RPC: a node for each group, through which clients call and serve.

use super::{Adapter, LINK, Line, LineResult, Refusal};
use crate::client::NodeKind;
use crate::node_table::{NodeTable, ReplyTo};
use crate::parse::{self, number, split};
use crate::{ClientId, LinkId, ResponseLine, Spec};
use nrf_rpc::{Code, Config, Endpoint, Error, Event, Group, Ticket, cbor};
use serde_json::{Value as Json, json};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::Duration;

const GROUP_VERBS: &str = "call ID [ARGS], event ID [ARGS], return TOKEN [ARGS], \
    refuse TOKEN [CODE], callback TOKEN ID [ARGS], raw, watch, serve, json";

/// The client that is waiting for a ticket's result.
#[derive(Debug, Clone, Copy)]
enum Waiter {
    Line(ReplyTo),
    /// A call made while serving the command with this token. Its result is sent as an event. As an
    /// ordered response it would queue behind an outer call that cannot finish without it.
    Callback(ClientId, u64),
}

impl Waiter {
    fn client(self) -> ClientId {
        match self {
            Self::Line(ReplyTo { client, .. }) | Self::Callback(client, _) => client,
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
    // Allow time to send a full frame and to receive a full one ahead of the acknowledgment.
    let default = Duration::from_millis(50) + spec.wire_time(2 * 1540);
    let ack_timeout = spec
        .option("ack-timeout", parse::duration)?
        .unwrap_or(default);
    let reliable = match spec.flag("reliable")? {
        Some(true) => Some(ack_timeout),
        Some(false) | None => None,
    };
    let timeout = spec
        .option("timeout", parse::duration)?
        .unwrap_or(Config::default().timeout);
    Ok(Config {
        reliable,
        timeout,
        ..Config::default()
    })
}

/// Encodes a line's arguments. A JSON array becomes CBOR values, `raw HEX` becomes those bytes, and
/// empty text means no values.
fn arguments(text: &str) -> Result<Vec<u8>, String> {
    let values: Vec<Json> = match split(text) {
        ("raw", data) => return parse::bytes(data),
        ("", _) => Vec::new(),
        _ => serde_json::from_str(text)
            .map_err(|why| format!("expected a JSON array or raw HEX: {why}"))?,
    };
    cbor::encode(&values).map_err(|why| why.to_string())
}

/// Adds a payload to `fields`, in the form that [`arguments`] parses.
fn with_payload(mut fields: Json, payload: &[u8], raw: bool) -> Json {
    if !raw && let Some(values) = cbor::decode(payload) {
        fields["values"] = values.into();
    } else {
        fields["encoding"] = "raw".into();
        fields["data"] = hex::encode(payload).into();
    }
    fields
}

fn error(error: Error) -> ResponseLine {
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
    ResponseLine::error(code, error)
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

    fn drain(&mut self, table: &mut NodeTable) {
        while let Some(event) = self.endpoint.as_mut().and_then(Endpoint::poll_event) {
            self.handle_event(table, event);
        }
        // A command whose server has left is refused, once the calls made from it have ended.
        if let Some(endpoint) = &mut self.endpoint {
            self.served.retain(|_, (server, ticket)| {
                table.clients.contains_key(server)
                    || endpoint.refuse(*ticket, Code::UNKNOWN_ID).is_err()
            });
        }
    }

    fn handle_event(&mut self, table: &mut NodeTable, event: Event) -> Option<()> {
        match event {
            Event::Bound(group) => {
                let name = String::from_utf8_lossy(self.endpoint.as_ref()?.group_name(group)?);
                let node = self
                    .nodes
                    .entry(group)
                    .or_insert_with(|| table.add_node(&name, NodeKind::Text));
                table.announce(&ResponseLine::new("up", json!({"node": node})));
            }
            Event::Response(ticket, payload) => {
                let raw = self.raw.contains(&self.waiting.get(&ticket)?.client());
                self.finish(
                    table,
                    ticket,
                    ResponseLine::ok(with_payload(json!({}), &payload, raw)),
                )?
            }
            Event::Acknowledged(ticket) => self.finish(table, ticket, ResponseLine::done())?,
            Event::Failed(ticket, why) => self.finish(table, ticket, error(why))?,
            Event::Command {
                ticket,
                group,
                id,
                payload,
                within,
            } => {
                let server = match within.and_then(|call| self.waiting.get(&call)) {
                    Some(caller) if table.serves(caller.client()) => Some(caller.client()),
                    _ => table.server(self.node(group)),
                };
                self.last_token += 1;
                let fields = with_payload(
                    json!({"token": self.last_token, "node": self.node(group), "id": id}),
                    &payload,
                    server.is_some_and(|server| self.raw.contains(&server)),
                );
                match server {
                    Some(server)
                        if table.send_event(server, &ResponseLine::new("command", fields)) =>
                    {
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
                table.send_event(
                    server,
                    &ResponseLine::new("cancelled", json!({"token": token})),
                );
            }
            Event::Notice { group, id, payload } => {
                let mut delivered = false;
                for watcher in table.watchers(self.node(group)) {
                    let raw = self.raw.contains(&watcher);
                    let event =
                        ResponseLine::new("event", with_payload(json!({"id": id}), &payload, raw));
                    delivered |= table.send_event(watcher, &event);
                }
                let error = if delivered {
                    None
                } else {
                    Some(Code::UNKNOWN_ID)
                };
                self.endpoint.as_mut()?.acknowledge(group, id, error);
            }
            _ => {}
        }
        Some(())
    }

    fn finish(
        &mut self,
        table: &mut NodeTable,
        ticket: Ticket,
        response: ResponseLine,
    ) -> Option<()> {
        match self.waiting.remove(&ticket)? {
            Waiter::Line(reply) => table.answer(reply, &response),
            Waiter::Callback(client, token) => {
                let mut fields = json!({"token": token});
                for (key, value) in response.0.as_object()? {
                    fields[if key == "type" { "outcome" } else { key }] = value.clone();
                }
                table.send_event(client, &ResponseLine::new("result", fields));
            }
        }
        Some(())
    }

    fn link_line(&mut self, now: Duration, line: Line) -> LineResult {
        let fields = match split(line.text) {
            ("groups", "") => json!({"groups": self.groups()}),
            ("bind", name) => {
                let group = self.endpoint()?.add_group(now, name, true)?;
                if !self.endpoint()?.is_bound(group) {
                    return Err(Error::Unbound.into());
                }
                json!({"node": self.node(group)})
            }
            _ => {
                return Err(Refusal::unknown(
                    line.text,
                    "groups, bind NAME, watch, json",
                ));
            }
        };
        Ok(Some(ResponseLine::ok(fields)))
    }

    fn group_line(&mut self, now: Duration, group: Group, line: Line) -> LineResult {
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
                return Ok(Some(ResponseLine::done()));
            }
            "return" | "refuse" | "callback" => {
                self.serve_line(now, group, line.reply.client, (verb, number(first)?, rest))?;
                return Ok(Some(ResponseLine::done()));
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
        (verb, token, rest): (&str, u64, &str),
    ) -> Result<(), Refusal> {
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
    fn start(&mut self, table: &mut NodeTable) {
        table.add_node(LINK, NodeKind::Text);
        for (id, name) in (0..).zip(&self.named) {
            self.nodes
                .insert(Group(id), table.add_node(name, NodeKind::Text));
        }
    }

    fn link_up(&mut self, table: &mut NodeTable, _: LinkId) {
        let endpoint = self.endpoint.insert(Endpoint::new(self.config.clone()));
        // This cannot fail, because `new` has validated these names.
        for name in &self.named {
            _ = endpoint.add_group(table.now, name, true);
        }
    }

    fn link_down(&mut self, table: &mut NodeTable, _: LinkId, why: &str) {
        if self.endpoint.take().is_some() {
            self.waiting.clear();
            self.served.clear();
            let learned = self.nodes.split_off(&Group(self.named.len() as u8));
            for node in learned.values() {
                table.remove_node(node, why);
            }
            table.link_lost(why);
        }
    }

    fn link_input(&mut self, table: &mut NodeTable, _: LinkId, bytes: &[u8]) {
        if let Some(endpoint) = &mut self.endpoint {
            endpoint.handle_input(table.now, bytes);
        }
        self.drain(table);
    }

    fn poll_transmit(&mut self, table: &mut NodeTable, _: LinkId) -> Option<Vec<u8>> {
        let frame = self.endpoint.as_mut()?.poll_transmit(table.now);
        self.drain(table);
        frame
    }

    fn poll_timeout(&self) -> Option<Duration> {
        self.endpoint.as_ref()?.poll_timeout()
    }

    fn handle_timeout(&mut self, table: &mut NodeTable) {
        if let Some(endpoint) = &mut self.endpoint {
            endpoint.handle_timeout(table.now);
        }
        self.drain(table);
    }

    fn line(&mut self, table: &mut NodeTable, line: Line) -> LineResult {
        match self.nodes.iter().find(|(_, node)| *node == line.node) {
            Some((&group, _)) => self.group_line(table.now, group, line),
            None => self.link_line(table.now, line),
        }
    }

    fn client_left(&mut self, table: &mut NodeTable, client: ClientId) {
        self.raw.remove(&client);
        self.drain(table);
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
