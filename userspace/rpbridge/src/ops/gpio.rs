//! General-purpose pins.
//!
//! Configuring a pin claims it until the bridge reboots, and drives an output low even if it was
//! high. So only [`configure`] always configures a pin. The other functions do so only when the
//! device refuses a command on it.

pub use rpbridge_protocol::command::values::{Direction, Pull};
use rpbridge_protocol::command::values::{EDGE_FALLING, EDGE_RISING};
use rpbridge_protocol::{Pin, PinSet, Reply, Request, Status};

use super::{Undo, discard_notices, reply, run};
use crate::port::Pending;
use crate::{EdgeEvent, Error, Notice, Port, Result};

/// Which edges to report.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Edges {
    /// Low to high.
    Rising = EDGE_RISING,
    /// High to low.
    Falling = EDGE_FALLING,
    /// Either.
    Both = EDGE_RISING | EDGE_FALLING,
}

/// What a [`Watch`] reports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// An edge.
    Edge(EdgeEvent),
    /// This many edges were lost here, of any pin that any client watches. An unknown number is
    /// given as 1. Edges that overflow the device's own queue of 63 leave no trace.
    Lost(u32),
}

/// A pin of [`list`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Line {
    /// The pin.
    pub pin: Pin,
    /// Whether LED, DMX, 1-Wire or I2S has it, so that the firmware will refuse it.
    pub reserved: bool,
    /// Its level, if it has been configured.
    pub level: Option<bool>,
}

/// Every pin, ascending. None is configured by this.
///
/// # Errors
/// Those of [any command](crate::ops#errors).
pub async fn list(port: &Port) -> Result<Vec<Line>> {
    let answer = port.send(&Request::GpioList).await?;
    let pins = reply!(answer, Reply::GpioList { pins, .. } => pins)?;
    let pins: PinSet = pins.iter().map(|&pin| Pin(pin)).collect();
    let mut lines = Vec::new();
    for (pin, pending) in send_each(port, pins.iter(), |pin| Request::GpioGet { pin }) {
        let level = match pending.await {
            Err(error) if needs_configuring(&error) => None,
            answer => Some(reply!(answer?, Reply::Level { level } => level)?),
        };
        let reserved = port.info().inventory.is_claimed(pin);
        lines.push(Line {
            pin,
            reserved,
            level,
        });
    }
    Ok(lines)
}

/// Sets a pin's direction and resistor. An output goes low. One command.
///
/// # Errors
/// `InvalidInput` if the board has no such pin, `Busy` if another function has claimed it, and
/// those of [any command](crate::ops#errors).
pub async fn configure(port: &Port, pin: Pin, direction: Direction, pull: Pull) -> Result<()> {
    let inventory = &port.info().inventory;
    inventory.check_gpio(pin)?;
    let (dir, pull) = (direction as u8, pull as u8);
    let configured = run(port, Request::GpioConfigure { pin, dir, pull }).await;
    configured.map_err(|error| inventory.explain_busy(error, inventory.gpio, pin))
}

/// Drives pins, making outputs of those that are not. Pins that are outputs already change in one
/// command, and if all are, it takes one round trip.
///
/// # Errors
/// `InvalidInput` if there is no pin or the board lacks one or a pin is given both levels, `Busy`
/// if another function has claimed a pin, and those of [any command](crate::ops#errors).
pub async fn set(port: &Port, levels: &[(Pin, bool)]) -> Result<()> {
    let pins = check(port, levels.iter().map(|level| level.0))?;
    let (mut given, mut high) = (PinSet::EMPTY, PinSet::EMPTY);
    for &(pin, level) in levels {
        if given.contains(pin) && high.contains(pin) != level {
            return Err(Error::invalid(format!("pin {pin} is given both levels")));
        }
        given.set(pin, true);
        high.set(pin, level);
    }
    let not_outputs = drive(port, pins, high).await?.pins;
    if not_outputs.is_empty() {
        return Ok(());
    }
    configure_each(port, not_outputs, Direction::Output, Pull::None).await?;
    match drive(port, pins, high).await?.last_error {
        Some(error) => Err(error),
        None => Ok(()),
    }
}

