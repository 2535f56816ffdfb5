//! A peer's folder, and the I/O between the peer and its clients.

use std::collections::{BTreeMap, BTreeSet};

use mio::event::Event;
use rpbridge::Result;
use rpbridge_peers::{ClientId, Peer};
use rpbridge_protocol::Sink;

use super::{LINK_KEYS, clock};
use crate::{Accepted, Folder, Scope, Socket};

/// How many bytes one client may write, and be sent, in one turn.
const BUDGET: usize = 64 << 10;
const REFUSAL: &[u8] = b"error EMFILE the daemon is out of descriptors\n";

pub(super) struct Nodes {
    scope: Scope,
    pub folder: Folder,
    names: BTreeMap<usize, String>,
    /// The nodes at which clients may be waiting.
    acceptable: BTreeSet<usize>,
    clients: BTreeMap<usize, (ClientId, Socket)>,
    last_client: u64,
}

impl Nodes {
    pub fn new(scope: Scope, name: &str) -> Result<Self> {
        let folder = Folder::create(&scope, name)?;
        let (names, acceptable, clients) = Default::default();
        Ok(Self {
            scope,
            folder,
            names,
            acceptable,
            clients,
            last_client: 0,
        })
    }

    fn free_key(&self) -> usize {
        let free = |key: &usize| !self.names.contains_key(key) && !self.clients.contains_key(key);
        (LINK_KEYS..Scope::KEYS).find(free).unwrap_or(LINK_KEYS)
    }

    pub fn add(&mut self, name: String) -> Result<()> {
        let key = self.free_key();
        self.folder.add(&name, key)?;
        self.names.insert(key, name);
        Ok(())
    }

    pub fn remove(&mut self, name: &str) {
        if let Some((&key, _)) = self.names.iter().find(|(_, known)| *known == name) {
            self.folder.remove(key);
            self.names.remove(&key);
            self.acceptable.remove(&key);
        }
    }

    pub fn event(&mut self, key: usize, event: &Event) {
        match self.clients.get_mut(&key) {
            Some((_, socket)) => socket.ready(event),
            None if self.names.contains_key(&key) => _ = self.acceptable.insert(key),
            None => {}
        }
    }

    /// Accepts new clients and reads from all. Returns whether it made progress.
    pub fn receive(&mut self, peer: &mut Peer) -> bool {
        let mut progressed = !self.acceptable.is_empty();
        for node in std::mem::take(&mut self.acceptable) {
            match self.folder.accept(node, REFUSAL) {
                Accepted::Nobody => continue,
                Accepted::TurnedAway => {}
                Accepted::Client(stream) => {
                    let key = self.free_key();
                    if let Ok(socket) = Socket::new(stream, &self.scope, key) {
                        self.last_client += 1;
                        peer.client_open(ClientId(self.last_client), &self.names[&node]);
                        self.clients
                            .insert(key, (ClientId(self.last_client), socket));
                    }
                }
            }
            self.acceptable.insert(node);
        }
        for (id, socket) in self.clients.values_mut() {
            let mut taken = 0;
            while taken < BUDGET
                && peer.wants_input(*id)
                && (socket.has_input() || socket.is_input_over())
            {
                socket.with_input(|input, _| {
                    taken += input.len();
                    peer.client_input(*id, std::mem::take(input));
                });
                progressed = true;
            }
        }
        progressed
    }

    /// Writes to the clients, and closes the connections that are done. Returns whether it made
    /// progress.
    pub fn transmit(&mut self, peer: &mut Peer) -> bool {
        let mut progressed = false;
        self.clients.retain(|_, (id, socket)| {
            socket.flush();
            let output = peer.client_output(*id);
            if !output.is_empty() && !socket.is_backed_up() {
                let count = output.len().min(BUDGET);
                socket.output.put(&output[..count]);
                peer.client_written(*id, count);
                socket.flush();
                progressed = true;
            }
            let done = socket.output.is_empty() && peer.is_done(*id, socket.is_gone());
            if done {
                peer.client_closed(clock(), *id);
            }
            progressed |= done;
            !done
        });
        progressed
    }

    pub fn close(self, peer: &mut Peer) {
        for (id, _) in self.clients.values() {
            peer.client_closed(clock(), *id);
        }
    }
}
