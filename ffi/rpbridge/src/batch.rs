//! Many commands in flight at once.

use std::ffi::c_int;
use std::os::fd::AsRawFd;
use std::sync::{Arc, Mutex, MutexGuard};

use nix::sys::eventfd::{EfdFlags, EventFd};
use rpbridge::ops::spi::Segment;
use rpbridge::{Answer, Error, Pin, Reply};

use crate::args::{Buffer, Out};
use crate::background::Background;
use crate::device::Device;
use crate::error::{Result, Void};
use crate::per_thread::PerThread;
use crate::spi::Chip;

type Results = Vec<rpbridge::Result<Answer>>;

pub struct Batch {
    /// The run that has been submitted and not finished.
    submitted: Option<Background<Results>>,
    commands: rpbridge::Batch,
    /// The results of the latest run.
    results: Results,
    /// The batch's descriptor, made on demand.
    signal: Option<Arc<EventFd>>,
    threads: PerThread,
}

impl Batch {
    fn new(device: &Device) -> Result<Self> {
        Ok(Self {
            submitted: None,
            commands: device.threads.unlocked_bridge().batch()?,
            results: Vec::new(),
            signal: None,
            threads: device.threads.clone(),
        })
    }

    /// The commands, which run as the holder if the calling thread has a lock.
    fn for_run(&mut self) -> Result<&mut rpbridge::Batch> {
        self.check_not_submitted()?;
        self.commands.follow(&self.threads.bridge());
        Ok(&mut self.commands)
    }

    fn check_not_submitted(&self) -> Result<()> {
        match self.submitted {
            Some(_) => Err(Error::invalid("the batch has been submitted: finish it first").into()),
            None => Ok(()),
        }
    }

    fn answer(&self, index: usize) -> Result<&Answer> {
        self.check_not_submitted()?;
        let error = match self.results.get(index) {
            Some(Ok(answer)) => return Ok(answer),
            Some(Err(error)) => error.clone().context(format_args!("command {index}")),
            None => Error::invalid(format!("command {index} of the batch has not been run")),
        };
        Err(error.into())
    }

    fn first_failure(&self) -> Result<()> {
        (0..self.results.len()).try_for_each(|index| self.answer(index).map(drop))
    }

    fn signal(&mut self) -> Result<Arc<EventFd>> {
        if let Some(signal) = &self.signal {
            return Ok(Arc::clone(signal));
        }
        let signal = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)
            .map_err(|errno| Error::io("cannot make a descriptor", &errno.into()))?;
        Ok(Arc::clone(self.signal.insert(Arc::new(signal))))
    }
}

api! {
    fn rpbridge_batch_new(bridge: &Device, batch: Out<*mut Mutex<Batch>>) {
        batch.give(Batch::new(bridge)?.into())
    }

    fn rpbridge_batch_free(batch: Option<Box<Mutex<Batch>>>) -> Void {
        drop(batch);
        Ok(Void)
    }

    fn rpbridge_batch_len(batch: MutexGuard<'_, Batch>) -> usize {
        Ok(batch.commands.len())
    }

    fn rpbridge_batch_clear(batch: MutexGuard<'_, Batch>) {
        batch.check_not_submitted()?;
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
        batch: MutexGuard<'_, Batch>, spi: MutexGuard<'_, Chip>, tx[tx_len]: &[u8], rx_len: usize,
    ) {
        Ok(batch.commands.spi(spi.handle(), Segment { tx, rx_len }).map(drop)?)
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
        batch.results = batch.for_run()?.run();
        batch.first_failure()
    }

    fn rpbridge_batch_submit(batch: MutexGuard<'_, Batch>) {
        let signal = batch.signal()?;
        batch.submitted = Some(Background::start(batch.for_run()?.run_async(), signal));
        Ok(())
    }

    fn rpbridge_batch_fd(batch: MutexGuard<'_, Batch>) -> c_int {
        Ok(batch.signal()?.as_raw_fd())
    }

    fn rpbridge_batch_finish(batch: MutexGuard<'_, Batch>) {
        let Some(submitted) = batch.submitted.take() else {
            return Err(Error::invalid("the batch has not been submitted").into());
        };
        batch.results = submitted.wait();
        batch.first_failure()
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
