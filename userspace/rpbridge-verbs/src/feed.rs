//! A feed is a running GPIO watch or ADC stream. This module reads one and formats its lines.

use std::fmt::Write;
use std::pin::pin;
use std::time::{Duration, SystemTime};

use rpbridge::ops::{adc, gpio};
use rpbridge::{EdgeEvent, Micros, Pin, Result, Tick, now};
use serde_json::json;

use crate::report::join_with_spaces;
use crate::{Context, poll_once, values};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
enum Clock {
    /// Seconds since the host booted, as gpiomon gives them
    Monotonic,
    /// Seconds since 1970
    Realtime,
}

#[derive(Clone, Debug, clap::Args)]
pub struct FeedOptions {
    /// End after this many lines
    #[arg(short = 'n', long, value_parser = values::count)]
    count: Option<u64>,
    /// End after this long
    #[arg(long = "for", value_name = "TIME", value_parser = values::duration)]
    time: Option<Duration>,
    /// The host clock that timestamps use
    #[arg(long, default_value = "monotonic", ignore_case = true)]
    clock: Clock,
}

/// One line of a [`Feed`].
#[derive(Clone, Copy, Debug)]
pub enum Item {
    /// An edge.
    Edge(EdgeEvent),
    /// This many edges were lost.
    Lost(u32),
    /// One set of ADC samples, with the number of ticks missed before it.
    Tick(Tick),
}

enum Origin {
    Watch(gpio::Watch, Vec<Pin>),
    Stream(adc::Stream, Columns),
}

/// The columns of a stream's output.
pub(crate) struct Columns {
    /// The ADC channels, in ascending order.
    pub channels: Vec<u8>,
    /// The millivolts at full scale, or `None` for raw samples.
    pub reference_mv: Option<u32>,
    pub full_scale: u32,
    pub plot: bool,
}

/// A running GPIO watch or ADC stream. Dropping it stops it.
pub struct Feed {
    origin: Origin,
    items_left: Option<u64>,
    until: Option<Micros>,
    ticks_left: Option<u64>,
    /// The offset from the monotonic clock to the chosen one. It is read once, so that timestamps
    /// never go backwards.
    epoch: Micros,
}

impl Feed {
    pub(crate) fn watch(watch: gpio::Watch, pins: Vec<Pin>, options: &FeedOptions) -> Self {
        let mut feed = Self::new(Origin::Watch(watch, pins), options);
        feed.until = options.time.map(|time| now() + time.as_micros() as Micros);
        feed
    }

    /// A stream's duration is counted in ticks, including lost ones, so it covers the same span
    /// however slow the reader is.
    pub(crate) fn stream(stream: adc::Stream, columns: Columns, options: &FeedOptions) -> Self {
        let ticks = |time: Duration| time.as_micros() as u64 / u64::from(stream.period_us());
        let ticks_left = options.time.map(ticks);
        let feed = Self::new(Origin::Stream(stream, columns), options);
        Self { ticks_left, ..feed }
    }

    fn new(origin: Origin, options: &FeedOptions) -> Self {
        let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Self {
            origin,
            items_left: options.count,
            until: None,
            ticks_left: None,
            epoch: match options.clock {
                Clock::Monotonic => 0,
                Clock::Realtime => (since_1970.as_micros() as Micros).saturating_sub(now()),
            },
        }
    }

    /// Returns a watch's pins, separated by spaces, or `None` for a stream.
    pub fn watched(&self) -> Option<String> {
        match &self.origin {
            Origin::Watch(_, pins) => Some(join_with_spaces(pins)),
            Origin::Stream(..) => None,
        }
    }

    fn columns(&self) -> Option<&Columns> {
        match &self.origin {
            Origin::Watch(..) => None,
            Origin::Stream(_, columns) => Some(columns),
        }
    }

    /// Returns the time between a stream's ticks, or `None` unless it is plotted.
    pub fn plot_period_us(&self) -> Option<u32> {
        match &self.origin {
            Origin::Stream(stream, columns) if columns.plot => Some(stream.period_us()),
            _ => None,
        }
    }

    /// Returns the column names of a stream's channels, such as `ch0_mv`.
    pub fn names(&self) -> Vec<String> {
        let Some(columns) = self.columns() else {
            return Vec::new();
        };
        let unit = match columns.reference_mv {
            Some(_) => "mv",
            None => "raw",
        };
        let channels = columns.channels.iter();
        channels.map(|n| format!("ch{n}_{unit}")).collect()
    }

