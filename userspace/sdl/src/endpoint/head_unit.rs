//! The head unit's side of the control frames, which follows SDL Core.

use super::receive::hash;
use super::{Endpoint, MAX_SESSIONS};
use crate::frame::{Control, Header};
use crate::session::{PRIMARY, Phase, SECONDARY, Stream};
use crate::{Ending, Event, Fault, Message, Params, Rpc, RpcKind};
use crate::{Service, Session, SessionId, Transport, Value, Version};
use std::time::Duration;

/// Unanswered requests that are remembered for each session.
const MAX_REQUESTS: usize = 1024;
/// What the acknowledgment of a video start repeats, in SDL Core's order.
const VIDEO_KEYS: [&str; 4] = ["videoProtocol", "width", "videoCodec", "height"];

/// The rejected parameters, and the reason.
type Refusal = (&'static [&'static str], &'static str);

impl Endpoint {
    pub(super) fn head_unit_control(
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
        let (nak, outcome) = match (control, service) {
            (Control::Start, Service::Rpc) => (
                Control::StartNak,
                self.grant_session(now, transport, &message),
            ),
            (Control::Start, _) => (
                Control::StartNak,
                self.grant_stream(transport, known, &message),
            ),
            (Control::End, _) => (Control::EndNak, self.grant_end(transport, known, &message)),
            (Control::Register, _) => (
                Control::RegisterNak,
                self.grant_secondary(transport, header),
            ),
            (Control::Heartbeat, _) if known => {
                if let Some(session) = self.sessions.get_mut(&id) {
                    session.heartbeats = session.version.0 >= 3;
                }
                self.reply(transport, header, Control::HeartbeatAck, Vec::new());
                return Ok(());
            }
            (Control::HeartbeatAck | Control::EndAck | Control::EndNak | Control::DataAck, _) => {
                return Ok(());
            }
            _ => return Err(Fault::NotRunning),
        };
        if let Err((rejected, reason)) = outcome {
            self.refuse(transport, header, nak, rejected, reason);
        }
        Ok(())
    }

    fn grant_session(
        &mut self,
        now: Duration,
        transport: Transport,
        request: &Message,
    ) -> Result<(), Refusal> {
        if request.header.session.0 != 0 {
            return Err((&[], "a new session starts with session id 0"));
        }
        if self.sessions.len() == MAX_SESSIONS {
            for id in self.session_ids() {
                self.probe(now, id);
            }
        }
        let free = (1..=MAX_SESSIONS as u8)
            .map(SessionId)
            .find(|id| !self.sessions.contains_key(id));
        let id = free.ok_or((&[][..], "too many sessions"))?;
        let version = self.agree_version(request)?;
        let bson = version >= Version::BSON;
        let mtu = if bson {
            self.config.mtu
        } else {
            version.default_mtu()
        };
        let hash = i32::from(id.0) << 16 | i32::from(self.transports[&transport].number);
        let mut session = Session::new(now, transport, version, mtu);
        (session.hash, session.version_final) = (Some(hash), bson);
        self.sessions.insert(id, session);

        let payload = if bson {
            self.session_params(version, hash).encode()
        } else {
            hash.to_be_bytes().to_vec()
        };
        let answer = Header {
            version: version.0,
            session: id,
            ..request.header
        };
        self.reply(transport, answer, Control::StartAck, payload);
        if let Some(at) = self.config.secondary
            && version >= Version::SECONDARY_TRANSPORT
        {
            let params = Params::default()
                .with("tcpIpAddress", &*at.ip().to_string())
                .with("tcpPort", Value::I32(at.port().into()));
            let update = Header {
                service: Service::Control,
                ..answer
            };
            self.reply(transport, update, Control::TransportUpdate, params.encode());
        }
        self.events.push_back(Event::SessionStarted(id));
        Ok(())
    }

    fn agree_version(&self, request: &Message) -> Result<Version, Refusal> {
        const BAD: Refusal = (
            &["protocolVersion"],
            "the offered version is not 5.0.0 or later",
        );
        let old = self.config.version.min(Version::BEFORE_BSON);
        if self.config.version < Version::BSON {
            return Ok(old);
        }
        match Params::decode(&request.payload)
            .ok_or(BAD)?
            .text("protocolVersion")
        {
            None => Ok(old),
            Some(offer) => {
                let offer = Version::parse(offer).filter(|offer| *offer >= Version::BSON);
                Ok(offer.ok_or(BAD)?.min(self.config.version))
            }
        }
    }

