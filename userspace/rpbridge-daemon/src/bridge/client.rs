//! One connection to a node of a bridge.

use rpbridge::connection::Backlog;
use rpbridge::{Error, Micros, Port};
use rpbridge_protocol::guest::{Context, Guest, Step};
use rpbridge_protocol::hub::{ClientId, Delivery, HOLD_IDLE_LIMIT, Hub, WAIT_LIMIT, is_deferred};

use super::MAX_CLIENTS;
use super::handler::{NodeHandler, PollStatus};
use crate::Socket;

/// Once an `rpbp` client has this much unread output, its edges are dropped and counted.
const MAX_EDGE_BACKLOG: usize = 64 * 1024;
/// The same limit for ticks, which is 1.5 s of the fastest stream. Only one client has the stream.
const MAX_TICK_BACKLOG: usize = 512 * 1024;
/// Output of this size is written at once, even if more is coming.
const COALESCE_LIMIT: usize = 4096;
/// The most polls of one node in one turn of the event loop.
const POLLS_PER_TURN: usize = 256;

type DaemonHub = Hub<Vec<u8>, MAX_CLIENTS>;

enum Role {
    /// A client of the `rpbp` node.
    Guest(Box<Guest<Vec<u8>>>),
    /// A client of any other node. `handler` is `None` once it has finished.
    Handler {
        id: ClientId,
        port: Port,
        handler: Option<Box<dyn NodeHandler>>,
    },
}

pub(super) struct BridgeClient {
    pub(super) socket: Socket,
    role: Role,
    /// Whether the guest has no complete frame left to process.
    needs_input: bool,
    /// When the handler wants to be polled again.
    alarm: Option<Micros>,
    /// Since when a client that has closed its socket has got no further with what it wrote.
    dormant_since: Option<Micros>,
}

impl BridgeClient {
    pub(super) fn new(
        socket: Socket,
        id: ClientId,
        port: Port,
        handler: Option<Box<dyn NodeHandler>>,
    ) -> Self {
        let role = if handler.is_some() {
            Role::Handler { id, port, handler }
        } else {
            let mut guest = Box::new(Guest::new(Vec::new(), Vec::new()));
            guest.bind(id);
            Role::Guest(guest)
        };
        Self {
            socket,
            role,
            needs_input: true,
            alarm: None,
            dormant_since: None,
        }
    }

    pub(super) fn id(&self) -> ClientId {
        match &self.role {
            Role::Guest(guest) => guest.id(),
            Role::Handler { id, .. } => *id,
        }
    }

    pub(super) fn deliver(&mut self, delivery: Delivery<'_>) {
        if matches!(&delivery, Delivery::Finished { outcome, .. } if !is_deferred(outcome)) {
            self.dormant_since = None;
        }
        match &mut self.role {
            Role::Handler { port, .. } => port.deliver(delivery),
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

    /// Does the work that does not need the hub, and writes to the client. Returns whether more
    /// such work remains.
    pub(super) fn service(&mut self) -> bool {
        if self.socket.is_backed_up() {
            self.socket.flush();
        }
        let mut more = false;
        match &mut self.role {
            Role::Guest(guest) if !self.socket.is_backed_up() => {
                guest.tell_losses(&mut self.socket.output)
            }
            Role::Guest(_) => {}
            Role::Handler { handler, .. } => {
                match poll_handler(handler, &mut self.socket) {
                    PollStatus::Done => *handler = None,
                    // The handler may be waiting for the room that the flush below makes.
                    PollStatus::Idle => more = self.socket.is_backed_up(),
                    PollStatus::Progress => {
                        self.socket.flush();
                        return true;
                    }
                }
            }
        }
        if !self.is_coalescing() {
            self.socket.flush();
        }
        more && !self.socket.is_backed_up()
    }

    /// Whether [`service`](Self::service) is holding back a little output because more will follow.
    pub(super) fn is_coalescing(&mut self) -> bool {
        (1..COALESCE_LIMIT).contains(&self.socket.output.len()) && self.wants_turn()
    }

    /// Returns when to call [`service`](Self::service) again even if no event arrives.
    pub(super) fn take_alarm(&mut self, hub: &mut DaemonHub) -> Option<Micros> {
        if let Role::Handler { handler, .. } = &self.role {
            self.alarm = handler.as_ref().and_then(|handler| handler.take_alarm());
        }
        if self.socket.is_gone() && hub.in_flight(self.id()) == 0 {
            self.dormant_since.get_or_insert_with(rpbridge::now);
        }
        self.alarm.into_iter().chain(self.drop_deadline(hub)).min()
    }

    /// Returns when a client that has closed its socket is dropped. It may have been killed, and must
    /// not keep its locks, or a place among those who wait, for long.
    pub(super) fn drop_deadline(&mut self, hub: &DaemonHub) -> Option<Micros> {
        let since = self.dormant_since?;
        if hub.has_locks(self.id()) {
            Some(since + HOLD_IDLE_LIMIT)
        } else if self.wants_turn() {
            Some(since + WAIT_LIMIT + HOLD_IDLE_LIMIT)
        } else {
            None
        }
    }

    /// Whether the client has closed its socket, and is only sleeping or has long been waiting.
    pub(super) fn can_make_room(&self, now: Micros) -> bool {
        let sleeps = self.alarm.is_some_and(|at| at > now + HOLD_IDLE_LIMIT);
        self.dormant_since
            .is_some_and(|since| sleeps || now >= since + WAIT_LIMIT)
    }

    /// Whether [`step`](Self::step) has something to do.
    pub(super) fn wants_turn(&mut self) -> bool {
        match &self.role {
            Role::Handler { port, .. } => port.has_unsent(),
            Role::Guest(guest) => {
                let socket = &mut self.socket;
                let unfinished = guest.has_partial_frame() && socket.is_input_over();
                let has_work = !self.needs_input || guest.is_waiting() || unfinished;
                !socket.is_backed_up() && (has_work || socket.has_input())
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
            Role::Handler { id, port, .. } => {
                let step = port.step(hub, *id, now, to_device);
                if step == Step::Progress && !hub.has_locks(*id) {
                    self.dormant_since = None;
                }
                return step;
            }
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
        self.needs_input = step == Step::Hungry;
        step
    }

    /// Whether the connection can be closed. A client that has only shut down its writing side
    /// still gets its responses, edges and ticks.
    pub(super) fn is_finished(&mut self, hub: &mut DaemonHub) -> bool {
        let id = self.id();
        let done = match &self.role {
            Role::Handler { port, handler, .. } => handler.is_none() && !port.has_unsent(),
            Role::Guest(guest) => {
                let input_done =
                    self.needs_input && self.socket.is_input_over() && !guest.has_partial_frame();
                input_done && (self.socket.is_gone() || !hub.is_listening(id))
            }
        };
        // A request in flight may yet be handed back.
        done && hub.in_flight(id) == 0 && self.socket.output.is_empty()
    }

    /// Lets the node report `error` to its client, and closes the connection.
    pub(super) fn hang_up(mut self, error: &Error) {
        if let Role::Handler { port, .. } = &self.role {
            port.close(error.clone());
        }
        self.service();
    }
}

/// Polls a handler until it stops making progress, or for at most [`POLLS_PER_TURN`] times.
fn poll_handler(handler: &mut Option<Box<dyn NodeHandler>>, socket: &mut Socket) -> PollStatus {
    let Some(handler) = handler else {
        return PollStatus::Done;
    };
    for _ in 0..POLLS_PER_TURN {
        let status = handler.poll(socket);
        if status != PollStatus::Progress {
            return status;
        }
    }
    PollStatus::Progress
}
