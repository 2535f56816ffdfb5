//! Commands that are each unlike any other, and whose right answer is their own data.

use fastrand::Rng;
use rpbridge::{Pin, Request};

/// Starts the data of every command, to tell it from those that the daemon sends by itself.
pub const MARK: &[u8] = b"soak";
/// The bus whose MOSI is wired to its MISO, and its first chip select.
pub const LOOPBACK: (u8, Pin) = (1, Pin(13));

/// Set in the numbers of the commands that go as lines to the loopback's node.
pub const AS_LINE: u64 = 1 << 31;

pub struct Command {
    pub data: Vec<u8>,
    pub is_spi: bool,
}

impl Command {
    /// The same numbers always give the same command.
    pub fn new(seed: u64, id: u64) -> Self {
        let mut rng = Rng::with_seed(seed << 32 ^ id);
        let mut data = [MARK, &id.to_le_bytes()].concat();
        let is_spi = id & AS_LINE != 0 || rng.u8(..4) == 0;
        let longest = match rng.u8(..) {
            0 if !is_spi => 4081,
            1..8 => 200,
            _ => 16,
        };
        data.extend((0..rng.usize(..=longest)).map(|_| rng.u8(..)));
        Self { data, is_spi }
    }

    pub fn request(&self) -> Request<'_> {
        let ((bus, cs_pin), data) = (LOOPBACK, &self.data[..]);
        match self.is_spi {
            true => Request::spi_xfer(bus, cs_pin, data, data.len() as u16, false),
            false => Request::Echo { data },
        }
    }
}
