//! SmartDeviceLink: a JSON node for RPC, and data nodes for each session's audio and video.

mod apps;
mod media;
mod rpc;

use super::{Adapter, Line, Outcome, Refusal};
use crate::client::NodeKind;
use crate::desk::Desk;
use crate::{Action, ClientId, LinkId, Said, Spec, words};
use apps::Apps;
use media::Media;
use rpc::Calls;
pub(crate) use rpc::welcome;
use sdl::frame::{DEFAULT_MTU, MAX_MTU, OLD_MTU};
use sdl::{Config, Endpoint, Error, Event, Fault, Role, Service, SessionId, Transport, Version};
use serde_json::{Value as Json, json};
use std::time::Duration;

const RPC: &str = "rpc";
/// Dropped input is logged and announced this often at most; all of it is counted.
const COMPLAINT_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct Sdl {
    endpoint: Endpoint,
    /// `None` for a head unit.
    apps: Option<Apps>,
    /// Whether the daemon sends, or answers, RegisterAppInterface by itself.
    registers: bool,
    calls: Calls,
    media: Media,
    dropped: u64,
    encrypted: u64,
    /// Readers of audio or video that fell behind and were hung up on.
    overruns: usize,
    next_complaint: [Duration; 2],
}

pub(crate) fn config(spec: &Spec) -> Result<Config, String> {
    let version = |word: &str| {
        let known = Version::parse(word).filter(|version| *version <= Version::NEWEST);
        known.ok_or(format!("expected 1 to 4, or 5.0.0 to {}", Version::NEWEST))
    };
    let mtu = |word: &str| match words::number(word)? {
        mtu @ OLD_MTU..=MAX_MTU => Ok(mtu),
        _ => Err(format!("expected {OLD_MTU} to {MAX_MTU}")),
    };
    let usual = Config::default();
    let mtu = spec.option("mtu", mtu)?.unwrap_or(usual.mtu);
    let slow = spec.wire_time(mtu.max(DEFAULT_MTU) as u32);
    Ok(Config {
        version: spec.option("version", version)?.unwrap_or(usual.version),
        mtu,
        secondary: spec.secondary,
        timeout: spec
            .option("timeout", words::duration)?
            .unwrap_or(usual.timeout + slow),
        heartbeat: usual.heartbeat + slow,
        ..usual
    })
}

impl From<Error> for Refusal {
    fn from(why: Error) -> Self {
        let code = match why {
            Error::Busy => return Self::Full,
            Error::NotRunning | Error::NeedsSecondary => "ENOTCONN",
            Error::Running => "EBUSY",
            Error::Unsupported | Error::Version1 => "ENOTSUP",
            Error::Size => "EMSGSIZE",
            _ => "EIO",
        };
        Self::Error(Said::error(code, why))
    }
}

impl Sdl {
    pub fn new(spec: &Spec) -> Result<Self, String> {
        let config = config(spec)?;
        let apps = if spec.is_head_unit()? {
            None
        } else {
            Some(Apps::new(spec)?)
        };
        Ok(Self {
            calls: Calls::new(config.timeout),
            endpoint: Endpoint::new(
                if apps.is_some() {
                    Role::Application
                } else {
                    Role::HeadUnit
                },
                config,
            ),
            apps,
            registers: spec.switch("register")?.unwrap_or(true),
            media: Media::new(spec)?,
            dropped: 0,
            encrypted: 0,
            overruns: 0,
            next_complaint: Default::default(),
        })
    }

    /// The number that clients know a session by: the application's place in the link's options,
    /// which outlasts the link, or a head unit's session id.
    fn number(&self, id: SessionId) -> u8 {
        self.apps.as_ref().map_or(id.0, |apps| apps.number(id))
    }

    /// The session that a client means, once it can be used.
    fn session(&self, number: u8) -> Result<SessionId, Refusal> {
        match &self.apps {
            Some(apps) => apps.ready(number),
            None if self.endpoint.session(SessionId(number)).is_some() => Ok(SessionId(number)),
            None => Err(Refusal::NotReady(format!(
                "no application has session {number}"
            ))),
        }
    }

    fn sessions(&self) -> Json {
        let describe = |id| {
            let session = self.endpoint.session(id)?;
            let stream = |service| {
                let primary = session.stream_transport(service)? == session.primary;
                Some(if primary { "primary" } else { "secondary" })
            };
            Some(json!({
                "session": self.number(id),
                "version": session.version.to_string(),
                "mtu": session.mtu,
                "registered": session.registered,
                "secondary": session.secondary.is_some(),
                "audio": stream(Service::Audio),
                "video": stream(Service::Video),
            }))
        };
        self.endpoint
            .session_ids()
            .into_iter()
            .filter_map(describe)
            .collect()
    }

    fn drain(&mut self, desk: &mut Desk) {
        while let Some(event) = self.endpoint.poll_event() {
            self.handle_event(desk, event);
        }
    }

