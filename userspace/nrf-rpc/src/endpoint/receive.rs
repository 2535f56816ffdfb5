//! Handles the packets that an endpoint receives.

use super::{Endpoint, Event, PendingEvent};
use crate::conversation::{CONTEXTS, Call, Conversation, MAX_DEPTH};
use crate::packet::{Code, Kind, NONE, Packet};
use crate::{Error, Group, Ticket, uart};
use std::time::Duration;

/// Handlers return `None` for a packet that they ignore.
impl Endpoint {
    pub(super) fn drain_uart(&mut self, now: Duration) {
        while let Some(event) = self.uart.poll_event() {
            match event {
                uart::Event::Packet(bytes) => {
                    let used = Packet::decode(&bytes).and_then(|p| self.handle_packet(now, p));
                    self.ignored += u64::from(used.is_none());
                }
                uart::Event::Sent(ticket) => {
                    self.update_event(|event| event.ticket == ticket, |event| event.sent = true);
                }
                uart::Event::Unconfirmed(ticket) => {
                    self.abandon(Error::Unconfirmed, |open| waits_for(open, ticket));
                    self.fail_events(Error::Unconfirmed, |event| event.ticket == ticket);
                }
            }
        }
    }

    fn handle_packet(&mut self, now: Duration, packet: Packet) -> Option<()> {
        if packet.kind == Kind::Init {
            return self.handle_init(now, packet);
        }
        let group = Group(packet.destination_group);
        self.groups.get_mut(group)?.last_heard = now;
        match packet.kind {
            Kind::Command(source) => self.handle_command(group, source, packet),
            Kind::Response => self.handle_response(group, packet),
            Kind::ErrorReport => self.handle_report(group, packet),
            Kind::EventAck => self.update_event(
                |event| (event.group, event.id, event.acknowledged) == (group, packet.id, false),
                |event| event.acknowledged = true,
            ),
            Kind::Event => {
                let (id, payload) = (packet.id, packet.payload.to_vec());
                self.events.push_back(Event::Notice { group, id, payload });
                Some(())
            }
            Kind::Init => None,
        }
    }

    fn handle_init(&mut self, now: Duration, packet: Packet) -> Option<()> {
        let (0, _, name) = packet.init()? else {
            return None;
        };
        let group = match self.groups.find(name) {
            Some(group) => group,
            None if self.config.adopt_groups => self.groups.add(name).ok()?,
            None => return None,
        };
        let binding = self.groups.get_mut(group)?;
        let before = binding.peer.replace(packet.source_group);
        (binding.init_at, binding.last_heard) = (None, now);
        let asks = packet.destination_group == NONE;
        if asks {
            self.send_init(group, packet.source_group);
        }
        if asks || before != Some(packet.source_group) {
            let ours = |call: &Call| call.group == group && call.deadline.is_some();
            self.abandon(Error::PeerRestarted, |open| open.stack.iter().any(ours));
            self.fail_events(Error::PeerRestarted, |event| event.group == group);
            self.events.push_back(Event::Bound(group));
        }
        Some(())
    }

    fn handle_command(&mut self, group: Group, source: u8, packet: Packet) -> Option<()> {
        let index = if packet.context == NONE {
            // The peer reuses a context only after it has forgotten the conversation there.
            self.abandon(Error::PeerRestarted, |open| open.peer == Some(source));
            self.conversations.open.push(Conversation::default());
            Some(self.conversations.open.len() - 1)
        } else {
            self.conversations
                .with_context(packet.context)
                .filter(|index| {
                    let open = &self.conversations.open[*index];
                    open.waiting().is_some() && open.stack.len() < MAX_DEPTH
                })
        };
        let Some(index) = index else {
            self.report(Kind::Command(0), packet.id, group, Code::BAD_MESSAGE);
            return None;
        };
        let (ticket, id, payload) = (self.ticket(), packet.id, packet.payload.to_vec());
        let open = &mut self.conversations.open[index];
        let within = open.waiting().map(|call| call.ticket);
        open.peer = Some(source);
        open.stack.push(Call {
            ticket,
            group,
            command: id,
            deadline: None,
        });
        self.events.push_back(Event::Command {
            ticket,
            group,
            id,
            payload,
            within,
        });
        Some(())
    }

    fn handle_response(&mut self, group: Group, packet: Packet) -> Option<()> {
        if packet.context >= CONTEXTS {
            self.report(Kind::Response, packet.id, group, Code::BAD_MESSAGE);
            return None;
        }
        self.conversations.reclaim(packet.context);
        let index = self.conversations.with_context(packet.context)?;
        if self.conversations.open[index].waiting()?.group != group {
            return None;
        }
        let call = self.conversations.pop(index)?;
        self.events
            .push_back(Event::Response(call.ticket, packet.payload.to_vec()));
        Some(())
    }

    /// An error report carries a group and id but no conversation, so it ends the oldest call that
    /// matches.
    fn handle_report(&mut self, group: Group, packet: Packet) -> Option<()> {
        let code = packet.code()?;
        let why = Error::Reported(code);
        match Kind::from_byte(packet.context)? {
            Kind::Command(_) => {
                let calls = self.conversations.open.iter().enumerate();
                let calls = calls.filter_map(|(index, open)| Some((index, open.waiting()?)));
                let matching: Vec<_> = calls
                    .filter(|(_, call)| (call.group, call.command) == (group, packet.id))
                    .map(|(index, call)| (call.ticket, index))
                    .collect();
                let &(ticket, index) = matching.iter().min()?;
                if matching.len() == 1 || code == Code::UNKNOWN_ID {
                    self.conversations.pop(index);
                    self.events.push_back(Event::Failed(ticket, why));
                } else {
                    // The report may be for another call, in which case this one's response is
                    // still to come.
                    self.abandon(why, |open| waits_for(open, ticket));
                }
            }
            Kind::Event => {
                let open = |event: &&mut PendingEvent| !event.reported && !event.acknowledged;
                let mut events = self.pending_events.iter_mut().filter(open);
                let event = events.find(|event| (event.group, event.id) == (group, packet.id))?;
                event.reported = true;
                self.events.push_back(Event::Failed(event.ticket, why));
            }
            _ => return None,
        }
        Some(())
    }

    /// Updates a pending event. It succeeds only when both the link and the peer have acknowledged
    /// it, because the peer's acknowledgment alone might be for an earlier event that was
    /// abandoned.
    fn update_event(
        &mut self,
        which: impl Fn(&PendingEvent) -> bool,
        change: fn(&mut PendingEvent),
    ) -> Option<()> {
        let index = self.pending_events.iter().position(which)?;
        let event = &mut self.pending_events[index];
        change(event);
        if event.sent && event.acknowledged {
            let event = self.pending_events.remove(index);
            if !event.reported {
                self.events.push_back(Event::Acknowledged(event.ticket));
            }
        }
        Some(())
    }
}

fn waits_for(conversation: &Conversation, ticket: Ticket) -> bool {
    conversation
        .waiting()
        .is_some_and(|call| call.ticket == ticket)
}