/// Sets those of `pins` that are outputs, and returns the others.
async fn drive(port: &Port, pins: PinSet, high: PinSet) -> Result<Unconfigured> {
    let (mask, values) = (mask(pins), mask(high));
    let together = (pins.len() > 1).then(|| port.send(&Request::GpioSetMask { mask, values }));
    // SET_MASK silently skips a pin that is not an output. SET changes nothing more, but reports
    // it.
    let each = send_each(port, pins.iter(), |pin| {
        let level = high.contains(pin);
        Request::GpioSet { pin, level }
    });
    if let Some(together) = together {
        together.await?;
    }
    unconfigured(each).await
}

/// Reads pins at one instant, in the order given. An output stays one, and its pad is read.
///
/// With a `pull`, each pin is first made an input with that resistor. Without one, a pin that has
/// never been configured is made an input with no resistor. If no pin needs configuring, this takes
/// one round trip.
///
/// # Errors
/// `InvalidInput` if there is no pin or the board lacks one, `Busy` if another function has claimed
/// a pin, and those of [any command](crate::ops#errors).
pub async fn get(port: &Port, pins: &[Pin], pull: Option<Pull>) -> Result<Vec<bool>> {
    let set = check(port, pins.iter().copied())?;
    if let Some(pull) = pull {
        configure_each(port, set, Direction::Input, pull).await?;
    }
    let high = match sample(port, set).await {
        Err(error) if needs_configuring(&error) => {
            let each = send_each(port, set.iter(), |pin| Request::GpioGet { pin });
            let new = unconfigured(each).await?.pins;
            configure_each(port, new, Direction::Input, Pull::None).await?;
            sample(port, set).await?
        }
        high => high?,
    };
    Ok(pins.iter().map(|&pin| high.contains(pin)).collect())
}

/// Drives a pin that is an output. One command.
///
/// # Errors
/// `InvalidInput` if the board has no such pin, the status `EPERM` if it is not an output, and
/// those of [any command](crate::ops#errors).
pub async fn write(port: &Port, pin: Pin, level: bool) -> Result<()> {
    check_pin(port, pin)?;
    run(port, Request::GpioSet { pin, level }).await
}

/// Reads a pin that has been configured. One command.
///
/// # Errors
/// `InvalidInput` if the board has no such pin, the status `EPERM` if it has not been configured,
/// and those of [any command](crate::ops#errors).
pub async fn read(port: &Port, pin: Pin) -> Result<bool> {
    check_pin(port, pin)?;
    let answer = port.send(&Request::GpioGet { pin }).await?;
    reply!(answer, Reply::Level { level } => level)
}

/// Checks that the board has this pin.
///
/// # Errors
/// `InvalidInput` if the board has no such pin.
pub fn check_pin(port: &Port, pin: Pin) -> Result<()> {
    port.info().inventory.check_gpio(pin)
}

/// Arms pins, configuring them as [`get`] does. A port serves one watch or stream at a time.
///
/// # Errors
/// `InvalidInput` if there is no pin or the board lacks one, `Busy` if another function has claimed
/// a pin, and those of [any command](crate::ops#errors).
pub async fn watch(port: &Port, pins: &[Pin], edges: Edges, pull: Option<Pull>) -> Result<Watch> {
    let pins = check(port, pins.iter().copied())?;
    discard_notices(port).await?;
    if let Some(pull) = pull {
        configure_each(port, pins, Direction::Input, pull).await?;
    }
    let disarm = |pin| Undo::new(port, Request::GpioUnwatch { pin });
    let watch = Watch {
        port: port.clone(),
        disarm: pins.iter().map(disarm).collect(),
    };
    let edges = edges as u8;
    let arm = |pin| Request::GpioWatch { pin, edges };
    let new = unconfigured(send_each(port, pins.iter(), arm)).await?.pins;
    configure_each(port, new, Direction::Input, Pull::None).await?;
    for (_, armed) in send_each(port, new.iter(), arm) {
        armed.await?;
    }
    Ok(watch)
}

