//! The SDL applications that the daemon acts as. Each keeps one session started and registered.

use super::Sdl;
use crate::adapter::Refusal;
use crate::node_table::NodeTable;
use crate::{Action, LinkId, Spec};
use sdl::{Ending, MAX_SESSIONS, Rpc, Service, SessionId, Transport};
use std::net::SocketAddr;
use std::time::Duration;

const SECONDARY: LinkId = LinkId(u32::MAX);
/// The pause before a session that was refused or ended is asked for again.
const RETRY_DELAY: Duration = Duration::from_secs(2);
/// How long audio and video wait for a secondary transport that was offered.
const JOIN_TIMEOUT: Duration = Duration::from_secs(3);
/// After a failed attempt to open the secondary transport, streams do without it for this long.
const REJOIN_DELAY: Duration = Duration::from_secs(10);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    /// The session is started at this time, if there is a link.
    Idle(Duration),
    Starting,
    Registering(SessionId),
    Ready(SessionId),
}

#[derive(Debug)]
struct App {
    name: String,
    id: String,
    state: State,
    /// Why the application is not ready.
    problem: String,
    /// The time until which the application waits for its secondary transport.
    joining: Option<Duration>,
    /// The address offered for that transport, and the earliest time to try it again.
    offer: Option<(SocketAddr, Duration)>,
}

