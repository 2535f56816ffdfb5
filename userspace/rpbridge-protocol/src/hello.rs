//! The HELLO exchange (§9) and the identity that a device gives in it.

use core::fmt;

use crate::bytes::{Encode, Sink};
use crate::cbor::{Cbor, Item};

/// The size of the host's nonce.
pub const NONCE_LEN: usize = 16;

/// A HELLO feature of rpbridge's own. It marks the far end as a daemon or kernel module that
/// shares a device: it has no small FIFOs, but another client may make a command wait.
pub const SHARED_FEATURE: &str = "x-rpbridge.shared";
/// The feature with which it says that it has the [`HUB` commands](crate::command::HUB_COMMANDS).
pub const HUB_FEATURE: &str = "x-rpbridge.hub";

/// A protocol version.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Version {
    /// The major version. Ends with different ones cannot communicate.
    pub major: u32,
    /// The minor version, which counts additions.
    pub minor: u32,
    /// The patch version, which counts clarifications.
    pub patch: u32,
}

impl Version {
    /// The version that this crate speaks.
    pub const CURRENT: Self = Self {
        major: 1,
        minor: 0,
        patch: 0,
    };

    fn of(map: Item<'_>) -> Option<Self> {
        let mut numbers = map.get("proto")?.items().map(Item::uint);
        Some(Self {
            major: numbers.next()??,
            minor: numbers.next().unwrap_or(Some(0))?,
            patch: numbers.next().unwrap_or(Some(0))?,
        })
    }

    fn write_entry(self, cbor: &mut Cbor<'_, impl Sink>) {
        cbor.text("proto").array(3);
        cbor.uint(self.major).uint(self.minor).uint(self.patch);
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}.{}", self.major, self.minor, self.patch)
    }
}

/// A board's unique id. It is shown as USB shows it: `RPB-` and 16 upper-case hex digits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Serial(pub [u8; 8]);

impl fmt::Display for Serial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "RPB-{:016X}", u64::from_be_bytes(self.0))
    }
}

/// A device's identity, which HELLO, `GET_IDENTITY` and the capability map all contain. The text is
/// untrusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Identity<'a> {
    /// The protocol version.
    pub proto: Version,
    /// The firmware version, in free form; empty if missing.
    pub fw: &'a str,
    /// The board's name; empty if missing.
    pub board: &'a str,
    /// The unique id; all zeros if missing or not eight bytes.
    pub serial: Serial,
}

impl<'a> Identity<'a> {
    /// How many map entries [`write_entries`](Self::write_entries) writes.
    pub const ENTRIES: usize = 4;

    /// Reads the identity out of a map. Only `proto` must be there.
    pub fn from_map(map: Item<'a>) -> Option<Self> {
        let serial = map.at("serial").bytes().and_then(|b| b.try_into().ok());
        Some(Self {
            proto: Version::of(map)?,
            fw: map.at("fw").text().unwrap_or_default(),
            board: map.at("board").text().unwrap_or_default(),
            serial: Serial(serial.unwrap_or_default()),
        })
    }

    /// Writes the identity into a map that the caller has opened.
    pub fn write_entries(&self, cbor: &mut Cbor<'_, impl Sink>) {
        self.proto.write_entry(cbor);
        cbor.text("fw").text(self.fw);
        cbor.text("board").text(self.board);
        cbor.text("serial").bytes(&self.serial.0);
    }
}

/// A map of the identity alone: the result of `GET_IDENTITY`, and the firmware's HELLO.
impl Encode for Identity<'_> {
    fn encode(&self, out: &mut impl Sink) {
        self.write_entries(Cbor(out).map(Self::ENTRIES));
    }
}

/// The host's HELLO.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HostHello<'a> {
    /// The host's protocol version.
    pub proto: Version,
    /// The host software and its version.
    pub implementation: &'a str,
    /// The nonce that the device must echo.
    pub nonce: &'a [u8],
}

impl<'a> HostHello<'a> {
    /// Creates this crate's HELLO.
    pub fn new(nonce: &'a [u8]) -> Self {
        Self {
            proto: Version::CURRENT,
            implementation: concat!("rpbridge/", env!("CARGO_PKG_VERSION")),
            nonce,
        }
    }

    /// Reads the payload. Only `proto` must be there.
    pub fn decode(payload: &'a [u8]) -> Option<Self> {
        let map = Item::parse(payload)?;
        Some(Self {
            proto: Version::of(map)?,
            implementation: map.at("host").at("impl").text().unwrap_or_default(),
            nonce: map.at("nonce").bytes().unwrap_or_default(),
        })
    }
}

impl Encode for HostHello<'_> {
    fn encode(&self, out: &mut impl Sink) {
        let cbor = &mut Cbor(out);
        self.proto.write_entry(cbor.map(3));
        cbor.text("host").map(2).text("os").text("linux");
        cbor.text("impl").text(self.implementation);
        cbor.text("nonce").bytes(self.nonce);
    }
}

/// A device's HELLO, as it was received.
#[derive(Clone, Copy, Debug)]
pub struct DeviceHello<'a> {
    /// The device's identity.
    pub identity: Identity<'a>,
    /// The echoed nonce. The firmware leaves it out.
    pub nonce: Option<&'a [u8]>,
    features: Item<'a>,
}

impl<'a> DeviceHello<'a> {
    /// Reads the payload.
    pub fn decode(payload: &'a [u8]) -> Option<Self> {
        let map = Item::parse(payload)?;
        Some(Self {
            identity: Identity::from_map(map)?,
            nonce: map.at("nonce").bytes(),
            features: map.at("features"),
        })
    }

    /// Returns the features that the HELLO lists. The firmware lists none here.
    pub fn features(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.features.items().filter_map(Item::text)
    }
}

/// A conforming device's HELLO, to be sent.
#[derive(Clone, Copy, Debug)]
pub struct HelloReply<'a> {
    /// The device's identity.
    pub identity: Identity<'a>,
    /// The host's nonce.
    pub nonce: &'a [u8],
    /// The features that the device supports.
    pub features: &'a [&'a str],
}

impl Encode for HelloReply<'_> {
    fn encode(&self, out: &mut impl Sink) {
        let cbor = &mut Cbor(out);
        self.identity.write_entries(cbor.map(Identity::ENTRIES + 2));
        cbor.text("nonce").bytes(self.nonce);
        cbor.text("features").array(self.features.len());
        for feature in self.features {
            cbor.text(feature);
        }
    }
}
