//! What to simulate.

use std::str::FromStr;
use std::time::Duration;

use rpbridge_protocol::hello;

use crate::{Board, Faults};

/// How the device treats the protocol.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
pub enum Behaviour {
    /// The vendor's firmware, with its departures from the specification and its traps
    #[default]
    Firmware,
    /// The specification to the letter; the host's violations are reported
    Spec,
}

/// The timing of USB and of the buses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
pub enum Wire {
    /// Neither USB nor the buses take any time
    #[default]
    Instant,
    /// 1 ms USB frames of 19 packets, and buses at their clock rates
    FullSpeed,
}

/// Which interfaces the USB device shows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
pub enum UsbLayout {
    /// As the firmware's release builds
    #[default]
    Release,
    /// As its debug builds: a log port moves the vendor interfaces up by two
    Debug,
    /// With the vendor interfaces' subclasses that the vendor's documents give
    Documented,
}

/// The board's unique id, in HELLO and in the USB serial string.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Serial(pub Option<[u8; 8]>);

impl Serial {
    /// No USB serial string, and eight zero bytes in HELLO.
    pub const BLANK: Self = Self(None);

    /// Returns the bytes that HELLO carries.
    pub fn bytes(self) -> [u8; 8] {
        self.0.unwrap_or_default()
    }

    /// Returns the USB serial string.
    pub fn text(self) -> Option<String> {
        self.0.map(|bytes| hello::Serial(bytes).to_string())
    }
}

impl Default for Serial {
    fn default() -> Self {
        [1, 2, 3, 4, 5, 6, 7, 8].into()
    }
}

impl From<[u8; 8]> for Serial {
    fn from(bytes: [u8; 8]) -> Self {
        Self(Some(bytes))
    }
}

impl From<u64> for Serial {
    fn from(number: u64) -> Self {
        number.to_be_bytes().into()
    }
}

impl FromStr for Serial {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim().to_ascii_lowercase();
        if matches!(text.as_str(), "" | "blank") {
            return Ok(Self::BLANK);
        }
        let digits = text
            .strip_prefix("rpb-")
            .or(text.strip_prefix("0x"))
            .unwrap_or(&text);
        u64::from_str_radix(digits, 16)
            .map(Self::from)
            .map_err(|_| "a serial is up to 16 hex digits, or \"blank\"".into())
    }
}

/// Everything about a simulated device. The default is a healthy rev-B with the vendor's firmware.
#[derive(Clone, Debug)]
pub struct Options {
    /// The board.
    pub board: Board,
    /// The vendor's firmware, or the specification.
    pub behaviour: Behaviour,
    /// The timing of USB and of the buses.
    pub wire: Wire,
    /// The faults to inject.
    pub faults: Faults,
    /// Seeds the faults: the same seed and the same traffic give the same damage.
    pub seed: u64,
    /// The unique id.
    pub serial: Serial,
    /// Whether commands take their buses' clock time on [`Wire::FullSpeed`].
    pub bus_time: bool,
    /// The protocol's major version, as the device reports it.
    pub proto_major: u8,
    /// Bytes to send in place of the board's capability map. They need not be CBOR.
    pub capabilities: Option<Vec<u8>>,
    /// Advertises LZ4, takes compressed requests and compresses replies ([`Behaviour::Spec`]).
    pub lz4: bool,
    /// Splits replies into fragments of at most this many bytes ([`Behaviour::Spec`]).
    pub fragment_replies: Option<usize>,
    /// The self-tests that fail, as a mask.
    pub failing_selftests: u32,
    /// Starts in the ROM loader, which speaks no RPBP.
    pub rom_loader: bool,
    /// The USB interfaces.
    pub usb_layout: UsbLayout,
    /// The device's clock when the simulation starts. Its timestamps wrap at 4295 s.
    pub uptime: Duration,
    /// Remembers every command run, for [`Record::times_run`](crate::Record::times_run) and
    /// [`Record::repeats`](crate::Record::repeats).
    pub ledger: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            board: Board::default(),
            behaviour: Behaviour::default(),
            wire: Wire::default(),
            faults: Faults::default(),
            seed: 0,
            serial: Serial::default(),
            bus_time: true,
            proto_major: 1,
            capabilities: None,
            lz4: false,
            fragment_replies: None,
            failing_selftests: 0,
            rom_loader: false,
            usb_layout: UsbLayout::default(),
            uptime: Duration::ZERO,
            ledger: false,
        }
    }
}

impl Options {
    /// Returns the default options, but with [`Behaviour::Spec`].
    pub fn spec() -> Self {
        Self {
            behaviour: Behaviour::Spec,
            ..Self::default()
        }
    }

    pub(crate) fn buses_take_time(&self) -> bool {
        self.bus_time && self.wire == Wire::FullSpeed
    }
}
