//! Locks: reservations that a client asks for by name, and keeps across transactions.

use super::buses::Buses;
use super::queue::{Access, Need};
use super::resources::{Resource, Resources};
use super::state::State;
use super::{ClientId, Deliver, Delivery, Hub};
use crate::bytes::{Encode, Writer, copy_at};
use crate::clock::Micros;
use crate::command::Reply;
use crate::session::Outcome;
use crate::status::Status;
use crate::storage::Storage;

/// The name of a lock's holder is cut to this many bytes.
pub const MAX_HOLDER_LEN: usize = 32;

/// What the holder of a lock has called itself, such as `pytest (pid 4242)`. It is untrusted text.
#[derive(Clone, Copy, Debug)]
pub(super) struct Holder {
    bytes: [u8; MAX_HOLDER_LEN],
    len: u8,
}

impl Holder {
    pub(super) const UNKNOWN: Self = Self {
        bytes: [0; MAX_HOLDER_LEN],
        len: 0,
    };

    pub(super) fn new(name: &[u8]) -> Self {
        let (mut holder, name) = (Self::UNKNOWN, name.get(..MAX_HOLDER_LEN).unwrap_or(name));
        copy_at(&mut holder.bytes, 0, name);
        holder.len = name.len() as u8;
        holder
    }

    pub(super) fn name(&self) -> &[u8] {
        self.bytes.get(..self.len.into()).unwrap_or_default()
    }
}

#[derive(Debug)]
pub(super) struct Locks {
    /// What any client has locked.
    pub(super) taken: Resources,
    /// What this hub keeps locked in the hub below for all its clients; see [`Hub::share_locks`].
    shared: Resources,
    /// What the hub below may have locked for this one, or have it waiting for.
    pub(super) below: Resources,
    /// What this hub kept locked for all its clients until the hub below forgot that.
    pub(super) lost: Resources,
    holders: [Holder; Resources::CAPACITY],
}

impl Locks {
    pub(super) const fn new() -> Self {
        Self {
            taken: Resources::NONE,
            shared: Resources::NONE,
            below: Resources::NONE,
            lost: Resources::NONE,
            holders: [Holder::UNKNOWN; Resources::CAPACITY],
        }
    }

    /// What the hub below is to unlock.
    pub(super) fn unused_below(&self) -> Resources {
        self.below - self.taken - self.shared
    }

    /// Whether the hub below need not be asked for these.
    pub(super) fn are_shared(&self, resources: Resources) -> bool {
        (resources - self.shared).is_empty()
    }

    fn iter<'a>(
        &'a self,
        buses: &'a Buses,
        among: Resources,
    ) -> impl Iterator<Item = (Resource, &'a Holder)> {
        let members = (self.taken & among).members();
        members.filter_map(|(at, member)| Some((buses.resource(member)?, self.holders.get(at)?)))
    }
}

/// The list of an `UNLOCK`.
pub(super) fn encode_resources<'a>(
    buses: &Buses,
    resources: Resources,
    buffer: &'a mut [u8; 2 * Resources::CAPACITY],
) -> &'a [u8] {
    let mut list = Writer::new(buffer);
    for (_, member) in resources.members() {
        if let Some(resource) = buses.resource(member) {
            resource.encode(&mut list);
        }
    }
    list.finish().unwrap_or_default()
}

impl<const N: usize> State<N> {
    /// Gives a client a lock that nothing stands in the way of.
    pub(super) fn lock(&mut self, id: ClientId, resources: Resources, name: &[u8]) {
        let Some(client) = self.clients.get_mut(id) else {
            return;
        };
        let new = resources - client.locks;
        for (position, _) in new.members() {
            if let Some(holder) = self.locks.holders.get_mut(position) {
                *holder = Holder::new(name);
            }
        }
        client.locks |= new;
        client.lost_locks = client.lost_locks - new;
        self.locks.taken |= new;
    }

