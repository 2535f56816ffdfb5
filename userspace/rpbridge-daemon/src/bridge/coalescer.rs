//! Coalesces the responses to clients that pipeline, so that one write carries many.
//!
//! Clients are served one request at a time in rotation. With many clients, each read from the link
//! therefore holds only a response or two for each, and the writes would dominate the cost. Output
//! is delayed only for a client that has more requests queued. A client that is waiting for its
//! response gets it at once.

use rpbridge::Micros;

use super::ready_set::ReadySet;

/// The delay per delayed client. A full-speed link needs over half of this to serve one request.
const WAIT_PER_CLIENT: Micros = 64;
const MAX_WAIT: Micros = 32_000;
/// The resolution of the event loop's timer. With fewer than 16 clients there is therefore no
/// delay.
const MIN_WAIT: Micros = 1000;

/// The clients whose output is being delayed.
#[derive(Default)]
pub(super) struct WriteCoalescer {
    clients: ReadySet,
    since: Option<Micros>,
}

impl WriteCoalescer {
    pub(super) fn add(&mut self, client: usize) {
        self.clients.add(client);
    }

    /// Returns when [`release`](Self::release) must next be called.
    pub(super) fn due(&self) -> Option<Micros> {
        let wait = (self.clients.len() as Micros * WAIT_PER_CLIENT).min(MAX_WAIT);
        Some(self.since? + if wait < MIN_WAIT { 0 } else { wait })
    }

    /// Calls `flush` for each client if the delay has passed.
    pub(super) fn release(&mut self, now: Micros, mut flush: impl FnMut(usize)) {
        if !self.clients.is_empty() {
            self.since.get_or_insert(now);
        }
        if self.due().is_some_and(|due| now >= due) {
            self.since = None;
            self.clients.process(|client| {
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
    fn the_wait_grows_with_the_number_of_clients_up_to_a_limit() {
        for (clients, wait) in [(1, 0), (15, 0), (64, 4096), (1024, 32_000)] {
            let (mut coalescer, mut flushed) = (WriteCoalescer::default(), Vec::new());
            for client in 0..clients {
                coalescer.add(client);
            }
            for now in 500..40_000 {
                coalescer.release(now, |_| flushed.push(now));
            }
            assert_eq!(flushed, vec![500 + wait; clients]);
            assert_eq!(coalescer.due(), None);
        }
    }
}
