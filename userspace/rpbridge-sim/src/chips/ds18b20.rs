//! The DS18B20 thermometer with its own supply, one time slot at a time.
//!
//! In a slot each chip first says whether it lets the line stay high, then samples the line,
//! which is the AND of the master and every chip.

use crate::Micros;

const FAMILY: u8 = 0x28;
/// The temperature register holds 85 °C until the first conversion.
const POWER_ON_READING: i16 = 85 * 16;
const FULL_CONVERSION: Micros = 750_000;

#[derive(Clone, Copy)]
enum State {
    /// Waiting for a reset.
    Idle,
    RomCommand,
    ReadRom,
    MatchRom,
    Search,
    Function,
    Converting,
    ReadScratchpad([u8; 9]),
    WriteScratchpad,
}

pub(crate) struct Ds18b20 {
    rom: [u8; 8],
    /// The true temperature and the last one converted, in 1/16 °C.
    temperature: i16,
    reading: i16,
    /// High alarm, low alarm and configuration: in the scratchpad, and in EEPROM.
    settings: [u8; 3],
    stored: [u8; 3],
    converted_at: Option<Micros>,
    alarm: bool,
    state: State,
    /// Slots since the state began.
    slot: usize,
    shift: u8,
}

impl Ds18b20 {
    pub fn new(serial: u64, sixteenths: i16) -> Self {
        let mut rom = (serial << 8 | u64::from(FAMILY)).to_le_bytes();
        rom[7] = crc8(&rom[..7]);
        let stored = [75, 70, 0x7f];
        Self {
            rom,
            temperature: sixteenths,
            reading: POWER_ON_READING,
            settings: stored,
            stored,
            converted_at: None,
            alarm: false,
            state: State::Idle,
            slot: 0,
            shift: 0,
        }
    }

    pub fn power_cycle(&mut self) {
        (self.reading, self.settings) = (POWER_ON_READING, self.stored);
        (self.converted_at, self.alarm) = (None, false);
        self.enter(State::Idle);
    }

    pub fn reset(&mut self) {
        self.enter(State::RomCommand);
    }

    /// Returns `false` if the chip pulls the line low in this slot.
    pub fn drive(&mut self, now: Micros) -> bool {
        self.finish_conversion(now);
        match self.state {
            State::ReadRom => bit(&self.rom, self.slot),
            State::Search if self.slot.is_multiple_of(3) => bit(&self.rom, self.slot / 3),
            State::Search if self.slot % 3 == 1 => !bit(&self.rom, self.slot / 3),
            State::Converting => self.converted_at.is_none(),
            State::ReadScratchpad(bytes) => bit(&bytes, self.slot),
            _ => true,
        }
    }

    pub fn sample(&mut self, now: Micros, line: bool) {
        let slot = self.slot;
        self.slot += 1;
        self.shift = self.shift >> 1 | u8::from(line) << 7;
        match (self.state, slot) {
            (State::RomCommand, 7) => self.enter(match self.shift {
                0x33 => State::ReadRom,
                0x55 => State::MatchRom,
                0xcc => State::Function,
                0xf0 => State::Search,
                0xec if self.alarm => State::Search,
                _ => State::Idle,
            }),
            (State::MatchRom, _) if line != bit(&self.rom, slot) => self.enter(State::Idle),
            (State::Search, _) if slot % 3 == 2 && line != bit(&self.rom, slot / 3) => {
                self.enter(State::Idle);
            }
            (State::ReadRom | State::MatchRom, 63) | (State::Search, 191) => {
                self.enter(State::Function);
            }
            (State::Function, 7) => {
                let next = self.run_function(now);
                self.enter(next);
            }
            (State::WriteScratchpad, 7 | 15) => self.settings[slot / 8] = self.shift,
            (State::WriteScratchpad, 23) => self.settings[2] = self.shift & 0x60 | 0x1f,
            _ => {}
        }
    }

    fn enter(&mut self, state: State) {
        (self.state, self.slot) = (state, 0);
    }

    /// How many of the twelve bits the configured resolution leaves out.
    fn unresolved_bits(&self) -> u8 {
        3 - (self.settings[2] >> 5)
    }

    fn run_function(&mut self, now: Micros) -> State {
        match self.shift {
            0x44 => {
                self.converted_at = Some(now + (FULL_CONVERSION >> self.unresolved_bits()));
                return State::Converting;
            }
            0xbe => return State::ReadScratchpad(self.scratchpad()),
            0x4e => return State::WriteScratchpad,
            0x48 => self.stored = self.settings,
            0xb8 => self.settings = self.stored,
            // An idle chip leaves the line high, which to 0xb4 means "externally powered".
            _ => {}
        }
        State::Idle
    }

    fn finish_conversion(&mut self, now: Micros) {
        if self.converted_at.take_if(|at| *at <= now).is_some() {
            self.reading = self.temperature & (-1 << self.unresolved_bits());
            let [high, low, _] = self.settings.map(|limit| i16::from(limit as i8));
            self.alarm = self.reading >> 4 >= high || self.reading >> 4 <= low;
        }
    }

    fn scratchpad(&self) -> [u8; 9] {
        let [lsb, msb] = self.reading.to_le_bytes();
        let [high, low, configuration] = self.settings;
        let remainder = if self.reading == POWER_ON_READING {
            0x0c
        } else {
            0x10 - (lsb & 0x0f)
        };
        let mut bytes = [lsb, msb, high, low, configuration, 0xff, remainder, 0x10, 0];
        bytes[8] = crc8(&bytes[..8]);
        bytes
    }
}

/// Bit `index`, least significant first; past the end the line stays high.
fn bit(bytes: &[u8], index: usize) -> bool {
    bytes
        .get(index / 8)
        .is_none_or(|byte| byte >> (index % 8) & 1 == 1)
}

/// The 1-Wire CRC, x^8 + x^5 + x^4 + 1.
fn crc8(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |crc, byte| {
        (0..8).fold(crc ^ byte, |crc, _| {
            if crc & 1 == 1 {
                crc >> 1 ^ 0x8c
            } else {
                crc >> 1
            }
        })
    })
}
