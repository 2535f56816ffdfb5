//! The application's side of the control frames.

use super::receive::hash;
use super::{Endpoint, MAX_SESSIONS, Role};
use crate::frame::{Control, Header, Kind, MAX_MTU};
use crate::session::{Phase, Stream};
use crate::{Ending, Error, Event, Fault, Message, Params};
use crate::{Service, Session, SessionId, Transport, Version};
use std::net::SocketAddr;
use std::time::Duration;

/// A smaller MTU is treated as a mistake, and the default is used instead.
const MIN_MTU: i64 = 64;

impl Endpoint {
    /// Asks for a session. [`Event::SessionStarted`] or [`Event::SessionRefused`] follows.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Unsupported`] on a head unit, [`Error::NotRunning`] for an unknown
    /// transport, and [`Error::Busy`] if there are too many sessions or the queue is full.
    pub fn start_session(&mut self, now: Duration, transport: Transport) -> Result<(), Error> {
        if self.role != Role::Application {
            return Err(Error::Unsupported);
        }
        let wire = self
            .transports
            .get_mut(&transport)
            .ok_or(Error::NotRunning)?;
        if self.sessions.len() + wire.starts.len() >= MAX_SESSIONS {
            return Err(Error::Busy);
        }
        let mut offer = Params::default();
        if self.config.version >= Version::BSON {
            offer = offer.with("protocolVersion", &*self.config.version.to_string());
        }
        // Every head unit can read a version 1 header, and the old ones skip the payload.
        let (kind, session) = (Kind::Control(Control::Start), SessionId(0));
        let header = Header {
            version: 1,
            flag: false,
            kind,
            service: Service::Rpc,
            session,
            message_id: 0,
        };
        wire.sender.push(header, offer.encode(), MAX_MTU)?;
        wire.starts.push_back(now + self.config.timeout);
        Ok(())
    }

    /// Asks for audio or video, on the transport that the head unit prefers.
    /// [`Event::ServiceStarted`] or [`Event::ServiceEnded`] follows.
    ///
    /// # Errors
    ///
    /// Returns [`Error::NotRunning`] if the session is not running, [`Error::Unsupported`] on a
    /// head unit, before version 3 or for any other service, [`Error::Running`] if the service has
    /// already been started, [`Error::NeedsSecondary`] if no allowed transport is registered, and
    /// [`Error::Busy`] if the queue is full.
    pub fn start_service(
        &mut self,
        now: Duration,
        id: SessionId,
        service: Service,
        params: &Params,
    ) -> Result<(), Error> {
        let session = self.sessions.get_mut(&id).ok_or(Error::NotRunning)?;
        if self.role != Role::Application || !service.is_media() || session.version.0 < 3 {
            return Err(Error::Unsupported);
        } else if session.streams.contains_key(&service) {
            return Err(Error::Running);
        }
        let transport = session
            .best_transport(service)
            .ok_or(Error::NeedsSecondary)?;
        let (version, mtu, deadline) = (
            session.version,
            session.mtu,
            Some(now + self.config.timeout),
        );
        let header = self.header(version, id, service, Kind::Control(Control::Start));
        let payload = if version < Version::BSON {
            Vec::new()
        } else {
            params.encode()
        };
        self.push_control(transport, header, payload)?;
        let stream = Stream {
            transport,
            mtu,
            phase: Phase::Starting,
            deadline,
            hash: None,
        };
        if let Some(session) = self.sessions.get_mut(&id) {
            session.streams.insert(service, stream);
        }
        Ok(())
    }

    /// Asks to use `transport`, a connection to the address in [`Event::SecondaryOffered`].
    /// [`Event::SecondaryRegistered`] follows if the head unit agrees.
    ///
    /// # Errors
    ///
    /// Returns [`Error::NotRunning`] for an unknown session or transport, [`Error::Unsupported`] on
    /// a head unit or before version 5.1, [`Error::Running`] if the session already has a secondary
    /// transport or uses this one, and [`Error::Busy`] if the queue is full.
    pub fn register_secondary(&mut self, id: SessionId, transport: Transport) -> Result<(), Error> {
        let session = self.sessions.get_mut(&id).ok_or(Error::NotRunning)?;
        if self.role != Role::Application || session.version < Version::SECONDARY_TRANSPORT {
            return Err(Error::Unsupported);
        } else if session.secondary.is_some() || session.uses(transport) {
            return Err(Error::Running);
        }
        session.joining = Some(transport);
        let (version, mtu) = (session.version, session.mtu);
        self.allow(transport, mtu);
        let header = self.header(
            version,
            id,
            Service::Control,
            Kind::Control(Control::Register),
        );
        self.push_control(transport, header, Vec::new())
    }

    fn allow(&mut self, transport: Transport, mtu: usize) {
        if let Some(wire) = self.transports.get_mut(&transport) {
            wire.receiver.allow(mtu);
        }
    }

