//! Pulse-width modulation.

use rpbridge::ops::pwm::{Settings, State};
use rpbridge::{Bridge, Pin};

use crate::abi::{RPBRIDGE_PWM_INVERT, rpbridge_pwm_state};
use crate::args::Out;
use crate::choices::Flag;

api! {
    fn rpbridge_pwm_configure(
        bridge: Bridge, pin: Pin, hz: u32, duty: u16, flags: Flag<RPBRIDGE_PWM_INVERT>,
    ) {
        Ok(bridge.pwm(pin)?.configure(Settings { hz, duty, invert: flags.0 }).map(drop)?)
    }

    fn rpbridge_pwm_set_duty(bridge: Bridge, pin: Pin, duty: u16) {
        Ok(bridge.pwm(pin)?.set_duty(duty)?)
    }

    fn rpbridge_pwm_start(bridge: Bridge, pins[len]: Vec<Pin>) {
        Ok(bridge.start_pwm(&pins)?)
    }

    fn rpbridge_pwm_stop(bridge: Bridge, pins[len]: Vec<Pin>) {
        Ok(bridge.stop_pwm(&pins)?)
    }

    fn rpbridge_pwm_get_state(bridge: Bridge, pin: Pin, state: Out<rpbridge_pwm_state>) {
        let State { hz, duty, running, invert, slice, channel, .. } = bridge.pwm(pin)?.state()?;
        let reserved = Default::default();
        state.set(rpbridge_pwm_state { hz, duty, running, invert, slice, channel, reserved })
    }
}
