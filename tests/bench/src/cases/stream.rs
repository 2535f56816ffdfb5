//! The fastest ADC stream, beside other traffic.

use rpbridge::Request;
use rpbridge::ops::adc;

use super::RunLength;
use super::latency::under_load;
use super::throughput::pipeline;
use crate::rig::{Served, full_speed};
use crate::row::{Row, Target};
use crate::{Result, ensure};

const HZ: usize = 10_000;
/// This channel climbs one count a tick, which shows a loss whatever the host reports.
const RAMP: u8 = 1;
const RAMP_LEN: u16 = 4096;

pub(super) fn adc(length: RunLength) -> Result<Vec<Row>> {
    let served = Served::new(full_speed())?;
    let (reader, other) = (served.open()?.client()?, served.open()?.client()?);
    let ticks = length.count(60 * HZ);
    let read = async {
        let stream = adc::stream(reader.port(), &[0, 1, 2, 3], HZ as u32).await?;
        let (mut lost, mut next) = (0, 0);
        for _ in 0..ticks {
            let tick = stream.next().await?;
            let ramp = tick.sample(RAMP).ok_or("a tick lacks a channel")?;
            let gap = ramp.wrapping_sub(next) % RAMP_LEN;
            let told = tick.missed % u32::from(RAMP_LEN) == u32::from(gap);
            ensure!(told, "{gap} ticks are missing before {tick:?}");
            (lost, next) = (lost + tick.missed, ramp + 1);
        }
        stream.stop().await?;
        Ok(lost)
    };
    let lm75 = Request::i2c_xfer(0, 0x48, &[0x00], 2, true);
    let (lost, rate) = under_load(
        |go_on| pipeline(&other, &lm75, 1, go_on),
        || reader.run(read),
    )?;
    let case = format!("4 ADC channels at 10 kHz for {} s, full speed", ticks / HZ);
    Ok(vec![
        Row::new(case, lost.into(), "ticks lost").with_target(Target::Limit(0.0)),
        Row::new("LM75 reads beside them, one at a time", rate, "commands/s"),
    ])
}
