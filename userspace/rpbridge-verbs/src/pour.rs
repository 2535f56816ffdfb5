//! Raw bytes into an LED strip, a DMX transmitter or I2S, at the device's pace.

use std::io::Read;
use std::time::Duration;

use rpbridge::ops::{dmx, i2s, led};
use rpbridge::protocol::CapabilityMap;
use rpbridge::protocol::command::values::I2S_PAIR_LEN;
use rpbridge::{Error, Result};

use crate::context::file_error;
use crate::{Context, Input, poll_once};

/// The protocol does not tell when a DMX frame has gone out. The firmware starts one every 48 ms, so
/// slots that stay this long have been on the line.
const DMX_DWELL: Duration = Duration::from_millis(50);
/// Few enough commands that a play sends them all when it is first polled.
const PCM_BLOCK_LEN: usize = 4032;

/// Something that takes raw bytes, with its index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outlet {
    /// Frames of the strip's configured length and format.
    Led(u8),
    /// Frames of all slots, from channel 1.
    Dmx(u8),
    /// Pairs of little-endian 16-bit samples.
    I2s(u8),
}

impl Outlet {
    /// Those that a board has.
    pub fn all(map: CapabilityMap<'_>) -> Vec<Self> {
        let led = map.led().map(|unit| Self::Led(unit.idx));
        let dmx = map.dmx().map(|unit| Self::Dmx(unit.idx));
        let i2s = map.i2s().map(|unit| Self::I2s(unit.idx));
        led.chain(dmx).chain(i2s).collect()
    }

    /// The name of its node.
    pub fn name(self) -> String {
        match self {
            Self::Led(idx) => format!("led{idx}"),
            Self::Dmx(idx) => format!("dmx{idx}"),
            Self::I2s(idx) => format!("i2s{idx}"),
        }
    }
}

/// Where bytes come from.
pub trait Source {
    /// Up to `max` bytes, as soon as there are any. None means the end.
    fn read(&mut self, max: usize) -> impl Future<Output = Result<Vec<u8>>>;
}

/// It blocks, so the caller lets what it has queued be sent first.
impl Source for Input {
    async fn read(&mut self, max: usize) -> Result<Vec<u8>> {
        let mut bytes = vec![0; max];
        let len = self.reader.read(&mut bytes);
        bytes.truncate(len.map_err(|error| file_error("cannot read the input", error))?);
        Ok(bytes)
    }
}

/// `len` bytes, or fewer at the end.
pub(crate) async fn read_full(source: &mut impl Source, len: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    while bytes.len() < len {
        match &source.read(len - bytes.len()).await?[..] {
            [] => break,
            more => bytes.extend_from_slice(more),
        }
    }
    Ok(bytes)
}

/// Sends all of `source`, whose length may be known as `total`. Returns how many bytes that was.
pub async fn pour(
    context: &Context,
    outlet: Outlet,
    source: &mut impl Source,
    total: Option<u64>,
) -> Result<u64> {
    let port = &context.port;
    let frame_len = match outlet {
        Outlet::Led(idx) => led::info(port, idx).await?.frame_len(),
        Outlet::Dmx(idx) => dmx::info(port, idx).await?.slots.into(),
        Outlet::I2s(idx) => return play_pcm(context, idx, source, total).await,
    };
    let mut done = 0;
    loop {
        let frame = read_full(source, frame_len.clamp(1, u16::MAX.into())).await?;
        match outlet {
            _ if frame.is_empty() => return Ok(done),
            Outlet::Led(idx) => led::write(port, idx, 0, &frame).await?,
            Outlet::Dmx(idx) | Outlet::I2s(idx) => {
                dmx::set_slots(port, idx, 1, &frame).await?;
                if done == 0 {
                    dmx::start(port, idx).await?;
                }
                context.sleep(DMX_DWELL).await?;
            }
        }
        done += frame.len() as u64;
        context.host.progress(done, total);
    }
}

/// The next block is queued while one plays: the device's own buffer lasts for 8 pairs only.
async fn play_pcm(
    context: &Context,
    idx: u8,
    source: &mut impl Source,
    total: Option<u64>,
) -> Result<u64> {
    let (mut pcm, mut done, mut playing) = (Vec::new(), 0, None);
    loop {
        let more = source.read(PCM_BLOCK_LEN - pcm.len()).await?;
        pcm.extend_from_slice(&more);
        let block: Vec<_> = pcm.drain(..pcm.len() - pcm.len() % I2S_PAIR_LEN).collect();
        done += block.len() as u64;
        let mut next = (!block.is_empty())
            .then(|| Box::pin(async move { i2s::play(&context.port, idx, &block, drop).await }));
        if let Some(ended) = next.as_mut().and_then(|play| poll_once(play.as_mut())) {
            ended?;
            next = None;
        }
        if let Some(previous) = std::mem::replace(&mut playing, next) {
            previous.await?;
        }
        context.host.progress(done, total);
        match (more.len(), pcm.len()) {
            (0, 0) => return Ok(done),
            (0, odd) => {
                return Err(Error::invalid(format!(
                    "{done} bytes were played, but the last {odd} are no whole sample pair"
                )));
            }
            _ => context.sleep(Duration::ZERO).await?,
        }
    }
}
