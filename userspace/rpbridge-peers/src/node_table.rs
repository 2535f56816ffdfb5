//! The state that an adapter works on: the nodes, their clients and the current time.

use crate::client::{NodeClient, NodeKind};
use crate::response::printable;
use crate::{Action, ClientId, ResponseLine, parse};
use serde_json::json;
use std::collections::{BTreeMap, VecDeque};
use std::fmt::Display;
use std::time::Duration;

/// The node that every peer has.
pub(crate) const INFO: &str = "info";
/// The node that the daemon adds to every folder.
const MONITOR: &str = "monitor";
/// The longest name that is made from a peer's text, before a suffix that makes it unique.
const NAME_LEN: usize = 24;

/// Identifies the client and the line that a response is for.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ReplyTo {
    pub client: ClientId,
    pub number: u64,
}

#[derive(Debug, Default)]
pub(crate) struct NodeTable {
    pub now: Duration,
    pub nodes: BTreeMap<String, NodeKind>,
    pub clients: BTreeMap<ClientId, NodeClient>,
    pub actions: VecDeque<Action>,
}

impl NodeTable {
    /// Adds a node with a safe and unique name based on `requested`, which may come from a peer.
    /// Returns that name.
    pub fn add_node(&mut self, requested: &str, kind: NodeKind) -> String {
        let stem = parse::file_name(requested, NAME_LEN);
        let mut name = stem.clone();
        for suffix in 2.. {
            if name != MONITOR && !self.nodes.contains_key(&name) {
                break;
            }
            name = format!("{stem}-{suffix}");
        }
        self.nodes.insert(name.clone(), kind);
        self.actions.push_back(Action::AddNode(name.clone()));
        name
    }

    /// Removes a node and hangs up on its clients.
    pub fn remove_node(&mut self, name: &str, why: &str) {
        self.hang_up(why, |client| client.node == name);
        if self.nodes.remove(name).is_some() {
            self.actions.push_back(Action::RemoveNode(name.to_owned()));
        }
    }

    /// Fails every pending line and reports the loss to every client. Clients that watch or serve
    /// stay connected, and the others are disconnected.
    pub fn link_lost(&mut self, why: &str) {
        self.hang_up(why, |client| !client.watching && !client.serving);
        for client in self.clients.values_mut() {
            client.answer_all(&ResponseLine::error("ENOLINK", why));
        }
        self.announce(&ResponseLine::new("down", json!({"reason": why})));
    }

    pub fn hang_up(&mut self, why: &str, which: impl Fn(&NodeClient) -> bool) {
        for client in self.clients.values_mut().filter(|client| which(client)) {
            client.answer_all(&ResponseLine::error("ENOLINK", why));
            client.close(&ResponseLine::new("down", json!({"reason": why})));
        }
    }

    pub fn close(&mut self, client: ClientId, last: &ResponseLine) {
        if let Some(client) = self.clients.get_mut(&client) {
            client.close(last);
        }
    }

    pub fn answer(&mut self, reply: ReplyTo, response: &ResponseLine) {
        if let Some(client) = self.clients.get_mut(&reply.client) {
            client.answer(reply.number, response);
        }
    }

    /// Sends an event to one client. Returns whether the client had room for it.
    pub fn send_event(&mut self, client: ClientId, event: &ResponseLine) -> bool {
        match self.clients.get_mut(&client) {
            Some(client) => client.send_event(event),
            None => false,
        }
    }

    pub fn watchers(&self, node: &str) -> Vec<ClientId> {
        let watches = |(_, client): &(_, &NodeClient)| client.watching && client.node == node;
        self.clients
            .iter()
            .filter(watches)
            .map(|(id, _)| *id)
            .collect()
    }

    /// Sends an event to the watchers of a node.
    pub fn publish(&mut self, node: &str, event: &ResponseLine) {
        for watcher in self.watchers(node) {
            self.send_event(watcher, event);
        }
    }

    /// Sends an event about the link to every client that watches or serves.
    pub fn announce(&mut self, event: &ResponseLine) {
        for client in self
            .clients
            .values_mut()
            .filter(|c| (c.watching || c.serving) && !c.closing)
        {
            client.send_event(event);
        }
    }

    /// Sends data to the readers of a node. A reader that is too far behind is disconnected,
    /// because raw bytes cannot mark a gap. Returns how many were disconnected.
    pub fn stream_to(&mut self, node: &str, bytes: &[u8]) -> usize {
        let mut dropped = 0;
        for client in self
            .clients
            .values_mut()
            .filter(|c| c.node == node && !c.closing)
        {
            client.closing = !client.send_data(self.now, bytes);
            dropped += usize::from(client.closing);
        }
        if dropped > 0 {
            self.log(format_args!(
                "hung up on a reader of {node} that fell behind"
            ));
        }
        dropped
    }

    /// Returns the time until which a node's data should wait for its readers. The fastest reader
    /// sets the pace, so that a slow one does not delay the others.
    pub fn held_until(&self, node: &str) -> Option<Duration> {
        let readers = self
            .clients
            .values()
            .filter(|c| c.node == node && !c.closing);
        let ends: Option<Vec<_>> = readers.map(NodeClient::holds_until).collect();
        ends?.into_iter().max()
    }

    /// Whether this client answers the peer's requests.
    pub fn serves(&self, client: ClientId) -> bool {
        self.clients
            .get(&client)
            .is_some_and(|c| c.serving && !c.closing && !c.ended)
    }

    /// Returns the client that answers the peer's requests on a node: the oldest that has offered
    /// to.
    pub fn server(&self, node: &str) -> Option<ClientId> {
        let on_node = self
            .clients
            .iter()
            .filter(|(_, client)| client.node == node);
        on_node.map(|(id, _)| *id).find(|id| self.serves(*id))
    }

    pub fn log(&mut self, text: impl Display) {
        self.actions
            .push_back(Action::Log(printable(text.to_string())));
    }
}
