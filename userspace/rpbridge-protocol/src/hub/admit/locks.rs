//! Admits the commands that are addressed to the hub itself.

use super::{Held, Offer, reject};
use crate::bytes::Sink;
use crate::clock::Micros;
use crate::command::values::OWN_WAIT_LIMIT;
use crate::command::{Request, Subsystem};
use crate::hub::claim::Role;
use crate::hub::locks::encode_resources;
use crate::hub::queue::{Access, Need};
use crate::hub::resources::Resources;
use crate::hub::tag::Purpose;
use crate::pin::Pin;
use crate::session::{Loss, Outcome};
use crate::status::Status;
use crate::storage::Storage;

impl<S: Storage, W: Sink, const N: usize> Offer<'_, S, W, N> {
    pub(super) fn hub_command(&mut self, request: &Request<'_>) -> Result<(), Held> {
        self.check_quiet()?;
        match *request {
            Request::HubLock {
                wait_ms,
                count,
                list_and_holder,
            } => {
                let parts = list_and_holder.split_at_checked(2 * usize::from(count));
                let Some((list, holder)) = parts else {
                    return reject(Status::EMSGSIZE, "the list of resources is cut short");
                };
                let limit = (wait_ms != OWN_WAIT_LIMIT).then_some(Micros::from(wait_ms) * 1000);
                self.lock(request, self.resources(list)?, holder, limit)
            }
            Request::HubUnlock { list: [] } => self.unlock(Resources::ALL),
            Request::HubUnlock { list } => self.unlock(self.resources(list)?),
            Request::HubGetLock { .. } if self.hub.state.stacking.hub_below => {
                self.send(request, Purpose::None)
            }
            // An answer given at once could not borrow the holder's name.
            Request::HubGetLock { position } => {
                let query = Some((self.token, position));
                let client = self.client()?;
                (client.lock_query, client.paused) = (query, true);
                self.hub.state.wake_by(self.now);
                Ok(())
            }
            Request::HubSetWait { wait_ms } => {
                self.client()?.wait_limit = Micros::from(wait_ms) * 1000;
                self.answer(Status::OK)
            }
            Request::HubAbort {
                subsystem,
                bus,
                cs_pin,
                end,
            } => self.abort(Subsystem(subsystem), bus, cs_pin, end),
            _ => reject(Status::EPERM, "only the client of a guest can resume"),
        }
    }

    fn resources(&self, list: &[u8]) -> Result<Resources, Held> {
        match self.hub.state.buses.decode_resources(list) {
            Some(resources) if !resources.is_empty() => Ok(resources),
            _ => reject(Status::EINVAL, "the bridge has no such resource"),
        }
    }

    /// Takes all of `resources` at once or none, so that two such locks cannot deadlock.
    fn lock(
        &mut self,
        request: &Request<'_>,
        resources: Resources,
        holder: &[u8],
        limit: Option<Micros>,
    ) -> Result<(), Held> {
        let state = &self.hub.state;
        if state.shared && !state.stacking.hub_below {
            return reject(
                Status::ENOTSUP,
                "the daemon or kernel module is too old for locks",
            );
        }
        let local = !state.shared || state.locks.are_shared(resources);
        let access = Access::Lock;
        self.await_turn(Need { resources, access }, limit)?;
        if local {
            self.hub.state.lock(self.id, resources, holder);
            return self.answer(Status::OK);
        }
        let new = resources - self.client()?.locks;
        self.send(request, Purpose::Lock(new))?;
        self.hub.state.lock(self.id, resources, holder);
        self.client()?.paused = true;
        Ok(())
    }

    fn unlock(&mut self, resources: Resources) -> Result<(), Held> {
        if self.hub.state.stacking.hub_below {
            self.check_link()?;
        }
        let state = &mut self.hub.state;
        state.unlock(self.id, resources, self.now);
        state.cancel_wait(self.id, resources, self.now);
        let unused = state.locks.unused_below();
        if unused.is_empty() {
            return self.answer(Status::OK);
        }
        // The client hears of it only when another program could take the lock.
        let mut buffer = [0; 2 * Resources::CAPACITY];
        let list = encode_resources(&state.buses, unused, &mut buffer);
        self.send(&Request::HubUnlock { list }, Purpose::Unlock(unused))?;
        let locks = &mut self.hub.state.locks;
        locks.below = locks.below - unused;
        Ok(())
    }

    /// Acts as if a piece had been lost: the last one if `end` is set.
    fn abort(&mut self, subsystem: Subsystem, bus: u8, cs_pin: Pin, end: bool) -> Result<(), Held> {
        let role = if end { Role::End } else { Role::Hold };
        let state = &mut self.hub.state;
        let claim = state.claim_on(self.id, subsystem, Some(bus), cs_pin, role);
        state.piece_refused(self.id, &claim, Outcome::Lost(Loss::Interrupted), self.now);
        self.check_released(&claim)?;
        self.answer(Status::OK)
    }
}
