//! CHPP: a node for the basic services, and one for each service of either end.

mod lines;

use super::{Adapter, LINK, Line, LineResult};
use crate::client::NodeKind;
use crate::node_table::{NodeTable, ReplyTo};
use crate::{ClientId, LinkId, ResponseLine, Spec, parse};
use chpp::{Config, Descriptor, Endpoint, Error, Event, Handle, Message, Role, Service};
use chpp::{Standard, Status, Ticket, Uuid, Version, command};
use serde_json::{Value as Json, json};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::Duration;

/// The most requests from the peer that may await a client's reply.
const MAX_PEER_REQUESTS: usize = 256;

/// One service's node.
#[derive(Debug)]
struct ServiceNode {
    name: String,
    /// The role that this end plays.
    role: Role,
    handle: Handle,
    descriptor: Descriptor,
    /// The clients that hold the service open.
    holders: BTreeSet<ClientId>,
    /// The open or close that is to be sent as soon as there is room.
    pending_command: Option<u16>,
}

/// How to interpret a response.
#[derive(Debug)]
enum Expect {
    Bytes,
    Open,
    Capabilities,
    Time,
    Loopback(Vec<u8>),
}

pub(crate) struct Chpp {
    config: Config,
    endpoint: Option<Endpoint>,
    /// Whether the peer has answered discovery since the last reset.
    discovered: bool,
    service_nodes: Vec<ServiceNode>,
    waiting: HashMap<Ticket, (ReplyTo, Expect)>,
    echo: Option<(ReplyTo, Duration)>,
    peer_requests: BTreeMap<u64, (ClientId, Message)>,
    last_token: u64,
}

pub(crate) fn config(spec: &Spec) -> Result<Config, String> {
    let mut config = Config::default();
    // Allow time to send a full packet and to receive a full one that carries the acknowledgment.
    let default = config.transport.ack_timeout + spec.wire_time(2 * 1280);
    config.transport.ack_timeout = spec
        .option("ack-timeout", parse::duration)?
        .unwrap_or(default);
    config.timeout = spec
        .option("timeout", parse::duration)?
        .unwrap_or(config.timeout);
    config.services = spec.values("offer").map(offer).collect::<Result<_, _>>()?;
    Ok(config)
}

fn offer(text: &str) -> Result<Service, String> {
    let (name, detail) = text.split_once(':').unwrap_or((text, "0"));
    let named = |standard: &Standard| standard.descriptor().name.eq_ignore_ascii_case(name);
    if let Some(standard) = Standard::ALL.into_iter().find(named) {
        return Ok(Service::standard(standard, parse::number(detail)?));
    }
    let hint = "offer: expected wwan, wifi or gnss[:CAPABILITIES], or NAME:UUID with a name of up to 15 bytes";
    if name.len() > 15 {
        return Err(hint.into());
    }
    let uuid = Uuid::parse(detail).ok_or(hint)?;
    let descriptor = Descriptor {
        uuid,
        name: name.to_owned(),
        version: Version(1, 0, 0),
    };
    Ok(Service {
        descriptor,
        capabilities: None,
    })
}

fn error(error: Error) -> ResponseLine {
    let code = match error {
        Error::NotReady | Error::Busy => "EAGAIN",
        Error::Size => "EMSGSIZE",
        Error::PeerReset | Error::RetryLimit => "ECONNRESET",
        Error::Timeout => "ETIMEDOUT",
        _ => "EIO",
    };
    ResponseLine::error(code, error)
}

impl Chpp {
    pub fn new(spec: &Spec) -> Result<Self, String> {
        let (service_nodes, waiting, peer_requests) = Default::default();
        let config = config(spec)?;
        Ok(Self {
            config,
            endpoint: None,
            discovered: false,
            service_nodes,
            waiting,
            echo: None,
            peer_requests,
            last_token: 0,
        })
    }

    fn add_service_node(
        &mut self,
        table: &mut NodeTable,
        role: Role,
        handle: Handle,
        descriptor: Descriptor,
    ) {
        let name = match descriptor.standard() {
            Some(standard) => standard.descriptor().name,
            None => descriptor.name.clone(),
        };
        let prefix = if role == Role::Service { "offer-" } else { "" };
        let name = table.add_node(&format!("{prefix}{}", name.to_lowercase()), NodeKind::Text);
        self.service_nodes.push(ServiceNode {
            name,
            role,
            handle,
            descriptor,
            holders: BTreeSet::new(),
            pending_command: None,
        });
    }

