//! Service descriptors as discovery reports them, and the three standard services.

use std::fmt;

/// The most services that one end can offer, which is the number of assignable handles.
pub const MAX_SERVICES: usize = 240;
const NAME_LEN: usize = 16;
const DESCRIPTOR_LEN: usize = 36;

/// Identifies a kind of service.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Uuid(pub u128);

impl Uuid {
    /// Parses 32 hex digits, with or without hyphens.
    pub fn parse(text: &str) -> Option<Self> {
        let digits = text.replace('-', "");
        if digits.len() != 32 || !digits.bytes().all(|digit| digit.is_ascii_hexdigit()) {
            return None;
        }
        u128::from_str_radix(&digits, 16).ok().map(Self)
    }
}

impl fmt::Display for Uuid {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let d = format!("{:032x}", self.0);
        write!(
            f,
            "{}-{}-{}-{}-{}",
            &d[..8],
            &d[8..12],
            &d[12..16],
            &d[16..20],
            &d[20..]
        )
    }
}

/// Major, minor and patch number.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Version(pub u8, pub u8, pub u16);

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}.{}.{}", self.0, self.1, self.2)
    }
}

/// One entry of the discovery list.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Descriptor {
    /// The kind of service.
    pub uuid: Uuid,
    /// The display name. A peer may put anything here. At most 15 bytes are sent.
    pub name: String,
    /// The version of its commands.
    pub version: Version,
}

impl Descriptor {
    /// Decodes the complete entries of a discovery response, up to [`MAX_SERVICES`].
    pub fn decode_list(payload: &[u8]) -> Vec<Self> {
        let decode = |entry: &[u8]| {
            let (uuid, rest) = entry.split_first_chunk()?;
            let (name, &[major, minor, low, high]) = rest.split_last_chunk()?;
            Some(Self {
                uuid: Uuid(u128::from_be_bytes(*uuid)),
                name: String::from_utf8_lossy(name.split(|byte| *byte == 0).next()?).into_owned(),
                version: Version(major, minor, u16::from_le_bytes([low, high])),
            })
        };
        payload
            .chunks_exact(DESCRIPTOR_LEN)
            .take(MAX_SERVICES)
            .filter_map(decode)
            .collect()
    }

    /// Encodes the descriptor as an entry of a discovery response.
    pub fn encode(&self) -> Vec<u8> {
        let mut name: Vec<u8> = self.name.bytes().take(NAME_LEN - 1).collect();
        name.resize(NAME_LEN, 0);
        let Version(major, minor, patch) = self.version;
        [
            &self.uuid.0.to_be_bytes()[..],
            &name,
            &[major, minor],
            &patch.to_le_bytes(),
        ]
        .concat()
    }

    /// Returns the standard service with this UUID and major version.
    pub fn standard(&self) -> Option<Standard> {
        let same = |known: Self| known.uuid == self.uuid && known.version.0 == self.version.0;
        Standard::ALL
            .into_iter()
            .find(|standard| same(standard.descriptor()))
    }
}

/// The services that Android defines. Each has open, close and capabilities.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Standard {
    /// The cellular modem.
    Wwan,
    /// Wireless LAN scanning and ranging.
    Wifi,
    /// Satellite positioning.
    Gnss,
}

impl Standard {
    /// All standard services.
    pub const ALL: [Self; 3] = [Self::Wwan, Self::Wifi, Self::Gnss];

    /// Returns the service's discovery entry.
    pub fn descriptor(self) -> Descriptor {
        let (name, uuid) = match self {
            Self::Wwan => ("WWAN", 0x1f563df2_5d07_4987_ba2b_b30ef23d1128),
            Self::Wifi => ("WiFi", 0x242c25aa_c82b_40f1_b842_6bdc8c46a1b6),
            Self::Gnss => ("GNSS", 0x3a6411a2_505b_4442_afdb_418e3a74faf4),
        };
        Descriptor {
            uuid: Uuid(uuid),
            name: name.to_owned(),
            version: Version(1, 0, 0),
        }
    }
}
