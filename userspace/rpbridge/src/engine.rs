//! The thread behind a [`Bridge`](crate::Bridge).
//!
//! The device must be read at all times, whatever the application is doing: the firmware drops
//! replies that nobody takes, and an unread stream sets off its watchdog. Callers write their own
//! requests, so a command costs one change of thread, not two.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;

use mio::{Events, Poll, Token, Waker};
use rpbridge_protocol::Micros;
use rpbridge_protocol::guest::Step;
use rpbridge_protocol::hub::{ClientId, Delivery};
use rpbridge_protocol::session::{Config, Counters, Loss};

use crate::connection::{Connection, Tap, timeout_until};
use crate::link::Link;
use crate::threads::without_signals;
use crate::turns::Turns;
use crate::{DeviceInfo, Error, ErrorKind, Port, Result, now};

/// How many handles of one bridge a process may have open at once.
pub(crate) const MAX_CLIENTS: usize = 128;
/// Unread notices kept for each handle: 6.5 s of the fastest stream.
const MAX_NOTICES: usize = 65_536;
/// How long closing waits for the device to confirm that streams and watches have stopped.
const CLOSE_WAIT: Micros = 1_000_000;
/// How long a pause waits for the commands in flight. The slowest takes 2.3 s.
const QUIET_WAIT: Micros = 3_000_000;

const LINK: Token = Token(0);
const WAKER: Token = Token(1);

struct Member {
    id: ClientId,
    port: Port,
}

struct State {
    connection: Connection<MAX_CLIENTS>,
    /// By the index of their ids.
    members: Vec<Option<Member>>,
    turns: Turns,
    /// When the thread will wake by itself.
    wakes_at: Option<Micros>,
    closing_by: Option<Micros>,
    interrupted: bool,
}

struct Shared {
    state: Mutex<State>,
    waker: Waker,
}

/// Stops and joins the thread when it is dropped.
pub(crate) struct Engine {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
    pub(crate) info: Arc<DeviceInfo>,
}

impl Engine {
    /// Does the handshake on the caller's thread, and then starts its own.
    pub(crate) fn start(link: Box<dyn Link>, config: Config, tap: Option<Tap>) -> Result<Self> {
        let failed = |error| Error::io("cannot start the bridge's thread", &error);
        let mut poll = Poll::new().map_err(failed)?;
        let shared = Arc::new(Shared {
            waker: Waker::new(poll.registry(), WAKER).map_err(failed)?,
            state: Mutex::new(State {
                connection: Connection::start(link, config, tap, poll.registry(), LINK)?,
                members: Vec::new(),
                turns: Turns::default(),
                wakes_at: Some(0),
                closing_by: None,
                interrupted: false,
            }),
        });
        let mut events = Events::with_capacity(8);
        let info = loop {
            let state = shared.turn(&mut poll, &mut events);
            if let Some(error) = state.connection.failure() {
                return Err(error);
            }
            if let Some(info) = state.connection.info() {
                break Arc::new(info);
            }
        };
        let own = Arc::clone(&shared);
        let run = move || while !own.turn(&mut poll, &mut events).is_finished() {};
        let thread = std::thread::Builder::new().name("rpbridge".into());
        let thread = without_signals(|| thread.spawn(run));
        Ok(Self {
            shared,
            thread: Some(thread.map_err(failed)?),
            info,
        })
    }

    pub(crate) fn join(&self) -> Result<(ClientId, Port)> {
        let mut state = self.shared.lock();
        let too_many = || {
            Error::new(
                ErrorKind::Busy,
                format!("over {MAX_CLIENTS} handles are open"),
            )
        };
        let id = state.connection.hub.join().ok_or_else(too_many)?;
        let port = Port::new(Arc::clone(&self.info), MAX_NOTICES);
        if state.interrupted {
            port.lock().interrupt();
        } else if let Some(error) = state.connection.failure() {
            port.close(error);
        }
        if state.members.len() <= id.index() {
            state.members.resize_with(id.index() + 1, || None);
        }
        state.members[id.index()] = Some(Member {
            id,
            port: port.clone(),
        });
        Ok((id, port))
    }

