//! The clients that wait for a bus, a pin or the ADC, in the order in which they came.

use super::resources::Resources;
use super::state::State;
use super::{ClientId, Deliver, Delivery, HOLD_IDLE_LIMIT, RETRY, RETRY_TOKEN};
use crate::clock::Micros;

/// A hub above that has been told to try again keeps its turn for this long.
const RETRY_GRACE: Micros = 100_000;
/// A request that the hub below has handed back goes again after this long, even without its word.
const RETRY_INTERVAL: Micros = 1_000_000;

/// How a request uses what it needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Access {
    /// For one command. Such requests need not wait for each other.
    Brief,
    /// For a transaction, or for a transfer with the settings that go before it.
    Reserve,
    /// For a lock.
    Lock,
}

/// What a request waits for.
#[derive(Clone, Copy, Debug)]
pub(super) struct Need {
    pub(super) resources: Resources,
    pub(super) access: Access,
}

impl Need {
    pub(super) const NOTHING: Self = Self::brief(Resources::NONE);

    pub(super) const fn brief(resources: Resources) -> Self {
        Self {
            resources,
            access: Access::Brief,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    Waiting,
    /// The hub below handed the request back at this time.
    Deferred(Micros),
    /// Nothing has stood in its way since this time.
    Ready(Micros),
}

#[derive(Clone, Copy, Debug)]
struct Waiter {
    client: ClientId,
    need: Need,
    phase: Phase,
    /// Its client is a hub that has had the request handed back, and must be told when to retry.
    notify: bool,
    /// The hub below has handed it back before, so it keeps its place until it is answered.
    was_deferred: bool,
}

/// A client has one place, and a hub above has one for each set of resources that it waits for.
/// A request that finds all `N` places taken still waits, behind all others.
#[derive(Debug)]
pub(super) struct Queue<const N: usize> {
    waiters: [Waiter; N],
    len: usize,
}

impl<const N: usize> Queue<N> {
    pub(super) const fn new() -> Self {
        let unused = Waiter {
            client: ClientId::NOBODY,
            need: Need::NOTHING,
            phase: Phase::Waiting,
            notify: false,
            was_deferred: false,
        };
        Self {
            waiters: [unused; N],
            len: 0,
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.len == 0
    }

    fn iter(&self) -> impl Iterator<Item = &Waiter> {
        self.waiters.iter().take(self.len)
    }

    fn position(&self, client: ClientId, resources: Resources) -> Option<usize> {
        self.iter()
            .position(|w| w.client == client && w.need.resources == resources)
    }

    fn wanted(&self) -> Resources {
        self.iter()
            .fold(Resources::NONE, |all, w| all | w.need.resources)
    }

    /// Removes the waiters that are `unwanted`, and returns what they waited for.
    fn remove(&mut self, unwanted: impl Fn(&Waiter) -> bool) -> Resources {
        let (mut removed, mut kept) = (Resources::NONE, 0);
        for index in 0..self.len {
            match (self.waiters.get(index).copied(), self.waiters.get_mut(kept)) {
                (Some(waiter), _) if unwanted(&waiter) => removed |= waiter.need.resources,
                (Some(waiter), Some(place)) => {
                    *place = waiter;
                    kept += 1;
                }
                _ => {}
            }
        }
        self.len = kept;
        removed
    }

    /// Lets all that the hub below has handed back go again.
    pub(super) fn retry_deferred(&mut self) {
        for waiter in self.waiters.iter_mut().take(self.len) {
            if let Phase::Deferred(_) = waiter.phase {
                waiter.phase = Phase::Waiting;
            }
        }
    }
}

impl<const N: usize> State<N> {
    /// Whether another client has what a request needs, or has been waiting for it longer.
    pub(super) fn is_blocked(&self, id: ClientId, need: Need) -> bool {
        // The turn that a hub above has been given serves whichever request it offers for that bus.
        // It has an order of its own, and may have to send a setting first.
        let serves = |waiter: &Waiter| match waiter.phase {
            Phase::Ready(_) => waiter.need.resources.overlaps(need.resources),
            _ => waiter.need.resources == need.resources,
        };
        let place = self.queue.iter().position(|w| w.client == id && serves(w));
        self.is_blocked_at(place.unwrap_or(self.queue.len), id, need)
    }

    fn is_blocked_at(&self, place: usize, id: ClientId, need: Need) -> bool {
        let (own_buses, other_buses) = self.transactions.reserved(id);
        let deferred = |waiter: &Waiter| matches!(waiter.phase, Phase::Deferred(_));
        if need
            .resources
            .overlaps(other_buses | self.withheld_from(id, need))
            || self.queue.iter().nth(place).is_some_and(deferred)
        {
            return true;
        }
        let held = own_buses | self.clients.locks(id);
        let contested = need.resources - held;
        // A waiter that is stuck behind a lock may stay so for long, so it holds up only later
        // locks, which could otherwise starve it. It never holds up a client that anybody waits
        // for, since that could close a cycle.
        let awaited = |w: &Waiter| w.client != id && w.need.resources.overlaps(held);
        let yields_to_stuck =
            need.access == Access::Lock && (held.is_empty() || !self.queue.iter().any(awaited));
        let mut stuck_locks = Resources::NONE;
        // The client's open buses, and all that those who wait for them hold up in their turn.
        let mut behind_own = own_buses;
        for waiter in self.queue.iter().take(place) {
            let Need { resources, access } = waiter.need;
            if resources.overlaps(behind_own) {
                behind_own |= resources;
            }
            let mut obstacles = behind_own | self.withheld_from(waiter.client, waiter.need);
            if access == Access::Lock {
                obstacles |= stuck_locks;
            }
            // A single command reserves nothing, so it cannot starve one that waits for another bus.
            if need.access == Access::Brief {
                obstacles |= other_buses - self.transactions.reserved(waiter.client).0;
            }
            let stuck = deferred(waiter) || resources.overlaps(obstacles);
            if stuck && access == Access::Lock {
                stuck_locks |= resources;
            }
            if waiter.client != id
                && resources.overlaps(contested)
                && access.max(need.access) > Access::Brief
                && (!stuck || yields_to_stuck)
            {
                return true;
            }
        }
        false
    }

    /// What other clients keep from a request with no limit in time.
    fn withheld_from(&self, id: ClientId, need: Need) -> Resources {
        let own = self.clients.locks(id);
        let mut withheld = self.locks.taken - own;
        if need.access == Access::Lock && self.sampler.owner().is_some_and(|owner| owner != id) {
            withheld |= Resources::ADC;
        }
        withheld
    }

    /// Gives a request a place, or notes that it still wants the one that it has.
    pub(super) fn enqueue(&mut self, client: ClientId, need: Need, phase: Phase, now: Micros) {
        // `schedule` would drop the place, and each offer would have it run again at once.
        if need.resources.is_empty() {
            return;
        }
        let place = self.queue.position(client, need.resources);
        if place.is_none() && !self.clients.get(client).is_some_and(|c| c.is_hub) {
            self.queue.remove(|waiter| waiter.client == client);
        }
        let queue = &mut self.queue;
        let Some(waiter) = queue.waiters.get_mut(place.unwrap_or(queue.len)) else {
            return;
        };
        if place.is_none() {
            *waiter = Waiter {
                client,
                need,
                phase,
                notify: false,
                was_deferred: matches!(phase, Phase::Deferred(_)),
            };
            queue.len += 1;
            return self.reschedule(now);
        }
        waiter.need.access = waiter.need.access.max(need.access);
        if phase != Phase::Waiting {
            waiter.phase = phase;
            waiter.was_deferred |= matches!(phase, Phase::Deferred(_));
        }
    }

    /// Notes that a hub above has had a request handed back.
    pub(super) fn notify_when_ready(&mut self, client: ClientId, need: Need) {
        let place = self.queue.position(client, need.resources);
        if let Some(waiter) = place.and_then(|place| self.queue.waiters.get_mut(place)) {
            waiter.notify = true;
        }
    }

    /// Takes away the place of a request that has been sent, unless it is likely to come back.
    pub(super) fn request_sent(&mut self, client: ClientId, need: Need, now: Micros) {
        let place = self.queue.position(client, need.resources);
        let waiter = place.and_then(|place| self.queue.waiters.get(place));
        if !waiter.is_some_and(|waiter| waiter.was_deferred) {
            self.dequeue(client, need, now);
        }
    }

    /// Takes away the place that such a request has kept.
    pub(super) fn request_answered(&mut self, client: ClientId, need: Need, now: Micros) {
        let kept =
            |w: &Waiter| w.client == client && w.was_deferred && w.need.resources == need.resources;
        if !self.queue.remove(kept).is_empty() {
            self.reschedule(now);
        }
    }

    /// Takes away the place of a request that has gone, or has ended.
    pub(super) fn dequeue(&mut self, client: ClientId, need: Need, now: Micros) {
        if self.queue.is_empty() {
            return;
        }
        let all = !self.clients.get(client).is_some_and(|c| c.is_hub);
        let own = |w: &Waiter| w.client == client && (all || w.need.resources == need.resources);
        if !self.queue.remove(own).is_empty() {
            self.reschedule(now);
        }
    }

    /// Takes away the places of a client that no longer waits for any of `resources`. The hub below
    /// is told, unless somebody else here waits for the same.
    pub(super) fn cancel_wait(&mut self, client: ClientId, resources: Resources, now: Micros) {
        let own = |w: &Waiter| w.client == client && w.need.resources.overlaps(resources);
        let cancelled = self.queue.remove(own);
        if !cancelled.is_empty() {
            if self.stacking.is_deferring() {
                self.locks.below |= cancelled - self.queue.wanted();
            }
            self.wake_by(now);
        }
    }

    /// Has [`schedule`](Self::schedule) run, and waiting requests offered again, at once.
    pub(super) fn reschedule(&mut self, now: Micros) {
        if !self.queue.is_empty() {
            self.wake_by(now);
        }
    }

    /// Takes buses from idle holders, tells hubs above that their turn has come, and takes that turn
    /// from those who let it pass. `link_busy` says that the link had work until now.
    pub(super) fn schedule(&mut self, link_busy: bool, now: Micros, deliver: &mut impl Deliver) {
        if self.queue.is_empty() {
            return;
        }
        for place in 0..self.queue.len {
            let Some(mut waiter) = self.queue.waiters.get(place).copied() else {
                break;
            };
            let Some(client) = self.clients.get(waiter.client) else {
                continue;
            };
            let (is_hub, excused) = (client.is_hub, client.stalled && link_busy);
            let blocked = self.is_blocked_at(place, waiter.client, waiter.need);
            waiter.phase = match waiter.phase {
                Phase::Deferred(at) if now >= at + RETRY_INTERVAL => Phase::Waiting,
                Phase::Deferred(at) => Phase::Deferred(at),
                _ if blocked => Phase::Waiting,
                Phase::Ready(at) if !excused => Phase::Ready(at),
                _ => Phase::Ready(now),
            };
            let grace = if is_hub { RETRY_GRACE } else { HOLD_IDLE_LIMIT };
            match waiter.phase {
                Phase::Deferred(at) => self.wake_by(at + RETRY_INTERVAL),
                Phase::Ready(at) if now >= at + grace => {
                    waiter.need = Need::NOTHING;
                    self.wake_by(now);
                }
                Phase::Ready(at) => self.wake_by(at + grace),
                Phase::Waiting => {}
            }
            if !blocked && core::mem::take(&mut waiter.notify) {
                let (token, outcome) = (RETRY_TOKEN, RETRY);
                deliver(waiter.client, Delivery::Finished { token, outcome });
            }
            if let Some(entry) = self.queue.waiters.get_mut(place) {
                *entry = waiter;
            }
        }
        self.queue.remove(|w| w.need.resources.is_empty());
        if let Some(deadline) = self.expire_transactions(self.wanted_soon(), link_busy, now) {
            self.wake_by(deadline);
        }
    }

    /// What the waiters could have but for the transactions of others.
    fn wanted_soon(&self) -> Resources {
        let mut wanted = Resources::NONE;
        for &Waiter { client, need, .. } in self.queue.iter() {
            if !need.resources.overlaps(self.withheld_from(client, need)) {
                wanted |= need.resources - self.transactions.reserved(client).0;
            }
        }
        wanted
    }
}