/// Pins that are armed until this is dropped.
#[derive(Debug)]
pub struct Watch {
    port: Port,
    disarm: Vec<Undo>,
}

impl Watch {
    /// The next event. Dropping the future loses none.
    ///
    /// # Errors
    /// `Disconnected` or `Interrupted`, once the events before that have been read.
    pub async fn next(&self) -> Result<Event> {
        loop {
            match self.port.notice().await? {
                Notice::Edge(edge) => return Ok(Event::Edge(edge)),
                Notice::EdgesLost(count) => return Ok(Event::Lost(count)),
                _ => {}
            }
        }
    }

    /// Disarms the pins, and waits for the device to have done so.
    ///
    /// # Errors
    /// Those of [any command](crate::ops#errors).
    pub async fn stop(self) -> Result<()> {
        for pin in self.disarm {
            pin.run().await?;
        }
        Ok(())
    }
}

fn check(port: &Port, pins: impl Iterator<Item = Pin>) -> Result<PinSet> {
    let pins: PinSet = pins.collect();
    if pins.is_empty() {
        return Err(Error::invalid("no pin is given"));
    }
    pins.iter().try_for_each(|pin| check_pin(port, pin))?;
    Ok(pins)
}

/// The pins that mask commands reach.
fn mask(pins: PinSet) -> u64 {
    pins.iter().filter_map(Pin::mask).sum()
}

fn needs_configuring(error: &Error) -> bool {
    error.status() == Some(Status::EPERM)
}

fn send_each(
    port: &Port,
    pins: impl Iterator<Item = Pin>,
    request: impl Fn(Pin) -> Request<'static>,
) -> Vec<(Pin, Pending)> {
    pins.map(|pin| (pin, port.send(&request(pin)))).collect()
}

/// The pins whose commands failed because they are not configured for them.
struct Unconfigured {
    pins: PinSet,
    last_error: Option<Error>,
}

async fn unconfigured(commands: Vec<(Pin, Pending)>) -> Result<Unconfigured> {
    let (mut pins, mut last_error) = (PinSet::EMPTY, None);
    for (pin, pending) in commands {
        match pending.await {
            Ok(_) => {}
            Err(error) if needs_configuring(&error) => {
                pins.set(pin, true);
                last_error = Some(error);
            }
            Err(error) => return Err(error),
        }
    }
    Ok(Unconfigured { pins, last_error })
}

/// One at a time, so that no pin is claimed after one has been refused.
async fn configure_each(port: &Port, pins: PinSet, direction: Direction, pull: Pull) -> Result<()> {
    for pin in pins.iter() {
        configure(port, pin, direction, pull).await?;
    }
    Ok(())
}

/// The pins that are high.
async fn sample(port: &Port, pins: PinSet) -> Result<PinSet> {
    // GET_MASK reads an unconfigured pin as low. GET fails on one, and a pin stays configured.
    let each = send_each(port, pins.iter(), |pin| Request::GpioGet { pin });
    let mask = mask(pins);
    let together = (pins.len() > 1).then(|| port.send(&Request::GpioGetMask { mask }));
    let mut high = PinSet::EMPTY;
    for (pin, pending) in each {
        high.set(
            pin,
            reply!(pending.await?, Reply::Level { level } => level)?,
        );
    }
    if let Some(together) = together {
        let levels = reply!(together.await?, Reply::Levels { levels } => levels)?;
        for pin in pins.iter() {
            if let Some(bit) = pin.mask() {
                high.set(pin, levels & bit != 0);
            }
        }
    }
    Ok(high)
}