impl App {
    fn session(&self) -> Option<SessionId> {
        match self.state {
            State::Registering(id) | State::Ready(id) => Some(id),
            State::Idle(_) | State::Starting => None,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Secondary {
    /// The user has not allowed connections to an address that the head unit names.
    Disabled,
    Closed,
    Opening,
    Open,
}

#[derive(Debug)]
pub(super) struct Apps {
    list: Vec<App>,
    primary: Option<LinkId>,
    secondary: Secondary,
}

impl Apps {
    pub fn new(spec: &Spec) -> Result<Self, String> {
        let app = |text: &str| {
            let (name, id) = text.split_once(':').unwrap_or((text, text));
            let problem = "the head unit has not answered".to_owned();
            App {
                name: name.into(),
                id: id.into(),
                state: State::Idle(Duration::ZERO),
                problem,
                joining: None,
                offer: None,
            }
        };
        let mut list: Vec<_> = spec.values("app").map(app).collect();
        if list.is_empty() {
            list.push(app("rpbridge"));
        } else if list.len() > MAX_SESSIONS {
            return Err(format!("a link has at most {MAX_SESSIONS} applications"));
        }
        let wanted = spec.flag("secondary")?.unwrap_or(false);
        Ok(Self {
            list,
            primary: None,
            secondary: if wanted {
                Secondary::Closed
            } else {
                Secondary::Disabled
            },
        })
    }

    pub fn count(&self) -> u8 {
        self.list.len() as u8
    }

    pub fn number(&self, id: SessionId) -> u8 {
        self.list
            .iter()
            .position(|app| app.session() == Some(id))
            .map_or(0, |index| index as u8 + 1)
    }

    pub fn ready(&self, number: u8) -> Result<SessionId, Refusal> {
        match self.list.get(usize::from(number).wrapping_sub(1)) {
            Some(App {
                state: State::Ready(id),
                ..
            }) => Ok(*id),
            Some(app) => Err(Refusal::NotReady(format!("no session: {}", app.problem))),
            None => Err(format!("the sessions are 1 to {}", self.count()).into()),
        }
    }

    pub fn is_joining(&self, now: Duration, id: SessionId) -> bool {
        self.list
            .iter()
            .any(|app| app.session() == Some(id) && app.joining.is_some_and(|at| now < at))
    }

    fn with_session(&mut self, id: SessionId) -> Option<&mut App> {
        self.list.iter_mut().find(|app| app.session() == Some(id))
    }

    /// Returns the application whose session is starting. Head units answer starts in order, so
    /// only one is started at a time.
    fn starting(&mut self) -> Option<&mut App> {
        self.list
            .iter_mut()
            .find(|app| app.state == State::Starting)
    }

    pub fn joined(&mut self, id: SessionId) {
        if let Some(app) = self.with_session(id) {
            app.joining = None;
            if let Some((_, retry_at)) = &mut app.offer {
                *retry_at = Duration::ZERO;
            }
        }
    }

    pub fn ended(&mut self, now: Duration, id: SessionId, why: &str) {
        if let Some(app) = self.with_session(id) {
            if app.state == State::Ready(id) {
                app.problem = why.to_owned();
            }
            (app.state, app.joining) = (State::Idle(now + RETRY_DELAY), None);
        }
    }

    /// Handles a lost link. Returns whether it was the primary one.
    pub fn link_down(&mut self, link: LinkId) -> bool {
        if link == SECONDARY {
            self.secondary = Secondary::Closed;
            for app in &mut self.list {
                app.joining = None;
            }
        }
        let was_primary = self.primary == Some(link);
        if was_primary {
            self.primary = None;
        }
        was_primary
    }

    pub fn poll_timeout(&self) -> Option<Duration> {
        if self.primary.is_none() || self.list.iter().any(|app| app.state == State::Starting) {
            return None;
        }
        self.list
            .iter()
            .filter_map(|app| {
                if let State::Idle(at) = app.state {
                    Some(at)
                } else {
                    None
                }
            })
            .min()
    }
}

impl Sdl {
    pub(super) fn app_link_up(&mut self, table: &mut NodeTable, link: LinkId) {
        let Some(apps) = &mut self.apps else { return };
        if link == SECONDARY {
            apps.secondary = Secondary::Open;
            return self.register_secondaries();
        }
        apps.primary = Some(link);
        for app in &mut apps.list {
            app.state = State::Idle(table.now);
        }
        self.start_apps(table.now);
    }

    pub(super) fn start_apps(&mut self, now: Duration) -> Option<()> {
        let apps = self.apps.as_mut()?;
        let due = State::Idle(apps.poll_timeout().filter(|at| *at <= now)?);
        let started = self
            .endpoint
            .start_session(now, Transport(apps.primary?.0))
            .is_ok();
        let app = apps.list.iter_mut().find(|app| app.state == due)?;
        app.state = if started {
            State::Starting
        } else {
            State::Idle(now + RETRY_DELAY)
        };
        Some(())
    }

    pub(super) fn app_started(&mut self, table: &mut NodeTable, id: SessionId) {
        let Some(app) = self.apps.as_mut().and_then(Apps::starting) else {
            return;
        };
        app.state = if self.registers {
            State::Registering(id)
        } else {
            State::Ready(id)
        };
        app.offer = None;
        let request = Rpc::registration(0, &app.name, &app.id);
        if self.registers && self.call(table.now, id, request, None).is_err() {
            self.app_registered(table, id, Err("the link is congested".to_owned()));
        }
    }

    pub(super) fn app_refused(&mut self, table: &mut NodeTable, why: &Ending) {
        if let Some(app) = self.apps.as_mut().and_then(Apps::starting) {
            app.state = State::Idle(table.now + RETRY_DELAY);
            log_problem(table, app, why.to_string());
        }
    }

    pub(super) fn app_registered(
        &mut self,
        table: &mut NodeTable,
        id: SessionId,
        result: Result<(), String>,
    ) {
        let Some(app) = self.apps.as_mut().and_then(|apps| apps.with_session(id)) else {
            return;
        };
        match result {
            Ok(()) => app.state = State::Ready(id),
            Err(why) => {
                log_problem(table, app, format!("RegisterAppInterface failed: {why}"));
                // If the request cannot be queued, its timeout still ends the session.
                let _ = self.endpoint.end(table.now, id, Service::Rpc);
            }
        }
    }

    pub(super) fn join_secondary(
        &mut self,
        table: &mut NodeTable,
        id: SessionId,
        address: SocketAddr,
    ) {
        let Some(apps) = &mut self.apps else { return };
        if apps.secondary == Secondary::Disabled {
            return;
        }
        if let Some(app) = apps.with_session(id) {
            app.joining = Some(table.now + JOIN_TIMEOUT);
            app.offer = Some((address, table.now + REJOIN_DELAY));
        }
        match apps.secondary {
            Secondary::Closed => {
                apps.secondary = Secondary::Opening;
                table.actions.push_back(Action::Connect(SECONDARY, address));
            }
            Secondary::Open => self.register_secondaries(),
            Secondary::Opening | Secondary::Disabled => {}
        }
    }

    /// Opens a lost secondary transport again, now that a stream could use it.
    pub(super) fn rejoin_secondary(&mut self, table: &mut NodeTable, id: SessionId) -> Option<()> {
        let (address, from) = self.apps.as_mut()?.with_session(id)?.offer?;
        if from <= table.now && self.endpoint.session(id)?.secondary.is_none() {
            self.join_secondary(table, id, address);
        }
        Some(())
    }

    fn register_secondaries(&mut self) {
        for app in self.apps.iter_mut().flat_map(|apps| &mut apps.list) {
            if let Some(id) = app.joining.and(app.session())
                && self
                    .endpoint
                    .session(id)
                    .is_some_and(|session| session.secondary.is_none())
            {
                // This fails harmlessly if an earlier offer has already started the registration.
                let _ = self.endpoint.register_secondary(id, Transport(SECONDARY.0));
            }
        }
    }
}

fn log_problem(table: &mut NodeTable, app: &mut App, problem: String) {
    if app.problem != problem {
        table.log(format_args!("no session for {}: {problem}", app.name));
        app.problem = problem;
    }
}
