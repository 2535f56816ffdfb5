//! A bridge that is up: its nodes and their clients.

use std::path::Path;
use std::sync::Arc;

use mio::event::Event;
use mio::net::UnixStream;
use rpbridge::turns::Turns;
use rpbridge::{DeviceInfo, Error, ErrorKind, Micros, Port, Result, now};
use rpbridge_protocol::guest::Step;
use rpbridge_protocol::hub::{ClientId, Delivery};

use super::agenda::Agenda;
use super::alarms::Alarms;
use super::client::Client;
use super::gather::Gathering;
use super::nodes::Node;
use super::{LINK_KEY, Link, Place};
use crate::seat::{SEAT_KEY, Seat};
use crate::socket::turn_away;
use crate::{Accepted, Folder, Scope, Socket};

const FIRST_NODE_KEY: usize = LINK_KEY + 1;
/// Unread edges and ticks kept for a client of a line node.
const MAX_NOTICES: usize = 2048;
/// Bounds on one turn of the loop, so that no client or device can keep it from the others.
const STEPS_PER_TURN: usize = 1024;
const ACCEPTS_PER_TURN: usize = 16;

pub(super) struct Serving {
    scope: Scope,
    info: Arc<DeviceInfo>,
    place: Place,
    folder: Folder,
    seat: Option<Seat>,
    /// Each with its refusal.
    nodes: Vec<(Node, Vec<u8>)>,
    /// By the index of their ids, which is also their key.
    clients: Vec<Option<Client>>,
    knocking: Agenda,
    stirred: Agenda,
    alarms: Alarms,
    gathering: Gathering,
    turns: Turns,
    /// The turns must run again without waiting for an event.
    unfinished: bool,
}

