//! The parts of an endpoint that both roles share: transports, sending, and ending sessions.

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

/// The most sessions of one endpoint.
pub const MAX_SESSIONS: usize = 32;

/// Which end this is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// The application, which starts sessions and services.
    Application,
    /// The head unit, which grants them.
    HeadUnit,
}

/// The settings of an [`Endpoint`].
#[derive(Debug, Clone)]
pub struct Config {
    /// The newest version to speak.
    pub version: Version,
    /// The MTU that a head unit gives in version 5, from 1488 to 1 MiB.
    pub mtu: usize,
    /// The address at which a head unit accepts secondary transports.
    pub secondary: Option<SocketAddr>,
    /// Whether a head unit refuses audio and video before registration.
    pub require_registration: bool,
    /// How long a silence lasts before a heartbeat is sent, and how long to wait for its answer.
    pub heartbeat: Duration,
    /// How long to wait for the answer to a control frame, the rest of a frame or a message's next
    /// frame.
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
struct TransportState {
    receiver: Receiver,
    sender: Sender,
    /// The transport's serial number, which starts at 1 and is part of hash ids.
    number: u16,
    /// The deadline of each unanswered session start.
    starts: VecDeque<Duration>,
}

/// An application or a head unit, with its sessions. An application speaks to one head unit.
#[derive(Debug)]
pub struct Endpoint {
    role: Role,
    config: Config,
    transports: BTreeMap<Transport, TransportState>,
    sessions: BTreeMap<SessionId, Session>,
    connections: u16,
    message_id: u32,
    events: VecDeque<Event>,
}

impl Endpoint {
    /// Creates an endpoint without transports.
    pub fn new(role: Role, mut config: Config) -> Self {
        config.version = config.version.clamp(Version(1, 0, 0), Version::NEWEST);
        config.mtu = config.mtu.clamp(OLD_MTU, MAX_MTU);
        let (transports, sessions, events) = Default::default();
        Self {
            role,
            config,
            transports,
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
        let wire = TransportState {
            receiver: Receiver::new(self.config.mtu.max(DEFAULT_MTU), self.config.timeout),
            sender: Sender::default(),
            number: self.connections,
            starts: VecDeque::new(),
        };
        self.transports.insert(transport, wire);
    }

    /// Removes a connection, and ends the sessions and services that ran on it.
    pub fn remove_transport(&mut self, transport: Transport) {
        let Some(wire) = self.transports.remove(&transport) else {
            return;
        };
        let refused = |_| Event::SessionRefused(transport, Ending::TransportLost);
        self.events.extend(wire.starts.into_iter().map(refused));
        for id in self.session_ids() {
            let Some(session) = self.sessions.get_mut(&id) else {
                continue;
            };
            if session.secondary == Some(transport) {
                session.secondary = None;
            }
            if session.joining == Some(transport) {
                session.joining = None;
            }
            let streams = session
                .streams
                .iter()
                .filter(|(_, s)| s.transport == transport);
            let mut lost: Vec<_> = streams.map(|(service, _)| *service).collect();
            if session.primary == transport {
                lost.push(Service::Rpc);
            }
            for service in lost {
                self.finish(id, service, Ending::TransportLost);
            }
        }
    }

    /// Returns a running session.
    pub fn session(&self, id: SessionId) -> Option<&Session> {
        self.sessions.get(&id)
    }

    /// Returns the running sessions.
    pub fn session_ids(&self) -> Vec<SessionId> {
        self.sessions.keys().copied().collect()
    }

    /// Whether any session uses a transport as its primary or secondary.
    pub fn is_used(&self, transport: Transport) -> bool {
        self.sessions
            .values()
            .any(|session| session.uses(transport))
    }

    /// Returns how many messages and bytes a service has queued.
    pub fn queued(&self, id: SessionId, service: Service) -> (usize, usize) {
        if let Ok((transport, _)) = self.route(id, service)
            && let Some(wire) = self.transports.get(&transport)
        {
            return wire.sender.queued(id, service);
        }
        (0, 0)
    }

    /// Sends an RPC, on the hybrid service if it has bulk data.
    ///
    /// # Errors
    ///
    /// Returns [`Error::NotRunning`] if the session is not running, [`Error::Version1`] if its
    /// version cannot carry the RPC, [`Error::Size`] if the message is too long, and
    /// [`Error::Busy`] if the queue is full.
    pub fn send_rpc(&mut self, id: SessionId, rpc: &Rpc) -> Result<(), Error> {
        self.send_rpc_only(id, rpc)?;
        if self.role == Role::HeadUnit
            && rpc.kind == RpcKind::Response
            && let Some(session) = self.sessions.get_mut(&id)
        {
            session
                .requests
                .retain(|correlation| *correlation != rpc.correlation);
            self.record_registration(id, rpc);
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

    fn record_registration(&mut self, id: SessionId, rpc: &Rpc) {
        if rpc.is_registration_accepted()
            && let Some(session) = self.sessions.get_mut(&id)
            && !std::mem::replace(&mut session.registered, true)
        {
            self.events.push_back(Event::Registered(id));
        }
    }

    /// Sends audio or video data.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Unsupported`] for any other service, [`Error::NotRunning`] if the service
    /// is not running, [`Error::Size`] if the data is empty or too long, and [`Error::Busy`] if the
    /// queue is full.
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
        self.transports
            .get_mut(&transport)
            .ok_or(Error::NotRunning)?
            .sender
            .push(header, payload, mtu)
    }

    /// Sends a heartbeat now, and from then on after each period of silence. Version 3 sessions do
    /// that by default.
    ///
    /// # Errors
    ///
    /// Returns [`Error::NotRunning`] if the session is not running, [`Error::Unsupported`] before
    /// version 3, and [`Error::Busy`] if the queue is full.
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
    ///
    /// # Errors
    ///
    /// Returns [`Error::NotRunning`] if the service is not running or is already ending, and
    /// [`Error::Busy`] if the queue is full.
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
        let payload = match hash {
            Some(_) if self.role == Role::HeadUnit => Vec::new(),
            None => Vec::new(),
            Some(hash) if session.version < Version::BSON => hash.to_be_bytes().to_vec(),
            Some(hash) => Params::default().with("hashId", Value::I32(hash)).encode(),
        };
        self.send_control(id, service, Control::End, payload)
    }

    /// Returns the next frame for a transport. Call this only when the frame can be written, so
    /// that priorities take effect.
    pub fn poll_transmit(&mut self, transport: Transport) -> Option<Vec<u8>> {
        self.transports.get_mut(&transport)?.sender.poll()
    }

    /// Returns the next event.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// A service's transport and MTU.
    fn route(&self, id: SessionId, service: Service) -> Result<(Transport, usize), Error> {
        let session = self.session(id).ok_or(Error::NotRunning)?;
        Ok(match session.streams.get(&service) {
            Some(stream) => (stream.transport, stream.mtu),
            None => (session.primary, session.mtu),
        })
    }

    /// Builds a header with a new message id. Ids are never 0, which SDL Core drops. They are
    /// unique across sessions, because applications reassemble messages by id alone.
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
        self.transports
            .get_mut(&transport)
            .ok_or(Error::NotRunning)?
            .sender
            .push(header, payload, MAX_MTU)
    }

    /// Answers on the transport, and in the version, of `request`. The answer is dropped if the
    /// peer has sent thousands of requests without reading.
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
        for wire in self.transports.values_mut() {
            wire.sender.discard(id, service);
        }
        self.forget(id, service, why);
    }

    fn forget(&mut self, id: SessionId, service: Service, why: Ending) {
        if service != Service::Rpc {
            if let Some(session) = self.sessions.get_mut(&id)
                && session.streams.remove(&service).is_some()
            {
                self.events.push_back(Event::ServiceEnded(id, service, why));
            }
        } else if let Some(session) = self.sessions.remove(&id) {
            let ended = |service| Event::ServiceEnded(id, service, why.clone());
            self.events.extend(session.streams.into_keys().map(ended));
            self.events.push_back(Event::SessionEnded(id, why));
            self.release(session.secondary.or(session.joining));
        }
    }

    fn release(&mut self, secondary: Option<Transport>) {
        if let Some(transport) = secondary
            && !self.is_used(transport)
        {
            self.events.push_back(Event::TransportUnused(transport));
        }
    }
}
