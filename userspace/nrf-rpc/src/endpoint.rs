//! The endpoint's public operations. The `receive` module handles what the peer sends.

mod receive;

use crate::conversation::{Call, Conversation, Conversations, MAX_DEPTH};
use crate::group::{Binding, Groups};
use crate::packet::{Code, Kind, MAX_PAYLOAD, NONE, Packet};
use crate::uart::{Counters, Uart};
use crate::{Error, Group, Ticket};
use std::collections::VecDeque;
use std::time::Duration;

/// The most sent events that can await an acknowledgment.
pub const MAX_EVENTS: usize = 32;
/// Calls and events are refused while this many packets are queued. The rest of the queue is
/// reserved for answers.
const QUEUE_LIMIT: usize = 64;
const INIT_INTERVAL: Duration = Duration::from_secs(1);
/// Lowest and highest protocol version: 0.
const VERSIONS: u8 = 0x00;

/// The settings of an [`Endpoint`].
#[derive(Debug, Clone)]
pub struct Config {
    /// How long to wait for a link acknowledgment in reliable mode (Nordic's code waits 50 ms).
    /// `None` selects plain mode.
    pub reliable: Option<Duration>,
    /// How long to wait for a response or an event's acknowledgment.
    pub timeout: Duration,
    /// Whether to add each group that the peer names. Nordic's code ignores those it lacks.
    pub adopt_groups: bool,
    /// Whether to rotate through the contexts, so that a duplicated response finds its context
    /// idle. Nordic's code takes the lowest free one.
    pub rotate_contexts: bool,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            reliable: None,
            timeout: Duration::from_secs(5),
            adopt_groups: false,
            rotate_contexts: true,
        }
    }
}

/// What an [`Endpoint`] reports.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// The peer has announced its id for the group, for the first time or after a restart.
    Bound(Group),
    /// The results of a call.
    Response(Ticket, Vec<u8>),
    /// The peer has handled an event.
    Acknowledged(Ticket),
    /// A call got no response, or an event no acknowledgment.
    Failed(Ticket, Error),
    /// A command from the peer, which must be answered with [`Endpoint::respond`] or
    /// [`Endpoint::refuse`].
    Command {
        /// Identifies the command in the answer.
        ticket: Ticket,
        /// Its group.
        group: Group,
        /// The command.
        id: u8,
        /// Its arguments.
        payload: Vec<u8>,
        /// Our call whose handler sent this command, if it is a callback.
        within: Option<Ticket>,
    },
    /// A command from the peer no longer needs an answer.
    Cancelled(Ticket),
    /// An event from the peer, which must be answered with [`Endpoint::acknowledge`].
    Notice {
        /// Its group.
        group: Group,
        /// The event.
        id: u8,
        /// Its arguments.
        payload: Vec<u8>,
    },
}

/// An event that we sent. Acknowledgments carry only the group and id, so they are matched in
/// order.
#[derive(Debug)]
struct PendingEvent {
    ticket: Ticket,
    group: Group,
    id: u8,
    deadline: Duration,
    sent: bool,
    acknowledged: bool,
    /// Its failure has been reported, and it is kept only to absorb its acknowledgment.
    reported: bool,
}

/// One end of a link. Both ends can call and serve.
#[derive(Debug)]
pub struct Endpoint {
    config: Config,
    uart: Uart,
    groups: Groups,
    conversations: Conversations,
    pending_events: Vec<PendingEvent>,
    last_ticket: u64,
    events: VecDeque<Event>,
    ignored: u64,
}

impl Endpoint {
    /// Creates an endpoint without groups.
    pub fn new(config: Config) -> Self {
        Self {
            uart: Uart::new(config.reliable),
            config,
            groups: Groups::default(),
            conversations: Conversations::default(),
            pending_events: Vec::new(),
            last_ticket: 0,
            events: VecDeque::new(),
            ignored: 0,
        }
    }

    /// Adds a group. With `initiate`, it is offered to the peer every second until it is bound.
    /// Offering a name that the peer lacks halts a device that was built with assertions.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Group`] if the name is empty or too long, or if there are too many groups.
    pub fn add_group(&mut self, now: Duration, name: &str, initiate: bool) -> Result<Group, Error> {
        let group = self.groups.add(name.as_bytes())?;
        let idle = |binding: &Binding| binding.peer.is_none() && binding.init_at.is_none();
        if initiate && self.groups.get(group).is_some_and(idle) {
            self.offer_group(now, group);
        }
        Ok(group)
    }

    /// Returns a group's name. A name that the peer chose may contain any bytes.
    pub fn group_name(&self, group: Group) -> Option<&[u8]> {
        self.groups.get(group).map(|binding| &binding.name[..])
    }

    /// Whether the group can be used.
    pub fn is_bound(&self, group: Group) -> bool {
        self.groups
            .get(group)
            .is_some_and(|binding| binding.peer.is_some())
    }

    /// Whether another call and another event would be accepted.
    pub fn has_room(&self) -> bool {
        self.conversations.has_free_context()
            && self.pending_events.len() < MAX_EVENTS
            && self.uart.queued() < QUEUE_LIMIT
    }