    /// Replaces the peer's services. Unchanged services keep their nodes, and are reopened if a
    /// client holds them.
    fn set_services(&mut self, table: &mut NodeTable, list: Vec<Descriptor>, why: &str) {
        let mut list: BTreeMap<_, _> = Handle::assigned().zip(list).collect();
        self.service_nodes.retain_mut(|node| {
            if node.role == Role::Service {
                return true;
            }
            let same = list.get(&node.handle) == Some(&node.descriptor);
            if same {
                list.remove(&node.handle);
                node.pending_command = if node.holders.is_empty() {
                    None
                } else {
                    Some(command::OPEN)
                };
            } else {
                table.remove_node(&node.name, why);
            }
            same
        });
        // The standard services have first claim to their names.
        let (standard, others): (Vec<_>, Vec<_>) =
            list.into_iter().partition(|(_, d)| d.standard().is_some());
        for (handle, descriptor) in standard.into_iter().chain(others) {
            self.add_service_node(table, Role::Client, handle, descriptor);
        }
    }

    fn services(&self) -> Json {
        let describe = |node: &ServiceNode| {
            json!({
                "node": node.name,
                "handle": node.handle.0,
                "name": node.descriptor.name,
                "uuid": node.descriptor.uuid.to_string(),
                "version": node.descriptor.version.to_string(),
                "standard": node.descriptor.standard().is_some(),
            })
        };
        self.service_nodes
            .iter()
            .filter(|node| node.role == Role::Client)
            .map(describe)
            .collect()
    }

    fn node_of(&self, message: &Message) -> &str {
        let node = self
            .service_nodes
            .iter()
            .find(|p| p.handle == message.handle && p.role != message.from);
        node.map_or("", |node| &node.name)
    }

    fn drain(&mut self, table: &mut NodeTable) {
        while let Some(event) = self.endpoint.as_mut().and_then(Endpoint::poll_event) {
            self.handle_event(table, event);
        }
        if !self.discovered {
            return;
        }
        let Some(endpoint) = &mut self.endpoint else {
            return;
        };
        for node in &mut self.service_nodes {
            if let Some(command) = node.pending_command
                && endpoint
                    .request(node.role, node.handle, command, vec![])
                    .is_ok()
            {
                node.pending_command = None;
            }
        }
    }

    fn handle_event(&mut self, table: &mut NodeTable, event: Event) {
        match event {
            Event::Down(why) => {
                self.discovered = false;
                self.peer_requests.clear();
                table.announce(&ResponseLine::new(
                    "reset",
                    json!({"reason": why.to_string()}),
                ));
            }
            Event::Discovered(list) => {
                self.discovered = true;
                self.set_services(table, list, "the peer no longer offers this service");
                table.announce(&ResponseLine::new("up", Json::Null));
            }
            Event::Response(ticket, message) => {
                if let Some((reply, expect)) = self.waiting.remove(&ticket) {
                    self.release_if_refused(reply, &expect, &message);
                    table.answer(reply, &answer(expect, &message));
                }
            }
            Event::Delivered(ticket) => self.finish(table, ticket, ResponseLine::done()),
            Event::Failed(ticket, why) => self.finish(table, ticket, error(why)),
            Event::Request(message) => self.forward_request(table, message),
            Event::Notification(message) => {
                let fields =
                    json!({"command": message.command, "data": hex::encode(&message.payload)});
                table.publish(
                    self.node_of(&message),
                    &ResponseLine::new("notification", fields),
                );
            }
            Event::Handleless(data) => {
                table.publish(
                    LINK,
                    &ResponseLine::new("message", json!({"data": hex::encode(data)})),
                );
            }
            Event::Echo(data) => {
                if let Some((reply, _)) = self.echo.take() {
                    table.answer(reply, &ResponseLine::ok(json!({"data": hex::encode(data)})));
                }
            }
            _ => {}
        }
    }

    /// Removes the client from a service's holders if the service refused its open.
    fn release_if_refused(&mut self, reply: ReplyTo, expect: &Expect, response: &Message) {
        if matches!(expect, Expect::Open) && response.status != Status::OK {
            for node in self
                .service_nodes
                .iter_mut()
                .filter(|node| node.handle == response.handle)
            {
                node.holders.remove(&reply.client);
            }
        }
    }

    fn finish(&mut self, table: &mut NodeTable, ticket: Ticket, response: ResponseLine) {
        if let Some((reply, _)) = self.waiting.remove(&ticket) {
            table.answer(reply, &response);
        }
    }

