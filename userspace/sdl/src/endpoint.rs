//! What both roles share: transports, sending and ending.

mod application;
mod head_unit;
mod receive;
mod timers;

use crate::frame::{Control, DEFAULT_MTU, Header, Kind, MAX_MTU, OLD_MTU};
use crate::sender::Sender;
use crate::session::Phase;
use crate::{Ending, Error, Event, Params, Receiver, Rpc, RpcKind};
use crate::{Service, Session, SessionId, Transport, Value, Version};
use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::time::Duration;

/// Sessions of one endpoint.
pub const MAX_SESSIONS: usize = 32;

/// Which end this is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// Starts sessions and services.
    Application,
    /// Grants them.
    HeadUnit,
}

/// The settings of an [`Endpoint`].
#[derive(Debug, Clone)]
pub struct Config {
    /// The newest version to speak.
    pub version: Version,
    /// The MTU that a head unit gives in version 5, from 1488 to 1 MiB.
    pub mtu: usize,
    /// Where a head unit takes secondary transports.
    pub secondary: Option<SocketAddr>,
    /// Whether a head unit refuses audio and video before registration.
    pub require_registration: bool,
    /// The silence after which a heartbeat goes out, and then the wait for its answer.
    pub heartbeat: Duration,
    /// The wait for the answer to a control frame, the rest of a frame or a message's next frame.
    pub timeout: Duration,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            version: Version::NEWEST,
            mtu: DEFAULT_MTU,
            secondary: None,
            require_registration: true,
            heartbeat: Duration::from_secs(7),
            timeout: Duration::from_secs(10),
        }
    }
}

#[derive(Debug)]
struct Wire {
    receiver: Receiver,
    sender: Sender,
    /// Counts from 1 and goes into hash ids.
    number: u16,
    /// When the wait for each unanswered session start ends.
    starts: VecDeque<Duration>,
}

/// An application or a head unit, with its sessions. An application speaks to one head unit.
#[derive(Debug)]
pub struct Endpoint {
    role: Role,
    config: Config,
    wires: BTreeMap<Transport, Wire>,
    sessions: BTreeMap<SessionId, Session>,
    connections: u16,
    message_id: u32,
    events: VecDeque<Event>,
}

impl Endpoint {
    /// An endpoint without transports.
    pub fn new(role: Role, mut config: Config) -> Self {
        config.version = config.version.clamp(Version(1, 0, 0), Version::NEWEST);
        config.mtu = config.mtu.clamp(OLD_MTU, MAX_MTU);
        let (wires, sessions, events) = Default::default();
        Self {
            role,
            config,
            wires,
            sessions,
            connections: 0,
            message_id: 0,
            events,
        }
    }

    /// Adds a connection.
    pub fn add_transport(&mut self, transport: Transport) {
        self.remove_transport(transport);
        self.connections = self.connections.wrapping_add(1);
        let wire = Wire {
            receiver: Receiver::new(self.config.mtu.max(DEFAULT_MTU), self.config.timeout),
            sender: Sender::default(),
            number: self.connections,
            starts: VecDeque::new(),
        };
        self.wires.insert(transport, wire);
    }

    /// Removes a connection, and ends the sessions and services that ran on it.
    pub fn remove_transport(&mut self, transport: Transport) {
        let Some(wire) = self.wires.remove(&transport) else {
            return;
        };
        let refused = |_| Event::SessionRefused(transport, Ending::TransportLost);
        self.events.extend(wire.starts.into_iter().map(refused));
        for id in self.session_ids() {
            let Some(session) = self.sessions.get_mut(&id) else {
                continue;
            };
            session
                .secondary
                .take_if(|secondary| *secondary == transport);
            session.joining.take_if(|joining| *joining == transport);
            let streams = session
                .streams
                .iter()
                .filter(|(_, s)| s.transport == transport);
            let lost: Vec<_> = streams.map(|(service, _)| *service).collect();
            for service in lost
                .into_iter()
                .chain((session.primary == transport).then_some(Service::Rpc))
            {
                self.finish(id, service, Ending::TransportLost);
            }
        }
    }