    /// Returns the transport's counters.
    pub fn counters(&self) -> Counters {
        self.uart.counters()
    }

    /// Returns how many packets were ignored because they were malformed, late or for no group.
    pub fn ignored(&self) -> u64 {
        self.ignored
    }

    /// Starts a conversation. [`Event::Response`] or [`Event::Failed`] follows.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Id`] for id 0xff, [`Error::Size`] if the payload is too long,
    /// [`Error::Unbound`] if the group is not bound, and [`Error::Busy`] if the queue is full or no
    /// context is free.
    pub fn call(
        &mut self,
        now: Duration,
        group: Group,
        id: u8,
        payload: &[u8],
    ) -> Result<Ticket, Error> {
        self.check(group, id, payload)?;
        if self.uart.queued() >= QUEUE_LIMIT {
            return Err(Error::Busy);
        }
        let local = Some(
            self.conversations
                .free_context(self.config.rotate_contexts)?,
        );
        self.conversations.open.push(Conversation {
            local,
            ..Conversation::default()
        });
        self.push_call(now, self.conversations.open.len() - 1, group, id, payload)
    }

    /// Calls the peer from the handler of its command `within`, on the thread that waits there.
    ///
    /// # Errors
    ///
    /// Fails like [`Self::call`], and also with [`Error::OutOfTurn`] if `within` is not awaiting an
    /// answer, or [`Error::TooDeep`] if calls are nested too deeply.
    pub fn call_back(
        &mut self,
        now: Duration,
        within: Ticket,
        group: Group,
        id: u8,
        payload: &[u8],
    ) -> Result<Ticket, Error> {
        self.check(group, id, payload)?;
        let index = self.conversations.serving(within)?;
        self.push_call(now, index, group, id, payload)
    }

    fn push_call(
        &mut self,
        now: Duration,
        index: usize,
        group: Group,
        command: u8,
        payload: &[u8],
    ) -> Result<Ticket, Error> {
        let Conversation {
            local,
            peer,
            ref stack,
        } = self.conversations.open[index];
        if stack.len() >= MAX_DEPTH {
            return Err(Error::TooDeep);
        }
        let rotate = self.config.rotate_contexts;
        let local = match local {
            Some(context) => context,
            None => self.conversations.free_context(rotate)?,
        };
        let ticket = self.send(
            Kind::Command(local),
            command,
            peer.unwrap_or(NONE),
            group,
            payload,
        );
        let deadline = Some(now + self.config.timeout);
        let conversation = &mut self.conversations.open[index];
        conversation.local = Some(local);
        conversation.stack.push(Call {
            ticket,
            group,
            command,
            deadline,
        });
        Ok(ticket)
    }

    /// Answers an [`Event::Command`].
    ///
    /// # Errors
    ///
    /// Returns [`Error::Size`] if the payload is too long, and [`Error::OutOfTurn`] if the command
    /// is not awaiting an answer.
    pub fn respond(&mut self, ticket: Ticket, payload: &[u8]) -> Result<(), Error> {
        if payload.len() > MAX_PAYLOAD {
            return Err(Error::Size);
        }
        let index = self.conversations.serving(ticket)?;
        let context = self.conversations.open[index].peer.unwrap_or(NONE);
        let call = self.conversations.pop(index).ok_or(Error::OutOfTurn)?;
        self.send(Kind::Response, NONE, context, call.group, payload);
        Ok(())
    }

    /// Answers an [`Event::Command`] with an error report. Nordic's caller stays blocked on it.
    ///
    /// # Errors
    ///
    /// Returns [`Error::OutOfTurn`] if the command is not awaiting an answer.
    pub fn refuse(&mut self, ticket: Ticket, code: Code) -> Result<(), Error> {
        let index = self.conversations.serving(ticket)?;
        let call = self.conversations.pop(index).ok_or(Error::OutOfTurn)?;
        self.report(Kind::Command(0), call.command, call.group, code);
        Ok(())
    }

    /// Sends an event. [`Event::Acknowledged`] or [`Event::Failed`] follows.
    ///
    /// # Errors
    ///
    /// Fails like [`Self::call`], with [`Error::Busy`] if the queue is full or [`MAX_EVENTS`] are
    /// pending.
    pub fn emit(
        &mut self,
        now: Duration,
        group: Group,
        id: u8,
        payload: &[u8],
    ) -> Result<Ticket, Error> {
        self.check(group, id, payload)?;
        if self.pending_events.len() >= MAX_EVENTS || self.uart.queued() >= QUEUE_LIMIT {
            return Err(Error::Busy);
        }
        let ticket = self.send(Kind::Event, id, NONE, group, payload);
        let deadline = now + self.config.timeout;
        let (sent, acknowledged, reported) = (false, false, false);
        self.pending_events.push(PendingEvent {
            ticket,
            group,
            id,
            deadline,
            sent,
            acknowledged,
            reported,
        });
        Ok(ticket)
    }

