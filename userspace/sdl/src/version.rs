//! Protocol versions.

use crate::frame::{DEFAULT_MTU, OLD_MTU};
use std::fmt;

/// Major, minor and patch number. The major number is the one in frame headers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Version(pub u8, pub u8, pub u8);

impl Version {
    /// The newest version that this crate speaks.
    pub const NEWEST: Self = Self(5, 4, 0);
    /// The newest that is agreed through frame headers alone.
    pub(crate) const BEFORE_BSON: Self = Self(4, 0, 0);
    pub(crate) const BSON: Self = Self(5, 0, 0);
    pub(crate) const SECONDARY_TRANSPORT: Self = Self(5, 1, 0);
    pub(crate) const NAK_REASON: Self = Self(5, 3, 0);

    /// Parses a version such as `5.2.0`, or `4` for `4.0.0`.
    pub fn parse(text: &str) -> Option<Self> {
        match text
            .split('.')
            .map(|part| part.parse().ok())
            .collect::<Option<Vec<u8>>>()?[..]
        {
            [major @ 1..=255] => Some(Self(major, 0, 0)),
            [major @ 1..=255, minor, patch] => Some(Self(major, minor, patch)),
            _ => None,
        }
    }

    /// Returns the largest payload of a frame when none was agreed.
    pub fn default_mtu(self) -> usize {
        if self.0 <= 2 { OLD_MTU } else { DEFAULT_MTU }
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}.{}.{}", self.0, self.1, self.2)
    }
}