    /// A running session.
    pub fn session(&self, id: SessionId) -> Option<&Session> {
        self.sessions.get(&id)
    }

    /// The running sessions.
    pub fn session_ids(&self) -> Vec<SessionId> {
        self.sessions.keys().copied().collect()
    }

    /// Whether any session runs on a transport, or has it as its second.
    pub fn is_used(&self, transport: Transport) -> bool {
        self.sessions
            .values()
            .any(|session| session.uses(transport))
    }

    /// The messages, and their bytes, that a service has waiting.
    pub fn queued(&self, id: SessionId, service: Service) -> (usize, usize) {
        let wire = self
            .route(id, service)
            .ok()
            .and_then(|(t, _)| self.wires.get(&t));
        wire.map_or((0, 0), |wire| wire.sender.queued(id, service))
    }

    /// Sends an RPC: on the hybrid service if it has bulk data.
    pub fn send_rpc(&mut self, id: SessionId, rpc: &Rpc) -> Result<(), Error> {
        self.send_rpc_only(id, rpc)?;
        if self.role == Role::HeadUnit
            && rpc.kind == RpcKind::Response
            && let Some(session) = self.sessions.get_mut(&id)
        {
            session
                .requests
                .retain(|correlation| *correlation != rpc.correlation);
            self.note_registration(id, rpc);
        }
        Ok(())
    }

    fn send_rpc_only(&mut self, id: SessionId, rpc: &Rpc) -> Result<(), Error> {
        let version = self.session(id).ok_or(Error::NotRunning)?.version;
        let service = if rpc.bulk.is_empty() {
            Service::Rpc
        } else {
            Service::Hybrid
        };
        self.send_data(id, service, rpc.encode(version.0)?)
    }

    fn note_registration(&mut self, id: SessionId, rpc: &Rpc) {
        if rpc.is_registration_accepted()
            && let Some(session) = self.sessions.get_mut(&id)
            && !std::mem::replace(&mut session.registered, true)
        {
            self.events.push_back(Event::Registered(id));
        }
    }

    /// Sends audio or video data.
    pub fn send_media(
        &mut self,
        id: SessionId,
        service: Service,
        data: Vec<u8>,
    ) -> Result<(), Error> {
        if service.is_media() {
            self.send_data(id, service, data)
        } else {
            Err(Error::Unsupported)
        }
    }

    fn send_data(
        &mut self,
        id: SessionId,
        service: Service,
        payload: Vec<u8>,
    ) -> Result<(), Error> {
        let session = self.session(id).ok_or(Error::NotRunning)?;
        if session.ending.is_some()
            || service.is_media() && session.stream_transport(service).is_none()
        {
            return Err(Error::NotRunning);
        }
        let (transport, mtu) = self.route(id, service)?;
        let header = self.header(session.version, id, service, Kind::Single);
        self.wires
            .get_mut(&transport)
            .ok_or(Error::NotRunning)?
            .sender
            .push(header, payload, mtu)
    }

    /// Sends a heartbeat, and from now on one after each silence. Version 3 does so unasked.
    pub fn send_heartbeat(&mut self, now: Duration, id: SessionId) -> Result<(), Error> {
        let session = self.sessions.get_mut(&id).ok_or(Error::NotRunning)?;
        if session.version.0 < 3 {
            return Err(Error::Unsupported);
        }
        (session.heartbeats, session.probed) = (true, Some(now));
        self.send_control(id, Service::Control, Control::Heartbeat, Vec::new())
    }

    /// Ends audio or video or, with [`Service::Rpc`], the session, after the data that is queued.
    /// [`Event::ServiceEnded`] or [`Event::SessionEnded`] follows.
    pub fn end(&mut self, now: Duration, id: SessionId, service: Service) -> Result<(), Error> {
        let session = self.sessions.get_mut(&id).ok_or(Error::NotRunning)?;
        let deadline = Some(now + self.config.timeout);
        match session.streams.get_mut(&service) {
            Some(stream) if stream.phase != Phase::Ending => {
                (stream.phase, stream.deadline) = (Phase::Ending, deadline);
            }
            None if service == Service::Rpc && session.ending.is_none() => {
                session.ending = deadline
            }
            _ => return Err(Error::NotRunning),
        }
        self.send_end(id, service)?;
        // Not every application acknowledges this, so a head unit does not wait.
        if self.role == Role::HeadUnit {
            self.forget(id, service, Ending::Asked);
        }
        Ok(())
    }

