//! Pulse-width modulation.
//!
//! An even pin and the next are partners: they share a counter. Once both are set up, their rate is
//! fixed until the bridge reboots, and they start and stop together. No function here changes a
//! partner that it was not given.

use rpbridge_protocol::command::values::{PWM_FULL_DUTY, PWM_INVERT, PWM_MIN_HZ};
use rpbridge_protocol::{Pin, Reply, Request, Status};

use super::{pipeline, reply, run};
use crate::port::Pending;
use crate::{Error, ErrorKind, Port, Result};

/// The duty that is always on. Others are in 1/65536 of the period.
pub const FULL_DUTY: u16 = PWM_FULL_DUTY;

/// The settings of an output.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Settings {
    /// The rate.
    pub hz: u32,
    /// The part of the period that is on; see [`FULL_DUTY`].
    pub duty: u16,
    /// Whether on is low.
    pub invert: bool,
}

impl Settings {
    /// An output at this rate, with a duty of 0, not inverted.
    pub fn new(hz: u32) -> Self {
        Self {
            hz,
            duty: 0,
            invert: false,
        }
    }

    /// Sets the part of the period that is on; see [`FULL_DUTY`].
    #[must_use]
    pub fn duty(self, duty: u16) -> Self {
        Self { duty, ..self }
    }

    /// Sets whether the pin is low while it is on.
    #[must_use]
    pub fn invert(self, invert: bool) -> Self {
        Self { invert, ..self }
    }
}

/// The state of an output.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct State {
    /// The rate that the device's dividers give.
    pub hz: u32,
    /// The part of the period that is on; see [`FULL_DUTY`].
    pub duty: u16,
    /// Whether it runs.
    pub running: bool,
    /// Whether on is low.
    pub invert: bool,
    /// The number of its counter.
    pub slice: u8,
    /// Which of the counter's two outputs it is.
    pub channel: u8,
}

/// The duty for a fraction of the period, 0.0 to 1.0.
///
/// # Errors
/// `InvalidInput` if `fraction` is outside that range.
pub fn duty_from_fraction(fraction: f64) -> Result<u16> {
    if !(0.0..=1.0).contains(&fraction) {
        return Err(Error::invalid("a duty is 0 to 100 %"));
    }
    Ok((fraction * 65536.0).round() as u16)
}

/// Claims a pin until the bridge reboots, and starts its output.
///
/// # Errors
/// `InvalidInput` if the pin cannot do PWM at that rate, `Busy` if another function has claimed it
/// or its partner has fixed another rate, and those of [any command](crate::ops#errors).
pub async fn configure(port: &Port, pin: Pin, settings: Settings) -> Result<State> {
    let (inventory, Settings { hz, duty, invert }) = (&port.info().inventory, settings);
    inventory.check_pwm(pin)?;
    let max = inventory.pwm_max_freq;
    if !(PWM_MIN_HZ..=max).contains(&hz) {
        return Err(Error::invalid(format!(
            "PWM cannot run at {hz} Hz: it has {PWM_MIN_HZ} to {max} Hz"
        )));
    }
    let (own, other) = pair(port, pin).await?;
    if own.is_some_and(|own| own.running && (own.hz, own.invert) == (hz, invert)) {
        set_duty(port, pin, duty).await?;
        return state(port, pin).await;
    }
    let flags = if invert { PWM_INVERT } else { 0 };
    let configured = port.send(&Request::PwmConfigure {
        pin,
        flags,
        duty,
        hz,
    });
    // CONFIGURE zeroes the partner's duty. That is right for a stopped one, whose counter now runs.
    let restored = match other {
        Some(State {
            running: true,
            duty,
            ..
        }) => {
            let pin = partner(pin);
            Some(port.send(&Request::PwmSetDuty { pin, duty }))
        }
        _ => None,
    };
    if let Err(error) = configured.await {
        return Err(match other {
            Some(other) if error.kind() == ErrorKind::Busy && (own.is_some() || other.hz != hz) => {
                let advice = format!("which has fixed the rate at {} Hz", other.hz);
                partner_error(pin, &advice)
            }
            _ => inventory.explain_busy(error, inventory.pwm, pin),
        });
    }
    if let Some(restored) = restored {
        restored.await?;
    }
    state(port, pin).await
}

/// Changes the duty. A duty of 0 leaves the pin at a known level, which [`stop`] does not.
/// One command.
///
/// # Errors
/// `InvalidInput` if the pin cannot do PWM, the status `ENOENT` if it has not been configured, and
/// those of [any command](crate::ops#errors).
pub async fn set_duty(port: &Port, pin: Pin, duty: u16) -> Result<()> {
    check_pin(port, pin)?;
    run(port, Request::PwmSetDuty { pin, duty }).await
}

