//! The daemon's interface to a protocol.

use crate::adapter::{self, Adapter, Line, Refusal};
use crate::client::NodeKind;
use crate::desk::{Desk, INFO, Reply};
use crate::{Action, ClientId, LinkId, Said, Spec, SpecError, client::Client, sim};
use serde_json::json;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

/// Clients of one peer's nodes together.
pub const MAX_CLIENTS: usize = 128;
/// The longest line of words: CHPP's largest datagram as `0x00, ` for each byte.
const MAX_LINE: usize = 512 << 10;
/// Longer lines of JSON may hold this much together: SDL's largest message in base64.
const MAX_JSON_LINES: usize = 48 << 20;
/// How long a line waits for a handshake.
const PATIENCE: Duration = Duration::from_secs(5);

/// One attached peer: a protocol's endpoint, its nodes and their clients.
///
/// Tell it what has happened, call [`Self::advance`], and then take what it has for the links, the
/// clients and the daemon. Taking it can let more happen, so repeat that until nothing moves.
pub struct Peer {
    adapter: Box<dyn Adapter>,
    desk: Desk,
    spec: Spec,
    links: BTreeSet<LinkId>,
    /// The links that are not being read, and when that ends at the latest.
    held: BTreeMap<LinkId, Duration>,
    /// Why there is no link.
    down: String,
    /// Where the next round over the clients starts.
    turn: ClientId,
}

impl Peer {
    /// The daemon's end of `spec`.
    pub fn new(spec: &Spec) -> Result<Self, SpecError> {
        Ok(Self::with(
            spec,
            adapter::for_spec(spec).map_err(SpecError)?,
        ))
    }

    /// A simulated device, with no node but `info`.
    pub fn simulated(spec: &Spec) -> Result<Self, SpecError> {
        Ok(Self::with(spec, sim::for_spec(spec).map_err(SpecError)?))
    }

    fn with(spec: &Spec, mut adapter: Box<dyn Adapter>) -> Self {
        let mut desk = Desk::default();
        desk.add_node(INFO, NodeKind::Source);
        adapter.start(&mut desk);
        let down = "no peer has connected yet".to_owned();
        Self {
            adapter,
            desk,
            spec: spec.clone(),
            links: BTreeSet::new(),
            held: BTreeMap::new(),
            down,
            turn: ClientId(0),
        }
    }

    /// A link has opened.
    pub fn link_up(&mut self, now: Duration, link: LinkId) {
        self.desk.now = now;
        self.links.insert(link);
        self.adapter.link_up(&mut self.desk, link);
    }

    /// A link was lost, or could not be opened.
    pub fn link_down(&mut self, now: Duration, link: LinkId, why: &str) {
        self.desk.now = now;
        self.down = why.to_owned();
        self.links.remove(&link);
        self.held.remove(&link);
        self.adapter.link_down(&mut self.desk, link, why);
    }

    /// Whether to read from a link. While this is false, it waits for the readers of its data.
    pub fn wants_link_input(&mut self, now: Duration, link: LinkId) -> bool {
        let end = self.held_until(link).filter(|end| *end > now);
        match end {
            Some(end) => self.held.insert(link, end),
            None => self.held.remove(&link),
        };
        end.is_none()
    }

    fn held_until(&self, link: LinkId) -> Option<Duration> {
        let nodes = self.adapter.nodes_fed_by(link);
        nodes
            .iter()
            .filter_map(|node| self.desk.held_until(node))
            .max()
    }

    /// Whether closing a link would end anything.
    pub fn uses_link(&self, link: LinkId) -> bool {
        self.adapter.uses_link(link)
    }

    /// Bytes from a link, cut anywhere.
    pub fn link_input(&mut self, now: Duration, link: LinkId, bytes: &[u8]) {
        self.desk.now = now;
        self.adapter.link_input(&mut self.desk, link, bytes);
    }

    /// The next frame for a link. Ask only when the one before is written.
    pub fn poll_transmit(&mut self, now: Duration, link: LinkId) -> Option<Vec<u8>> {
        self.desk.now = now;
        self.adapter.poll_transmit(&mut self.desk, link)
    }

