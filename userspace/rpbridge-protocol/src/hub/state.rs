//! What the hub knows, and how the device's answers change it.

use core::num::NonZeroU32;

use super::buses::{Buses, Slots, SpiSettings};
use super::clients::Clients;
use super::lease::Effect;
use super::sampler::Sampler;
use super::tag::{Purpose, Sender, Tag};
use super::watches::Watches;
use super::{ClientId, Deliver, Delivery};
use crate::clock::Micros;
use crate::command::{Reply, ReplyShape};
use crate::error_frame::ErrorFrame;
use crate::frame::Channel;
use crate::pin::Pin;
use crate::session::{Notice, Outcome, Peer};
use crate::status::Status;
use crate::storage::Storage;

/// Whether the I2S transmitter may be written to.
#[derive(Debug)]
pub(super) struct I2s {
    /// The device has said so, and no stop has been sent since.
    pub(super) running: bool,
    pub(super) stops: u32,
    /// How many commands that could show it to be running are in flight.
    pub(super) asking: u16,
    pub(super) hz: Option<u32>,
}

#[derive(Debug)]
pub(super) struct State<const N: usize> {
    pub(super) clients: Clients<N>,
    pub(super) buses: Buses,
    pub(super) watches: Watches,
    pub(super) sampler: Sampler,
    pub(super) i2s: I2s,
    /// The session's count of handshakes, as far as the hub has acted on them.
    pub(super) handshakes: u64,
    pub(super) suspended: bool,
    pub(super) link_reserved: bool,
    /// The watches have been disarmed for a while.
    pub(super) edges_unseen: bool,
    pub(super) rebooted: bool,
    pub(super) probe_at: Micros,
    /// When a waiting client's fate changes although nothing happens.
    pub(super) retry_at: Option<Micros>,
}

impl<const N: usize> State<N> {
    pub(super) const fn new() -> Self {
        Self {
            clients: Clients::new(),
            buses: Buses::new(),
            watches: Watches::new(),
            sampler: Sampler::new(),
            i2s: I2s {
                running: false,
                stops: 0,
                asking: 0,
                hz: None,
            },
            handshakes: 0,
            suspended: false,
            link_reserved: false,
            edges_unseen: false,
            rebooted: false,
            probe_at: 0,
            retry_at: None,
        }
    }

    pub(super) fn needs_care(&self) -> bool {
        self.buses.need_care() || !self.watches.stale.is_empty() || self.sampler.needs_care()
    }

    pub(super) fn leave(&mut self, id: ClientId, now: Micros) {
        if let Some(client) = self.clients.remove(id) {
            self.watches.stale |= client.watched();
            self.sampler.leave(id);
            self.buses
                .each(Slots::MAX)
                .for_each(|(_, bus)| bus.lease.forget(id, true, now));
        }
    }

    /// Acts on a completed handshake.
    pub(super) fn greeted(
        &mut self,
        handshakes: u64,
        peer: &Peer<impl Storage>,
        now: Micros,
        deliver: &mut impl Deliver,
    ) {
        if core::mem::replace(&mut self.handshakes, handshakes) == 0 {
            self.buses.learn(peer.capabilities(), peer.is_shared());
            self.sampler.shared = peer.is_shared();
        }
        self.probe_at = now;
        self.i2s.running = false;
        self.buses.doubt_settings();
        if self.suspended {
            return;
        }
        self.sampler.restore();
        self.watches.restoring = self.clients.watched();
        self.watches.stale |= self.watches.restoring;
        if core::mem::take(&mut self.edges_unseen) || peer.forgets_at_hello() {
            self.watches.next_seq = None;
            self.clients.report_lost_edges(1, deliver);
        }
        // A daemon or kernel module takes HELLO for a new client, and gives up the old one's buses.
        for (slot, bus) in self
            .buses
            .each(if peer.is_shared() { Slots::MAX } else { 0 })
        {
            if let Some(victim) = bus
                .lease
                .revoke(now)
                .and_then(|id| self.clients.get_mut(id))
            {
                victim.revoked |= 1 << slot;
            }
        }
    }

    pub(super) fn notice(
        &mut self,
        notice: Notice<'_, Tag>,
        now: Micros,
        deliver: &mut impl Deliver,
    ) {
        match notice {
            Notice::Finished(tag, outcome) => self.finished(tag, outcome, now, deliver),
            Notice::Event(message, clock) => {
                self.watches
                    .handle_event((message, clock), &self.clients, now, deliver);
            }
            Notice::StreamData(message, clock) => {
                self.sampler.handle_data((message, clock), now, deliver);
            }
            Notice::ChannelError(error) => self.channel_error(error, deliver),
        }
    }