    pub(super) fn unlock(&mut self, id: ClientId, resources: Resources, now: Micros) {
        if let Some(client) = self.clients.get_mut(id) {
            self.locks.taken = self.locks.taken - (client.locks & resources);
            client.locks = client.locks - resources;
            client.lost_locks = client.lost_locks - resources;
            self.reschedule(now);
        }
    }

    /// A hub below takes a new HELLO for a new client, and gives the old one's locks away.
    pub(super) fn lose_locks(&mut self) {
        for client in self.clients.iter_mut() {
            client.lost_locks |= core::mem::replace(&mut client.locks, Resources::NONE);
        }
        let locks = &mut self.locks;
        locks.lost |= core::mem::replace(&mut locks.shared, Resources::NONE);
        (locks.taken, locks.below) = (Resources::NONE, Resources::NONE);
    }

    /// Whether a client believes that it has a lock on any of these, and has not.
    pub(super) fn has_lost_lock(&self, id: ClientId, need: Need) -> bool {
        let mut lost = self.locks.lost;
        if let (Some(client), true) = (self.clients.get(id), need.access != Access::Lock) {
            lost |= client.lost_locks;
        }
        lost.overlaps(need.resources)
    }

    /// The holder of another client's lock on any of `resources`.
    pub(super) fn other_holder(&self, id: ClientId, resources: Resources) -> Option<Holder> {
        let others = resources - self.clients.locks(id);
        let (_, holder) = self.locks.iter(&self.buses, others).next()?;
        Some(*holder)
    }

    /// Answers the `GET_LOCK` commands that have been taken.
    pub(super) fn answer_lock_queries(&mut self, device_us: u32, deliver: &mut impl Deliver) {
        while let Some((id, (token, position))) = self.clients.take_lock_query() {
            let mut buffer = [0; 2 + MAX_HOLDER_LEN];
            let mut result = Writer::new(&mut buffer);
            let mut status = Status::ENOENT;
            let mut all = self.locks.iter(&self.buses, self.locks.taken);
            if let Some((resource, holder)) = all.nth(position.into()) {
                let ([subsystem, index], holder) = (resource.to_wire(), holder.name());
                let lock = Reply::Lock {
                    subsystem,
                    index,
                    holder,
                };
                lock.encode(&mut result);
                status = Status::OK;
            }
            let outcome = Outcome::Response {
                status,
                result: result.finish().unwrap_or_default(),
                device_us,
            };
            self.clients
                .deliver(id, Delivery::Finished { token, outcome }, deliver);
        }
    }
}

impl<S: Storage, const CLIENTS: usize> Hub<S, CLIENTS> {
    /// Each resource that a client of this hub has locked, with the name that the client gave.
    pub fn locks(&self) -> impl Iterator<Item = (Resource, &[u8])> {
        let State { locks, buses, .. } = &self.state;
        let all = locks.iter(buses, locks.taken);
        all.map(|(resource, holder)| (resource, holder.name()))
    }

    /// Whether a client has a lock.
    pub fn has_locks(&self, client: ClientId) -> bool {
        !self.state.clients.locks(client).is_empty()
    }

    /// The name of the lock's holder that last made a client wait. It is empty if the client only
    /// waited for transactions.
    pub fn blocked_by(&self, client: ClientId) -> &[u8] {
        let client = self.state.clients.get(client);
        client.map_or(&[], |client| client.blocked_by.name())
    }

    /// Whether the hub below has given away what [`share_locks`](Self::share_locks) kept. That is
    /// final: commands for those resources get `ECANCELED` from then on.
    pub fn has_lost_shared_locks(&self) -> bool {
        !self.state.locks.lost.is_empty()
    }

    /// Gives the locks of `client` to all clients of this hub, for as long as the hub runs. They
    /// keep out the other clients of a hub below, while those of this one share them as usual.
    pub fn share_locks(&mut self, client: ClientId, now: Micros) {
        let locks = self.state.clients.locks(client);
        self.state.locks.shared |= locks;
        self.state.unlock(client, locks, now);
    }
}
