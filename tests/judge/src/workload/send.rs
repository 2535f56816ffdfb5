//! Sends a job through a port, in real or in virtual time.

use std::time::Duration;

use rpbridge::ops::i2c::Message;
use rpbridge::ops::lock::{self, Resource};
use rpbridge::ops::spi::{ChipSelect, Device, Segment};
use rpbridge::ops::{i2c, onewire, spi};
use rpbridge::{Pin, Port, Reply, Request, Result};

use super::{Job, Manner};
use crate::{Answer, Bus, Transaction};

/// A command, and the place in the job of the transaction that it belongs to.
struct Call<'a> {
    index: usize,
    request: Request<'a>,
}

impl Job {
    /// Runs the transactions and records their answers. If the lock or the SPI mode cannot be had,
    /// none is sent; see [`fail`](Self::fail).
    pub async fn run(&mut self, port: &Port, sleep: impl AsyncFn(Duration)) {
        if let Err(error) = self.try_run(port, sleep).await {
            self.fail(error.code());
        }
        if self.locked {
            // If a lock stays held, the jobs that wait for it fail.
            _ = lock::unlock(port, &[]).await;
        }
    }

    async fn try_run(&mut self, port: &Port, sleep: impl AsyncFn(Duration)) -> Result<()> {
        let buses = self.buses();
        if self.locked {
            let resources: Vec<_> = buses.iter().copied().map(resource).collect();
            lock::lock_as(port, &resources, None, "job").await?;
            self.note_lock();
        }
        for bus in buses {
            if let Bus::Spi(number) = bus {
                spi::set_mode(port, number, self.records[0].transaction.mode).await?;
            }
        }
        if self.manner == Manner::Library {
            for record in &mut self.records {
                let read = transfer(port, &record.transaction).await;
                record.answers.push(read.map_err(|error| error.code()));
                sleep(std::mem::take(&mut self.pause)).await;
            }
        } else {
            self.send_commands(port, sleep).await;
        }
        Ok(())
    }

    async fn send_commands(&mut self, port: &Port, sleep: impl AsyncFn(Duration)) {
        let transactions: Vec<_> = self.records.iter().map(|r| r.transaction.clone()).collect();
        let mut calls = Vec::new();
        for (index, transaction) in transactions.iter().enumerate() {
            let requests = requests(transaction, self.explicit_select);
            calls.extend(requests.into_iter().map(|request| Call { index, request }));
        }
        if self.manner == Manner::Nested {
            let rest_of_first = calls.iter().filter(|call| call.index == 0).count() - 1;
            calls[1..].rotate_left(rest_of_first);
        }
        let window = match self.manner {
            Manner::Pipelined => calls.len(),
            _ => 1,
        };
        for calls in calls.chunks(window) {
            let nacked = |call: &Call<'_>| self.records[call.index].errors().eq(["ENODEV"]);
            let calls = calls.iter().filter(|call| !nacked(call));
            let sent: Vec<_> = calls.map(|call| (call, port.send(&call.request))).collect();
            for (call, pending) in sent {
                let (record, answer) = (&mut self.records[call.index], data(pending.await));
                match call.request {
                    Request::SpiCsRelease { .. } | Request::OneWireGetInfo => {
                        record.add_end(answer);
                    }
                    _ => record.answers.push(answer),
                }
            }
            sleep(std::mem::take(&mut self.pause)).await;
        }
    }
}

fn resource(bus: Bus) -> Resource {
    match bus {
        Bus::Spi(number) => Resource::Spi(number),
        Bus::I2c(number) => Resource::I2c(number),
        Bus::OneWire => Resource::OneWire(0),
    }
}

fn data(answer: Result<rpbridge::Answer>) -> Answer {
    match answer.map_err(|error| error.code())?.reply() {
        Reply::Transfer { rx: data, .. } | Reply::Bytes { data } => Ok(data.to_vec()),
        _ => Ok(Vec::new()),
    }
}

fn cs_pin(transaction: &Transaction) -> Pin {
    transaction.cs_pin.map_or(Pin::NONE, Pin)
}

/// The commands of a transaction.
fn requests(transaction: &Transaction, explicit_select: bool) -> Vec<Request<'_>> {
    let (cs_pin, pieces) = (cs_pin(transaction), &transaction.pieces);
    let mut requests = Vec::new();
    for (index, piece) in pieces.iter().enumerate() {
        let (tx, len, last) = (
            &piece.tx[..],
            piece.rx_len as u16,
            index + 1 == pieces.len(),
        );
        requests.push(match transaction.bus {
            Bus::Spi(bus) => Request::spi_xfer(bus, cs_pin, tx, len, explicit_select || !last),
            Bus::I2c(bus) => Request::i2c_xfer(bus, piece.address, tx, len, last),
            Bus::OneWire if len > 0 => Request::OneWireRead { idx: 0, len },
            Bus::OneWire => Request::OneWireWrite { idx: 0, data: tx },
        });
    }
    let (open, end) = match transaction.bus {
        Bus::Spi(_) if explicit_select => (
            Request::SpiCsAssert { cs_pin },
            Request::SpiCsRelease { cs_pin },
        ),
        Bus::OneWire => (Request::OneWireReset { idx: 0 }, Request::OneWireGetInfo),
        _ => return requests,
    };
    [&[open], &requests[..], &[end]].concat()
}

/// Runs a transaction as one operation of the library, and returns all that it read.
async fn transfer(port: &Port, transaction: &Transaction) -> Result<Vec<u8>> {
    let pieces = transaction.pieces.iter();
    match transaction.bus {
        Bus::Spi(bus) => {
            let device = Device::new(port, bus, ChipSelect::Pin(cs_pin(transaction)))?;
            let segments = pieces.map(|piece| Segment {
                tx: &piece.tx,
                rx_len: piece.rx_len,
            });
            spi::transfer(port, device, &segments.collect::<Vec<_>>()).await
        }
        Bus::I2c(bus) => {
            let mut messages = Vec::new();
            for piece in pieces {
                let (addr, data, len) = (piece.address, &piece.tx[..], piece.rx_len);
                if !data.is_empty() {
                    messages.push(Message::Write { addr, data });
                }
                if len > 0 {
                    messages.push(Message::Read { addr, len });
                }
            }
            Ok(i2c::transfer(port, bus, &messages).await?.concat())
        }
        Bus::OneWire => {
            let rx_len = pieces.clone().map(|piece| piece.rx_len).sum();
            // The library sends the first byte, SKIP_ROM, by itself.
            let tx: Vec<_> = pieces
                .flat_map(|piece| &piece.tx)
                .skip(1)
                .copied()
                .collect();
            onewire::transfer(port, 0, None, &tx, rx_len).await
        }
    }
}
