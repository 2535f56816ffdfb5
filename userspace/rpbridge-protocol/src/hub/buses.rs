//! The I2C, SPI and 1-Wire buses: which of them a command touches, and the settings that each has.

use super::lease::{Effect, Grip, Lease};
use crate::caps::{CapabilityMap, MAX_INSTANCES};
use crate::command::values::{I2C_BOOT_HZ, I2C_NO_STOP, SPI_BOOT_HZ, SPI_HOLD_CS};
use crate::command::{Request, Subsystem};
use crate::pin::{Pin, PinSet};
use crate::session::{Loss, Outcome};
use crate::status::Status;

/// No command sends a bare STOP. Probing a reserved address does, and no chip takes notice.
const NOBODY: u8 = 0x7f;

/// A bit for each slot of [`Buses`].
pub(super) type Slots = u32;

/// All 1-Wire buses share one slot, because the command that gives one back names none.
const ONEWIRE_SLOT: usize = 2 * MAX_INSTANCES;

/// An SPI mode and rate. `None` is the boot value for a client, and unknown for a bus.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct SpiSettings {
    pub(super) mode: Option<u8>,
    pub(super) hz: Option<core::num::NonZeroU32>,
}

impl SpiSettings {
    pub(super) const UNSET: Self = Self {
        mode: None,
        hz: None,
    };
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Bus {
    pub(super) subsystem: Subsystem,
    pub(super) idx: u8,
    pub(super) lease: Lease,
    /// The clock rate that the bus is believed to run at.
    pub(super) hz: u32,
    /// I2C: the rate that a client chose, and whether the device must be told again.
    pub(super) chosen_hz: Option<u32>,
    pub(super) restore: bool,
    /// SPI: what was last asked for, and how many such commands are in flight.
    pub(super) settings: SpiSettings,
    pub(super) settling: u16,
    pub(super) default_hz: u32,
    cs_pins: PinSet,
    /// SPI: chip selects that an earlier host may have left low. They are released at the bus's
    /// first use and not before, because that claims them.
    pub(super) unchecked_cs: PinSet,
}

impl Bus {
    fn new(subsystem: Subsystem, idx: u8, hz: u32) -> Self {
        Self {
            subsystem,
            idx,
            lease: Lease::FREE,
            hz,
            chosen_hz: None,
            restore: false,
            settings: SpiSettings::UNSET,
            settling: 0,
            default_hz: hz,
            cs_pins: PinSet::EMPTY,
            unchecked_cs: PinSet::EMPTY,
        }
    }

    /// The command that lets go of `pin`.
    pub(super) fn release(&self, pin: Pin) -> Request<'static> {
        match self.subsystem {
            Subsystem::I2C => Request::I2cProbe {
                bus: self.idx,
                addr: NOBODY,
            },
            Subsystem::ONEWIRE => Request::OneWireGetInfo,
            _ => Request::SpiCsRelease { cs_pin: pin },
        }
    }

    pub(super) fn effect(&self, outcome: &Outcome<'_>) -> Effect {
        match (outcome, outcome.status()) {
            (Outcome::Lost(Loss::Corrupted) | Outcome::Rejected { .. }, _) => Effect::Refused,
            (Outcome::Lost(_), _) | (_, Status::ETIMEDOUT | Status::EIO) => Effect::Unknown,
            (_, Status::OK) => Effect::Done,
            (_, Status::ENODEV) if self.subsystem == Subsystem::I2C => Effect::Aborted,
            _ => Effect::Refused,
        }
    }
}

/// The buses that a command needs, and what it does to their reservation.
#[derive(Clone, Copy, Debug)]
pub(super) struct Claim {
    pub(super) slots: Slots,
    /// The slot of the bus that the command names.
    pub(super) named: Option<usize>,
    pub(super) grip: Grip,
}

/// The SPI buses come first, so that their slots also index a client's settings.
#[derive(Debug)]
pub(super) struct Buses {
    slots: [Option<Bus>; ONEWIRE_SLOT + 1],
    /// The SPI clock and data pins. The firmware takes them as chip selects, which breaks the bus.
    pub(super) spi_lines: PinSet,
}

impl Buses {
    pub(super) const fn new() -> Self {
        Self {
            slots: [None; ONEWIRE_SLOT + 1],
            spi_lines: PinSet::EMPTY,
        }
    }