    /// A client has connected to a node.
    pub fn client_open(&mut self, id: ClientId, node: &str) {
        let kind = self.desk.nodes.get(node).copied();
        let mut client = Client::new(node, kind.unwrap_or(NodeKind::Words));
        if kind.is_none() {
            client.close(&Said::error("ENODEV", "the node is gone"));
        } else if node == INFO {
            client.pour(
                self.desk.now,
                format!("{}\n", self.info().to_json()).as_bytes(),
            );
            client.closing = true;
        } else if self.desk.clients.len() >= MAX_CLIENTS {
            client.close(&Said::error(
                "EMFILE",
                format_args!("a link has at most {MAX_CLIENTS} clients"),
            ));
        }
        self.desk.clients.insert(id, client);
    }

    /// Whether to read from a client. While this is false, its writes block.
    pub fn wants_input(&self, id: ClientId) -> bool {
        self.desk
            .clients
            .get(&id)
            .is_some_and(|c| !c.ended && c.parked.is_none() && c.has_room())
    }

    /// Bytes from a client, cut anywhere. No bytes are the end of its input.
    pub fn client_input(&mut self, id: ClientId, bytes: &[u8]) {
        if let Some(client) = self.desk.clients.get_mut(&id) {
            client.ended |= bytes.is_empty();
            client.feed(bytes);
        }
    }

    /// The next bytes for a client.
    pub fn client_output(&self, id: ClientId) -> &[u8] {
        self.desk.clients.get(&id).map_or(&[], Client::output)
    }

    /// So many bytes of [`Self::client_output`] are written.
    pub fn client_written(&mut self, id: ClientId, count: usize) {
        self.desk
            .clients
            .entry(id)
            .and_modify(|client| client.written(self.desk.now, count));
    }

    /// Whether to close a client's connection. One that `hung_up` hears nothing more, but what it
    /// wrote before is still carried out.
    pub fn is_done(&self, id: ClientId, hung_up: bool) -> bool {
        self.desk.clients.get(&id).is_none_or(|client| {
            let spent = client.ended && client.input.is_empty() && !client.awaits_answers();
            client.is_done() || hung_up && spent
        })
    }

    /// A client's connection is closed.
    pub fn client_closed(&mut self, now: Duration, id: ClientId) {
        self.desk.now = now;
        self.desk.clients.remove(&id);
        self.adapter.client_left(&mut self.desk, id);
    }

    /// Handles timeouts, and the clients' input as far as there is room: a line each in turn.
    pub fn advance(&mut self, now: Duration) {
        self.desk.now = now;
        if self.adapter.poll_timeout().is_some_and(|at| at <= now) {
            self.adapter.handle_timeout(&mut self.desk);
        }
        let mut ids: Vec<_> = self.desk.clients.keys().copied().collect();
        let first = ids.partition_point(|id| *id < self.turn);
        ids.rotate_left(first);
        while !ids.is_empty() {
            ids.retain(|id| {
                let moved = self.step(*id).is_some();
                self.turn = if moved { ClientId(id.0 + 1) } else { self.turn };
                moved
            });
        }
    }

    /// When to call [`Self::advance`] and [`Self::poll_transmit`].
    pub fn poll_timeout(&self) -> Option<Duration> {
        let parked = self
            .desk
            .clients
            .values()
            .filter_map(|client| Some(client.parked? + PATIENCE));
        parked
            .filter(|at| *at > self.desk.now)
            .chain(self.held.values().copied())
            .chain(self.adapter.poll_timeout())
            .min()
    }

    /// The next thing for the daemon to do.
    pub fn poll_action(&mut self) -> Option<Action> {
        self.desk.actions.pop_front()
    }

    /// Says goodbye to the other end, where the protocol has a word for that.
    pub fn stop(&mut self, now: Duration) {
        self.desk.now = now;
        self.adapter.stop(&mut self.desk);
    }

    fn info(&self) -> Said {
        let mut info = json!({
            "protocol": self.spec.protocol.name(),
            "link": self.spec.to_string(),
            "connected": !self.links.is_empty(),
            "nodes": self.desk.nodes.keys().collect::<Vec<_>>(),
            "clients": self.desk.clients.len(),
        });
        if self.links.is_empty() {
            info["reason"] = self.down[..].into();
        }
        for (key, value) in self.adapter.info().as_object().into_iter().flatten() {
            info[key] = value.clone();
        }
        Said(info)
    }

