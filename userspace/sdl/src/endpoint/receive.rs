//! The handling of received messages that both roles share.

use super::{Endpoint, Role};
use crate::frame::{Control, Header, Kind};
use crate::{Event, Fault, Message, Params, Rpc, Service, Transport, Value, Version};
use std::time::Duration;

impl Endpoint {
    /// Handles bytes from a transport, which may be split anywhere.
    pub fn handle_input(&mut self, now: Duration, transport: Transport, bytes: &[u8]) {
        if let Some(wire) = self.transports.get_mut(&transport) {
            wire.receiver.handle_input(now, bytes);
        }
        self.drain(now, transport);
    }

    pub(super) fn drain(&mut self, now: Duration, transport: Transport) {
        while let Some(message) = self
            .transports
            .get_mut(&transport)
            .and_then(|w| w.receiver.poll())
        {
            if let Err(fault) = message.and_then(|m| self.handle_message(now, transport, m)) {
                self.events.push_back(Event::Dropped(transport, fault));
            }
        }
    }

    fn handle_message(
        &mut self,
        now: Duration,
        transport: Transport,
        message: Message,
    ) -> Result<(), Fault> {
        let header = message.header;
        let session = self
            .sessions
            .get_mut(&header.session)
            .filter(|s| s.uses(transport));
        let known = session.is_some();
        if let Some(session) = session {
            (session.last_heard, session.probed) = (now, None);
            if header.kind != Kind::Control(Control::Start) && !session.version_final {
                session.version_final = true;
                session.version = session.version.min(Version(header.version, 0, 0));
                session.mtu = session.version.default_mtu();
            }
        }
        let Kind::Control(control) = header.kind else {
            return if known {
                self.handle_data(transport, message)
            } else {
                Err(Fault::NotRunning)
            };
        };
        if header.flag {
            if (self.role, control) == (Role::HeadUnit, Control::Start) {
                self.refuse(
                    transport,
                    header,
                    Control::StartNak,
                    &[],
                    "encryption is not supported",
                );
            }
            return Err(if header.version == 1 {
                Fault::Compressed
            } else {
                Fault::Encrypted
            });
        }
        match self.role {
            Role::Application => self.application_control(now, transport, control, known, message),
            Role::HeadUnit => self.head_unit_control(now, transport, control, known, message),
        }
    }

    fn handle_data(&mut self, transport: Transport, message: Message) -> Result<(), Fault> {
        let Message {
            header:
                Header {
                    session: id,
                    service,
                    version,
                    ..
                },
            payload,
        } = message;
        let session = &self.sessions[&id];
        if session
            .streams
            .get(&service)
            .is_some_and(|stream| stream.transport == transport)
        {
            self.events.push_back(Event::Media(id, service, payload));
            return Ok(());
        } else if !matches!(service, Service::Rpc | Service::Hybrid) || session.primary != transport
        {
            return Err(Fault::NotRunning);
        }
        // The JavaScript library sends bulk data on the RPC service, so both are read alike.
        let rpc = Rpc::decode(version, payload).ok_or(Fault::Malformed)?;
        if self.role == Role::Application {
            self.record_registration(id, &rpc);
        } else if !self.admit_request(id, &rpc) {
            return Ok(());
        }
        self.events.push_back(Event::Rpc(id, rpc));
        Ok(())
    }

    /// Sends a NAK, with as much of an explanation as the version has room for.
    pub(super) fn refuse(
        &mut self,
        transport: Transport,
        request: Header,
        nak: Control,
        rejected: &[&str],
        reason: &str,
    ) {
        let version = self
            .session(request.session)
            .map_or(self.config.version, |s| s.version);
        let mut params = Params::default();
        if !rejected.is_empty() {
            let names = rejected.iter().map(|name| Value::from(*name));
            params = params.with("rejectedParams", Value::List(names.collect()));
        }
        if version >= Version::NAK_REASON || nak == Control::RegisterNak {
            params = params.with("reason", reason);
        }
        let payload = if request.version < Version::BSON.0 {
            Vec::new()
        } else {
            params.encode()
        };
        self.reply(transport, request, nak, payload);
    }
}

pub(super) fn hash(params: &Params) -> Option<i32> {
    params.integer("hashId")?.try_into().ok()
}
