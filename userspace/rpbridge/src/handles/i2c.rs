//! An I2C bus.

use std::ops::RangeInclusive;

use embedded_hal::i2c::{self as hal, NoAcknowledgeSource, Operation};

use super::{forward, scatter};
use crate::ops::i2c::{self, Message};
use crate::{Bridge, Client, Error, ErrorKind, Result};

/// An I2C bus. Open one handle for each chip's driver: no transaction is ever split by another's.
///
/// ```
/// let mut i2c = rpbridge::Bridge::open("sim")?.i2c(0)?;
/// assert_eq!(i2c.scan(0x08..=0x77)?, [0x48, 0x50]);
///
/// let mut temperature = [0; 2];
/// i2c.write_read(0x48, &[0x00], &mut temperature)?;
/// assert_eq!(temperature, [0x19, 0x00]);
/// # Ok::<(), rpbridge::Error>(())
/// ```
///
/// It implements [`embedded_hal::i2c::I2c`]. The bridge cannot send an address alone, so a
/// transaction that has operations but no bytes is [`Unsupported`](ErrorKind::Unsupported).
#[derive(Debug)]
pub struct I2c {
    client: Client,
    bus: u8,
}

impl Bridge {
    /// An I2C bus.
    pub fn i2c(&self, bus: u8) -> Result<I2c> {
        let client = self.client()?;
        i2c::check_bus(client.port(), bus)?;
        Ok(I2c { client, bus })
    }
}

impl I2c {
    forward! { i2c [bus]:
        /// Whether a chip answers a read.
        fn probe(addr: u8) -> bool;
        /// The addresses at which a chip answers a read.
        fn scan(range: RangeInclusive<u8>) -> Vec<u8>;
        /// Runs messages with one STOP, and returns what each read.
        fn transfer(messages: &[Message<'_>]) -> Vec<Vec<u8>>;
        /// Sets the clock, for every user of the bus.
        fn set_frequency(hz: u32) -> ();
        /// The clock, in Hz.
        fn frequency() -> u32;
    }

    /// Writes to a chip.
    pub fn write(&mut self, addr: u8, tx: &[u8]) -> Result<()> {
        self.write_read(addr, tx, &mut [])
    }

    /// Reads from a chip.
    pub fn read(&mut self, addr: u8, rx: &mut [u8]) -> Result<()> {
        self.write_read(addr, &[], rx)
    }

    /// Writes, then reads after a repeated START, in one round trip.
    pub fn write_read(&mut self, addr: u8, tx: &[u8], rx: &mut [u8]) -> Result<()> {
        let operation = i2c::write_read(self.client.port(), self.bus, addr, tx, rx.len());
        rx.copy_from_slice(&self.client.run(operation)?);
        Ok(())
    }
}

impl hal::Error for Error {
    fn kind(&self) -> hal::ErrorKind {
        match Error::kind(self) {
            ErrorKind::Nack => hal::ErrorKind::NoAcknowledge(NoAcknowledgeSource::Address),
            _ => hal::ErrorKind::Other,
        }
    }
}

impl hal::ErrorType for I2c {
    type Error = Error;
}

impl hal::I2c for I2c {
    fn transaction(&mut self, addr: u8, operations: &mut [Operation<'_>]) -> Result<()> {
        // The trait has neighbours of one direction run as one message, with no repeated START.
        let mut merged = Vec::<(Vec<u8>, usize)>::new();
        for operation in &*operations {
            match (operation, merged.last_mut()) {
                (Operation::Write([]) | Operation::Read([]), _) => {}
                (Operation::Write(tx), Some((data, 0))) => data.extend_from_slice(tx),
                (Operation::Write(tx), _) => merged.push((tx.to_vec(), 0)),
                (Operation::Read(rx), Some((_, len @ 1..))) => *len += rx.len(),
                (Operation::Read(rx), _) => merged.push((Vec::new(), rx.len())),
            }
        }
        if merged.is_empty() {
            return operations.first().map_or(Ok(()), |_| self.write(addr, &[]));
        }
        let messages = merged.iter().map(|(data, len)| match *len {
            0 => Message::Write { addr, data },
            len => Message::Read { addr, len },
        });
        let read = self.transfer(&messages.collect::<Vec<_>>())?.concat();
        let buffers = operations.iter_mut().filter_map(|op| match op {
            Operation::Read(rx) => Some(&mut **rx),
            Operation::Write(_) => None,
        });
        scatter(&read, buffers);
        Ok(())
    }
}
