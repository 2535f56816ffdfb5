//! What a logic analyser on the buses would have seen.

use std::collections::VecDeque;
use std::fmt;

use crate::Micros;

/// The trace keeps this many events and this many of their data bytes, and drops older ones.
const MAX_EVENTS: usize = 65_536;
const MAX_BYTES: usize = 4 << 20;

/// One thing that happened on a bus or a pin. It displays as a line of `--trace`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the variants' comments cover their fields")]
pub enum BusEvent {
    /// A START or repeated START with its address byte, and whether a chip answered.
    I2cStart {
        bus: u8,
        repeated: bool,
        address: u8,
        read: bool,
        ack: bool,
    },
    /// Data bytes that went to a chip.
    I2cWrite { bus: u8, bytes: Vec<u8> },
    /// Data bytes that came from a chip.
    I2cRead { bus: u8, bytes: Vec<u8> },
    /// A STOP.
    I2cStop { bus: u8 },
    /// A chip select fell (`asserted`) or rose.
    ChipSelect { pin: u8, asserted: bool },
    /// Bytes clocked on an SPI bus, with the mode and the rate in force.
    SpiTransfer {
        bus: u8,
        mode: u8,
        hz: u32,
        mosi: Vec<u8>,
        miso: Vec<u8>,
    },
    /// A GPIO output began to drive this level.
    GpioOutput { pin: u8, high: bool },
    /// A PWM output's real waveform changed; `duty` is in 1/65536 of the period.
    Pwm {
        pin: u8,
        hz: u32,
        duty: u16,
        invert: bool,
        running: bool,
    },
    /// A 1-Wire reset pulse.
    OneWireReset,
    /// Bytes written on the 1-Wire bus.
    OneWireWrite { bytes: Vec<u8> },
    /// Bytes read from the 1-Wire bus.
    OneWireRead { bytes: Vec<u8> },
}

impl BusEvent {
    fn data_len(&self) -> usize {
        match self {
            Self::I2cWrite { bytes, .. }
            | Self::I2cRead { bytes, .. }
            | Self::OneWireWrite { bytes }
            | Self::OneWireRead { bytes } => bytes.len(),
            Self::SpiTransfer { mosi, miso, .. } => mosi.len() + miso.len(),
            _ => 0,
        }
    }
}

struct Hex<'a>(&'a [u8]);

impl fmt::Display for Hex<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

impl fmt::Display for BusEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let either = |which: &bool, yes, no| if *which { yes } else { no };
        match self {
            Self::I2cStart {
                bus,
                repeated,
                address,
                read,
                ack,
            } => {
                let kind = either(repeated, "restart", "start");
                let (way, ack) = (either(read, "r", "w"), either(ack, "ack", "nack"));
                write!(f, "i2c{bus} {kind} {address:#04x} {way} {ack}")
            }
            Self::I2cWrite { bus, bytes } => write!(f, "i2c{bus} write {}", Hex(bytes)),
            Self::I2cRead { bus, bytes } => write!(f, "i2c{bus} read {}", Hex(bytes)),
            Self::I2cStop { bus } => write!(f, "i2c{bus} stop"),
            Self::ChipSelect { pin, asserted } => {
                write!(f, "cs{pin} {}", either(asserted, "low", "high"))
            }
            Self::SpiTransfer {
                bus,
                mode,
                hz,
                mosi,
                miso,
            } => {
                let (length, mosi, miso) = (mosi.len(), Hex(mosi), Hex(miso));
                write!(
                    f,
                    "spi{bus} xfer mode={mode} hz={hz} len={length} mosi={mosi} miso={miso}"
                )
            }
            Self::GpioOutput { pin, high } => {
                write!(f, "gpio{pin} {}", either(high, "high", "low"))
            }
            Self::Pwm {
                pin,
                hz,
                duty,
                invert,
                running,
            } => {
                let (state, invert) = (either(running, "running", "stopped"), u8::from(*invert));
                write!(f, "pwm{pin} {state} hz={hz} duty={duty} invert={invert}")
            }
            Self::OneWireReset => write!(f, "onewire reset"),
            Self::OneWireWrite { bytes } => write!(f, "onewire write {}", Hex(bytes)),
            Self::OneWireRead { bytes } => write!(f, "onewire read {}", Hex(bytes)),
        }
    }
}

/// The latest bus activity: at most 65,536 events and 4 MiB of their data.
#[derive(Debug, Default)]
pub struct Trace {
    events: VecDeque<(Micros, BusEvent)>,
    bytes: usize,
    forgotten: u64,
}

impl Trace {
    pub(crate) fn push(&mut self, at: Micros, event: BusEvent) {
        self.bytes += event.data_len();
        while self.events.len() >= MAX_EVENTS || self.bytes > MAX_BYTES {
            let Some((_, oldest)) = self.events.pop_front() else {
                break;
            };
            self.bytes -= oldest.data_len();
            self.forgotten += 1;
        }
        self.events.push_back((at, event));
    }

    /// Takes the events out, oldest first, each with the time at which its command began.
    pub fn take(&mut self) -> Vec<(Micros, BusEvent)> {
        self.bytes = 0;
        self.events.drain(..).collect()
    }

    /// How many events were dropped to make room before anybody took them.
    pub fn forgotten(&self) -> u64 {
        self.forgotten
    }
}
