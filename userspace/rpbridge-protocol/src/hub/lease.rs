//! One bus's reservation: who may use it now, and who is next.

use super::{ClientId, HOLD_IDLE_LIMIT};
use crate::clock::Micros;
use crate::pin::{Pin, PinSet};

/// What a command does to the bus's reservation. A withheld I2C STOP, and a 1-Wire
/// transaction, count as a held pin.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Grip {
    /// It leaves things as they are.
    Keep,
    /// It leaves this chip select low.
    Hold(Pin),
    /// It leaves this chip select high.
    Release(Pin),
    /// The hub sends it to prepare the bus, and the client's own command comes next.
    Prepare,
}

/// What a command's outcome says about the bus.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Effect {
    /// It did what was asked.
    Done,
    /// It changed nothing.
    Refused,
    /// It ended the transaction, as an I2C NACK does.
    Aborted,
    /// It may have done anything.
    Unknown,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Lease {
    owner: Option<ClientId>,
    /// The owner's next command is expected.
    promised: bool,
    /// The chip selects that are low once the commands in flight have run.
    held: PinSet,
    /// Those that have been low at any time under this owner.
    touched: PinSet,
    /// A command has, or may have, taken effect.
    established: bool,
    /// A command failed, so a chip select may be low although `held` says otherwise.
    doubtful: bool,
    in_flight: u16,
    idle_since: Micros,
    /// The client that has waited longest, and since when.
    next: Option<(ClientId, Micros)>,
    /// Chip selects that the hub must release before anyone goes on.
    pub(super) to_release: PinSet,
}

impl Lease {
    pub(super) const FREE: Self = Self {
        owner: None,
        promised: false,
        held: PinSet::EMPTY,
        touched: PinSet::EMPTY,
        established: false,
        doubtful: false,
        in_flight: 0,
        idle_since: 0,
        next: None,
        to_release: PinSet::EMPTY,
    };

    pub(super) fn has_touched(&self, pin: Pin) -> bool {
        self.touched.contains(pin) || self.to_release.contains(pin)
    }

    pub(super) fn admits(&self, client: ClientId) -> bool {
        self.to_release.is_empty()
            && match self.owner {
                // Between transactions the owner makes way for whoever waits.
                Some(owner) => {
                    let waited_for = self.next.is_some() || self.doubtful;
                    owner == client && (self.is_open() || !waited_for)
                }
                None => self.in_flight == 0,
            }
    }

    /// Notes that `client` has been waiting for this bus since `since`.
    pub(super) fn queue(&mut self, client: ClientId, since: Micros) {
        let first = self.next.is_none_or(|next| since < next.1);
        if first && self.owner != Some(client) {
            self.next = Some((client, since));
        }
    }

    /// When the owner will have sat on the bus for too long.
    pub(super) fn expires_at(&self) -> Option<Micros> {
        (self.owner.is_some() && self.in_flight == 0).then(|| self.idle_since + HOLD_IDLE_LIMIT)
    }

    /// Takes the bus from its owner, and returns that client if a transaction was cut short.
    pub(super) fn revoke(&mut self, now: Micros) -> Option<ClientId> {
        let victim = self.owner.take().filter(|_| !self.held.is_empty());
        self.held = PinSet::EMPTY;
        self.promised = false;
        self.doubtful = true;
        self.settle(now);
        victim
    }

    /// Ends `client`'s transaction, as it is about to begin another, if somebody waits. Returns
    /// whether the bus has changed hands.
    pub(super) fn make_way(&mut self, client: ClientId, now: Micros) -> bool {
        let waited_for = self.owner == Some(client) && self.next.is_some();
        if waited_for {
            self.held = PinSet::EMPTY;
            self.settle(now);
        }
        waited_for && self.owner != Some(client)
    }

    /// Forgets a client that has left, or has given up waiting.
    pub(super) fn forget(&mut self, client: ClientId, left: bool, now: Micros) {
        self.next = self.next.filter(|next| next.0 != client);
        if self.owner == Some(client) && (left || self.held.is_empty()) {
            self.revoke(now);
        }
    }

    /// Whether such a command needs `begin` and `finish`. One that leaves a free bus free does not.
    pub(super) fn follows(&self, grip: Grip) -> bool {
        self.owner.is_some() || matches!(grip, Grip::Hold(_) | Grip::Prepare)
    }

    pub(super) fn begin(&mut self, client: ClientId, grip: Grip) {
        self.owner = Some(client);
        self.promised = grip == Grip::Prepare;
        self.in_flight += 1;
        match grip {
            Grip::Hold(pin) => {
                self.held.set(pin, true);
                self.touched.set(pin, true);
            }
            Grip::Release(pin) => self.held.set(pin, false),
            Grip::Keep | Grip::Prepare => {}
        }
    }

    /// Notes that the hub has sent the command that releases `pin`.
    pub(super) fn begin_release(&mut self, pin: Pin) {
        self.to_release.set(pin, false);
        self.in_flight += 1;
    }

    pub(super) fn finish(&mut self, effect: Effect, now: Micros) {
        self.in_flight = self.in_flight.saturating_sub(1);
        self.idle_since = now;
        self.established |= matches!(effect, Effect::Done | Effect::Unknown);
        self.doubtful |= self.established && matches!(effect, Effect::Refused | Effect::Unknown);
        if self.in_flight == 0 && (effect == Effect::Aborted || !self.established) {
            self.held = PinSet::EMPTY;
        }
        self.settle(now);
    }

    fn is_open(&self) -> bool {
        self.promised || !self.held.is_empty()
    }

    /// Ends the lease if nothing keeps it, and hands the bus on.
    fn settle(&mut self, now: Micros) {
        if self.in_flight > 0 || self.is_open() {
            return;
        }
        if self.doubtful {
            self.to_release |= self.touched;
        }
        let heir = self.next.take_if(|_| self.to_release.is_empty());
        *self = Self {
            owner: heir.map(|heir| heir.0),
            promised: heir.is_some(),
            idle_since: now,
            next: self.next,
            to_release: self.to_release,
            ..Self::FREE
        };
    }
}