    fn send_end(&mut self, id: SessionId, service: Service) -> Result<(), Error> {
        let session = self.session(id).ok_or(Error::NotRunning)?;
        let hash = session
            .streams
            .get(&service)
            .map_or(session.hash, |stream| stream.hash);
        let payload = match hash.filter(|_| self.role == Role::Application) {
            None => Vec::new(),
            Some(hash) if session.version < Version::BSON => hash.to_be_bytes().to_vec(),
            Some(hash) => Params::default().with("hashId", Value::I32(hash)).encode(),
        };
        self.send_control(id, service, Control::End, payload)
    }

    /// The next frame for a transport. Ask only when it can be written, so that priorities count.
    pub fn poll_transmit(&mut self, transport: Transport) -> Option<Vec<u8>> {
        self.wires.get_mut(&transport)?.sender.poll()
    }

    /// The next thing that has happened.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// A service's transport and MTU.
    fn route(&self, id: SessionId, service: Service) -> Result<(Transport, usize), Error> {
        let session = self.session(id).ok_or(Error::NotRunning)?;
        let stream = session.streams.get(&service);
        Ok(stream.map_or((session.primary, session.mtu), |stream| {
            (stream.transport, stream.mtu)
        }))
    }

    /// Message ids are never 0, which SDL Core drops, and differ between sessions, since
    /// applications put messages together by id alone.
    fn header(
        &mut self,
        version: Version,
        session: SessionId,
        service: Service,
        kind: Kind,
    ) -> Header {
        self.message_id = self.message_id % i32::MAX as u32 + 1;
        Header {
            version: version.0,
            flag: false,
            kind,
            service,
            session,
            message_id: self.message_id,
        }
    }

    fn send_control(
        &mut self,
        id: SessionId,
        service: Service,
        control: Control,
        payload: Vec<u8>,
    ) -> Result<(), Error> {
        let (transport, _) = self.route(id, service)?;
        let header = self.header(
            self.sessions[&id].version,
            id,
            service,
            Kind::Control(control),
        );
        self.push_control(transport, header, payload)
    }

    fn push_control(
        &mut self,
        transport: Transport,
        header: Header,
        payload: Vec<u8>,
    ) -> Result<(), Error> {
        self.wires
            .get_mut(&transport)
            .ok_or(Error::NotRunning)?
            .sender
            .push(header, payload, MAX_MTU)
    }

    /// Answers on the transport, and in the version, of `request`. A peer that asks thousands of
    /// times without reading loses answers.
    fn reply(&mut self, transport: Transport, request: Header, control: Control, payload: Vec<u8>) {
        let header = Header {
            flag: false,
            kind: Kind::Control(control),
            ..request
        };
        let _ = self.push_control(transport, header, payload);
    }

    /// Forgets a service or session, and drops what it has queued.
    fn finish(&mut self, id: SessionId, service: Service, why: Ending) {
        self.wires
            .values_mut()
            .for_each(|wire| wire.sender.discard(id, service));
        self.forget(id, service, why);
    }

    fn forget(&mut self, id: SessionId, service: Service, why: Ending) {
        if service != Service::Rpc {
            let stream = self
                .sessions
                .get_mut(&id)
                .and_then(|s| s.streams.remove(&service));
            self.events
                .extend(stream.map(|_| Event::ServiceEnded(id, service, why)));
        } else if let Some(session) = self.sessions.remove(&id) {
            let ended = |service| Event::ServiceEnded(id, service, why.clone());
            self.events.extend(session.streams.into_keys().map(ended));
            self.events.push_back(Event::SessionEnded(id, why));
            self.release(session.secondary.or(session.joining));
        }
    }

    fn release(&mut self, secondary: Option<Transport>) {
        let unused = secondary.filter(|t| !self.is_used(*t));
        self.events.extend(unused.map(Event::TransportUnused));
    }
}
