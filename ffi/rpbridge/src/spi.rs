//! SPI.

use std::sync::{Mutex, MutexGuard};

use rpbridge::ops::spi::{End, Segment};
use rpbridge::{Pin, Spi};

use crate::abi::RPBRIDGE_SPI_HOLD;
use crate::args::{Buffer, Out, Transfer};
use crate::choices::Flag;
use crate::device::Device;
use crate::error::Void;

api! {
    fn rpbridge_spi_new(bridge: &Device, bus: u8, cs: u8, spi: Out<*mut Mutex<Spi>>) {
        spi.give(bridge.spi(bus, cs)?.into())
    }

    fn rpbridge_spi_new_on_pin(bridge: &Device, bus: u8, pin: Pin, spi: Out<*mut Mutex<Spi>>) {
        spi.give(bridge.spi(bus, pin)?.into())
    }

    fn rpbridge_spi_free(spi: Option<Box<Mutex<Spi>>>) -> Void {
        drop(spi);
        Ok(Void)
    }

    fn rpbridge_spi_set_mode(spi: MutexGuard<'_, Spi>, mode: u8) {
        Ok(spi.set_mode(mode)?)
    }

    fn rpbridge_spi_set_frequency(spi: MutexGuard<'_, Spi>, hz: u32) {
        Ok(spi.set_frequency(hz).map(drop)?)
    }

    fn rpbridge_spi_get_frequency(spi: MutexGuard<'_, Spi>, hz: Out<u32>) {
        hz.set(spi.frequency()?)
    }

    fn rpbridge_spi_write_read(
        spi: MutexGuard<'_, Spi>, tx[tx_len]: &[u8], rx[rx_len]: Buffer<u8>,
    ) {
        rx.fill(&spi.exchange(&[Segment::write(tx), Segment::read(rx_len)])?)
    }

    fn rpbridge_spi_transfer(
        spi: MutexGuard<'_, Spi>, segments[len]: Transfer<Segment<'_>>,
        flags: Flag<RPBRIDGE_SPI_HOLD>,
    ) {
        let (end, mut read) = (if flags.0 { End::Hold } else { End::Release }, Vec::new());
        spi.exchange_with(&segments.parts, end, |progress| read.extend_from_slice(progress.rx))?;
        let mut rest = &read[..];
        for (segment, rx) in segments.parts.iter().zip(segments.buffers) {
            let own;
            (own, rest) = rest.split_at(segment.rx_len);
            rx.map_or(Ok(()), |rx| rx.fill(own))?;
        }
        Ok(())
    }

    fn rpbridge_spi_deselect(spi: MutexGuard<'_, Spi>) {
        Ok(spi.deselect()?)
    }
}
