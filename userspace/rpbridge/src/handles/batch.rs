//! Many commands in flight at once.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use rpbridge_protocol::{Encode, Request};

use super::Spi;
use crate::ops::spi::Segment;
use crate::ops::{adc, gpio, i2c, spi};
use crate::port::{Chain, Pending};
use crate::{Answer, Bridge, Client, Pin, Port, Result};

/// Commands queued or in flight: twice what a session takes, so that it never runs dry.
const WINDOW: usize = 2 * rpbridge_protocol::session::MAX_IN_FLIGHT;

#[derive(Clone, Debug)]
struct Entry {
    payload: Vec<u8>,
    spi: Option<BusSettings>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct BusSettings {
    bus: u8,
    mode: u8,
    hz: u32,
}

/// Commands that run in order without waiting for each other's replies, so that their rate is the
/// link's and not that of its round trips.
///
/// Each method that adds a command checks it, and returns the index of its result. A command that
/// fails does not stop those behind it, except that an SPI transfer that fails cancels the unsent
/// transfers that share its settings. Other clients' commands may come in between.
///
/// ```
/// let mut batch = rpbridge::Bridge::open("sim")?.batch()?;
/// for _ in 0..100 {
///     batch.i2c(0, 0x48, &[0x00], 2)?;
/// }
/// let absent = batch.i2c(0, 0x49, &[], 1)?;
///
/// let results = batch.run();
/// assert_eq!(results[99].as_ref().unwrap().data(), [0x19, 0x00]);
/// assert!(results[absent].is_err());
/// # Ok::<(), rpbridge::Error>(())
/// ```
#[derive(Debug)]
pub struct Batch {
    client: Client,
    /// Shared with the runs that are under way.
    entries: Arc<Vec<Entry>>,
}

impl Bridge {
    /// An empty batch.
    ///
    /// # Errors
    /// Those of [`client`](Self::client).
    pub fn batch(&self) -> Result<Batch> {
        let (client, entries) = (self.client()?, Arc::default());
        Ok(Batch { client, entries })
    }
}

impl Batch {
    /// Adds any command, unchecked.
    pub fn command(&mut self, request: &Request<'_>) -> usize {
        self.raw(request.to_bytes())
    }

    /// Adds any command in its binary form: subsystem, opcode, arguments.
    pub fn raw(&mut self, payload: Vec<u8>) -> usize {
        self.push(Entry { payload, spi: None })
    }

    /// Adds an I2C write and a read after a repeated START. Either may be empty.
    ///
    /// # Errors
    /// Those of [`ops::i2c::request`](crate::ops::i2c::request).
    pub fn i2c(&mut self, bus: u8, addr: u8, tx: &[u8], rx_len: usize) -> Result<usize> {
        let request = i2c::request(self.client.port(), bus, addr, tx, rx_len)?;
        Ok(self.command(&request))
    }

    /// Adds an SPI transfer of up to 2048 bytes under a chip select of its own, with the mode and
    /// rate that `chip` has now.
    ///
    /// # Errors
    /// Those of [`ops::spi::request`](crate::ops::spi::request).
    pub fn spi(&mut self, chip: &Spi, segment: Segment<'_>) -> Result<usize> {
        let (port, bus) = (self.client.port(), chip.device.bus());
        let (mode, hz) = (chip.settings.mode, chip.settings.requested_hz(port, bus)?);
        let payload = spi::request(port, chip.device, segment)?.to_bytes();
        let spi = Some(BusSettings { bus, mode, hz });
        Ok(self.push(Entry { payload, spi }))
    }

    /// Adds the driving of a pin, which must be an output by then.
    ///
    /// # Errors
    /// `InvalidInput` if the board has no such pin.
    pub fn set_pin(&mut self, pin: Pin, level: bool) -> Result<usize> {
        gpio::check_pin(self.client.port(), pin)?;
        Ok(self.command(&Request::GpioSet { pin, level }))
    }

    /// Adds the reading of a pin, which must have been configured by then. Its result is a
    /// [`Reply::Level`](crate::Reply::Level).
    ///
    /// # Errors
    /// `InvalidInput` if the board has no such pin.
    pub fn get_pin(&mut self, pin: Pin) -> Result<usize> {
        gpio::check_pin(self.client.port(), pin)?;
        Ok(self.command(&Request::GpioGet { pin }))
    }

