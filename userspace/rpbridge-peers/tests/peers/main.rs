//! The nodes as clients see them, with two peers joined under virtual time.

mod chpp_nodes;
mod clients;
mod nrf_rpc_nodes;
mod sdl_nodes;
mod specs;

use rpbridge_peers::{Action, ClientId, LinkId, Peer, Spec};
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

const LINK: LinkId = LinkId(0);
const NEAR: usize = 0;
const FAR: usize = 1;

#[derive(Default)]
struct Socket {
    side: usize,
    received: Vec<u8>,
    not_reading: bool,
    closed: bool,
}

/// Plays the daemon for two peers, and the wire between them.
struct Rig {
    peers: [Peer; 2],
    now: Duration,
    nodes: [BTreeSet<String>; 2],
    log: Vec<String>,
    sockets: BTreeMap<ClientId, Socket>,
    cut: bool,
}

impl Rig {
    fn simulated(spec: &str) -> Self {
        let bare = spec.split(',').next().unwrap();
        Self::join(
            spec,
            Peer::simulated(&Spec::for_simulator(bare).unwrap()).unwrap(),
        )
    }

    fn pair(near: &str, far: &str) -> Self {
        Self::join(near, Peer::new(&far.parse().unwrap()).unwrap())
    }

    fn join(near: &str, far: Peer) -> Self {
        let peers = [Peer::new(&near.parse().unwrap()).unwrap(), far];
        let (now, nodes, log, sockets, cut) = Default::default();
        let mut rig = Self {
            peers,
            now,
            nodes,
            log,
            sockets,
            cut,
        };
        rig.plug();
        rig
    }

    fn plug(&mut self) {
        self.peers
            .iter_mut()
            .for_each(|peer| peer.link_up(self.now, LINK));
        self.settle();
    }

    fn unplug(&mut self) {
        self.peers
            .iter_mut()
            .for_each(|peer| peer.link_down(self.now, LINK, "unplugged"));
        self.settle();
    }

    fn settle(&mut self) {
        while self.step(NEAR) | self.step(FAR) {}
    }

    fn step(&mut self, side: usize) -> bool {
        let peer = &mut self.peers[side];
        peer.advance(self.now);
        let frame = peer.poll_transmit(self.now, LINK);
        let mut moved = frame.is_some();
        while let Some(action) = peer.poll_action() {
            match action {
                Action::AddNode(name) => assert!(self.nodes[side].insert(name)),
                Action::RemoveNode(name) => assert!(self.nodes[side].remove(&name)),
                other => self.log.push(format!("{other:?}")),
            }
        }
        for (id, socket) in self
            .sockets
            .iter_mut()
            .filter(|(_, s)| s.side == side && !s.closed && !s.not_reading)
        {
            let count = peer.client_output(*id).len();
            socket.received.extend(peer.client_output(*id));
            peer.client_written(*id, count);
            socket.closed = peer.is_done(*id, false);
            if socket.closed {
                peer.client_closed(self.now, *id);
            }
            moved |= count > 0 || socket.closed;
        }
        if let Some(frame) = frame.filter(|_| !self.cut) {
            self.peers[1 - side].link_input(self.now, LINK, &frame);
        }
        moved
    }

    fn wait(&mut self, seconds: u64) {
        let end = self.now + Duration::from_secs(seconds);
        while self.now < end {
            self.now = self
                .peers
                .iter()
                .filter_map(Peer::poll_timeout)
                .fold(end, Duration::min)
                .max(self.now);
            self.settle();
        }
    }

    fn open(&mut self, side: usize, node: &str) -> ClientId {
        assert!(
            self.nodes[side].contains(node),
            "no {node} in {:?}",
            self.nodes[side]
        );
        let id = ClientId(self.sockets.len() as u64);
        self.sockets.insert(
            id,
            Socket {
                side,
                ..Socket::default()
            },
        );
        self.peers[side].client_open(id, node);
        self.settle();
        id
    }

    /// A client that has said `watch` or `serve`.
    fn open_as(&mut self, side: usize, node: &str, part: &str) -> ClientId {
        let id = self.open(side, node);
        assert!(self.ask(id, part).contains("ok"));
        id
    }

    fn write(&mut self, id: ClientId, bytes: impl AsRef<[u8]>) {
        self.peers[self.sockets[&id].side].client_input(id, bytes.as_ref());
        self.settle();
    }

    fn read(&mut self, id: ClientId) -> String {
        let bytes = std::mem::take(&mut self.sockets.get_mut(&id).unwrap().received);
        String::from_utf8(bytes).unwrap().trim_end().to_owned()
    }

    fn ask(&mut self, id: ClientId, line: &str) -> String {
        self.write(id, format!("{line}\n"));
        self.read(id)
    }

    fn close(&mut self, id: ClientId) {
        let socket = self.sockets.get_mut(&id).unwrap();
        socket.closed = true;
        self.peers[socket.side].client_closed(self.now, id);
        self.settle();
    }

    fn hung_up(&self, id: ClientId) -> bool {
        self.sockets[&id].closed
    }

    fn node_names(&self, side: usize) -> String {
        self.nodes[side]
            .iter()
            .cloned()
            .collect::<Vec<_>>()
            .join(" ")
    }

    fn info(&mut self, side: usize) -> serde_json::Value {
        let id = self.open(side, "info");
        assert!(self.hung_up(id));
        serde_json::from_str(&self.read(id)).unwrap()
    }
}
