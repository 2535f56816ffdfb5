//! A whole SPI bus, for drivers that move their own chip select or need none.

use embedded_hal::spi::{self as hal, SpiDevice};

use super::Spi;
use crate::{Bridge, ChipSelect, Error, Lock, Resource, Result};

/// An SPI bus with no chip select. It [locks](Lock) the bus for as long as it lives.
///
/// ```
/// use embedded_hal::spi::SpiBus;
/// use rpbridge::{Bridge, Pin};
///
/// let bridge = Bridge::open("sim")?;
/// let (mut bus, mut cs) = (bridge.spi_bus(1)?, bridge.output(Pin(30), true)?);
/// let mut words = [1, 2, 3];
/// cs.write(false)?;
/// bus.transfer_in_place(&mut words)?;
/// cs.write(true)?;
/// assert_eq!(words, [1, 2, 3]); // the simulator loops bus 1 back
/// # Ok::<(), rpbridge::Error>(())
/// ```
///
/// It implements [`embedded_hal::spi::SpiBus`] and, with the feature `async`, the async trait of
/// that name. Every transfer has ended on the bus when it returns, so `flush` does nothing.
#[derive(Debug)]
pub struct SpiBus {
    pub(super) spi: Spi,
    _lock: Lock,
}

impl Bridge {
    /// Locks an SPI bus, and sets it to mode 0 and 1 MHz.
    ///
    /// # Errors
    /// Those of [`lock`](Self::lock).
    pub fn spi_bus(&self, bus: u8) -> Result<SpiBus> {
        let lock = self.lock(&[Resource::Spi(bus)])?;
        let mut spi = lock.spi(bus, ChipSelect::None)?;
        // The clock must be at its idle level before the caller lowers a chip select.
        spi.set_mode(0)?;
        Ok(SpiBus { spi, _lock: lock })
    }
}

impl SpiBus {
    /// Sets the mode, 0 to 3.
    ///
    /// # Errors
    /// Those of [`Spi::set_mode`].
    pub fn set_mode(&mut self, mode: u8) -> Result<()> {
        self.spi.set_mode(mode)
    }

    /// Sets the clock, and returns the rate that the device's dividers give.
    ///
    /// # Errors
    /// Those of [`Spi::set_frequency`].
    pub fn set_frequency(&mut self, hz: u32) -> Result<u32> {
        self.spi.set_frequency(hz)
    }
}

impl hal::ErrorType for SpiBus {
    type Error = Error;
}

impl hal::SpiBus for SpiBus {
    fn read(&mut self, rx: &mut [u8]) -> Result<()> {
        self.spi.read(rx)
    }

    fn write(&mut self, tx: &[u8]) -> Result<()> {
        self.spi.write(tx)
    }

    fn transfer(&mut self, rx: &mut [u8], tx: &[u8]) -> Result<()> {
        self.spi.transfer(rx, tx)
    }

    fn transfer_in_place(&mut self, both: &mut [u8]) -> Result<()> {
        self.spi.transfer_in_place(both)
    }

    fn flush(&mut self) -> Result<()> {
        Ok(())
    }
}
