//! CHPP: a node for the basic services, and one for each service of either end.

mod lines;

use super::{Adapter, LINK, Line, Outcome};
use crate::client::NodeKind;
use crate::desk::{Desk, Reply};
use crate::{ClientId, LinkId, Said, Spec, words};
use chpp::{Config, Descriptor, Endpoint, Error, Event, Handle, Message, Role, Service};
use chpp::{Standard, Status, Ticket, Uuid, Version, command};
use serde_json::{Value as Json, json};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::Duration;

/// Requests of the peer's that clients may have open.
const MAX_ASKED: usize = 256;

/// One service's node.
#[derive(Debug)]
struct Port {
    node: String,
    /// The part that this end plays.
    role: Role,
    handle: Handle,
    descriptor: Descriptor,
    /// The clients that have it open.
    holders: BTreeSet<ClientId>,
    /// The open or close that is to be sent as soon as there is room.
    chore: Option<u16>,
}

/// What a response means.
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
    /// Whether `ports` holds what the peer has said since the last reset.
    discovered: bool,
    ports: Vec<Port>,
    waiting: HashMap<Ticket, (Reply, Expect)>,
    echo: Option<(Reply, Duration)>,
    asked: BTreeMap<u64, (ClientId, Message)>,
    last_token: u64,
}

pub(crate) fn config(spec: &Spec) -> Result<Config, String> {
    let mut config = Config::default();
    // A full packet of ours goes out, and the acknowledgment may ride on a full one of theirs.
    let usual = config.transport.ack_timeout + spec.wire_time(2 * 1280);
    config.transport.ack_timeout = spec
        .option("ack-timeout", words::duration)?
        .unwrap_or(usual);
    config.timeout = spec
        .option("timeout", words::duration)?
        .unwrap_or(config.timeout);
    config.services = spec.values("offer").map(offer).collect::<Result<_, _>>()?;
    Ok(config)
}

