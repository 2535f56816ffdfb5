//! What a client meant to send, and what it was told.

use std::fmt;

/// The first bytes of a transaction's first piece are its tag. No two transactions share one.
pub const TAG_LEN: usize = 6;

/// A bus of the bridge.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Bus {
    /// The SPI bus with this number.
    Spi(u8),
    /// The I2C bus with this number.
    I2c(u8),
    /// The 1-Wire bus.
    OneWire,
}

impl fmt::Display for Bus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Spi(number) => write!(f, "spi{number}"),
            Self::I2c(number) => write!(f, "i2c{number}"),
            Self::OneWire => write!(f, "onewire0"),
        }
    }
}

/// A part of a transaction. On SPI it clocks `tx`, padded with zeros to `rx_len`, and keeps the
/// first `rx_len` bytes that come back. On I2C and 1-Wire it writes `tx` and then reads.
#[derive(Clone, Debug, Default)]
pub struct Piece {
    /// The chip's address, on I2C.
    pub address: u8,
    /// The bytes to send.
    pub tx: Vec<u8>,
    /// How many bytes to read.
    pub rx_len: usize,
}

/// All that a chip is meant to see between its chip select falling and rising, between START and
/// STOP, or between two 1-Wire resets.
#[derive(Clone, Debug)]
pub struct Transaction {
    /// The bus.
    pub bus: Bus,
    /// The chip select's pin, on SPI.
    pub cs_pin: Option<u8>,
    /// The clock mode, on SPI.
    pub mode: u8,
    /// The pieces. The first one sends at least [`TAG_LEN`] bytes.
    pub pieces: Vec<Piece>,
}

/// The bytes that a call read, or the code of its error, such as `ECRC`.
pub type Answer = Result<Vec<u8>, String>;

/// A transaction, and how it went as far as its client knows.
#[derive(Clone, Debug)]
pub struct Record {
    /// What the client meant to send.
    pub transaction: Transaction,
    /// A number for the lock that the client held on the bus. Each grant has its own.
    pub lock: Option<u32>,
    /// The answer to each call that the client made for it. A killed client leaves none.
    pub answers: Vec<Answer>,
}

impl Record {
    /// A transaction that has not been answered.
    pub fn new(transaction: Transaction) -> Self {
        Self {
            transaction,
            lock: None,
            answers: Vec::new(),
        }
    }

    /// Adds the answer to a call that only ends the transaction. After a failure that call may
    /// succeed or fail, and says nothing about the transaction.
    pub fn add_end(&mut self, answer: Answer) {
        if self.errors().next().is_none() {
            self.answers.push(answer);
        }
    }

    /// The codes of the calls that failed.
    pub fn errors(&self) -> impl Iterator<Item = &str> {
        let errors = self
            .answers
            .iter()
            .filter_map(|answer| answer.as_ref().err());
        errors.map(String::as_str)
    }

    /// Whether every call succeeded.
    pub fn succeeded(&self) -> bool {
        !self.answers.is_empty() && self.errors().next().is_none()
    }
}

/// Whether something may have run after an error with this code. Returns `None` for a code that
/// neither a fault nor another client explains.
pub fn may_have_run(code: &str) -> Option<bool> {
    match code {
        // A strict device says EMSGSIZE of a frame whose length field was damaged.
        "ECRC" | "EBUSY" | "EMSGSIZE" => Some(false),
        "ETIMEDOUT" | "EIO" | "ECANCELED" | "ENOTCONN" => Some(true),
        _ => None,
    }
}