impl Serving {
    pub(super) fn new(scope: &Scope, info: DeviceInfo, place: Place) -> Result<Self> {
        let mut folder = Folder::create(scope, &info.serial.to_string())?;
        let nodes = Node::all(&info);
        for (key, node) in (FIRST_NODE_KEY..).zip(&nodes) {
            folder.add(&node.name(), key)?;
        }
        let seat = Seat::follow(&folder, scope, place.usb_port.as_deref());
        folder.publish()?;
        Ok(Self {
            scope: scope.clone(),
            info: Arc::new(info),
            place,
            folder,
            seat,
            nodes: nodes
                .into_iter()
                .map(|node| (node.clone(), node.refusal()))
                .collect(),
            clients: Vec::new(),
            knocking: Agenda::default(),
            stirred: Agenda::default(),
            alarms: Alarms::default(),
            gathering: Gathering::default(),
            turns: Turns::default(),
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
        self.unfinished || !self.stirred.is_empty() || !self.knocking.is_empty()
    }

    pub(super) fn alarm(&self) -> Option<Micros> {
        let alarms = [self.alarms.soonest(), self.gathering.due()];
        alarms.into_iter().flatten().min()
    }

    pub(super) fn event(&mut self, key: usize, event: &Event) {
        if let (SEAT_KEY, Some(seat)) = (key, &self.seat) {
            seat.update(&self.folder);
        } else if let Some(node) = key.checked_sub(FIRST_NODE_KEY) {
            self.knocking.add(node);
        } else if let Some(Some(client)) = self.clients.get_mut(key) {
            client.socket.ready(event);
            self.stirred.add(key);
        }
    }

    pub(super) fn turn(&mut self, link: &mut Link) {
        let Self {
            clients, stirred, ..
        } = self;
        link.receive(&mut |id: ClientId, delivery: Delivery<'_>| {
            if let Some(Some(client)) = clients.get_mut(id.index()) {
                client.deliver(delivery);
                stirred.add(id.index());
            }
        });
        if link.hub.session().fault().is_some() {
            return;
        }
        let mut knocking = std::mem::take(&mut self.knocking);
        knocking.work(|node| self.accept(node, link));
        self.knocking = knocking;
        while let Some(index) = self.alarms.take_due() {
            self.stirred.add(index);
        }
        // The link is refilled first, so that the device works while the clients are written to.
        self.take_turns(link);
        self.tend(link);
        self.take_turns(link);
        self.tend(link);
        self.gathering.release(now(), |index| {
            if let Some(client) = &mut self.clients[index] {
                client.socket.flush();
            }
        });
    }

    /// Tells the clients that the bridge is lost, and hangs up on them.
    pub(super) fn hang_up(self, error: &Error) {
        // The nodes go first, so that a client which comes straight back does not find them.
        drop(self.folder);
        self.clients
            .into_iter()
            .flatten()
            .for_each(|client| client.hang_up(error));
    }

    /// Hangs up on the clients, and has the hub give back what they held.
    pub(super) fn leave(self, link: &mut Link) {
        for client in self.clients.iter().flatten() {
            link.hub.leave(client.id(), now(), &mut link.out);
        }
        self.hang_up(&Error::new(
            ErrorKind::Disconnected,
            "the daemon has stopped",
        ));
    }

    /// Returns whether more clients may be waiting at this node.
    fn accept(&mut self, node: usize, link: &mut Link) -> bool {
        for _ in 0..ACCEPTS_PER_TURN {
            let refusal = self.nodes.get(node).map_or(&[][..], |node| &node.1);
            match self.folder.accept(FIRST_NODE_KEY + node, refusal) {
                Accepted::Client(stream) => self.admit(stream, node, link),
                Accepted::TurnedAway => {}
                Accepted::Nobody => return false,
            }
        }
        true
    }

    fn admit(&mut self, stream: UnixStream, node: usize, link: &mut Link) {
        let (node, refusal) = &self.nodes[node];
        let Some(id) = link.hub.join() else {
            return turn_away(stream, refusal);
        };
        let Ok(socket) = Socket::new(stream, &self.scope, id.index()) else {
            return link.hub.leave(id, now(), &mut link.out);
        };
        let port = Port::new(Arc::clone(&self.info), MAX_NOTICES);
        let talk = node.talk(&port, || self.describe(link));
        if self.clients.len() <= id.index() {
            self.clients.resize_with(id.index() + 1, || None);
        }
        self.clients[id.index()] = Some(Client::new(socket, id, port, talk));
        self.stirred.add(id.index());
    }

    fn describe(&self, link: &Link) -> serde_json::Value {
        let mut info = self.info.to_json(link.hub.session().counters());
        info["link"] = self.place.route.to_string().into();
        info["usb_port"] = self.place.usb_port.clone().into();
        info["clients"] = self.clients.iter().flatten().count().into();
        let nodes = self.nodes.iter().map(|(node, _)| node.name());
        info["nodes"] = nodes.chain([crate::MONITOR_NODE.into()]).collect();
        info
    }

    fn tend(&mut self, link: &mut Link) {
        self.stirred.work(|index| {
            let Some(client) = &mut self.clients[index] else {
                return false;
            };
            let more = client.tend();
            self.alarms.set(index, client.take_alarm());
            if client.is_gathering() {
                self.gathering.add(index);
            }
            if client.wants_turn() {
                self.unfinished |= self.turns.join(index);
            } else if client.is_over(&mut link.hub) {
                link.hub.leave(client.id(), now(), &mut link.out);
                self.clients[index] = None;
                // Another client may have been waiting for what this one held.
                self.unfinished = true;
            }
            more
        });
    }

    fn take_turns(&mut self, link: &mut Link) {
        let now = now();
        self.unfinished = self.turns.run(&mut link.hub, STEPS_PER_TURN, |hub, index| {
            let Some(client) = &mut self.clients[index] else {
                return Step::Hungry;
            };
            let step = client.step(hub, now, &mut link.out);
            if matches!(step, Step::Progress | Step::Hungry) {
                self.stirred.add(index);
            }
            step
        });
        link.flush();
    }
}
