//! The traits of [`embedded_hal_async`], for the handles that have their blocking counterparts.

use std::time::Duration;

use embedded_hal_async::{delay, digital, i2c, spi};

use super::{Delay, I2c, Input, Spi, SpiBus};
use crate::threads::without_signals;
use crate::{Edges, Result};

async fn sleep(time: Duration) {
    // The first timer starts the thread that serves them all.
    without_signals(|| futures_timer::Delay::new(time)).await;
}

impl delay::DelayNs for Delay {
    async fn delay_ns(&mut self, ns: u32) {
        sleep(Duration::from_nanos(ns.into())).await;
    }
}

impl i2c::I2c for I2c {
    async fn transaction(&mut self, addr: u8, operations: &mut [i2c::Operation<'_>]) -> Result<()> {
        self.run_operations(addr, operations).await
    }
}

impl spi::SpiDevice for Spi {
    async fn transaction(&mut self, operations: &mut [spi::Operation<'_, u8>]) -> Result<()> {
        self.run_operations(operations, sleep).await
    }
}

impl spi::SpiBus for SpiBus {
    async fn read(&mut self, rx: &mut [u8]) -> Result<()> {
        spi::SpiDevice::read(&mut self.spi, rx).await
    }

    async fn write(&mut self, tx: &[u8]) -> Result<()> {
        spi::SpiDevice::write(&mut self.spi, tx).await
    }

    async fn transfer(&mut self, rx: &mut [u8], tx: &[u8]) -> Result<()> {
        spi::SpiDevice::transfer(&mut self.spi, rx, tx).await
    }

    async fn transfer_in_place(&mut self, both: &mut [u8]) -> Result<()> {
        spi::SpiDevice::transfer_in_place(&mut self.spi, both).await
    }

    async fn flush(&mut self) -> Result<()> {
        Ok(())
    }
}

impl digital::Wait for Input {
    async fn wait_for_high(&mut self) -> Result<()> {
        self.wait_for_level(true).await
    }

    async fn wait_for_low(&mut self) -> Result<()> {
        self.wait_for_level(false).await
    }

    async fn wait_for_rising_edge(&mut self) -> Result<()> {
        self.wait_for_edge(Edges::Rising).await
    }

    async fn wait_for_falling_edge(&mut self) -> Result<()> {
        self.wait_for_edge(Edges::Falling).await
    }

    async fn wait_for_any_edge(&mut self) -> Result<()> {
        self.wait_for_edge(Edges::Both).await
    }
}
