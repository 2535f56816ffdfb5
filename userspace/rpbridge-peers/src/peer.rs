//! The daemon's interface to a protocol.

use crate::adapter::{self, Adapter, Line, Refusal};
use crate::client::NodeKind;
use crate::node_table::{INFO, NodeTable, ReplyTo};
use crate::{Action, ClientId, LinkId, ResponseLine, Spec, SpecError, client::NodeClient, sim};
use serde_json::json;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

/// The most clients of one peer, over all its nodes.
pub const MAX_CLIENTS: usize = 128;
/// The longest line of text. It fits CHPP's largest datagram written as `0x00, ` for each byte.
const MAX_LINE: usize = 512 << 10;
/// The limit on the combined size of all longer JSON lines. It fits SDL's largest message in
/// base64.
const MAX_JSON_LINES: usize = 48 << 20;
/// How long a line waits for a handshake.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);

/// One attached peer: a protocol's endpoint, its nodes and their clients.
///
/// Report links and input to it, call [`Self::advance`], and then collect its output for the links,
/// the clients and the daemon. Collecting output can unblock more work, so repeat until there is no
/// progress.
pub struct Peer {
    adapter: Box<dyn Adapter>,
    table: NodeTable,
    spec: Spec,
    links: BTreeSet<LinkId>,
    /// The links that are not being read, and when that ends at the latest.
    held: BTreeMap<LinkId, Duration>,
    /// Why there is no link.
    down_reason: String,
    /// Where the next round over the clients starts.
    next_client: ClientId,
}

impl Peer {
    /// Creates the daemon's end of `spec`.
    ///
    /// # Errors
    ///
    /// Fails if an option is invalid for the protocol.
    pub fn new(spec: &Spec) -> Result<Self, SpecError> {
        Ok(Self::with(
            spec,
            adapter::for_spec(spec).map_err(SpecError)?,
        ))
    }

    /// Creates a simulated device, whose only node is `info`.
    ///
    /// # Errors
    ///
    /// Fails if an option is invalid for the protocol.
    pub fn simulated(spec: &Spec) -> Result<Self, SpecError> {
        Ok(Self::with(spec, sim::for_spec(spec).map_err(SpecError)?))
    }

    fn with(spec: &Spec, mut adapter: Box<dyn Adapter>) -> Self {
        let mut table = NodeTable::default();
        table.add_node(INFO, NodeKind::Source);
        adapter.start(&mut table);
        let down_reason = "no peer has connected yet".to_owned();
        Self {
            adapter,
            table,
            spec: spec.clone(),
            links: BTreeSet::new(),
            held: BTreeMap::new(),
            down_reason,
            next_client: ClientId(0),
        }
    }

    /// Reports that a link has opened.
    pub fn link_up(&mut self, now: Duration, link: LinkId) {
        self.table.now = now;
        self.links.insert(link);
        self.adapter.link_up(&mut self.table, link);
    }

    /// Reports that a link was lost, or could not be opened.
    pub fn link_down(&mut self, now: Duration, link: LinkId, why: &str) {
        self.table.now = now;
        self.down_reason = why.to_owned();
        self.links.remove(&link);
        self.held.remove(&link);
        self.adapter.link_down(&mut self.table, link, why);
    }

