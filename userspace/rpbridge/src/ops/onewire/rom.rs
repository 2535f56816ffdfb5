//! The number that each 1-Wire chip has.

use std::fmt;
use std::str::FromStr;

use crate::{Error, Result};

/// The CRC that ends a ROM code, and many chips' data. Over bytes with their CRC, it is 0.
pub fn crc8(bytes: &[u8]) -> u8 {
    const CRC: crc::Crc<u8> = crc::Crc::<u8>::new(&crc::CRC_8_MAXIM_DOW);
    CRC.checksum(bytes)
}

/// A chip's ROM code in wire order: family, six bytes of serial from the lowest, CRC.
///
/// It is shown as Linux names it, `28-00000a1b2c3d`. That parses, as do 16 hex digits in wire
/// order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Rom(pub [u8; 8]);

impl Rom {
    /// The kind of chip, such as `0x28` for a DS18B20.
    pub fn family(&self) -> u8 {
        self.0[0]
    }

    /// The 48-bit serial number.
    pub fn serial(&self) -> u64 {
        u64::from_le_bytes(self.0) << 8 >> 16
    }

    /// Whether the CRC is right. All zeros, which a line held low gives, do not count.
    pub fn is_valid(&self) -> bool {
        crc8(&self.0) == 0 && self.0 != [0; 8]
    }

    /// The code that has the low 56 of these bits.
    pub(super) fn sealed(bits: u64) -> Self {
        let mut bytes = bits.to_le_bytes();
        bytes[7] = crc8(&bytes[..7]);
        Self(bytes)
    }
}

impl fmt::Display for Rom {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:02x}-{:012x}", self.family(), self.serial())
    }
}

impl FromStr for Rom {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let hex = |digits: &str, len| {
            let fits = digits.len() == len && digits.bytes().all(|b| b.is_ascii_hexdigit());
            u64::from_str_radix(digits, 16).ok().filter(|_| fits)
        };
        let lower = text.trim().to_ascii_lowercase();
        let linux = lower.split_once('-').and_then(|(family, serial)| {
            Some(Self::sealed(hex(family, 2)? | hex(serial, 12)? << 8))
        });
        let digits = lower.replace("0x", "").replace([' ', ',', ':', '-'], "");
        match linux.or_else(|| Some(Self(hex(&digits, 16)?.to_be_bytes()))) {
            Some(rom) if rom.is_valid() => Ok(rom),
            Some(_) => Err(Error::invalid(format!(
                "the ROM code {text:?} fails its CRC: the family comes first, the CRC last"
            ))),
            None => Err(Error::invalid(format!(
                "{text:?} is not a ROM code: give one such as 28-00000a1b2c3d, or 16 hex digits"
            ))),
        }
    }
}
