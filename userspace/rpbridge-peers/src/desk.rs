//! What an adapter works with: the nodes, their clients and the time.

use crate::client::{Client, NodeKind};
use crate::said::printable;
use crate::{Action, ClientId, Said, words};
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

/// Where the answer to a line goes.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Reply {
    pub client: ClientId,
    pub number: u64,
}

#[derive(Debug, Default)]
pub(crate) struct Desk {
    pub now: Duration,
    pub nodes: BTreeMap<String, NodeKind>,
    pub clients: BTreeMap<ClientId, Client>,
    pub actions: VecDeque<Action>,
}

impl Desk {
    /// Adds a node named after `wish`, which may come from a peer, and returns its name.
    pub fn add_node(&mut self, wish: &str, kind: NodeKind) -> String {
        let stem = words::file_name(wish, NAME_LEN);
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
        self.actions.extend(
            self.nodes
                .remove(name)
                .map(|_| Action::RemoveNode(name.to_owned())),
        );
    }

    /// Fails every open line. Clients that watch or serve are told and stay; the others are told
    /// and hung up on.
    pub fn link_lost(&mut self, why: &str) {
        self.hang_up(why, |client| !client.watching && !client.serving);
        for client in self.clients.values_mut() {
            client.answer_all(&Said::error("ENOLINK", why));
        }
        self.announce(&Said::new("down", json!({"reason": why})));
    }

    pub fn hang_up(&mut self, why: &str, which: impl Fn(&Client) -> bool) {
        for client in self.clients.values_mut().filter(|client| which(client)) {
            client.answer_all(&Said::error("ENOLINK", why));
            client.close(&Said::new("down", json!({"reason": why})));
        }
    }

    pub fn close(&mut self, client: ClientId, last: &Said) {
        self.clients
            .entry(client)
            .and_modify(|client| client.close(last));
    }

    pub fn answer(&mut self, reply: Reply, said: &Said) {
        self.clients
            .entry(reply.client)
            .and_modify(|client| client.answer(reply.number, said));
    }

    /// Gives news to one client, and says whether it had room.
    pub fn tell(&mut self, client: ClientId, news: &Said) -> bool {
        self.clients
            .get_mut(&client)
            .is_some_and(|client| client.tell(news))
    }

    pub fn watchers(&self, node: &str) -> Vec<ClientId> {
        let watches = |(_, client): &(_, &Client)| client.watching && client.node == node;
        self.clients
            .iter()
            .filter(watches)
            .map(|(id, _)| *id)
            .collect()
    }

    /// Gives news to the watchers of a node.
    pub fn publish(&mut self, node: &str, news: &Said) {
        for watcher in self.watchers(node) {
            self.tell(watcher, news);
        }
    }

    /// Gives news of the link to all who watch or serve.
    pub fn announce(&mut self, news: &Said) {
        for client in self
            .clients
            .values_mut()
            .filter(|c| (c.watching || c.serving) && !c.closing)
        {
            client.tell(news);
        }
    }

    /// Gives data to the readers of a node. One that is too far behind is hung up on, since raw
    /// bytes cannot say where the gap is. Returns how many were.
    pub fn pour(&mut self, node: &str, bytes: &[u8]) -> usize {
        let mut dropped = 0;
        for client in self
            .clients
            .values_mut()
            .filter(|c| c.node == node && !c.closing)
        {
            client.closing = !client.pour(self.now, bytes);
            dropped += usize::from(client.closing);
        }
        if dropped > 0 {
            self.log(format_args!(
                "hung up on a reader of {node} that fell behind"
            ));
        }
        dropped
    }

    /// Until when a node's data should wait for its readers. The fastest sets the pace, so that a
    /// slow one takes nothing from the others.
    pub fn held_until(&self, node: &str) -> Option<Duration> {
        let readers = self
            .clients
            .values()
            .filter(|c| c.node == node && !c.closing);
        let ends: Option<Vec<_>> = readers.map(Client::holds_until).collect();
        ends?.into_iter().max()
    }

    /// Whether this client answers the peer's requests.
    pub fn serves(&self, client: ClientId) -> bool {
        self.clients
            .get(&client)
            .is_some_and(|c| c.serving && !c.closing && !c.ended)
    }

    /// The client that answers the peer's requests on a node: the oldest that has offered to.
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