    pub(crate) fn leave(&self, id: ClientId) {
        self.shared.act(|state| {
            if let Some(member) = state.members[id.index()].take() {
                member.port.close(Loss::Disconnected.into());
            }
            let Connection { hub, out, .. } = &mut state.connection;
            hub.leave(id, now(), out);
        });
    }

    /// Gives a member with queued requests its turns.
    pub(crate) fn kick(&self, id: ClientId) {
        self.shared.act(|state| _ = state.turns.join(id.index()));
    }

    pub(crate) fn interrupt(&self) {
        self.shared.act(|state| {
            state.interrupted = true;
            state
                .members
                .iter()
                .flatten()
                .for_each(|member| member.port.lock().interrupt());
        });
    }

    pub(crate) fn while_quiet<T>(&self, pause: impl FnOnce() -> T) -> T {
        if self
            .shared
            .lock()
            .connection
            .hub
            .session()
            .peer()
            .is_shared()
        {
            return pause();
        }
        self.shared.act(|state| {
            let Connection { hub, out, .. } = &mut state.connection;
            hub.suspend(now(), out);
        });
        let deadline = now() + QUIET_WAIT;
        while !self.shared.lock().connection.hub.is_idle() && now() < deadline {
            std::thread::sleep(std::time::Duration::from_millis(2));
        }
        let output = pause();
        self.shared.act(|state| {
            let Connection { hub, out, .. } = &mut state.connection;
            hub.resume(now(), out, &mut deliver_to(&state.members));
        });
        output
    }

    pub(crate) fn counters(&self) -> Counters {
        self.shared.lock().connection.hub.session().counters()
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        self.shared.act(|state| {
            state.closing_by = Some(now() + CLOSE_WAIT);
            state.wakes_at = None;
        });
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

fn deliver_to(members: &[Option<Member>]) -> impl FnMut(ClientId, Delivery<'_>) {
    |id, delivery| {
        if let Some(Some(member)) = members.get(id.index()) {
            member.port.deliver(delivery);
        }
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Changes the state from a caller's thread.
    fn act(&self, change: impl FnOnce(&mut State)) {
        let mut state = self.lock();
        change(&mut state);
        if state.advance() {
            // An eventfd that cannot be written to is already readable.
            let _ = self.waker.wake();
        }
    }

    /// Waits for the device or a deadline, and acts on it.
    fn turn(&self, poll: &mut Poll, events: &mut Events) -> MutexGuard<'_, State> {
        let timeout = timeout_until(self.lock().wakes_at);
        // It fails only for a signal, and then reports nothing.
        let _ = poll.poll(events, timeout);
        let mut state = self.lock();
        let State {
            connection,
            members,
            wakes_at,
            ..
        } = &mut *state;
        *wakes_at = wakes_at.filter(|&at| at > now());
        events
            .iter()
            .filter(|e| e.token() == LINK)
            .for_each(|e| connection.ready(e));
        connection.receive(&mut deliver_to(members));
        if let Some(error) = connection.failure() {
            members
                .iter()
                .flatten()
                .for_each(|member| member.port.close(error.clone()));
        }
        state.advance();
        state
    }
}

impl State {
    /// Sends what can be sent and wakes the callers that have news. Returns whether the thread must
    /// now wake sooner than it meant to. Its alarm is never put back, which spares most commands
    /// that signal.
    fn advance(&mut self) -> bool {
        let Connection { hub, out, .. } = &mut self.connection;
        let (members, now) = (&self.members, now());
        self.turns
            .run(hub, usize::MAX, |hub, index| match &members[index] {
                Some(member) => member.port.step(hub, member.id, now, out),
                None => Step::Hungry,
            });
        self.connection.flush();
        self.members
            .iter()
            .flatten()
            .for_each(|member| member.port.wake());
        let deadlines = [self.wakes_at, self.connection.deadline(), self.closing_by];
        let soonest = deadlines.into_iter().flatten().min();
        std::mem::replace(&mut self.wakes_at, soonest) != soonest
    }

    fn is_finished(&self) -> bool {
        let closed = |deadline| self.connection.hub.is_idle() || now() >= deadline;
        self.connection.failure().is_some() || self.closing_by.is_some_and(closed)
    }
}
