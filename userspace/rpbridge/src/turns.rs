//! Shares a hub's link evenly among the clients that have requests.

use std::collections::VecDeque;

use rpbridge_protocol::guest::Step;
use rpbridge_protocol::hub::Hub;

/// Clients, by index, take turns of one request each.
#[derive(Debug, Default)]
pub struct Turns {
    queue: VecDeque<usize>,
    /// Those that have joined since the last run.
    newcomers: VecDeque<usize>,
    /// Those that were told to wait in this run.
    parked: VecDeque<usize>,
    joined: Vec<bool>,
}

impl Turns {
    /// Gives a client turns until it is [hungry](Step::Hungry). Returns whether it is new.
    pub fn join(&mut self, index: usize) -> bool {
        if self.joined.len() <= index {
            self.joined.resize(index + 1, false);
        }
        let new = !std::mem::replace(&mut self.joined[index], true);
        if new {
            self.newcomers.push_back(index);
        }
        new
    }

    /// Steps the clients until none can go on, or for `budget` steps. Returns whether the budget
    /// ran out, in which case another run must follow soon.
    pub fn run<const N: usize>(
        &mut self,
        hub: &mut Hub<Vec<u8>, N>,
        budget: usize,
        mut step: impl FnMut(&mut Hub<Vec<u8>, N>, usize) -> Step,
    ) -> bool {
        let mut spent = 0;
        // A newcomer first does what needs no link, such as HELLO. That must not have to wait behind
        // a slow command of somebody else's.
        hub.reserve_link(true);
        while spent < budget
            && let Some(index) = self.newcomers.pop_front()
        {
            spent += 1;
            match step(hub, index) {
                Step::Progress => self.newcomers.push_back(index),
                Step::Hungry => self.joined[index] = false,
                Step::Full | Step::Wait => self.queue.push_back(index),
            }
        }
        hub.reserve_link(false);
        let mut exhausted = !self.newcomers.is_empty();
        for spent in 1..=budget {
            let Some(index) = self.queue.pop_front() else {
                break;
            };
            exhausted |= spent == budget;
            match step(hub, index) {
                Step::Progress => self.queue.push_back(index),
                Step::Hungry => self.joined[index] = false,
                Step::Wait => self.parked.push_back(index),
                Step::Full => {
                    self.queue.push_front(index);
                    break;
                }
            }
        }
        self.queue.append(&mut self.parked);
        exhausted
    }
}