    pub(super) fn end_stream(&mut self, outcome: Outcome<'_>, deliver: &mut impl Deliver) {
        let clients = &mut self.clients;
        self.sampler.end(outcome, &mut |id, d: Delivery<'_>| {
            hand_over(clients, id, d, deliver)
        });
    }

    /// How a [guest](crate::guest) tells of losses.
    fn channel_error(&mut self, error: ErrorFrame<'_>, deliver: &mut impl Deliver) {
        let ErrorFrame { status, reason, .. } = error;
        match status {
            Status::EOVERFLOW if error.orig_channel == Channel::EVENTS => {
                let count = self.watches.skip_to(error.orig_seq.next());
                self.clients.report_lost_edges(count.max(1), deliver);
            }
            Status::ECANCELED if self.sampler.is_running_on(error.orig_channel) => {
                self.end_stream(Outcome::Rejected { status, reason }, deliver);
            }
            _ => {}
        }
    }

    fn finished(
        &mut self,
        tag: Tag,
        outcome: Outcome<'_>,
        now: Micros,
        deliver: &mut impl Deliver,
    ) {
        for (_, bus) in self.buses.each(tag.leases) {
            bus.lease.finish(bus.effect(&outcome), now);
        }
        self.apply(tag, outcome, now, deliver);
        match tag.sender {
            Sender::Client(id, token) => {
                hand_over(
                    &mut self.clients,
                    id,
                    Delivery::Finished { token, outcome },
                    deliver,
                );
            }
            Sender::For(id) if !outcome.status().is_ok() => {
                let failure = match outcome {
                    Outcome::Lost(loss) => Outcome::Lost(loss),
                    _ => Outcome::rejected(outcome.status(), "the bus could not be prepared"),
                };
                self.fail(id, failure);
            }
            Sender::For(_) | Sender::Hub => {}
        }
    }

    fn apply(&mut self, tag: Tag, outcome: Outcome<'_>, now: Micros, deliver: &mut impl Deliver) {
        let ok = outcome.status().is_ok();
        let lost = matches!(outcome, Outcome::Lost(_));
        let reply = |shape| match outcome {
            Outcome::Response { result, .. } if ok => Reply::decode(shape, result),
            _ => None,
        };
        match tag.purpose {
            Purpose::None => {}
            Purpose::SpiMode(slot, mode) => {
                self.spi_set(slot, tag.sender, ok, |s| s.mode = ok.then_some(mode));
            }
            Purpose::SpiFreq(slot, hz) => {
                self.spi_set(slot, tag.sender, ok, |s| {
                    s.hz = NonZeroU32::new(hz).filter(|_| ok)
                });
                if let (Some(bus), Some(Reply::Frequency { hz })) =
                    (self.buses.get_mut(slot), reply(ReplyShape::Frequency))
                {
                    bus.hz = hz;
                }
            }
            Purpose::I2cFreq(slot, hz) => {
                if let Some(bus) = self.buses.get_mut(slot) {
                    if ok {
                        (bus.hz, bus.chosen_hz) = (hz, Some(hz));
                    }
                    bus.restore |= lost;
                }
            }
            Purpose::Release(slot, pin) => {
                if let Some(bus) = self.buses.get_mut(slot) {
                    if lost {
                        bus.lease.to_release.set(pin, true);
                    }
                    bus.lease.finish(Effect::Done, now);
                }
            }
            Purpose::Watch(pin) => self.watch_finished(pin, tag.sender, outcome),
            Purpose::StreamStart(attempt) => {
                let clients = &mut self.clients;
                let mut deliver = |id, d: Delivery<'_>| hand_over(clients, id, d, deliver);
                self.sampler.started(attempt, outcome, now, &mut deliver);
            }
            Purpose::StreamStop => self.sampler.stopped(),
            Purpose::I2sStart(stops) => self.i2s_answered(ok && stops == self.i2s.stops),
            Purpose::I2sInfo(stops) => {
                let mut running = false;
                if let Some(Reply::I2sInfo {
                    hz, running: true, ..
                }) = reply(ReplyShape::I2sInfo)
                {
                    running = stops == self.i2s.stops;
                    self.i2s.hz = running.then_some(hz);
                }
                self.i2s_answered(running);
                if let (Sender::For(id), false) = (tag.sender, running) {
                    self.fail(
                        id,
                        Outcome::rejected(Status::EPERM, "I2S is stopped: start it first"),
                    );
                }
            }
        }
    }

    fn spi_set(&mut self, slot: usize, sender: Sender, ok: bool, set: impl Fn(&mut SpiSettings)) {
        if let Some(bus) = self.buses.get_mut(slot) {
            bus.settling = bus.settling.saturating_sub(1);
            set(&mut bus.settings);
        }
        if let (Sender::Client(id, _), true) = (sender, ok)
            && let Some(settings) = self.clients.get_mut(id).and_then(|c| c.spi.get_mut(slot))
        {
            set(settings);
        }
    }

    fn watch_finished(&mut self, pin: Pin, sender: Sender, outcome: Outcome<'_>) {
        let (watches, lost) = (&mut self.watches, matches!(outcome, Outcome::Lost(_)));
        match sender {
            Sender::Client(id, _) if !outcome.status().is_ok() => {
                if let Some(client) = self.clients.get_mut(id) {
                    client.watch(pin, 0);
                }
            }
            Sender::Hub => {
                watches.refreshing.set(pin, false);
                // A pin stays configured until reboot, and this one was.
                self.rebooted |=
                    watches.restoring.contains(pin) && outcome.status() == Status::EPERM;
                watches
                    .restoring
                    .set(pin, lost && watches.restoring.contains(pin));
            }
            _ => {}
        }
        if lost {
            watches.stale.set(pin, true);
        }
    }

    fn i2s_answered(&mut self, running: bool) {
        self.i2s.asking = self.i2s.asking.saturating_sub(1);
        self.i2s.running |= running;
    }

    fn fail(&mut self, id: ClientId, failure: Outcome<'static>) {
        if let Some(client) = self.clients.get_mut(id) {
            client.failure = Some(failure);
        }
    }
}

/// Delivers to a client that is still there, and keeps its count of requests in flight.
fn hand_over<const N: usize>(
    clients: &mut Clients<N>,
    id: ClientId,
    delivery: Delivery<'_>,
    deliver: &mut impl Deliver,
) {
    if let Some(client) = clients.get_mut(id) {
        if let Delivery::Finished { .. } = delivery {
            client.in_flight = client.in_flight.saturating_sub(1);
            client.paused &= client.in_flight > 0;
        }
        deliver(id, delivery);
    }
}
