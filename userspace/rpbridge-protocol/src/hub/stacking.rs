//! A hub on top of another's [guest](crate::guest).
//!
//! All clients of the upper hub share one ordered stream to the lower one. If a request waited in
//! that stream, it would hold up all of them. So the lower hub *defers* it instead:
//!
//! 1. It hands the request back with an ERROR frame of `EAGAIN` that names the holder, and keeps
//!    the upper hub's place in its queue.
//! 2. It hands back all that follows too, with no name, so that no client's order is broken.
//! 3. The upper hub sends `RESUME`, and has its clients offer those requests again. Only the first
//!    one waits, now in the upper hub.
//! 4. When that one's turn has come, an `EAGAIN` that names the event channel says so.

use super::queue::Phase;
use super::state::State;
use super::tag::Tag;
use super::{ClientId, Hub, locks::Holder};
use crate::clock::Micros;
use crate::session::Outcome;
use crate::status::Status;
use crate::storage::Storage;

/// The token of the delivery that tells a hub above to try again. No request has it.
pub(crate) const RETRY_TOKEN: u64 = u64::MAX;
pub(crate) const RETRY: Outcome<'static> = Outcome::rejected(Status::EAGAIN, "");
/// The reason of a deferral for anything but a lock that has a name.
pub(crate) const UNNAMED_HOLDER: &str = "-";

/// Whether the hub has handed a request back. Its client offers it again, and all its later ones,
/// in their order. Only a hub that [allows it](Hub::allow_deferral) does so.
pub fn is_deferred(outcome: &Outcome<'_>) -> bool {
    matches!(outcome, Outcome::Rejected { status, .. } if *status == Status::EAGAIN)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Resume {
    Done,
    Due,
    /// Until it is answered, whatever is handed back was sent before it.
    InFlight,
}

#[derive(Debug)]
pub(super) struct Stacking {
    /// The owner's clients can take a request back.
    allowed: bool,
    /// The device is a hub that has the `HUB` commands.
    pub(super) hub_below: bool,
    pub(super) resume: Resume,
}

impl Stacking {
    pub(super) const fn new() -> Self {
        Self {
            allowed: false,
            hub_below: false,
            resume: Resume::Done,
        }
    }

    pub(super) fn is_deferring(&self) -> bool {
        self.allowed && self.hub_below
    }

    pub(super) fn handshake_done(&mut self, hub_below: bool) {
        self.hub_below = hub_below;
        self.resume = if self.is_deferring() {
            Resume::Due
        } else {
            Resume::Done
        };
    }
}

impl<const N: usize> State<N> {
    /// Acts on a request of `id`, or for it, that the hub below has handed back.
    pub(super) fn deferred(&mut self, id: Option<ClientId>, tag: Tag, holder: &[u8], now: Micros) {
        if self.stacking.resume == Resume::Done {
            self.stacking.resume = Resume::Due;
        }
        if let Some(piece) = tag.piece {
            self.piece_deferred(piece, now);
        }
        let Some((id, client)) = id.and_then(|id| Some((id, self.clients.get_mut(id)?))) else {
            if !holder.is_empty() {
                self.locks.below |= tag.need.resources;
            }
            return;
        };
        client.paused = client.in_flight > 0;
        if holder.is_empty() {
            return;
        }
        client.waiting_since.get_or_insert(now);
        if holder != UNNAMED_HOLDER.as_bytes() {
            client.blocked_by = Holder::new(holder);
        }
        let is_hub = client.is_hub;
        self.enqueue(id, tag.need, Phase::Deferred(now), now);
        if is_hub {
            self.notify_when_ready(id, tag.need);
        }
    }
}

impl<S: Storage, const CLIENTS: usize> Hub<S, CLIENTS> {
    /// Lets a hub below hand back a request that would wait, so that it holds up no other client of
    /// this hub. Call it before the first input, and only if every client is a
    /// [`Guest`](crate::guest::Guest) or acts on [`is_deferred`]. A client that is to have all its
    /// requests run must then stay until none is [in flight](Self::in_flight).
    #[cfg(feature = "std")]
    pub fn allow_deferral(&mut self) {
        self.state.stacking.allowed = true;
    }

    /// Whether requests that have been sent may be handed back.
    pub(crate) fn is_deferring(&self) -> bool {
        self.state.stacking.is_deferring()
    }

    /// Notes that a client is itself a hub, which takes back the requests that would wait.
    pub(crate) fn mark_as_hub(&mut self, client: ClientId) {
        if let Some(client) = self.state.clients.get_mut(client) {
            client.is_hub = true;
        }
    }
}
