//! Serves the nodes of a connected bridge to their clients.

use std::path::Path;
use std::sync::Arc;

use mio::event::Event;
use mio::net::UnixStream;
use nix::sys::socket::getsockopt;
use nix::sys::socket::sockopt::PeerCredentials;
use rpbridge::turns::RoundRobin;
use rpbridge::{DeviceInfo, Error, ErrorKind, Micros, Port, Result, now};
use rpbridge_protocol::escape::Printable;
use rpbridge_protocol::guest::Step;
use rpbridge_protocol::hub::{ClientId, Delivery};
use rpbridge_verbs::locks_json;

use super::alarms::Alarms;
use super::client::BridgeClient;
use super::coalescer::WriteCoalescer;
use super::nodes::Node;
use super::ready_set::ReadySet;
use super::{BridgeConnection, LINK_KEY, Location};
use crate::seat::{SEAT_KEY, Seat};
use crate::socket::reject;
use crate::{Accepted, Folder, Scope, Socket};

const FIRST_NODE_KEY: usize = LINK_KEY + 1;
/// The most unread edges and ticks that are kept for a client of a line node.
const MAX_NOTICES: usize = 2048;
/// Limits on one turn of the event loop, so that no client or device can starve the others.
const STEPS_PER_TURN: usize = 1024;
const ACCEPTS_PER_TURN: usize = 16;

pub(super) struct NodeServer {
    scope: Scope,
    info: Arc<DeviceInfo>,
    location: Location,
    folder: Folder,
    seat: Option<Seat>,
    /// Each node, with its message for rejected clients.
    nodes: Vec<(Node, Vec<u8>)>,
    /// The clients, indexed by their id's index, which is also their event key.
    clients: Vec<Option<BridgeClient>>,
    /// The nodes that may have connections to accept.
    acceptable: ReadySet,
    /// The clients that need to be serviced.
    dirty: ReadySet,
    alarms: Alarms,
    coalescer: WriteCoalescer,
    turns: RoundRobin,
    /// Whether the clients' requests must be scheduled again without waiting for an event.
    unfinished: bool,
}

impl NodeServer {
    pub(super) fn new(scope: &Scope, info: DeviceInfo, location: Location) -> Result<Self> {
        let mut folder = Folder::create(scope, &info.serial.to_string())?;
        let nodes = Node::all(&info);
        for (key, node) in (FIRST_NODE_KEY..).zip(&nodes) {
            folder.add(&node.name(), key)?;
        }
        let seat = Seat::follow(&folder, scope, location.usb_port.as_deref());
        folder.publish()?;
        Ok(Self {
            scope: scope.clone(),
            info: Arc::new(info),
            location,
            folder,
            seat,
            nodes: nodes
                .into_iter()
                .map(|node| (node.clone(), node.refusal()))
                .collect(),
            clients: Vec::new(),
            acceptable: ReadySet::default(),
            dirty: ReadySet::default(),
            alarms: Alarms::default(),
            coalescer: WriteCoalescer::default(),
            turns: RoundRobin::default(),
            unfinished: false,
        })
    }

    pub(super) fn path(&self) -> &Path {
        self.folder.path()
    }

    pub(super) fn is_unused(&self) -> bool {
        !self.has_work() && self.clients.iter().all(Option::is_none)
    }

    pub(super) fn has_work(&self) -> bool {
        self.unfinished || !self.dirty.is_empty() || !self.acceptable.is_empty()
    }

    pub(super) fn alarm(&self) -> Option<Micros> {
        let alarms = [self.alarms.earliest(), self.coalescer.due()];
        alarms.into_iter().flatten().min()
    }

    pub(super) fn event(&mut self, key: usize, event: &Event) {
        if let (SEAT_KEY, Some(seat)) = (key, &self.seat) {
            seat.update(&self.folder);
        } else if let Some(node) = key.checked_sub(FIRST_NODE_KEY) {
            self.acceptable.add(node);
        } else if let Some(Some(client)) = self.clients.get_mut(key) {
            client.socket.ready(event);
            self.dirty.add(key);
        }
    }

