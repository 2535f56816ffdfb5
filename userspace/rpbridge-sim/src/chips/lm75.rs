//! The LM75 temperature sensor.

use super::I2cChip;
use crate::Micros;

const TEMPERATURE: usize = 0;
const CONFIGURATION: usize = 1;
/// Temperatures are nine bits, left-aligned, in steps of 0.5 °C.
const NINE_BITS: [u8; 2] = [0xff, 0x80];

pub(crate) struct Lm75 {
    /// Temperature, configuration (in both bytes), hysteresis and limit.
    registers: [[u8; 2]; 4],
    pointer: usize,
    /// Pointers 4 to 7 repeat the last register read, which is how drivers detect the chip.
    last_read: [u8; 2],
    /// Bytes since the address.
    position: usize,
}

impl Default for Lm75 {
    fn default() -> Self {
        Self {
            registers: [[25, 0], [0, 0], [75, 0], [80, 0]],
            pointer: TEMPERATURE,
            last_read: [0; 2],
            position: 0,
        }
    }
}

impl I2cChip for Lm75 {
    fn select(&mut self, _now: Micros) -> bool {
        self.position = 0;
        true
    }

    fn write(&mut self, byte: u8) -> bool {
        match (self.position, self.pointer) {
            (0, _) => self.pointer = usize::from(byte & 7),
            (1, CONFIGURATION) => self.registers[CONFIGURATION] = [byte; 2],
            (n @ (1 | 2), limit @ (2 | 3)) => {
                self.registers[limit][n - 1] = byte & NINE_BITS[n - 1];
            }
            _ => {}
        }
        self.position += 1;
        true
    }

    fn read(&mut self) -> u8 {
        if let Some(register) = self.registers.get(self.pointer) {
            self.last_read = *register;
        }
        self.position += 1;
        self.last_read[(self.position - 1) % 2]
    }

    fn power_cycle(&mut self) {
        *self = Self::default();
    }
}
