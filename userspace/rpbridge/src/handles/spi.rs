//! A chip on an SPI bus.

use std::time::Duration;

use embedded_hal::spi::{self as hal, Operation};

use super::{lockable, scatter};
use crate::buses::{SpiSettings, Turn};
use crate::ops::Undo;
use crate::ops::spi::{self, ChipSelect, Device, End, Progress, Segment};
use crate::{Bridge, Client, Error, Resource, Result};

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
/// that name. A delay passes on the host, with the chip select [held](End::Hold). A transaction
/// that fails or is cancelled releases the chip select.
#[derive(Debug)]
pub struct Spi {
    /// Ends the transaction that an [`End::Hold`] has left open. The client may outlive the handle.
    held: Option<Undo>,
    client: Client,
    pub(super) device: Device,
    pub(super) settings: SpiSettings,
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
            held: None,
            settings: SpiSettings::default(),
        })
    }
}

impl Spi {
    lockable!("the bus, with all its chips,", |spi| Resource::Spi(
        spi.device.bus()
    ));

    /// Releases a chip select that was held, and so ends the transaction, even one that has failed.
    ///
    /// # Errors
    /// Those of [any command](crate::ops#errors).
    pub fn deselect(&mut self) -> Result<()> {
        self.note_end(End::Release);
        let operation = spi::deselect(self.client.port(), self.device);
        self.client.run(
            self.client
                .on_bus(Resource::Spi(self.device.bus()), operation),
        )
    }

    /// Sets the mode, 0 to 3.
    ///
    /// # Errors
    /// Those of [`ops::spi::set_mode`](crate::ops::spi::set_mode).
    pub fn set_mode(&mut self, mode: u8) -> Result<()> {
        let (port, bus) = (self.client.port(), self.device.bus());
        let _turn = self
            .client
            .run(take_turn(&self.client, bus, self.settings))?;
        self.client.run(spi::set_mode(port, bus, mode))?;
        self.settings.mode = mode;
        self.client
            .buses()
            .note_spi_settings(bus, Some(self.settings));
        Ok(())
    }

    /// Sets the clock, and returns the rate that the device's dividers give.
    ///
    /// # Errors
    /// Those of [`ops::spi::set_frequency`](crate::ops::spi::set_frequency).
    pub fn set_frequency(&mut self, hz: u32) -> Result<u32> {
        let (port, bus) = (self.client.port(), self.device.bus());
        let _turn = self
            .client
            .run(take_turn(&self.client, bus, self.settings))?;
        let applied = self.client.run(spi::set_frequency(port, bus, hz))?;
        self.device = self.device.running_at(applied);
        self.settings.hz = Some(hz);
        self.client
            .buses()
            .note_spi_settings(bus, Some(self.settings));
        Ok(applied)
    }

    /// The clock, in Hz.
    ///
    /// # Errors
    /// Those of [any command](crate::ops#errors).
    pub fn frequency(&mut self) -> Result<u32> {
        let (port, bus) = (self.client.port(), self.device.bus());
        let _turn = self
            .client
            .run(take_turn(&self.client, bus, self.settings))?;
        self.client.run(spi::frequency(port, bus))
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
        let mut rx = Vec::new();
        self.exchange_with(segments, End::Release, |progress| {
            rx.extend_from_slice(progress.rx)
        })?;
        Ok(rx)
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
        self.note_end(end);
        self.client.run(async {
            let _turn = self.begin_transfer(end).await?;
            spi::transfer_with(self.client.port(), self.device, segments, end, progress).await
        })
    }

    /// Makes later calls those of the holder of the lock that `bridge` belongs to, or of the
    /// handle's own client if there is none. An open transaction stays with the client that began
    /// it. This is for the C library, whose objects outlive its locks.
    #[doc(hidden)]
    pub fn follow(&mut self, bridge: &Bridge) {
        if self.held.is_none() {
            self.client.follow(bridge);
        }
    }

    /// Notes whether the transfer that comes next leaves its transaction open.
    fn note_end(&mut self, end: End) {
        if let Some(held) = self.held.take() {
            held.disarm();
        }
        if end == End::Hold {
            self.held = Some(self.abort_on_drop(End::Release));
        }
    }

    fn abort_on_drop(&self, end: End) -> Undo {
        Undo::new(self.client.port(), spi::abort_request(self.device, end))
    }

    /// Takes the handle's turn for a transfer. If that fails, the transfer has failed.
    async fn begin_transfer(&self, end: End) -> Result<Turn<'_>> {
        let turn = take_turn(&self.client, self.device.bus(), self.settings).await;
        if turn.is_err() {
            spi::abort(self.client.port(), self.device, end);
        }
        turn
    }

    /// The transaction of both the blocking and the async trait, which differ in how they `sleep`.
    pub(super) async fn run_operations<F: Future<Output = ()>>(
        &mut self,
        mut operations: &mut [Operation<'_, u8>],
        sleep: impl Fn(Duration) -> F,
    ) -> Result<()> {
        self.note_end(End::Release);
        let _turn = self.begin_transfer(End::Release).await?;
        // Only its client can end a transaction that failed while the chip select was held.
        let mut deselect = None;
        while let Some((index, delay)) = first_delay(operations) {
            if deselect.is_none() {
                deselect = Some(self.abort_on_drop(End::Release));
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

/// Waits until no other handle of the client uses the bus, and gives the client these settings.
async fn take_turn(client: &Client, bus: u8, settings: SpiSettings) -> Result<Turn<'_>> {
    let (buses, port) = (client.buses(), client.port());
    let turn = buses.turn(Some(Resource::Spi(bus))).await;
    if buses.spi_settings(bus) != Some(settings) {
        buses.note_spi_settings(bus, None);
        spi::set_mode(port, bus, settings.mode).await?;
        spi::set_frequency(port, bus, settings.requested_hz(port, bus)?).await?;
        buses.note_spi_settings(bus, Some(settings));
    }
    Ok(turn)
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
        self.client
            .share()
            .run(self.run_operations(operations, sleep))
    }
}
