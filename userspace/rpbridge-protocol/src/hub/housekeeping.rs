//! The commands that the hub sends of its own accord. They go ahead of any client's.

use super::buses::Slots;
use super::locks::encode_resources;
use super::resources::Resources;
use super::stacking::Resume;
use super::tag::{Purpose, Tag};
use super::{Hub, KEEP_ALIVE, watches};
use crate::bytes::Sink;
use crate::clock::Micros;
use crate::command::{Rates, Request};
use crate::session::Full;
use crate::storage::Storage;

impl<S: Storage, const CLIENTS: usize> Hub<S, CLIENTS> {
    /// Sends all that is due, or as much as there is room for.
    pub(super) fn housekeeping(&mut self, now: Micros, out: &mut impl Sink) -> Result<(), Full> {
        let Self { session, state } = self;
        if !session.is_ready() {
            return Err(Full);
        }
        if state.stacking.resume == Resume::Due {
            let call = (&Request::HubResume, Rates::ASSUMED);
            session.send(call, Tag::own(Purpose::Resume), now, out)?;
            state.stacking.resume = Resume::InFlight;
        }
        if state.stacking.resume == Resume::InFlight {
            return Err(Full);
        }
        if now >= state.probe_at && !state.suspended {
            session.ping(Tag::own(Purpose::None), now, out)?;
            state.probe_at = now + KEEP_ALIVE;
        }
        let mut send = |request: Request<'_>, purpose| {
            session.send((&request, Rates::ASSUMED), Tag::own(purpose), now, out)
        };
        for (slot, bus) in state.buses.each(Slots::MAX) {
            while let Some(pin) = bus.to_release.first() {
                let release = bus.release(pin, state.stacking.hub_below);
                send(release, Purpose::Release(slot, pin))?;
                bus.to_release.set(pin, false);
                bus.releases_in_flight += 1;
            }
            if let (Some(hz), true) = (bus.chosen_hz, bus.restore) {
                send(
                    Request::I2cSetFreq { bus: bus.idx, hz },
                    Purpose::I2cFreq(slot, hz),
                )?;
            }
            bus.restore = false;
        }
        let unused = state.locks.unused_below();
        if !unused.is_empty() {
            let mut buffer = [0; 2 * Resources::CAPACITY];
            let list = encode_resources(&state.buses, unused, &mut buffer);
            send(Request::HubUnlock { list }, Purpose::Unlock(unused))?;
            state.locks.below = state.locks.below - unused;
        }
        while let Some(pin) = state.watches.stale.first() {
            let edges = if state.suspended {
                0
            } else {
                state.clients.edges(pin, None)
            };
            send(watches::arm(pin, edges), Purpose::Watch(pin))?;
            state.watches.stale.set(pin, false);
            state.watches.refreshing.set(pin, true);
        }
        state.sampler.send_due(session, now, out)
    }
}
