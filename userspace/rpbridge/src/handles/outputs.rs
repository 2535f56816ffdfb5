//! The units that only transmit. Each keeps its state when its handle is dropped.

use super::forward;
use crate::ops::led::PixelFormat;
use crate::ops::{dmx, i2s, led};
use crate::{Bridge, Client, Result};

/// An LED strip.
///
/// ```
/// use rpbridge::ops::led::PixelFormat;
///
/// let mut strip = rpbridge::Bridge::open("sim")?.led(0)?;
/// strip.show(PixelFormat::Rgb, &[255, 0, 0].repeat(60))?;
/// assert_eq!(strip.info()?.pixels, 60);
/// # Ok::<(), rpbridge::Error>(())
/// ```
#[derive(Debug)]
pub struct Led {
    client: Client,
    idx: u8,
}

/// A DMX transmitter.
#[derive(Debug)]
pub struct Dmx {
    client: Client,
    idx: u8,
}

/// An I2S transmitter.
#[derive(Debug)]
pub struct I2s {
    client: Client,
    idx: u8,
}

impl Bridge {
    /// An LED strip.
    ///
    /// # Errors
    /// `InvalidInput` if the board has no such strip, and those of [`client`](Self::client).
    pub fn led(&self, idx: u8) -> Result<Led> {
        let client = self.client()?;
        led::check_unit(client.port(), idx)?;
        Ok(Led { client, idx })
    }

    /// A DMX transmitter.
    ///
    /// # Errors
    /// `InvalidInput` if the board has no such transmitter, and those of [`client`](Self::client).
    pub fn dmx(&self, idx: u8) -> Result<Dmx> {
        let client = self.client()?;
        dmx::check_unit(client.port(), idx)?;
        Ok(Dmx { client, idx })
    }

    /// An I2S transmitter.
    ///
    /// # Errors
    /// `InvalidInput` if the board has no such transmitter, and those of [`client`](Self::client).
    pub fn i2s(&self, idx: u8) -> Result<I2s> {
        let client = self.client()?;
        i2s::check_unit(client.port(), idx)?;
        Ok(I2s { client, idx })
    }
}

impl Led {
    forward! { led [idx]:
        /// The strip's settings.
        fn info() -> led::Info;
        /// Makes `data` the whole strip.
        fn show(format: PixelFormat, data: &[u8]) -> ();
        /// Sets the format and the length, and blanks the strip.
        fn configure(format: PixelFormat, pixels: usize) -> ();
        /// Writes pixel data from a byte offset.
        fn write(offset: usize, data: &[u8]) -> ();
        /// Shows one frame after another, as fast as the strip takes them.
        fn play(frames: &[u8], progress: impl FnMut(usize)) -> ();
        /// Blanks the strip.
        fn clear() -> ();
    }
}

impl Dmx {
    forward! { dmx [idx]:
        /// The transmitter's settings.
        fn info() -> dmx::Info;
        /// Sets slots from number `first` on. Slot 0 is the start code.
        fn set_slots(first: usize, data: &[u8]) -> ();
        /// Starts sending.
        fn start() -> ();
        /// Stops sending.
        fn stop() -> ();
        /// Sets the break and the mark after it. `None` keeps a value.
        fn set_timing(break_us: Option<u16>, mark_us: Option<u16>) -> ();
    }
}

impl I2s {
    forward! { i2s [idx]:
        /// The transmitter's settings.
        fn info() -> i2s::Info;
        /// Sets the sample rate, and stops the clocks.
        fn configure(hz: u32) -> ();
        /// Starts the clocks.
        fn start() -> ();
        /// Stops the clocks.
        fn stop() -> ();
        /// Starts the clocks, and plays 16-bit little-endian stereo to its end.
        fn play(pcm: &[u8], progress: impl FnMut(usize)) -> ();
    }
}
