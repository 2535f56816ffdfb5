//! The choice of transceiver, and which serial ports pass data.

use rpbridge_protocol::command::values::Phy;
use rpbridge_protocol::{Reply, Request, Status};

use super::{Job, Outcome, require};
use crate::board::Layout;

pub(crate) struct Uarts {
    layout: &'static Layout,
    /// UART 0's transceiver.
    phy: Phy,
    claimed: [bool; 2],
}

impl Uarts {
    pub fn new(layout: &'static Layout) -> Self {
        let mut this = Self {
            layout,
            phy: Phy::Off,
            claimed: [false; 2],
        };
        this.select(Phy::Off);
        this
    }

    /// Without transceivers there is nothing to switch off.
    fn select(&mut self, phy: Phy) {
        self.phy = if self.layout.has_transceivers() {
            phy
        } else {
            Phy::Ttl
        };
    }

    fn port(&self, port: usize) -> (u8, Phy) {
        let uart = &self.layout.uarts[port];
        let phy = match uart.phy {
            "rs232" => Phy::Rs232,
            "rs485" => Phy::Rs485,
            _ => Phy::Ttl,
        };
        (uart.idx, phy)
    }

    pub fn set_dtr(&mut self, port: usize, raised: bool) {
        match self.port(port) {
            (0, phy) if raised => self.select(phy),
            (0, phy) if phy == self.phy => self.select(Phy::Off),
            _ => {}
        }
    }

    pub fn passes_data(&self, port: usize) -> bool {
        let (uart, phy) = self.port(port);
        !self.claimed[usize::from(uart)] && (uart != 0 || phy == self.phy)
    }

    pub(super) fn run(&mut self, job: &mut Job<'_>, request: Request<'_>) -> Outcome {
        match request {
            Request::UartClaim { uart } | Request::UartRelease { uart } => {
                let claimed = self
                    .claimed
                    .get_mut(usize::from(uart))
                    .ok_or(Status::EINVAL)?;
                *claimed = matches!(request, Request::UartClaim { .. });
                Ok(())
            }
            Request::UartSetPhy { uart, phy } => {
                require(uart == 0, Status::ENOTSUP)?;
                let phy = Phy::from_wire(phy).ok_or(Status::EINVAL)?;
                let fitted = matches!(phy, Phy::Off | Phy::Ttl) || self.layout.has_transceivers();
                require(fitted, Status::EINVAL)?;
                self.select(phy);
                Ok(())
            }
            Request::UartGetPhy { uart: 0 } => job.reply(Reply::Phy {
                phy: self.phy as u8,
            }),
            Request::UartGetPhy { uart: 1 } => job.reply(Reply::Phy {
                phy: Phy::Ttl as u8,
            }),
            _ => Err(Status::ENOENT),
        }
    }
}
