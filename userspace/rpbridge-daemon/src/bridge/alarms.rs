//! Timers that say when each client's node must be polled again.

use std::collections::BTreeSet;

use rpbridge::{Micros, now};

/// At most one alarm for each client's index.
#[derive(Default)]
pub(super) struct Alarms {
    by_time: BTreeSet<(Micros, usize)>,
    by_client: Vec<Option<Micros>>,
}

impl Alarms {
    pub(super) fn set(&mut self, client: usize, at: Option<Micros>) {
        if self.by_client.len() <= client {
            self.by_client.resize(client + 1, None);
        }
        if let Some(old) = std::mem::replace(&mut self.by_client[client], at) {
            self.by_time.remove(&(old, client));
        }
        if let Some(at) = at {
            self.by_time.insert((at, client));
        }
    }

    pub(super) fn earliest(&self) -> Option<Micros> {
        self.by_time.first().map(|alarm| alarm.0)
    }

    pub(super) fn take_due(&mut self) -> Option<usize> {
        let &(at, client) = self.by_time.first()?;
        if at > now() {
            return None;
        }
        self.set(client, None);
        Some(client)
    }
}