/// Checks that this pin can do PWM.
///
/// # Errors
/// `InvalidInput` if the pin cannot do PWM.
pub fn check_pin(port: &Port, pin: Pin) -> Result<()> {
    port.info().inventory.check_pwm(pin)
}

/// Starts outputs again. A stopped partner must be among them.
///
/// # Errors
/// `Busy` if a partner that is not among `pins` would change too, and those of [`state`].
pub async fn start(port: &Port, pins: &[Pin]) -> Result<()> {
    let states = states_for_switching(port, pins, true).await?;
    // The duty may have been zeroed by the partner's CONFIGURE, which the state does not show.
    let mut requests = Vec::new();
    for (pin, State { duty, .. }) in states {
        requests.push(Request::PwmSetDuty { pin, duty });
    }
    requests.extend(pins.iter().map(|&pin| Request::PwmStart { pin }));
    pipeline::run_all(port, requests).await
}

/// Halts outputs at whatever level they have. A running partner must be among them.
///
/// # Errors
/// `Busy` if a partner that is not among `pins` would change too, and those of [`state`].
pub async fn stop(port: &Port, pins: &[Pin]) -> Result<()> {
    let states = states_for_switching(port, pins, false).await?;
    // STOP on a pin that has stopped would halt a partner that has been configured since.
    let running = states.iter().filter(|(_, state)| state.running);
    let stops: Vec<_> = running.map(|&(pin, _)| Request::PwmStop { pin }).collect();
    pipeline::run_all(port, stops).await
}

/// The state of an output. One command.
///
/// # Errors
/// `InvalidInput` if the pin cannot do PWM, the status `ENOENT` if it has not been configured, and
/// those of [any command](crate::ops#errors).
pub async fn state(port: &Port, pin: Pin) -> Result<State> {
    check_pin(port, pin)?;
    read_state(port.send(&Request::PwmGetState { pin })).await
}

/// Every pin that can do PWM, with its state if it has been configured.
///
/// # Errors
/// Those of [any command](crate::ops#errors).
pub async fn list(port: &Port) -> Result<Vec<(Pin, Option<State>)>> {
    let ask = |pin| (pin, port.send(&Request::PwmGetState { pin }));
    let asked: Vec<_> = port.info().inventory.pwm.iter().map(ask).collect();
    let mut states = Vec::new();
    for (pin, pending) in asked {
        states.push((pin, optional(read_state(pending).await)?));
    }
    Ok(states)
}

fn partner(pin: Pin) -> Pin {
    Pin(pin.0 ^ 1)
}

fn partner_error(pin: Pin, advice: &str) -> Error {
    let partner = partner(pin);
    let message = format!("pin {pin} shares its PWM counter with pin {partner}, {advice}");
    Error::new(ErrorKind::Busy, message).with_status(Status::EBUSY)
}

async fn read_state(pending: Pending) -> Result<State> {
    reply!(pending.await?, Reply::PwmState { hz, duty, running, invert, slice, channel } => {
        State { hz, duty, running, invert, slice, channel }
    })
}

fn optional(state: Result<State>) -> Result<Option<State>> {
    match state {
        Err(error) if error.status() == Some(Status::ENOENT) => Ok(None),
        state => state.map(Some),
    }
}

/// The states of a pin and of its partner, where they are configured.
async fn pair(port: &Port, pin: Pin) -> Result<(Option<State>, Option<State>)> {
    let ask = |pin| port.send(&Request::PwmGetState { pin });
    let own = ask(pin);
    let has_partner = check_pin(port, partner(pin)).is_ok();
    let other = has_partner.then(|| ask(partner(pin)));
    let own = optional(read_state(own).await)?;
    match other {
        Some(other) => Ok((own, optional(read_state(other).await)?)),
        None => Ok((own, None)),
    }
}

/// The states of `pins`, or an error if making them `running` would change another pin too.
async fn states_for_switching(
    port: &Port,
    pins: &[Pin],
    running: bool,
) -> Result<Vec<(Pin, State)>> {
    let mut states = Vec::new();
    for &pin in pins {
        check_pin(port, pin)?;
        let (own, other) = pair(port, pin).await?;
        let own = match own {
            Some(own) => own,
            None => state(port, pin).await?,
        };
        let partner_changes = other.is_some_and(|other| other.running != running);
        if own.running != running && partner_changes && !pins.contains(&partner(pin)) {
            return Err(partner_error(
                pin,
                match running {
                    true => "which is stopped: start both, or configure this one again",
                    false => "which is running: stop both, or set this one's duty to 0",
                },
            ));
        }
        states.push((pin, own));
    }
    Ok(states)
}
