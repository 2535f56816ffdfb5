//! Shares a hub's link evenly among the clients that have requests.

use std::collections::VecDeque;

use rpbridge_protocol::guest::Step;
use rpbridge_protocol::hub::Hub;

/// The earlier name of [`RoundRobin`].
#[doc(hidden)]
pub type Turns = RoundRobin;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Place {
    Absent,
    Queued,
    /// It is queued, and the hub has told its request that the link is full.
    AwaitsLink,
}

/// Clients, by index, take turns of one request each.
#[derive(Debug, Default)]
pub struct RoundRobin {
    queue: VecDeque<usize>,
    /// Those that were told to wait in this run.
    parked: VecDeque<usize>,
    places: Vec<Place>,
}

impl RoundRobin {
    /// Gives a client turns until it [needs input](Step::Hungry). Returns whether it is new.
    pub fn join(&mut self, index: usize) -> bool {
        if self.places.len() <= index {
            self.places.resize(index + 1, Place::Absent);
        }
        let new = self.places[index] == Place::Absent;
        if new {
            self.queue.push_back(index);
            self.places[index] = Place::Queued;
        }
        new
    }

    /// Steps the clients until none can go on, or for `budget` steps. Returns whether the budget
    /// ran out, in which case another run must follow soon.
    pub fn run<const N: usize>(
        &mut self,
        hub: &mut Hub<Vec<u8>, N>,
        mut budget: usize,
        mut step: impl FnMut(&mut Hub<Vec<u8>, N>, usize) -> Step,
    ) -> bool {
        let mut link_full = false;
        // The clients at the front of the queue that wait for the link, and so keep their order.
        let mut passed = 0;
        while budget > 0
            && let Some(&index) = self.queue.get(passed)
        {
            // Once the link is full, the others still offer their requests, with the link reserved.
            // So HELLO or an unlock does not wait behind a slow command, and nobody counts as idle.
            if link_full && self.places[index] == Place::AwaitsLink {
                passed += 1;
                continue;
            }
            let stepped = step(hub, index);
            self.places[index] = Place::Queued;
            match stepped {
                Step::Full => {
                    self.places[index] = Place::AwaitsLink;
                    link_full = true;
                    hub.reserve_link(true);
                    passed += 1;
                    continue;
                }
                Step::Progress => {
                    budget -= 1;
                    self.queue.push_back(index);
                }
                Step::Wait => self.parked.push_back(index),
                Step::Hungry => self.places[index] = Place::Absent,
            }
            self.queue.remove(passed);
        }
        hub.reserve_link(false);
        self.queue.append(&mut self.parked);
        budget == 0
    }
}
