//! The 24C32 EEPROM: 4 KiB in pages of 32 bytes, behind a two-byte address.

use super::I2cChip;
use crate::Micros;

const SIZE: usize = 4096;
const PAGE: usize = 32;
const WRITE_CYCLE: Micros = 5_000;

pub(crate) struct Eeprom {
    memory: Vec<u8>,
    address: usize,
    /// The address's high byte, until the low one completes it.
    high: u8,
    /// Bytes written since the device address.
    position: usize,
    /// Data waits here for the STOP; a repeated START abandons it.
    latch: [Option<u8>; PAGE],
    busy_until: Micros,
}

impl Default for Eeprom {
    fn default() -> Self {
        Self {
            memory: vec![0xff; SIZE],
            address: 0,
            high: 0,
            position: 0,
            latch: [None; PAGE],
            busy_until: 0,
        }
    }
}

impl Eeprom {
    fn page_start(&self) -> usize {
        self.address - self.address % PAGE
    }
}

impl I2cChip for Eeprom {
    fn select(&mut self, now: Micros) -> bool {
        self.position = 0;
        self.latch = [None; PAGE];
        now >= self.busy_until
    }

    fn write(&mut self, byte: u8) -> bool {
        match self.position {
            0 => self.high = byte,
            1 => self.address = usize::from(u16::from_be_bytes([self.high, byte])) % SIZE,
            _ => {
                self.latch[self.address % PAGE] = Some(byte);
                self.address = self.page_start() + (self.address + 1) % PAGE;
            }
        }
        self.position += 1;
        true
    }

    fn read(&mut self) -> u8 {
        let byte = self.memory[self.address];
        self.address = (self.address + 1) % SIZE;
        byte
    }

    fn stop(&mut self, now: Micros) {
        let page = self.page_start();
        for (cell, latched) in self.memory[page..].iter_mut().zip(&mut self.latch) {
            if let Some(byte) = latched.take() {
                *cell = byte;
                self.busy_until = now + WRITE_CYCLE;
            }
        }
    }

    fn power_cycle(&mut self) {
        *self = Self {
            memory: std::mem::take(&mut self.memory),
            ..Self::default()
        };
    }
}