    /// Adds an ADC sample. Its result is a [`Reply::AdcSample`](crate::Reply::AdcSample).
    ///
    /// # Errors
    /// `InvalidInput` if the board has no such channel.
    pub fn adc(&mut self, channel: u8) -> Result<usize> {
        adc::check_channel(self.client.port(), channel)?;
        Ok(self.command(&Request::AdcRead { channel }))
    }

    /// How many commands it has.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Whether it has none.
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Removes all commands.
    pub fn clear(&mut self) {
        self.entries = Arc::default();
    }

    /// Runs the commands, and returns the result of each. They stay, and can be run again.
    pub fn run(&mut self) -> Vec<Result<Answer>> {
        let run = self.run_async();
        self.client.run(run)
    }

    /// As [`run`](Self::run), as a future of the commands that the batch has now. It does not
    /// borrow the batch. If it is dropped, the commands that it has queued may still run, but no
    /// others.
    pub fn run_async(&mut self) -> impl Future<Output = Vec<Result<Answer>>> + Send + use<> {
        let (client, entries) = (self.client.share(), Arc::clone(&self.entries));
        async move { run(&client, &entries).await }
    }

    /// Makes later runs those of the holder of the lock that `bridge` belongs to, or of the batch's
    /// own client if there is none. This is for the C library, whose objects outlive its locks.
    #[doc(hidden)]
    pub fn follow(&mut self, bridge: &Bridge) {
        self.client.follow(bridge);
    }

    fn push(&mut self, entry: Entry) -> usize {
        Arc::make_mut(&mut self.entries).push(entry);
        self.entries.len() - 1
    }
}

async fn run(client: &Client, entries: &[Entry]) -> Vec<Result<Answer>> {
    let _turn = client.buses().turn(None).await;
    client.buses().forget_spi_settings();
    let mut chains = Chains::default();
    let (mut window, mut results) = (VecDeque::new(), Vec::with_capacity(entries.len()));
    let mut unsent = entries.iter();
    loop {
        for entry in unsent.by_ref().take(WINDOW - window.len()) {
            window.push_back(send(client.port(), entry, &mut chains));
        }
        match window.pop_front() {
            Some(sent) => results.push(sent.result().await),
            None => return results,
        }
    }
}

/// An entry's command, and the SPI settings that were sent ahead of it.
struct Sent {
    settings: Vec<Pending>,
    command: Pending,
}

impl Sent {
    /// If a setting has failed, its error says why the transfer did not run.
    async fn result(self) -> Result<Answer> {
        for setting in self.settings {
            setting.await?;
        }
        self.command.await
    }
}

/// A transfer is chained to its settings, so that it never runs without them.
fn send(port: &Port, entry: &Entry, chains: &mut Chains) -> Sent {
    let request = Request::decode(&entry.payload);
    let (Some(settings), Ok(request)) = (entry.spi, &request) else {
        if let Ok(Request::SpiSetMode { bus, .. } | Request::SpiSetFreq { bus, .. }) = request {
            chains.retire(bus);
        }
        return Sent {
            settings: Vec::new(),
            command: port.send_raw(entry.payload.clone()),
        };
    };
    let BusSettings { bus, mode, hz } = settings;
    let mut changes = Vec::new();
    if chains
        .current
        .get(&bus)
        .is_none_or(|(current, _)| *current != settings)
    {
        let chain = Chain::default();
        changes.push(port.send_chained(&Request::SpiSetMode { bus, mode }, &chain));
        changes.push(port.send_chained(&Request::SpiSetFreq { bus, hz }, &chain));
        chains.retire(bus);
        chains.current.insert(bus, (settings, chain));
    }
    Sent {
        settings: changes,
        command: port.send_chained(request, &chains.current[&bus].1),
    }
}

/// The chains of one run. Dropping one would cancel its commands that are still queued.
#[derive(Default)]
struct Chains {
    current: HashMap<u8, (BusSettings, Chain)>,
    earlier: Vec<Chain>,
}

impl Chains {
    /// Notes that the bus's settings have changed.
    fn retire(&mut self, bus: u8) {
        if let Some((_, chain)) = self.current.remove(&bus) {
            self.earlier.push(chain);
        }
    }
}
