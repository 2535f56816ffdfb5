//! I2S transmitters, for 16-bit stereo. The device answers a write when it has played it.

use rpbridge_protocol::command::values::I2S_PAIR_LEN;
use rpbridge_protocol::{Pin, Reply, Request};

use super::{pipeline, reply, run};
use crate::{Error, Port, Result};

/// The device buffers only 8 sample pairs, so the next write must be waiting in its 4096-byte FIFO
/// when one ends. Two of this size fit.
const CHUNK_LEN: usize = 2016;

/// A transmitter's settings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Info {
    /// The bit clock.
    pub bclk_pin: Pin,
    /// The word clock.
    pub lrclk_pin: Pin,
    /// The data line.
    pub dout_pin: Pin,
    /// The sample rate.
    pub hz: u32,
    /// The bits in a sample.
    pub depth: u8,
    /// Whether the clocks run.
    pub running: bool,
}

/// Checks that the board has this transmitter.
///
/// # Errors
/// `InvalidInput` if the board has no such transmitter.
pub fn check_unit(port: &Port, idx: u8) -> Result<()> {
    port.info().inventory.i2s.get(idx).map(drop)
}

/// The transmitter's settings. One command.
///
/// # Errors
/// `InvalidInput` if the board has no such transmitter, `Device` if it did not start, and those of
/// [any command](crate::ops#errors).
pub async fn info(port: &Port, idx: u8) -> Result<Info> {
    let units = &port.info().inventory.i2s;
    units.get(idx)?;
    reply!(port.send(&Request::I2sGetInfo).await?,
        Reply::I2sInfo { count, bclk_pin, lrclk_pin, dout_pin, hz, depth, running, .. } => {
            units.check_started(count)?;
            Info { bclk_pin, lrclk_pin, dout_pin, hz, depth, running }
        }
    )
}

/// Sets the sample rate, and stops the clocks. One command.
///
/// # Errors
/// `InvalidInput` if the board has no such transmitter or rate, and those of
/// [any command](crate::ops#errors).
pub async fn configure(port: &Port, idx: u8, hz: u32) -> Result<()> {
    let unit = port.info().inventory.i2s.get(idx)?;
    let (min, max) = (unit.min_rate, unit.max_rate);
    if !(min..=max).contains(&hz) {
        return Err(Error::invalid(format!(
            "I2S cannot run at {hz} Hz: it has {min} to {max} Hz"
        )));
    }
    run(port, Request::I2sConfigure { idx, hz }).await
}

/// Starts the clocks. One command.
///
/// # Errors
/// `InvalidInput` if the board has no such transmitter, and those of
/// [any command](crate::ops#errors).
pub async fn start(port: &Port, idx: u8) -> Result<()> {
    check_unit(port, idx)?;
    run(port, Request::I2sStart { idx }).await
}

/// Plays what is queued, and stops the clocks. One command.
///
/// # Errors
/// `InvalidInput` if the board has no such transmitter, and those of
/// [any command](crate::ops#errors).
pub async fn stop(port: &Port, idx: u8) -> Result<()> {
    check_unit(port, idx)?;
    run(port, Request::I2sStop { idx }).await
}

/// Starts the clocks and plays any number of sample pairs, each a little-endian `i16` for left and
/// for right. `progress` is told how many bytes have been played. The clocks go on afterwards.
///
/// # Errors
/// `InvalidInput` if the board has no such transmitter or `pcm` ends within a pair, and those of
/// [any command](crate::ops#errors).
pub async fn play(port: &Port, idx: u8, pcm: &[u8], mut progress: impl FnMut(usize)) -> Result<()> {
    check_unit(port, idx)?;
    if !pcm.len().is_multiple_of(I2S_PAIR_LEN) {
        return Err(Error::invalid(format!(
            "{} bytes are not a whole number of {I2S_PAIR_LEN}-byte sample pairs",
            pcm.len()
        )));
    }
    let room = pipeline::room(port, &Request::I2sWrite { idx, samples: &[] });
    let mut done = 0;
    let chunks = pcm.chunks(CHUNK_LEN.min(room - room % I2S_PAIR_LEN));
    let writes = chunks.map(|samples| {
        done += samples.len();
        (Request::I2sWrite { idx, samples }, done)
    });
    let requests = [(Request::I2sStart { idx }, 0)].into_iter().chain(writes);
    pipeline::run(port, requests, |done, _| progress(done)).await
}