    pub(super) fn application_control(
        &mut self,
        now: Duration,
        transport: Transport,
        control: Control,
        known: bool,
        message: Message,
    ) -> Result<(), Fault> {
        let header @ Header {
            session: id,
            service,
            ..
        } = message.header;
        let params = Params::decode(&message.payload).ok_or(Fault::Malformed)?;
        match (control, service) {
            (Control::StartAck, Service::Rpc) => {
                self.session_granted(now, transport, header, &params)?
            }
            (Control::StartNak, Service::Rpc) => {
                self.take_start(transport)?;
                self.events
                    .push_back(Event::SessionRefused(transport, Ending::Refused(params)));
            }
            // The real applications do not repeat the heartbeat's message id.
            (Control::Heartbeat, _) if known || id.0 == 0 => {
                self.reply(
                    transport,
                    Header {
                        message_id: 0,
                        ..header
                    },
                    Control::HeartbeatAck,
                    Vec::new(),
                );
            }
            (Control::HeartbeatAck | Control::DataAck, _) => {}
            _ if !known => return Err(Fault::NotRunning),
            (Control::End, _) => {
                self.finish(id, service, Ending::ByPeer);
                self.reply(transport, header, Control::EndAck, Vec::new());
            }
            _ => self
                .handle_answer(transport, header, control, params)
                .ok_or(Fault::NotRunning)?,
        }
        Ok(())
    }

    fn take_start(&mut self, transport: Transport) -> Result<(), Fault> {
        let start = self
            .transports
            .get_mut(&transport)
            .and_then(|wire| wire.starts.pop_front());
        start.map(drop).ok_or(Fault::NotRunning)
    }

    fn session_granted(
        &mut self,
        now: Duration,
        transport: Transport,
        header: Header,
        params: &Params,
    ) -> Result<(), Fault> {
        if header.session.0 == 0 {
            return Err(Fault::Malformed);
        }
        self.take_start(transport)?;
        // A head unit that reuses a session id has forgotten the session that had it.
        self.finish(header.session, Service::Rpc, Ending::ByPeer);
        let named = params.text("protocolVersion").and_then(Version::parse);
        let peer_version = named.filter(|version| version.0 == header.version);
        let version = peer_version
            .unwrap_or(Version(header.version, 0, 0))
            .min(self.config.version);
        let mut session = Session::new(now, transport, version, mtu(params, version.default_mtu()));
        session.hash = hash(params);
        session.heartbeats = version.0 == 3;
        for service in [Service::Audio, Service::Video] {
            if let Some(order) = params.list(&format!("{}ServiceTransports", service.name())) {
                session
                    .preferences
                    .insert(service, order.iter().filter_map(|n| n.integer()).collect());
            }
        }
        self.allow(transport, session.mtu);
        self.sessions.insert(header.session, session);
        self.events.push_back(Event::SessionStarted(header.session));
        Ok(())
    }

    /// Returns `None` if the answer was not expected.
    fn handle_answer(
        &mut self,
        transport: Transport,
        header: Header,
        control: Control,
        params: Params,
    ) -> Option<()> {
        let Header {
            session: id,
            service,
            ..
        } = header;
        let session = self.sessions.get_mut(&id)?;
        let phase = match service {
            Service::Rpc => session.ending.map(|_| Phase::Ending),
            _ => session.streams.get(&service).map(|stream| stream.phase),
        };
        match (control, phase) {
            (Control::StartAck, Some(Phase::Starting)) => {
                let stream = session.streams.get_mut(&service)?;
                (stream.phase, stream.deadline) = (Phase::Running, None);
                (stream.mtu, stream.hash) = (mtu(&params, stream.mtu), hash(&params));
                self.events
                    .push_back(Event::ServiceStarted(id, service, params));
            }
            // The service was ended before this answer arrived.
            (Control::StartAck | Control::StartNak, Some(Phase::Ending)) => {}
            (Control::StartNak, Some(Phase::Starting)) | (Control::EndNak, Some(Phase::Ending)) => {
                self.finish(id, service, Ending::Refused(params));
            }
            (Control::EndAck, Some(Phase::Ending)) => self.finish(id, service, Ending::Asked),
            (Control::RegisterAck, _) => {
                session.secondary = Some(session.joining.take_if(|joining| *joining == transport)?);
                self.events.push_back(Event::SecondaryRegistered(id));
            }
            (Control::RegisterNak, _) => {
                let refused = session.joining.take_if(|joining| *joining == transport)?;
                self.release(Some(refused));
            }
            // An empty address means that no secondary transport is available at present.
            (Control::TransportUpdate, _) => {
                if let Some(address) = address(&params) {
                    self.events.push_back(Event::SecondaryOffered(id, address));
                }
            }
            _ => return None,
        }
        Some(())
    }
}

fn mtu(params: &Params, default: usize) -> usize {
    match params.integer("mtu") {
        Some(mtu @ MIN_MTU..) => mtu.min(MAX_MTU as i64) as usize,
        _ => default,
    }
}

fn address(params: &Params) -> Option<SocketAddr> {
    let port = params.integer("tcpPort")?.try_into().ok()?;
    Some(SocketAddr::new(
        params.text("tcpIpAddress")?.parse().ok()?,
        port,
    ))
}
