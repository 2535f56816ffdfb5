//! Pins and sets of pins.

use core::fmt;
use core::ops::{BitOr, BitOrAssign};

use crate::bytes::{Encode, Sink};

/// A GPIO number of the device's chip.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Pin(pub u8);

impl Pin {
    /// The value that means no chip select.
    pub const NONE: Self = Self(0xff);

    /// Returns this pin's bit in `SET_MASK` and `GET_MASK`, which cover pins 0 to 63.
    pub fn mask(self) -> Option<u64> {
        1u64.checked_shl(self.0.into())
    }
}

impl fmt::Display for Pin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Encode for Pin {
    fn encode(&self, out: &mut impl Sink) {
        self.0.encode(out);
    }
}

/// A set of any pins.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct PinSet([u64; 4]);

impl PinSet {
    /// No pin.
    pub const EMPTY: Self = Self([0; 4]);

    /// Whether the set has no pin.
    pub fn is_empty(&self) -> bool {
        self.0.iter().all(|&word| word == 0)
    }

    /// Returns how many pins the set has.
    pub fn len(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// Whether `pin` is in the set.
    pub fn contains(&self, pin: Pin) -> bool {
        let word = self.0.get(usize::from(pin.0 / 64));
        word.is_some_and(|word| word >> (pin.0 % 64) & 1 != 0)
    }

    /// Adds `pin` or removes it.
    pub fn set(&mut self, pin: Pin, present: bool) {
        if let Some(word) = self.0.get_mut(usize::from(pin.0 / 64)) {
            *word &= !(1 << (pin.0 % 64));
            *word |= u64::from(present) << (pin.0 % 64);
        }
    }

    /// Returns the lowest pin.
    pub fn first(&self) -> Option<Pin> {
        let (index, word) = self.0.iter().enumerate().find(|(_, word)| **word != 0)?;
        Some(Pin((index * 64) as u8 | word.trailing_zeros() as u8))
    }

    /// Returns the pins, ascending.
    pub fn iter(&self) -> impl Iterator<Item = Pin> + use<> {
        let mut left = *self;
        core::iter::from_fn(move || {
            let pin = left.first()?;
            left.set(pin, false);
            Some(pin)
        })
    }
}

impl FromIterator<Pin> for PinSet {
    fn from_iter<I: IntoIterator<Item = Pin>>(pins: I) -> Self {
        let mut set = Self::EMPTY;
        for pin in pins {
            set.set(pin, true);
        }
        set
    }
}

impl BitOrAssign for PinSet {
    fn bitor_assign(&mut self, other: Self) {
        for (word, other) in self.0.iter_mut().zip(other.0) {
            *word |= other;
        }
    }
}

impl BitOr for PinSet {
    type Output = Self;

    fn bitor(mut self, other: Self) -> Self {
        self |= other;
        self
    }
}

impl fmt::Debug for PinSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.iter().map(|p| p.0)).finish()
    }
}
