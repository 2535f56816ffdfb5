//! The units that only transmit: LED strips, DMX and I2S.

use rpbridge::Bridge;
use rpbridge::ops::led::PixelFormat;

use crate::abi::{rpbridge_dmx_info, rpbridge_i2s_info, rpbridge_led_info};
use crate::args::Out;

api! {
    fn rpbridge_led_get_info(bridge: Bridge, strip: u8, info: Out<rpbridge_led_info>) {
        let led = bridge.led(strip)?.info()?;
        info.set(rpbridge_led_info {
            pixels: led.pixels,
            max_pixels: led.max_pixels,
            format: led.format as u8,
            pin: led.pin.0,
            ..Default::default()
        })
    }

    fn rpbridge_led_show(bridge: Bridge, strip: u8, format: PixelFormat, data[len]: &[u8]) {
        Ok(bridge.led(strip)?.show(format, data)?)
    }

    fn rpbridge_led_configure(bridge: Bridge, strip: u8, format: PixelFormat, pixels: usize) {
        Ok(bridge.led(strip)?.configure(format, pixels)?)
    }

    fn rpbridge_led_write(bridge: Bridge, strip: u8, offset: usize, data[len]: &[u8]) {
        Ok(bridge.led(strip)?.write(offset, data)?)
    }

    fn rpbridge_led_play(bridge: Bridge, strip: u8, frames[len]: &[u8]) {
        Ok(bridge.led(strip)?.play(frames, drop)?)
    }

    fn rpbridge_led_clear(bridge: Bridge, strip: u8) {
        Ok(bridge.led(strip)?.clear()?)
    }

    fn rpbridge_dmx_get_info(bridge: Bridge, unit: u8, info: Out<rpbridge_dmx_info>) {
        let dmx = bridge.dmx(unit)?.info()?;
        info.set(rpbridge_dmx_info {
            slots: dmx.slots,
            break_us: dmx.break_us,
            mark_us: dmx.mark_us,
            pin: dmx.pin.0,
            running: dmx.running,
            ..Default::default()
        })
    }

    fn rpbridge_dmx_set_slots(bridge: Bridge, unit: u8, first: usize, data[len]: &[u8]) {
        Ok(bridge.dmx(unit)?.set_slots(first, data)?)
    }

    fn rpbridge_dmx_set_timing(bridge: Bridge, unit: u8, break_us: u16, mark_us: u16) {
        let given = |us| (us != 0).then_some(us);
        Ok(bridge.dmx(unit)?.set_timing(given(break_us), given(mark_us))?)
    }

    fn rpbridge_dmx_start(bridge: Bridge, unit: u8) {
        Ok(bridge.dmx(unit)?.start()?)
    }

    fn rpbridge_dmx_stop(bridge: Bridge, unit: u8) {
        Ok(bridge.dmx(unit)?.stop()?)
    }

    fn rpbridge_i2s_get_info(bridge: Bridge, unit: u8, info: Out<rpbridge_i2s_info>) {
        let i2s = bridge.i2s(unit)?.info()?;
        info.set(rpbridge_i2s_info {
            hz: i2s.hz,
            bits: i2s.depth,
            bclk_pin: i2s.bclk_pin.0,
            lrclk_pin: i2s.lrclk_pin.0,
            dout_pin: i2s.dout_pin.0,
            running: i2s.running,
            ..Default::default()
        })
    }

    fn rpbridge_i2s_configure(bridge: Bridge, unit: u8, hz: u32) {
        Ok(bridge.i2s(unit)?.configure(hz)?)
    }

    fn rpbridge_i2s_start(bridge: Bridge, unit: u8) {
        Ok(bridge.i2s(unit)?.start()?)
    }

    fn rpbridge_i2s_stop(bridge: Bridge, unit: u8) {
        Ok(bridge.i2s(unit)?.stop()?)
    }

    fn rpbridge_i2s_play(bridge: Bridge, unit: u8, samples[len]: &[i16]) {
        let pcm: Vec<_> = samples.iter().flat_map(|sample| sample.to_le_bytes()).collect();
        Ok(bridge.i2s(unit)?.play(&pcm, drop)?)
    }
}
