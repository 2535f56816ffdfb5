//! One end of a link: what its user asks of it. What the peer sends is in `receive`.

mod receive;

use crate::conversation::{Call, Conversation, Conversations, MAX_DEPTH};
use crate::group::{Binding, Groups};
use crate::packet::{Code, Kind, MAX_PAYLOAD, NONE, Packet};
use crate::uart::{Counters, Uart};
use crate::{Error, Group, Ticket};
use std::collections::VecDeque;
use std::time::Duration;

/// Events of ours that may await their acknowledgment.
pub const MAX_EVENTS: usize = 32;
/// Calls and events are refused while so many packets are queued; the rest is kept for answers.
const QUEUE_SHARE: usize = 64;
const INIT_INTERVAL: Duration = Duration::from_secs(1);
/// Lowest and highest protocol version: 0.
const VERSIONS: u8 = 0x00;

/// The settings of an [`Endpoint`].
#[derive(Debug, Clone)]
pub struct Config {
    /// The wait for a link acknowledgment in reliable mode (Nordic's is 50 ms); `None` is plain.
    pub reliable: Option<Duration>,
    /// The wait for a response or an event's acknowledgment.
    pub timeout: Duration,
    /// Whether to add each group that the peer names. Nordic's code ignores those it lacks.
    pub adopt_groups: bool,
    /// Whether to use the contexts in turn, so that a response that comes twice finds its context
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
    /// The peer has named its id for the group, for the first time or after a restart.
    Bound(Group),
    /// The results of a call.
    Response(Ticket, Vec<u8>),
    /// The peer has handled an event.
    Acknowledged(Ticket),
    /// A call or event ends without its answer.
    Failed(Ticket, Error),
    /// The peer wants [`Endpoint::respond`] or [`Endpoint::refuse`].
    Command {
        /// Names it in the answer.
        ticket: Ticket,
        /// Its group.
        group: Group,
        /// The command.
        id: u8,
        /// Its arguments.
        payload: Vec<u8>,
        /// The call of ours from whose handler it comes.
        within: Option<Ticket>,
    },
    /// A command of the peer's needs no answer any more.
    Cancelled(Ticket),
    /// The peer wants [`Endpoint::acknowledge`].
    Notice {
        /// Its group.
        group: Group,
        /// The event.
        id: u8,
        /// Its arguments.
        payload: Vec<u8>,
    },
}

/// An event of ours. Acknowledgments name only group and id, so they are counted off in order.
#[derive(Debug)]
struct Emitted {
    ticket: Ticket,
    group: Group,
    id: u8,
    deadline: Duration,
    sent: bool,
    acknowledged: bool,
    /// It has failed already, and only waits to absorb its acknowledgment.
    reported: bool,
}

/// One end of a link. Both ends can call and serve.
#[derive(Debug)]
pub struct Endpoint {
    config: Config,
    uart: Uart,
    groups: Groups,
    conversations: Conversations,
    emitted: Vec<Emitted>,
    last_ticket: u64,
    events: VecDeque<Event>,
    ignored: u64,
}

impl Endpoint {
    /// An endpoint without groups.
    pub fn new(config: Config) -> Self {
        Self {
            uart: Uart::new(config.reliable),
            config,
            groups: Groups::default(),
            conversations: Conversations::default(),
            emitted: Vec::new(),
            last_ticket: 0,
            events: VecDeque::new(),
            ignored: 0,
        }
    }

    /// Adds a group. With `initiate` it is offered to the peer, each second until it is bound. A
    /// name that the peer lacks halts a device that was built with assertions.
    pub fn add_group(&mut self, now: Duration, name: &str, initiate: bool) -> Result<Group, Error> {
        let group = self.groups.add(name.as_bytes())?;
        let idle = |binding: &Binding| binding.peer.is_none() && binding.ask_at.is_none();
        if initiate && self.groups.get(group).is_some_and(idle) {
            self.ask(now, group);
        }
        Ok(group)
    }

    /// A group's name. One that the peer chose may hold anything.
    pub fn group_name(&self, group: Group) -> Option<&[u8]> {
        self.groups.get(group).map(|binding| &binding.name[..])
    }

    /// Whether the group can be used.
    pub fn is_bound(&self, group: Group) -> bool {
        self.groups
            .get(group)
            .is_some_and(|binding| binding.peer.is_some())
    }

    /// Whether another call and another event would be taken.
    pub fn has_room(&self) -> bool {
        self.conversations.has_free_context()
            && self.emitted.len() < MAX_EVENTS
            && self.uart.queued() < QUEUE_SHARE
    }

