//! The `uart` verbs.

use rpbridge::Result;
use rpbridge::ops::uart::{self, Phy};

use super::choice;
use crate::{Context, Report, values};

const EXAMPLES: &str = "\
Examples:
  rpbridge uart phy 0 rs485
  rpbridge uart phy 0

Data goes through the bridge's /dev/ttyACM ports. Opening one chooses its transceiver too.";

const PHYS: &[(&str, Phy)] = &[
    ("off", Phy::Off),
    ("ttl", Phy::Ttl),
    ("rs232", Phy::Rs232),
    ("rs485", Phy::Rs485),
];

#[derive(Clone, Copy, Debug, clap::Args)]
pub struct Uart {
    /// The UART's number, from 0
    #[arg(value_parser = values::number::<u8>)]
    uart: u8,
}

/// Choose a serial port's transceiver
#[derive(Clone, Debug, clap::Subcommand)]
#[command(after_help = EXAMPLES)]
pub enum Verb {
    /// Show the transceiver, or choose it
    Phy {
        #[command(flatten)]
        uart: Uart,
        /// The transceiver to use
        #[arg(ignore_case = true, value_parser = choice(PHYS))]
        phy: Option<Phy>,
    },
    /// Mute the UART's serial ports in both directions
    Claim(Uart),
    /// Unmute the UART's serial ports after `claim`
    Release(Uart),
}

impl Verb {
    pub(super) async fn run(self, context: &Context) -> Result<Report> {
        let port = &context.port;
        Ok(match self {
            Self::Phy {
                uart: Uart { uart },
                phy,
            } => {
                if let Some(phy) = phy {
                    uart::set_phy(port, uart, phy).await?;
                }
                Report::value("phy", uart::name(uart::phy(port, uart).await?))
            }
            Self::Claim(Uart { uart }) => uart::claim(port, uart).await?.into(),
            Self::Release(Uart { uart }) => uart::release(port, uart).await?.into(),
        })
    }
}
