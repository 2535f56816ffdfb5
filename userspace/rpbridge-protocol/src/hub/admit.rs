//! Decides whether a client's request goes now, later or never, and in what form.

use core::num::NonZeroU32;

use super::buses::{Claim, Slots};
use super::lease::Grip;
use super::tag::{Purpose, Sender, Tag};
use super::{Admission, ClientId, Hub, MAX_SPI_TRANSFER_US, WAIT_LIMIT, watches};
use crate::bytes::Sink;
use crate::clock::Micros;
use crate::command::values::{
    EDGE_FALLING, EDGE_RISING, MAX_ECHO_LEN, MIN_RESET_DELAY_MS, SPI_MIN_HZ,
};
use crate::command::{Rates, Request, RequestError, Subsystem};
use crate::pin::Pin;
use crate::session::{Full, Loss, Outcome};
use crate::status::Status;
use crate::storage::Storage;

/// Why a request is not sent now.
enum Held {
    Full,
    Wait,
    Ended(Outcome<'static>),
}

impl From<Full> for Held {
    fn from(_: Full) -> Self {
        Self::Full
    }
}

fn reject<T>(status: Status, reason: &'static str) -> Result<T, Held> {
    Err(Held::Ended(Outcome::rejected(status, reason)))
}

/// One offer of a request.
struct Offer<'a, S, W, const N: usize> {
    hub: &'a mut Hub<S, N>,
    id: ClientId,
    token: u64,
    /// The client has nothing in flight, so a rejection can be final.
    quiet: bool,
    now: Micros,
    out: &'a mut W,
}

impl<S: Storage, const CLIENTS: usize> Hub<S, CLIENTS> {
    /// Offers a command in its binary form. `token` comes back with its outcome.
    pub fn submit(
        &mut self,
        client: ClientId,
        token: u64,
        payload: &[u8],
        now: Micros,
        out: &mut impl Sink,
    ) -> Admission {
        self.offer(client, token, now, out, |offer| offer.command(payload))
    }

    /// Offers a probe, which ends in an [`Outcome::Pong`].
    pub fn ping(
        &mut self,
        client: ClientId,
        token: u64,
        now: Micros,
        out: &mut impl Sink,
    ) -> Admission {
        self.offer(client, token, now, out, |offer| {
            let tag = offer.tag(Purpose::None);
            Ok(offer.hub.session.ping(tag, now, offer.out)?)
        })
    }

    /// Takes back a request that was told to wait and will not be offered again.
    pub fn withdraw(&mut self, id: ClientId, now: Micros) {
        if let Some(client) = self.state.clients.get_mut(id) {
            (client.waiting_since, client.failure) = (None, None);
            self.state
                .buses
                .each(Slots::MAX)
                .for_each(|(_, bus)| bus.lease.forget(id, false, now));
        }
    }

    /// While set, every offer is told that the link is [full](Admission::Full). That keeps the room
    /// for a request that was told so first, while other guests are stepped for what needs no link.
    pub fn reserve_link(&mut self, reserved: bool) {
        self.state.link_reserved = reserved;
    }

    /// Whether a client has a watch or the stream.
    pub fn is_listening(&mut self, id: ClientId) -> bool {
        let client = self.state.clients.get_mut(id);
        client.is_some_and(|c| !c.watched().is_empty()) || self.state.sampler.is_owned_by(id)
    }

    /// How many of a client's requests have been sent and have not ended.
    pub fn in_flight(&mut self, client: ClientId) -> usize {
        self.state
            .clients
            .get_mut(client)
            .map_or(0, |c| c.in_flight.into())
    }

