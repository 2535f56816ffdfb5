//! One instance of each class in the capability map. A limit that the map leaves out takes the
//! value that the subsystem's commands allow.

use super::MAX_CHIP_SELECTS;
use crate::cbor::Item;
use crate::pin::{Pin, PinSet};

type Instance<'a> = (u8, Item<'a>);

fn pin(map: Item<'_>, key: &str) -> Option<Pin> {
    map.at(key).uint().map(Pin)
}

fn pins(array: Item<'_>) -> impl Iterator<Item = Pin> {
    array.items().filter_map(Item::uint).map(Pin)
}

/// Reads a limit. Zero counts as missing.
fn limit<T: TryFrom<u64> + Default + PartialEq>(map: Item<'_>, key: &str, otherwise: T) -> T {
    let value = map.at(key).uint().filter(|value| *value != T::default());
    value.unwrap_or(otherwise)
}

/// An I2C bus.
#[derive(Clone, Copy, Debug)]
pub struct I2c<'a> {
    /// The bus number in commands.
    pub idx: u8,
    /// The data line.
    pub sda_pin: Option<Pin>,
    /// The clock line.
    pub scl_pin: Option<Pin>,
    /// The highest clock rate, in Hz.
    pub max_freq: u32,
    freqs: Item<'a>,
}

impl<'a> I2c<'a> {
    pub(super) fn read((idx, map): Instance<'a>) -> Self {
        Self {
            idx,
            sda_pin: pin(map, "sda_pin"),
            scl_pin: pin(map, "scl_pin"),
            max_freq: limit(map, "max_freq", 1_000_000),
            freqs: map.at("freqs"),
        }
    }

    /// Returns the clock rates that can be set, in Hz.
    pub fn freqs(&self) -> impl Iterator<Item = u32> + use<'a> {
        self.freqs.items().filter_map(Item::uint)
    }
}

/// An SPI bus.
#[derive(Clone, Copy, Debug)]
pub struct Spi<'a> {
    /// The bus number in commands.
    pub idx: u8,
    /// The clock line.
    pub sck_pin: Option<Pin>,
    /// The output line.
    pub mosi_pin: Option<Pin>,
    /// The input line.
    pub miso_pin: Option<Pin>,
    /// The highest clock rate, in Hz.
    pub max_freq: u32,
    cs_pins: Item<'a>,
}

impl<'a> Spi<'a> {
    pub(super) fn read((idx, map): Instance<'a>) -> Self {
        Self {
            idx,
            sck_pin: pin(map, "sck_pin"),
            mosi_pin: pin(map, "mosi_pin"),
            miso_pin: pin(map, "miso_pin"),
            max_freq: limit(map, "max_freq", u32::MAX),
            cs_pins: map.at("cs_pins"),
        }
    }

    /// Returns the chip selects. A pin's position here is the `C` of `spiB.C`.
    pub fn cs_pins(&self) -> impl Iterator<Item = Pin> + use<'a> {
        pins(self.cs_pins).take(MAX_CHIP_SELECTS)
    }
}

/// A serial port.
#[derive(Clone, Copy, Debug)]
pub struct Uart<'a> {
    /// The UART number in commands.
    pub idx: u8,
    /// The port's position among the CDC functions.
    pub cdc: Option<u8>,
    /// `hw` or `pio`.
    pub backend: &'a str,
    /// `ttl`, `rs232` or `rs485`.
    pub phy: &'a str,
    /// The highest baud rate.
    pub max_baud: Option<u32>,
}

impl<'a> Uart<'a> {
    pub(super) fn read((idx, map): Instance<'a>) -> Self {
        Self {
            idx,
            cdc: map.at("cdc").uint(),
            backend: map.at("backend").text().unwrap_or_default(),
            phy: map.at("phy").text().unwrap_or_default(),
            max_baud: map.at("max_baud").uint(),
        }
    }
}

/// The general-purpose pins.
#[derive(Clone, Copy, Debug)]
pub struct Gpio {
    /// The pins. The set is empty if the map gives only a count, and GPIO `LIST` then reports them.
    pub pins: PinSet,
}

impl Gpio {
    pub(super) fn read((_, map): Instance<'_>) -> Self {
        Self {
            pins: pins(map.at("pins")).collect(),
        }
    }
}

/// The pins that can do PWM.
#[derive(Clone, Copy, Debug)]
pub struct Pwm {
    /// The pins.
    pub pins: PinSet,
    /// The highest rate, in Hz.
    pub max_freq: u32,
}

impl Pwm {
    pub(super) fn read((_, map): Instance<'_>) -> Self {
        Self {
            pins: pins(map.at("pins")).collect(),
            max_freq: limit(map, "max_freq", u32::MAX),
        }
    }
}

