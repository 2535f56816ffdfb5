//! SmartDeviceLink: a JSON node for RPC, and data nodes for each session's audio and video.

mod apps;
mod media;
mod rpc;

use super::{Adapter, Line, LineResult, Refusal};
use crate::client::NodeKind;
use crate::node_table::NodeTable;
use crate::{Action, ClientId, LinkId, ResponseLine, Spec, parse};
use apps::Apps;
use media::Media;
use rpc::Calls;
pub(crate) use rpc::accept_registration;
use sdl::frame::{DEFAULT_MTU, MAX_MTU, OLD_MTU};
use sdl::{Config, Endpoint, Error, Event, Fault, Role, Service, SessionId, Transport, Version};
use serde_json::{Value as Json, json};
use std::time::Duration;

const RPC: &str = "rpc";
/// The shortest interval between reports of dropped input. All of it is counted.
const REPORT_INTERVAL: Duration = Duration::from_secs(1);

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
    next_report: [Duration; 2],
}

pub(crate) fn config(spec: &Spec) -> Result<Config, String> {
    let version = |word: &str| {
        let known = Version::parse(word).filter(|version| *version <= Version::NEWEST);
        known.ok_or(format!("expected 1 to 4, or 5.0.0 to {}", Version::NEWEST))
    };
    let mtu = |word: &str| match parse::number(word)? {
        mtu @ OLD_MTU..=MAX_MTU => Ok(mtu),
        _ => Err(format!("expected {OLD_MTU} to {MAX_MTU}")),
    };
    let default = Config::default();
    let mtu = spec.option("mtu", mtu)?.unwrap_or(default.mtu);
    let slow = spec.wire_time(mtu.max(DEFAULT_MTU) as u32);
    Ok(Config {
        version: spec.option("version", version)?.unwrap_or(default.version),
        mtu,
        secondary: spec.secondary,
        timeout: spec
            .option("timeout", parse::duration)?
            .unwrap_or(default.timeout + slow),
        heartbeat: default.heartbeat + slow,
        ..default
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
        Self::Error(ResponseLine::error(code, why))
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
            registers: spec.flag("register")?.unwrap_or(true),
            media: Media::new(spec)?,
            dropped: 0,
            encrypted: 0,
            overruns: 0,
            next_report: Default::default(),
        })
    }

    /// Returns the number by which clients know a session. For an application that is its position
    /// in the link's options, which survives a reconnection. For a head unit it is the session id.
    fn number(&self, id: SessionId) -> u8 {
        match &self.apps {
            Some(apps) => apps.number(id),
            None => id.0,
        }
    }

    /// Returns the session with this number, if it is ready for use.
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

    fn drain(&mut self, table: &mut NodeTable) {
        while let Some(event) = self.endpoint.poll_event() {
            self.handle_event(table, event);
        }
    }

    fn handle_event(&mut self, table: &mut NodeTable, event: Event) {
        match event {
            Event::SessionStarted(id) if self.apps.is_some() => self.app_started(table, id),
            Event::SessionStarted(id) if id.0 > 1 => {
                Media::add_nodes(table, id.0, NodeKind::Source)
            }
            Event::SessionRefused(_, why) => self.app_refused(table, &why),
            Event::SessionEnded(id, why) => {
                let (number, why) = (self.number(id), why.to_string());
                self.calls.end_session(table, id, &why);
                table.announce(&ResponseLine::new(
                    "ended",
                    json!({"session": number, "reason": why}),
                ));
                match &mut self.apps {
                    Some(apps) => apps.ended(table.now, id, &why),
                    None if number > 1 => Media::remove_nodes(table, number, &why),
                    None => {}
                }
            }
            Event::Registered(id) => table.announce(&ResponseLine::new(
                "up",
                json!({"session": self.number(id)}),
            )),
            Event::ServiceEnded(id, service, why) => self.stream_ended(table, id, service, &why),
            Event::Rpc(id, rpc) => self.handle_rpc(table, id, rpc),
            Event::Media(id, service, data) if self.apps.is_none() => {
                self.overruns += table.stream_to(&media::node(service, id.0), &data)
            }
            Event::SecondaryOffered(id, address) => self.join_secondary(table, id, address),
            Event::SecondaryRegistered(id) => {
                if let Some(apps) = &mut self.apps {
                    apps.joined(id);
                }
            }
            Event::TransportUnused(transport) => table
                .actions
                .push_back(Action::Disconnect(LinkId(transport.0))),
            Event::Dropped(_, fault) => self.report_dropped(table, fault),
            _ => {}
        }
    }

    fn report_dropped(&mut self, table: &mut NodeTable, fault: Fault) {
        let encrypted = fault == Fault::Encrypted;
        self.dropped += 1;
        self.encrypted += u64::from(encrypted);
        let next = &mut self.next_report[usize::from(encrypted)];
        if *next <= table.now {
            *next = table.now + REPORT_INTERVAL;
            table.log(fault);
            table.announce(&ResponseLine::new(
                "dropped",
                json!({"reason": fault.to_string(), "total": self.dropped}),
            ));
        }
    }
}

impl Adapter for Sdl {
    fn start(&mut self, table: &mut NodeTable) {
        table.add_node(RPC, NodeKind::Json);
        match &self.apps {
            Some(apps) => {
                for number in 1..=apps.count() {
                    Media::add_nodes(table, number, NodeKind::Sink);
                }
            }
            None => Media::add_nodes(table, 1, NodeKind::Source),
        }
    }

    fn stop(&mut self, table: &mut NodeTable) {
        for id in self.endpoint.session_ids() {
            // This fails harmlessly for a session that is already ending.
            let _ = self.endpoint.end(table.now, id, Service::Rpc);
        }
    }

    fn link_up(&mut self, table: &mut NodeTable, link: LinkId) {
        self.endpoint.add_transport(Transport(link.0));
        self.app_link_up(table, link);
    }

    fn link_down(&mut self, table: &mut NodeTable, link: LinkId, why: &str) {
        if let Some(apps) = &mut self.apps
            && apps.link_down(link)
        {
            table.link_lost(why);
        }
        self.endpoint.remove_transport(Transport(link.0));
        self.drain(table);
    }

    fn link_input(&mut self, table: &mut NodeTable, link: LinkId, bytes: &[u8]) {
        self.endpoint
            .handle_input(table.now, Transport(link.0), bytes);
        self.drain(table);
    }

    fn poll_transmit(&mut self, _: &mut NodeTable, link: LinkId) -> Option<Vec<u8>> {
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

    fn handle_timeout(&mut self, table: &mut NodeTable) {
        self.endpoint.handle_timeout(table.now);
        self.expire_calls(table);
        self.drain(table);
        self.start_apps(table.now);
    }

    fn line(&mut self, table: &mut NodeTable, line: Line) -> LineResult {
        let result = self.rpc_line(table.now, line);
        self.drain(table);
        result
    }

    fn data(
        &mut self,
        table: &mut NodeTable,
        client: ClientId,
        node: &str,
        data: &[u8],
        last: bool,
    ) -> Result<(), Refusal> {
        self.stream_data(table, client, node, data, last)
    }

    fn client_left(&mut self, table: &mut NodeTable, client: ClientId) {
        self.writer_left(table.now, client);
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
