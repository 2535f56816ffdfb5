//! The capability map that a board sends, and malformed maps for testing hosts.

use rpbridge_protocol::cbor::Cbor;
use rpbridge_protocol::hello::{self, Identity, Version};
use rpbridge_protocol::stream::DEFAULT_CREDIT;
use rpbridge_protocol::{Channel, Encode, Sink, lz4};

use crate::board::Layout;
use crate::{Behaviour, Options};

const FIRMWARE_VERSION: &str = "v0.1.0+unknown";
const FEATURES: [&str; 25] = [
    "cbor",
    "credit-fc",
    "events",
    "time-sync",
    "crc32c.sw",
    "firmware-update",
    "uart.ttl",
    "i2c.100k",
    "i2c.400k",
    "i2c.1m",
    "spi.mode-0-3",
    "gpio.mask-atomic",
    "pwm.invert",
    "adc.temp",
    "adc.stream",
    "uart.rs232",
    "uart.rs485",
    "uart.pio.8n1-only",
    "can.classic",
    "can.gs-usb",
    "can.hw-timestamp",
    "led.ws2812",
    "dmx.tx",
    "onewire.master",
    "i2s.tx",
];
/// The conforming device advertises a credit for these channels. It differs from the firmware's, so
/// that a host which ignores the map is detected.
const ADVERTISED_STREAMS: std::ops::Range<u16> = 16..32;
const ADVERTISED_CREDIT: u32 = 4096;

#[derive(Clone)]
enum Value {
    Number(u64),
    Text(String),
    List(Vec<Value>),
    Map(Entries),
}

type Entries = Vec<(String, Value)>;

macro_rules! entries {
    ($($key:literal: $value:expr),* $(,)?) => { vec![$(($key.to_owned(), Value::from($value))),*] };
}

macro_rules! value_from {
    ($($type:ty: $make:expr;)*) => {$(
        impl From<$type> for Value {
            fn from(value: $type) -> Self {
                $make(value)
            }
        }
    )*};
}

value_from! {
    u8: |number| Self::Number(u64::from(number));
    u32: |number| Self::Number(u64::from(number));
    u64: Self::Number;
    &str: |text| Self::Text(String::from(text));
    Entries: Self::Map;
}

fn list(items: impl IntoIterator<Item = impl Into<Value>>) -> Value {
    Value::List(items.into_iter().map(Into::into).collect())
}

fn write_entries(entries: &Entries, cbor: &mut Cbor<'_, impl Sink>) {
    for (key, value) in entries {
        cbor.text(key).raw(value);
    }
}

impl Encode for Value {
    fn encode(&self, out: &mut impl Sink) {
        let cbor = &mut Cbor(out);
        match self {
            Self::Number(number) => _ = cbor.uint(*number),
            Self::Text(text) => _ = cbor.text(text),
            Self::List(items) => {
                cbor.array(items.len());
                for item in items {
                    cbor.raw(item);
                }
            }
            Self::Map(entries) => write_entries(entries, cbor.map(entries.len())),
        }
    }
}

pub(crate) fn identity(options: &Options) -> Identity<'static> {
    Identity {
        proto: Version {
            major: options.proto_major.into(),
            minor: 0,
            patch: 0,
        },
        fw: FIRMWARE_VERSION,
        board: options.board.layout().name,
        serial: hello::Serial(options.serial.bytes()),
    }
}

pub(crate) fn features(options: &Options) -> Vec<&'static str> {
    let layout = options.board.layout();
    let present = |feature: &&str| match feature.split_once('.') {
        Some(("uart", "rs232" | "rs485")) => layout.has_transceivers(),
        Some(("can", _)) => layout.can.is_some(),
        Some(("led", _)) => layout.led.is_some(),
        Some(("dmx", _)) => layout.dmx.is_some(),
        Some(("i2s", _)) => layout.i2s.is_some(),
        _ => true,
    };
    let mut features: Vec<_> = FEATURES.into_iter().filter(present).collect();
    if options.lz4 && options.behaviour == Behaviour::Spec {
        features.push(lz4::FEATURE);
    }
    features
}

/// The credit with which a stream opens.
pub(crate) fn first_credit(options: &Options, channel: Channel) -> u32 {
    let advertised = options.behaviour == Behaviour::Spec && options.capabilities.is_none();
    if advertised && ADVERTISED_STREAMS.contains(&channel.0) {
        ADVERTISED_CREDIT
    } else {
        DEFAULT_CREDIT
    }
}

