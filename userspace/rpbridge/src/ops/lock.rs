//! Locks, for jobs that take several transactions.
//!
//! A lock keeps a bus, a pin or the ADC for one client. Other clients, kernel drivers included,
//! wait their turn. It has no idle limit, and ends with [`unlock`] or when its client leaves.

use std::time::Duration;

use rpbridge_protocol::command::values::OWN_WAIT_LIMIT;
use rpbridge_protocol::escape::Printable;
use rpbridge_protocol::hub::MAX_HOLDER_LEN;
pub use rpbridge_protocol::hub::Resource;
use rpbridge_protocol::{Reply, Request, Status};

use super::{Undo, reply, run};
use crate::port::Chain;
use crate::{Error, Port, Result};

/// A lock that some client has.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Held {
    /// What is locked.
    pub resource: Resource,
    /// Who has it, such as `pytest (pid 4242)`. It is safe to print.
    pub holder: String,
}

/// Locks all of `resources` at once or none of them, so that two such locks cannot deadlock. It
/// waits for `wait`, or else for the client's [limit](set_wait_limit). Locks are not counted:
/// locking what the client has already changes nothing.
///
/// If it is dropped before it is done, `resources` end up unlocked.
///
/// # Errors
///
/// [`Busy`](crate::ErrorKind::Busy), naming the holder, if the wait is over first, and
/// [`InvalidInput`](crate::ErrorKind::InvalidInput) if the board lacks a resource or none is given.
pub async fn lock(port: &Port, resources: &[Resource], wait: Option<Duration>) -> Result<()> {
    lock_as(port, resources, wait, &holder_name(std::process::id())).await
}

/// As [`lock`], on behalf of another process. `holder` is cut to 32 bytes.
///
/// # Errors
///
/// As for [`lock`].
pub async fn lock_as(
    port: &Port,
    resources: &[Resource],
    wait: Option<Duration>,
    holder: &str,
) -> Result<()> {
    let list = encode(port, resources)?;
    if list.is_empty() {
        return Err(Error::invalid("name a bus, a pin or the ADC to lock"));
    }
    let holder = &holder.as_bytes()[..holder.len().min(MAX_HOLDER_LEN)];
    let request = Request::HubLock {
        wait_ms: wait.map_or(OWN_WAIT_LIMIT, millis),
        count: (list.len() / 2) as u8,
        list_and_holder: &[&list, holder].concat(),
    };
    let (undo, chain) = (
        Undo::new(port, Request::HubUnlock { list: &list }),
        Chain::default(),
    );
    let result = port.send_chained(&request, &chain).await;
    undo.disarm();
    result.map(drop).map_err(|error| {
        let names: Vec<_> = resources.iter().map(Resource::to_string).collect();
        error.context(format_args!("cannot lock {}", names.join(" ")))
    })
}

/// Gives back those of `resources` that this client has locked, or all its locks if none is named.
/// One command.
///
/// # Errors
///
/// Fails if the board lacks a resource, or if the bridge is gone.
pub async fn unlock(port: &Port, resources: &[Resource]) -> Result<()> {
    let list = &encode(port, resources)?;
    run(port, Request::HubUnlock { list }).await
}

/// The locks of all clients, in this process and in others.
///
/// # Errors
///
/// Fails if the bridge is gone.
pub async fn list(port: &Port) -> Result<Vec<Held>> {
    let mut locks = Vec::new();
    for position in 0..=u8::MAX {
        let answer = match port.send(&Request::HubGetLock { position }).await {
            Err(error) if error.status() == Some(Status::ENOENT) => break,
            answer => answer?,
        };
        let (resource, holder) = reply!(answer, Reply::Lock { subsystem, index, holder } => {
            (Resource::from_wire(subsystem, index), Printable(holder).to_string())
        })?;
        locks.extend(resource.map(|resource| Held { resource, holder }));
    }
    Ok(locks)
}

/// Sets how long this client's commands wait for a lock or a transaction of another. It starts as
/// 10 s, and is at most 49 days. One command.
///
/// # Errors
///
/// Fails if the bridge is gone.
pub async fn set_wait_limit(port: &Port, limit: Duration) -> Result<()> {
    let wait_ms = millis(limit);
    run(port, Request::HubSetWait { wait_ms }).await
}

/// How a process is named as the holder of a lock.
pub fn holder_name(pid: u32) -> String {
    let name = std::fs::read(format!("/proc/{pid}/comm")).unwrap_or_default();
    match String::from_utf8_lossy(&name).trim_end() {
        "" => format!("pid {pid}"),
        name => format!("{name} (pid {pid})"),
    }
}

/// Checks that the board has a resource.
///
/// # Errors
///
/// [`InvalidInput`](crate::ErrorKind::InvalidInput), with what the board has, if it has not.
pub fn check(port: &Port, resource: Resource) -> Result<()> {
    let inventory = &port.info().inventory;
    let is_chip_select = |pin| {
        let mut buses = port.capabilities().spi();
        buses.any(|bus| bus.cs_pins().any(|cs| cs == pin))
    };
    match resource {
        Resource::I2c(bus) => inventory.i2c.get(bus).map(drop),
        Resource::Spi(bus) => inventory.spi.get(bus).map(drop),
        Resource::OneWire(bus) => inventory.onewire.get(bus).copied(),
        Resource::Pin(pin) if inventory.pwm.contains(pin) || is_chip_select(pin) => Ok(()),
        Resource::Pin(pin) => inventory.check_gpio(pin),
        Resource::Adc(0) if port.capabilities().adc().is_some() => Ok(()),
        _ => Err(Error::invalid(format!("the board has no {resource}"))),
    }
}

/// The list of a `LOCK` or `UNLOCK`. It has no repeats, so it is short.
fn encode(port: &Port, resources: &[Resource]) -> Result<Vec<u8>> {
    let mut pairs = std::collections::BTreeSet::new();
    for &resource in resources {
        check(port, resource)?;
        pairs.insert(resource.to_wire());
    }
    if pairs.len() > u8::MAX.into() {
        return Err(Error::invalid("at most 255 resources can be named at once"));
    }
    Ok(pairs.into_iter().flatten().collect())
}

fn millis(time: Duration) -> u32 {
    time.as_millis().min((OWN_WAIT_LIMIT - 1).into()) as u32
}