    /// Returns a tick's value for each of the [`names`](Self::names).
    pub fn values(&self, tick: Tick) -> impl Iterator<Item = Option<u64>> {
        self.columns().into_iter().flat_map(move |columns| {
            columns.channels.iter().map(move |&channel| {
                let raw = u64::from(tick.sample(channel)?);
                Some(match columns.reference_mv {
                    Some(mv) => raw * u64::from(mv) / u64::from(columns.full_scale.max(1)),
                    None => raw,
                })
            })
        })
    }

    /// Returns the header line of a stream's CSV, or `None` for a watch.
    pub fn header(&self) -> Option<String> {
        match self.origin {
            Origin::Watch(..) => None,
            Origin::Stream(..) => Some(format!(
                "time_s,device_us,{},missed",
                self.names().join(",")
            )),
        }
    }

    /// Returns the next item if one is waiting.
    ///
    /// # Errors
    ///
    /// Fails if the watch or stream has failed, for example because the bridge is disconnected.
    pub fn try_next(&mut self) -> Result<Option<Item>> {
        if self.has_run_out() {
            return Ok(None);
        }
        let item = match &self.origin {
            Origin::Stream(stream, _) => {
                poll_once(pin!(stream.next())).transpose()?.map(Item::Tick)
            }
            Origin::Watch(watch, _) => match poll_once(pin!(watch.next())).transpose()? {
                Some(gpio::Event::Edge(edge)) => Some(Item::Edge(edge)),
                Some(gpio::Event::Lost(count)) => return Ok(Some(Item::Lost(count))),
                None => None,
            },
        };
        if let (Some(Item::Tick(tick)), Some(items_left)) = (item, &mut self.ticks_left) {
            *items_left = items_left.saturating_sub(u64::from(tick.missed) + 1);
        }
        match (item, self.until) {
            (Some(Item::Edge(edge)), Some(until)) if edge.host_us > until => {
                self.items_left = Some(0);
                return Ok(None);
            }
            (Some(_), _) => self.items_left = self.items_left.map(|items_left| items_left - 1),
            (None, _) => {}
        }
        Ok(item)
    }

    fn has_run_out(&self) -> bool {
        self.items_left == Some(0) || self.ticks_left == Some(0)
    }

    /// Whether the feed has a count or time limit.
    pub(crate) fn will_end(&self) -> bool {
        self.items_left.or(self.until).or(self.ticks_left).is_some()
    }

    /// Whether the feed has reached its count or time limit. Call this only when no item is
    /// waiting.
    pub fn is_over(&self, context: &Context) -> bool {
        self.has_run_out() || self.until.is_some_and(|until| context.is_due(until))
    }

    /// Adds an item's line to `out`.
    pub fn print(&self, item: Item, json: bool, out: &mut String) {
        let time = |host_us: Micros| host_us.saturating_add(self.epoch);
        let seconds = |out: &mut String, host_us| {
            let us = time(host_us);
            _ = write!(out, "{}.{:06}", us / 1_000_000, us % 1_000_000);
        };
        _ = match item {
            Item::Lost(count) if json => writeln!(out, "{}", json!({ "lost": count })),
            Item::Lost(count) => writeln!(out, "lost {count}"),
            Item::Edge(edge) => {
                let word = if edge.rising { "rising" } else { "falling" };
                if json {
                    let (time_us, device_us, pin) =
                        (time(edge.host_us), edge.device_us, edge.pin.0);
                    let object = json!({ "time_us": time_us, "device_us": device_us, "pin": pin, "edge": word });
                    writeln!(out, "{object}")
                } else {
                    seconds(out, edge.host_us);
                    writeln!(out, " {} {word}", edge.pin)
                }
            }
            Item::Tick(tick) if json => {
                let mut object =
                    json!({ "time_us": time(tick.host_us), "device_us": tick.device_us });
                for (name, value) in self.names().into_iter().zip(self.values(tick)) {
                    object[name] = value.into();
                }
                object["missed"] = tick.missed.into();
                writeln!(out, "{object}")
            }
            Item::Tick(tick) => {
                seconds(out, tick.host_us);
                _ = write!(out, ",{}", tick.device_us);
                for value in self.values(tick) {
                    out.push(',');
                    if let Some(value) = value {
                        _ = write!(out, "{value}");
                    }
                }
                writeln!(out, ",{}", tick.missed)
            }
        };
    }

    /// Stops the feed and waits for the device to confirm.
    ///
    /// # Errors
    ///
    /// Fails if the device refuses or is disconnected.
    pub async fn stop(self) -> Result<()> {
        match self.origin {
            Origin::Watch(watch, _) => watch.stop().await,
            Origin::Stream(stream, _) => stream.stop().await,
        }
    }
}
