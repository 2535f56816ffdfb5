//! A chip on an SPI bus.

use std::time::Duration;

use embedded_hal::spi::{self as hal, Operation};

use super::{forward, scatter};
use crate::ops::Undo;
use crate::ops::spi::{self, ChipSelect, Device, End, Progress, Segment};
use crate::{Bridge, Client, Error, Request, Result};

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
/// It implements [`embedded_hal::spi::SpiDevice`] and, with the feature `async`, the async trait of
/// that name. A delay passes on the host, with the chip select [held](End::Hold). A transaction that
/// fails or is cancelled releases the chip select.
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
    ///
    /// # Errors
    /// `InvalidInput` if the board has no such bus or chip select, and those of
    /// [`client`](Self::client).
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
    ///
    /// # Errors
    /// Those of [`ops::spi::set_mode`](crate::ops::spi::set_mode).
    pub fn set_mode(&mut self, mode: u8) -> Result<()> {
        let operation = spi::set_mode(self.client.port(), self.device.bus(), mode);
        self.client.run(operation)?;
        self.mode = mode;
        Ok(())
    }

    /// Sets the clock, and returns the rate that the device's dividers give.
    ///
    /// # Errors
    /// Those of [`ops::spi::set_frequency`](crate::ops::spi::set_frequency).
    pub fn set_frequency(&mut self, hz: u32) -> Result<u32> {
        let operation = spi::set_frequency(self.client.port(), self.device.bus(), hz);
        let applied = self.client.run(operation)?;
        (self.device, self.hz) = (self.device.running_at(applied), Some(hz));
        Ok(applied)
    }

    /// The clock, in Hz.
    ///
    /// # Errors
    /// Those of [any command](crate::ops#errors).
    pub fn frequency(&mut self) -> Result<u32> {
        let operation = spi::frequency(self.client.port(), self.device.bus());
        self.client.run(operation)
    }

    /// Sends `tx` and then fills `rx`, under one chip select. Both may have any length.
    ///
    /// # Errors
    /// Those of [`ops::spi::transfer_with`](crate::ops::spi::transfer_with).
    pub fn write_read(&mut self, tx: &[u8], rx: &mut [u8]) -> Result<()> {
        let read = self.exchange(&[Segment::write(tx), Segment::read(rx.len())])?;
        rx.copy_from_slice(&read);
        Ok(())
    }

    /// Runs segments under one chip select, and returns all that they keep.
    ///
    /// # Errors
    /// Those of [`ops::spi::transfer_with`](crate::ops::spi::transfer_with).
    pub fn exchange(&mut self, segments: &[Segment<'_>]) -> Result<Vec<u8>> {
        self.client
            .run(spi::transfer(self.client.port(), self.device, segments))
    }

    /// Runs segments under one chip select, and hands over the bytes as they come; see
    /// [`ops::spi::transfer_with`](spi::transfer_with).
    ///
    /// # Errors
    /// Those of [`ops::spi::transfer_with`](crate::ops::spi::transfer_with).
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

    /// The transaction of both the blocking and the async trait, which differ in how they `sleep`.
    pub(super) async fn run_operations<F: Future<Output = ()>>(
        &self,
        mut operations: &mut [Operation<'_, u8>],
        sleep: impl Fn(Duration) -> F,
    ) -> Result<()> {
        // Only its client can end a transaction that failed while the chip select was held.
        let mut deselect = None;
        while let Some((index, delay)) = first_delay(operations) {
            if deselect.is_none() {
                let cs_pin = self.device.cs_pin();
                deselect = Some(Undo::new(
                    self.client.port(),
                    Request::SpiCsRelease { cs_pin },
                ));
            }
            let (before, after) = operations.split_at_mut(index + 1);
            self.run_transfers(before, End::Hold).await?;
            sleep(delay).await;
            operations = after;
        }
        self.run_transfers(operations, End::Release).await?;
        if let Some(deselect) = deselect {
            deselect.disarm();
        }
        Ok(())
    }

    /// Runs operations as one transfer, and ignores their delays.
    async fn run_transfers(&self, operations: &mut [Operation<'_, u8>], end: End) -> Result<()> {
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
        let segments = Vec::from_iter(segments);
        let mut read = Vec::new();
        let keep = |progress: Progress<'_>| read.extend_from_slice(progress.rx);
        spi::transfer_with(self.client.port(), self.device, &segments, end, keep).await?;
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

/// The index and length of the first delay.
fn first_delay(operations: &[Operation<'_, u8>]) -> Option<(usize, Duration)> {
    for (index, operation) in operations.iter().enumerate() {
        if let Operation::DelayNs(ns) = *operation {
            return Some((index, Duration::from_nanos(ns.into())));
        }
    }
    None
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
    fn transaction(&mut self, operations: &mut [Operation<'_, u8>]) -> Result<()> {
        let sleep = |time| async move { std::thread::sleep(time) };
        self.client.run(self.run_operations(operations, sleep))
    }
}