fn buses(layout: &Layout) -> Entries {
    let pins = |pins: &[u8]| list(pins.iter().copied());
    let uarts = layout.uarts.iter().zip(0u8..).map(|(uart, cdc)| {
        let backend = if uart.idx == 0 { "hw" } else { "pio" };
        let mut entries = entries! {
            "idx": uart.idx, "cdc": cdc, "backend": backend, "phy": uart.phy, "max_baud": 3_000_000u32,
        };
        match (uart.phy, backend) {
            ("rs485", _) => entries.extend(entries! { "de_pin": 6u8 }),
            (_, "pio") => entries.extend(entries! { "framing": list(["8n1"]) }),
            _ => {}
        }
        entries
    });
    let i2c = layout.i2c.iter().map(|bus| {
        entries! {
            "idx": bus.idx, "sda_pin": bus.sda, "scl_pin": bus.scl, "max_freq": 1_000_000u32,
            "freqs": list(crate::hardware::I2C_RATES),
        }
    });
    let spi = layout.spi.iter().map(|bus| {
        entries! {
            "idx": bus.idx, "sck_pin": bus.sck, "mosi_pin": bus.mosi, "miso_pin": bus.miso,
            "max_freq": 62_500_000u32, "cs_pins": pins(bus.cs),
        }
    });
    let channels = (0u8..).zip(layout.adc_pins);
    let channels = channels.map(|(ch, gp)| entries! { "ch": ch, "gp": gp, "kind": "external" });
    let channels = channels.chain([entries! { "ch": 4u8, "kind": "temperature" }]);
    let mut buses = entries! {
        "uart": list(uarts),
        "i2c": list(i2c),
        "spi": list(spi),
        "gpio": list([entries! { "idx": 0u8, "pins": pins(layout.gpio) }]),
        "pwm": list([entries! { "idx": 0u8, "max_freq": 62_500_000u32, "pins": pins(layout.pwm) }]),
        "adc": list([entries! {
            "idx": 0u8, "vref_mv": layout.vref_mv, "resolution_bits": 12u8, "channels": list(channels),
        }]),
        "can": list(layout.can.map(|[tx, rx]| entries! {
            "idx": 0u8, "tx_pin": tx, "rx_pin": rx, "backend": "pio", "transport": "gs_usb",
            "max_bitrate_bps": 1_000_000u32,
        })),
    };
    let mut add = |class: &str, unit: Entries| buses.push((class.to_owned(), list([unit])));
    if let Some(pin) = layout.led {
        let unit =
            entries! { "idx": 0u8, "data_pin": pin, "max_pixels": 256u32, "chipset": "ws2812" };
        add("led", unit);
    }
    if let Some(pin) = layout.dmx {
        let unit = entries! { "idx": 0u8, "tx_pin": pin, "max_slots": 512u32, "direction": "tx" };
        add("dmx", unit);
    }
    if let Some(pin) = layout.onewire {
        let unit = entries! { "idx": 0u8, "data_pin": pin, "speed": "standard" };
        add("onewire", unit);
    }
    if let Some([bclk, lrclk, dout]) = layout.i2s {
        let unit = entries! {
            "idx": 0u8, "bclk_pin": bclk, "lrclk_pin": lrclk, "dout_pin": dout,
            "min_rate": 8000u32, "max_rate": 96_000u32, "direction": "tx",
        };
        add("i2s", unit);
    }
    buses
}

fn after_identity(identity: Identity<'_>, entries: &Entries) -> Vec<u8> {
    let mut bytes = Vec::new();
    let cbor = &mut Cbor(&mut bytes);
    identity.write_entries(cbor.map(Identity::ENTRIES + entries.len()));
    write_entries(entries, cbor);
    bytes
}

/// The map that the device sends.
pub(crate) fn map(options: &Options) -> Vec<u8> {
    if let Some(custom) = &options.capabilities {
        return custom.clone();
    }
    let buses = buses(options.board.layout());
    let access = |class: &str| Value::from(if class == "uart" { "cdc" } else { "vendor" });
    let access: Entries = buses
        .iter()
        .map(|(class, _)| (class.clone(), access(class)))
        .collect();
    let mut entries = entries! {
        "mtu": entries! { "out": 64u8, "in": 64u8 },
        "max_msg_len": 4096u32,
        "max_streams": 16u8,
        "max_reassembled": 65_536u32,
        "features": list(features(options)),
        "buses": buses,
        "access": access,
        "ota": entries! { "mechanism": "uf2_bootsel", "signature": "minisign-ed25519" },
    };
    if options.behaviour == Behaviour::Spec {
        let credits = ADVERTISED_STREAMS.map(|n| (n.to_string(), ADVERTISED_CREDIT.into()));
        entries.extend(entries! { "max_rx_inflight": credits.collect::<Entries>() });
    }
    after_identity(identity(options), &entries)
}