fn offer(text: &str) -> Result<Service, String> {
    let (name, detail) = text.split_once(':').unwrap_or((text, "0"));
    let named = |standard: &Standard| standard.descriptor().name.eq_ignore_ascii_case(name);
    if let Some(standard) = Standard::ALL.into_iter().find(named) {
        return Ok(Service::standard(standard, words::number(detail)?));
    }
    let hint = "offer: expected wwan, wifi or gnss[:CAPABILITIES], or NAME:UUID with a name of up to 15 bytes";
    let uuid = Uuid::parse(detail)
        .filter(|_| name.len() <= 15)
        .ok_or(hint)?;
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

fn error(error: Error) -> Said {
    let code = match error {
        Error::NotReady | Error::Busy => "EAGAIN",
        Error::Size => "EMSGSIZE",
        Error::PeerReset | Error::RetryLimit => "ECONNRESET",
        Error::Timeout => "ETIMEDOUT",
        _ => "EIO",
    };
    Said::error(code, error)
}

impl Chpp {
    pub fn new(spec: &Spec) -> Result<Self, String> {
        let (ports, waiting, asked) = Default::default();
        let config = config(spec)?;
        Ok(Self {
            config,
            endpoint: None,
            discovered: false,
            ports,
            waiting,
            echo: None,
            asked,
            last_token: 0,
        })
    }

    fn add_port(&mut self, desk: &mut Desk, role: Role, handle: Handle, descriptor: Descriptor) {
        let name = descriptor
            .standard()
            .map_or(descriptor.name.clone(), |s| s.descriptor().name);
        let prefix = if role == Role::Service { "offer-" } else { "" };
        let node = desk.add_node(&format!("{prefix}{}", name.to_lowercase()), NodeKind::Words);
        self.ports.push(Port {
            node,
            role,
            handle,
            descriptor,
            holders: BTreeSet::new(),
            chore: None,
        });
    }

    /// Keeps the nodes of the services that are still the same, and opens those again.
    fn set_services(&mut self, desk: &mut Desk, list: Vec<Descriptor>, why: &str) {
        let mut list: BTreeMap<_, _> = Handle::assigned().zip(list).collect();
        self.ports.retain_mut(|port| {
            if port.role == Role::Service {
                return true;
            }
            let same = list.get(&port.handle) == Some(&port.descriptor);
            if same {
                list.remove(&port.handle);
                port.chore = (!port.holders.is_empty()).then_some(command::OPEN);
            } else {
                desk.remove_node(&port.node, why);
            }
            same
        });
        // The standard services have first claim to their names.
        let (standard, others): (Vec<_>, Vec<_>) =
            list.into_iter().partition(|(_, d)| d.standard().is_some());
        for (handle, descriptor) in standard.into_iter().chain(others) {
            self.add_port(desk, Role::Client, handle, descriptor);
        }
    }

    fn services(&self) -> Json {
        let describe = |port: &Port| {
            json!({
                "node": port.node,
                "handle": port.handle.0,
                "name": port.descriptor.name,
                "uuid": port.descriptor.uuid.to_string(),
                "version": port.descriptor.version.to_string(),
                "standard": port.descriptor.standard().is_some(),
            })
        };
        self.ports
            .iter()
            .filter(|port| port.role == Role::Client)
            .map(describe)
            .collect()
    }

    fn node_of(&self, message: &Message) -> &str {
        let port = self
            .ports
            .iter()
            .find(|p| p.handle == message.handle && p.role != message.from);
        port.map_or("", |port| &port.node)
    }

    fn drain(&mut self, desk: &mut Desk) {
        while let Some(event) = self.endpoint.as_mut().and_then(Endpoint::poll_event) {
            self.handle_event(desk, event);
        }
        let Some(endpoint) = self.endpoint.as_mut().filter(|_| self.discovered) else {
            return;
        };
        for port in &mut self.ports {
            port.chore.take_if(|chore| {
                endpoint
                    .request(port.role, port.handle, *chore, vec![])
                    .is_ok()
            });
        }
    }

    fn handle_event(&mut self, desk: &mut Desk, event: Event) {
        match event {
            Event::Down(why) => {
                self.discovered = false;
                self.asked.clear();
                desk.announce(&Said::new("reset", json!({"reason": why.to_string()})));
            }
            Event::Discovered(list) => {
                self.discovered = true;
                self.set_services(desk, list, "the peer no longer offers this service");
                desk.announce(&Said::new("up", Json::Null));
            }
            Event::Response(ticket, message) => {
                if let Some((reply, expect)) = self.waiting.remove(&ticket) {
                    self.hold(reply, &expect, &message);
                    desk.answer(reply, &answer(expect, &message));
                }
            }
            Event::Delivered(ticket) => self.end(desk, ticket, Said::done()),
            Event::Failed(ticket, why) => self.end(desk, ticket, error(why)),
            Event::Request(message) => self.pass_request(desk, message),
            Event::Notification(message) => {
                let fields =
                    json!({"command": message.command, "data": hex::encode(&message.payload)});
                desk.publish(self.node_of(&message), &Said::new("notification", fields));
            }
            Event::Handleless(data) => {
                desk.publish(
                    LINK,
                    &Said::new("message", json!({"data": hex::encode(data)})),
                );
            }
            Event::Echo(data) => {
                if let Some((reply, _)) = self.echo.take() {
                    desk.answer(reply, &Said::ok(json!({"data": hex::encode(data)})));
                }
            }
            _ => {}
        }
    }

    /// An open that the service refused holds nothing.
    fn hold(&mut self, reply: Reply, expect: &Expect, response: &Message) {
        if matches!(expect, Expect::Open) && response.status != Status::OK {
            for port in self
                .ports
                .iter_mut()
                .filter(|port| port.handle == response.handle)
            {
                port.holders.remove(&reply.client);
            }
        }
    }

    fn end(&mut self, desk: &mut Desk, ticket: Ticket, said: Said) {
        self.waiting
            .remove(&ticket)
            .inspect(|(reply, _)| desk.answer(*reply, &said));
    }

    fn pass_request(&mut self, desk: &mut Desk, request: Message) {
        let Some(server) = desk.server(self.node_of(&request)) else {
            return self.decline(&request, Status::BAD_COMMAND);
        };
        self.last_token += 1;
        let data = hex::encode(&request.payload);
        let fields = json!({"token": self.last_token, "command": request.command, "data": data});
        if self.asked.len() < MAX_ASKED && desk.tell(server, &Said::new("request", fields)) {
            self.asked.insert(self.last_token, (server, request));
        } else {
            self.decline(&request, Status::BUSY);
        }
    }

    /// With the queue full even this is lost, and the peer's request times out.
    fn decline(&mut self, request: &Message, status: Status) {
        let _ = self
            .endpoint
            .as_mut()
            .map(|endpoint| endpoint.respond(request, status, Vec::new()));
    }
}

fn answer(expect: Expect, response: &Message) -> Said {
    let payload = &response.payload;
    let fields = match expect {
        _ if response.status != Status::OK => {
            let (name, number) = (response.status.name(), response.status.0);
            return Said::error(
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
    fields.map_or_else(
        || Said::error("EPROTO", "the response does not fit the request"),
        Said::ok,
    )
}

impl Adapter for Chpp {
    fn start(&mut self, desk: &mut Desk) {
        desk.add_node(LINK, NodeKind::Words);
        for (handle, service) in Handle::assigned().zip(self.config.services.clone()) {
            self.add_port(desk, Role::Service, handle, service.descriptor);
        }
    }

    fn link_up(&mut self, desk: &mut Desk, _: LinkId) {
        self.endpoint = Some(Endpoint::new(self.config.clone(), desk.now));
    }

    fn link_down(&mut self, desk: &mut Desk, _: LinkId, why: &str) {
        if self.endpoint.take().is_some() {
            (self.discovered, self.echo) = (false, None);
            self.waiting.clear();
            self.asked.clear();
            self.set_services(desk, Vec::new(), why);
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
        let packet = self.endpoint.as_mut()?.poll_transmit(desk.now);
        self.drain(desk);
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

    fn handle_timeout(&mut self, desk: &mut Desk) {
        if let Some((reply, _)) = self.echo.take_if(|(_, at)| *at <= desk.now) {
            desk.answer(reply, &error(Error::Timeout));
        }
        if let Some(endpoint) = &mut self.endpoint {
            endpoint.handle_timeout(desk.now);
        }
        self.drain(desk);
    }

    fn line(&mut self, desk: &mut Desk, line: Line) -> Outcome {
        match self.ports.iter().position(|port| port.node == line.node) {
            Some(port) => self.service_line(port, line),
            None => self.link_line(desk.now, line),
        }
    }

    fn client_left(&mut self, desk: &mut Desk, client: ClientId) {
        for port in &mut self.ports {
            if port.holders.remove(&client) && port.holders.is_empty() {
                port.chore = Some(command::CLOSE);
            }
        }
        let asked = std::mem::take(&mut self.asked).into_iter();
        let (orphans, others): (BTreeMap<_, _>, _) = asked.partition(|(_, (to, _))| *to == client);
        self.asked = others;
        orphans
            .values()
            .for_each(|(_, request)| self.decline(request, Status::TIMEOUT));
        self.drain(desk);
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
