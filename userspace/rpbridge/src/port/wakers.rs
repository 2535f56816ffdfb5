//! The wakers of the tasks that wait on a port.
//!
//! Waking or dropping a waker can run a task's code, which may use the port. This table is behind
//! the port's lock, so it does neither: it hands wakers back to be used after the lock is released.

use std::collections::BTreeMap;
use std::task::Waker;

/// What a task waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Awaited {
    /// The answer to the request with this ticket.
    Answer(u64),
    /// Any notice. The number tells the waiting futures apart.
    Notice(u64),
}

#[derive(Debug, Default)]
pub(super) struct Wakers {
    waiting: BTreeMap<Awaited, Waker>,
    ready: Vec<Waker>,
    notice_futures: u64,
}

impl Wakers {
    /// A key for a new future that waits for a notice.
    pub(super) fn notice_key(&mut self) -> Awaited {
        self.notice_futures += 1;
        Awaited::Notice(self.notice_futures)
    }

    /// Stores a waker, and returns the one that it replaces.
    #[must_use]
    pub(super) fn insert(&mut self, awaited: Awaited, waker: &Waker) -> Option<Waker> {
        self.waiting.insert(awaited, waker.clone())
    }

    #[must_use]
    pub(super) fn remove(&mut self, awaited: Awaited) -> Option<Waker> {
        self.waiting.remove(&awaited)
    }

    pub(super) fn answer_arrived(&mut self, ticket: u64) {
        let waker = self.remove(Awaited::Answer(ticket));
        self.ready.extend(waker);
    }

    pub(super) fn notice_arrived(&mut self) {
        while let Some(last) = self.waiting.last_entry()
            && matches!(last.key(), Awaited::Notice(_))
        {
            self.ready.push(last.remove());
        }
    }

    pub(super) fn port_closed(&mut self) {
        let waiting = std::mem::take(&mut self.waiting);
        self.ready.extend(waiting.into_values());
    }

    /// Takes the wakers of the tasks that can go on.
    pub(super) fn take_ready(&mut self) -> Vec<Waker> {
        std::mem::take(&mut self.ready)
    }
}