    fn forward_request(&mut self, table: &mut NodeTable, request: Message) {
        let Some(server) = table.server(self.node_of(&request)) else {
            return self.decline(&request, Status::BAD_COMMAND);
        };
        self.last_token += 1;
        let data = hex::encode(&request.payload);
        let fields = json!({"token": self.last_token, "command": request.command, "data": data});
        if self.peer_requests.len() < MAX_PEER_REQUESTS
            && table.send_event(server, &ResponseLine::new("request", fields))
        {
            self.peer_requests
                .insert(self.last_token, (server, request));
        } else {
            self.decline(&request, Status::BUSY);
        }
    }

    /// Answers a request with an error status. If the queue is full, the response is lost and the
    /// peer's request times out.
    fn decline(&mut self, request: &Message, status: Status) {
        if let Some(endpoint) = &mut self.endpoint {
            let _ = endpoint.respond(request, status, Vec::new());
        }
    }
}

fn answer(expect: Expect, response: &Message) -> ResponseLine {
    let payload = &response.payload;
    let fields = match expect {
        _ if response.status != Status::OK => {
            let (name, number) = (response.status.name(), response.status.0);
            return ResponseLine::error(
                "EREMOTEIO",
                format_args!("the service answered: {name} ({number})"),
            );
        }
        Expect::Open => Some(Json::Null),
        Expect::Capabilities => payload
            .first_chunk()
            .map(|b| json!({"capabilities": u32::from_le_bytes(*b)})),
        Expect::Time => payload
            .first_chunk()
            .map(|b| json!({"nanoseconds": u64::from_le_bytes(*b)})),
        Expect::Loopback(sent) if sent != *payload => None,
        Expect::Bytes | Expect::Loopback(_) => Some(json!({"data": hex::encode(payload)})),
    };
    match fields {
        Some(fields) => ResponseLine::ok(fields),
        None => ResponseLine::error("EPROTO", "the response does not match the request"),
    }
}

impl Adapter for Chpp {
    fn start(&mut self, table: &mut NodeTable) {
        table.add_node(LINK, NodeKind::Text);
        for (handle, service) in Handle::assigned().zip(self.config.services.clone()) {
            self.add_service_node(table, Role::Service, handle, service.descriptor);
        }
    }

    fn link_up(&mut self, table: &mut NodeTable, _: LinkId) {
        self.endpoint = Some(Endpoint::new(self.config.clone(), table.now));
    }

    fn link_down(&mut self, table: &mut NodeTable, _: LinkId, why: &str) {
        if self.endpoint.take().is_some() {
            (self.discovered, self.echo) = (false, None);
            self.waiting.clear();
            self.peer_requests.clear();
            self.set_services(table, Vec::new(), why);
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
        let packet = self.endpoint.as_mut()?.poll_transmit(table.now);
        self.drain(table);
        packet
    }

    fn poll_timeout(&self) -> Option<Duration> {
        self.endpoint
            .as_ref()?
            .poll_timeout()
            .into_iter()
            .chain(self.echo.map(|(_, at)| at))
            .min()
    }

    fn handle_timeout(&mut self, table: &mut NodeTable) {
        if let Some((reply, _)) = self.echo.take_if(|(_, at)| *at <= table.now) {
            table.answer(reply, &error(Error::Timeout));
        }
        if let Some(endpoint) = &mut self.endpoint {
            endpoint.handle_timeout(table.now);
        }
        self.drain(table);
    }

    fn line(&mut self, table: &mut NodeTable, line: Line) -> LineResult {
        match self
            .service_nodes
            .iter()
            .position(|node| node.name == line.node)
        {
            Some(node) => self.service_line(node, line),
            None => self.link_line(table.now, line),
        }
    }

    fn client_left(&mut self, table: &mut NodeTable, client: ClientId) {
        for node in &mut self.service_nodes {
            if node.holders.remove(&client) && node.holders.is_empty() {
                node.pending_command = Some(command::CLOSE);
            }
        }
        let peer_requests = std::mem::take(&mut self.peer_requests).into_iter();
        let (orphans, others): (BTreeMap<_, _>, _) =
            peer_requests.partition(|(_, (to, _))| *to == client);
        self.peer_requests = others;
        for (_, request) in orphans.values() {
            self.decline(request, Status::TIMEOUT);
        }
        self.drain(table);
    }

    fn info(&self) -> Json {
        let counters = self
            .endpoint
            .as_ref()
            .map(Endpoint::counters)
            .unwrap_or_default();
        json!({
            "ready": self.discovered,
            "services": self.services(),
            "counters": {
                "received": counters.received,
                "damaged": counters.damaged,
                "resent": counters.resent,
                "resets": counters.resets,
                "ignored": self.endpoint.as_ref().map_or(0, Endpoint::ignored),
            },
        })
    }
}
