//! What clients compete for: buses, pins and the ADC.

use core::fmt;
use core::ops::{BitAnd, BitOr, BitOrAssign, Sub};
use core::str::FromStr;

use super::buses::{ONEWIRE_SLOT, Slots};
use crate::bytes::{Encode, Sink};
use crate::command::Subsystem;
use crate::pin::Pin;

/// Something that can be locked. It parses from and displays as `i2c0`, `spi1`, `gpio30`, `adc0`
/// or `onewire0`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Resource {
    /// An I2C bus.
    I2c(u8),
    /// An SPI bus, with all its chip selects.
    Spi(u8),
    /// A pin, whether it is used for GPIO, for PWM or as a chip select.
    Pin(Pin),
    /// The ADC, with all its channels.
    Adc(u8),
    /// A 1-Wire bus.
    OneWire(u8),
}

impl Resource {
    /// The resource that a subsystem and an index stand for in a [hub command](crate::hub).
    pub fn from_wire(subsystem: u8, index: u8) -> Option<Self> {
        match Subsystem(subsystem) {
            Subsystem::I2C => Some(Self::I2c(index)),
            Subsystem::SPI => Some(Self::Spi(index)),
            Subsystem::GPIO => Some(Self::Pin(Pin(index))),
            Subsystem::ADC => Some(Self::Adc(index)),
            Subsystem::ONEWIRE => Some(Self::OneWire(index)),
            _ => None,
        }
    }

    /// Its subsystem and index.
    pub fn to_wire(self) -> [u8; 2] {
        match self {
            Self::I2c(index) => [Subsystem::I2C.0, index],
            Self::Spi(index) => [Subsystem::SPI.0, index],
            Self::Pin(pin) => [Subsystem::GPIO.0, pin.0],
            Self::Adc(index) => [Subsystem::ADC.0, index],
            Self::OneWire(index) => [Subsystem::ONEWIRE.0, index],
        }
    }
}

impl Encode for Resource {
    fn encode(&self, out: &mut impl Sink) {
        out.put(&self.to_wire());
    }
}

impl fmt::Display for Resource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::I2c(index) => write!(f, "i2c{index}"),
            Self::Spi(index) => write!(f, "spi{index}"),
            Self::Pin(pin) => write!(f, "gpio{pin}"),
            Self::Adc(index) => write!(f, "adc{index}"),
            Self::OneWire(index) => write!(f, "onewire{index}"),
        }
    }
}

impl FromStr for Resource {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let index = |name| text.strip_prefix(name)?.parse().ok();
        (index("i2c").map(Self::I2c))
            .or(index("spi").map(Self::Spi))
            .or(index("gpio").map(|pin| Self::Pin(Pin(pin))))
            .or(index("adc").map(Self::Adc))
            .or(index("onewire").map(Self::OneWire))
            .ok_or("a resource is named like i2c0, spi1, gpio30, adc0 or onewire0")
    }
}

const PINS: usize = u64::BITS as usize;
const ADC_BIT: usize = ONEWIRE_SLOT + 1;

/// One member of a [`Resources`].
pub(super) enum Member {
    Pin(Pin),
    Bus(usize),
    Adc,
}

/// A set of resources. Pins from 64 on, which no mask of the protocol reaches, are never in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Resources {
    pins: u64,
    /// The slots of the buses, and the ADC after them.
    units: u32,
}

impl Resources {
    pub(super) const NONE: Self = Self::pins(0);
    pub(super) const ALL: Self = Self {
        pins: u64::MAX,
        units: u32::MAX,
    };
    pub(super) const ADC: Self = Self::buses(1 << ADC_BIT);
    /// How many members a set can have.
    pub(super) const CAPACITY: usize = PINS + ADC_BIT + 1;

    pub(super) const fn pins(pins: u64) -> Self {
        Self { pins, units: 0 }
    }

    pub(super) fn pin(pin: Pin) -> Self {
        Self::pins(pin.mask().unwrap_or(0))
    }

    pub(super) const fn buses(units: Slots) -> Self {
        Self { pins: 0, units }
    }

    pub(super) fn is_empty(self) -> bool {
        self == Self::NONE
    }

    pub(super) fn overlaps(self, other: Self) -> bool {
        !(self & other).is_empty()
    }

    /// Each member, with its position below [`CAPACITY`](Self::CAPACITY).
    pub(super) fn members(self) -> impl Iterator<Item = (usize, Member)> {
        (0..Self::CAPACITY).filter_map(move |position| {
            let (present, member) = match position.checked_sub(PINS) {
                None => (self.pins >> position & 1, Member::Pin(Pin(position as u8))),
                Some(ADC_BIT) => ((self.units >> ADC_BIT & 1).into(), Member::Adc),
                Some(slot) => ((self.units >> slot & 1).into(), Member::Bus(slot)),
            };
            (present != 0).then_some((position, member))
        })
    }
}

impl BitOr for Resources {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self {
            pins: self.pins | other.pins,
            units: self.units | other.units,
        }
    }
}

impl BitOrAssign for Resources {
    fn bitor_assign(&mut self, other: Self) {
        *self = *self | other;
    }
}

impl BitAnd for Resources {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self {
            pins: self.pins & other.pins,
            units: self.units & other.units,
        }
    }
}

impl Sub for Resources {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self {
            pins: self.pins & !other.pins,
            units: self.units & !other.units,
        }
    }
}
