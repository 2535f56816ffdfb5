//! The table of clients.

use super::buses::SpiSettings;
use super::locks::Holder;
use super::resources::Resources;
use super::stacking::is_deferred;
use super::transaction::Failed;
use super::{Deliver, Delivery, WAIT_LIMIT};
use crate::caps::MAX_INSTANCES;
use crate::clock::Micros;
use crate::pin::PinSet;
use crate::session::Outcome;

/// Names a client of a hub. The id of one that has left never matches its successor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ClientId {
    index: u16,
    generation: u32,
}

impl ClientId {
    /// The id that no client has.
    pub const NOBODY: Self = Self {
        index: 0,
        generation: 0,
    };

    /// A small number that no other present client has, for indexing the owner's own table.
    pub fn index(self) -> usize {
        self.index.into()
    }

    /// The id as one number, for passing through C.
    pub fn to_bits(self) -> u64 {
        u64::from(self.generation) << 16 | u64::from(self.index)
    }

    /// Undoes [`to_bits`](Self::to_bits). Any other number gives the id of a client that has left.
    pub fn from_bits(bits: u64) -> Self {
        Self {
            index: bits as u16,
            generation: (bits >> 16) as u32,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Client {
    /// Requests whose outcome the client has yet to hear.
    pub(super) in_flight: u16,
    /// Nothing more may be sent for it until those have ended.
    pub(super) paused: bool,
    /// How a command that the hub sent on its behalf failed. Its own request fails the same way.
    pub(super) failure: Option<Outcome<'static>>,
    /// Its last offer waits for the link, and not for another client.
    pub(super) stalled: bool,
    /// Since when it has waited for another client, for how long it will, and whose lock it met.
    pub(super) waiting_since: Option<Micros>,
    pub(super) wait_limit: Micros,
    pub(super) blocked_by: Holder,
    /// It is a hub itself, and takes back the requests that would wait.
    pub(super) is_hub: bool,
    pub(super) failed: Failed,
    pub(super) locks: Resources,
    /// The locks that the hub below has given away, and that it has not unlocked yet.
    pub(super) lost_locks: Resources,
    /// The token and position of a `GET_LOCK` that is yet to be answered.
    pub(super) lock_query: Option<(u64, u8)>,
    pub(super) spi: [SpiSettings; MAX_INSTANCES],
    pub(super) rising: PinSet,
    pub(super) falling: PinSet,
}

impl Client {
    const NEW: Self = Self {
        in_flight: 0,
        paused: false,
        failure: None,
        stalled: false,
        waiting_since: None,
        wait_limit: WAIT_LIMIT,
        blocked_by: Holder::UNKNOWN,
        is_hub: false,
        failed: Failed::NONE,
        locks: Resources::NONE,
        lost_locks: Resources::NONE,
        lock_query: None,
        spi: [SpiSettings::UNSET; MAX_INSTANCES],
        rising: PinSet::EMPTY,
        falling: PinSet::EMPTY,
    };
}

#[derive(Clone, Copy, Debug)]
struct Slot {
    /// Odd while the slot is in use.
    generation: u32,
    client: Client,
}

impl Slot {
    fn holds(&self, id: ClientId) -> bool {
        self.generation == id.generation && id.generation % 2 == 1
    }
}

#[derive(Debug)]
pub(super) struct Clients<const N: usize> {
    slots: [Slot; N],
    /// No slot from here on has ever been used.
    used: usize,
}

impl<const N: usize> Clients<N> {
    pub(super) const fn new() -> Self {
        const { assert!(N <= u16::MAX as usize) };
        let slot = Slot {
            generation: 0,
            client: Client::NEW,
        };
        Self {
            slots: [slot; N],
            used: 0,
        }
    }

    pub(super) fn join(&mut self) -> Option<ClientId> {
        self.join_from(0)
    }

    /// Takes the first free slot from `first` on.
    pub(super) fn join_from(&mut self, first: usize) -> Option<ClientId> {
        let mut slots = self.slots.iter_mut().enumerate().skip(first);
        let (index, slot) = slots.find(|(_, slot)| slot.generation % 2 == 0)?;
        slot.generation = slot.generation.wrapping_add(1);
        slot.client = Client::NEW;
        self.used = self.used.max(index + 1);
        Some(ClientId {
            index: index as u16,
            generation: slot.generation,
        })
    }

    pub(super) fn remove(&mut self, id: ClientId) -> Option<Client> {
        let slot = self.slot(id)?;
        slot.generation = slot.generation.wrapping_add(1);
        Some(slot.client)
    }

    pub(super) fn get_mut(&mut self, id: ClientId) -> Option<&mut Client> {
        self.slot(id).map(|slot| &mut slot.client)
    }

    pub(super) fn get(&self, id: ClientId) -> Option<&Client> {
        let slot = self.slots.get(id.index())?;
        slot.holds(id).then_some(&slot.client)
    }

    /// What a client has locked. One that has left has nothing.
    pub(super) fn locks(&self, id: ClientId) -> Resources {
        self.get(id).map_or(Resources::NONE, |client| client.locks)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (ClientId, &Client)> {
        let slots = self.slots.iter().take(self.used).zip(0..=u16::MAX);
        slots.filter_map(|(slot, index)| {
            let generation = slot.generation;
            (generation % 2 == 1).then_some((ClientId { index, generation }, &slot.client))
        })
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = &mut Client> {
        let slots = self.slots.iter_mut().take(self.used);
        slots.map(|slot| &mut slot.client)
    }

    pub(super) fn take_lock_query(&mut self) -> Option<(ClientId, (u64, u8))> {
        let (id, _) = self.iter().find(|(_, c)| c.lock_query.is_some())?;
        Some((id, self.get_mut(id)?.lock_query.take()?))
    }

    /// Delivers to a client that is still there, and keeps its count of requests in flight.
    pub(super) fn deliver(
        &mut self,
        id: ClientId,
        delivery: Delivery<'_>,
        deliver: &mut impl Deliver,
    ) {
        let Some(client) = self.get_mut(id) else {
            return;
        };
        if let Delivery::Finished { outcome, .. } = &delivery {
            client.in_flight = client.in_flight.saturating_sub(1);
            client.paused &= client.in_flight > 0;
            if !is_deferred(outcome) {
                client.waiting_since = None;
            }
        }
        deliver(id, delivery);
    }

    fn slot(&mut self, id: ClientId) -> Option<&mut Slot> {
        let slot = self.slots.get_mut(id.index())?;
        slot.holds(id).then_some(slot)
    }
}