    /// Handles one line or one lot of data. `None` if the client has to wait.
    fn step(&mut self, id: ClientId) -> Option<()> {
        let long = |client: &Client| {
            Some(client.input.buffered().len()).filter(|length| *length > MAX_LINE)
        };
        let client = self
            .desk
            .clients
            .get_mut(&id)
            .filter(|client| client.has_room())?;
        if client.kind == NodeKind::Sink {
            return self.step_data(id);
        }
        let (length, kind) = (client.input.line_len(client.ended), client.kind);
        let overlong = length.unwrap_or(client.input.buffered().len()) > MAX_LINE
            && (kind != NodeKind::Json
                || self.desk.clients.values().filter_map(long).sum::<usize>() > MAX_JSON_LINES);
        if length.is_none() && !overlong {
            return None;
        }
        let client = self.desk.clients.get_mut(&id)?;
        let reply = Reply {
            client: id,
            number: client.next_answer(),
        };
        let (input, node) = (std::mem::take(&mut client.input), client.node.clone());
        let text = str::from_utf8(&input.buffered()[..length.unwrap_or(0)]);
        let text = text.map(|text| text.trim_start_matches('\u{feff}').trim());
        let outcome = match text {
            _ if overlong => Some(Err(Refusal::Error(Said::error(
                "EMSGSIZE",
                "the line is too long",
            )))),
            Ok("") => None,
            Ok(text) => Some(self.line(Line {
                reply,
                node: &node,
                text,
            })),
            Err(_) => Some(Err("the line is not UTF-8".to_owned().into())),
        };
        self.desk.clients.get_mut(&id)?.input = input;
        let answer = match outcome {
            Some(Err(refusal)) => Some(Some(self.refuse(id, refusal)?)),
            Some(Ok(answer)) => Some(answer),
            None => None,
        };
        let client = self.desk.clients.get_mut(&id)?;
        match length {
            Some(length) => client.input.consume(length),
            None => client.input.discard_line(),
        }
        client.parked = None;
        if let Some(answer) = answer {
            client.expect_answer();
            answer.inspect(|said| client.answer(reply.number, said));
        }
        Some(())
    }

    fn line(&mut self, line: Line) -> adapter::Outcome {
        let Some(client) = self.desk.clients.get_mut(&line.reply.client) else {
            return Ok(None);
        };
        match line.text {
            "json" if client.awaits_answers() => return Err(Refusal::Full),
            "json" => client.json = true,
            "watch" => client.watching = true,
            "serve" => client.serving = true,
            _ => return self.adapter.line(&mut self.desk, line),
        }
        Ok(Some(Said::done()))
    }

    fn step_data(&mut self, id: ClientId) -> Option<()> {
        let client = self.desk.clients.get_mut(&id)?;
        let (input, node, last) = (
            std::mem::take(&mut client.input),
            client.node.clone(),
            client.ended,
        );
        let outcome = self
            .adapter
            .data(&mut self.desk, id, &node, input.buffered(), last);
        let client = self.desk.clients.get_mut(&id)?;
        match outcome {
            Ok(()) => client.parked = None,
            Err(refusal) => {
                client.input = input;
                let error = self.refuse(id, refusal)?;
                self.desk.close(id, &error);
            }
        }
        None
    }

    /// The error to give, or `None` after parking the client.
    fn refuse(&mut self, id: ClientId, refusal: Refusal) -> Option<Said> {
        let now = self.desk.now;
        let parked = &mut self.desk.clients.get_mut(&id)?.parked;
        match refusal {
            Refusal::Error(said) => Some(said),
            Refusal::Full => {
                *parked = Some(now);
                None
            }
            Refusal::NotReady(_) if self.links.is_empty() && !self.spec.listen => {
                Some(Said::error("ENOLINK", &self.down))
            }
            Refusal::NotReady(why) => (*parked.get_or_insert(now) + PATIENCE <= now)
                .then(|| Said::error("ETIMEDOUT", why)),
        }
    }
}
