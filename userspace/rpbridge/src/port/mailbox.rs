//! The state behind a [`Port`](super::Port).

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use nix::sys::eventfd::{EfdFlags, EventFd};
use rpbridge_protocol::guest::Step;
use rpbridge_protocol::hub::{Admission, ClientId, Delivery, Hub};
use rpbridge_protocol::session::Outcome;
use rpbridge_protocol::{Micros, Sink, Status};

use super::notices::Notices;
use super::{Answer, Notice};
use crate::{Error, ErrorKind, Result};

#[derive(Debug)]
enum Slot {
    /// Queued or in flight. `payload` is `None` for a probe.
    Open {
        payload: Option<Vec<u8>>,
        wanted: bool,
        /// The flag of its [`Chain`](super::Chain).
        broken: Option<Arc<AtomicBool>>,
    },
    Ended(Result<Answer>),
    Gone,
}

#[derive(Debug)]
pub(crate) struct Mailbox {
    /// One for each ticket from `first` on.
    slots: VecDeque<Slot>,
    first: u64,
    /// The oldest ticket that the hub has not taken.
    unsent: u64,
    /// The hub has told that ticket to wait.
    waiting: bool,
    notices: Notices,
    pub(super) closed: Option<Error>,
    /// Readable while there is a notice or the port is closed; made on demand.
    signal: Option<Arc<EventFd>>,
    signalled: bool,
    pub(super) changes: u64,
    pub(super) waiters: usize,
    woken_at: u64,
}

impl Mailbox {
    pub(super) fn new(max_notices: usize) -> Self {
        Self {
            slots: VecDeque::new(),
            first: 0,
            unsent: 0,
            waiting: false,
            notices: Notices::new(max_notices),
            closed: None,
            signal: None,
            signalled: false,
            changes: 0,
            waiters: 0,
            woken_at: 0,
        }
    }

    pub(super) fn queue(
        &mut self,
        payload: Option<Vec<u8>>,
        broken: Option<Arc<AtomicBool>>,
    ) -> u64 {
        self.slots.push_back(match &self.closed {
            Some(error) => Slot::Ended(Err(error.clone())),
            None => Slot::Open {
                payload,
                wanted: true,
                broken,
            },
        });
        self.first + self.slots.len() as u64 - 1
    }

    pub(crate) fn has_unsent(&self) -> bool {
        self.closed.is_none() && self.unsent < self.first + self.slots.len() as u64
    }

    pub(super) fn step<const N: usize>(
        &mut self,
        hub: &mut Hub<Vec<u8>, N>,
        client: ClientId,
        now: Micros,
        out: &mut impl Sink,
    ) -> Step {
        let (ticket, waiting) = (self.unsent, self.waiting);
        let admission = match self.slot(ticket) {
            Some(Slot::Open {
                broken: Some(broken),
                ..
            }) if broken.load(Ordering::Relaxed) => {
                if waiting {
                    hub.withdraw(client, now);
                }
                Admission::Finished(Outcome::Rejected {
                    status: Status::ECANCELED,
                    reason: b"not sent, since a command before it failed",
                })
            }
            Some(Slot::Open {
                payload: Some(payload),
                ..
            }) => hub.submit(client, ticket, payload, now, out),
            Some(Slot::Open { payload: None, .. }) => hub.ping(client, ticket, now, out),
            _ => return Step::Hungry,
        };
        self.waiting = admission == Admission::Wait || waiting && admission == Admission::Full;
        match admission {
            Admission::Full => return Step::Full,
            Admission::Wait => return Step::Wait,
            Admission::Finished(outcome) => self.finish(ticket, outcome),
            Admission::Sent => {}
        }
        self.unsent += 1;
        Step::Progress
    }

    pub(super) fn deliver(&mut self, delivery: Delivery<'_>) {
        match delivery {
            Delivery::Finished { token, outcome } => self.finish(token, outcome),
            // The port is about to be closed, and that error says more.
            Delivery::StreamEnded(Status::ENODEV) => {}
            _ => {
                self.notices.push(delivery);
                self.changes += 1;
                self.update_signal();
            }
        }
    }

    pub(super) fn close(&mut self, error: Error) {
        let error = self.closed.get_or_insert(error);
        for slot in &mut self.slots {
            match slot {
                Slot::Open { wanted: true, .. } => *slot = Slot::Ended(Err(error.clone())),
                Slot::Open { wanted: false, .. } => *slot = Slot::Gone,
                _ => {}
            }
        }
        self.changes += 1;
        self.update_signal();
    }

    pub(crate) fn interrupt(&mut self) {
        self.close(Error::new(ErrorKind::Interrupted, "interrupted"));
    }

    pub(super) fn take_answer(&mut self, ticket: u64) -> Option<Result<Answer>> {
        let slot = self
            .slot(ticket)
            .filter(|slot| matches!(slot, Slot::Ended(_)))?;
        let ended = std::mem::replace(slot, Slot::Gone);
        self.trim();
        match ended {
            Slot::Ended(result) => Some(result),
            _ => None,
        }
    }

    pub(super) fn discard(&mut self, ticket: u64) {
        match self.slot(ticket) {
            Some(Slot::Open { wanted, .. }) => *wanted = false,
            _ => drop(self.take_answer(ticket)),
        }
    }

    pub(super) fn take_notice(&mut self) -> Result<Option<Notice>> {
        let notice = self.notices.pop();
        self.update_signal();
        match (notice, &self.closed) {
            (None, Some(error)) => Err(error.clone()),
            _ => Ok(notice),
        }
    }

    pub(crate) fn signal(&mut self) -> io::Result<Arc<EventFd>> {
        let signal = match &self.signal {
            Some(signal) => Arc::clone(signal),
            None => Arc::new(EventFd::from_flags(
                EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK,
            )?),
        };
        self.signal = Some(Arc::clone(&signal));
        self.update_signal();
        Ok(signal)
    }

    pub(super) fn take_wake(&mut self) -> bool {
        std::mem::replace(&mut self.woken_at, self.changes) != self.changes && self.waiters > 0
    }

    fn finish(&mut self, ticket: u64, outcome: Outcome<'_>) {
        let Some(slot) = self.slot(ticket) else {
            return;
        };
        if let Slot::Open {
            broken: Some(broken),
            ..
        } = slot
        {
            broken.fetch_or(!outcome.status().is_ok(), Ordering::Relaxed);
        }
        *slot = match slot {
            Slot::Open {
                payload,
                wanted: true,
                ..
            } => Slot::Ended(Answer::new(payload.as_deref().unwrap_or_default(), outcome)),
            Slot::Open { wanted: false, .. } => Slot::Gone,
            _ => return,
        };
        self.changes += 1;
        self.trim();
    }

    fn slot(&mut self, ticket: u64) -> Option<&mut Slot> {
        self.slots.get_mut(ticket.checked_sub(self.first)? as usize)
    }

    fn trim(&mut self) {
        while let Some(Slot::Gone) = self.slots.front() {
            self.slots.pop_front();
            self.first += 1;
        }
    }

    fn update_signal(&mut self) {
        let wanted = !self.notices.is_empty() || self.closed.is_some();
        if let Some(signal) = self.signal.as_ref().filter(|_| wanted != self.signalled) {
            self.signalled = wanted;
            // Neither can fail: the counter is only ever 0 or 1.
            let _ = if wanted {
                signal.write(1).map(drop)
            } else {
                signal.read().map(drop)
            };
        }
    }
}
