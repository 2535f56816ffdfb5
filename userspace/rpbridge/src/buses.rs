//! Keeps the handles that share one client out of each other's way.
//!
//! The hub keeps one transaction and one SPI setting for each client and bus. The handles of a
//! [`Lock`](crate::Lock) are all one client, so they take turns on a bus, and each restores its own
//! SPI settings. For a handle with a client of its own, none of this has any effect.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::task::{Poll, Waker};

use rpbridge_protocol::command::values::SPI_BOOT_HZ;

use crate::ops::spi;
use crate::{Port, Resource, Result};

/// The mode and rate that a handle has asked for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct SpiSettings {
    pub(crate) mode: u8,
    /// `None` is the rate that a client starts with.
    pub(crate) hz: Option<u32>,
}

impl SpiSettings {
    /// The rate to ask the device for.
    pub(crate) fn requested_hz(self, port: &Port, bus: u8) -> Result<u32> {
        let initial = spi::max_frequency(port, bus)?.min(SPI_BOOT_HZ);
        Ok(self.hz.unwrap_or(initial))
    }
}

/// The buses as one client uses them.
#[derive(Debug, Default)]
pub(crate) struct Buses(Mutex<State>);

#[derive(Debug, Default)]
struct State {
    /// The bus of each [`Turn`].
    in_use: Vec<Option<Resource>>,
    waiting: Vec<Waker>,
    /// `None` while the settings are being changed, and after that has failed.
    spi: HashMap<u8, Option<SpiSettings>>,
    /// The buses that are not in `spi` may have other settings than those of a new client.
    spi_unknown: bool,
}

/// The right to use a bus, or with `None` every bus, until this is dropped.
pub(crate) struct Turn<'a> {
    buses: &'a Buses,
    bus: Option<Resource>,
}

impl Buses {
    /// Waits until no other handle of the client is using `bus`. `None` stands for every bus.
    pub(crate) async fn turn(&self, bus: Option<Resource>) -> Turn<'_> {
        let overlaps = |used: &Option<Resource>| *used == bus || used.is_none() || bus.is_none();
        std::future::poll_fn(|context| {
            let (mut state, waker) = (self.lock(), context.waker());
            if !state.in_use.iter().any(overlaps) {
                state.in_use.push(bus);
                return Poll::Ready(Turn { buses: self, bus });
            }
            if !state.waiting.iter().any(|other| other.will_wake(waker)) {
                state.waiting.push(waker.clone());
            }
            Poll::Pending
        })
        .await
    }

    /// The client's settings on an SPI bus, if they are known.
    pub(crate) fn spi_settings(&self, bus: u8) -> Option<SpiSettings> {
        let state = self.lock();
        match state.spi.get(&bus) {
            Some(&settings) => settings,
            None if state.spi_unknown => None,
            None => Some(SpiSettings::default()),
        }
    }

    pub(crate) fn note_spi_settings(&self, bus: u8, settings: Option<SpiSettings>) {
        self.lock().spi.insert(bus, settings);
    }

    pub(crate) fn forget_spi_settings(&self) {
        let mut state = self.lock();
        state.spi.clear();
        state.spi_unknown = true;
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        let mut state = self.buses.lock();
        state.in_use.retain(|&used| used != self.bus);
        let waiting = std::mem::take(&mut state.waiting);
        drop(state);
        waiting.into_iter().for_each(Waker::wake);
    }
}