    pub(super) fn turn(&mut self, link: &mut BridgeConnection) {
        let Self { clients, dirty, .. } = self;
        link.receive(&mut |id: ClientId, delivery: Delivery<'_>| {
            if let Some(Some(client)) = clients.get_mut(id.index()) {
                client.deliver(delivery);
                dirty.add(id.index());
            }
        });
        if link.hub.session().fault().is_some() {
            return;
        }
        let mut acceptable = std::mem::take(&mut self.acceptable);
        acceptable.process(|node| self.accept(node, link));
        self.acceptable = acceptable;
        while let Some(index) = self.alarms.take_due() {
            self.dirty.add(index);
        }
        // The link is refilled first, so that the device works while the clients are written to.
        self.take_turns(link);
        self.service(link);
        self.take_turns(link);
        self.service(link);
        self.coalescer.release(now(), |index| {
            if let Some(client) = &mut self.clients[index] {
                client.socket.flush();
            }
        });
    }

    /// Tells the clients that the bridge is lost, and hangs up on them.
    pub(super) fn hang_up(self, error: &Error) {
        // The nodes are removed first, so that a client which reconnects at once does not find
        // them.
        drop(self.folder);
        for client in self.clients.into_iter().flatten() {
            client.hang_up(error);
        }
    }

    /// Disconnects the clients, and has the hub release what they held.
    pub(super) fn leave(self, link: &mut BridgeConnection) {
        for client in self.clients.iter().flatten() {
            link.hub.leave(client.id(), now(), &mut link.out);
        }
        self.hang_up(&Error::new(
            ErrorKind::Disconnected,
            "the daemon has stopped",
        ));
    }

    /// Returns whether more clients may be waiting at this node.
    fn accept(&mut self, node: usize, link: &mut BridgeConnection) -> bool {
        for _ in 0..ACCEPTS_PER_TURN {
            let refusal: &[u8] = match self.nodes.get(node) {
                Some((_, refusal)) => refusal,
                None => &[],
            };
            match self.folder.accept(FIRST_NODE_KEY + node, refusal) {
                Accepted::Client(stream) => self.admit(stream, node, link),
                Accepted::TurnedAway => {}
                Accepted::Nobody => return false,
            }
        }
        true
    }

    fn admit(&mut self, stream: UnixStream, node: usize, link: &mut BridgeConnection) {
        let id = link.hub.join().or_else(|| self.make_room(link));
        let (node, refusal) = &self.nodes[node];
        let Some(id) = id else {
            return reject(stream, refusal);
        };
        let pid = getsockopt(&stream, PeerCredentials).map_or(0, |peer| peer.pid() as u32);
        let Ok(socket) = Socket::new(stream, &self.scope, id.index()) else {
            return link.hub.leave(id, now(), &mut link.out);
        };
        let port = Port::new(Arc::clone(&self.info), MAX_NOTICES);
        let handler = node.handler(&port, pid, || self.describe(link));
        if self.clients.len() <= id.index() {
            self.clients.resize_with(id.index() + 1, || None);
        }
        self.clients[id.index()] = Some(BridgeClient::new(socket, id, port, handler));
        self.dirty.add(id.index());
    }

    /// Gives a newcomer the place of a client that has closed its socket and is getting nowhere.
    fn make_room(&mut self, link: &mut BridgeConnection) -> Option<ClientId> {
        let now = now();
        let mut places = self.clients.iter_mut();
        let client = places.find_map(|place| place.take_if(|client| client.can_make_room(now)))?;
        tracing::warn!("too many clients: dropping the remaining lines of one that has closed");
        link.hub.leave(client.id(), now, &mut link.out);
        link.hub.join()
    }

    fn describe(&self, link: &BridgeConnection) -> serde_json::Value {
        let mut info = self.info.to_json(link.hub.session().counters());
        info["link"] = self.location.route.to_string().into();
        info["usb_port"] = self.location.usb_port.clone().into();
        info["clients"] = self.clients.iter().flatten().count().into();
        let locks = link.hub.locks();
        info["locks"] = locks_json(locks.map(|(resource, holder)| (resource, Printable(holder))));
        let nodes = self.nodes.iter().map(|(node, _)| node.name());
        info["nodes"] = nodes.chain([crate::MONITOR_NODE.into()]).collect();
        info
    }

    fn service(&mut self, link: &mut BridgeConnection) {
        self.dirty.process(|index| {
            let Some(client) = &mut self.clients[index] else {
                return false;
            };
            let more = client.service();
            self.alarms.set(index, client.take_alarm(&mut link.hub));
            if client.is_coalescing() {
                self.coalescer.add(index);
            }
            let abandoned = client
                .drop_deadline(&link.hub)
                .is_some_and(|at| now() >= at);
            if !abandoned && client.wants_turn() {
                self.unfinished |= self.turns.join(index);
            } else if abandoned || client.is_finished(&mut link.hub) {
                link.hub.leave(client.id(), now(), &mut link.out);
                self.clients[index] = None;
                // Another client may have been waiting for what this one held.
                self.unfinished = true;
            }
            more
        });
    }

    fn take_turns(&mut self, link: &mut BridgeConnection) {
        let now = now();
        self.unfinished = self.turns.run(&mut link.hub, STEPS_PER_TURN, |hub, index| {
            let Some(client) = &mut self.clients[index] else {
                return Step::Hungry;
            };
            let step = client.step(hub, now, &mut link.out);
            if matches!(step, Step::Progress | Step::Hungry) {
                self.dirty.add(index);
            }
            step
        });
        link.flush();
    }
}