    fn offer<W: Sink>(
        &mut self,
        id: ClientId,
        token: u64,
        now: Micros,
        out: &mut W,
        send: impl FnOnce(&mut Offer<'_, S, W, CLIENTS>) -> Result<(), Held>,
    ) -> Admission {
        let alive = self.session.fault().is_none();
        let Some(client) = self.state.clients.get_mut(id).filter(|_| alive) else {
            return Admission::Finished(Outcome::Lost(Loss::Disconnected));
        };
        let (quiet, paused, failure) = (client.in_flight == 0, client.paused, client.failure);
        let result = match failure {
            _ if paused => Err(Held::Wait),
            Some(failure) => Err(Held::Ended(failure)),
            None if self.state.suspended || self.state.link_reserved => Err(Held::Full),
            None if self.upkeep(now, out).is_err() => Err(Held::Full),
            None => send(&mut Offer {
                hub: self,
                id,
                token,
                quiet,
                now,
                out,
            }),
        };
        let admission = match result {
            Ok(()) => {
                if let Some(client) = self.state.clients.get_mut(id) {
                    client.in_flight += 1;
                    client.waiting_since = None;
                }
                return Admission::Sent;
            }
            Err(Held::Full) => return Admission::Full,
            Err(Held::Ended(outcome)) if quiet => {
                self.withdraw(id, now);
                Admission::Finished(outcome)
            }
            Err(Held::Wait | Held::Ended(_)) => Admission::Wait,
        };
        // The offer may have left a bus to be released.
        let _ = self.upkeep(now, out);
        admission
    }
}

impl<S: Storage, W: Sink, const N: usize> Offer<'_, S, W, N> {
    fn command(&mut self, payload: &[u8]) -> Result<(), Held> {
        if payload.len() > self.hub.session.max_request_len() {
            return reject(Status::EMSGSIZE, "the command is too long for this device");
        }
        let request = match Request::decode(payload) {
            Ok(request) => request,
            Err(RequestError::Unknown(_)) => {
                let tag = self.tag(Purpose::None);
                return Ok(self
                    .hub
                    .session
                    .send_unknown(payload, tag, self.now, self.out)?);
            }
            Err(error) => return reject(error.status(), error.reason()),
        };
        self.guard(&request)?;
        if let Some(claim) = self.hub.state.buses.claim(&request) {
            return self.bus_command(&request, claim);
        }
        match request {
            Request::Reset { delay_ms } => {
                let delay_ms = delay_ms.max(MIN_RESET_DELAY_MS);
                self.send(&Request::Reset { delay_ms }, Purpose::None)
            }
            Request::GpioWatch { pin, edges } => self.watch(pin, edges),
            Request::GpioUnwatch { pin } => self.watch(pin, 0),
            _ if request.command().subsystem == Subsystem::ADC => self.adc(&request),
            _ if request.command().subsystem == Subsystem::I2S => self.i2s(&request),
            _ => self.send(&request, Purpose::None),
        }
    }

    /// Rejects what the firmware would take, and then not answer or not survive.
    fn guard(&self, request: &Request<'_>) -> Result<(), Held> {
        match *request {
            Request::Echo { data } if data.len() > MAX_ECHO_LEN => {
                reject(Status::EMSGSIZE, "an echo has at most 4093 bytes")
            }
            Request::SpiSetFreq { hz, .. } if hz < SPI_MIN_HZ => {
                reject(Status::EINVAL, "the lowest SPI rate is 2307 Hz")
            }
            Request::SpiXfer { cs_pin, .. }
            | Request::SpiCsAssert { cs_pin }
            | Request::SpiCsRelease { cs_pin }
                if self.hub.state.buses.spi_lines.contains(cs_pin) =>
            {
                reject(
                    Status::EINVAL,
                    "an SPI clock or data pin cannot be a chip select",
                )
            }
            _ => Ok(()),
        }
    }

    fn bus_command(&mut self, request: &Request<'_>, claim: Claim) -> Result<(), Held> {
        self.check_not_revoked(request, claim)?;
        self.await_turn(request, claim)?;
        let mut rates = Rates::ASSUMED;
        let mut purpose = Purpose::None;
        if let Some(slot) = claim.named {
            if matches!(
                request,
                Request::SpiXfer { .. } | Request::SpiGetFreq { .. }
            ) {
                self.prepare_spi(slot)?;
            }
            let hz = self.hub.state.buses.get_mut(slot).map_or(0, |bus| bus.hz);
            (rates.i2c, rates.spi) = (hz, hz);
            purpose = match *request {
                Request::SpiSetMode { mode, .. } => Purpose::SpiMode(slot, mode),
                Request::SpiSetFreq { hz, .. } => Purpose::SpiFreq(slot, hz),
                Request::I2cSetFreq { hz, .. } => Purpose::I2cFreq(slot, hz),
                _ => Purpose::None,
            };
        }
        if matches!(request, Request::SpiXfer { .. })
            && request.work_us(rates) > MAX_SPI_TRANSFER_US
        {
            return reject(
                Status::EINVAL,
                "at this rate the transfer would take over 2 s: split it",
            );
        }
        self.send_on_buses((request, rates), self.tag(purpose), claim)
    }

