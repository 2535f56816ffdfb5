//! General-purpose pins.
//!
//! Configuring a pin claims it until the bridge reboots, and drives an output low even if it was
//! high. So only [`configure`] always does it; the rest do it when the device says that they must.

pub use rpbridge_protocol::command::values::{Direction, Pull};
use rpbridge_protocol::command::values::{EDGE_FALLING, EDGE_RISING};
use rpbridge_protocol::{Pin, PinSet, Reply, Request, Status};

use super::{Undo, forget_notices, pipeline, reply, run};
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
pub async fn configure(port: &Port, pin: Pin, direction: Direction, pull: Pull) -> Result<()> {
    let inventory = &port.info().inventory;
    inventory.check_gpio(pin)?;
    let (dir, pull) = (direction as u8, pull as u8);
    let configured = run(port, Request::GpioConfigure { pin, dir, pull }).await;
    configured.map_err(|error| inventory.explain_busy(error, inventory.gpio, pin))
}

/// Drives pins, making outputs of those that are not. Pins that are outputs already change in one
/// command, and if all are, it takes one round trip.
pub async fn set(port: &Port, levels: &[(Pin, bool)]) -> Result<()> {
    let pins = check(port, levels.iter().map(|level| level.0))?;
    let high: PinSet = levels.iter().filter(|l| l.1).map(|l| l.0).collect();
    if let Some((pin, _)) = levels.iter().find(|l| !l.1 && high.contains(l.0)) {
        return Err(Error::invalid(format!("pin {pin} is given both levels")));
    }
    let drive = async || {
        let (mask, values) = (mask(pins), mask(high));
        let together = (pins.len() > 1).then(|| port.send(&Request::GpioSetMask { mask, values }));
        // SET_MASK silently skips a pin that is not an output. SET changes no more, but tells.
        let each = send_each(port, pins.iter(), |pin| {
            let level = high.contains(pin);
            Request::GpioSet { pin, level }
        });
        if let Some(together) = together {
            together.await?;
        }
        refused(each).await
    };
    let (others, _) = drive().await?;
    if others.is_empty() {
        return Ok(());
    }
    configure_each(port, others, Direction::Output, Pull::None).await?;
    drive().await?.1
}

/// Reads pins at one instant, in the order given. An output stays one, and its pad is read.
///
/// With a `pull`, each pin is first made an input with that resistor. Without, only one that has
/// never been configured is, with none; if there is no such pin, it takes one round trip.
pub async fn get(port: &Port, pins: &[Pin], pull: Option<Pull>) -> Result<Vec<bool>> {
    let set = check(port, pins.iter().copied())?;
    if let Some(pull) = pull {
        configure_each(port, set, Direction::Input, pull).await?;
    }
    let high = match sample(port, set).await {
        Err(error) if needs_configuring(&error) => {
            let each = send_each(port, set.iter(), |pin| Request::GpioGet { pin });
            let (new, _) = refused(each).await?;
            configure_each(port, new, Direction::Input, Pull::None).await?;
            sample(port, set).await?
        }
        high => high?,
    };
    Ok(pins.iter().map(|&pin| high.contains(pin)).collect())
}

/// Drives a pin that is an output, and fails with `EPERM` on any other. One command.
pub async fn write(port: &Port, pin: Pin, level: bool) -> Result<()> {
    check_pin(port, pin)?;
    run(port, Request::GpioSet { pin, level }).await
}

/// Reads a pin that has been configured, and fails with `EPERM` on any other. One command.
pub async fn read(port: &Port, pin: Pin) -> Result<bool> {
    check_pin(port, pin)?;
    let answer = port.send(&Request::GpioGet { pin }).await?;
    reply!(answer, Reply::Level { level } => level)
}

/// Checks that the board has this pin.
pub fn check_pin(port: &Port, pin: Pin) -> Result<()> {
    port.info().inventory.check_gpio(pin)
}

/// Arms pins, configuring them as [`get`] does. A port serves one watch or stream at a time.
pub async fn watch(port: &Port, pins: &[Pin], edges: Edges, pull: Option<Pull>) -> Result<Watch> {
    let pins = check(port, pins.iter().copied())?;
    forget_notices(port).await?;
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
    let (new, _) = refused(send_each(port, pins.iter(), arm)).await?;
    configure_each(port, new, Direction::Input, Pull::None).await?;
    pipeline::run_all(port, new.iter().map(arm)).await?;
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

/// The pins whose command failed for want of configuring, and the last such failure.
async fn refused(commands: Vec<(Pin, Pending)>) -> Result<(PinSet, Result<()>)> {
    let (mut pins, mut refusal) = (PinSet::EMPTY, Ok(()));
    for (pin, pending) in commands {
        match pending.await {
            Err(error) if needs_configuring(&error) => {
                pins.set(pin, true);
                refusal = Err(error);
            }
            answer => drop(answer?),
        }
    }
    Ok((pins, refusal))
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
    // GET_MASK reads an unconfigured pin as low. GET tells, and a pin that passes stays configured.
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
        for (pin, bit) in pins.iter().filter_map(|pin| Some((pin, pin.mask()?))) {
            high.set(pin, levels & bit != 0);
        }
    }
    Ok(high)
}
