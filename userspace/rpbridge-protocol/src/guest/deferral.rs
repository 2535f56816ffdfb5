//! What a guest does with a request that is handed back, because it would wait in a hub below.
//!
//! A client that is a hub itself takes the request back. For any other, the guest keeps a copy of
//! each request in flight and offers it again. Only a hub with an allocator allows deferral, so the
//! kernel module keeps no copies.

use super::ticket::Ticket;

#[derive(Debug)]
pub(super) struct Deferral {
    /// The client is a hub.
    pub(super) to_hub: bool,
    /// It has had a request handed back, and gets all others back until it sends `RESUME`.
    pub(super) skipping: bool,
    /// The requests that have been sent and have not ended, oldest first. The hub's window bounds them.
    #[cfg(feature = "std")]
    copies: std::collections::VecDeque<SentRequest>,
}

#[cfg(feature = "std")]
#[derive(Debug)]
struct SentRequest {
    ticket: Ticket,
    payload: Vec<u8>,
    handed_back: bool,
}

impl Deferral {
    pub(super) const fn new() -> Self {
        Self {
            to_hub: false,
            skipping: false,
            #[cfg(feature = "std")]
            copies: std::collections::VecDeque::new(),
        }
    }

    #[cfg(not(feature = "std"))]
    pub(super) fn keep(&mut self, _: Ticket, _: &[u8]) {}

    #[cfg(not(feature = "std"))]
    pub(super) fn finish(&mut self, _: u64, _: bool) -> bool {
        false
    }

    #[cfg(not(feature = "std"))]
    pub(super) fn has_handed_back(&self) -> bool {
        false
    }
}

#[cfg(feature = "std")]
impl Deferral {
    /// Keeps a copy of a request that has been sent.
    pub(super) fn keep(&mut self, ticket: Ticket, payload: &[u8]) {
        if !self.to_hub {
            self.copies.push_back(SentRequest {
                ticket,
                payload: payload.to_vec(),
                handed_back: false,
            });
        }
    }

    /// Takes the end of a request. Returns whether the guest will offer it again.
    pub(super) fn finish(&mut self, token: u64, handed_back: bool) -> bool {
        let same = |copy: &SentRequest| !copy.handed_back && copy.ticket.to_token() == token;
        let Some(position) = self.copies.iter().position(same) else {
            return false;
        };
        match self.copies.get_mut(position) {
            Some(copy) if handed_back => copy.handed_back = true,
            _ => drop(self.copies.remove(position)),
        }
        handed_back
    }

    pub(super) fn has_handed_back(&self) -> bool {
        self.copies.iter().any(|copy| copy.handed_back)
    }
}

#[cfg(feature = "std")]
mod replay {
    use super::Ticket;
    use crate::bytes::Sink;
    use crate::guest::Context;
    use crate::guest::state::State;
    use crate::hub::{Admission, Hub};
    use crate::storage::Storage;

    impl State {
        /// Offers the oldest request that has been handed back, if there is one.
        pub(in crate::guest) fn offer_again<H: Storage, const N: usize>(
            &mut self,
            cx: &mut Context<'_, Hub<H, N>, impl Sink, impl Sink>,
        ) -> Option<(Ticket, Admission)> {
            let position = self.deferral.copies.iter().position(|c| c.handed_back)?;
            let mut copy = self.deferral.copies.remove(position)?;
            let (ticket, admission) = (copy.ticket, self.submit(copy.ticket, &copy.payload, cx));
            copy.handed_back = admission != Admission::Sent;
            if !matches!(admission, Admission::Finished(_)) {
                self.deferral.copies.insert(position, copy);
            }
            Some((ticket, admission))
        }
    }
}