    /// Whether to read from a link. This is false while the link's data is waiting for slow
    /// readers.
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
            .filter_map(|node| self.table.held_until(node))
            .max()
    }

    /// Whether any session uses a link.
    pub fn uses_link(&self, link: LinkId) -> bool {
        self.adapter.uses_link(link)
    }

    /// Handles bytes from a link, which may be split anywhere.
    pub fn link_input(&mut self, now: Duration, link: LinkId, bytes: &[u8]) {
        self.table.now = now;
        self.adapter.link_input(&mut self.table, link, bytes);
    }

    /// Returns the next frame for a link. Call this only after the previous frame has been written.
    pub fn poll_transmit(&mut self, now: Duration, link: LinkId) -> Option<Vec<u8>> {
        self.table.now = now;
        self.adapter.poll_transmit(&mut self.table, link)
    }

    /// Reports that a client has connected to a node.
    pub fn client_open(&mut self, id: ClientId, node: &str) {
        let kind = self.table.nodes.get(node).copied();
        let mut client = NodeClient::new(node, kind.unwrap_or(NodeKind::Text));
        if kind.is_none() {
            client.close(&ResponseLine::error("ENODEV", "the node is gone"));
        } else if node == INFO {
            client.send_data(
                self.table.now,
                format!("{}\n", self.info().to_json()).as_bytes(),
            );
            client.closing = true;
        } else if self.table.clients.len() >= MAX_CLIENTS {
            client.close(&ResponseLine::error(
                "EMFILE",
                format_args!("a link has at most {MAX_CLIENTS} clients"),
            ));
        }
        self.table.clients.insert(id, client);
    }

    /// Whether to read from a client. While this is false, its writes block.
    pub fn wants_input(&self, id: ClientId) -> bool {
        self.table
            .clients
            .get(&id)
            .is_some_and(|c| !c.ended && c.parked.is_none() && c.has_room())
    }

    /// Handles bytes from a client, which may be split anywhere. An empty slice ends its input.
    pub fn client_input(&mut self, id: ClientId, bytes: &[u8]) {
        if let Some(client) = self.table.clients.get_mut(&id) {
            client.ended |= bytes.is_empty();
            client.feed(bytes);
        }
    }

    /// Returns the next bytes to write to a client.
    pub fn client_output(&self, id: ClientId) -> &[u8] {
        self.table.clients.get(&id).map_or(&[], NodeClient::output)
    }

    /// Reports that `count` bytes of [`Self::client_output`] have been written.
    pub fn client_written(&mut self, id: ClientId, count: usize) {
        if let Some(client) = self.table.clients.get_mut(&id) {
            client.written(self.table.now, count);
        }
    }

    /// Whether to close a client's connection. A client that has `hung_up` gets no more output, but
    /// the lines that it wrote before still run.
    pub fn is_done(&self, id: ClientId, hung_up: bool) -> bool {
        self.table.clients.get(&id).is_none_or(|client| {
            let drained = client.ended && client.input.is_empty() && !client.awaits_answers();
            client.is_done() || hung_up && drained
        })
    }

    /// Reports that a client's connection has been closed.
    pub fn client_closed(&mut self, now: Duration, id: ClientId) {
        self.table.now = now;
        self.table.clients.remove(&id);
        self.adapter.client_left(&mut self.table, id);
    }

    /// Handles timeouts, and as much client input as there is room for, one line per client in
    /// turn.
    pub fn advance(&mut self, now: Duration) {
        self.table.now = now;
        if self.adapter.poll_timeout().is_some_and(|at| at <= now) {
            self.adapter.handle_timeout(&mut self.table);
        }
        let mut ids: Vec<_> = self.table.clients.keys().copied().collect();
        let first = ids.partition_point(|id| *id < self.next_client);
        ids.rotate_left(first);
        while !ids.is_empty() {
            ids.retain(|id| {
                let moved = self.step(*id).is_some();
                if moved {
                    self.next_client = ClientId(id.0 + 1);
                }
                moved
            });
        }
    }

    /// Returns when to call [`Self::advance`] and [`Self::poll_transmit`] next.
    pub fn poll_timeout(&self) -> Option<Duration> {
        let parked = self
            .table
            .clients
            .values()
            .filter_map(|client| Some(client.parked? + HANDSHAKE_TIMEOUT));
        parked
            .filter(|at| *at > self.table.now)
            .chain(self.held.values().copied())
            .chain(self.adapter.poll_timeout())
            .min()
    }

    /// Returns the next action for the daemon to carry out.
    pub fn poll_action(&mut self) -> Option<Action> {
        self.table.actions.pop_front()
    }

    /// Starts an orderly shutdown, if the protocol has one.
    pub fn stop(&mut self, now: Duration) {
        self.table.now = now;
        self.adapter.stop(&mut self.table);
    }

    fn info(&self) -> ResponseLine {
        let mut info = json!({
            "protocol": self.spec.protocol.name(),
            "link": self.spec.to_string(),
            "connected": !self.links.is_empty(),
            "nodes": self.table.nodes.keys().collect::<Vec<_>>(),
            "clients": self.table.clients.len(),
        });
        if self.links.is_empty() {
            info["reason"] = self.down_reason[..].into();
        }
        for (key, value) in self.adapter.info().as_object().into_iter().flatten() {
            info[key] = value.clone();
        }
        ResponseLine(info)
    }

    /// Handles one line or one batch of data. Returns `None` if the client has to wait.
    fn step(&mut self, id: ClientId) -> Option<()> {
        let long = |client: &NodeClient| {
            Some(client.input.buffered().len()).filter(|length| *length > MAX_LINE)
        };
        let client = self
            .table
            .clients
            .get_mut(&id)
            .filter(|client| client.has_room())?;
        if client.kind == NodeKind::Sink {
            return self.step_data(id);
        }
        let (length, kind) = (client.input.line_len(client.ended), client.kind);
        let overlong = length.unwrap_or(client.input.buffered().len()) > MAX_LINE
            && (kind != NodeKind::Json
                || self.table.clients.values().filter_map(long).sum::<usize>() > MAX_JSON_LINES);
        if length.is_none() && !overlong {
            return None;
        }
        let client = self.table.clients.get_mut(&id)?;
        let reply = ReplyTo {
            client: id,
            number: client.next_answer(),
        };
        let (input, node) = (std::mem::take(&mut client.input), client.node.clone());
        let text = str::from_utf8(&input.buffered()[..length.unwrap_or(0)]);
        let text = text.map(|text| text.trim_start_matches('\u{feff}').trim());
        let result = match text {
            _ if overlong => Some(Err(Refusal::Error(ResponseLine::error(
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
        self.table.clients.get_mut(&id)?.input = input;
        let answer = match result {
            Some(Err(refusal)) => Some(Some(self.refuse(id, refusal)?)),
            Some(Ok(answer)) => Some(answer),
            None => None,
        };
        let client = self.table.clients.get_mut(&id)?;
        match length {
            Some(length) => client.input.consume(length),
            None => client.input.discard_line(),
        }
        client.parked = None;
        if let Some(answer) = answer {
            client.expect_answer();
            if let Some(response) = &answer {
                client.answer(reply.number, response);
            }
        }
        Some(())
    }

    fn line(&mut self, line: Line) -> adapter::LineResult {
        let Some(client) = self.table.clients.get_mut(&line.reply.client) else {
            return Ok(None);
        };
        match line.text {
            "json" if client.awaits_answers() => return Err(Refusal::Full),
            "json" => client.json = true,
            "watch" => client.watching = true,
            "serve" => client.serving = true,
            _ => return self.adapter.line(&mut self.table, line),
        }
        Ok(Some(ResponseLine::done()))
    }

    fn step_data(&mut self, id: ClientId) -> Option<()> {
        let client = self.table.clients.get_mut(&id)?;
        let (input, node, last) = (
            std::mem::take(&mut client.input),
            client.node.clone(),
            client.ended,
        );
        let result = self
            .adapter
            .data(&mut self.table, id, &node, input.buffered(), last);
        let client = self.table.clients.get_mut(&id)?;
        match result {
            Ok(()) => client.parked = None,
            Err(refusal) => {
                client.input = input;
                let error = self.refuse(id, refusal)?;
                self.table.close(id, &error);
            }
        }
        None
    }

    /// Returns the error response for a refusal, or parks the client and returns `None`.
    fn refuse(&mut self, id: ClientId, refusal: Refusal) -> Option<ResponseLine> {
        let now = self.table.now;
        let parked = &mut self.table.clients.get_mut(&id)?.parked;
        match refusal {
            Refusal::Error(response) => Some(response),
            Refusal::Full => {
                *parked = Some(now);
                None
            }
            Refusal::NotReady(_) if self.links.is_empty() && !self.spec.listen => {
                Some(ResponseLine::error("ENOLINK", &self.down_reason))
            }
            Refusal::NotReady(why) => {
                let since = *parked.get_or_insert(now);
                if now < since + HANDSHAKE_TIMEOUT {
                    return None;
                }
                Some(ResponseLine::error("ETIMEDOUT", why))
            }
        }
    }
}