    fn session_params(&self, version: Version, hash: i32) -> Params {
        let (kinds, order): (&[_], &[_]) = match self.config.secondary {
            Some(_) => (&["TCP_WIFI"], &[SECONDARY, PRIMARY]),
            None => (&[], &[PRIMARY]),
        };
        let order = Value::List(order.iter().copied().map(Value::I32).collect());
        let mut params = Params::default()
            .with("videoServiceTransports", order.clone())
            .with("hashId", Value::I32(hash))
            .with("mtu", Value::I64(self.config.mtu as i64))
            .with(
                "secondaryTransports",
                Value::List(kinds.iter().map(|k| Value::from(*k)).collect()),
            )
            .with("audioServiceTransports", order)
            .with("protocolVersion", &*version.to_string());
        params.0.retain(|(key, _)| {
            version >= Version::SECONDARY_TRANSPORT || !key.ends_with("Transports")
        });
        params
    }

    fn grant_stream(
        &mut self,
        transport: Transport,
        known: bool,
        request: &Message,
    ) -> Result<(), Refusal> {
        let Header {
            session: id,
            service,
            ..
        } = request.header;
        let session = match self.sessions.get_mut(&id) {
            Some(session) if known => session,
            _ => return Err((&[], "no such session")),
        };
        if !service.is_media() || session.version.0 < 3 {
            return Err((&[], "this service cannot be started"));
        } else if self.config.require_registration && !session.registered {
            return Err((&[], "the application is not registered"));
        } else if session.streams.contains_key(&service) {
            return Err((&[], "the service is running already"));
        }
        let asked =
            Params::decode(&request.payload).ok_or((&[][..], "the parameters are malformed"))?;
        let mut granted = Params::default();
        if session.version >= Version::BSON {
            granted = granted.with("mtu", Value::I64(session.mtu as i64));
            for key in VIDEO_KEYS {
                if service == Service::Video
                    && let Some(value) = asked.get(key)
                {
                    granted = granted.with(key, value.clone());
                }
            }
        }
        let stream = Stream {
            transport,
            mtu: session.mtu,
            phase: Phase::Running,
            deadline: None,
            hash: None,
        };
        session.streams.insert(service, stream);
        self.reply(
            transport,
            request.header,
            Control::StartAck,
            granted.encode(),
        );
        self.events
            .push_back(Event::ServiceStarted(id, service, granted));
        Ok(())
    }

    /// Only the end of a session needs the hash id.
    fn grant_end(
        &mut self,
        transport: Transport,
        known: bool,
        request: &Message,
    ) -> Result<(), Refusal> {
        let Header {
            session: id,
            service,
            ..
        } = request.header;
        let session = match self.session(id) {
            Some(session) if known => session,
            _ => return Err((&[], "no such session")),
        };
        if service != Service::Rpc && !session.streams.contains_key(&service) {
            return Err((&[], "the service is not running"));
        } else if service == Service::Rpc
            && Params::decode(&request.payload).as_ref().and_then(hash) != session.hash
        {
            return Err((&["hashId"], "wrong hash id"));
        }
        self.finish(id, service, Ending::ByPeer);
        self.reply(transport, request.header, Control::EndAck, Vec::new());
        Ok(())
    }

    fn grant_secondary(&mut self, transport: Transport, request: Header) -> Result<(), Refusal> {
        let session = self
            .sessions
            .get_mut(&request.session)
            .ok_or((&[][..], "no such session"))?;
        if self.config.secondary.is_none() || session.version < Version::SECONDARY_TRANSPORT {
            return Err((&[], "no secondary transport was offered"));
        } else if session.secondary.is_some() || session.primary == transport {
            return Err((&[], "the session has this or another transport already"));
        }
        session.secondary = Some(transport);
        self.reply(transport, request, Control::RegisterAck, Vec::new());
        self.events
            .push_back(Event::SecondaryRegistered(request.session));
        Ok(())
    }

    /// Refuses a request whose correlation id is negative or in use.
    pub(super) fn admit_request(&mut self, id: SessionId, rpc: &Rpc) -> bool {
        if rpc.kind != RpcKind::Request {
            return true;
        }
        let Some(session) = self.sessions.get_mut(&id) else {
            return true;
        };
        if rpc.correlation < 0 || session.requests.contains(&rpc.correlation) {
            // The answer is dropped if the peer has sent thousands of requests without reading.
            let _ = self.send_rpc_only(id, &rpc.result("INVALID_ID"));
            return false;
        }
        if session.requests.len() == MAX_REQUESTS {
            session.requests.pop_front();
        }
        session.requests.push_back(rpc.correlation);
        true
    }
}
