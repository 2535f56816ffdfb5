//! One connection to a node of a bridge.

use rpbridge::connection::Backlog;
use rpbridge::{Error, Micros, Port};
use rpbridge_protocol::guest::{Context, Guest, Step};
use rpbridge_protocol::hub::{ClientId, Delivery, Hub};

use super::MAX_CLIENTS;
use super::talk::{Talk, Talked};
use crate::Socket;

/// Unread output from which an `rpbp` client's edges are dropped and counted.
const MAX_EDGE_BACKLOG: usize = 64 * 1024;
/// The same for ticks: 1.5 s of the fastest stream. Only one client has the stream.
const MAX_TICK_BACKLOG: usize = 512 * 1024;
/// Output that is worth a write of its own, however much more is to come.
const WORTH_A_WRITE: usize = 4096;
/// Polls of one node in one turn of the loop.
const POLLS_PER_TURN: usize = 256;

type DaemonHub = Hub<Vec<u8>, MAX_CLIENTS>;

enum Role {
    Guest(Box<Guest<Vec<u8>>>),
    /// `talk` is `None` once it is done.
    Talker {
        id: ClientId,
        port: Port,
        talk: Option<Box<dyn Talk>>,
    },
}

pub(super) struct Client {
    pub(super) socket: Socket,
    role: Role,
    /// A guest has no whole frame left.
    hungry: bool,
}

impl Client {
    pub(super) fn new(
        socket: Socket,
        id: ClientId,
        port: Port,
        talk: Option<Box<dyn Talk>>,
    ) -> Self {
        let role = if talk.is_some() {
            Role::Talker { id, port, talk }
        } else {
            let mut guest = Box::new(Guest::new(Vec::new(), Vec::new()));
            guest.bind(id);
            Role::Guest(guest)
        };
        Self {
            socket,
            role,
            hungry: true,
        }
    }

    pub(super) fn id(&self) -> ClientId {
        match &self.role {
            Role::Guest(guest) => guest.id(),
            Role::Talker { id, .. } => *id,
        }
    }

    pub(super) fn deliver(&mut self, delivery: Delivery<'_>) {
        match &mut self.role {
            Role::Talker { port, .. } => port.deliver(delivery),
            Role::Guest(guest) => {
                let limit = match delivery {
                    Delivery::Tick { .. } => MAX_TICK_BACKLOG,
                    _ => MAX_EDGE_BACKLOG,
                };
                let output = &mut self.socket.output;
                guest.deliver(delivery, output.len() < limit, output);
            }
        }
    }

    /// Does what needs no hub, and writes to the client. Returns whether more of that is left.
    pub(super) fn tend(&mut self) -> bool {
        if self.socket.is_backed_up() {
            self.socket.flush();
        }
        let mut more = false;
        match &mut self.role {
            Role::Guest(guest) if !self.socket.is_backed_up() => {
                guest.tell_losses(&mut self.socket.output)
            }
            Role::Guest(_) | Role::Talker { talk: None, .. } => {}
            Role::Talker {
                talk: slot @ Some(_),
                ..
            } => {
                let mut polls =
                    (0..POLLS_PER_TURN).filter_map(|_| Some(slot.as_mut()?.poll(&mut self.socket)));
                match polls.find(|talked| *talked != Talked::Progress) {
                    Some(Talked::Done) => *slot = None,
                    // It may have stopped for want of the room that the flush below makes.
                    Some(_) => more = self.socket.is_backed_up(),
                    None => {
                        self.socket.flush();
                        return true;
                    }
                }
            }
        }
        if !self.is_gathering() {
            self.socket.flush();
        }
        more && !self.socket.is_backed_up()
    }

    /// Whether it has a little output, which [`tend`](Self::tend) keeps back since more will follow.
    pub(super) fn is_gathering(&mut self) -> bool {
        (1..WORTH_A_WRITE).contains(&self.socket.output.len()) && self.wants_turn()
    }

    /// When to [`tend`](Self::tend) it again even without news.
    pub(super) fn take_alarm(&self) -> Option<Micros> {
        match &self.role {
            Role::Talker { talk, .. } => talk.as_ref()?.take_alarm(),
            Role::Guest(_) => None,
        }
    }

    /// Whether [`step`](Self::step) has something to do.
    pub(super) fn wants_turn(&mut self) -> bool {
        match &self.role {
            Role::Talker { port, .. } => port.has_unsent(),
            Role::Guest(guest) => {
                let socket = &mut self.socket;
                let unfinished = guest.has_partial_frame() && socket.is_input_over();
                !socket.is_backed_up() && (!self.hungry || socket.has_input() || unfinished)
            }
        }
    }

    /// Offers the hub one request.
    pub(super) fn step(
        &mut self,
        hub: &mut DaemonHub,
        now: Micros,
        to_device: &mut Backlog,
    ) -> Step {
        let guest = match &mut self.role {
            Role::Talker { id, port, .. } => return port.step(hub, *id, now, to_device),
            Role::Guest(_) if self.socket.is_backed_up() => return Step::Hungry,
            Role::Guest(guest) => guest,
        };
        let mut step = self.socket.with_input(|input, to_client| {
            guest.step(
                input,
                &mut Context {
                    hub,
                    now,
                    to_device,
                    to_client,
                },
            )
        });
        if step == Step::Hungry
            && (self.socket.has_input()
                || self.socket.is_input_over() && guest.give_up(&mut self.socket.output))
        {
            step = Step::Progress;
        }
        self.hungry = step == Step::Hungry;
        step
    }

    /// Whether the connection has served its purpose. A client that has only shut down its writing
    /// side still gets its answers, edges and ticks.
    pub(super) fn is_over(&mut self, hub: &mut DaemonHub) -> bool {
        let id = self.id();
        let done = match &self.role {
            Role::Talker { port, talk, .. } => talk.is_none() && !port.has_unsent(),
            Role::Guest(guest) => {
                let said_all =
                    self.hungry && self.socket.is_input_over() && !guest.has_partial_frame();
                said_all
                    && (self.socket.is_gone() || hub.in_flight(id) == 0 && !hub.is_listening(id))
            }
        };
        done && self.socket.output.is_empty()
    }

    /// Lets the node tell its client why it is about to be hung up on.
    pub(super) fn hang_up(mut self, error: &Error) {
        if let Role::Talker { port, .. } = &self.role {
            port.close(error.clone());
        }
        self.tend();
    }
}
