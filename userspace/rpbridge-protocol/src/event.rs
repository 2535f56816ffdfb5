//! The payloads of EVENT frames.

use crate::bytes::{Encode, Reader, Sink};
use crate::command::Subsystem;
use crate::pin::Pin;

const EDGE: [u8; 2] = [Subsystem::GPIO.0, 0x00];

/// A watched pin changed its level. It is the only event of v1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Edge {
    /// The pin.
    pub pin: Pin,
    /// Whether it went high.
    pub rising: bool,
    /// The device's clock at the interrupt.
    pub device_us: u32,
}

impl Edge {
    /// Reads an event's payload. `None` means another kind of event, which a host ignores.
    pub fn decode(payload: &[u8]) -> Option<Self> {
        let mut reader = Reader::new(payload.strip_prefix(&EDGE)?);
        Some(Self {
            pin: Pin(reader.u8()?),
            rising: reader.u8()? != 0,
            device_us: reader.u32()?,
        })
    }
}

impl Encode for Edge {
    fn encode(&self, out: &mut impl Sink) {
        (EDGE, ([self.pin.0, self.rising.into()], self.device_us)).encode(out);
    }
}
