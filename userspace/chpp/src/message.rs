//! The application layer's header.

/// The commands that have a fixed meaning.
pub mod command {
    /// Opens a standard service.
    pub const OPEN: u16 = 0;
    /// Closes a standard service.
    pub const CLOSE: u16 = 1;
    /// Asks a standard service for its capability bits.
    pub const CAPABILITIES: u16 = 2;
    /// Asks the time service for its clock, in nanoseconds.
    pub const GET_TIME: u16 = 1;
    /// Asks the discovery service for its list.
    pub const DISCOVER: u16 = 1;
}

/// Identifies a service on a link.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Handle(pub u8);

impl Handle {
    /// Datagrams for no service.
    pub const NONE: Self = Self(0x00);
    /// The loopback service.
    pub const LOOPBACK: Self = Self(0x01);
    /// The time service.
    pub const TIMESYNC: Self = Self(0x02);
    /// The discovery service.
    pub const DISCOVERY: Self = Self(0x0f);
    const FIRST: u8 = 0x10;

    /// Returns the handles of discovered services, in the order of the list.
    pub fn assigned() -> impl Iterator<Item = Self> {
        (Self::FIRST..=u8::MAX).map(Self)
    }

    /// Returns the handle's position in the list of discovered services.
    pub fn index(self) -> Option<usize> {
        self.0.checked_sub(Self::FIRST).map(usize::from)
    }
}

/// One of the two ends of a service.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Role {
    /// The end that discovered the service.
    Client,
    /// The end that offers it.
    Service,
}

impl Role {
    /// Returns the other end.
    pub fn other(self) -> Self {
        match self {
            Self::Client => Self::Service,
            Self::Service => Self::Client,
        }
    }
}

/// The type of a message.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// A message that expects a response.
    Request,
    /// A response, which repeats its request's handle, transaction and command.
    Response,
    /// A message that expects no response.
    Notification,
}

/// The values of the type nibble, in order. The last two were added in 2024.
const TYPES: [(Role, Kind); 6] = [
    (Role::Client, Kind::Request),
    (Role::Service, Kind::Response),
    (Role::Client, Kind::Notification),
    (Role::Service, Kind::Notification),
    (Role::Service, Kind::Request),
    (Role::Client, Kind::Response),
];

/// The error byte of the header.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct Status(pub u8);

impl Status {
    /// Success.
    pub const OK: Self = Self(0);
    /// The service has no such command.
    pub const BAD_COMMAND: Self = Self(1);
    /// The service cannot take the request now.
    pub const BUSY: Self = Self(3);
    /// The service timed out.
    pub const TIMEOUT: Self = Self(6);

    /// Returns a short name for display.
    pub fn name(self) -> &'static str {
        const NAMES: [&str; 15] = [
            "ok",
            "bad command",
            "bad argument",
            "busy",
            "no memory",
            "unsupported",
            "timeout",
            "disabled",
            "rate limited",
            "blocked",
            "bad length",
            "not ready",
            "outside CHPP",
            "unexpected response",
            "conversion failed",
        ];
        NAMES.get(usize::from(self.0)).unwrap_or(&"unspecified")
    }
}

/// A datagram with a whole application header.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Message {
    /// The service that it belongs to.
    pub handle: Handle,
    /// The end that sent it.
    pub from: Role,
    /// The message's type.
    pub kind: Kind,
    /// Pairs a response with its request.
    pub transaction: u8,
    /// A response's outcome.
    pub status: Status,
    /// The service's own number for the operation.
    pub command: u16,
    /// The bytes after the header.
    pub payload: Vec<u8>,
}

impl Message {
    /// The length of the header.
    pub const HEADER_LEN: usize = 6;

    /// Decodes a datagram. Returns `None` if it is too short or of an unknown type.
    pub fn decode(datagram: &[u8]) -> Option<Self> {
        let (&[handle, kind, transaction, status, low, high], payload) =
            datagram.split_first_chunk()?;
        let &(from, kind) = TYPES.get(usize::from(kind & 0x0f))?;
        let (handle, status) = (Handle(handle), Status(status));
        let command = u16::from_le_bytes([low, high]);
        Some(Self {
            handle,
            from,
            kind,
            transaction,
            status,
            command,
            payload: payload.to_vec(),
        })
    }

    /// Encodes the message as a datagram.
    pub fn encode(&self) -> Vec<u8> {
        let kind = TYPES
            .iter()
            .take_while(|entry| **entry != (self.from, self.kind))
            .count();
        let [low, high] = self.command.to_le_bytes();
        let header = [
            self.handle.0,
            kind as u8,
            self.transaction,
            self.status.0,
            low,
            high,
        ];
        [&header, &self.payload[..]].concat()
    }

    /// Builds the response to this request.
    pub fn response(&self, status: Status, payload: Vec<u8>) -> Self {
        Self {
            from: self.from.other(),
            kind: Kind::Response,
            status,
            payload,
            ..*self
        }
    }
}