    /// What is left of a transaction that lost its bus must not run as a new one.
    fn check_not_revoked(&mut self, request: &Request<'_>, claim: Claim) -> Result<(), Held> {
        let client = self.hub.state.clients.get_mut(self.id).ok_or(Held::Wait)?;
        if client.revoked & claim.slots == 0 || claim.grip == Grip::Keep {
            return Ok(());
        }
        let (transfer, last) = match request {
            Request::SpiXfer { .. } => (true, matches!(claim.grip, Grip::Release(_))),
            Request::I2cXfer { .. } => (true, true),
            Request::OneWireWrite { .. }
            | Request::OneWireRead { .. }
            | Request::OneWireTriplet { .. } => (true, false),
            _ => (false, true),
        };
        if last && (self.quiet || !transfer) {
            client.revoked &= !claim.slots;
        }
        match transfer {
            true => reject(
                Status::ECANCELED,
                "the bus was held idle for over 1 s and given away",
            ),
            false => Ok(()),
        }
    }

    fn await_turn(&mut self, request: &Request<'_>, claim: Claim) -> Result<(), Held> {
        let (state, id, now) = (&mut self.hub.state, self.id, self.now);
        let client = state.clients.get_mut(id).ok_or(Held::Wait)?;
        let since = client.waiting_since.unwrap_or(now);
        let mut retry_at = None;
        for (slot, bus) in state.buses.each(claim.slots) {
            if claim.grip != Grip::Keep && request.command().subsystem == Subsystem::SPI {
                bus.lease.to_release |= core::mem::take(&mut bus.unchecked_cs);
            }
            if matches!(request, Request::OneWireReset { .. }) && bus.lease.make_way(id, now) {
                // No reply is coming that would prompt the heir's next offer.
                state.retry_at = Some(now);
            }
            if bus.lease.admits(id) {
                continue;
            }
            bus.lease.queue(id, since);
            if bus.lease.expires_at().is_some_and(|at| now >= at)
                && let Some(victim) = bus.lease.revoke(now).and_then(|v| state.clients.get_mut(v))
            {
                victim.revoked |= 1 << slot;
            }
            if !bus.lease.admits(id) {
                let deadlines = [retry_at, bus.lease.expires_at(), Some(since + WAIT_LIMIT)];
                retry_at = deadlines.into_iter().flatten().min();
            }
        }
        if retry_at.is_none() {
            return Ok(());
        }
        if now >= since + WAIT_LIMIT {
            return reject(
                Status::EBUSY,
                "another client has kept the bus for over 10 s",
            );
        }
        state.retry_at = [state.retry_at, retry_at].into_iter().flatten().min();
        if let Some(client) = state.clients.get_mut(id) {
            client.waiting_since = Some(since);
        }
        Err(Held::Wait)
    }

    /// Gives the bus this client's mode and rate. The transfer waits for the device's word on them:
    /// sent right behind a setting that got lost, it would run with another client's.
    fn prepare_spi(&mut self, slot: usize) -> Result<(), Held> {
        let state = &mut self.hub.state;
        let wanted = state
            .clients
            .get_mut(self.id)
            .and_then(|c| c.spi.get(slot).copied());
        let (Some(wanted), Some(bus)) = (wanted, state.buses.get_mut(slot)) else {
            return Ok(());
        };
        if bus.settling > 0 {
            return Err(Held::Wait);
        }
        let (mode, hz) = (
            wanted.mode.unwrap_or(0),
            wanted.hz.map_or(bus.default_hz, NonZeroU32::get),
        );
        let (idx, current) = (bus.idx, bus.settings);
        let set_mode = (
            Request::SpiSetMode { bus: idx, mode },
            Purpose::SpiMode(slot, mode),
        );
        let set_freq = (
            Request::SpiSetFreq { bus: idx, hz },
            Purpose::SpiFreq(slot, hz),
        );
        let changes = [
            (current.mode != Some(mode)).then_some(set_mode),
            (current.hz != NonZeroU32::new(hz)).then_some(set_freq),
        ];
        let mut result = Ok(());
        for (request, purpose) in changes.into_iter().flatten() {
            let claim = Claim {
                slots: 1 << slot,
                named: Some(slot),
                grip: Grip::Prepare,
            };
            let tag = Tag::new(Sender::For(self.id), purpose);
            self.send_on_buses((&request, Rates::ASSUMED), tag, claim)?;
            result = Err(Held::Wait);
        }
        result
    }

