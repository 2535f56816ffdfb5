//! The `adc` verbs.

use rpbridge::ops::adc;
use rpbridge::{Error, ErrorKind, Result};
use serde_json::json;

use crate::feed::{Columns, FeedOptions};
use crate::values::{self, List, flat};
use crate::{Context, Feed, Outcome, Report};

const EXAMPLES: &str = "\
Examples:
  rpbridge adc read 2 3
  rpbridge adc temp
  rpbridge adc stream 0 1 --rate 10kHz --for 100ms
  rpbridge adc stream 0 --plot --count 200";

/// Sample and stream voltages
#[derive(Clone, Debug, clap::Subcommand)]
#[command(after_help = EXAMPLES)]
pub enum Verb {
    /// Show channels in millivolts
    Read {
        /// Channel numbers [default: all external ones]
        #[arg(value_parser = values::numbers::<u8>)]
        channels: Vec<List<u8>>,
        /// Show raw ADC counts instead of millivolts
        #[arg(long)]
        raw: bool,
    },
    /// Show the reference in millivolts
    Ref,
    /// Show the temperature of the bridge's chip in °C
    Temp,
    /// Print samples as CSV. The column `missed` counts the ticks lost before each row
    Stream {
        /// Up to four channel numbers
        #[arg(required = true, value_parser = values::numbers::<u8>)]
        channels: Vec<List<u8>>,
        /// The sample rate, up to 10kHz
        #[arg(short, long, default_value = "1kHz", value_parser = values::rate)]
        rate: u32,
        /// Show raw ADC counts instead of millivolts
        #[arg(long)]
        raw: bool,
        /// Draw the channels in the terminal instead
        #[arg(long)]
        plot: bool,
        #[command(flatten)]
        options: FeedOptions,
    },
}

impl Verb {
    pub(super) fn is_one_command(&self) -> bool {
        !matches!(self, Self::Stream { .. })
    }

    pub(super) async fn run(self, context: &Context) -> Result<Outcome> {
        let port = &context.port;
        Ok(Outcome::Report(match self {
            Self::Read { channels, raw } => {
                let mut channels = flat(&channels);
                if channels.is_empty() {
                    let all = port.capabilities().adc().into_iter();
                    let all = all.flat_map(|adc| adc.channels());
                    channels.extend(all.filter(|input| !input.temperature).map(|input| input.ch));
                }
                let readings = match channels[..] {
                    [channel] => vec![adc::read(port, channel).await?],
                    _ => adc::read_many(port, &channels).await?,
                };
                let objects: Vec<_> = readings
                    .iter()
                    .map(|r| json!({ "channel": r.channel, "raw": r.raw, "mv": r.mv }))
                    .collect();
                let words = readings.iter().map(|r| if raw { r.raw } else { r.mv });
                Report::words(words, json!({ "readings": objects }))
            }
            Self::Ref => Report::value("mv", adc::reference_mv(port).await?),
            Self::Temp => {
                let celsius = f64::from(adc::temperature(port).await?) / 100.0;
                Report::words([format!("{celsius:.2}")], json!({ "celsius": celsius }))
            }
            Self::Stream { plot: true, .. } if !context.host.is_one_shot() => {
                let message = "--plot needs an rpbridge command of its own";
                return Err(Error::new(ErrorKind::Unsupported, message));
            }
            Self::Stream {
                channels,
                rate,
                raw,
                plot,
                options,
            } => {
                let channels = flat(&channels);
                let bits = port.capabilities().adc().map(|adc| adc.resolution_bits);
                let bits = bits.ok_or_else(|| Error::invalid("the board has no ADC"))?;
                let reference_mv = match raw {
                    true => None,
                    false => Some(adc::reference_mv(port).await?),
                };
                let stream = adc::stream(port, &channels, rate).await?;
                let columns = Columns {
                    channels: (0..8).filter(|n| channels.contains(n)).collect(),
                    reference_mv,
                    full_scale: (1 << bits.min(16)) - 1,
                    plot,
                };
                return Ok(Outcome::Feed(Feed::stream(stream, columns, &options)));
            }
        }))
    }
}