/// Unusual capability maps for testing a host. The simulated hardware remains the board's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
pub enum OddMap {
    /// The shapes and extra keys of the vendor's documents
    Documented,
    /// Valid CBOR with repeated buses, huge and zero numbers, wrong types and hostile text
    Absurd,
    /// 1,500 I2C buses and 20,000 pins; only the spec behaviour can send it
    Huge,
    /// Arrays nested 1,500 deep
    Deep,
    /// The board's map, cut off in the middle
    Truncated,
    /// A map without entries
    Empty,
}

impl OddMap {
    /// Returns the bytes for [`Options::capabilities`].
    pub fn bytes(self, options: &Options) -> Vec<u8> {
        let mut identity = identity(options);
        let entries = match self {
            Self::Empty => return vec![0xa0],
            Self::Truncated => {
                let whole = map(&Options {
                    capabilities: None,
                    ..options.clone()
                });
                return whole[..whole.len() / 2].into();
            }
            Self::Deep => return [b"\xa1\x65buses", &[0x81; 1500][..], &[0]].concat(),
            Self::Documented => documented(options.board.layout()),
            Self::Huge => entries! { "buses": entries! {
                "i2c": list((0..1500u32).map(|idx| entries! { "idx": idx % 256 })),
                "gpio": list([entries! { "idx": 0u8, "pins": list((0..20_000u32).map(|n| n % 256)) }]),
            }},
            Self::Absurd => {
                identity.board = "../../\x1b[2J\n\"%s%n\0";
                absurd()
            }
        };
        after_identity(identity, &entries)
    }
}

fn documented(layout: &Layout) -> Entries {
    let mut buses = buses(layout);
    for (_, gpio) in buses.iter_mut().filter(|(class, _)| class == "gpio") {
        let pwm = list(layout.pwm.iter().copied());
        *gpio = entries! { "count": 24u8, "pwm_capable": pwm, "adc_channels": 4u8 }.into();
    }
    entries! {
        "fw_git": "0000000",
        "board_rev": "B",
        "mtu": entries! { "out": 512u32, "in": 512u32 },
        "selftest_tests": list(["crc"]),
        "buses": buses,
    }
}

fn absurd() -> Entries {
    let huge = u64::MAX;
    let extreme_numbers = || list([0, 0, 63, 64, 254, 255, 256, 65_536, huge]);
    let i2c = [0, 0, 255, 256, huge]
        .map(|idx| entries! { "idx": idx, "max_freq": idx, "freqs": extreme_numbers() });
    let spi = [0, 0, 255]
        .map(|idx: u64| entries! { "idx": idx, "max_freq": idx, "cs_pins": extreme_numbers() });
    let channels = [0, 0, 15, 16, 255, huge].map(|ch| entries! { "ch": ch, "kind": "temperature" });
    let adc = |vref: u64, bits: u8| {
        entries! {
            "idx": 0u8, "vref_mv": vref, "resolution_bits": bits, "channels": list(channels.clone()),
        }
    };
    entries! {
        "max_msg_len": 0u8,
        "max_streams": huge,
        "features": 7u8,
        "max_rx_inflight": entries! { "16": 0u8, "x": huge },
        "buses": entries! {
            "uart": "none",
            "i2c": list(i2c),
            "spi": list(spi),
            "gpio": list([entries! { "idx": 0u8, "pins": list(0..=u8::MAX) }, entries! { "pins": extreme_numbers() }]),
            "pwm": list([entries! { "idx": 0u8, "max_freq": 0u8, "pins": extreme_numbers() }]),
            "adc": list([adc(0, 255), adc(huge, 0)]),
            "led": list([entries! { "idx": 0u8, "max_pixels": huge }]),
            "onewire": list([1u8, 2, 3]),
            "../x": list([entries! { "idx": 0u8 }]),
        },
    }
}
