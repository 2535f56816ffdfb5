//! What the hub remembers about each request in flight.

use super::ClientId;
use super::buses::Slots;
use crate::pin::Pin;

/// For whom a request was sent.
#[derive(Clone, Copy, Debug)]
pub(super) enum Sender {
    /// A client, which hears the outcome with this token.
    Client(ClientId, u64),
    /// The hub, to prepare for a request of this client.
    For(ClientId),
    /// The hub.
    Hub,
}

/// What the outcome changes in the hub. A `usize` is the slot of a bus.
#[derive(Clone, Copy, Debug)]
pub(super) enum Purpose {
    None,
    SpiMode(usize, u8),
    SpiFreq(usize, u32),
    I2cFreq(usize, u32),
    Release(usize, Pin),
    Watch(Pin),
    StreamStart(u8),
    StreamStop,
    /// An I2S `START` or `GET_INFO`, with the count of stops that were sent before it.
    I2sStart(u32),
    I2sInfo(u32),
}

/// A request's tag in the hub's session.
#[derive(Clone, Copy, Debug)]
pub struct Tag {
    pub(super) sender: Sender,
    pub(super) purpose: Purpose,
    /// The slots of the buses whose lease waits for this request.
    pub(super) leases: Slots,
}

impl Tag {
    pub(super) fn new(sender: Sender, purpose: Purpose) -> Self {
        Self {
            sender,
            purpose,
            leases: 0,
        }
    }

    pub(super) fn own(purpose: Purpose) -> Self {
        Self::new(Sender::Hub, purpose)
    }
}
