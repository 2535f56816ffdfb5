//! A chip on an SPI bus.

use embedded_hal::delay::DelayNs;
use embedded_hal::spi::{self as hal, Operation};

use super::{Delay, forward, scatter};
use crate::ops::spi::{self, ChipSelect, Device, End, Progress, Segment};
use crate::{Bridge, Client, Error, Result};

/// A chip on an SPI bus, with its own mode and rate: at first mode 0 and 1 MHz.
///
/// ```
/// let mut flash = rpbridge::Bridge::open("sim")?.spi(0, 0)?;
/// assert_eq!(flash.set_frequency(10_000_000)?, 9_375_000);
///
/// let mut id = [0; 3];
/// flash.write_read(&[0x9f], &mut id)?;
/// assert_eq!(id, [0xef, 0x40, 0x14]);
/// # Ok::<(), rpbridge::Error>(())
/// ```
///
/// It implements [`embedded_hal::spi::SpiDevice`]. A delay is slept on the host, with the chip
/// select [held](End::Hold).
#[derive(Debug)]
pub struct Spi {
    client: Client,
    pub(super) device: Device,
    pub(super) mode: u8,
    /// The rate that was asked for, if any.
    pub(super) hz: Option<u32>,
}

impl Bridge {
    /// A chip on an SPI bus. `cs` is a chip select's position among those of the bus, or a
    /// [`Pin`](crate::Pin), or [`ChipSelect::None`].
    pub fn spi(&self, bus: u8, cs: impl Into<ChipSelect>) -> Result<Spi> {
        let client = self.client()?;
        Ok(Spi {
            device: Device::new(client.port(), bus, cs.into())?,
            client,
            mode: 0,
            hz: None,
        })
    }
}

impl Spi {
    forward! { spi [device]:
        /// Raises a chip select that was held.
        fn deselect() -> ();
    }

    /// Sets the mode, 0 to 3.
    pub fn set_mode(&mut self, mode: u8) -> Result<()> {
        let operation = spi::set_mode(self.client.port(), self.device.bus(), mode);
        self.client.run(operation)?;
        self.mode = mode;
        Ok(())
    }

    /// Sets the clock, and returns the rate that the device's dividers give.
    pub fn set_frequency(&mut self, hz: u32) -> Result<u32> {
        let operation = spi::set_frequency(self.client.port(), self.device.bus(), hz);
        let applied = self.client.run(operation)?;
        (self.device, self.hz) = (self.device.running_at(applied), Some(hz));
        Ok(applied)
    }

    /// The clock, in Hz.
    pub fn frequency(&mut self) -> Result<u32> {
        let operation = spi::frequency(self.client.port(), self.device.bus());
        self.client.run(operation)
    }

    /// Sends `tx` and then fills `rx`, under one chip select. Both may have any length.
    pub fn write_read(&mut self, tx: &[u8], rx: &mut [u8]) -> Result<()> {
        let read = self.exchange(&[Segment::write(tx), Segment::read(rx.len())])?;
        rx.copy_from_slice(&read);
        Ok(())
    }

    /// Runs segments under one chip select, and returns all that they keep.
    pub fn exchange(&mut self, segments: &[Segment<'_>]) -> Result<Vec<u8>> {
        self.collect(segments, End::Release)
    }

    /// Runs segments under one chip select, and hands over the bytes as they come; see
    /// [`ops::spi::transfer_with`](spi::transfer_with).
    pub fn exchange_with(
        &mut self,
        segments: &[Segment<'_>],
        end: End,
        progress: impl FnMut(Progress<'_>),
    ) -> Result<()> {
        let port = self.client.port();
        let operation = spi::transfer_with(port, self.device, segments, end, progress);
        self.client.run(operation)
    }

    fn collect(&mut self, segments: &[Segment<'_>], end: End) -> Result<Vec<u8>> {
        let mut rx = Vec::new();
        self.exchange_with(segments, end, |progress| rx.extend_from_slice(progress.rx))?;
        Ok(rx)
    }

    /// Runs operations that have no delay among them.
    fn stretch(&mut self, operations: &mut [Operation<'_, u8>], end: End) -> Result<()> {
        let segments = operations.iter().map(|operation| match operation {
            Operation::Read(rx) => Segment::read(rx.len()),
            Operation::Write(tx) => Segment::write(tx),
            Operation::Transfer(rx, tx) => Segment {
                tx,
                rx_len: rx.len(),
            },
            Operation::TransferInPlace(both) => Segment::duplex(both),
            Operation::DelayNs(_) => Segment::read(0),
        });
        let read = self.collect(&segments.collect::<Vec<_>>(), end)?;
        let buffers = operations.iter_mut().filter_map(|op| match op {
            Operation::Read(rx) | Operation::Transfer(rx, _) | Operation::TransferInPlace(rx) => {
                Some(&mut **rx)
            }
            Operation::Write(_) | Operation::DelayNs(_) => None,
        });
        scatter(&read, buffers);
        Ok(())
    }
}

impl hal::Error for Error {
    fn kind(&self) -> hal::ErrorKind {
        hal::ErrorKind::Other
    }
}

impl hal::ErrorType for Spi {
    type Error = Error;
}

impl hal::SpiDevice for Spi {
    fn transaction(&mut self, mut operations: &mut [Operation<'_, u8>]) -> Result<()> {
        let delay = |(at, operation): (usize, &Operation<'_, u8>)| match *operation {
            Operation::DelayNs(ns) => Some((at, ns)),
            _ => None,
        };
        while let Some((at, ns)) = operations.iter().enumerate().find_map(delay) {
            let (before, after) = operations.split_at_mut(at + 1);
            self.stretch(before, End::Hold)?;
            Delay.delay_ns(ns);
            operations = after;
        }
        self.stretch(operations, End::Release)
    }
}
