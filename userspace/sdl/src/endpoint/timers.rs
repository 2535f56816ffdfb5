//! Heartbeats and timeouts.

use super::Endpoint;
use crate::{Ending, Event, Service, SessionId};
use std::time::Duration;

impl Endpoint {
    /// Returns when to call [`Self::handle_timeout`].
    pub fn poll_timeout(&self) -> Option<Duration> {
        let transports = self
            .transports
            .values()
            .flat_map(|w| [w.receiver.poll_timeout(), w.starts.front().copied()]);
        let sessions = self.sessions.values().flat_map(|session| {
            let streams = session.streams.values().map(|stream| stream.deadline);
            streams.chain([session.ending, session.heartbeat_due(self.config.heartbeat)])
        });
        transports.chain(sessions).flatten().min()
    }

    /// Sends the heartbeats that are due, and ends whatever has timed out.
    pub fn handle_timeout(&mut self, now: Duration) {
        for (transport, wire) in &mut self.transports {
            wire.receiver.handle_timeout(now);
            while wire.starts.front().is_some_and(|at| *at <= now) {
                wire.starts.pop_front();
                self.events
                    .push_back(Event::SessionRefused(*transport, Ending::Timeout));
            }
        }
        for transport in self.transports.keys().copied().collect::<Vec<_>>() {
            self.drain(now, transport);
        }
        for id in self.session_ids() {
            self.session_timeout(now, id);
        }
    }

    /// Checks whether the peer still knows a session, because a restart at the other end of a
    /// serial port does not drop the link. This turns heartbeats on. Before version 3 there are
    /// none, so a session that has been silent for a heartbeat period is ended instead.
    pub fn probe(&mut self, now: Duration, id: SessionId) {
        let Some(session) = self.sessions.get_mut(&id) else {
            return;
        };
        session.heartbeats = true;
        if session.version.0 < 3 && session.last_heard + self.config.heartbeat <= now {
            let _ = self.send_end(id, Service::Rpc);
            self.finish(id, Service::Rpc, Ending::Timeout);
        }
    }

    fn session_timeout(&mut self, now: Duration, id: SessionId) {
        let due = |deadline: Option<Duration>| deadline.is_some_and(|at| at <= now);
        let session = &self.sessions[&id];
        let streams = session
            .streams
            .iter()
            .filter(|(_, stream)| due(stream.deadline));
        let mut late: Vec<_> = streams.map(|(service, _)| *service).collect();
        if due(session.ending) {
            late.push(Service::Rpc);
        } else if due(session.heartbeat_due(self.config.heartbeat)) {
            // If the queue is too full for either frame, the silence ends the session all the same.
            if session.probed.is_none() {
                let _ = self.send_heartbeat(now, id);
            } else {
                let _ = self.send_end(id, Service::Rpc);
                late.push(Service::Rpc);
            }
        }
        for service in late {
            self.finish(id, service, Ending::Timeout);
            self.probe(now, id);
        }
    }
}
