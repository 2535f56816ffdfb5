//! What an endpoint does with each packet from the peer.

use super::{Emitted, Endpoint, Event};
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
        self.groups.get_mut(group)?.heard = now;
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
        let adopt = self.config.adopt_groups;
        let group = self
            .groups
            .find(name)
            .or_else(|| adopt.then(|| self.groups.add(name).ok())?)?;
        let binding = self.groups.get_mut(group)?;
        let before = binding.peer.replace(packet.source_group);
        (binding.ask_at, binding.heard) = (None, now);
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
            // The peer uses a context again only when it has forgotten what it was doing there.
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
        self.conversations.open[index]
            .waiting()
            .filter(|call| call.group == group)?;
        let call = self.conversations.pop(index)?;
        self.events
            .push_back(Event::Response(call.ticket, packet.payload.to_vec()));
        Some(())
    }

    /// A report names group and id but no conversation, so it ends the oldest that fits.
    fn handle_report(&mut self, group: Group, packet: Packet) -> Option<()> {
        let code = packet.code()?;
        let why = Error::Reported(code);
        match Kind::from_byte(packet.context)? {
            Kind::Command(_) => {
                let calls = self.conversations.open.iter().enumerate();
                let calls = calls.filter_map(|(index, open)| Some((index, open.waiting()?)));
                let fitting: Vec<_> = calls
                    .filter(|(_, call)| (call.group, call.command) == (group, packet.id))
                    .map(|(index, call)| (call.ticket, index))
                    .collect();
                let &(ticket, index) = fitting.iter().min()?;
                if fitting.len() == 1 || code == Code::UNKNOWN_ID {
                    self.conversations.pop(index);
                    self.events.push_back(Event::Failed(ticket, why));
                } else {
                    // Another may have been meant, and then this one's response is still to come.
                    self.abandon(why, |open| waits_for(open, ticket));
                }
            }
            Kind::Event => {
                let open = |event: &&mut Emitted| !event.reported && !event.acknowledged;
                let mut events = self.emitted.iter_mut().filter(open);
                let event = events.find(|event| (event.group, event.id) == (group, packet.id))?;
                event.reported = true;
                self.events.push_back(Event::Failed(event.ticket, why));
            }
            _ => return None,
        }
        Some(())
    }

    /// An event has succeeded when link and peer have both acknowledged it: the peer's word alone
    /// might be meant for an earlier one that was given up.
    fn update_event(
        &mut self,
        which: impl Fn(&Emitted) -> bool,
        change: fn(&mut Emitted),
    ) -> Option<()> {
        let index = self.emitted.iter().position(which)?;
        let event = &mut self.emitted[index];
        change(event);
        if event.sent && event.acknowledged {
            let event = self.emitted.remove(index);
            self.events
                .extend((!event.reported).then_some(Event::Acknowledged(event.ticket)));
        }
        Some(())
    }
}

fn waits_for(conversation: &Conversation, ticket: Ticket) -> bool {
    conversation
        .waiting()
        .is_some_and(|call| call.ticket == ticket)
}
