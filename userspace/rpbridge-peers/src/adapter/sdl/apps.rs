//! The applications that the daemon plays: each keeps a session started and registered.

use super::Sdl;
use crate::adapter::Refusal;
use crate::desk::Desk;
use crate::{Action, LinkId, Spec};
use sdl::{Ending, MAX_SESSIONS, Rpc, Service, SessionId, Transport};
use std::net::SocketAddr;
use std::time::Duration;

const SECONDARY: LinkId = LinkId(u32::MAX);
/// The pause before a session that was refused or ended is asked for again.
const RETRY: Duration = Duration::from_secs(2);
/// How long audio and video wait for a secondary transport that was offered.
const JOINING: Duration = Duration::from_secs(3);
/// After a failed attempt at that transport, streams do without it for so long.
const REJOIN: Duration = Duration::from_secs(10);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    /// To be started at this time, if there is a link.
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
    /// Why it is not ready.
    problem: String,
    /// Until when it waits for its secondary transport.
    joining: Option<Duration>,
    /// Where that transport was offered, and from when it may be tried again.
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
    /// The user has not allowed connections to where the head unit points.
    Unwanted,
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
        let wanted = spec.switch("secondary")?.unwrap_or(false);
        Ok(Self {
            list,
            primary: None,
            secondary: if wanted {
                Secondary::Closed
            } else {
                Secondary::Unwanted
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

    /// Head units answer starts in order, so one start at a time is all that needs remembering.
    fn starting(&mut self) -> Option<&mut App> {
        self.list
            .iter_mut()
            .find(|app| app.state == State::Starting)
    }

    pub fn joined(&mut self, id: SessionId) {
        if let Some(app) = self.with_session(id) {
            app.joining = None;
            app.offer = app.offer.map(|(address, _)| (address, Duration::ZERO));
        }
    }

    pub fn ended(&mut self, now: Duration, id: SessionId, why: &str) {
        if let Some(app) = self.with_session(id) {
            if app.state == State::Ready(id) {
                app.problem = why.to_owned();
            }
            (app.state, app.joining) = (State::Idle(now + RETRY), None);
        }
    }

    /// Says whether it was the primary link.
    pub fn link_down(&mut self, link: LinkId) -> bool {
        if link == SECONDARY {
            self.secondary = Secondary::Closed;
            self.list.iter_mut().for_each(|app| app.joining = None);
        }
        self.primary.take_if(|primary| *primary == link).is_some()
    }

    pub fn poll_timeout(&self) -> Option<Duration> {
        self.primary
            .filter(|_| self.list.iter().all(|app| app.state != State::Starting))?;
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
    pub(super) fn app_link_up(&mut self, desk: &mut Desk, link: LinkId) {
        let Some(apps) = &mut self.apps else { return };
        if link == SECONDARY {
            apps.secondary = Secondary::Open;
            return self.register_secondaries();
        }
        apps.primary = Some(link);
        apps.list
            .iter_mut()
            .for_each(|app| app.state = State::Idle(desk.now));
        self.start_apps(desk.now);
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
            State::Idle(now + RETRY)
        };
        Some(())
    }

    pub(super) fn app_started(&mut self, desk: &mut Desk, id: SessionId) {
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
        if self.registers && self.call(desk.now, id, request, None).is_err() {
            self.app_registered(desk, id, Err("the link is congested".to_owned()));
        }
    }

    pub(super) fn app_refused(&mut self, desk: &mut Desk, why: &Ending) {
        if let Some(app) = self.apps.as_mut().and_then(Apps::starting) {
            app.state = State::Idle(desk.now + RETRY);
            note_problem(desk, app, why.to_string());
        }
    }

    pub(super) fn app_registered(
        &mut self,
        desk: &mut Desk,
        id: SessionId,
        outcome: Result<(), String>,
    ) {
        let Some(app) = self.apps.as_mut().and_then(|apps| apps.with_session(id)) else {
            return;
        };
        match outcome {
            Ok(()) => app.state = State::Ready(id),
            Err(why) => {
                note_problem(desk, app, format!("RegisterAppInterface failed: {why}"));
                // If even this cannot be queued, its wait still ends the session.
                let _ = self.endpoint.end(desk.now, id, Service::Rpc);
            }
        }
    }

    pub(super) fn join_secondary(&mut self, desk: &mut Desk, id: SessionId, address: SocketAddr) {
        let Some(apps) = self
            .apps
            .as_mut()
            .filter(|apps| apps.secondary != Secondary::Unwanted)
        else {
            return;
        };
        if let Some(app) = apps.with_session(id) {
            app.joining = Some(desk.now + JOINING);
            app.offer = Some((address, desk.now + REJOIN));
        }
        match apps.secondary {
            Secondary::Closed => {
                apps.secondary = Secondary::Opening;
                desk.actions.push_back(Action::Connect(SECONDARY, address));
            }
            Secondary::Open => self.register_secondaries(),
            Secondary::Opening | Secondary::Unwanted => {}
        }
    }

    /// Opens a lost secondary transport again, now that a stream could use it.
    pub(super) fn rejoin_secondary(&mut self, desk: &mut Desk, id: SessionId) -> Option<()> {
        let (address, from) = self.apps.as_mut()?.with_session(id)?.offer?;
        if from <= desk.now && self.endpoint.session(id)?.secondary.is_none() {
            self.join_secondary(desk, id, address);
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
                // A second offer finds the registration under way, and changes nothing.
                let _ = self.endpoint.register_secondary(id, Transport(SECONDARY.0));
            }
        }
    }
}

fn note_problem(desk: &mut Desk, app: &mut App, problem: String) {
    if app.problem != problem {
        desk.log(format_args!("no session for {}: {problem}", app.name));
        app.problem = problem;
    }
}