/// The analogue-to-digital converter.
#[derive(Clone, Copy, Debug)]
pub struct Adc<'a> {
    /// The converter's number.
    pub idx: u8,
    /// The voltage of a full-scale reading.
    pub vref_mv: u32,
    /// The bits in a sample, 1 to 16.
    pub resolution_bits: u8,
    channels: Item<'a>,
}

/// One input of the converter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AdcChannel {
    /// The channel number in commands.
    pub ch: u8,
    /// The pin of an external channel.
    pub pin: Option<Pin>,
    /// Whether this is the die's temperature sensor.
    pub temperature: bool,
}

impl<'a> Adc<'a> {
    /// `READ_MANY` has a mask of 16 bits.
    const MAX_CHANNELS: u8 = 16;

    pub(super) fn read((idx, map): Instance<'a>) -> Self {
        Self {
            idx,
            vref_mv: limit(map, "vref_mv", 3300),
            resolution_bits: limit(map, "resolution_bits", 12).min(16),
            channels: map.at("channels"),
        }
    }

    /// Returns the inputs numbered below 16, each once.
    pub fn channels(&self) -> impl Iterator<Item = AdcChannel> + use<'a> {
        let mut seen = 0u16;
        self.channels.items().filter_map(move |map| {
            let ch = map.at("ch").uint::<u8>()?;
            if ch >= Self::MAX_CHANNELS || seen >> ch & 1 != 0 {
                return None;
            }
            seen |= 1 << ch;
            Some(AdcChannel {
                ch,
                pin: pin(map, "gp"),
                temperature: map.at("kind").text() == Some("temperature"),
            })
        })
    }

    /// Returns a raw sample in millivolts, rounded down as the device does.
    pub fn millivolts(&self, raw: u16) -> u32 {
        let full_scale = (1u64 << self.resolution_bits.clamp(1, 16)) - 1;
        let scaled = (u64::from(raw) * u64::from(self.vref_mv)).checked_div(full_scale);
        scaled.unwrap_or(0).try_into().unwrap_or(u32::MAX)
    }
}

/// An LED strip.
#[derive(Clone, Copy, Debug)]
pub struct Led<'a> {
    /// The strip's number in commands.
    pub idx: u8,
    /// The data line.
    pub data_pin: Option<Pin>,
    /// The most pixels.
    pub max_pixels: u16,
    /// The kind of pixel.
    pub chipset: &'a str,
}

impl<'a> Led<'a> {
    pub(super) fn read((idx, map): Instance<'a>) -> Self {
        Self {
            idx,
            data_pin: pin(map, "data_pin"),
            max_pixels: limit(map, "max_pixels", 256),
            chipset: map.at("chipset").text().unwrap_or_default(),
        }
    }
}

/// A DMX transmitter.
#[derive(Clone, Copy, Debug)]
pub struct Dmx {
    /// The transmitter's number in commands.
    pub idx: u8,
    /// The output line.
    pub tx_pin: Option<Pin>,
    /// The slots after the start code.
    pub max_slots: u16,
}

impl Dmx {
    pub(super) fn read((idx, map): Instance<'_>) -> Self {
        Self {
            idx,
            tx_pin: pin(map, "tx_pin"),
            max_slots: limit(map, "max_slots", 512),
        }
    }
}

/// A 1-Wire master.
#[derive(Clone, Copy, Debug)]
pub struct OneWire {
    /// The master's number in commands.
    pub idx: u8,
    /// The data line.
    pub data_pin: Option<Pin>,
}

impl OneWire {
    pub(super) fn read((idx, map): Instance<'_>) -> Self {
        Self {
            idx,
            data_pin: pin(map, "data_pin"),
        }
    }
}

/// An I2S transmitter.
#[derive(Clone, Copy, Debug)]
pub struct I2s {
    /// The transmitter's number in commands.
    pub idx: u8,
    /// The bit clock.
    pub bclk_pin: Option<Pin>,
    /// The word clock.
    pub lrclk_pin: Option<Pin>,
    /// The data line.
    pub dout_pin: Option<Pin>,
    /// The lowest sample rate, in Hz.
    pub min_rate: u32,
    /// The highest sample rate, in Hz.
    pub max_rate: u32,
}

impl I2s {
    pub(super) fn read((idx, map): Instance<'_>) -> Self {
        Self {
            idx,
            bclk_pin: pin(map, "bclk_pin"),
            lrclk_pin: pin(map, "lrclk_pin"),
            dout_pin: pin(map, "dout_pin"),
            min_rate: limit(map, "min_rate", 8000),
            max_rate: limit(map, "max_rate", 96_000),
        }
    }
}
