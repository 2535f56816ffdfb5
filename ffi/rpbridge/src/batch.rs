//! Many commands in flight at once.

use std::sync::{Mutex, MutexGuard};

use rpbridge::ops::spi::Segment;
use rpbridge::{Answer, Error, Pin, Reply, Spi};

use crate::args::{Buffer, Out};
use crate::device::Device;
use crate::error::{Result, Void};

pub struct Batch {
    commands: rpbridge::Batch,
    /// Those of the latest run.
    results: Vec<rpbridge::Result<Answer>>,
}

impl Batch {
    fn answer(&self, index: usize) -> Result<&Answer> {
        let missing = || Error::invalid(format!("command {index} of the batch has not been run"));
        let result = self.results.get(index).ok_or_else(missing)?.as_ref();
        Ok(result.map_err(|error| error.clone().context(format_args!("command {index}")))?)
    }
}

api! {
    fn rpbridge_batch_new(bridge: &Device, batch: Out<*mut Mutex<Batch>>) {
        batch.give(Batch { commands: bridge.batch()?, results: Vec::new() }.into())
    }

    fn rpbridge_batch_free(batch: Option<Box<Mutex<Batch>>>) -> Void {
        drop(batch);
        Ok(Void)
    }

    fn rpbridge_batch_len(batch: MutexGuard<'_, Batch>) -> usize {
        Ok(batch.commands.len())
    }

    fn rpbridge_batch_clear(batch: MutexGuard<'_, Batch>) {
        batch.commands.clear();
        batch.results.clear();
        Ok(())
    }

    fn rpbridge_batch_add_i2c(
        batch: MutexGuard<'_, Batch>, bus: u8, addr: u8, tx[tx_len]: &[u8], rx_len: usize,
    ) {
        Ok(batch.commands.i2c(bus, addr, tx, rx_len).map(drop)?)
    }

    fn rpbridge_batch_add_spi(
        batch: MutexGuard<'_, Batch>, spi: MutexGuard<'_, Spi>, tx[tx_len]: &[u8], rx_len: usize,
    ) {
        Ok(batch.commands.spi(&spi, Segment { tx, rx_len }).map(drop)?)
    }

    fn rpbridge_batch_add_gpio_set(batch: MutexGuard<'_, Batch>, pin: Pin, level: bool) {
        Ok(batch.commands.set_pin(pin, level).map(drop)?)
    }

    fn rpbridge_batch_add_gpio_get(batch: MutexGuard<'_, Batch>, pin: Pin) {
        Ok(batch.commands.get_pin(pin).map(drop)?)
    }

    fn rpbridge_batch_add_adc_read(batch: MutexGuard<'_, Batch>, channel: u8) {
        Ok(batch.commands.adc(channel).map(drop)?)
    }

    fn rpbridge_batch_add_command(batch: MutexGuard<'_, Batch>, request[len]: &[u8]) {
        batch.commands.raw(request.to_vec());
        Ok(())
    }

    fn rpbridge_batch_run(batch: MutexGuard<'_, Batch>) {
        batch.results = batch.commands.run();
        (0..batch.results.len()).try_for_each(|index| batch.answer(index).map(drop))
    }

    fn rpbridge_batch_get_result(batch: MutexGuard<'_, Batch>, index: usize) {
        batch.answer(index).map(drop)
    }

    fn rpbridge_batch_get_data(
        batch: MutexGuard<'_, Batch>, index: usize, data[capacity]: Buffer<u8>, count: Out<usize>,
    ) {
        data.fill_counted(batch.answer(index)?.data(), count)
    }

    fn rpbridge_batch_get_value(batch: MutexGuard<'_, Batch>, index: usize, value: Out<u32>) {
        value.set(match batch.answer(index)?.reply() {
            Reply::Level { level } => level.into(),
            Reply::AdcSample { raw, .. } => raw.into(),
            _ => return Err(Error::invalid(format!("command {index} has no value")).into()),
        })
    }
}