    fn handle_event(&mut self, desk: &mut Desk, event: Event) {
        match event {
            Event::SessionStarted(id) if self.apps.is_some() => self.app_started(desk, id),
            Event::SessionStarted(id) if id.0 > 1 => Media::add_nodes(desk, id.0, NodeKind::Source),
            Event::SessionRefused(_, why) => self.app_refused(desk, &why),
            Event::SessionEnded(id, why) => {
                let (number, why) = (self.number(id), why.to_string());
                self.calls.end_session(desk, id, &why);
                desk.announce(&Said::new(
                    "ended",
                    json!({"session": number, "reason": why}),
                ));
                match &mut self.apps {
                    Some(apps) => apps.ended(desk.now, id, &why),
                    None if number > 1 => Media::remove_nodes(desk, number, &why),
                    None => {}
                }
            }
            Event::Registered(id) => {
                desk.announce(&Said::new("up", json!({"session": self.number(id)})))
            }
            Event::ServiceEnded(id, service, why) => self.stream_ended(desk, id, service, &why),
            Event::Rpc(id, rpc) => self.handle_rpc(desk, id, rpc),
            Event::Media(id, service, data) if self.apps.is_none() => {
                self.overruns += desk.pour(&media::node(service, id.0), &data)
            }
            Event::SecondaryOffered(id, address) => self.join_secondary(desk, id, address),
            Event::SecondaryRegistered(id) => self.apps.iter_mut().for_each(|apps| apps.joined(id)),
            Event::TransportUnused(transport) => desk
                .actions
                .push_back(Action::Disconnect(LinkId(transport.0))),
            Event::Dropped(_, fault) => self.complain(desk, fault),
            _ => {}
        }
    }

    fn complain(&mut self, desk: &mut Desk, fault: Fault) {
        let encrypted = fault == Fault::Encrypted;
        self.dropped += 1;
        self.encrypted += u64::from(encrypted);
        let next = &mut self.next_complaint[usize::from(encrypted)];
        if *next <= desk.now {
            *next = desk.now + COMPLAINT_INTERVAL;
            desk.log(fault);
            desk.announce(&Said::new(
                "dropped",
                json!({"reason": fault.to_string(), "total": self.dropped}),
            ));
        }
    }
}

impl Adapter for Sdl {
    fn start(&mut self, desk: &mut Desk) {
        desk.add_node(RPC, NodeKind::Json);
        match &self.apps {
            Some(apps) => {
                (1..=apps.count()).for_each(|number| Media::add_nodes(desk, number, NodeKind::Sink))
            }
            None => Media::add_nodes(desk, 1, NodeKind::Source),
        }
    }

    fn stop(&mut self, desk: &mut Desk) {
        for id in self.endpoint.session_ids() {
            // One that is ending already needs no more.
            let _ = self.endpoint.end(desk.now, id, Service::Rpc);
        }
    }

    fn link_up(&mut self, desk: &mut Desk, link: LinkId) {
        self.endpoint.add_transport(Transport(link.0));
        self.app_link_up(desk, link);
    }

    fn link_down(&mut self, desk: &mut Desk, link: LinkId, why: &str) {
        if self.apps.as_mut().is_some_and(|apps| apps.link_down(link)) {
            desk.link_lost(why);
        }
        self.endpoint.remove_transport(Transport(link.0));
        self.drain(desk);
    }

    fn link_input(&mut self, desk: &mut Desk, link: LinkId, bytes: &[u8]) {
        self.endpoint
            .handle_input(desk.now, Transport(link.0), bytes);
        self.drain(desk);
    }

    fn poll_transmit(&mut self, _: &mut Desk, link: LinkId) -> Option<Vec<u8>> {
        self.endpoint.poll_transmit(Transport(link.0))
    }

    fn uses_link(&self, link: LinkId) -> bool {
        self.endpoint.is_used(Transport(link.0))
    }

    fn nodes_fed_by(&self, link: LinkId) -> Vec<String> {
        let mut nodes = Vec::new();
        for id in self.endpoint.session_ids() {
            let carried = |service: &Service| {
                let session = self.endpoint.session(id);
                session.and_then(|s| s.stream_transport(*service)) == Some(Transport(link.0))
            };
            let services = media::SERVICES.into_iter().filter(carried);
            nodes.extend(services.map(|service| media::node(service, id.0)));
        }
        nodes
    }

    fn poll_timeout(&self) -> Option<Duration> {
        let retry = self.apps.as_ref().and_then(Apps::poll_timeout);
        [
            self.endpoint.poll_timeout(),
            self.calls.poll_timeout(),
            retry,
        ]
        .into_iter()
        .flatten()
        .min()
    }

    fn handle_timeout(&mut self, desk: &mut Desk) {
        self.endpoint.handle_timeout(desk.now);
        self.expire_calls(desk);
        self.drain(desk);
        self.start_apps(desk.now);
    }

    fn line(&mut self, desk: &mut Desk, line: Line) -> Outcome {
        let outcome = self.rpc_line(desk.now, line);
        self.drain(desk);
        outcome
    }

    fn data(
        &mut self,
        desk: &mut Desk,
        client: ClientId,
        node: &str,
        data: &[u8],
        last: bool,
    ) -> Result<(), Refusal> {
        self.stream_data(desk, client, node, data, last)
    }

    fn client_left(&mut self, desk: &mut Desk, client: ClientId) {
        self.writer_left(desk.now, client);
        self.server_left(client);
    }

    fn info(&self) -> Json {
        json!({
            "role": if self.apps.is_some() { "app" } else { "head-unit" },
            "sessions": self.sessions(),
            "counters": {"dropped": self.dropped, "encrypted": self.encrypted, "overruns": self.overruns},
        })
    }
}