    /// The transport's counts.
    pub fn counters(&self) -> Counters {
        self.uart.counters()
    }

    /// Packets that were malformed, for no group, or late.
    pub fn ignored(&self) -> u64 {
        self.ignored
    }

    /// Starts a conversation. [`Event::Response`] or [`Event::Failed`] follows.
    pub fn call(
        &mut self,
        now: Duration,
        group: Group,
        id: u8,
        payload: &[u8],
    ) -> Result<Ticket, Error> {
        self.check(group, id, payload)?;
        if self.uart.queued() >= QUEUE_SHARE {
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
        let local = local.map_or_else(|| self.conversations.free_context(rotate), Ok)?;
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
    pub fn refuse(&mut self, ticket: Ticket, code: Code) -> Result<(), Error> {
        let index = self.conversations.serving(ticket)?;
        let call = self.conversations.pop(index).ok_or(Error::OutOfTurn)?;
        self.report(Kind::Command(0), call.command, call.group, code);
        Ok(())
    }

    /// Sends an event. [`Event::Acknowledged`] or [`Event::Failed`] follows.
    pub fn emit(
        &mut self,
        now: Duration,
        group: Group,
        id: u8,
        payload: &[u8],
    ) -> Result<Ticket, Error> {
        self.check(group, id, payload)?;
        if self.emitted.len() >= MAX_EVENTS || self.uart.queued() >= QUEUE_SHARE {
            return Err(Error::Busy);
        }
        let ticket = self.send(Kind::Event, id, NONE, group, payload);
        let deadline = now + self.config.timeout;
        let (sent, acknowledged, reported) = (false, false, false);
        self.emitted.push(Emitted {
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

    fn ask(&mut self, now: Duration, group: Group) {
        if self.uart.queued() < QUEUE_SHARE {
            self.send_init(group, NONE);
        }
        if let Some(binding) = self.groups.get_mut(group) {
            binding.ask_at = Some(now + INIT_INTERVAL);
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

    fn fail_events(&mut self, why: Error, which: impl Fn(&Emitted) -> bool) {
        for event in self.emitted.extract_if(.., |event| which(event)) {
            self.uart.cancel(event.ticket);
            if !event.reported {
                self.events.push_back(Event::Failed(event.ticket, why));
            }
        }
    }

    /// Ends what has waited too long, and repeats unanswered inits.
    pub fn handle_timeout(&mut self, now: Duration) {
        let calls = self.conversations.open.iter().flat_map(|open| &open.stack);
        let calls = calls.filter_map(|call| Some((call.group, call.deadline?)));
        let events = self
            .emitted
            .iter()
            .map(|event| (event.group, event.deadline));
        // A peer that only answers cannot tell us that it has rebooted and forgotten our id, so a
        // group that was silent for a whole wait is offered again.
        for (group, deadline) in calls.chain(events).filter(|(_, deadline)| *deadline <= now) {
            if let Some(binding) = self.groups.get_mut(group)
                && binding.heard + self.config.timeout <= deadline
            {
                binding.ask_at.get_or_insert(now);
            }
        }
        let late = |call: &Call| call.deadline.is_some_and(|at| at <= now);
        self.abandon(Error::Timeout, |open| open.stack.iter().any(late));
        self.fail_events(Error::Timeout, |event| event.deadline <= now);
        let due = self
            .groups
            .iter()
            .filter(|(_, b)| b.ask_at.is_some_and(|at| at <= now));
        for group in due.map(|(group, _)| group).collect::<Vec<_>>() {
            self.ask(now, group);
        }
    }

    /// When to call [`Self::handle_timeout`] and [`Self::poll_transmit`].
    pub fn poll_timeout(&self) -> Option<Duration> {
        let inits = self.groups.iter().filter_map(|(_, binding)| binding.ask_at);
        let events = self.emitted.iter().map(|event| event.deadline);
        inits
            .chain(events)
            .chain(self.conversations.deadline())
            .chain(self.uart.poll_timeout())
            .min()
    }

    /// Takes bytes from the link, cut anywhere.
    pub fn handle_input(&mut self, now: Duration, bytes: &[u8]) {
        self.uart.handle_input(now, bytes);
        self.drain_uart(now);
    }

    /// The next frame for the link. Look for events afterwards.
    pub fn poll_transmit(&mut self, now: Duration) -> Option<Vec<u8>> {
        let frame = self.uart.poll_transmit(now);
        self.drain_uart(now);
        frame
    }

    /// The next thing that has happened.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }
}
