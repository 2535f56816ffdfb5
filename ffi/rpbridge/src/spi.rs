//! SPI.

use std::sync::{Mutex, MutexGuard};

use rpbridge::{ChipSelect, End, Pin, Segment, Spi};

use crate::abi::RPBRIDGE_SPI_HOLD;
use crate::args::{Buffer, Out, Transfer};
use crate::choices::Flag;
use crate::device::Device;
use crate::error::{Result, Void};
use crate::per_thread::PerThread;

pub struct Chip {
    spi: Spi,
    threads: PerThread,
}

impl Chip {
    fn new(device: &Device, bus: u8, cs: impl Into<ChipSelect>) -> Result<Self> {
        let threads = device.threads.clone();
        let spi = threads.unlocked_bridge().spi(bus, cs)?;
        Ok(Self { spi, threads })
    }

    /// The handle, which is the holder if the calling thread has a lock.
    pub fn handle(&mut self) -> &mut Spi {
        self.spi.follow(&self.threads.bridge());
        &mut self.spi
    }
}

api! {
    fn rpbridge_spi_new(bridge: &Device, bus: u8, cs: u8, spi: Out<*mut Mutex<Chip>>) {
        spi.give(Chip::new(bridge, bus, cs)?.into())
    }

    fn rpbridge_spi_new_on_pin(bridge: &Device, bus: u8, pin: Pin, spi: Out<*mut Mutex<Chip>>) {
        spi.give(Chip::new(bridge, bus, pin)?.into())
    }

    fn rpbridge_spi_free(spi: Option<Box<Mutex<Chip>>>) -> Void {
        drop(spi);
        Ok(Void)
    }

    fn rpbridge_spi_set_mode(spi: MutexGuard<'_, Chip>, mode: u8) {
        Ok(spi.handle().set_mode(mode)?)
    }

    fn rpbridge_spi_set_frequency(spi: MutexGuard<'_, Chip>, hz: u32) {
        Ok(spi.handle().set_frequency(hz).map(drop)?)
    }

    fn rpbridge_spi_get_frequency(spi: MutexGuard<'_, Chip>, hz: Out<u32>) {
        hz.set(spi.handle().frequency()?)
    }

    fn rpbridge_spi_write_read(
        spi: MutexGuard<'_, Chip>, tx[tx_len]: &[u8], rx[rx_len]: Buffer<u8>,
    ) {
        rx.fill(&spi.handle().exchange(&[Segment::write(tx), Segment::read(rx_len)])?)
    }

    fn rpbridge_spi_transfer(
        spi: MutexGuard<'_, Chip>, segments[len]: Transfer<Segment<'_>>,
        flags: Flag<RPBRIDGE_SPI_HOLD>,
    ) {
        let (end, mut read) = (if flags.0 { End::Hold } else { End::Release }, Vec::new());
        let handle = spi.handle();
        handle.exchange_with(&segments.parts, end, |progress| read.extend_from_slice(progress.rx))?;
        let mut rest = &read[..];
        for (segment, rx) in segments.parts.iter().zip(segments.buffers) {
            let own;
            (own, rest) = rest.split_at(segment.rx_len);
            rx.map_or(Ok(()), |rx| rx.fill(own))?;
        }
        Ok(())
    }

    fn rpbridge_spi_deselect(spi: MutexGuard<'_, Chip>) {
        Ok(spi.handle().deselect()?)
    }
}