    /// Answers an [`Event::Notice`]. An error is reported first, and the acknowledgment still sent.
    pub fn acknowledge(&mut self, group: Group, id: u8, error: Option<Code>) {
        if let Some(code) = error {
            self.report(Kind::Event, id, group, code);
        }
        self.send(Kind::EventAck, id, NONE, group, &[]);
    }

    fn check(&self, group: Group, id: u8, payload: &[u8]) -> Result<(), Error> {
        if id == NONE {
            Err(Error::Id)
        } else if payload.len() > MAX_PAYLOAD {
            Err(Error::Size)
        } else if !self.is_bound(group) {
            Err(Error::Unbound)
        } else {
            Ok(())
        }
    }

    fn ticket(&mut self) -> Ticket {
        self.last_ticket += 1;
        Ticket(self.last_ticket)
    }

    fn send(&mut self, kind: Kind, id: u8, context: u8, group: Group, payload: &[u8]) -> Ticket {
        let destination_group = self.groups.get(group).and_then(|b| b.peer).unwrap_or(NONE);
        let packet = Packet {
            kind,
            id,
            context,
            source_group: group.0,
            destination_group,
            payload,
        };
        let ticket = self.ticket();
        self.uart.send(ticket, packet.encode());
        ticket
    }

    fn report(&mut self, about: Kind, id: u8, group: Group, code: Code) {
        self.send(
            Kind::ErrorReport,
            id,
            about.byte(),
            group,
            &code.0.to_le_bytes(),
        );
    }

    fn send_init(&mut self, group: Group, destination_group: u8) {
        let payload = &[&[VERSIONS], self.group_name(group).unwrap_or_default()].concat();
        let (kind, source_group) = (Kind::Init, group.0);
        let packet = Packet {
            kind,
            id: 0,
            context: NONE,
            source_group,
            destination_group,
            payload,
        };
        let ticket = self.ticket();
        self.uart.send(ticket, packet.encode());
    }

    fn offer_group(&mut self, now: Duration, group: Group) {
        if self.uart.queued() < QUEUE_LIMIT {
            self.send_init(group, NONE);
        }
        if let Some(binding) = self.groups.get_mut(group) {
            binding.init_at = Some(now + INIT_INTERVAL);
        }
    }

    fn abandon(&mut self, why: Error, which: impl Fn(&Conversation) -> bool) {
        for call in self.conversations.abandon(which) {
            self.uart.cancel(call.ticket);
            self.events.push_back(match call.deadline {
                Some(_) => Event::Failed(call.ticket, why),
                None => Event::Cancelled(call.ticket),
            });
        }
    }

    fn fail_events(&mut self, why: Error, which: impl Fn(&PendingEvent) -> bool) {
        for event in self.pending_events.extract_if(.., |event| which(event)) {
            self.uart.cancel(event.ticket);
            if !event.reported {
                self.events.push_back(Event::Failed(event.ticket, why));
            }
        }
    }

    /// Fails the calls and events that have timed out, and repeats unanswered inits.
    pub fn handle_timeout(&mut self, now: Duration) {
        let calls = self.conversations.open.iter().flat_map(|open| &open.stack);
        let calls = calls.filter_map(|call| Some((call.group, call.deadline?)));
        let events = self
            .pending_events
            .iter()
            .map(|event| (event.group, event.deadline));
        // A peer that only answers cannot tell us that it has rebooted and forgotten our id, so a
        // group that was silent for a whole wait is offered again.
        for (group, deadline) in calls.chain(events).filter(|(_, deadline)| *deadline <= now) {
            if let Some(binding) = self.groups.get_mut(group)
                && binding.last_heard + self.config.timeout <= deadline
            {
                binding.init_at.get_or_insert(now);
            }
        }
        let late = |call: &Call| call.deadline.is_some_and(|at| at <= now);
        self.abandon(Error::Timeout, |open| open.stack.iter().any(late));
        self.fail_events(Error::Timeout, |event| event.deadline <= now);
        let due = self
            .groups
            .iter()
            .filter(|(_, b)| b.init_at.is_some_and(|at| at <= now));
        for group in due.map(|(group, _)| group).collect::<Vec<_>>() {
            self.offer_group(now, group);
        }
    }

    /// Returns when to call [`Self::handle_timeout`] and [`Self::poll_transmit`].
    pub fn poll_timeout(&self) -> Option<Duration> {
        let inits = self
            .groups
            .iter()
            .filter_map(|(_, binding)| binding.init_at);
        let events = self.pending_events.iter().map(|event| event.deadline);
        inits
            .chain(events)
            .chain(self.conversations.deadline())
            .chain(self.uart.poll_timeout())
            .min()
    }

    /// Handles bytes from the link, which may be split anywhere.
    pub fn handle_input(&mut self, now: Duration, bytes: &[u8]) {
        self.uart.handle_input(now, bytes);
        self.drain_uart(now);
    }

    /// Returns the next frame for the link. Poll for events afterwards.
    pub fn poll_transmit(&mut self, now: Duration) -> Option<Vec<u8>> {
        let frame = self.uart.poll_transmit(now);
        self.drain_uart(now);
        frame
    }

    /// Returns the next event.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }
}
