//! One client's SPI settings. The hub stores a client's mode and rate per bus, and this module
//! stores them per chip select.

use std::cell::RefCell;
use std::collections::BTreeMap;

use rpbridge::ops::spi::{self, Device, End};
use rpbridge::protocol::command::values::SPI_BOOT_HZ;
use rpbridge::{Pin, Port, Result};

#[derive(Clone, Copy, Debug, Default)]
struct State {
    mode: u8,
    hz: Option<u32>,
    /// Whether `spi select` has selected the chip. If so, transfers leave it selected.
    selected: bool,
    /// The chip, while the lines so far mean its chip select to be low.
    held: Option<Device>,
}

#[derive(Debug, Default)]
pub(crate) struct SpiChips {
    chips: RefCell<BTreeMap<(u8, Pin), State>>,
    /// The settings that the hub currently has for each bus.
    buses: RefCell<BTreeMap<u8, State>>,
}

impl SpiChips {
    fn with_chip<T>(&self, device: Device, with: impl FnOnce(&mut State) -> T) -> T {
        let key = (device.bus(), device.cs_pin());
        with(self.chips.borrow_mut().entry(key).or_default())
    }

    fn with_bus<T>(&self, device: Device, with: impl FnOnce(&mut State) -> T) -> T {
        with(self.buses.borrow_mut().entry(device.bus()).or_default())
    }

    /// Applies this chip's settings to its bus. Sends nothing if the bus already has them.
    pub(crate) async fn apply_settings(&self, port: &Port, device: Device) -> Result<()> {
        let (wanted, current) = (
            self.with_chip(device, |c| *c),
            self.with_bus(device, |b| *b),
        );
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
        self.with_chip(device, |chip| chip.mode = mode);
        self.with_bus(device, |bus| bus.mode = mode);
        Ok(())
    }

    pub(crate) async fn set_frequency(&self, port: &Port, device: Device, hz: u32) -> Result<u32> {
        let applied = spi::set_frequency(port, device.bus(), hz).await?;
        self.with_chip(device, |chip| chip.hz = Some(hz));
        self.with_bus(device, |bus| bus.hz = Some(hz));
        Ok(applied)
    }

    pub(crate) fn set_selected(&self, device: Device, selected: bool) {
        self.with_chip(device, |chip| chip.selected = selected);
    }

    /// Notes how a line that has just started means to leave the chip select.
    pub(crate) fn set_end(&self, device: Device, end: End) {
        self.with_chip(device, |chip| {
            chip.held = (end == End::Hold).then_some(device)
        });
    }

    /// Fails the transactions with the chips that are held.
    pub(crate) fn abort_held(&self, port: &Port) {
        for device in self.chips.borrow().values().filter_map(|chip| chip.held) {
            spi::abort(port, device, End::Hold);
        }
    }

    pub(crate) fn is_selected(&self, device: Device) -> bool {
        self.with_chip(device, |chip| chip.selected)
    }
}
