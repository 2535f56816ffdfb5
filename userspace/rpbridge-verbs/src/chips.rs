//! One client's SPI chips. The hub keeps a client's mode and rate for each bus; this keeps them for
//! each chip select.

use std::cell::RefCell;
use std::collections::BTreeMap;

use rpbridge::ops::spi::{self, Device};
use rpbridge::protocol::command::values::SPI_BOOT_HZ;
use rpbridge::{Pin, Port, Result};

#[derive(Clone, Copy, Debug, Default)]
struct State {
    mode: u8,
    hz: Option<u32>,
    /// By `select`, so that transfers leave it so.
    selected: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Chips {
    chips: RefCell<BTreeMap<(u8, Pin), State>>,
    /// What the hub has for each bus.
    buses: RefCell<BTreeMap<u8, State>>,
}

impl Chips {
    fn chip<T>(&self, device: Device, with: impl FnOnce(&mut State) -> T) -> T {
        let key = (device.bus(), device.cs_pin());
        with(self.chips.borrow_mut().entry(key).or_default())
    }

    fn bus<T>(&self, device: Device, with: impl FnOnce(&mut State) -> T) -> T {
        with(self.buses.borrow_mut().entry(device.bus()).or_default())
    }

    /// Gives the bus this chip's settings. That sends nothing if it was the last one used there.
    pub(crate) async fn turn_to(&self, port: &Port, device: Device) -> Result<()> {
        let (wanted, current) = (self.chip(device, |c| *c), self.bus(device, |b| *b));
        if wanted.mode != current.mode {
            self.set_mode(port, device, wanted.mode).await?;
        }
        if wanted.hz != current.hz {
            let default = spi::max_frequency(port, device.bus())?.min(SPI_BOOT_HZ);
            self.set_frequency(port, device, wanted.hz.unwrap_or(default))
                .await?;
        }
        Ok(())
    }

    pub(crate) async fn set_mode(&self, port: &Port, device: Device, mode: u8) -> Result<()> {
        spi::set_mode(port, device.bus(), mode).await?;
        self.chip(device, |chip| chip.mode = mode);
        self.bus(device, |bus| bus.mode = mode);
        Ok(())
    }

    pub(crate) async fn set_frequency(&self, port: &Port, device: Device, hz: u32) -> Result<u32> {
        let applied = spi::set_frequency(port, device.bus(), hz).await?;
        self.chip(device, |chip| chip.hz = Some(hz));
        self.bus(device, |bus| bus.hz = Some(hz));
        Ok(applied)
    }

    pub(crate) fn note_selected(&self, device: Device, selected: bool) {
        self.chip(device, |chip| chip.selected = selected);
    }

    pub(crate) fn is_selected(&self, device: Device) -> bool {
        self.chip(device, |chip| chip.selected)
    }
}
