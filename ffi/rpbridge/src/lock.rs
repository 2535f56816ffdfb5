//! Locks, which belong to the thread that takes them.

use std::time::Duration;

use rpbridge::{Error, Resource};

use crate::device::Device;
use crate::error::Result;

fn parse(names: &str) -> Result<Vec<Resource>> {
    let mut resources = Vec::new();
    for name in names.split_whitespace() {
        match name.parse() {
            Ok(resource) => resources.push(resource),
            Err(why) => return Err(Error::invalid(format!("cannot lock {name:?}: {why}")).into()),
        }
    }
    Ok(resources)
}

api! {
    fn rpbridge_lock(bridge: &Device, resources: &str) {
        let resources = parse(resources)?;
        for resource in &resources {
            // The lock would wait for the thread's own single steps.
            if let Resource::OneWire(bus) = resource {
                drop(bridge.threads.with(|held| held.onewire.remove(bus)));
            }
        }
        let lock = bridge.threads.bridge().lock(&resources)?;
        bridge.threads.with(|held| held.locks.push(lock));
        Ok(())
    }

    fn rpbridge_unlock(bridge: &Device) {
        match bridge.threads.with(|held| held.locks.pop()) {
            Some(lock) => Ok(lock.unlock()?),
            None => Err(Error::invalid("this thread has no lock on the bridge").into()),
        }
    }

    fn rpbridge_set_wait_limit(bridge: &Device, limit_ms: u32) {
        bridge.threads.bridge().set_wait_limit(Duration::from_millis(limit_ms.into()));
        Ok(())
    }
}
