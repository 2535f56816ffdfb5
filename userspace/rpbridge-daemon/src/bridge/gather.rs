//! Gathers the answers of clients that pipeline, so that one write carries many.
//!
//! Clients take turns of one request, so in a crowd each read from the link has an answer or two for
//! everybody, and the writes would cost more than all else. Only a client with more requests waiting
//! for the link is kept waiting: one that waits for its answer gets it at once.

use rpbridge::Micros;

use super::agenda::Agenda;

/// The wait for each client in the crowd. A full-speed link needs over half of that for its turn.
const WAIT_PER_CLIENT: Micros = 64;
const LONGEST_WAIT: Micros = 32_000;
/// The loop's timer is no finer, so a crowd of under 16 does not wait at all.
const SHORTEST_WAIT: Micros = 1000;

/// The clients whose output is being kept back.
#[derive(Default)]
pub(super) struct Gathering {
    clients: Agenda,
    since: Option<Micros>,
}

impl Gathering {
    pub(super) fn add(&mut self, client: usize) {
        self.clients.add(client);
    }

    /// When [`release`](Self::release) is next needed.
    pub(super) fn due(&self) -> Option<Micros> {
        let wait = (self.clients.len() as Micros * WAIT_PER_CLIENT).min(LONGEST_WAIT);
        Some(self.since? + if wait < SHORTEST_WAIT { 0 } else { wait })
    }

    /// Has `flush` write to each client, if it is time.
    pub(super) fn release(&mut self, now: Micros, mut flush: impl FnMut(usize)) {
        if !self.clients.is_empty() {
            self.since.get_or_insert(now);
        }
        if self.due().is_some_and(|due| now >= due) {
            self.since = None;
            self.clients.work(|client| {
                flush(client);
                false
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_grows_with_the_crowd_up_to_a_limit() {
        for (crowd, wait) in [(1, 0), (15, 0), (64, 4096), (1024, 32_000)] {
            let (mut gathering, mut flushed) = (Gathering::default(), Vec::new());
            (0..crowd).for_each(|client| gathering.add(client));
            for now in 500..40_000 {
                gathering.release(now, |_| flushed.push(now));
            }
            assert_eq!(flushed, vec![500 + wait; crowd]);
            assert_eq!(gathering.due(), None);
        }
    }
}
