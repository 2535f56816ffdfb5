//! Single samples of the converter.

use rpbridge::Bridge;
use rpbridge::ops::adc::Reading;

use crate::abi::rpbridge_sample;
use crate::args::{Buffer, Out};

impl From<Reading> for rpbridge_sample {
    fn from(Reading { raw, mv, .. }: Reading) -> Self {
        Self { raw, mv }
    }
}

api! {
    fn rpbridge_adc_read(bridge: Bridge, channel: u8, sample: Out<rpbridge_sample>) {
        sample.set(bridge.adc()?.read(channel)?.into())
    }

    fn rpbridge_adc_read_many(
        bridge: Bridge, channels[len]: &[u8], samples[capacity]: Buffer<rpbridge_sample>,
        count: Out<usize>,
    ) {
        let readings = bridge.adc()?.read_many(channels)?;
        samples.fill_counted(&Vec::from_iter(readings.into_iter().map(Into::into)), count)
    }

    fn rpbridge_adc_get_reference(bridge: Bridge, mv: Out<u32>) {
        mv.set(bridge.adc()?.reference_mv()?)
    }

    fn rpbridge_adc_get_temperature(bridge: Bridge, centi_celsius: Out<i16>) {
        centi_celsius.set(bridge.adc()?.temperature()?)
    }
}