    fn send_on_buses(
        &mut self,
        call: (&Request<'_>, Rates),
        mut tag: Tag,
        claim: Claim,
    ) -> Result<(), Held> {
        let Hub { session, state } = &mut *self.hub;
        for (slot, bus) in state.buses.each(claim.slots) {
            tag.leases |= Slots::from(bus.lease.follows(claim.grip)) << slot;
        }
        session.send(call, tag, self.now, self.out)?;
        for (_, bus) in state.buses.each(tag.leases) {
            bus.lease.begin(self.id, claim.grip);
        }
        if let Purpose::SpiMode(slot, _) | Purpose::SpiFreq(slot, _) = tag.purpose
            && let Some(bus) = state.buses.get_mut(slot)
        {
            bus.settling += 1;
        }
        Ok(())
    }

    fn watch(&mut self, pin: Pin, edges: u8) -> Result<(), Held> {
        let edges = edges & (EDGE_RISING | EDGE_FALLING);
        let others = self.hub.state.clients.edges(pin, Some(self.id));
        self.send(&watches::arm(pin, edges | others), Purpose::Watch(pin))?;
        if let Some(client) = self.hub.state.clients.get_mut(self.id) {
            client.watch(pin, edges);
        }
        Ok(())
    }

    fn adc(&mut self, request: &Request<'_>) -> Result<(), Held> {
        let state = &mut self.hub.state;
        match *request {
            Request::AdcStreamStart { channel, .. } if !channel.is_stream() => {
                reject(Status::EINVAL, "a stream's channel is 16 to 239")
            }
            Request::AdcStreamStart { .. } if state.sampler.is_taken() => {
                reject(Status::EBUSY, "the ADC is already streaming")
            }
            // The firmware does not lock the converter, so either might get the other's channel.
            Request::AdcRead { .. } | Request::AdcReadMany { .. } | Request::AdcTempRead
                if state.sampler.is_taken() =>
            {
                reject(Status::EBUSY, "the ADC is in use for a stream")
            }
            Request::AdcStreamStart {
                channel, mask, hz, ..
            } => {
                // Starting can take several commands, and the client's next must not overtake them.
                state.clients.get_mut(self.id).ok_or(Held::Wait)?.paused = true;
                state.sampler.start(self.id, self.token, channel, mask, hz);
                let _ = self.hub.upkeep(self.now, self.out);
                Ok(())
            }
            Request::AdcStreamStop { channel } => {
                let Some(channel) = state.sampler.channel_of(self.id, channel) else {
                    return reject(Status::ENOENT, "this client has no stream on that channel");
                };
                self.send(&Request::AdcStreamStop { channel }, Purpose::StreamStop)?;
                self.hub.state.sampler.stopping();
                Ok(())
            }
            _ => self.send(request, Purpose::None),
        }
    }

    /// A `WRITE` while stopped hangs the firmware, so one goes only on the device's word.
    fn i2s(&mut self, request: &Request<'_>) -> Result<(), Held> {
        let Hub { session, state } = &mut *self.hub;
        let (i2s, sender) = (&mut state.i2s, Sender::Client(self.id, self.token));
        let mut rates = Rates::ASSUMED;
        rates.i2s = i2s.hz.unwrap_or(rates.i2s);
        let mut send = |request: &Request<'_>, sender, purpose| {
            session.send(
                (request, rates),
                Tag::new(sender, purpose),
                self.now,
                self.out,
            )
        };
        match *request {
            Request::I2sWrite { .. } if !i2s.running => {
                if i2s.asking == 0 {
                    send(
                        &Request::I2sGetInfo,
                        Sender::For(self.id),
                        Purpose::I2sInfo(i2s.stops),
                    )?;
                    i2s.asking += 1;
                }
                return Err(Held::Wait);
            }
            Request::I2sStart { .. } => {
                send(request, sender, Purpose::I2sStart(i2s.stops))?;
                i2s.asking += 1;
            }
            Request::I2sStop { .. } | Request::I2sConfigure { .. } => {
                send(request, sender, Purpose::None)?;
                (i2s.running, i2s.hz, i2s.stops) = (false, None, i2s.stops.wrapping_add(1));
            }
            _ => send(request, sender, Purpose::None)?,
        }
        Ok(())
    }

    fn send(&mut self, request: &Request<'_>, purpose: Purpose) -> Result<(), Held> {
        let tag = self.tag(purpose);
        Ok(self
            .hub
            .session
            .send((request, Rates::ASSUMED), tag, self.now, self.out)?)
    }

    fn tag(&self, purpose: Purpose) -> Tag {
        Tag::new(Sender::Client(self.id, self.token), purpose)
    }
}
