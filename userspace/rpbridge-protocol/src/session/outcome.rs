//! How a request, or a whole session, ends.

use core::fmt;

use crate::clock::Exchange;
use crate::hello::Version;
use crate::status::Status;

/// How a request ended. Each one ends exactly once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome<'a> {
    /// The device answered the command.
    Response {
        /// How it went.
        status: Status,
        /// The result; see [`Request::decode_reply`](crate::Request::decode_reply).
        result: &'a [u8],
        /// The device's clock when it answered.
        device_us: u32,
    },
    /// The device answered the probe.
    Pong(Exchange),
    /// The command did not run: the device sent an ERROR frame, or the host kept it back.
    Rejected {
        /// The cause.
        status: Status,
        /// An explanation for a person. They may be empty, and may come from the device.
        reason: &'a [u8],
    },
    /// The link failed the request.
    Lost(Loss),
}

impl Outcome<'_> {
    pub(crate) const fn rejected(status: Status, reason: &'static str) -> Self {
        Self::Rejected {
            status,
            reason: reason.as_bytes(),
        }
    }

    /// The outcome as one code.
    pub fn status(&self) -> Status {
        match *self {
            Self::Response { status, .. } | Self::Rejected { status, .. } => status,
            Self::Pong(_) => Status::OK,
            Self::Lost(loss) => loss.status(),
        }
    }
}

/// How the link failed a request. Unless it is [`Corrupted`](Self::Corrupted), the command may have
/// run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loss {
    /// No reply came in time.
    Timeout,
    /// The device says that the request was damaged on its way and did not run.
    Corrupted,
    /// The session was started afresh first, as after a suspend. Or the command was a piece of a
    /// transaction that has failed after part of it may have run.
    Interrupted,
    /// The reply made no sense.
    Malformed,
    /// The device is gone.
    Disconnected,
}

impl Loss {
    const ALL: [Self; 5] = [
        Self::Timeout,
        Self::Corrupted,
        Self::Interrupted,
        Self::Malformed,
        Self::Disconnected,
    ];

    /// The status of the ERROR frame that tells a [guest](crate::guest).
    pub fn status(self) -> Status {
        match self {
            Self::Timeout => Status::ETIMEDOUT,
            Self::Corrupted => Status::ECRC,
            Self::Interrupted => Status::ECANCELED,
            Self::Malformed => Status::EIO,
            Self::Disconnected => Status::ENODEV,
        }
    }

    pub(crate) fn from_status(status: Status) -> Option<Self> {
        Self::ALL.into_iter().find(|loss| loss.status() == status)
    }

    /// A few words on the cause.
    pub fn reason(self) -> &'static str {
        match self {
            Self::Timeout => "timed out: no reply from the bridge",
            Self::Corrupted => "the request was damaged on the link and did not run",
            Self::Interrupted => {
                "interrupted by a fault or a restart of the link, and may have partly run"
            }
            Self::Malformed => "the bridge sent a malformed reply",
            Self::Disconnected => "the bridge was disconnected",
        }
    }
}

impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.reason())
    }
}

impl core::error::Error for Loss {}

/// Why a session ended for good. Its owner closes the link, and may open it again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The device does not answer HELLO.
    Silent,
    /// The device speaks another major version, which it may have named.
    Version(Option<Version>),
    /// The far end is a daemon that has no room for another client.
    Busy,
    /// The device gave no usable capability map.
    Capabilities,
    /// The device has lost the state that its clients set up.
    Rebooted,
    /// The owner closed the session.
    Closed,
}

impl Fault {
    /// A few words on the cause.
    pub fn reason(self) -> &'static str {
        match self {
            Self::Silent => "timed out: no answer to HELLO",
            Self::Version(_) => "the device speaks another major version of the protocol",
            Self::Busy => "the daemon has too many clients",
            Self::Capabilities => "the device gave no usable capability map",
            Self::Rebooted => "the device has rebooted",
            Self::Closed => Loss::Disconnected.reason(),
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Version(Some(theirs)) => write!(
                f,
                "the device speaks protocol version {theirs}, and this host only major version {}",
                Version::CURRENT.major
            ),
            _ => f.write_str(self.reason()),
        }
    }
}

impl core::error::Error for Fault {}
