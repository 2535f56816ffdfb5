//! The converter and its stream.

use std::os::fd::BorrowedFd;
use std::time::Duration;

use super::{forward, lockable};
use crate::ops::adc::{self, Reading};
use crate::{Bridge, Client, Error, Resource, Result, Tick};

/// The analogue-to-digital converter, for single samples.
#[derive(Debug)]
pub struct Adc {
    client: Client,
}

/// ADC channels that are sampled at a steady rate until this is dropped.
///
/// ```
/// let mut stream = rpbridge::Bridge::open("sim")?.stream(&[0, 1], 1000)?;
/// let tick = stream.next_tick(None)?.expect("there is no timeout");
/// assert_eq!(tick.samples().count(), 2);
/// # Ok::<(), rpbridge::Error>(())
/// ```
#[derive(Debug)]
pub struct Stream {
    stream: adc::Stream,
    client: Client,
    failure: Option<Error>,
}

impl Bridge {
    /// The analogue-to-digital converter.
    ///
    /// # Errors
    /// Those of [`client`](Self::client).
    pub fn adc(&self) -> Result<Adc> {
        let client = self.client()?;
        Ok(Adc { client })
    }

    /// Streams up to four ADC channels, at 1 to 10,000 ticks a second. A bridge has one stream.
    ///
    /// # Errors
    /// Those of [`client`](Self::client) and of [`ops::adc::stream`](crate::ops::adc::stream).
    pub fn stream(&self, channels: &[u8], hz: u32) -> Result<Stream> {
        let client = self.client()?;
        let stream = client.run(adc::stream(client.port(), channels, hz))?;
        Ok(Stream {
            stream,
            client,
            failure: None,
        })
    }
}

impl Adc {
    lockable!("the ADC", |_| Resource::Adc(0));

    forward! { adc []:
        /// Samples a channel.
        fn read(channel: u8) -> Reading;
        /// Samples channels, in one round trip.
        fn read_many(channels: &[u8]) -> Vec<Reading>;
        /// The voltage of a full-scale sample, in millivolts.
        fn reference_mv() -> u32;
        /// The temperature of the bridge's chip, in hundredths of a degree Celsius.
        fn temperature() -> i16;
    }
}

impl Stream {
    /// The time between ticks.
    pub fn period_us(&self) -> u32 {
        self.stream.period_us()
    }

    /// The next tick, or `None` after `timeout`. Up to 65,536 are kept unread, and further ones
    /// count as [missed](Tick::missed).
    ///
    /// # Errors
    /// Those of [`ops::adc::Stream::next`](adc::Stream::next). An error is final: every later call
    /// gives it too.
    pub fn next_tick(&mut self, timeout: Option<Duration>) -> Result<Option<Tick>> {
        if let Some(error) = &self.failure {
            return Err(error.clone());
        }
        let timeout = timeout.unwrap_or(Duration::MAX);
        let tick = self.client.run_for(timeout, self.stream.next()).transpose();
        if let Err(error) = &tick {
            self.failure = Some(error.clone());
            // That keeps the descriptor readable, but the other handles of a lock still need the
            // port.
            if !self.client.is_shared() {
                self.client.port().close(error.clone());
            }
        }
        tick
    }

    /// A descriptor for a poll loop. It is readable while [`next_tick`](Self::next_tick) has a tick
    /// or an error to give. Do not read from it.
    ///
    /// # Errors
    /// `Io` if the descriptor cannot be created.
    pub fn fd(&self) -> Result<BorrowedFd<'_>> {
        self.client.notice_fd()
    }

    /// Stops it and waits for the device, so that another process can start its own at once.
    ///
    /// # Errors
    /// Those of [any command](crate::ops#errors).
    pub fn stop(self) -> Result<()> {
        self.client.run(self.stream.stop())
    }
}