    /// `fresh` says that the device cannot have been left with a chip select low.
    pub(super) fn learn(&mut self, map: CapabilityMap<'_>, fresh: bool) {
        let gpio = map.gpio().map_or(PinSet::EMPTY, |gpio| gpio.pins);
        let other_uses = gpio | map.pwm().map_or(PinSet::EMPTY, |pwm| pwm.pins);
        for (slot, spi) in self.slots.iter_mut().zip(map.spi()) {
            let bus = slot.insert(Bus::new(
                Subsystem::SPI,
                spi.idx,
                spi.max_freq.min(SPI_BOOT_HZ),
            ));
            bus.cs_pins = spi.cs_pins().collect();
            let unchecked = spi
                .cs_pins()
                .filter(|&pin| !fresh && !other_uses.contains(pin));
            bus.unchecked_cs = unchecked.collect();
            let lines = [spi.sck_pin, spi.mosi_pin, spi.miso_pin];
            self.spi_lines |= lines.into_iter().flatten().collect();
        }
        for (slot, i2c) in self.slots.iter_mut().skip(MAX_INSTANCES).zip(map.i2c()) {
            *slot = Some(Bus::new(Subsystem::I2C, i2c.idx, I2C_BOOT_HZ));
        }
        let [.., onewire] = &mut self.slots;
        *onewire = map
            .onewire()
            .next()
            .map(|_| Bus::new(Subsystem::ONEWIRE, 0, 0));
    }

    /// After a new HELLO, nothing is taken for granted.
    pub(super) fn doubt_settings(&mut self) {
        for (_, bus) in self.each(Slots::MAX) {
            bus.settings = SpiSettings::UNSET;
            bus.restore = bus.chosen_hz.is_some();
        }
    }

    pub(super) fn get_mut(&mut self, slot: usize) -> Option<&mut Bus> {
        self.slots.get_mut(slot)?.as_mut()
    }

    /// The buses whose bits are set in `slots`.
    pub(super) fn each(&mut self, slots: Slots) -> impl Iterator<Item = (usize, &mut Bus)> {
        let reach = (Slots::BITS - slots.leading_zeros()) as usize;
        let all = self.slots.iter_mut().enumerate().take(reach);
        all.filter_map(move |(slot, bus)| {
            Some((slot, bus.as_mut().filter(|_| slots >> slot & 1 != 0)?))
        })
    }

    /// Whether the hub has something to send for any bus.
    pub(super) fn need_care(&self) -> bool {
        let mut buses = self.slots.iter().flatten();
        buses.any(|bus| bus.restore || !bus.lease.to_release.is_empty())
    }

    pub(super) fn claim(&self, request: &Request<'_>) -> Option<Claim> {
        let grip = |hold, pin| {
            if hold {
                Grip::Hold(pin)
            } else {
                Grip::Release(pin)
            }
        };
        let (bus, cs_pin, grip) = match *request {
            Request::I2cXfer { bus, flags, .. } => {
                (Some(bus), None, grip(flags & I2C_NO_STOP != 0, Pin::NONE))
            }
            Request::I2cProbe { bus, .. } | Request::I2cScan { bus } => {
                (Some(bus), None, Grip::Release(Pin::NONE))
            }
            // An empty transfer leaves its chip select alone.
            Request::SpiXfer {
                bus,
                cs_pin,
                tx_len: 0,
                rx_len: 0,
                ..
            } => (Some(bus), Some(cs_pin), Grip::Keep),
            Request::SpiXfer {
                bus, cs_pin, flags, ..
            } => (
                Some(bus),
                Some(cs_pin),
                grip(flags & SPI_HOLD_CS != 0, cs_pin),
            ),
            Request::SpiCsAssert { cs_pin: Pin::NONE } => return None,
            Request::SpiCsAssert { cs_pin } => (None, Some(cs_pin), Grip::Hold(cs_pin)),
            Request::SpiCsRelease { cs_pin } => (None, Some(cs_pin), Grip::Release(cs_pin)),
            Request::I2cSetFreq { bus, .. }
            | Request::SpiSetMode { bus, .. }
            | Request::SpiSetFreq { bus, .. }
            | Request::SpiGetFreq { bus } => (Some(bus), None, Grip::Keep),
            // 1-Wire has no end of a transaction. GET_INFO stands for one, as it touches no chip.
            Request::OneWireGetInfo => (Some(0), None, Grip::Release(Pin::NONE)),
            _ if request.command().subsystem == Subsystem::ONEWIRE => {
                (Some(0), None, Grip::Hold(Pin::NONE))
            }
            _ => return None,
        };
        let subsystem = request.command().subsystem;
        let matching = |wanted: &dyn Fn(&Bus) -> bool| {
            let buses = self.slots.iter().enumerate();
            buses.fold(0 as Slots, |slots, (slot, bus)| {
                let hit = bus
                    .as_ref()
                    .is_some_and(|b| b.subsystem == subsystem && wanted(b));
                slots | Slots::from(hit) << slot
            })
        };
        let named = matching(&|b| Some(b.idx) == bus);
        let selected = match cs_pin {
            Some(Pin::NONE) if bus.is_some() => 0,
            Some(pin) => matching(&|b| b.cs_pins.contains(pin) || b.lease.has_touched(pin)),
            None => 0,
        };
        let slots = match (named | selected, grip) {
            // A chip select that the map does not list could be on any bus.
            (0, Grip::Hold(_)) if bus.is_none() => matching(&|_| true),
            (slots, _) => slots,
        };
        Some(Claim {
            slots,
            named: (named != 0).then(|| named.trailing_zeros() as usize),
            grip,
        })
    }
}
