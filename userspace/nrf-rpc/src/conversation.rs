//! Conversations: stacks of calls that alternate between the two ends.

use crate::{Error, Group, Ticket};
use std::collections::VecDeque;
use std::time::Duration;

/// The number of contexts, and so of concurrent calls, at this end. It is the largest pool that
/// Nordic's code supports.
pub const CONTEXTS: u8 = 32;
/// The most calls, of both ends together, that one conversation may nest.
pub const MAX_DEPTH: usize = 32;

/// A call that has not been answered.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Call {
    pub ticket: Ticket,
    pub group: Group,
    pub command: u8,
    /// `Some` for a call of ours, `None` for one of the peer's.
    pub deadline: Option<Duration>,
}

#[derive(Debug, Default)]
pub(crate) struct Conversation {
    /// Our context. A conversation that the peer began has none until we call back.
    pub local: Option<u8>,
    pub peer: Option<u8>,
    /// Never empty between two operations.
    pub stack: Vec<Call>,
}

impl Conversation {
    /// Our call, if it is the peer's turn.
    pub fn waiting(&self) -> Option<&Call> {
        self.stack.last().filter(|call| call.deadline.is_some())
    }
}

#[derive(Debug, Default)]
pub(crate) struct Conversations {
    /// Oldest first.
    pub open: Vec<Conversation>,
    /// Contexts that were abandoned while a response could still arrive, oldest first. A response
    /// is identified only by its context, so these are reused last.
    abandoned: VecDeque<u8>,
    /// Where the search for a free context begins.
    next: u8,
}

impl Conversations {
    pub fn has_free_context(&self) -> bool {
        self.open.iter().filter(|open| open.local.is_some()).count() < usize::from(CONTEXTS)
    }

    pub fn free_context(&mut self, rotate: bool) -> Result<u8, Error> {
        let unused = |c: &u8| self.with_context(*c).is_none() && !self.abandoned.contains(c);
        let free = (self.next..CONTEXTS).chain(0..self.next).find(unused);
        let context = free
            .or_else(|| self.abandoned.pop_front())
            .ok_or(Error::Busy)?;
        self.next = if rotate { context + 1 } else { 0 };
        Ok(context)
    }

    /// Frees an abandoned context whose late response has arrived.
    pub fn reclaim(&mut self, context: u8) {
        self.abandoned.retain(|abandoned| *abandoned != context);
    }

    pub fn with_context(&self, context: u8) -> Option<usize> {
        self.open
            .iter()
            .position(|open| open.local == Some(context))
    }

    /// Returns the conversation whose innermost call is the peer's command `ticket`.
    pub fn serving(&self, ticket: Ticket) -> Result<usize, Error> {
        let serves = |open: &Conversation| {
            open.waiting().is_none() && open.stack.last().is_some_and(|call| call.ticket == ticket)
        };
        self.open.iter().position(serves).ok_or(Error::OutOfTurn)
    }

    /// Ends the innermost call.
    pub fn pop(&mut self, index: usize) -> Option<Call> {
        let call = self.open[index].stack.pop();
        if self.open[index].stack.is_empty() {
            self.open.remove(index);
        }
        call
    }

    /// Ends the conversations that `which` picks and returns their calls, innermost first.
    pub fn abandon(&mut self, which: impl Fn(&Conversation) -> bool) -> Vec<Call> {
        let mut calls = Vec::new();
        for ended in self.open.extract_if(.., |open| which(open)) {
            self.abandoned.extend(ended.local);
            calls.extend(ended.stack.into_iter().rev());
        }
        calls
    }

    pub fn deadline(&self) -> Option<Duration> {
        self.open
            .iter()
            .flat_map(|open| &open.stack)
            .filter_map(|call| call.deadline)
            .min()
    }
}
