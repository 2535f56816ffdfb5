//! The chips on the simulated buses, modelled on their data sheets.

mod ds18b20;
mod eeprom;
mod flash;
mod lm75;

pub(crate) use ds18b20::Ds18b20;
pub(crate) use eeprom::Eeprom;
pub(crate) use flash::Flash;
pub(crate) use lm75::Lm75;

use crate::Micros;

/// What an I2C target sees of the bus.
pub(crate) trait I2cChip: Send {
    /// A START or repeated START carried this chip's address. Returns the ACK.
    fn select(&mut self, now: Micros) -> bool;
    /// Takes a data byte. Returns the ACK.
    fn write(&mut self, byte: u8) -> bool;
    fn read(&mut self) -> u8;
    /// A STOP ended a transfer whose last address was this chip's.
    fn stop(&mut self, _now: Micros) {}
    /// Clears the chip's volatile state.
    fn power_cycle(&mut self);
}

/// A register file whose data bytes cannot be written: it acknowledges the register number only.
#[derive(Default)]
pub(crate) struct WriteProtected {
    pointer: u8,
    addressed: bool,
}

impl I2cChip for WriteProtected {
    fn select(&mut self, _now: Micros) -> bool {
        self.addressed = false;
        true
    }

    fn write(&mut self, byte: u8) -> bool {
        if self.addressed {
            return false;
        }
        (self.pointer, self.addressed) = (byte, true);
        true
    }

    fn read(&mut self) -> u8 {
        let value = self.pointer;
        self.pointer = value.wrapping_add(1);
        value
    }

    fn power_cycle(&mut self) {
        *self = Self::default();
    }
}
