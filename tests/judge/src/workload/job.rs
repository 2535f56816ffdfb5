//! A few transactions that one client sends together.

use std::time::Duration;

use fastrand::Rng;

use crate::{Bus, Piece, Record, Transaction};

/// The buses of the rev-B board that have chips, with their chip selects.
pub const CHIPS: [(Bus, Option<u8>); 6] = [
    (Bus::Spi(1), Some(13)),
    (Bus::Spi(1), Some(14)),
    (Bus::Spi(1), Some(15)),
    (Bus::Spi(0), Some(17)),
    (Bus::I2c(0), None),
    (Bus::OneWire, None),
];

/// A GPIO pin that selects one more chip on SPI bus 0. It has no line node.
pub(crate) const SPARE_CS_PIN: u8 = 37;

const MAX_TRANSACTIONS: u32 = 8;
const THERMOMETER: u8 = 0x48;
/// It does not acknowledge for 5 ms after a write.
const EEPROM: u8 = 0x50;
const ABSENT: u8 = 0x49;

/// How a client sends its transactions. Only the library stops at an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Manner {
    /// Each transaction is one operation of the library.
    Library,
    /// Each piece is a command, and waits for the answer to the one before.
    Stepwise,
    /// Each piece is a command, and all are queued at once.
    Pipelined,
    /// As `Stepwise`, but the other transactions come in the middle of the first.
    Nested,
    /// All transactions are for one chip, and are written to its line node at once.
    Lines,
}

impl Manner {
    /// Those that [`Job::run`] takes, in the proportions of a good mix.
    pub const ON_PORT: &[Self] = &[
        Self::Library,
        Self::Library,
        Self::Stepwise,
        Self::Stepwise,
        Self::Pipelined,
        Self::Pipelined,
        Self::Pipelined,
        Self::Nested,
    ];
}

/// What jobs are made from.
#[derive(Clone, Copy, Debug)]
pub struct Recipe {
    /// The same seed and number always give the same job.
    pub seed: u64,
    /// The manners to choose from.
    pub manners: &'static [Manner],
    /// Whether some jobs lock their buses.
    pub locks: bool,
    /// One job in this many pauses between two commands, if its manner waits for answers.
    pub pause_one_in: u32,
    /// The longest such pause.
    pub longest_pause: Duration,
}

/// A few transactions that one client sends together.
#[derive(Debug)]
pub struct Job {
    /// No other job of the run has this number, which goes into the transactions' tags.
    pub number: u32,
    /// How the transactions are sent.
    pub manner: Manner,
    /// Whether the client locks all their buses first.
    pub locked: bool,
    /// Whether SPI chip selects are moved by commands of their own.
    pub explicit_select: bool,
    /// How long the client pauses after its first command.
    pub pause: Duration,
    /// The transactions, and the answers once they have run.
    pub records: Vec<Record>,
}

impl Job {
    /// The job with this number.
    pub fn new(recipe: &Recipe, number: u32) -> Self {
        let rng = &mut Rng::with_seed(recipe.seed.rotate_left(32) ^ u64::from(number));
        let manner = recipe.manners[rng.usize(..recipe.manners.len())];
        let mut job = Self {
            number,
            manner,
            locked: rng.u8(..6) == 0 && recipe.locks,
            explicit_select: rng.u8(..6) == 0,
            pause: Duration::ZERO,
            records: Vec::new(),
        };
        if rng.u32(..recipe.pause_one_in) == 0 {
            job.pause = recipe.longest_pause.mul_f64(rng.f64());
        }
        // I2C and 1-Wire have one entry each, and would be rare beside SPI.
        let mut any_chip = || CHIPS[[0, 1, 2, 3, 4, 4, 4, 5, 5][rng.usize(..9)]];
        let (first, second) = (any_chip(), any_chip());
        let mode = rng.u8(..2) * 3;
        for index in 0..rng.u32(1..=MAX_TRANSACTIONS) {
            let (bus, cs_pin) = match manner {
                Manner::Lines => first,
                // Every client nests in this order, so that none waits for another in a circle.
                Manner::Nested if index == 0 => CHIPS[0],
                Manner::Nested if index == 1 && rng.u8(..4) == 0 => CHIPS[1],
                Manner::Nested => CHIPS[rng.usize(3..CHIPS.len())],
                _ if rng.u8(..32) == 0 => (Bus::Spi(0), Some(SPARE_CS_PIN)),
                _ if rng.bool() => first,
                _ => second,
            };
            let mut pieces = pieces(bus, number * MAX_TRANSACTIONS + index, rng);
            // A NACK ends a transaction, so a client that does not wait for it must not risk one.
            if manner == Manner::Pipelined && pieces.len() > 1 {
                pieces
                    .iter_mut()
                    .for_each(|piece| piece.address = THERMOMETER);
            }
            job.records.push(Record::new(Transaction {
                bus,
                cs_pin,
                mode,
                pieces,
            }));
        }
        job
    }

    /// The buses that it uses, each once.
    pub fn buses(&self) -> Vec<Bus> {
        let mut buses: Vec<_> = self.records.iter().map(|r| r.transaction.bus).collect();
        buses.sort();
        buses.dedup();
        buses
    }

    /// Gives up before the first transaction, which counts as failed with `code`.
    pub fn fail(&mut self, code: String) {
        self.records.truncate(1);
        self.records[0].answers.push(Err(code));
    }

    /// Notes that the client has been granted its lock.
    pub fn note_lock(&mut self) {
        for record in &mut self.records {
            record.lock = Some(self.number);
        }
    }
}

/// The pieces of one transaction. The first starts with a command that makes the chip send data,
/// and then has `serial`.
fn pieces(bus: Bus, serial: u32, rng: &mut Rng) -> Vec<Piece> {
    let command = match bus {
        // The flash's READ_SFDP.
        Bus::Spi(_) => [0x5a, 0x00],
        // A register and its new value, or an address in the EEPROM.
        Bus::I2c(_) => [rng.u8(..4), rng.u8(..)],
        // SKIP_ROM and READ_SCRATCHPAD.
        Bus::OneWire => [0xcc, 0xbe],
    };
    let mut pieces = Vec::<Piece>::new();
    for index in 0..rng.usize(1..=4) {
        let len = match (bus, rng.u8(..64)) {
            (Bus::Spi(_), 0) => rng.usize(257..=2000),
            (Bus::Spi(_), 1..4) => rng.usize(200..=320),
            (Bus::OneWire, 0..4) => rng.usize(20..=40),
            _ => rng.usize(1..=12),
        };
        let has_read = pieces.last().is_some_and(|piece| piece.rx_len > 0);
        let (writes, reads) = match (bus, rng.u8(..3)) {
            // The library's 1-Wire transfer does all its writing first.
            (Bus::OneWire, _) if has_read => (false, true),
            (_, 0) if index > 0 => (false, true),
            (Bus::OneWire, _) | (_, 1) => (true, false),
            _ => (true, true),
        };
        let mut tx = Vec::new();
        if index == 0 {
            tx.extend(command.into_iter().chain(serial.to_le_bytes()));
        }
        if writes {
            tx.extend((0..len).map(|_| rng.u8(..)));
        }
        pieces.push(Piece {
            address: match rng.u8(..128) {
                0 => ABSENT,
                1..8 => EEPROM,
                _ => THERMOMETER,
            },
            rx_len: if reads { len.max(tx.len()) } else { 0 },
            tx,
        });
    }
    pieces
}
